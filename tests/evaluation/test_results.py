import dask
import numpy as np
import pytest
import scipy.stats
from sklearn import metrics
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GroupKFold, cross_val_predict
from sklearn.neighbors import NearestCentroid
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

import eegx
from eegx.evaluation import KFold, LearningCurve, LeaveOut, RandomDraws, predictions, statistics, to_samples
from feature_cubes import feature_cube


@pytest.mark.parametrize("labels", [("low", "high"), ("a", "b", "b", "c")])
def test_scores_equal_scikit_learns(labels):
    cube = feature_cube(trials=8, labels=labels, effect=1)
    cube.valid[0, 0, 1, 3:] = False
    results = eegx.evaluate(cube, split=GroupKFold(3))
    table, samples = predictions(results), to_samples(cube)
    plain = make_pipeline(StandardScaler(), LogisticRegression())
    expected = cross_val_predict(
        plain, samples.X, samples.y, groups=samples.coords.subject.cat.codes, cv=GroupKFold(3)
    )
    table = table.sort_values(["subject", "trial", "window"])
    assert table.predicted.tolist() == expected.tolist()
    assert results.accuracy.item() == pytest.approx(
        (table.label == table.predicted).groupby(table.fold).mean().mean()
    )
    np.testing.assert_array_equal(
        results.confusion[0, 0], metrics.confusion_matrix(table.label, table.predicted)
    )

    rows = []
    for _, own in table.groupby("subject"):
        pair = own.label, own.predicted
        (tn, fp), (fn, tp) = metrics.multilabel_confusion_matrix(*pair).transpose(1, 2, 0)
        which = slice(0, 1) if "high" in labels else slice(None)
        rows.append([
            metrics.accuracy_score(*pair), metrics.balanced_accuracy_score(*pair),
            metrics.f1_score(*pair, average="macro"),
            (tp / (tp + fn))[which].mean(), (tn / (tn + fp))[which].mean(),
        ])  # fmt: skip
    np.testing.assert_allclose(results.subject_score[0, :, 0], rows)
    assert results.score[0, 0, 0].item() == pytest.approx(results.accuracy.item(), abs=1e-12)
    assert results.baseline[0, 0].item() == pytest.approx(results.chance.item(), abs=1e-12)
    np.testing.assert_allclose(results.score[0, 0], np.mean(rows, axis=0), atol=0.01)
    assert results.chance == pytest.approx(0.5, abs=0.01)
    if len(labels) == 2:
        right = (table.label == table.predicted).groupby([table.subject, table.trial]).mean() > 0.5
        assert results.score.sel(level="trial", metric="accuracy").item() == pytest.approx(right.mean())


def test_a_target_with_one_class_per_subject_is_scored():
    cube = feature_cube(8)
    cube["de"] = cube.de + 8 * (cube.sex == "F")
    assert (eegx.evaluate(cube, target="sex").score == 1).all()


def test_the_signed_rank_test_equals_full_enumeration():
    differences = np.array([3, 1, -1, 2, 2, 0, 5, -2, 4, 3]) / 10
    exact = scipy.stats.PermutationMethod(n_resamples=np.inf)
    for alternative in ("greater", "two-sided"):
        expected = scipy.stats.wilcoxon(differences, alternative=alternative, method=exact).pvalue
        assert statistics.signed_rank(differences, two_sided=alternative != "greater") == pytest.approx(
            expected
        )
    assert statistics.signed_rank(np.zeros(5), two_sided=True) == 1


def test_holms_adjustment():
    base = np.arange(1, 9) / 100
    scores = np.array([0 * base, base, 2 * base - [0.015, *[0] * 7]])
    table = statistics.paired_tests(
        3, lambda a, b: statistics.signed_rank(scores[a] - scores[b], two_sided=True)
    )
    # The raw p-values are 2, 2 and 4 in 256.
    np.testing.assert_allclose(256 * table[np.triu_indices(3, 1)], 6)


def test_same_seed_same_numbers_whatever_the_workers():
    cube = feature_cube(4, effect=1).chunk(subject=1)
    models = [RandomForestClassifier(5), LinearSVC(dual=True, C=0.01), "logistic"]

    def run(workers, seed=3):
        with dask.config.set(num_workers=workers):
            return eegx.evaluate(cube, models, RandomDraws("subject", repeats=4), seed=seed)

    first = run(1)
    assert first.identical(run(4))
    assert not first.probability.equals(run(1, seed=4).probability)


def test_a_learning_curve_leaves_the_headline_as_it_is():
    cube = feature_cube(8, effect=2)
    curve = eegx.evaluate(cube, NearestCentroid(), LearningCurve(LeaveOut("subject"), [1, 3]))
    means = curve.learning_curve.mean("fold")[0]
    assert curve.train_size.values.tolist() == [1, 3, 7]
    assert means[0] < means[-1] == curve.accuracy == eegx.evaluate(cube, NearestCentroid()).accuracy


def test_the_scalp_contrast_finds_the_planted_channel():
    cube = feature_cube(effect=3, trial_spread=0)
    values = cube.de.isel(session=0)
    tense = values.label == "tense"
    means = [values.where(side).mean(["trial", "window"]) for side in (tense, ~tense)]
    expected = ((means[0] - means[1]) / values.std(["trial", "window"])).mean("subject")
    contrast = eegx.evaluate(cube, split=KFold("subject", 2)).contrast.sel(label="tense")
    np.testing.assert_allclose(contrast, expected.T, atol=1e-4)
    assert (contrast.sel(channel="Fp1") > 1).all()
    assert abs(contrast.drop_sel(channel="Fp1")).max() < 0.6


def test_a_model_can_read_a_signal_cube():
    class LogPower(ClassifierMixin, BaseEstimator):
        reads = ("eeg",)

        def fit(self, X, y, columns):
            self.shape_ = (-1, columns["channel"].nunique(), columns["time"].nunique())
            assert self.shape_[1:] == (4, 64)
            self.model_ = NearestCentroid().fit(self._power(X), y)
            return self

        def _power(self, X):
            return np.log(np.diff(X.reshape(self.shape_)).var(axis=-1))

        def predict(self, X):
            return self.model_.predict(self._power(X))

    cube = eegx.simulate(
        subjects=2, duration=[3, 2, 1] * 2, sfreq=64, effect=10, channels=["Fz", "Cz", "Pz", "T7"]
    )
    results = eegx.evaluate(cube, LogPower(), window=1)
    assert results.sizes["sample"] == 24 and results.accuracy > 0.8
    with pytest.raises(eegx.EegxError, match="Run `eegx features` first"):
        eegx.evaluate(cube, "logistic")


@pytest.mark.parametrize(("classes", "positive"), [([1.0, 0.0], "0"), ([0, 1], "1"), ({1, 0}, "1")])
def test_the_positive_class_is_the_last_one_asked_for_however_it_is_written(classes, positive):
    cube = feature_cube(2).assign_coords(liked=("trial", [0.0, 1.0] * 3))
    results = eegx.evaluate(cube, "ridge", target="liked", classes=classes)
    assert results.attrs["positive_class"] == positive
