import pickle

import numpy as np
import pandas as pd
import pytest

import eegx
from made_up import (
    OTHER_LENGTHS,
    assert_nowhere,
    assert_trial,
    assert_valid_with_positions,
    placed,
    planned,
    python2_pickle,
    read_trials,
    signature,
    stored,
    write_bdf,
    write_mat,
)
from support import error_of

pytestmark = pytest.mark.filterwarnings(OTHER_LENGTHS)
GENEVA = """
Fp1 AF3 F3 F7 FC5 FC1 C3 T7 CP5 CP1 P3 P7 PO3 O1 Oz Pz
Fp2 AF4 Fz F4 F8 FC6 FC2 Cz C4 T8 CP6 CP2 P4 P8 PO4 O2
"""
TWENTE = """
Fp1 AF3 F7 F3 FC1 FC5 T7 C3 CP1 CP5 P7 P3 Pz PO3 O1 Oz
O2 PO4 P4 P8 CP6 CP2 C4 T8 FC6 FC2 F4 F8 AF4 Fp2 Fz Cz
"""
SENSORS = "EXG1 EXG2 EXG3 EXG4 EXG5 EXG6 EXG7 EXG8 GSR1 GSR2 Erg1 Erg2 Resp Plet Temp"
SCALES = ["valence", "arousal", "dominance", "liking"]
RATE = 2


def ratings(subject):
    """(video, scale). The first video's valence is exactly 5."""
    values = np.random.default_rng(subject).integers(100, 901, (40, 4)) / 100
    values[0, 0] = 5
    return values


def videos_as_shown(subject):
    return np.random.default_rng(100 + subject).permutation(40) + 1


def ratings_table(subjects):
    columns = "Participant_id Trial Experiment_id Start_time Valence Arousal Dominance Liking Familiarity"
    rows = [
        [
            subject,
            shown,
            video,
            1000 * shown,
            *ratings(subject)[video - 1],
            video % 5 + 1 if subject != 2 else None,
        ]
        for subject in subjects
        for shown, video in enumerate(videos_as_shown(subject), start=1)
    ]
    return pd.DataFrame(rows, columns=columns.split())


def write_ratings(source, subjects):
    ratings_table(subjects).to_csv(placed(source / "metadata_csv/participant_ratings.csv"), index=False)


def preprocessed(subject):
    return {"labels": ratings(subject), "data": signature("deap", subject, shape=(40, 40, 384 + 9))}


def assert_ratings(one, subject):
    np.testing.assert_array_equal(np.transpose([one[scale] for scale in SCALES]), ratings(subject))
    assert one.label.values.tolist() == np.where(ratings(subject)[:, 0] > 5, "positive", "negative").tolist()
    assert one.presentation.values[videos_as_shown(subject) - 1].tolist() == list(range(1, 41))
    np.testing.assert_array_equal(one.order, one.presentation)


def test_python_2_files_with_baselines_sensors_and_ratings(tmp_path):
    folder = tmp_path / "DEAP" / "data_preprocessed_python"
    placed(folder / "s10.dat").write_bytes(python2_pickle(preprocessed(10)))
    for clutter in (".DS_Store", "._s01.dat", "readme.txt"):
        (folder / clutter).write_bytes(b"\0\5\26\7")
    write_ratings(tmp_path / "DEAP", [2, 10])
    (tmp_path / "DEAP/metadata_csv/participant_questionnaire.csv").write_text(
        'Participant_id,Age,Gender,Education\nS01,40,Male,x\nS10,41,Female,"secretqz, or\nnot"\n'
    )
    eegx.convert("deap", folder, tmp_path / "out")

    cube, data = stored(tmp_path / "out"), preprocessed(10)["data"]
    assert cube.subject.values.tolist() == ["10"] and (cube.sex.item(), cube.age.item()) == ("F", 41)
    assert cube.channel.values.tolist() == GENEVA.split()
    assert cube.aux_channel.values.tolist()[3:5] == ["tEMG", "GSR"] and cube.aux_unit.values[4] == "Ohm"
    one = cube.sel(subject="10", session="1")
    assert_ratings(one, 10)
    assert one.familiarity.values.tolist() == [video % 5 + 1 for video in range(1, 41)]
    np.testing.assert_array_equal(one.eeg, data[:, :32, 384:])
    np.testing.assert_array_equal(one.aux, data[:, 32:, 384:])
    np.testing.assert_array_equal(one.baseline, data[:, :32, :384])
    np.testing.assert_array_equal(one.baseline_aux, data[:, 32:, :384])
    assert cube.time.values[0] == 0 and (one.baseline_n_samples == 384).all()
    opened = eegx.open(tmp_path / "out").isel(trial=[0])
    baseline = opened.baseline.rename(baseline_time="time").assign_coords(n_samples=opened.baseline_n_samples)
    assert eegx.windows(baseline, length=1).valid.sum() == 3
    assert_nowhere(tmp_path / "out", "secretqz")
    assert_valid_with_positions(tmp_path / "out", 32)


def test_matlab_and_python_files_agree(tmp_path):
    write_mat(tmp_path / "data_preprocessed_matlab" / "S02.MAT", preprocessed(2))
    placed(tmp_path / "data_preprocessed_python" / "s02.dat").write_bytes(pickle.dumps(preprocessed(2), 4))
    from_mat, from_dat = (
        read_trials(planned("deap", tmp_path, form=form)["2", "1"]) for form in ("mat", "dat")
    )
    assert from_mat == from_dat
    assert from_mat[40][0]["liking"] == ratings(2)[39, 3]


def test_a_copy_without_baselines_keeps_its_whole_trials(tmp_path):
    data = np.zeros((40, 40, 7680), dtype=np.int8)
    (tmp_path / "s01.dat").write_bytes(pickle.dumps({"data": data, "labels": ratings(1)}))
    first = next(planned("deap", tmp_path)["1", "1"].parts[0].read())
    assert (first.trials[0].start, first.trials[0].n_samples, first.periods, first.warnings) == (
        0,
        7680,
        [],
        [],
    )


def test_an_odd_rating_costs_only_its_participant(tmp_path):
    for subject in (1, 2):
        arrays = {"data": np.zeros((40, 40, 400), np.int8), "labels": ratings(subject)}
        (tmp_path / f"s0{subject}.dat").write_bytes(pickle.dumps(arrays))
    table = ratings_table([1, 2]).astype(object)
    table.loc[3, "Valence"] = "high"
    table.to_csv(tmp_path / "participant_ratings.csv", index=False)
    sessions = planned("deap", tmp_path)
    assert read_trials(sessions["2", "1"])[40][0]["liking"] == ratings(2)[39, 3]
    with pytest.raises(eegx.EegxError, match="line 5: `valence` is 'high'"):
        read_trials(sessions["1", "1"])


def test_altered_ratings_are_repaired_or_refused(tmp_path):
    source, arrays = tmp_path / "a" / "copy", preprocessed(1)
    high = (arrays["labels"][:, :2] > 5).all(axis=1)
    arrays["labels"][high, :2] = 9 - arrays["labels"][high, :2]
    placed(source / "s01.dat").write_bytes(pickle.dumps(arrays))
    message = error_of("convert", "deap", source, tmp_path / "out")
    assert "s01.dat has altered ratings" in message and "participant_ratings" in message

    write_ratings(source, [1, 2])
    recordings = list(planned("deap", source)["1", "1"].parts[0].read())
    assert [one.trials[0].facts["arousal"] for one in recordings] == ratings(1)[:, 1].tolist()
    assert "9 minus the rating" in recordings[0].warnings[0]

    (source / "s01.dat").rename(source / "s02.dat")
    assert "not this participant's" in error_of("convert", "deap", source, tmp_path / "out")


def write_original(file, subject, *, n_videos=40):
    """Returns the signals by name, and the sample at which each video starts."""
    seconds = np.zeros(130 + 70 * 40, dtype=int)
    seconds[[1, 3, 125]] = 1, 1, 2
    starts = 132 + 70 * np.arange(n_videos)
    for offset, code in {-5: 3, 0: 4, 60: 5, 62: 1, 63: 6, 64: 1}.items():
        seconds[starts + offset] = code
    seconds[starts[1] + 56], seconds[starts[1] + 60] = 5, 0
    status = np.repeat(seconds, RATE) | (0x18FF00 if subject > 23 else 0)
    status[RATE * starts[23] : RATE * starts[26]] |= 1 << 22
    names = [*(TWENTE if subject < 23 else GENEVA).split(), *SENSORS.split()]
    signals = {name: signature(subject, name, shape=len(status)) for name in names}
    triggers = ["Status"] if subject < 24 else [""] * (2 if subject > 28 else 1)
    digits = np.array(
        [*(4 * one for one in signals.values()), *[0 * status + 4] * (len(triggers) - 1), status]
    )
    units = ["uV"] * 40 + ["nS" if subject < 23 else "Ohm"] * 2 + ["uV"] * 4 + ["Celsius"]
    write_bdf(file, digits, names + triggers, units + ["Boolean"] * len(triggers), RATE)
    return signals, RATE * starts


def test_original_recordings_from_both_sites(tmp_path):
    source = tmp_path / "DEAP"
    made = {
        subject: write_original(source / f"data_original/s{subject:02}.bdf", subject)
        for subject in (2, 28, 30)
    }
    assert "presentation order" in error_of("convert", "deap", source, tmp_path / "out")
    write_ratings(source, made)
    eegx.convert("deap", source, tmp_path / "out", subjects=[2, 30])

    cube = stored(tmp_path / "out")
    assert cube.channel.values.tolist() == GENEVA.split()
    for subject, unit in {2: "nS", 30: "Ohm"}.items():
        one, (signals, starts) = cube.sel(subject=str(subject), session="1"), made[subject]
        scalp = np.array([signals[name] for name in GENEVA.split()])
        assert_ratings(one, subject)
        np.testing.assert_allclose(one.rest, scalp[:, 5 * RATE : 125 * RATE], atol=1e-6)
        for video, start in zip(videos_as_shown(subject), starts, strict=True):
            assert_trial(cube, subject, 1, video, scalp[:, start : start + 60 * RATE])
            trial = one.sel(trial=video)
            np.testing.assert_allclose(trial.baseline, scalp[:, start - 3 * RATE : start], atol=1e-6)
            skin = trial.aux.sel(aux_channel=f"GSR1 ({unit})")
            np.testing.assert_allclose(skin, signals["GSR1"][start : start + 60 * RATE], atol=1e-6)
            assert trial.aux.sel(aux_channel="Status")[0] == 4
    assert np.isnan(cube.familiarity.sel(subject="2")).all()
    assert_nowhere(tmp_path / "out", "madeupov")
    assert_valid_with_positions(tmp_path / "out", 32)

    signals, starts = made[28]
    shown_25th = read_trials(planned("deap", source)["28", "1"])[videos_as_shown(28)[24]]
    np.testing.assert_allclose(shown_25th[2][0], signals["Fp1"][starts[24] :][: 60 * RATE], atol=1e-6)

    write_original(source / "data_original/s28.bdf", 28, n_videos=39)
    assert "has 39 video markers" in error_of("convert", "deap", source, tmp_path / "out")
