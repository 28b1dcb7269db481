import numpy as np
import pytest

import eegx
from made_up import (
    NEUROSCAN_62,
    NEUROSCAN_66,
    OTHER_LENGTHS,
    SEED_CODES,
    SEED_LABELS,
    assert_features,
    assert_nowhere,
    assert_trial,
    assert_valid_with_positions,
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
from support import error_of, run, snapshot

pytestmark = pytest.mark.filterwarnings(OTHER_LENGTHS)
# Subject 2's dates are not the release's, and subject 10 lacks the first session.
SESSIONS = {(1, 1): 20131027, (1, 2): 20131030, (2, 1): 20191230, (2, 2): 20200102, (10, 2): 20131204}


def test_identities_labels_and_values(tmp_path):
    folder = tmp_path / "SEED" / "SEED_EEG" / "Preprocessed_EEG"
    for (subject, session), date in SESSIONS.items():
        write_seed_session(
            folder / f"{subject}_{date}.mat", subject, session, initials=f"qzxjv{'k' * subject}"
        )
    write_mat(folder / "label.mat", {"label": np.array([SEED_CODES])})
    (folder / "._1_20131107.mat").write_bytes(b"\0\5\26\7")
    before = snapshot(tmp_path / "SEED")
    with pytest.warns(eegx.EegxWarning, match="Trial lengths differ") as caught:
        eegx.convert("seed", tmp_path / "SEED", tmp_path / "out")
    assert len(caught) == 1

    cube = stored(tmp_path / "out")
    assert cube.subject.values.tolist() == ["1", "2", "10"]
    assert cube.sex.values.tolist() == ["M", "F", "F"]
    assert cube.channel.values.tolist() == NEUROSCAN_62
    for subject, session in SESSIONS:
        assert cube.label.sel(subject=str(subject), session=str(session)).values.tolist() == SEED_LABELS
        for trial in range(1, 16):
            assert_trial(cube, subject, session, trial, seed_trial(subject, session, trial))
    absent = cube.sel(subject="10", session="1")
    assert (absent.n_samples == 0).all() and (absent.label == "").all() and absent.eeg.isnull().all()
    assert (cube.attrs["sfreq"], cube.attrs["redistributable"], cube.eeg.attrs["units"]) == (200, False, "uV")
    assert snapshot(tmp_path / "SEED") == before
    assert_nowhere(tmp_path / "out", "qzxjv")
    assert_valid_with_positions(tmp_path / "out", 62)


@pytest.mark.parametrize("level", ["", "SEED_EEG", "SEED_EEG/Preprocessed_EEG"])
def test_source_is_any_folder_down_to_the_files(tmp_path, level):
    write_seed_session(tmp_path / "SEED/SEED_EEG/Preprocessed_EEG/4_20140702.mat", 4, 2)
    write_mat(
        tmp_path / "SEED/SEED_EEG/ExtractedFeatures_1s/4_20140702.mat", {"de_LDS1": np.ones((62, 2, 5))}
    )
    trials = read_trials(planned("seed", tmp_path / "SEED" / level)["4", "2"])
    assert trials[10][2] == seed_trial(4, 2, 10).tolist()


def test_simulated_files_stay_marked(tmp_path):
    eegx.simulation.write_layout("seed", tmp_path / "files", subjects=1, duration=1)
    assert eegx.convert("seed", tmp_path / "files", tmp_path / "out").attrs["simulated"]
    assert "simulated" in (tmp_path / "out" / "dataset_description.json").read_text()


def test_mistakes_are_named_and_nothing_is_written(tmp_path):
    source, out = tmp_path / "SEED", tmp_path / "out"
    file = write_seed_session(source / "1_20131027.mat", 1, 1)
    assert "Did you mean 'SEED'" in error_of("convert", "seed", tmp_path / "SEEDS", out)
    assert "Did you mean 'seed'" in error_of("convert", "sead", source, out)

    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis" / "draft.tex").write_text("precious")
    assert "already holds" in error_of("convert", "seed", source, tmp_path / "thesis", "--overwrite")
    assert list(snapshot(tmp_path / "thesis").values()) == [b"precious"]

    labels = write_mat(source / "label.mat", {"label": np.array([SEED_CODES[::-1]])})
    assert "label.mat gives the labels" in error_of("convert", "seed", source, out)
    labels.unlink()

    whole = file.read_bytes()
    for size in (0, 100, len(whole) // 2, len(whole) - 9):
        file.write_bytes(whole[:size])
        message = error_of("convert", "seed", source, out)
        assert file.name in message and "truncated" in message
    assert not out.exists()


def test_the_oldest_release_is_numbered_by_its_dates(tmp_path):
    folder = tmp_path / "old" / "Preprocessed_EEG"
    # The first two names share a date, and the alphabet is no guide to the third.
    files = {
        "zzqxa_20131107": (1, 3),
        "zzqxa_20131027": (1, 1),
        "yyqxb_20131027": (7, 1),
        "aaqxc_20140419": (2, 3),
    }
    for name, identity in files.items():
        write_seed_session(folder / f"{name}.mat", *identity)
    found = planned("seed", tmp_path / "old")
    assert {one.files[0].stem: tuple(map(int, key)) for key, one in found.items()} == files
    eegx.convert("seed", tmp_path / "old", tmp_path / "out", subjects="7")
    assert_trial(stored(tmp_path / "out"), 7, 1, 15, seed_trial(7, 1, 15))
    assert_nowhere(tmp_path / "out", "zzqxa", "yyqxb", "aaqxc")

    (folder / "zzqxa_20131107.mat").unlink()
    (folder / "zzqxa_20131027.mat").unlink()
    assert "fit the subjects 1, 7" in error_of("convert", "seed", folder, tmp_path / "other")


def test_continuous_recordings_are_cut_by_their_time_table(tmp_path):
    folder = tmp_path / "SEED" / "SEED_EEG" / "SEED_RAW_EEG"
    signals = {key: signature("raw", *key, shape=(66, 1600)) for key in [(2, 3), (10, 1)]}
    for (subject, session), data in signals.items():
        write_cnt(folder / f"{subject}_{session}.cnt", data, NEUROSCAN_66, 1000)
    write_cnt(tmp_path / "SEED/SEED_Multimodal/Chinese/01-EEG-raw/2_3.cnt", signals[2, 3], NEUROSCAN_66, 1000)
    starts, ends = [27 + 100 * k for k in range(15)], [60 + 101 * k for k in range(15)]
    (folder / "time.txt").write_text(
        f"start_point_list = {starts}  #1000Hz\nend_point_list = {ends}  #1000Hz\n"
    )
    eegx.convert("seed", tmp_path / "SEED", tmp_path / "out")

    cube = stored(tmp_path / "out")
    assert cube.channel.values.tolist() == NEUROSCAN_62
    assert dict(zip(cube.aux_channel.values, cube.aux_type.values, strict=True)) == {
        "M1": "misc", "M2": "misc", "VEO": "eog", "HEO": "eog",
    }  # fmt: skip
    for (subject, session), data in signals.items():
        assert cube.label.sel(subject=str(subject), session=str(session)).values.tolist() == SEED_LABELS
        for trial, (start, end) in enumerate(zip(starts, ends, strict=True), start=1):
            assert_trial(cube, subject, session, trial, np.delete(data, [32, 42, 64, 65], 0)[:, start:end])
            assert_trial(cube, subject, session, trial, data[[32, 42, 64, 65], start:end], "aux")
    assert_nowhere(tmp_path / "out", "madeupov")
    assert_valid_with_positions(tmp_path / "out", 62)

    (folder / "time.txt").unlink()
    assert "does not contain trial 1, from 27 to 262 s" in error_of(
        "convert", "seed", folder, tmp_path / "other"
    )


def features(name, method, trial, rows, folder):
    return signature(name, method, trial, folder, shape=(rows, 1 + trial % 3, 5))


def test_the_publishers_features_become_feature_cubes(tmp_path):
    rows = {"de": 62, "psd": 62, "dasm": 27, "rasm": 27, "asm": 54, "dcau": 23}
    for folder, names in {"ExtractedFeatures_1s": rows, "ExtractedFeatures_4s": ["de", "psd"]}.items():
        variables = {
            f"{name}_{method}{trial}": features(name, method, trial, rows[name], folder)
            for trial in range(1, 16)
            for name in names
            for method in ("movingAve", "LDS")
        }
        write_mat(tmp_path / "SEED" / folder / "3_20140611.mat", variables)
    output = run("convert", "seed", tmp_path / "SEED", tmp_path / "out").output
    assert "Reading the form 'features'" in output and "--form can choose" in output

    cube = stored(tmp_path / "out")
    assert cube.de.dims == ("subject", "session", "trial", "window", "channel", "band")
    assert cube.band.values.tolist() == ["delta", "theta", "alpha", "beta", "gamma"]
    assert cube.label.values.ravel().tolist() == SEED_LABELS
    assert cube.order.values.ravel().tolist() == list(range(1, 16))
    assert smoothing(cube) == ["lds"]
    for name, trial in ((name, trial) for name in rows for trial in range(1, 16)):
        expected = features(name, "LDS", trial, rows[name], "ExtractedFeatures_1s").swapaxes(0, 1)
        assert_features(cube, 3, 2, trial, name, expected, seconds=1)
    assert_valid_with_positions(tmp_path / "out", 62)

    command = "convert", "seed", tmp_path / "SEED", tmp_path / "out", "--form", "features-4s-moving-average"
    assert "other settings (form)" in error_of(*command)
    run(*command, "--overwrite")
    cube = stored(tmp_path / "out")
    assert smoothing(cube) == ["moving-average"] and set(cube.data_vars) == {"de", "psd"}
    expected = features("psd", "movingAve", 11, 62, "ExtractedFeatures_4s").swapaxes(0, 1)
    assert_features(cube, 3, 2, 11, "psd", expected, seconds=4)
    assert "It holds the form features" in error_of(*command[:4], "--form", "raw")
