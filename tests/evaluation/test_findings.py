import warnings
from dataclasses import replace

import numpy as np
import pytest
import scipy.signal
import xarray as xr
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.pipeline import make_pipeline

import eegx
from eegx._samples.blocks import BlockRows
from eegx._samples.folds import outer_folds
from eegx.cube import provenance
from eegx.evaluation import KFold, Purged, UnseenStimuli, to_samples, train
from eegx.evaluation.findings import find_all, matching, runs, training
from eegx.evaluation.findings.trials import Trials
from eegx.models import PersonalZScore, Ridge
from eegx.models.wcmf import WCMF
from feature_cubes import CHANNELS, feature_cube

BETWEEN, WITHIN = KFold("subject", 2), KFold("trial", 2, within="subject")


def clean(*sizes, **options):
    return feature_cube(*sizes, **options).drop_vars("stimulus")


def findings(cube, split=BETWEEN, adapts=None, **target):
    samples = to_samples(cube, **target)
    trials = Trials(samples, outer_folds(split, samples.coords, samples.y))
    return {f.name: f.message for f in find_all(trials, {}, {"model": adapts} if adapts else {})}


def relabelled(cube, rows):
    labels = np.array([list(row) for row in rows], dtype=object).reshape(cube.label.shape)
    return cube.assign_coords(label=(cube.label.dims, labels))


def signal(**options):
    defaults = {
        "channels": CHANNELS,
        "sfreq": 128,
        "labels": ("a", "b"),
        "effect": 0,
        "shared_stimuli": False,
    }
    return eegx.simulate(**defaults | {"subjects": 2, "trials": 4} | options).eeg.compute()


def de_of(eeg):
    return eegx.features.differential_entropy(eegx.windows(eeg, 2)).compute()


@pytest.mark.parametrize(("windows", "effect"), [(1, 0), (1, 30), (2, 3), (12, 0)])
def test_clean_cubes_have_no_findings(windows, effect):
    cubes = [clean(4, 2, 6, windows, effect=effect, seed=seed) for seed in range(5)]
    raised = [
        name for cube in cubes for split in (BETWEEN, WITHIN) for name in findings(cube, split, "subject")
    ]
    assert not raised


def test_smooth_coarse_or_flat_features_are_no_copies():
    cube = clean(4, 1, 6, 20)
    assert not findings(
        cube.cumsum("window", keep_attrs=True).cumsum("window", keep_attrs=True).assign_coords(cube.coords)
    )
    for seed in range(50):
        assert not findings(np.round(clean(4, 1, 6, 20, seed=seed).isel(channel=[0, 1]) / 2))
    cube.de[:, :, :, 3] = -7.3
    assert not findings(cube, WITHIN)


@pytest.mark.parametrize("windows", [1, 6])
@pytest.mark.parametrize("change", [lambda x: x, lambda x: 3 * x + 1])
def test_a_copied_subject_is_found_only_across_the_split(change, windows):
    cube = clean(3, 1, 12, windows)
    cube.de[2] = change(cube.de[0].values)
    message = findings(cube, "subject")["duplicate-recordings"]
    assert "24 of 36 test trials" in message and "(in subject 3)" in message
    assert not findings(cube, eegx.evaluation.Fixed("subject", test=["2"]))


def copied_runs(cube, split=BETWEEN):
    samples = to_samples(cube)
    trials = Trials(samples, outer_folds(split, samples.coords, samples.y))
    return runs.trials_with_copied_runs(trials, matching.Sides.from_masks(trials.train, trials.test)).tolist()


@pytest.mark.parametrize("is_coarse", [False, True])
def test_a_rescaled_stretch_is_found_at_any_shift(is_coarse):
    cube = clean(3, 1, 4, 80)
    cube = np.round(cube / 2) if is_coarse else cube
    assert not copied_runs(cube, "subject")
    cube.de[2, 0, 1, 45:75] = 3 * cube.de[0, 0, 2, 20:50].values + 1
    assert copied_runs(cube, "subject") == [[2, 9, 1]]
    assert "2 of 12 test trials" in findings(cube, "subject")["duplicate-recordings"]
    assert not copied_runs(cube, WITHIN)


def test_features_that_only_rise_and_fall_together_hold_no_copied_run():
    cube = clean(2, 1, 4, 80)
    steps = cube.de[0].diff("window").values
    cube.de[1, :, :, 1:] = cube.de[1, :, :, :1].values + np.cumsum(steps**3, axis=2)
    assert not copied_runs(cube)


@pytest.mark.parametrize("in_blocks", [False, True])
def test_a_cube_that_is_read_in_chunks_has_the_same_findings(in_blocks, monkeypatch):
    cube = clean(4, 1, 6, 40, channels=[f"ch{number}" for number in range(40)])
    cube += np.random.default_rng(0).normal(0, 2, (6, 1, 40, 2)).astype(np.float32) * xr.ones_like(cube.de)
    cube.de[1, 0, 0, 7] = cube.de[0, 0, 3, 30].values
    cube.de[2, 0, 1, 22:38] = 2 * cube.de[0, 0, 2, 12:28].values
    cube.de[3, 0, 4] = cube.de[0, 0, 4].values + 0.3 * cube.de[3, 0, 4].values
    expected = findings(cube, "subject")
    assert "6 of 24" in expected["duplicate-recordings"] and "shared-stimuli" in expected
    monkeypatch.setattr("eegx.evaluation.findings.trials._MAX_KEPT_ROWS", 0)
    monkeypatch.setattr("eegx.evaluation.findings.trials._CHUNK_ROWS", 7)
    monkeypatch.setattr(matching, "_CHUNK_CHANGES", 50)
    samples = to_samples(cube)
    if in_blocks:
        samples = replace(samples, X=BlockRows.from_array(samples.X, np.split(np.arange(len(samples)), 4)))
    trials = Trials(samples, outer_folds("subject", samples.coords, samples.y))
    assert {finding.name: finding.message for finding in find_all(trials, {}, {})} == expected


def test_a_filtered_and_cropped_copy_makes_access_labels():
    eeg = signal(subjects=3, duration=24)
    sos = scipy.signal.butter(2, [2, 40], "bandpass", fs=128, output="sos")
    eeg[2] = np.roll(scipy.signal.sosfiltfilt(sos, eeg[0].values), -512, axis=-1)
    results = eegx.evaluate(de_of(provenance.seal(eeg)), "ridge")
    assert [finding["name"] for finding in results.attrs["findings"]] == ["duplicate-recordings"]
    assert results.test_access.item() == "labels" and not results.attrs["trial_overlap"]
    assert results.attrs["notes"] == [results.attrs["findings"][0]["message"]]


def test_overlap_is_found_by_onsets_or_by_values_and_purged():
    de = de_of(signal(trials=6, duration=30, overlap=0.45, design="random"))
    later = eegx.evaluation.Fixed("trial", test=[5, 6], within="subject")
    results = eegx.evaluate(de, "ridge", later)
    assert results.test_access.item() == "labels"
    assert "2 of 4 test trials" in results.attrs["findings"][0]["message"]
    assert eegx.evaluate(de, "ridge", Purged(later)).test_access.item() == "none"
    # The trials start a quarter of a window apart, so no two windows are equal.
    assert (
        "Judging by their values"
        in findings(de.drop_vars(["recording", "onset"]), WITHIN)["overlapping-trials"]
    )
    assert "overlapping-trials" not in findings(de)


def test_trials_that_only_touch_do_not_overlap():
    cube = clean(2, windows=5).assign_coords(
        recording=("subject", ["x", "y"]), onset=("trial", 10.0 * np.arange(6))
    )
    assert not eegx.evaluate(cube, "ridge", WITHIN).attrs["findings"]
    nearer = eegx.evaluate(cube.assign_coords(onset=0.99 * cube.onset), "ridge", WITHIN)
    assert nearer.attrs["findings"][0]["name"] == "overlapping-trials"


def test_shared_stimuli_and_their_remedy():
    cube = feature_cube(trials=4)
    assert "`--unseen-stimuli 2`" in findings(cube)["shared-stimuli"]
    assert not findings(cube, UnseenStimuli(BETWEEN, 2))
    assert not findings(cube, WITHIN)
    assert not findings(relabelled(cube, ["abab", "baba"] * 3))


def test_unnamed_stimuli_are_seen_in_the_values():
    cube = clean()
    signature = xr.DataArray(
        np.random.default_rng(0).normal(0, 2, (6, 6, 2)), dims=("trial", "channel", "band")
    )
    assert list(findings(cube + signature)) == ["shared-stimuli"]


def test_a_class_that_is_a_session():
    cube = relabelled(clean(4, 2, 4), ["aaaa", "bbbb", "bbbb", "aaaa"] * 2)
    assert "each session has one class" in findings(cube, WITHIN)["class-follows-session"]
    assert not findings(cube, "subject")
    same_order = relabelled(cube, ["aaaa", "bbbb"] * 4)
    assert "session number" in findings(same_order, "subject")["class-follows-session"]


def test_pieces_of_one_source_trial_and_their_remedy():
    cube = relabelled(clean(2, trials=8), ["abababab"] * 2)
    cube = cube.assign_coords(source_trial=("trial", [1.0, 2, 1, 2, 3, 4, 3, 4]))
    assert "`--leave-out source_trial`" in findings(cube, "trial")["class-follows-session"]
    assert not findings(cube, "source_trial")


@pytest.mark.parametrize("coordinate", ["recording", "run", "block"])
@pytest.mark.parametrize(
    ("subjects", "parts", "option"), [(1, 2, ""), (2, 2, "leave-out"), (1, 4, "leave-out"), (1, 6, "k-fold")]
)
def test_the_split_that_a_finding_names_can_be_run_and_avoids_it(coordinate, subjects, parts, option):
    cube = relabelled(clean(subjects, trials=12), ["ab" * 6] * subjects)
    cube = cube.assign_coords({coordinate: ("trial", np.arange(12) % parts)})
    message = findings(cube, "trial")["class-follows-session"]
    name = "subject" if subjects > 1 else coordinate
    assert (f"`--{option} {name}`" if option else "No split avoids this") in message
    if option:
        assert not findings(cube, KFold(name) if option == "k-fold" else name)


def test_no_split_is_named_where_the_class_is_the_sessions_number():
    for subjects in (1, 4):
        cube = relabelled(clean(subjects, 2, 4), ["aaaa", "bbbb"] * subjects)
        assert "No split avoids this" in findings(cube, WITHIN)["class-follows-session"]


def test_datasets_that_number_their_clips_alike_still_show_their_shared_stimuli():
    cubes = [
        relabelled(feature_cube(2, seed=seed), [row] * 2) for seed, row in enumerate(["ababab", "bababa"])
    ]
    for name, cube in zip("xy", cubes, strict=True):
        cube.attrs["dataset"] = cube.de.attrs["dataset"] = name
    assert list(findings(eegx.combine(cubes), "subject")) == ["shared-stimuli"]


def test_blocks_that_stay_whole_are_no_finding():
    cube = relabelled(clean(trials=12), ["aaabbbaaabbb", "bbbaaabbbaaa"] * 3)
    assert not findings(cube, eegx.evaluation.Fixed("trial", test=list(range(7, 13))))
    assert "class-follows-time" in findings(cube, eegx.evaluation.Fixed("trial", test=list(range(8, 13))))


def test_blocks_matter_within_a_session_and_a_fixed_order_between_subjects():
    balanced = relabelled(clean(), ["aaabbb", "bbbaaa"] * 3)
    assert list(findings(balanced, WITHIN)) == ["class-follows-time"] and not findings(balanced)
    fixed = relabelled(balanced, ["aaabbb"] * 6)
    assert "the class a comes early" in findings(fixed)["class-follows-time"]
    assert not findings(fixed.assign_coords(order=("trial", [1.0, 4, 5, 2, 3, 6])))


@pytest.mark.parametrize(("times", "is_found"), [(range(8), True), ([0, 2, 4, 6, 1, 3, 5, 7], False)])
@pytest.mark.parametrize("source", ["convert", "from_array"])
def test_a_converters_trial_numbers_count_only_if_the_signal_drifts_along_them(source, times, is_found):
    cube = relabelled(clean(10, trials=8), ["aaaabbbb"] * 10)
    cube["de"] = (
        cube.de + 3 * np.random.default_rng(0).normal(size=(10, 1, 8, 1, 6, 2)).cumsum(2)[:, :, times]
    )
    cube.de.attrs["history"] = [{"operation": source}]
    assert "If trials are numbered" in findings(cube, WITHIN)["class-follows-time"]
    cube = cube.assign_coords(recording="")
    assert ("class-follows-time" in findings(cube, WITHIN)) == is_found


def test_class_shares_matter_only_to_a_model_that_adapts():
    cube = relabelled(clean(), ["ababab"] * 5 + ["aaaaaa"])
    assert "subject 6 has 0% b, against 50%" in findings(cube, "subject", "subject")["class-shares-differ"]
    results = eegx.evaluate(cube, "ridge", BETWEEN, normalize="subject")
    assert [finding["name"] for finding in results.attrs["findings"]] == ["class-shares-differ"]
    assert not eegx.evaluate(cube, "ridge", BETWEEN, normalize="subject", reference="none").attrs["findings"]
    uneven = clean()
    uneven.valid[:, :, 1::2, 2:] = False
    assert "differ in length" in findings(uneven, adapts="subject")["class-shares-differ"]
    assert not findings(uneven, WITHIN, "subject")


class Centre(TransformerMixin, BaseEstimator):
    stateless = True

    def fit(self, X, y=None):
        return self

    def transform(self, X):
        return X - X.mean(axis=0)


@pytest.mark.filterwarnings("ignore:The model adapts to each")
@pytest.mark.parametrize(
    ("model", "options", "expected"),
    [
        ("auto", {}, ["class-shares-differ"]),
        ("coral", {"normalize": "dataset"}, ["class-shares-differ"]),
        (make_pipeline(Centre(), Ridge()), {}, ["class-shares-differ"]),
        (WCMF(classifier=Ridge(), trials="true"), {}, []),
    ],
)
def test_evaluation_and_prediction_agree_on_which_models_adapt(model, options, expected):
    cube = relabelled(clean(), ["ababab"] * 5 + ["aaaaaa"])
    results = eegx.evaluate(cube, model, BETWEEN, **options)
    table = train(cube.isel(subject=[0, 1]), model, **options).predict(cube.isel(subject=[5]))
    for attrs in (results.attrs, table.attrs):
        assert [finding["name"] for finding in attrs["findings"]] == expected


def test_class_shares_are_those_of_the_unit_that_a_step_adapts_to():
    cube = clean(4, 2)
    cube.label[3, 0], cube.label[3, 1] = "calm", "tense"
    models = {by: make_pipeline(PersonalZScore(by), Ridge()) for by in ("subject", "session")}
    [finding] = eegx.evaluate(cube, models, BETWEEN).attrs["findings"]
    assert (finding["name"], finding["models"]) == ("class-shares-differ", ["session"])


@pytest.mark.parametrize("kind", ["marker", "noisy marker", "counter", "clock", "pulses"])
def test_a_channel_that_is_no_eeg(kind):
    cube = clean(windows=8)
    position = 8 * cube.trial + cube.window / 2
    pulses = cube.de.sel(channel="T7", drop=True).where(cube.window == 0)
    fake = {
        "marker": 1.0 + (cube.label == "calm"),
        "counter": position % 3,
        "clock": position,
        "pulses": pulses,
    }
    fake["noisy marker"] = 100 * (cube.label == "calm") + 0.3 * cube.de.sel(channel="T7", drop=True)
    cube["de"] = xr.where(cube.channel == "T7", fake[kind], cube.de).transpose(*cube.de.dims)
    with warnings.catch_warnings(action="ignore", category=eegx.EegxWarning):
        assert "--drop-channels T7`" in findings(cube)["non-eeg-channel"]
        assert not findings(cube.drop_sel(channel="T7"))


@pytest.mark.parametrize("value", [np.nan, 0])
def test_a_channel_that_is_absent_in_one_class_is_a_marker_and_in_one_subject_is_not(value):
    cube = clean()
    with warnings.catch_warnings(action="ignore", category=eegx.EegxWarning):
        by_class = cube.where((cube.channel != "T7") | (cube.label == "calm"), value)
        assert "--drop-channels T7`" in findings(by_class)["non-eeg-channel"]
        assert not findings(cube.where((cube.channel != "T7") | (cube.subject != "1"), value))


def test_a_loud_marker_is_seen_in_covariances():
    eeg = signal(duration=12)
    assert not findings(eegx.features.covariance(eegx.windows(eeg, 2)).compute())
    pulses = 3000.0 * (1 + (eeg.label == "a")) * (eeg.time % 1 < 0.08)
    eeg = eeg.where(eeg.channel != "T7", pulses + 0.1 * eeg)
    matrices = eegx.features.covariance(eegx.windows(eeg, 2)).compute()
    assert "--drop-channels T7`" in findings(matrices)["non-eeg-channel"]


def test_a_dead_electrode_is_no_marker():
    cube = clean()
    cube.de.loc[{"channel": "T7"}] = 0
    assert not findings(cube)


def test_an_unknown_history_is_a_finding():
    results = eegx.evaluate(clean(3) * 2, "ridge")
    assert [finding["name"] for finding in results.attrs["findings"]] == ["history-unknown"]


def test_a_prediction_knows_its_training_trials_also_rescaled():
    cube = clean(4, windows=8)
    samples = to_samples(cube.isel(subject=[0, 1]))
    attrs = samples.attrs | {"model": "m", "training": training.summarize(samples, adapts=True)}

    def raised(new, attrs=attrs):
        return {f.name: f for f in training.find_in_prediction(attrs, to_samples(new, None))}

    assert not raised(cube.isel(subject=[2, 3]))
    for new in (
        cube.isel(subject=[1, 2]),
        2 * cube.isel(subject=[1, 2]),
        cube.isel(subject=[1, 2], window=[5]),
    ):
        copy = raised(new)["duplicate-recordings"]
        assert copy.access == "labels" and "6 of 12" in copy.message
    assert list(raised(cube.isel(subject=[3], trial=[0, 2]))) == ["class-shares-differ"]
    assert raised(cube, attrs | {"training": None})["history-unknown"].access == "unknown"
    with pytest.raises(eegx.EegxError, match="damaged"):
        raised(cube, attrs | {"training": attrs["training"] | {"signs": "AAAA"}})


@pytest.mark.parametrize(("name", "expected"), [("eegmat", ["class-follows-time"]), ("sam40", [])])
def test_real_recordings_raise_only_what_is_true(converted, name, expected):
    de = de_of(eegx.open(converted(name)).eeg)
    assert list(findings(de, "subject", "subject")) == list(findings(de, KFold("trial", 2))) == expected


def test_faced_raises_only_its_shared_clips(converted):
    de = eegx.open(converted("faced")).de.isel(subject=slice(16)).compute()
    assert list(findings(de)) == ["shared-stimuli"]
    de[1] = de[0].shift(window=17).fillna(de[1]).values + 1
    assert "duplicate-recordings" in findings(de, "subject")
