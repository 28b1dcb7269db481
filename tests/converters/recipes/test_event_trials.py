"""Trials from events, on made-up files whose every sample is known."""

import edfio
import mne
import numpy as np
import pandas as pd
import pybv
import pytest

import eegx
from eegx import EegxError
from made_up import assert_nowhere, signature, stored, write_bdf, write_mat, write_recipe
from support import bids_errors, run

NAMES = ["Fz", "Cz"]
DATA = np.round(4 * signature("events", shape=(2, 1000))) / 4
ONSETS, CODES = [100, 300, 450, 700], [1, 2, 9, 1]
LABELS = '[labels]\n1 = "calm"\n2 = "tense"\n'
TEXT = 'files = "s{subject}*.csv"\nsfreq = 100\nunit = "uV"\nevents = "Marker"\n'


def pulses(onsets=ONSETS, codes=CODES, width=1):
    channel = np.zeros(1000)
    for onset, code in zip(onsets, codes, strict=True):
        channel[onset : onset + width] = code
    return channel


def write_csv(file, data=DATA, **columns):
    pd.DataFrame(data.T, columns=NAMES).assign(**columns).to_csv(file, index=False)


def write_edf(file, events):
    signals = [
        edfio.EdfSignal(row, 100, label=name, physical_dimension="uV", physical_range=(-8192, 8191.75))
        for name, row in zip(NAMES, DATA, strict=True)
    ]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(*event) for event in events]).write(file)


def write_fif(file):
    raw = mne.io.RawArray(DATA * 1e-6, mne.create_info(NAMES, 100, "eeg"), first_samp=77, verbose=False)
    raw.set_annotations(mne.Annotations(np.divide(ONSETS, 100), 0, list(map(str, CODES))))
    raw.save(file, fmt="double", verbose="error")


def write_set(file, data=DATA, events=None, **fields):
    events = events or [(float(code), onset + 1.0) for code, onset in zip(CODES, ONSETS, strict=True)]
    facts = {"nbchan": 2, "pnts": 1000, "trials": 1, "srate": 100.0, "xmin": 0.0, "data": data}
    facts["chanlocs"] = np.array([(name,) for name in NAMES], dtype=[("labels", object)])
    facts["event"] = np.array(events, dtype=[("type", object), ("latency", object)])
    write_mat(file, {"EEG": facts | fields})


def write_brainvision(file):
    events = np.column_stack([ONSETS, CODES])
    pybv.write_brainvision(
        data=DATA * 1e-6,
        sfreq=100,
        ch_names=NAMES,
        fname_base=file.stem,
        folder_out=file.parent,
        events=events,
    )


def write_status(file):
    """With an open upper byte, and the amplifier's own bits changing."""
    status = pulses(width=5) + 0xFF00 + 2**16 * (np.arange(1000) < 500) + 2**20
    write_bdf(file, np.vstack([4 * DATA, status]), [*NAMES, "Status"], ["uV", "uV", "Boolean"], 100)


WRITERS = {
    "vhdr": ("annotations", write_brainvision),
    "edf": (
        "annotations",
        lambda file: write_edf(
            file, [(at / 100, None, str(code)) for at, code in zip(ONSETS, CODES, strict=True)]
        ),
    ),
    "fif": ("annotations", write_fif),
    "set": ("annotations", write_set),
    "bdf": ("Status", write_status),
    "csv": ("stim code", lambda file: write_csv(file, **{"Stim Code": pulses(width=3)})),
    "txt": (
        "note",
        lambda file: write_csv(file, note=[{0: "", 9: "x"}.get(code, code) for code in pulses()]),
    ),
}


@pytest.mark.parametrize("ending", WRITERS)
def test_every_kind_of_event_gives_the_same_trials(tmp_path, read, ending):
    source, write = WRITERS[ending]
    write(tmp_path / f"s1.{ending}")
    text = f'files = "s{{subject}}.{ending}"\nsfreq = 100\nevents = "{source}"\n'
    text += "" if ending == "fif" else 'unit = "uV"\n'
    session = read(text + "duration = 0.5\nbaseline = 0.2\n" + LABELS)
    assert (session.labels, session.eeg, session.warnings) == (["calm", "tense", "calm"], NAMES, "")
    session.assert_trials(DATA, [(100, 150), (300, 350), (700, 750)], atol=1e-4)
    np.testing.assert_allclose(session.baselines[2], DATA[:, 280:300], atol=1e-4)
    read(text + LABELS).assert_trials(DATA, [(100, 300), (300, 450), (700, 1000)], atol=1e-4)


def test_states(tmp_path, read):
    write_csv(tmp_path / "s1.csv", Marker=pulses([100, 200, 400, 500, 800], [1, 7, 9, 2, 9]))
    read(TEXT + "until = [9]\nstart = 0.5\n" + LABELS).assert_trials(DATA, [(150, 400), (550, 800)])
    write_csv(tmp_path / "s1.csv", Marker=np.repeat([0, 1, 0, 2], [100, 300, 200, 400]))
    read(TEXT + LABELS).assert_trials(DATA, [(100, 400), (600, 1000)])
    assert read(TEXT + LABELS + '0 = "rest"').labels == ["rest", "calm", "rest", "tense"]
    write_csv(tmp_path / "s1.csv", Marker=np.repeat(["Sad", "", "Happy"], [300, 100, 600]))
    session = read(TEXT)
    assert session.labels == ["sad", "happy"]
    session.assert_trials(DATA, [(0, 300), (400, 1000)])


def test_an_odd_event_costs_only_itself(tmp_path, read):
    events = [
        (0.1, None, "1"),
        (2, None, "1"),
        (2, None, "2"),
        (4, 1, "BAD_blink"),
        (5, None, "2"),
        (5, None, "2"),
    ]
    write_edf(tmp_path / "s1_x.edf", [(-1, None, "1"), *events, (9.8, None, "1"), (12, None, "2")])
    session = read('events = "annotations"\nduration = 1\nbaseline = 0.5\n' + LABELS + '3 = "angry"')
    session.assert_trials(DATA, [(10, 110), (500, 600)])
    assert list(session.baselines) == [2]
    for words in ("outside", "same sample", "past the end", "no baseline", "lists: 3"):
        assert words in session.warnings


def test_eeglab_events_without_a_sample_are_told(tmp_path, read):
    write_set(tmp_path / "s1_x.set", events=[("1", 101.0), ("boundary", 500.5), ("2", 1200.0)])
    session = read('events = "annotations"')
    session.assert_trials(DATA, [(100, 500)])
    assert "outside" in session.warnings


def test_names_that_differ_only_in_case_or_type_stay_apart(tmp_path, read):
    names = ["a", "A", "Stimulus/S  1", "Response/R  1", "BAD boundary"]
    write_edf(tmp_path / "s1.edf", [(onset, 0.5, name) for onset, name in enumerate(names)])
    text = 'files = "s{subject}.edf"\nevents = "annotations"\n'
    read(text + '[labels]\na = "x"\n1 = "y"').assert_trials(DATA, [(0, 50), (200, 250)])
    assert len(read(text).labels) == 4


def test_a_gap_ends_a_trial_and_shifts_no_later_one(tmp_path, read):
    times = np.arange(1000) / 100 + 30 * (np.arange(1000) >= 330) + 0.02 * (np.arange(1000) >= 750)
    write_csv(tmp_path / "s1.csv", Marker=pulses(), time=times)
    session = read(TEXT + "duration = 1\n" + LABELS)
    session.assert_trials(DATA, [(100, 200), (700, 798)])
    assert [piece.data.shape[1] for piece in session.recordings] == [330, 468, 202]
    assert [piece.offset for piece in session.recordings] == pytest.approx([0, 33.3, 38])
    read(TEXT + LABELS).assert_trials(DATA, [(100, 300), (300, 330), (700, 1000)])
    (tmp_path / "t.tsv").write_text("file,subject,label,onset,duration\ns1.csv,1,a,34,1\ns1.csv,1,b,9,2\n")
    session = read('trials = "t.tsv"\nunit = "uV"')
    session.assert_trials(DATA, [(400, 500)])
    assert "lie in a gap" in session.warnings


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (TEXT.replace("Marker", "Markr") + LABELS, "no events in 'Markr'. Did you mean 'Marker'"),
        (TEXT + '[labels]\n5 = "a"', r"They are: 1 \(2\), 2 \(1\), 9 \(1\)"),
        (TEXT + "duration = 500\n" + LABELS, "`duration` is in seconds"),
        (TEXT.replace("Marker", "Cz") + LABELS, "holds no event codes"),
        (TEXT + LABELS + "duration = 1", r"`duration` stands under \[labels\]"),
    ],
)
def test_mistakes_are_named(tmp_path, read, text, complaint):
    write_csv(tmp_path / "s1.csv", Marker=pulses())
    with pytest.raises(EegxError, match=complaint):
        read(text)


def test_a_table_can_list_the_runs(tmp_path, read):
    write_csv(tmp_path / "a.csv", Marker=pulses())
    write_csv(tmp_path / "b.csv", Marker=pulses([5], [2]))
    (tmp_path / "t.tsv").write_text("file,subject,trial,room\na.csv,1,2,lab\nb.csv,1,1,home\n")
    session = read(TEXT.replace('files = "s{subject}*.csv"', 'trials = "t.tsv"') + LABELS)
    assert session.labels == ["tense", "calm", "tense", "calm"]
    assert [facts["room"] for facts in session.facts] == ["home", "lab", "lab", "lab"]


def test_runs_make_one_session_whose_events_all_reach_bids(tmp_path):
    for number, sign in ((2, 1), (10, -1)):
        notes = np.where(np.arange(1000) == 50, "Madeupov coughs", "")
        write_csv(tmp_path / f"Madeupov_{number}.csv", sign * DATA, Marker=pulses(), Event=notes)
    text = TEXT.replace("s{subject}*", "{subject}_*") + "anonymize = true\nduration = 0.5\nbaseline = 0.2\n"
    eegx.convert(write_recipe(tmp_path, text + LABELS), tmp_path, tmp_path / "out")
    cube = stored(tmp_path / "out").squeeze()
    assert cube.run.values.tolist() == ["1"] * 3 + ["2"] * 3
    assert cube.order.values.tolist() == [1, 2, 3, 4, 5, 6] and cube.onset.values.tolist() == [1, 3, 7] * 2
    np.testing.assert_array_equal(cube.eeg.values[[1, 4]], [DATA[:, 300:350], -DATA[:, 300:350]])
    np.testing.assert_array_equal(cube.baseline.values[5], -DATA[:, 680:700])
    events = pd.concat(
        pd.read_csv(file, sep="\t", dtype=str) for file in tmp_path.glob("out/sub-*/*/eeg/*events.tsv")
    )
    assert [(events == name).any(axis=1).sum() for name in ("9", "X coughs")] == [2, 2]
    assert_nowhere(tmp_path / "out", "madeupov")
    assert bids_errors(tmp_path / "out") == []


EPOCHS = DATA[:, :300].reshape(2, 3, 100).transpose(1, 0, 2)


def write_epochs(file, tmin=-0.2):
    if file.suffix == ".fif":
        events = np.array([[100, 0, 5], [400, 0, 6], [900, 0, 5]])
        info = mne.create_info(NAMES, 100, "eeg")
        epochs = mne.EpochsArray(EPOCHS * 1e-6, info, events, tmin, {"sad": 5, "joy": 6}, verbose="error")
        return epochs.save(file, fmt="double", verbose="error")
    data = EPOCHS.transpose(1, 2, 0)
    if "apart" in file.name:
        data.ravel("F").astype("<f4").tofile(file.with_suffix(".fdt"))
        data = file.with_suffix(".fdt").name
    events = [("fix", 5.0), ("sad", 21.0), ("key", 60.0), ("joy", 121.0), ("sad", 221.0)]
    return write_set(file, data, events, trials=3, pnts=100, xmin=tmin)


@pytest.mark.parametrize("name", ["s1-epo.fif", "s1-inside.set", "s1-apart.set"])
def test_epochs(tmp_path, read, name):
    write_epochs(tmp_path / name)
    text = f'files = "s{{subject}}{name[2:]}"\n'
    for more in ("", 'events = "annotations"'):
        session = read(text + more)
        assert session.labels == ["sad", "joy", "sad"] and len(session.recordings) == 3
        session.assert_trials(DATA, [(0, 100), (100, 200), (200, 300)])
    session = read(text + 'events = "annotations"\nbaseline = 0.2\n[labels]\njoy = "happy"')
    session.assert_trials(DATA, [(120, 200)])
    np.testing.assert_allclose(session.baselines[1], DATA[:, 100:120])
    (tmp_path / "t.csv").write_text(f"file,subject,trial,label\n{name},1,3,calm\n")
    read('trials = "t.csv"').assert_trials(DATA, [(200, 300)])
    assert 'joy = "?"\nsad = "?"' in run("convert", "--inspect", tmp_path).stdout


@pytest.mark.parametrize("tmin", [0.3, -2])
@pytest.mark.parametrize("name", ["s1-epo.fif", "s1-inside.set"])
def test_times_do_not_count_from_an_event_that_the_epochs_lack(tmp_path, read, name, tmin):
    write_epochs(tmp_path / name, tmin)
    text, by_event = f'files = "s{{subject}}{name[2:]}"\n', 'events = "annotations"\n'
    crop = "start = 0.4\nduration = 0.5"
    with pytest.raises(EegxError, match=f"{name} do not hold time 0"):
        read(text + by_event + crop)
    read(text + by_event).assert_trials(DATA, [(0, 100), (100, 200), (200, 300)])
    read(text + crop).assert_trials(DATA, [(40, 90), (140, 190), (240, 290)])


@pytest.mark.parametrize("name", ["s1-epo.fif", "s1-raw.fif"])
def test_an_analytic_signal_is_refused(tmp_path, name):
    raw = mne.io.RawArray(DATA * 1e-6, mne.create_info(NAMES, 100, "eeg"), verbose=False).apply_hilbert()
    analytic = raw if "raw" in name else mne.make_fixed_length_epochs(raw, 2, verbose=False)
    analytic.save(tmp_path / name, verbose="error")
    recipe = write_recipe(tmp_path, 'files = "s{subject}-{label}.fif"')
    with pytest.raises(EegxError, match=f"{name} holds complex numbers"):
        eegx.convert(recipe, tmp_path, tmp_path.parent / f"{tmp_path.name}-out")


def test_a_table_addresses_a_trial_axis_and_states_order_and_stimulus(tmp_path, read):
    np.save(tmp_path / "a.npy", EPOCHS)
    table = "file,subject,trial,label,order,stimulus\na.npy,1,3,calm,1,sea\na.npy,1,1,tense,2,storm\n"
    text = 'trials = "t.csv"\nsfreq = 100\nunit = "uV"\nchannels = ["Fz", "Cz"]\n'
    text += 'axes = ["trial", "channel", "time"]'
    (tmp_path / "t.csv").write_text(table)
    session = read(text)
    session.assert_trials(DATA, [(0, 100), (200, 300)])
    assert [(facts["order"], facts["stimulus"]) for facts in session.facts] == [(2, "storm"), (1, "sea")]
    (tmp_path / "t.csv").write_text(table.replace(",1,sea", ",AB,sea").replace(",2,storm", ",AB,storm"))
    assert read(text).facts[0]["source_order"] == "AB"
    (tmp_path / "t.csv").write_text(table.replace("1,3", "1,4"))
    with pytest.raises(EegxError, match="has 3 along its trial axis, and no trial 4"):
        read(text)


@pytest.mark.parametrize("idle", [255, 65535])
def test_a_port_that_rests_high(tmp_path, read, idle):
    write_csv(tmp_path / "s1.csv", Marker=np.where(pulses(width=5), pulses(width=5), idle))
    read(TEXT + LABELS).assert_trials(DATA, [(100, 300), (300, 450), (700, 1000)])
    assert read(TEXT + LABELS + f'{idle} = "rest"').labels.count("rest") == 5


def test_a_class_that_fills_most_of_a_file_is_no_resting_port(tmp_path, read):
    write_csv(tmp_path / "s1.csv", Marker=np.repeat([-1, 1], [900, 100]))
    read(TEXT).assert_trials(DATA, [(0, 900), (900, 1000)])


def test_biosemi_pause_and_streamed_status(tmp_path, read):
    status = pulses(width=5) + 2**20 + 2**16 * np.isin(np.arange(1000) // 100, [0, 4])
    write_bdf(tmp_path / "s1_x.bdf", np.vstack([4 * DATA, status]), [*NAMES, "Status"], ["uV", "uV", ""], 100)
    session = read('events = "Status"\n' + LABELS)
    session.assert_trials(DATA, [(100, 300), (300, 400), (700, 1000)], atol=1e-4)
    assert [piece.data.shape[1] for piece in session.recordings] == [400, 600] and "gaps" in session.warnings
    write_csv(tmp_path / "s1.csv", Trig1=status)
    assert read(TEXT.replace("Marker", "Trig1")).labels == ["1", "2", "9", "1"]


@pytest.mark.parametrize("name", ["boundary", "BAD boundary", "EDGE boundary", "New Segment"])
def test_a_boundary_in_edf_ends_a_trial(tmp_path, read, name):
    write_edf(tmp_path / "s1.edf", [(1, None, "joy"), (4, None, name), (6, None, "sad")])
    session = read('files = "s{subject}.edf"\nevents = "annotations"')
    session.assert_trials(DATA, [(100, 400), (600, 1000)])
    assert [piece.data.shape[1] for piece in session.recordings] == [400, 600]
    assert "end early" in session.warnings


def test_a_device_s_own_marks_are_no_classes(tmp_path, read):
    marks = ["Segment: REC START EEG", "+1.140000", "SyncStatus/Sync On", "DC Correction/"]
    write_edf(tmp_path / "s1.edf", [(1, None, "joy"), *((2, None, mark) for mark in marks)])
    read('files = "s{subject}.edf"\nevents = "annotations"').assert_trials(DATA, [(100, 1000)])


def test_brainvision_markers_in_a_code_page(tmp_path, read):
    write_brainvision(tmp_path / "s1.vhdr")
    markers = tmp_path / "s1.vmrk"
    markers.write_bytes(markers.read_bytes().replace(b"S  2", "高兴".encode("gbk")))
    text = 'files = "s{subject}.vhdr"\nevents = "annotations"\nencoding = "gbk"\n[labels]\n"高兴" = "happy"'
    read(text).assert_trials(DATA, [(300, 450)], atol=1e-4)


def test_the_draft_takes_events_that_can_be_classes_from_signal_files_only(tmp_path):
    write_csv(tmp_path / "s1.csv", emotion=np.repeat(["sad", "glad"], 500), Trigger=pulses(codes=[1] * 4))
    pd.DataFrame({"Accel X": DATA[0], "Marker": pulses()}).to_csv(tmp_path / "s2.csv", index=False)
    draft = run("convert", "--inspect", tmp_path).stdout
    assert '\nevents = "emotion"' in draft and '\nglad = "?"' in draft and "Events in Marker" not in draft


def test_a_state_lasts_through_another_letter_case_and_look_alikes_are_told(tmp_path, read):
    write_csv(tmp_path / "s1.csv", Marker=np.repeat(["JOY", "joy", "sad", "sad."], [1, 499, 300, 200]))
    session = read(TEXT)
    session.assert_trials(DATA, [(0, 500), (500, 800), (800, 1000)])
    assert session.labels == ["joy", "sad", "sad."] and "sad." in session.warnings


def test_an_event_can_be_named_like_a_key(tmp_path, read):
    write_csv(tmp_path / "s1.csv", Marker=np.repeat(["start", "baseline", "task"], [200, 300, 500]))
    assert read(TEXT + '[labels]\nstart = ""\nbaseline = "rest"\ntask = "work"').labels == ["rest", "work"]
    with pytest.raises(EegxError, match="`unit` stands under"):
        read(TEXT + LABELS + 'unit = "mV"')
