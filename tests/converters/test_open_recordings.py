"""Real, openly licensed recordings, against readers that are not eegx's."""

import shutil

import edfio
import mne
import mne_bids
import numpy as np
import pytest
import scipy.io

import eegx
from made_up import assert_trial, planned, stored, write_recipe
from support import bids_errors, error_of


@pytest.mark.parametrize("name", ["eegmat", "sam40"])
def test_example_recipes_give_valid_bids(converted, name):
    assert bids_errors(converted(name)) == []


def test_eegmat_values_equal_the_source(converted, real_data):
    cube = stored(converted("eegmat"))
    assert cube.subject.values.tolist() == [f"{number:02}" for number in range(16)]
    assert cube.channel.values.tolist()[6:12] == ["T7", "T8", "C3", "C4", "P7", "P8"]
    assert cube.aux_channel.values.tolist() == ["A2-A1", "ECG"]
    assert (cube.label == ["rest", "arithmetic"]).all()
    for subject in cube.subject.values:
        for trial in (1, 2):
            signals = edfio.read_edf(real_data / "eegmat" / f"Subject{subject}_{trial}.edf").signals
            assert_trial(cube, subject, 1, trial, np.array([one.data[:30000] for one in signals[:19]]))


def test_sam40_values_equal_the_source(converted, real_data):
    cube = stored(converted("sam40"))
    assert cube.subject.values.tolist() == [str(number) for number in range(1, 11)]
    for subject in range(1, 11):
        for index in range(6):
            task, label = [("Arithmetic", "arithmetic"), ("Relax", "rest")][index % 2]
            file = real_data / "sam40" / f"{task}_sub_{subject}_trial{index // 2 + 1}.mat"
            assert_trial(cube, subject, 1, index + 1, scipy.io.loadmat(file)["Clean_data"])
            assert cube.label.values[subject - 1, 0, index] == label


def test_mne_bids_reads_the_same_values(converted, real_data):
    path = mne_bids.BIDSPath(subject="3", session="1", task="stress", datatype="eeg", root=converted("sam40"))
    raw = mne_bids.read_raw_bids(path, verbose="error")
    rests = [event for event in raw.annotations if event["description"] == "rest"]
    start = round(rests[1]["onset"] * 128)
    source = scipy.io.loadmat(real_data / "sam40" / "Relax_sub_3_trial2.mat")["Clean_data"]
    np.testing.assert_allclose(raw.get_data(units="uV")[:, start : start + 3200], source, rtol=2e-7)
    assert list(raw.annotations.description).count("EDGE boundary") == 5
    assert raw.info["line_freq"] == 50
    assert np.isfinite(list(raw.get_montage().get_positions()["ch_pos"].values())).all()


def copied_format(real_data, folder, name):
    for file in (real_data / "formats").glob(name.split(".")[0] + ".*"):
        shutil.copyfile(file, folder / file.name)
    file = shutil.copyfile(folder / name, folder / f"p1_calm.{name.split('.')[1]}")
    return file, write_recipe(folder, f'files = "p{{subject}}_{{label}}{file.suffix}"')


@pytest.mark.filterwarnings("ignore::eegx.errors.EegxWarning")
@pytest.mark.parametrize(
    "name",
    [
        "test.bdf",
        "test_bdf_stim_channel.bdf",
        "test.edf",
        "test.vhdr",
        "test_old_layout_latin1_software_filter.vhdr",
    ],
)
def test_formats_agree_with_mne(real_data, tmp_path, name, caplog):
    file, recipe = copied_format(real_data, tmp_path, name)
    eegx.convert(recipe, tmp_path, tmp_path / "out")
    cube = stored(tmp_path / "out")
    raw = mne.io.read_raw(file, preload=True, verbose="error")
    rows = [[name.lower() for name in raw.ch_names].index(name.lower()) for name in cube.channel.values]
    assert len(rows) >= 0.75 * len(raw.ch_names)
    assert "Status" not in cube.channel
    assert ("have no known position: A1, A2" in caplog.text) == (name == "test.edf")
    assert cube.attrs["sfreq"] == raw.info["sfreq"]
    assert_trial(cube, 1, 1, 1, raw.get_data()[rows] * 1e6)
    if "Status" in raw.ch_names:
        np.testing.assert_array_equal(cube.aux.sel(aux_channel="Status")[0, 0, 0], raw.get_data("Status")[0])


@pytest.mark.parametrize(
    ("name", "events", "code"),
    [
        ("formats/test_bdf_stim_channel.bdf", "Status", 1),
        ("formats/test.vhdr", "annotations", 255),
        ("eegmmidb/S001R04.edf", "annotations", "T1"),
    ],
)
def test_events_agree_with_mne(real_data, tmp_path, name, events, code):
    file = real_data / name
    text = (
        f'files = "{{subject}}{file.name[1:]}"\nevents = "{events}"\nduration = 0.1\n[labels]\n{code} = "a"'
    )
    (session,) = planned(write_recipe(tmp_path, text), file.parent).values()
    raw = mne.io.read_raw(file, verbose="error")
    if events == "Status":
        table = mne.find_events(raw, shortest_event=1, mask=0xFFFF, verbose="error")
    else:
        table, _ = mne.events_from_annotations(raw, {"Stimulus/S255": 255, "T1": 1}, verbose="error")
    expected = table[table[:, 2] == (1 if code == "T1" else code), 0].tolist()
    assert len(expected) > 4
    assert [trial.start for piece in session.parts[0].read() for trial in piece.trials] == expected


@pytest.mark.parametrize(
    ("name", "cut"), [("test.bdf", "p1_calm.bdf"), ("test.edf", "p1_calm.edf"), ("test.vhdr", "test.eeg")]
)
def test_a_truncated_file_is_refused(real_data, tmp_path, name, cut):
    _, recipe = copied_format(real_data, tmp_path, name)
    content = (tmp_path / cut).read_bytes()
    (tmp_path / cut).write_bytes(content[: len(content) // 2])
    message = error_of("convert", recipe, tmp_path, tmp_path / "out")
    assert cut in message
    assert "truncated" in message
    assert not (tmp_path / "out").exists()
