import numpy as np
import pytest

import eegx
from made_up import (
    NEUROSCAN_62,
    OTHER_LENGTHS,
    SEED_CODES,
    SEED_LABELS,
    assert_nowhere,
    assert_trial,
    seed_trial,
    stored,
    write_mat,
    write_seed_session,
)
from support import bids_errors, error_of, snapshot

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
    assert bids_errors(tmp_path / "out") == []


@pytest.mark.parametrize("level", ["", "SEED_EEG", "SEED_EEG/Preprocessed_EEG"])
def test_source_is_any_folder_down_to_the_files(tmp_path, level):
    write_seed_session(tmp_path / "SEED/SEED_EEG/Preprocessed_EEG/4_20140702.mat", 4, 2)
    write_mat(
        tmp_path / "SEED/SEED_EEG/ExtractedFeatures_1s/4_20140702.mat", {"de_LDS1": np.ones((62, 2, 5))}
    )
    eegx.convert("seed", tmp_path / "SEED" / level, tmp_path / "out")
    assert_trial(stored(tmp_path / "out"), 4, 2, 10, seed_trial(4, 2, 10))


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
