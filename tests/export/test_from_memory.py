"""Cubes from arrays and from MNE's objects. All but the last test's data are simulated."""

import mne
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.signal
import xarray as xr

import eegx
from eegx.cube.provenance import find_gap
from eegx.export import to_epochs, to_raw

NAMES = ["F3", "F4", "Cz"]


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(0, 20, shape)


def from_array(x=None, **options):
    return eegx.from_array(
        noise(4, 3, 64) if x is None else x, **{"sfreq": 64, "unit": "uV", "channels": NAMES} | options
    )


def make_raw(seed=0, names=NAMES, kinds="eeg", marks=((1, 2, "calm"), (4, 3, "tense"), (8, 1, "calm"))):
    info = mne.create_info(list(names), 100, kinds)
    raw = mne.io.RawArray(noise(len(names), 1000, seed=seed) * 1e-6, info, first_samp=250)
    return raw.set_annotations(mne.Annotations(*zip(*marks, strict=True)))


def make_epochs(raw, tmin=0.0, tmax=0.99, **options):
    return mne.Epochs(raw, *mne.events_from_annotations(raw), tmin, tmax, baseline=None, **options)


def flat(coordinate):
    return coordinate.values.ravel().tolist()


def trial(cube, subject="1", number=1, session="1", name="eeg"):
    return cube[name].sel(subject=subject, session=session, trial=number).dropna("time", how="all").values


@pytest.mark.parametrize(("unit", "gain"), [("V", 1e6), ("mV", 1e3), ("µV", 1)])
def test_every_trial_lands_in_its_place_in_microvolts(unit, gain):
    x = [noise(3, length, seed=length) for length in (64, 40, 50, 30)]
    given = [values / gain for values in x]
    cube = from_array(
        given, unit=unit, subject=[10, 2, 10, 10.0], session=["a", "a", "b", "a"], label=[0, 1, 1, None]
    )
    given[0][:] = 0
    assert flat(cube.subject) == ["2", "10"] and flat(cube.n_samples) == [40, 0, 0, 0, 64, 30, 50, 0]
    assert flat(cube.label) == ["1", "", "", "", "0", "", "1", ""]
    for values, place in zip(x, [("10", 1, "a"), ("2", 1, "a"), ("10", 1, "b"), ("10", 2, "a")], strict=True):
        np.testing.assert_allclose(trial(cube, *place), values, rtol=1e-6)
    assert not {"recording", "onset", "order"} & set(cube.coords)


def test_facts_padding_and_other_sensors_of_an_array():
    x = noise(4, 3, 64)
    x[1, :, 50:] = np.nan
    facts = {"valence": [1, 2, None, 4], "sex": list("FFMM"), "band": "x", "onset": [9, 3, 0, 5]}
    with pytest.warns(eegx.EegxWarning, match="ECG are not scalp EEG"):
        cube = from_array(
            x, channels=["EEG T3", "ECG", "cz"], subject=list("aabb"), label="Positive", **facts
        )
    assert (flat(cube.channel), flat(cube.aux_type), flat(cube.n_samples)) == (
        ["T7", "Cz"],
        ["ecg"],
        [64, 50, 64, 64],
    )
    assert (cube.sex.dims, flat(cube.order), flat(cube.recording)) == (
        ("subject",),
        [2, 1, 1, 2],
        ["r1", "r1", "r2", "r2"],
    )
    assert (
        np.isnan(flat(cube.valence)[2])
        and set(flat(cube.polarity)) == {"positive"}
        and "source_band" in cube.coords
    )


def test_what_loadmat_gives_and_iterators_are_read_item_by_item(tmp_path):
    cells = {"channels": NAMES, "label": ["sad", "joy", "sad", "joy"], "valence": [2.0, 8.0, 3.0, 7.5]}
    as_cells = {name: np.array(values, dtype=object) for name, values in cells.items()}
    scipy.io.savemat(tmp_path / "lab.mat", as_cells | {"order": [4, 3, 2, 1]})
    loaded = scipy.io.loadmat(tmp_path / "lab.mat")
    cube = from_array(
        **{name: loaded[name] for name in (*cells, "order")},
        stimulus=map(str.upper, "abcd"),
        arousal=dict(enumerate([5, 6, 7, 8])).values(),
    )
    assert [flat(cube[name]) for name in ("channel", "label", "valence")] == list(cells.values())
    assert flat(cube.order) == [4, 3, 2, 1]
    assert (flat(cube.stimulus), flat(cube.arousal)) == (list("ABCD"), [5, 6, 7, 8])


def test_named_rows_are_not_given_to_other_channels():
    x, reordered = noise(2, 3, 64), ["CZ", "f3", "F4"]
    tables = [pd.DataFrame(values, index=NAMES) for values in x]
    assert eegx.diff(from_array(tables), from_array(x)) == []
    assert flat(from_array(tables, channels=["O1", "O2", "Pz"]).channel) == ["O1", "O2", "Pz"]
    with pytest.raises(eegx.EegxError, match=r"rows of x\[0\] are Cz, F3, F4, and F3, F4, Cz are expected"):
        from_array(xr.DataArray(x, {"electrode": reordered}, ("trial", "electrode", "time")))
    with pytest.raises(eegx.EegxError, match=r"rows of x\[1\]"):
        from_array([tables[0], tables[1].iloc[::-1]], channels=None)


def test_a_wrong_unit_is_noticed():
    with pytest.warns(eegx.EegxWarning, match="too small"):
        from_array(noise(4, 3, 64) * 1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": noise(3, 64)}, r"give \[x\]"),
        ({"x": noise(4, 64, 3)}, "Swap the last two axes"),
        ({"x": []}, "no trial"),
        ({"x": "data.npy"}, "x is a str"),
        ({"x": noise(4, 3, 64).astype(complex)}, "real numbers"),
        ({"x": np.full((4, 3, 64), np.nan)}, "not NaN"),
        ({"unit": "MV"}, "Unknown unit"),
        ({"sfreq": 0}, "rate in hertz"),
        ({"channels": ["T3", "T7", "Cz"]}, "all T7"),
        ({"channels": "F3"}, "list with a name"),
        ({"label": [0, 1]}, "one value per trial"),
        ({"label": np.eye(4)}, "one value per trial"),
        ({"subject": [1, 1, None, 2]}, "position 2 has no subject"),
        ({"labels": [0, 1, 0, 1]}, "Did you mean `label`"),
        ({"onset": list("abcd")}, "must hold numbers"),
    ],
)
def test_a_mistake_in_an_array_is_explained(options, message):
    with pytest.raises(eegx.EegxError, match=message):
        from_array(**options)


def cut(starts, length=256, seed=0):
    """Trials of one recording, each less its own mean and with its own gain."""
    recording = noise(3, max(starts) + length, seed=seed)
    trials = np.array([recording[:, start : start + length] for start in starts])
    return (trials - trials.mean(axis=2, keepdims=True)) * np.linspace(1, 2, len(starts))[:, None, None]


def test_overlapping_trials_get_their_onsets_from_the_samples():
    starts = [370, 0, 1000, 170, 2000, 2100]
    with pytest.warns(eegx.EegxWarning, match="5 trials share samples.*were set from the samples"):
        cube = from_array(cut(starts), label=list("aabbab"))
    np.testing.assert_array_equal(flat(cube.onset * 64), [370, 0, np.nan, 170, 0, 100])
    assert pd.factorize(cube.recording.values.ravel())[0].tolist() == [0, 0, 1, 0, 2, 2]
    assert cube.order.isnull().all()
    de = eegx.features.differential_entropy(eegx.windows(cube.eeg, 2), bands={"alpha": (8, 13)}).compute()
    split = eegx.evaluation.Fixed("trial", test=[5])
    assert eegx.evaluate(de, "ridge", split).test_access.item() == "labels"
    assert eegx.evaluate(de, "ridge", eegx.evaluation.Purged(split)).test_access.item() == "none"


def test_what_the_caller_says_of_recordings_stands():
    x = cut([0, 100, 1000, 1100])
    assert flat(from_array(x, onset=[0, 10, 20, 30]).onset) == [0, 10, 20, 30]
    with pytest.warns(eegx.EegxWarning, match="were set"):
        cube = from_array(x, recording=list("xxyy"))
    assert flat(cube.recording) == list("xxyy") and flat(cube.onset * 64) == [0, 100, 0, 100]
    for names in ("xxxx", "wxyz"):
        with pytest.warns(eegx.EegxWarning, match="Give each trial's `onset`"):
            assert "onset" not in from_array(x, recording=list(names)).coords


def test_trials_that_share_no_samples_get_no_onsets():
    assert "onset" not in from_array(cut([0, 256, 512])).coords
    assert "onset" not in from_array(cut([0, 200, 400]), tmin=-1).coords
    sos = scipy.signal.butter(4, [9, 11], "bandpass", fs=1000, output="sos")
    alpha = 20 * scipy.signal.sosfilt(sos, noise(300, 1, 1200))[..., 1000:]
    assert "onset" not in from_array(alpha, sfreq=1000, channels=["Cz"]).coords


def test_real_trials_are_placed_only_if_they_overlap(real_data):
    raw = mne.io.read_raw_edf(real_data / "eegmat" / "Subject00_1.edf")
    eeg, options = raw.get_data()[:3, :30_000], {"sfreq": 500, "unit": "V"}
    assert "onset" not in from_array(np.split(eeg, 120, axis=1), **options).coords
    with pytest.warns(eegx.EegxWarning, match="were set"):
        cube = from_array([eeg[:, start : start + 2000] for start in range(0, 28_000, 1400)], **options)
    np.testing.assert_allclose(flat(cube.onset), 2.8 * np.arange(20))


def test_a_cube_from_memory_saves_verifies_and_finds_a_planted_effect(tmp_path):
    x, y = noise(24, 3, 256), np.tile(["calm", "tense"], 12)
    x[y == "tense", 0] *= 3
    cube = from_array(x, sfreq=128, label=y, subject=np.repeat([1, 2, 3], 8), tmin=-0.5, simulated=True)
    eegx.save(cube, tmp_path / "cube.zarr")
    stored = eegx.open(tmp_path / "cube.zarr")
    assert eegx.verify(tmp_path / "cube.zarr") == [] and eegx.diff(cube, stored) == []
    assert find_gap(cube.eeg) is None and stored.simulated
    np.testing.assert_allclose(to_epochs(stored).get_data(), x * 1e-6, rtol=1e-6)
    assert eegx.evaluate(eegx.features.differential_entropy(eegx.windows(stored.eeg, 1))).accuracy > 0.9


@pytest.mark.parametrize("tmin", [-0.2, 0, 0.3])
def test_epochs_come_back_as_they_were(tmin):
    epochs = make_epochs(
        make_raw(), tmin, metadata=pd.DataFrame({"valence": [1, 5, 9], "note": ["a", None, "c"]})
    )
    cube = eegx.from_mne(epochs, subject=7)
    assert not epochs.preload
    assert (flat(cube.label), flat(cube.onset), flat(cube.order)) == (
        ["calm", "tense", "calm"],
        [3.5, 6.5, 10.5],
        [1, 2, 3],
    )
    assert (flat(cube.note), float(cube.time[0]), "baseline" in cube) == (
        ["a", "", "c"],
        max(tmin, 0),
        tmin < 0,
    )
    back = to_epochs(cube)
    np.testing.assert_allclose(back.get_data(), epochs.get_data(), rtol=1e-6)
    np.testing.assert_allclose(back.times, epochs.times, atol=1e-9)
    assert eegx.diff(cube, eegx.from_mne(back)) == []


def test_a_baseline_is_not_joined_to_a_signal_that_has_changed():
    cube = eegx.from_mne(make_epochs(make_raw(), -0.2))
    assert to_epochs(cube.assign(eeg=cube.eeg * 2)).tmin == 0
    assert to_epochs(cube.assign(eeg=eegx.preprocess.rereference(cube.eeg))).tmin == 0


def test_exported_trials_and_windows_come_back_as_their_trials():
    cube = eegx.simulate(subjects=2, trials=2, duration=[4, 2], sfreq=64.0, channels=NAMES)
    windows = eegx.windows(cube.eeg, 1, 0.5)
    for exported in (to_raw(cube), to_epochs(windows), to_raw(windows)):
        back = eegx.from_mne(exported)
        np.testing.assert_allclose(back.eeg, cube.eeg, rtol=1e-6)
        assert flat(back.label) == flat(cube.label) and back.simulated


def test_onsets_survive_resampling_and_are_not_invented():
    assert flat(eegx.from_mne(make_epochs(make_raw(), preload=True).resample(50)).onset) == [3.5, 6.5, 10.5]
    info = mne.create_info(NAMES, 100, "eeg")
    assert "onset" not in eegx.from_mne(mne.EpochsArray(noise(5, 3, 100) * 1e-6, info)).coords
    sliding = mne.make_fixed_length_epochs(make_raw(), 2, overlap=1, preload=True)
    copied = mne.EpochsArray(sliding.get_data(), info, sliding.events)
    assert np.diff(flat(eegx.from_mne(copied).onset)).tolist() == [1] * 8


def test_complex_values_never_lose_their_imaginary_part():
    analytic, turned = make_raw().apply_hilbert(), from_array().eeg * 1j
    for call, given in [
        (eegx.from_mne, analytic),
        (eegx.from_mne, make_epochs(analytic)),
        (from_array, np.ma.masked_invalid(noise(4, 3, 64) * 1j)),
        (to_epochs, turned),
        (to_raw, turned),
        (eegx.export.SampleDataset, turned),
    ]:
        with pytest.raises(eegx.EegxError, match="holds complex"):
            call(given)


def test_raw_is_cut_at_its_annotations_and_flaws_are_no_classes():
    marks = [
        (1, 2, "calm"),
        (3, 0, "BAD boundary"),
        (3, 0, "EDGE boundary"),
        (3, 2.5, "tense"),
        (6, 2, "calm"),
    ]
    raw = make_raw(marks=[*marks, (7, 0.1, "bad_blink"), (9, 0, "New Segment/")]).crop(0.5)
    with pytest.warns(eegx.EegxWarning, match="left out 1 trial overlapping"):
        cube = eegx.from_mne(raw)
    assert (flat(cube.label), flat(cube.onset), flat(cube.n_samples)) == (
        ["calm", "tense"],
        [0.5, 2.5],
        [200, 250],
    )
    np.testing.assert_allclose(trial(cube, number=2), noise(3, 1000)[:, 300:550], rtol=1e-6)
    cube = eegx.from_mne(raw, labels={"calm": "rest"}, duration=1.5, baseline=0.2, reject_by_annotation=False)
    assert flat(cube.label) == ["rest", "rest"]
    np.testing.assert_allclose(cube.baseline[0, 0, 1], noise(3, 1000)[:, 580:600], rtol=1e-6)


def test_every_subject_who_lacks_a_channel_is_named():
    raws = {"a": make_raw(1, NAMES[:2]), "b": make_raw(2), "c": make_raw(3, NAMES[:2])}
    with pytest.warns(eegx.EegxWarning, match=r"NaN in the cube: subject a \(Cz\), subject c \(Cz\)\."):
        eegx.from_mne(raws)


def test_subjects_sessions_runs_and_channels_are_matched_by_name():
    other = make_raw(1, ["Cz", "F3", "F4", "VEOG", "STI"], ["eeg"] * 3 + ["eog", "stim"])
    other.info["bads"] = ["F4"]
    with pytest.warns(eegx.EegxWarning) as caught:
        cube = eegx.from_mne({"b": {"1": other, "2": make_raw(2)}, "a": [make_raw(3), make_raw(4)]})
    assert "bad channels F4" in str(caught[0].message)
    values = noise(5, 1000, seed=1)[:, 100:300]
    named = cube.sel(channel=NAMES)
    np.testing.assert_allclose(trial(named, "b"), [values[1], values[2] * np.nan, values[0]], rtol=1e-6)
    np.testing.assert_allclose(trial(cube, "b", name="aux"), [values[3], values[4] * 1e-6], rtol=1e-6)
    assert len(set(flat(cube.recording)) - {""}) == 4 and (cube.n_samples > 0).sum() == 12
    assert flat(cube.order.sel(subject="a", session="1")) == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda raw: eegx.from_mne("file.edf"), "read_raw"),
        (lambda raw: eegx.from_mne({}), "no recording"),
        (lambda raw: eegx.from_mne({"1": raw}, subject="2"), "Leave out `subject`"),
        (lambda raw: eegx.from_mne(raw, subject=[1, 2]), "Give one subject"),
        (lambda raw: eegx.from_mne(raw.set_annotations(None)), "no annotation"),
        (lambda raw: eegx.from_mne(make_raw(marks=[(1, 0, "go")])), "Give `duration`"),
        (lambda raw: eegx.from_mne(raw, duration=60), "outside the recording"),
        (lambda raw: eegx.from_mne(raw, labels={"T1": "left"}), "some of: calm, tense"),
        (lambda raw: eegx.from_mne([raw, raw.copy().resample(50)]), "rates 50, 100"),
        (lambda raw: eegx.from_mne(make_raw(kinds="misc")), "is scalp EEG"),
        (lambda raw: eegx.from_mne(make_epochs(raw), duration=1), "already cut"),
    ],
)
def test_a_mistake_with_mne_is_explained(call, message):
    with pytest.raises(eegx.EegxError, match=message):
        call(make_raw())


def test_a_real_recording_equals_mnes_own_epochs(real_data):
    raw = mne.io.read_raw(real_data / "eegmmidb" / "S001R04.edf")
    cube = eegx.from_mne(raw, labels={"T1": "left", "T2": "right"}, duration=4)
    events, _ = mne.events_from_annotations(raw, {"T1": 1, "T2": 2})
    epochs = mne.Epochs(raw, events, tmin=0, tmax=4 - 1 / 160, baseline=None)
    np.testing.assert_allclose(cube.eeg[0, 0], epochs.get_data() * 1e6, rtol=1e-6)
    assert flat(cube.label) == [["left", "right"][code - 1] for code in events[:, 2]]
    assert flat(cube.channel)[:2] == ["FC5", "FC3"]
