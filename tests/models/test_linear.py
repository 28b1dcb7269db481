import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import RidgeClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import eegx
from eegx.cube.provenance import seal
from eegx.evaluation import Fixed, KFold, LeaveOut, predictions, to_samples, train
from eegx.evaluation.experiment import prepare
from eegx.evaluation.model_options import Options
from eegx.models import Ridge, ShrinkageLDA
from feature_cubes import feature_cube

CUBE = feature_cube(4, trials=7, windows=4, labels="abc", effect=1)
SAMPLES = to_samples(CUBE)
X, Y = SAMPLES.X.astype(float) * np.arange(1, 13) + 1e4, SAMPLES.y


def refitted(model):
    """A step before the classifier keeps it from being fitted from shared statistics."""
    return make_pipeline(FunctionTransformer(), model)


@pytest.mark.parametrize("estimator", [Ridge(), ShrinkageLDA()], ids=repr)
def test_scikit_learns_checks(estimator):
    assert {result["status"] for result in check_estimator(estimator, on_skip=None)} <= {"passed", "skipped"}


def test_ridge_equals_scikit_learns():
    peer = make_pipeline(StandardScaler(), RidgeClassifier(alpha=0.1 * len(X))).fit(X, Y)
    np.testing.assert_allclose(2 * Ridge().fit(X, Y).decision_function(X) - 1, peer.decision_function(X))


def test_lda_equals_scikit_learns():
    peer = make_pipeline(StandardScaler(), LinearDiscriminantAnalysis("lsqr", 0.3)).fit(X, Y)
    model = ShrinkageLDA(equal_priors=False).fit(X, Y)
    np.testing.assert_allclose(model.predict_proba(X), peer.predict_proba(X))
    odds = ShrinkageLDA().fit(X, Y).predict_proba(X) * [3, 2, 2]
    np.testing.assert_allclose(odds / odds.sum(axis=1, keepdims=True), peer.predict_proba(X))


@pytest.mark.parametrize(
    "split",
    [LeaveOut("subject"), KFold("trial", 2), KFold("window", 2, allow_trial_overlap=True)],
    ids=repr,
)
def test_shared_statistics_predict_as_refitting_does(split):
    models = [Ridge(), refitted(Ridge()), ShrinkageLDA(), refitted(ShrinkageLDA())]
    experiment, random = prepare(CUBE, models, split, Options()), np.random.default_rng(0)
    # The last labelling lacks a class.
    labellings = [random.permutation(Y[::4]).repeat(4) for _ in range(2)] + [np.where(Y == "a", "b", Y)]
    folds = [experiment.folds_for(y) for y in labellings]
    assert (folds[0] is experiment.folds) == (split.dim == "subject")
    predicted = experiment.predict_labellings(labellings, folds)
    for by_model in predicted:
        ridge, ridge_refitted, lda, lda_refitted = map(np.concatenate, by_model)
        np.testing.assert_array_equal(ridge, ridge_refitted)
        np.testing.assert_array_equal(lda, lda_refitted)
    assert not np.array_equal(predicted[0][0][0], predicted[1][0][0])


@pytest.mark.filterwarnings("ignore::eegx.EegxWarning")
def test_averaging_follows_normalising_in_evaluation_and_in_a_saved_model():
    cube = CUBE.copy(deep=True)
    cube.valid[:, :, 0, 2:] = False
    real = cube.de.where(cube.valid).drop_vars("valid")
    by_hand = ((real - real.mean(["trial", "window"])) / real.std(["trial", "window"])).mean("window")
    split, options = Fixed("subject", test=[4]), {"normalize": "subject", "average": True}
    expected = eegx.evaluate(seal(by_hand), "lda", split).probability
    results = eegx.evaluate(cube, "lda", split, **options)
    np.testing.assert_allclose(results.probability, expected, atol=1e-4)
    table = train(cube.isel(subject=[0, 1, 2]), "lda", **options).predict(cube.isel(subject=3))
    np.testing.assert_allclose(table.p_a, predictions(results).p_a, atol=1e-4)
    assert table.trial.tolist() == list(range(1, 8))
