import gzip

import numpy as np
import pandas as pd
import pytest

import eegx
from eegx import EegxError
from made_up import OTHER_LENGTHS, assert_trial, placed, planned, read_trials, signature, stored, write_mat
from support import bids_errors

pytestmark = pytest.mark.filterwarnings(OTHER_LENGTHS)
EMOTIV = ["AF3", "F7", "F3", "FC5", "T7", "P7", "O1", "O2", "P8", "T8", "FC6", "F4", "F8", "AF4"]


def test_real_gameemo(real_data, tmp_path):
    tables = {}
    for subject, game in [(10, 1), (13, 1), (13, 3)]:
        name = f"S{subject}G{game}AllRawChannels.csv"
        file = placed(tmp_path / "GAMEEMO" / f"(S{subject})" / "Raw EEG Data" / ".csv format" / name)
        file.write_bytes(gzip.decompress((real_data / "gameemo" / f"{name}.gz").read_bytes()))
        tables[subject, game] = pd.read_csv(file)
    eegx.convert("gameemo", tmp_path / "GAMEEMO", tmp_path / "out", workers=1)
    cube = stored(tmp_path / "out")
    for (subject, game), table in tables.items():
        assert_trial(cube, subject, 1, game, table[cube.channel.values.tolist()].to_numpy().T)
    assert cube.label.values[1, 0].tolist() == ["boring", "horror"] and cube.sizes["channel"] == 14
    assert "order" not in cube.coords or cube.order.isnull().all()
    assert bids_errors(tmp_path / "out") == []


def test_gameemo_forms_are_told_by_folder(tmp_path):
    def write(folder):
        table = pd.DataFrame(signature(folder, shape=(9, 14)), columns=EMOTIV)
        table.to_csv(placed(tmp_path / folder / ".csv format/S26G2AllChannels.csv"), index=False)
        return table

    def values(**options):
        facts, names, signal = read_trials(planned("gameemo", tmp_path, **options)["26", "1"])[2]
        assert facts["label"] == "calm" and facts["stimulus"] == "Unravel"
        return pd.DataFrame(np.transpose(signal), columns=names)[EMOTIV]

    raw, preprocessed = write("(S26)/Raw EEG Data"), write("(S26)/Preprocessed EEG Data")
    write("(S28)/(S26)/Raw EEG Data")
    write_mat(
        tmp_path / "(S26)/Preprocessed EEG Data/.mat format/S26G2AllChannels.mat", (-raw).to_dict("list")
    )
    assert values().equals(raw) and values(form="preprocessed").equals(preprocessed)
    assert values(form="preprocessed-mat").equals(-raw)
    file, table = tmp_path / "(S26)/Raw EEG Data/.csv format/S26G2AllChannels.csv", raw.astype(object)
    table.loc[4:, "O1"] = "oops"
    for damaged, cause in [(table, "S26G2.*oops"), (raw.drop(columns="T7"), "S26G2.*T7")]:
        damaged.to_csv(file, index=False)
        with pytest.raises(EegxError, match=cause):
            values()


def cells(items):
    column = np.empty((len(items), 1), object)
    for row, item in enumerate(items):
        column[row, 0] = item
    return column


def dreamer_signal(subject, kind, clip):
    return 4200 + signature(subject, kind, clip, shape=(8 if kind == "baseline" else 14 + clip, 14))


def write_dreamer(file, valence):
    people = [
        {
            "Age": age,
            "Gender": sex,
            "EEG": {
                kind: cells([dreamer_signal(subject, kind, clip) for clip in range(1, 19)])
                for kind in ("baseline", "stimuli")
            },
            "ScoreValence": valence,
            "ScoreArousal": np.roll(valence, subject),
            "ScoreDominance": valence[::-1],
        }
        for subject, age, sex in [(1, "22", "male"), (2, 31, "female")]
    ]
    fields = {"Data": cells(people).T, "EEG_SamplingRate": 128, "EEG_Electrodes": cells(EMOTIV).T}
    write_mat(file, {"DREAMER": fields})


def test_dreamer(tmp_path):
    write_dreamer(tmp_path / "source/DREAMER.mat", valence := np.arange(18) % 5 + 1)
    eegx.convert("dreamer", tmp_path / "source", tmp_path / "out", workers=1)
    cube = stored(tmp_path / "out")
    assert cube.channel.values.tolist() == EMOTIV
    assert cube.sex.values.tolist() == ["M", "F"] and cube.age.values.tolist() == [22, 31]
    for subject in (1, 2):
        for clip in range(1, 19):
            assert_trial(cube, subject, 1, clip, dreamer_signal(subject, "stimuli", clip).T)
            baseline = cube.baseline.values[subject - 1, 0, clip - 1]
            np.testing.assert_array_equal(baseline, dreamer_signal(subject, "baseline", clip).T)
    second = cube.sel(subject="2", session="1")
    ratings = [second.valence, second.arousal, second.dominance]
    np.testing.assert_array_equal(ratings, [valence, np.roll(valence, 2), valence[::-1]])
    assert second.label.values[[0, 7, 17]].tolist() == ["calmness", "anger", "surprise"]
    assert second.polarity.values[1:4].tolist() == ["negative", "neutral", "positive"]
    assert bids_errors(tmp_path / "out") == []

    write_dreamer(tmp_path / "source/DREAMER.mat", valence + 1)
    with pytest.raises(EegxError, match="ScoreValence is not 18 ratings from 1 to 5"):
        read_trials(planned("dreamer", tmp_path / "source")["1", "1"])
    write_mat(tmp_path / "source/DREAMER.mat", {"other": 1})
    with pytest.raises(EegxError, match="no struct DREAMER"):
        planned("dreamer", tmp_path / "source")
