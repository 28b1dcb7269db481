import numpy as np

import eegx
from made_up import (
    NEUROSCAN_62,
    assert_features,
    assert_nowhere,
    assert_trial,
    assert_valid_with_positions,
    signature,
    stored,
    write_mat,
    write_mat73,
)
from support import error_of, run

RAW_CODES = [int(code) for code in "0214356781238674501562218764435378"]
CLIPS = {1: "21435671236745", 2: "15622176443537"}
NAMES = ["rest", "neutral", "joy", "funny", "anger", "fear", "disgust", "sad"]
TRIAL_SEGMENTS = {
    1: [2, 3, 4, 5, 6, 7, 8, 10, 11, 12, 14, 15, 16, 17],
    2: [19, 20, 21, 22, 23, 24, 26, 27, 28, 29, 30, 31, 32, 33],
}


def segment(person, number):
    return signature(person, number, shape=(67, 10 + number))


def write_part(source, person, session):
    numbers = sorted(range(17 * session - 16, 17 * session + 1), key=str)
    file = source / "raw_EEG_signals" / person / f"{person}_{'d' * session}.mat"
    return write_mat(file, {f"raw_eeg{number}": segment(person, number) for number in numbers})


def scalp(data):
    return np.delete(data, [32, 42, 64, 65, 66], axis=0)


def test_raw_segments_with_rests_and_stable_numbers(tmp_path):
    source, out = tmp_path / "MPED", tmp_path / "out"
    write_mat73(source / "raw_EEG_signals/raw_EEG_Label.mat", {"eeg_label": [RAW_CODES]})
    write_part(source, "mmqzxj", 1)
    assert "mmqzxj" not in run("convert", "mped", source, out).output
    # The newcomer comes first in the alphabet, and the first person gains a part.
    write_part(source, "aaqzxk", 2)
    write_part(source, "mmqzxj", 2)
    eegx.convert("mped", source, out)

    cube = stored(out)
    assert cube.channel.values.tolist() == NEUROSCAN_62 and cube.attrs["sfreq"] == 1000
    assert cube.aux_channel.values.tolist() == ["M1", "M2", "Row65", "Row66", "Row67"]
    for person, subject, session in [("mmqzxj", "1", 1), ("mmqzxj", "1", 2), ("aaqzxk", "2", 2)]:
        one = cube.sel(subject=subject, session=str(session))
        assert one.label.values.tolist() == [NAMES[int(code)] for code in CLIPS[session]]
        assert one.order.values.tolist() == list(range(1, 15))
        for trial, number in enumerate(TRIAL_SEGMENTS[session], start=1):
            assert_trial(cube, subject, session, trial, scalp(segment(person, number)))
        rest = scalp(segment(person, 17 * session - 16))
        np.testing.assert_array_equal(one.rest[:, : int(one.rest_n_samples)], rest)
    assert cube.polarity.values[0, 0, :4].tolist() == ["positive", "neutral", "negative", "positive"]
    assert cube.rest_n_samples.values.tolist() == [[11, 28], [0, 28]]
    assert_nowhere(out, "mmqzxj", "aaqzxk")
    assert_valid_with_positions(out, 62)

    write_mat73(source / "raw_EEG_signals/raw_EEG_Label.mat", {"eeg_label": [RAW_CODES[::-1]]})
    assert "raw_EEG_Label.mat gives the labels" in error_of("convert", "mped", source, out)


def cell(variable, number, depth):
    return signature(variable, number, shape=(62, 2, depth))


def cells(variable, depth):
    array = np.empty((1, 30), dtype=object)
    for number in range(1, 31):
        array[0, number - 1] = cell(variable, number, depth)
    return array


def test_features_leave_out_the_rests(tmp_path):
    source, bands = tmp_path / "MPED", ["delta", "theta", "alpha", "beta", "gamma", "whole"]
    folders = {"STFT": (["STFT"], 5), "HHS": (["hhs_A", "hhs_E"], 5), "Hjorth": (bands, 3)}
    for folder, (variables, depth) in folders.items():
        write_mat(
            source / "EEG_feature" / folder / "mmqzxj.mat", {name: cells(name, depth) for name in variables}
        )
    write_mat(source / "GSR_RSP_ECG_features/mmqzxj.mat", {"ECG_Feature": np.ones((18, 2))})
    write_mat(source / "label.mat", {"label": np.array([[int(code) for code in f"0{CLIPS[1]}0{CLIPS[2]}"]])})
    eegx.convert("mped", source, tmp_path / "out")

    cube = stored(tmp_path / "out")
    assert set(cube.data_vars) == {"stft", "hhs_a", "hhs_e", "hjorth"}
    assert cube.label.values.ravel().tolist() == [NAMES[int(code)] for code in CLIPS[1] + CLIPS[2]]
    for session, trial in ((session, trial) for session in (1, 2) for trial in range(1, 15)):
        number = 15 * (session - 1) + trial + 1
        assert_features(cube, 1, session, trial, "hhs_e", cell("hhs_E", number, 5).swapaxes(0, 1), seconds=1)
        expected = cell("beta", number, 3).swapaxes(0, 1)
        assert_features(cube.sel(filter_band="beta"), 1, session, trial, "hjorth", expected, seconds=1)
    assert_nowhere(tmp_path / "out", "mmqzxj")
    assert_valid_with_positions(tmp_path / "out", 62)
