"""BIDS is read by BIDS's rules, and what is written is true. All signals are simulated."""

import json
import warnings

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest

import eegx
from eegx.bids import Channel, brainvision
from made_up import planned, read_trials, signature, stored, write_bdf
from support import bids_errors

NAMES = ["FZ", "Cz", "Fp1"]
VALUES = signature(1, 1, shape=(3, 1000))


def write_table(path, *rows):
    path.write_text("".join("\t".join(map(str, row)) + "\n" for row in rows), encoding="utf-8")


def write_run(root, *events, stem="sub-01_task-x", header=("onset", "duration", "trial_type")):
    """Ten seconds at 100 Hz."""
    folder = root / stem.partition("_")[0] / "eeg"
    folder.mkdir(parents=True, exist_ok=True)
    (root / "dataset_description.json").write_text('{"Name": "Rules (simulated)"}')
    brainvision.append_signal(folder / f"{stem}_eeg.eeg", VALUES)
    brainvision.write_header(folder / f"{stem}_eeg.eeg", [Channel(name) for name in NAMES], 100, [0])
    if events:
        write_table(folder / f"{stem}_events.tsv", header, *events)
    return folder


def facts_of(root, name, **options):
    (session,) = planned("bids", root, **options).values()
    return [facts.get(name) for facts, *_ in read_trials(session).values()]


def convert(*paths, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", eegx.EegxWarning)
        return eegx.convert("bids", *paths, **options)


def test_a_row_with_spare_cells_costs_only_itself(tmp_path):
    folder = write_run(tmp_path, (1, 1, "a"), (2, 1, "odd", "b"), (3, 1, "c"))
    channels = [("FZ", "EOG"), ("Cz", "x", "EOG"), ("Fp1", "EEG")]
    write_table(folder / "sub-01_task-x_channels.tsv", ("name", "type"), *channels)
    (recording,) = planned("bids", tmp_path)["01", "1"].parts[0].read()
    assert [(trial.start, trial.facts["label"]) for trial in recording.trials] == [(100, "a"), (300, "c")]
    assert [channel.kind for channel in recording.channels] == ["eog", "eeg", "eeg"]
    assert "no usable row for Cz" in recording.warnings[0] and "numbered without" in recording.warnings[1]

    write_table(
        folder / "sub-01_task-x_events.tsv", ("onset", "duration", "trial_type"), *[("0:01", 1, "a")] * 2
    )
    with pytest.raises(eegx.EegxError, match="line 2: `onset` is '0:01'"):
        facts_of(tmp_path, "label")


def test_odd_events_cost_only_themselves_and_metadata_carries_over(tmp_path):
    source, out = tmp_path / "source [1]", tmp_path / "out [*]"
    odd = [("n/a", 1, "a"), (-2, 1, "a"), (2, "soon", "a"), (9.5, 2, "a"), (3, 2, "BAD_blink"), (4, 0, "key")]
    folder = write_run(source, (6, 1, "NA"), (1.125, 1, "joy"), *odd, stem="sub-a+b_task-x")
    write_table(
        source / "task-x_channels.tsv",
        ("name", "type", "units", "low_cutoff", "high_cutoff", "status"),
        ("FP1", "EOG", "µV", "n/a", "n/a", "good"),
        ("Fz", "EEG", "µV", 0.5, 40, "bad"),
        ("Cz", "EEG", "µV", 0.5, 40, "good"),
    )
    (source / "task-x_eeg.json").write_text('{"EEGReference": "nose", "Manufacturer": "Acme"}')
    (folder / "sub-a+b_task-x_eeg.json").write_text('{"EEGReference": "FCz"}')
    write_table(folder / "sub-a+b_electrodes.tsv", ("name", *"xyz"), ("Cz", 0, 0, 91), ("Fz", "?", 1, 1))
    (source / "coordsystem.json").write_text('{"EEGCoordinateSystem": "CapTrak", "EEGCoordinateUnits": "mm"}')
    write_table(source / "participants.tsv", ("participant_id", "sex", "age"), ("sub-a+b", 2, 30))
    columns = {"age": {"Units": "months"}, "sex": {"Levels": {"1": "male", "2": "female"}}}
    (source / "participants.json").write_text(json.dumps(columns))

    cube = convert(source, out, resample=50)
    assert cube.label.values.ravel().tolist() == ["joy", "na"]
    assert cube.channel.values.tolist() == ["Fz", "Cz"] and (cube.sex.item(), cube.age.item()) == ("F", 2.5)
    assert cube.onset.values.ravel().tolist() == [1.12, 6]
    assert eegx.cube.provenance.find_gap(cube.eeg) is None

    def written(ending):
        (file,) = out.glob(f"sub-*/ses-1/eeg/*_{ending}")
        return json.loads(file.read_text()) if ending.endswith("json") else pd.read_csv(file, sep="\t")

    channels, sidecar = written("channels.tsv").astype(object).fillna("n/a"), written("eeg.json")
    assert channels.status.tolist() == ["bad", "good", "good"]
    assert channels.low_cutoff.tolist() == [0.5, 0.5, "n/a"] and channels.high_cutoff[0] == 25
    assert (sidecar["EEGReference"], sidecar["Manufacturer"], sidecar["SoftwareFilters"]) == (
        "FCz",
        "Acme",
        "n/a",
    )
    assert written("electrodes.tsv").z.fillna(-1).tolist() == [-1, 91]
    assert {"BAD_blink", "key"} <= set(written("events.tsv").trial_type)
    problems = (out / "derivatives/eegx/problems.tsv").read_text()
    assert all(words in problems for words in ("negative", "end after", "Artefact", "marks as bad"))
    derivative = json.loads((out / "derivatives/eegx/dataset_description.json").read_text())
    assert derivative["DatasetType"] == "derivative"
    assert bids_errors(out) == []


@pytest.mark.parametrize(("resumed", "lengths"), [([0], [1000]), ([0, 4], [400, 600])])
def test_a_biosemi_pause_is_a_boundary(tmp_path, resumed, lengths):
    folder = write_run(tmp_path, (1, 2, "a"), (5, 2, "b"))
    (folder / "sub-01_task-x_eeg.vhdr").unlink()
    status = 2**20 + 2**16 * np.isin(np.arange(1000) // 100, resumed)
    digits, units = np.vstack([4 * VALUES, status]), ["uV", "uV", "uV", ""]
    write_bdf(folder / "sub-01_task-x_eeg.bdf", digits, [*NAMES, "Status"], units, 100)
    pieces = list(planned("bids", tmp_path)["01", "1"].parts[0].read())
    assert [piece.data.shape[1] for piece in pieces] == lengths
    assert [piece.offset + trial.start / 100 for piece in pieces for trial in piece.trials] == [1, 5]
    assert ("gaps" in " ".join(pieces[0].warnings)) == (len(lengths) > 1)


def test_columns_that_would_share_a_name_are_all_kept(tmp_path):
    header = ("onset", "duration", "trial_type", "stim_file", "stimulus", "rt(s)", "rt_s")
    write_run(tmp_path, (1, 2, "a", "x.mp4", "dog", 1, 2), (4, 2, "b", "y.mp4", "n/a", 3, 4), header=header)
    assert facts_of(tmp_path, "stimulus") == ["x.mp4", "y.mp4"]
    assert facts_of(tmp_path, "source_stimulus") == ["dog", None]
    assert (facts_of(tmp_path, "rt_s"), facts_of(tmp_path, "source_rt_s")) == ([2, 4], [1, 3])


def test_a_column_is_not_taken_for_what_later_steps_add(tmp_path):
    header = ("onset", "duration", "trial_type", "rejected", "other_channel")
    write_run(tmp_path / "source", (1, 2, "a", 1, "T7"), (4, 2, "b", 0, "T8"), header=header)
    cube = convert(tmp_path / "source", tmp_path / "out")
    assert cube.source_rejected.values.ravel().tolist() == [1, 0]
    assert cube.source_other_channel.values.ravel().tolist() == ["T7", "T8"]
    assert not eegx.features.reject_windows(eegx.windows(cube.eeg, 1), amplitude=1e9).rejected.any()


def test_cells_are_read_as_bids_spells_them(tmp_path):
    header = ("onset", "duration", "trial_type", "keys", "rt", "note")
    rows = [
        (1, 1, "A", "1,2", "NaN", '"so" he said'),
        (3, 1, "a", 3, 1.234, "x"),
        (5, 1, "N/A", 4, 2, "caf@"),
    ]
    table = write_run(tmp_path, *rows, header=header) / "sub-01_task-x_events.tsv"
    table.write_bytes(table.read_bytes().replace(b"@", b"\xe9"))
    assert facts_of(tmp_path, "label") == ["A", "a", "N/A"]
    assert facts_of(tmp_path, "keys") == ["1,2", "3", "4"]
    assert facts_of(tmp_path, "rt") == [None, 1.234, 2]
    assert facts_of(tmp_path, "note") == ['"so" he said', "x", None]


def test_classes_are_chosen_and_renamed(tmp_path):
    source = tmp_path / "source"
    write_run(source, (1, 1, "S1"), (3, 1, "S2"), (5, 1, "S3"), (7, 1, "bad news"))
    assert facts_of(source, "label", classes={"s3": "s3", "bad news": "Sad"}) == ["s3", "sad"]
    cube = convert(source, tmp_path / "out", classes="S1=happy,S3=happy,S2")
    assert cube.label.values.ravel().tolist() == ["happy", "s2", "happy"]
    with pytest.raises(eegx.EegxError, match="other settings"):
        convert(source, tmp_path / "out", classes=["S1"])
    with pytest.raises(eegx.EegxError, match=r"Unknown event 'S4'.*S1, S2, S3"):
        convert(source, tmp_path / "other", classes=["S1", "S4"])


def test_recordings_without_events_are_trials_in_the_order_of_their_times(tmp_path):
    source, out = tmp_path / "source", tmp_path / "out"
    write_run(source, stem="sub-01_task-closed")
    write_run(source, (0, 0, "boundary"), stem="sub-01_task-open", header=("onset", "duration", "value"))
    assert "order" not in convert(source, out).coords
    assert stored(out).label.values.ravel().tolist() == ["closed", "open"]
    np.testing.assert_allclose(stored(out).eeg.values[0, 0, 1], VALUES, rtol=2e-7)
    write_table(
        source / "sub-01/sub-01_scans.tsv",
        ("filename", "acq_time"),
        ("eeg/sub-01_task-closed_eeg.vhdr", "2020-01-01T10:30:00"),
        ("eeg/sub-01_task-open_eeg.vhdr", "2020-01-01T10:00:00"),
    )
    assert convert(source, out, overwrite=True).order.values.ravel().tolist() == [2, 1]

    path = mne_bids.BIDSPath("01", "1", "several", datatype="eeg", root=out)
    with mne.use_log_level("error"):
        raw = mne_bids.read_raw_bids(path)
    np.testing.assert_allclose(raw.get_data()[:, 1000:] * 1e6, VALUES, rtol=2e-7)
    assert {"closed", "open", "EDGE boundary"} <= set(raw.annotations.description)
    assert raw.get_montage().get_positions()["ch_pos"]["Cz"][2] > 0.09


def test_a_recording_with_events_can_be_taken_whole(tmp_path):
    write_run(tmp_path, (1, 0, "start"))
    with pytest.raises(eegx.EegxError, match=r"--duration.*--label task"):
        planned("bids", tmp_path)
    assert facts_of(tmp_path, "label", label="task") == ["x"]


def test_events_that_are_all_unusable_do_not_make_the_recording_a_trial(tmp_path):
    write_run(tmp_path, ("n/a", 1, "joy"), ("n/a", 1, "fear"))
    with pytest.raises(eegx.EegxError, match="an onset and a duration"):
        planned("bids", tmp_path)


def test_a_run_is_a_number_and_its_own_spelling_wins(tmp_path):
    folder = write_run(tmp_path, stem="sub-01_task-x_run-01")
    header = ("onset", "duration", "trial_type")
    write_table(folder / "sub-01_task-x_run-1_events.tsv", header, (1, 1, "joy"))
    write_table(folder / "sub-01_task-x_run-10_events.tsv", header, (1, 1, "other"))
    assert facts_of(tmp_path, "label") == ["joy"]
    write_table(folder / "sub-01_task-x_run-01_events.tsv", header, (1, 1, "fear"))
    assert facts_of(tmp_path, "label") == ["fear"]


def test_empty_tables_and_contradicting_sidecars_are_told(tmp_path):
    source = tmp_path / "source"
    folder = write_run(source, (1, 2, "joy"))
    write_run(source, stem="sub-01_task-y")
    (folder / "sub-01_task-y_events.tsv").touch()
    (folder / "sub-01_task-x_channels.tsv").touch()
    (folder / "sub-01_task-x_eeg.json").write_text('{"SamplingFrequency": 250}')
    (folder / "sub-01_task-x_events.json").write_text('{"onset": {"Units": "samples"}}')
    np.testing.assert_allclose(convert(source, tmp_path / "out").eeg[0, 0, 0], VALUES[:, 100:300], rtol=2e-7)
    problems = (tmp_path / "out/derivatives/eegx/problems.tsv").read_text()
    for words in ("events.tsv files are empty", "channels.tsv files are empty", "250 Hz", "another unit"):
        assert words in problems

    (folder / "sub-01_task-x_eeg.json").write_text("{")
    (recording,) = planned("bids", source)["01", "1"].parts[0].read()
    assert any("eeg.json cannot be read" in warning for warning in recording.warnings)


def test_blank_entries_of_sidecars_state_nothing(tmp_path):
    folder = write_run(tmp_path, (1, 1, "joy"))
    (tmp_path / "task-x_eeg.json").write_text('{"EEGReference": "", "EEGGround": " AFz "}')
    write_table(folder / "sub-01_electrodes.tsv", ("name", *"xyz"), ("Cz", 0, 0, 91))
    (tmp_path / "coordsystem.json").write_text('{"EEGCoordinateSystem": null, "EEGCoordinateUnits": "mm"}')
    session = planned("bids", tmp_path)["01", "1"]
    assert session.electrodes is None and "electrodes.tsv is left out" in session.warnings[0]
    assert [recording.sidecar for recording in session.parts[0].read()] == [{"EEGGround": "AFz"}]
