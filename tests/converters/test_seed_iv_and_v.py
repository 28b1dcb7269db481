import pickle

import numpy as np
import pandas as pd
import pytest

import eegx
from made_up import (
    NEUROSCAN_62,
    NEUROSCAN_66,
    OTHER_LENGTHS,
    assert_features,
    assert_nowhere,
    assert_trial,
    assert_valid_with_positions,
    placed,
    planned,
    read_trials,
    seed_trial,
    signature,
    smoothing,
    stored,
    write_cnt,
    write_mat,
    write_seed_session,
)
from support import error_of, run

pytestmark = pytest.mark.filterwarnings(OTHER_LENGTHS)
IV_CODES = {1: "123020010121112322330303", 2: "213002023323201121030131", 3: "122133311210233023002010"}
V_CODES = {1: "413204132041320", 2: "213044032134120", 3: "213044032134120"}


def labels(codes, names):
    return [names.split()[int(code)] for code in codes]


def iv_features(method, trial):
    return signature(method, trial, shape=(62, 1 + trial % 2, 5))


def test_seed_iv(tmp_path):
    source = tmp_path / "SEED_IV"
    files = {(13, 3): "3/13_20161130", (2, 1): "1/2_20150915", (2, 2): "2/2_20150920"}
    for identity, name in files.items():
        write_seed_session(source / "eeg_raw_data" / f"{name}.mat", *identity, n_trials=24, initials="qzxjv")
    write_mat(source / "eye_feature_smooth/1/2_20150915.mat", {"eye_1": np.ones((31, 42))})
    variables = {
        f"{name}{trial}": iv_features(name, trial)
        for trial in range(1, 25)
        for name in ("de_movingAve", "de_LDS", "psd_movingAve", "psd_LDS")
    }
    write_mat(source / "eeg_feature_smooth/2/2_20150920.mat", variables)

    eegx.convert("seed-iv", source, tmp_path / "out")
    cube = stored(tmp_path / "out")
    assert cube.subject.values.tolist() == ["2", "13"] and cube.attrs["sfreq"] == 200
    for subject, session in files:
        one = cube.sel(subject=str(subject), session=str(session))
        assert one.label.values.tolist() == labels(IV_CODES[session], "neutral sad fear happy")
        assert one.order.values.tolist() == list(range(1, 25))
        assert one.polarity.values.tolist() == labels(IV_CODES[session], "neutral negative negative positive")
        for trial in range(1, 25):
            assert_trial(cube, subject, session, trial, seed_trial(subject, session, trial))
    assert_nowhere(tmp_path / "out", "qzxjv")
    assert_valid_with_positions(tmp_path / "out", 62)

    eegx.convert("seed-iv", source, tmp_path / "features", form="features")
    cube = stored(tmp_path / "features")
    assert cube.label.values.ravel().tolist() == labels(IV_CODES[2], "neutral sad fear happy")
    for trial in range(1, 25):
        assert_features(cube, 2, 2, trial, "de", iv_features("de_LDS", trial).swapaxes(0, 1), seconds=4)
    assert_valid_with_positions(tmp_path / "features", 62)


def test_seed_iv_sessions_are_never_guessed(tmp_path):
    file = write_seed_session(tmp_path / "flat" / "2_20150920.mat", 2, 2, n_trials=24)
    assert list(planned("seed-iv", file.parent)) == [("2", "2")]
    assert "belongs to another dataset" in error_of("convert", "seed", file.parent, tmp_path / "out")
    file = file.rename(placed(tmp_path / "moved" / "1" / file.name))
    assert "folder of another session" in error_of("convert", "seed-iv", tmp_path / "moved", tmp_path / "out")
    file.rename(tmp_path / "flat" / "2_20200101.mat")
    assert "shows no session" in error_of("convert", "seed-iv", tmp_path / "flat", tmp_path / "out")


def test_seed_v_with_its_faulty_file_and_repaired_twin(tmp_path):
    source = tmp_path / "SEED-V"
    # Subject 1's third session was recorded before the second.
    files = {(7, 1): "7_1_20180411", (1, 2): "1_2_20180810", (1, 3): "1_3_20180808"}
    signals = {identity: signature(*identity, shape=(66, 800)) for identity in files}
    for identity, name in files.items():
        count = -732 if identity == (7, 1) else None
        write_cnt(
            source / "EEG_raw" / f"{name}.cnt", signals[identity], NEUROSCAN_66, 10, stated_samples=count
        )
    kept = [row for row, name in enumerate(NEUROSCAN_66) if name not in ("FC4", "M1")]
    names = [NEUROSCAN_66[row] for row in kept]
    write_cnt(source / "EEG_raw/7_1_20180411_repaired.cnt", signals[7, 1][kept], names, 10)
    times = {
        k: ([k + 5 * n for n in range(15)], [k + 5 * n + 1 + n % 3 for n in range(15)]) for k in (1, 2, 3)
    }
    (source / "trial_start_end_timestamp.txt").write_text(
        "\n".join(f"Session {k}:\nstart_second: {a}\nend_second: {b}\n" for k, (a, b) in times.items())
    )
    people = {"No.": [1, 7], "Name": ["Madeupov", "Nobody"], "Sex": ["Female", "Female"], "Age": [31, 37]}
    pd.DataFrame(people).to_excel(source / "Participants_info.xlsx", index=False)

    output = run("convert", "seed-v", source, tmp_path / "out").output
    assert "7_1_20180411_repaired.cnt is left out" in output and "wrong length" in output
    cube = stored(tmp_path / "out")
    assert cube.age.values.tolist() == [31, 37] and cube.channel.values.tolist() == NEUROSCAN_62
    for (subject, session), data in signals.items():
        one = cube.sel(subject=str(subject), session=str(session))
        assert one.label.values.tolist() == labels(V_CODES[session], "disgust fear sad neutral happy")
        for trial, (start, end) in enumerate(zip(*times[session], strict=True), start=1):
            expected = np.delete(data, [32, 42, 64, 65], 0)[:, 10 * start : 10 * end]
            assert_trial(cube, subject, session, trial, expected)
    assert_nowhere(tmp_path / "out", "madeupov")
    assert_valid_with_positions(tmp_path / "out", 62)

    (source / "EEG_raw/7_1_20180411.cnt").unlink()
    _, channels, values = read_trials(planned("seed-v", source / "EEG_raw")["7", "1"])[1]
    assert channels == [name for name in NEUROSCAN_62 if name != "FC4"]
    assert values[channels.index("FC6")] == pytest.approx(signals[7, 1][NEUROSCAN_66.index("FC6"), 10:20])


def v_features(key):
    """Each cell is 100 × channel + band, and more by trial and window."""
    windows = 10_000 * (3 * key + np.arange(1 + key % 3))
    return windows[:, None, None] + 100 * np.arange(62)[:, None] + np.arange(5.0)


def write_v_features(file, codes, n_columns=310):
    data = {key: v_features(key).reshape(-1, 310)[:, :n_columns] for key in range(45)}
    label = {key: np.full(len(data[key]), float(codes[key])) for key in data}
    np.savez(placed(file), data=pickle.dumps(data, 3), label=pickle.dumps(label, 3))


def test_seed_v_features_keep_their_axes(tmp_path):
    source, codes = tmp_path / "SEED-V", "".join(V_CODES.values())
    write_v_features(source / "EEG_DE_features/16_123.npz", codes)
    write_v_features(source / "Eye_movement_features/16_123.npz", codes, n_columns=33)
    eegx.convert("seed-v", source, tmp_path / "out")
    cube = stored(tmp_path / "out")
    assert cube.label.values.ravel().tolist() == labels(codes, "disgust fear sad neutral happy")
    assert cube.de.sel(channel="Fp2", band="beta").values[0, 0, 0, 0] == 203
    assert smoothing(cube) == ["lds"]
    for key in range(45):
        assert_features(cube, 16, key // 15 + 1, key % 15 + 1, "de", v_features(key), seconds=4)
    assert_valid_with_positions(tmp_path / "out", 62)

    write_v_features(tmp_path / "eyes_renamed" / "x" / "1_123.npz", codes, n_columns=33)
    assert "not windows by 310" in error_of("convert", "seed-v", tmp_path / "eyes_renamed", tmp_path / "a")
    write_v_features(tmp_path / "relabelled" / "1_123.npz", "1" * 45)
    assert "does not label trial 1" in error_of("convert", "seed-v", tmp_path / "relabelled", tmp_path / "a")
