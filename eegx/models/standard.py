"""The usual classifiers, as pipelines."""

from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.svm import SVC, LinearSVC

from eegx.models.alignment import PersonalWhitening
from eegx.models.linear import ShrinkageLDA
from eegx.models.scaling import Standardize
from eegx.models.tangent import PersonalTangentSpace


def logistic_strength(C: float) -> dict[str, float]:
    """The setting for this C. From scikit-learn 1.10, `LogisticRegression` takes ``alpha`` = 1 / C."""
    return {"alpha": 1 / C} if "alpha" in LogisticRegression().get_params() else {"C": C}


def logistic() -> Pipeline:
    return make_pipeline(Standardize(), LogisticRegression(max_iter=1000))


def linear_svm() -> Pipeline:
    return make_pipeline(Standardize(), LinearSVC(dual=False))


def rbf_svm() -> Pipeline:
    return make_pipeline(Standardize(), SVC())


def forest() -> Pipeline:
    return make_pipeline(Standardize(), RandomForestClassifier())


def mlp() -> Pipeline:
    # Early stopping would hold out windows at random, from trials that it trains on.
    return make_pipeline(Standardize(), MLPClassifier(tol=1e-3))


def riemann(metric: str = "riemann") -> Pipeline:
    classifier = LogisticRegression(**logistic_strength(0.001), max_iter=1000)
    return make_pipeline(PersonalTangentSpace(metric=metric), Standardize(), classifier)


def coral() -> Pipeline:
    return make_pipeline(PersonalWhitening(), ShrinkageLDA())
