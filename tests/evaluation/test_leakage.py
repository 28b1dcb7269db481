"""What a pipeline can see of the test side, and whether it is told so."""

import numpy as np
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.neighbors import KNeighborsClassifier, NearestCentroid
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import eegx
from eegx.cube.provenance import seal
from eegx.evaluation import Fixed, KFold, LeaveOut, RandomDraws, predictions, to_samples
from eegx.evaluation.shuffling import between_trials
from feature_cubes import covariance_cube, feature_cube

BY_WINDOW = KFold("window", 3, allow_trial_overlap=True)
NEAREST = KNeighborsClassifier(1)


class Calibrated(ClassifierMixin, BaseEstimator):
    test_access = "calibration"

    def fit(self, X, y, coords, columns):
        assert list(coords) == ["subject", "session", "trial", "window", "sex"]
        assert (len(coords), len(columns)) == X.shape
        return self

    def predict(self, X, coords, calibration):
        assert set(coords["subject"]) == set(calibration.coords["subject"])
        assert coords.merge(calibration.coords, on=["session", "trial"]).empty
        return KNeighborsClassifier(1).fit(calibration.X, calibration.y).predict(X)


class Oracle(ClassifierMixin, BaseEstimator):
    def __init__(self, test_access="labels"):
        self.test_access = test_access

    def fit(self, X, y):
        self.first_ = y[0]
        return self

    def predict(self, X, labels=None):
        return np.full(len(X), self.first_) if labels is None else labels


@pytest.fixture(scope="module")
def meaningless():
    """Simulated trials differ, and classes do not. With 216 test trials, the SE is at most 0.034."""
    cube = eegx.simulate(
        subjects=6, sessions=2, trials=36, duration=4, effect=0, trial_spread=0.6, sfreq=128,
        channels=["Fp1", "F4", "T7", "Cz", "P4", "O1"], labels=["a", "b"],
    )  # fmt: skip
    return eegx.features.differential_entropy(eegx.windows(cube.eeg.compute(), 1))


@pytest.mark.parametrize(
    "split",
    [
        LeaveOut("subject"),
        LeaveOut("sex"),
        LeaveOut("session", within="subject"),
        KFold("trial", 3, within="subject"),
        KFold(("subject", "stimulus"), 2),
        Fixed("trial", train=range(1, 19), within=("subject", "session")),
        RandomDraws("subject", test=0.2, validation=0.2),
    ],
    ids=repr,
)
def test_sound_protocols_score_at_chance_without_a_class_effect(meaningless, split):
    results = eegx.evaluate(meaningless, ["logistic", NEAREST], split)
    assert results.accuracy.values == pytest.approx(0.5, abs=0.12)
    assert (results.chance, set(results.test_access.values), results.trial_overlap) == (0.5, {"none"}, False)


def test_the_audit_catches_a_split_by_window_and_passes_one_by_subject(meaningless):
    leaky = eegx.audit(meaningless, NEAREST, BY_WINDOW, shuffles=5)
    assert leaky.accuracy > 0.9 and leaky.null_accuracy.min() > 0.9
    assert leaky.leaks and leaky.trial_overlap and leaky.test_access == "labels"
    assert not eegx.audit(meaningless, NEAREST, KFold("subject", 3), shuffles=5).leaks


def test_the_audit_finds_a_planted_effect():
    results = eegx.audit(feature_cube(effect=5), NearestCentroid(), KFold("subject", 2), shuffles=9)
    assert (results.p_shuffled, results.leaks) == (0.1, False)


def test_uneven_classes_are_no_leak():
    cube = feature_cube(4, trials=12, trial_spread=0)
    cube.label[:2, :, 2:], cube.label[2:, :, 2:] = "calm", "tense"
    cube.label[2:, :, 2], cube.label[:2, :, 3] = "calm", "tense"
    results = eegx.audit(cube, "logistic", KFold("trial", 2, within="subject"), shuffles=5)
    assert results.null_accuracy.mean() > 0.6 and not results.leaks


def test_shuffling_keeps_trials_whole_and_each_subjects_balance():
    for target, unit, block in (("label", ["subject", "trial"], "subject"), ("sex", "subject", "session")):
        samples = to_samples(feature_cube(), target)
        table = samples.coords.assign(
            old=samples.y, new=between_trials(samples.coords, samples.y).draw(np.random.default_rng(0))
        )
        assert (table.old != table.new).any()
        assert (table.groupby(unit).new.nunique() == 1).all()
        assert all(sorted(own.old) == sorted(own.new) for _, own in table.groupby(block))


def test_a_foreign_split_through_trials_is_refused():
    with pytest.raises(eegx.EegxError, match="both training and test"):
        eegx.evaluate(feature_cube(), split=StratifiedKFold(shuffle=True, random_state=0))


@pytest.mark.parametrize(
    ("models", "options"),
    [("logistic", {"select": 0.05, "tune": True, "normalize": "subject"}), (["riemann", "auto"], {})],
)
def test_changing_the_test_labels_changes_no_prediction_or_setting(models, options):
    cube = covariance_cube(effect=1, subjects=4)
    changed = cube.copy(deep=True)
    changed.label[0, 0] = ["tense", "tense", "calm", "tense", "calm", "tense"]
    one, other = (
        eegx.evaluate(each, models, Fixed("subject", test=[1]), **options) for each in (cube, changed)
    )
    assert not one.truth.equals(other.truth)
    assert "{}" not in one.fold_settings[-1]
    for name in ("predicted", "probability", "fold_settings"):
        assert one[name].equals(other[name])


def test_with_no_access_a_test_subjects_signals_do_not_move_anothers_predictions():
    cube = feature_cube(effect=1)
    cube.de[1:3, 0, 0, 0, 0] = np.nan
    changed = cube.copy(deep=True)
    changed.de[0] += 50
    with pytest.warns(eegx.EegxWarning, match="missing or infinite"):
        one, other = (
            eegx.evaluate(each, ["logistic", LogisticRegression()], Fixed("subject", test=[1, 2]), select=0.2)
            for each in (cube, changed)
        )
    np.testing.assert_array_equal(one.probability[:, 30:], other.probability[:, 30:])


def test_tuning_holds_out_whole_training_subjects_or_the_validation_side():
    cube = feature_cube()

    class Watched(NearestCentroid):
        def fit(self, X, y):
            self.seen_ = set(X[:, -1])
            return super().fit(X, y)

        def score(self, X, y):
            scored.append((self.seen_, set(X[:, -1])))
            return 1.0

    cube.de[..., -1, -1] = np.arange(6).reshape(6, 1, 1, 1)
    search, scored = GridSearchCV(Watched(), {"metric": ["euclidean"]}), []
    eegx.evaluate(cube, search, Fixed("subject", test=[1]))
    assert len(scored) == 5 and all(
        seen | held == {1, 2, 3, 4, 5} and not seen & held for seen, held in scored
    )

    scored.clear()
    results = eegx.evaluate(cube, search, RandomDraws("subject", test=1, validation=2, repeats=1))
    [(seen, held)] = scored
    assert (len(seen), len(held), results.n_train) == (3, 2, 90)
    assert int(results.subject.item()) - 1 not in seen | held


@pytest.mark.parametrize(
    ("step", "level"),
    [
        ({"operation": "zscore", "pooled_over": ["trial", "window"]}, "unlabelled"),
        ({"operation": "smooth", "method": "lds"}, "unlabelled"),
        ({"operation": "reference", "pooled_over": ["channel"]}, "none"),
    ],
)
def test_access_follows_the_cubes_history(step, level):
    cube = feature_cube(2)
    cube.de.attrs["history"].append(step)
    assert eegx.evaluate(seal(cube)).test_access == level


def test_a_step_that_adapts_without_saying_so_is_found_out():
    quiet = make_pipeline(FunctionTransformer(lambda X: X - X.mean(axis=0)), LogisticRegression())
    assert eegx.evaluate(feature_cube(2), quiet).test_access == "unlabelled"


def test_a_wrapper_that_would_withhold_coordinates_is_refused():
    inner = make_pipeline(eegx.models.PersonalZScore(), LogisticRegression())
    with pytest.raises(eegx.EegxError, match="does not pass on"):
        eegx.evaluate(feature_cube(2), GridSearchCV(inner, {}))


def test_test_labels_go_only_to_a_model_that_declares_them_and_the_audit_flags_it():
    results = eegx.audit(feature_cube(2), {"oracle": Oracle(), "blind": Oracle("none")}, shuffles=5)
    assert results.accuracy.values.tolist() == [1, 0.5]
    assert results.test_access.values.tolist() == ["labels", "none"]
    assert results.leaks.values.tolist() == [True, False]


@pytest.mark.parametrize(("sessions", "calibration", "scored"), [(2, None, 12), (1, None, 4), (1, 2, 2)])
def test_calibration_trials_are_the_subjects_own_and_never_the_scored_ones(sessions, calibration, scored):
    cube = feature_cube(3, sessions, effect=12)
    results = eegx.evaluate(cube, [Calibrated(), "logistic"], calibration=calibration)
    assert results.test_access.values.tolist() == ["calibration", "none"]
    assert results.accuracy.min() > 0.95
    assert (predictions(results).groupby(["model", "subject"]).size() == 5 * scored).all()


def test_the_audit_shuffles_calibration_labels_too():
    results = eegx.audit(feature_cube(3, 2, effect=12), Calibrated(), shuffles=5)
    assert results.accuracy > 0.95 and results.null_accuracy.mean() < 0.6 and not results.leaks
