import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
import scipy.io

import eegx
from eegx import EegxError
from made_up import (
    OTHER_LENGTHS,
    assert_trial,
    placed,
    planned,
    read_trials,
    signature,
    stored,
    write_bdf,
    write_mat,
)
from support import bids_errors

pytestmark = pytest.mark.filterwarnings(OTHER_LENGTHS)
SCALP = """
Fp1 Fp2 Fz F3 F4 F7 F8 FC1 FC2 FC5 FC6 Cz C3 C4 T7 T8 CP1 CP2 CP5 CP6 Pz P3 P4 P7 P8 PO3 PO4 Oz O1 O2
""".split()  # noqa: SIM905
SCALES = """
joy tenderness inspiration amusement anger disgust fear sadness arousal valence familiarity liking
""".split()  # noqa: SIM905
SHOWN = [*range(17, 29), *range(16, 0, -1)]


def write_ratings(folder, shown=SHOWN):
    rows = [(np.arange(12) / 4 + clip / 10, order, clip) for order, clip in enumerate(shown, start=1)]
    table = np.array(rows, [("score", "O"), ("trial", "O"), ("vid", "O")])
    return write_mat(folder / "After_remarks.mat", {"After_remark": table[:, None]})


def write_pickle(file, shape):
    placed(file).write_bytes(pickle.dumps(values := signature(file.parent.name, file.name, shape=shape), 4))
    return values


def write_events(file, events):
    """BDF+ with annotations alone, one to a record."""
    fields = [("", 160), ("01.01.20", 8), ("10.00.00", 8), (512, 8), ("BDF+C", 44), (len(events), 8), (0, 8)]
    fields += [(1, 4), ("BDF Annotations", 104), (-1, 8), (1, 8), (-8388608, 8), (8388607, 88), (20, 40)]
    header = "".join(str(value).ljust(width) for value, width in fields).encode()
    records = [
        f"+0\x14\x14\0+{onset}\x150\x14{code}\x14\0".encode().ljust(60, b"\0") for onset, code in events
    ]
    file.write_bytes(b"\xffBIOSEMI" + header + b"".join(records))


def test_real_features_labels_and_ratings_equal_the_source(real_data, tmp_path):
    source = real_data / "faced"
    eegx.convert("faced", source / "EEG_Features" / "DE", tmp_path, subjects=[0, 23, 122], workers=1)
    cube = stored(tmp_path).sel(session="1")
    clips = pd.read_excel(source / "Stimuli_info.xlsx")[:28]
    people = pd.read_csv(source / "Recording_info.csv", index_col="sub")
    assert cube.channel.values.tolist() == SCALP and cube.subject.values.tolist() == ["0", "23", "122"]
    for subject in cube.subject.values:
        ours, name = cube.sel(subject=subject), f"sub{subject:0>3}"
        values = pickle.loads((source / "EEG_Features" / "DE" / f"{name}.pkl.pkl").read_bytes())
        expected = values[:, :30].astype("f4")
        np.testing.assert_array_equal(ours.de.transpose("trial", "channel", "window", "band"), expected)
        emotions = clips["Targeted Emotion"].replace("\\", "neutral")
        assert ours.label.values.tolist() == emotions.str.lower().tolist()
        assert ours.polarity.values.tolist() == clips["Valence"].str.lower().tolist()
        assert (ours.sex.item(), ours.age.item()) == tuple(people.loc[name, ["Gender", "Age"]])
        rows = scipy.io.loadmat(source / "Data" / name / "After_remarks.mat", simplify_cells=True)
        for row in rows["After_remark"]:
            trial = {key: ours[key].values[row["vid"] - 1] for key in (*SCALES, "order", "stimulus")}
            assert list(trial.values()) == [*row["score"], row["trial"], f"clip{row['vid']}"]
    assert bids_errors(tmp_path) == []


def test_real_psd_without_side_files(real_data, tmp_path):
    eegx.convert("faced", real_data / "faced-psd", tmp_path, workers=1)
    cube = stored(tmp_path)
    values = pickle.loads((real_data / "faced-psd/EEG_Features/PSD/sub002.pkl.pkl").read_bytes())
    np.testing.assert_array_equal(cube.psd.values[1, 0], values[:, :30].swapaxes(1, 2).astype("f4"))
    assert list(cube.data_vars) == ["psd"] and "valence" not in cube.coords


def test_features_of_a_partial_download(tmp_path):
    def variables(**options):
        sessions = planned("faced", tmp_path, **options)
        return {key[0]: list(next(session.parts[0].read()).values) for key, session in sessions.items()}

    for name in ("DE/sub001.pkl.pkl", "PSD/sub001.pkl"):
        write_pickle(tmp_path / name, (28, 32, 2, 5))
    assert variables() == {"1": ["de", "psd"]}
    write_pickle(tmp_path / "DE/sub002.pkl.pkl", (28, 32, 2, 5))
    assert variables() == {"1": ["de"], "2": ["de"]} and variables(form="psd") == {"1": ["psd"]}
    write_ratings(tmp_path / "Data/sub002", [1] * 28)
    with pytest.raises(EegxError, match=r"After_remarks\.mat does not give twelve ratings"):
        variables()
    shutil.copy(tmp_path / "DE/sub001.pkl.pkl", tmp_path)
    with pytest.raises(EegxError, match="Keep the publisher's files in their folders"):
        variables()


def test_processed_signals_with_ratings_for_some(tmp_path):
    source = tmp_path / "FACED"
    values = [write_pickle(source / f"Processed_data/sub00{subject}.pkl", (28, 32, 20)) for subject in (0, 1)]
    write_pickle(source / "Clisa_data/sub000.pkl", (28, 32, 20))
    write_ratings(source / "Data/sub001")
    (source / "Recording_info.csv").write_text("sub,Gender,Age\nsub000,F,20-25\nsub001,M,30\n")
    with pytest.warns(UserWarning, match="age is not one number.*sub-0+ "):
        eegx.convert("faced", source, tmp_path / "out", workers=1)
    cube = stored(tmp_path / "out")
    assert cube.sex.values.tolist() == ["F", "M"]
    np.testing.assert_array_equal(cube.age, [np.nan, 30])
    for clip in range(1, 29):
        assert_trial(cube, 1, 1, clip, values[1][clip - 1, :30])
        assert_trial(cube, 0, 1, clip, values[0][clip - 1, 30:], "aux")
    assert cube.order.values[1, 0].tolist() == [SHOWN.index(clip) + 1 for clip in range(1, 29)]
    assert np.isnan(cube.order.values[0]).all() and np.isnan(cube.valence.values[0]).all()


def write_raw(folder, cohort, unit, shown=SHOWN):
    """Each clip lasts half a second. Gives the microvolts by today's channel names."""
    old = {"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"} if cohort == 1 else {"A2": "HEOR", "A1": "HEOL"}
    names = [*SCALP[:16], "A1", "A2", *SCALP[16:]] if cohort == 1 else [*SCALP, "A2", "A1"]
    values = signature(folder.name, shape=(32, 36 * 50))
    write_bdf(folder / "data.bdf", values * 4, [old.get(name, name) for name in names], [unit] * 32, 50)
    events = [(0, "Start Impedance"), (1, 3), (1.5, 101), (2, 100), (2.5, 100)]
    for second, clip in enumerate(shown, start=6):
        events += [(second - 0.1, clip), (second, 101), (second + 0.5, 102)]
    write_events(folder / "evt.bdf", [*events, (35, 101)])
    return dict(zip(names, values, strict=True))


@pytest.mark.parametrize(("cohort", "unit"), [(1, "?V"), (1, ""), (1, "V"), (2, "uV")])
def test_raw_units_names_and_markers(tmp_path, cohort, unit):
    values = write_raw(tmp_path / "sub004", cohort, unit)
    trials = read_trials(planned("faced", tmp_path)["4", "1"])
    for order, clip in enumerate(SHOWN, start=1):
        facts, names, signal = trials[clip]
        start = (order + 5) * 50
        assert names == SCALP and facts["order"] == order
        np.testing.assert_allclose(signal, [values[name][start : start + 25] for name in SCALP])


def test_both_cohorts_in_one_cube(tmp_path):
    source = tmp_path / "Data"
    values = [write_raw(source / "sub004", 1, "?V"), write_raw(source / "sub061", 2, "uV", SHOWN[:-1])]
    write_ratings(source / "sub061")
    with pytest.warns(UserWarning, match="no markers for clip 1,"):
        eegx.convert("faced", source, tmp_path / "out", workers=1)
    cube = stored(tmp_path / "out")
    assert cube.channel.values.tolist() == SCALP and cube.label.values[1, 0, 16] == "amusement"
    for row, channels in enumerate(values):
        mastoids = [channels[name][300:325] for name in cube[cube.aux.dims[3]].values]
        np.testing.assert_allclose(cube.aux.values[row, 0, 16], mastoids)
        np.testing.assert_allclose(cube.baseline.values[row, 0, 16, 14], channels["T7"][50:300])
    assert bids_errors(tmp_path / "out") == []
    (source / "sub004" / "evt.bdf").unlink()
    with pytest.raises(EegxError, match=r"no evt\.bdf beside it"):
        read_trials(planned("faced", source)["4", "1"])
