import numpy as np
import pytest

import eegx
from eegx import EegxError
from made_up import (
    NEUROSCAN_62,
    NEUROSCAN_66,
    assert_features,
    placed,
    planned,
    read_trials,
    signature,
    smoothing,
    stored,
    write_cnt,
    write_mat,
)

EMOTIONS = {
    "1": "happy neutral disgust sad anger",
    "2": "anger sad fear neutral surprise",
    "3": "happy surprise disgust fear anger",
    "4": "disgust sad fear surprise happy",
}
CLIPS = range(1, 81)


def test_preprocessed(tmp_path):
    write_mat(
        tmp_path / "EEG_preprocessed/3.mat", {str(clip): signature(clip, shape=(62, 4)) for clip in CLIPS}
    )
    write_mat(tmp_path / "continuous_labels/3.mat", {str(clip): np.ones((1, 4)) for clip in CLIPS})
    sessions = planned("seed-vii", tmp_path)
    for session, emotions in EMOTIONS.items():
        forwards, trials = emotions.split(), read_trials(sessions["3", session])
        assert [facts["label"] for facts, _, _ in trials.values()] == (forwards + forwards[::-1]) * 2
        for number, (facts, names, values) in trials.items():
            clip = 20 * (int(session) - 1) + number
            assert (facts["stimulus"], facts["order"], names) == (f"clip{clip}", number, NEUROSCAN_62)
            assert values == signature(clip, shape=(62, 4)).tolist()
    assert sessions["3", "2"].parts[0].measure() == (20 * 62 * 4, 200)


def test_features(tmp_path):
    names = [f"{prefix}_{clip}" for prefix in ("psd", "de", "de_LDS") for clip in CLIPS]
    arrays = {name: signature(name, shape=(2, 5, 62)) for name in names}
    write_mat(tmp_path / "source/EEG_features/3.mat", arrays)
    write_mat(tmp_path / "source/EYE_features/3.mat", {"1": np.ones((62, 33))})
    eegx.convert("seed-vii", tmp_path / "source", tmp_path / "out", workers=1)
    cube = stored(tmp_path / "out")
    assert_features(cube, 3, 2, 5, "de", arrays["de_LDS_25"].swapaxes(1, 2), seconds=4)
    assert smoothing(cube) == ["lds"] and cube.sex.item() == "F"
    session = planned("seed-vii", tmp_path / "source", form="features-unsmoothed")["3", "4"]
    for name, values in next(session.parts[0].read()).values.items():
        np.testing.assert_array_equal(values, arrays[f"{name}_61"].swapaxes(1, 2))


def test_raw_trials_come_from_events_or_the_trigger_table(tmp_path):
    names = [*NEUROSCAN_66[::-1], "ECG"]
    values = signature("raw", shape=(len(names), 300))
    scalp = values[[names.index(name) for name in NEUROSCAN_62]]
    events = [(1 + index % 2, 10 + 5 * index) for index in range(41)]
    write_cnt(tmp_path / "EEG_raw/1_20221001_2.cnt", values, names, 10, events=events)
    write_cnt(tmp_path / "EEG_raw/2_20221001_2.cnt", values, names, 10, events=events[1:])
    write_cnt(tmp_path / "EEG_raw/14_20221015_1.cnt", values, names, 10, events=events)
    other_codes = [(code + 10, sample) for code, sample in events]
    write_cnt(tmp_path / "EEG_raw/3_20221001_2.cnt", values, names, 10, events=other_codes)
    sessions = planned("seed-vii", tmp_path)
    assert read_trials(sessions["3", "2"]) == read_trials(sessions["1", "2"])
    facts, channels, signal = read_trials(sessions["1", "2"])[3]
    assert facts["label"] == "fear" and channels == NEUROSCAN_62
    np.testing.assert_allclose(signal, scalp[:, 30:35], rtol=1e-6)
    with pytest.raises(EegxError, match="does not begin with 20 pairs"):
        read_trials(sessions["2", "2"])
    with pytest.raises(EegxError, match="known to have wrong events"):
        read_trials(sessions["14", "1"])

    rows = [f"{1 + index % 2},2022-10-15 14:25:{36 + index / 2:09.6f}\r\n" for index in range(40)]
    placed(tmp_path / "save_info/14_20221015_1_trigger_info.csv").write_text("".join(rows), "utf-8-sig")
    trials = read_trials(planned("seed-vii", tmp_path / "EEG_raw")["14", "1"])
    np.testing.assert_allclose(trials[3][2], scalp[:, 40:45], rtol=1e-6)
