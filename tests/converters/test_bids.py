import json

import mne
import mne_bids
import numpy as np
import pytest
import xarray as xr

import eegx
from made_up import (
    assert_trial,
    assert_valid_with_positions,
    planned,
    read_trials,
    signature,
    stored,
    write_recipe,
)
from support import error_of, run

EVENTS = """onset duration trial_type mood rating
1 0.5 film Sad 2
0.2 0.3 film happy 7.5
0.9 0 key n/a n/a
""".replace(" ", "\t")


def signal(subject, run):
    return signature(subject, run, shape=(3, 200))


@pytest.fixture(scope="module")
def foreign(tmp_path_factory):
    """A tree from mne-bids, with no sessions, and one events table that two runs inherit."""
    root = tmp_path_factory.mktemp("foreign")
    for subject, run_number in [("01", 2), ("01", 10), ("02", 2)]:
        info = mne.create_info(["FZ", "Cz", "Nose"], 100, ["eeg", "eeg", "eog"])
        raw = mne.io.RawArray(signal(subject, run_number) * 1e-6, info, first_samp=70, verbose=False)
        path = mne_bids.BIDSPath(subject=subject, task="films", run=run_number, datatype="eeg", root=root)
        mne_bids.write_raw_bids(raw, path, format="BrainVision", allow_preload=True, verbose="error")
    (root / "task-films_events.tsv").write_text(EVENTS)
    (root / "sub-02/eeg/sub-02_task-films_run-2_events.tsv").write_text(
        "onset\tduration\tmood\tstim_file\n0\t2\tfear\tcave.mp4\n"
    )
    (root / "sub-02/eeg/sub-02_electrodes.tsv").write_text("name\tx\ty\tz\nFZ\t0\t61\t70\nCz\t0\t1\t95\n")
    frame = {"EEGCoordinateSystem": "CapTrak", "EEGCoordinateUnits": "mm"}
    (root / "sub-02/eeg/sub-02_coordsystem.json").write_text(json.dumps(frame))
    (root / "dataset_description.json").write_text(json.dumps({"Name": "Films", "License": "CC0"}))
    (root / "participants.tsv").write_text("participant_id\tage\tsex\nsub-01\t89+\tfemale\nsub-02\t20\tn/a\n")
    return root


def test_events_become_trials(foreign, tmp_path):
    run("convert", "bids", foreign, tmp_path / "out", "--label", "mood")
    cube = stored(tmp_path / "out")
    assert cube.label.values[:, 0].tolist() == [["happy", "sad"] * 2, ["fear", "", "", ""]]
    assert cube.rating.values[0, 0].tolist() == [7.5, 2] * 2 and cube.run.values[0, 0, 2] == "10"
    assert cube.channel.values.tolist() == ["Fz", "Cz"] and cube.aux_type.values.tolist() == ["eog"]
    assert (cube.attrs["dataset"], cube.attrs["redistributable"], cube.age.values[0]) == ("Films", True, 89)
    assert_trial(cube, "01", 1, 1, signal("01", 2)[:2, 20:50])
    assert_trial(cube, "01", 1, 4, signal("01", 10)[:2, 100:150])
    assert cube.stimulus.values[1, 0, 0] == "cave.mp4"
    assert_trial(cube, "02", 1, 1, signal("02", 2)[:2])
    assert_valid_with_positions(tmp_path / "out", 2)
    assert (
        "Fz\t0.0\t61.0\t70.0" in (tmp_path / "out/sub-02/ses-1/eeg/sub-02_ses-1_electrodes.tsv").read_text()
    )

    eegx.convert("bids", tmp_path / "out", tmp_path / "again", label="label")
    xr.testing.assert_equal(stored(tmp_path / "again"), cube)


def test_choices_and_mistakes(foreign, tmp_path):
    trials = read_trials(planned("bids", foreign, duration=0.1)["01", "1"])
    assert [facts["label"] for facts, *_ in trials.values()] == ["film", "key", "film"] * 2
    np.testing.assert_allclose(trials[2][2], signal("01", 2)[:2, 90:100], rtol=2e-7)
    command = "convert", "bids", foreign, tmp_path / "out"
    message = error_of(*command, "--label", "feeling")
    assert "no column `feeling`" in message and "mood" in message
    assert "Choose from: films" in error_of(*command, "--task", "rest")
    assert "dataset_description.json" in error_of("convert", "bids", foreign / "sub-01", tmp_path / "out")


def test_breaks_in_a_recording_are_kept_apart(tmp_path):
    raw = mne.io.RawArray(
        signal(1, 1) * 1e-6, mne.create_info(["Fz", "Cz", "Pz"], 100, "eeg"), first_samp=30, verbose=False
    )
    raw.set_annotations(mne.Annotations([0.8], [0], ["EDGE boundary"])).save(
        tmp_path / "a_raw.fif", verbose=False
    )
    (tmp_path / "t.csv").write_text(
        "file,subject,label,onset,duration\na_raw.fif,1,a,0,0.8\na_raw.fif,1,b,1,1\n"
    )
    session = planned(write_recipe(tmp_path, 'trials = "t.csv"'), tmp_path)["1", "1"]
    assert [recording.data.shape[1] for recording in session.parts[0].read()] == [80, 120]
    np.testing.assert_allclose(read_trials(session)[2][2], signal(1, 1)[:, 100:], rtol=2e-7)
