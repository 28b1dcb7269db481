"""The channel-model matrix as a scikit-learn classifier."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils import check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from eegx._samples.codes import first_rows, rows_by_code, trial_codes
from eegx._samples.moments import column_moments
from eegx._samples.rows import Samples
from eegx._utils.arrays import mean_of_defined
from eegx._utils.checks import check_known
from eegx.errors import EegxError, listing, unknown_name, warn
from eegx.models.scaling import PersonalZScore, validate_input
from eegx.models.wcmf import clustering, voting, weighting
from eegx.models.wcmf.layout import by_channel, channel_layout, class_pairs, session_codes

_ACCESS = {"unweighted": "none", "unknown": "unlabelled", "prior": "calibration", "ideal": "labels"}
_TRIALS = ("true", "estimated")
NO_WEIGHT = (
    "Some weights leave no channel to vote: none was significant, their signs disagreed between sessions, "
    "or a class was missing. The training set's mean weights stood in for them."
)


def _people(coords: pd.DataFrame | None, sessions: np.ndarray) -> list[str]:
    """Each session's subject."""
    names = [] if coords is None else [name for name in ("dataset", "subject") if name in coords]
    if coords is None or not names:
        return [""] * (sessions.max() + 1)
    rows = coords[names].iloc[first_rows(sessions)].astype(str).to_numpy()
    return [row[-1] if row[-1].startswith(f"{row[0]}/") else "/".join(row) for row in rows]


class WCMF(ClassifierMixin, BaseEstimator):
    """One model per channel and pair of classes, joined by a weighted vote.

    A channel's model learns from the training sessions in which the channel has weight, mirrored where
    the weight is negative. A test window is mirrored likewise, and the decision is the sum over channels of
    the weight's size times the model's score less its mean score in training. Of more than two classes,
    the one whose worst result against another is best wins. Missing values and flat channels do not vote.

    Put `eegx.models.PersonalZScore` by session before it, as the named models do.

    Parameters
    ----------
    scenario
        Where a test session's weights come from. ``"unweighted"``: every weight is 1, in training too.
        ``"unknown"``: from classes estimated by clustering the session. ``"prior"``: from the subject's
        calibration samples, merged over their sessions. ``"ideal"``: from the labels being scored, which
        gives a high score on pure noise. Weights that leave no channel to vote give way, with a warning,
        to `weights_`.
    weight
        ``"corrected"``, ``"t-test"``, ``"dnn"`` or ``"classification"``.
    classifier
        Each channel's model. By default a network with one hidden layer of 100 units.
    trials
        Give each window the majority class of its trial: ``"true"`` trials, or ``"estimated"`` ones.
        A session in which fewer trials are found than there are classes is left as it is.
    random_state
        Seeds the networks and k-means.

    Attributes
    ----------
    classes_, channels_, features_ : numpy.ndarray
        The classes, the channels, and the features of one channel.
    weights_ : numpy.ndarray
        (pair, channel, feature): the mean weight over the training sessions.
    test_access : str
        What the scenario takes from the test set.

    Examples
    --------
    >>> import eegx
    >>> cube = eegx.simulate(sessions=2, duration=8, labels=["a", "b"], effect=3, informative_channels=6)
    >>> features = eegx.features.inverse_power(eegx.windows(cube.eeg, 2))
    >>> model = eegx.models.wcmf.WCMF("prior", trials="true")
    >>> results = eegx.evaluate(features, model, normalize="session")
    >>> results.accuracy.item() > 0.9, results.test_access.item()
    (True, 'calibration')
    """

    def __init__(
        self,
        scenario: str = "unweighted",
        *,
        weight: str = "corrected",
        classifier: Any = None,
        trials: str | None = None,
        random_state: Any = None,
    ) -> None:
        self.scenario = scenario
        self.weight = weight
        self.classifier = classifier
        self.trials = trials
        self.random_state = random_state

    @property
    def test_access(self) -> str:
        level = _ACCESS.get(str(self.scenario), "none")
        return "unlabelled" if level == "none" and self.trials is not None else level

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _check_options(self) -> None:
        check_known("scenario", _ACCESS, self.scenario)
        check_known("weight", weighting.WEIGHTS, self.weight)
        if self.trials is not None and self.trials not in _TRIALS:
            raise unknown_name("kind of trials", str(self.trials), _TRIALS)
        if self.classifier is not None and (
            isinstance(self.classifier, type) or not hasattr(self.classifier, "predict")
        ):
            raise EegxError(
                f"{self.classifier!r} is not a classifier. Give one such as LogisticRegression()."
            )

    def _values(self, X: np.ndarray) -> np.ndarray:
        return by_channel((X - self.mean_) / self.scale_, self.positions_)

    def _weights(self, kind: str, X: np.ndarray, y: np.ndarray, coords: pd.DataFrame | None) -> np.ndarray:
        """(session, pair, column)."""
        sessions = session_codes(coords, len(X))
        trials = sessions if coords is None else trial_codes(coords)
        return weighting.session_weights(kind, X, y, len(self.classes_), sessions, trials)

    def _check_classes_meet(self, X: np.ndarray, y: np.ndarray, sessions: np.ndarray) -> None:
        has_class = np.zeros((sessions.max() + 1, len(self.classes_)), dtype=bool)
        has_class[sessions, y] = True
        if self.scenario == "unweighted":
            means = [column_moments(X[rows])[0] for rows in rows_by_code(sessions)]
            if has_class.sum(axis=1).max() == 1 and (np.abs(means) < 1e-4 * self.scale_).all():
                raise EegxError(
                    "Each session holds one class, so the z-score per session has erased the classes. "
                    "Choose another model, or give eegx.models.wcmf.WCMF() features scaled in another way."
                )
            return
        for pair in class_pairs(len(self.classes_)):
            if not has_class[:, pair].all(axis=1).any():
                raise EegxError(
                    f"No training session holds both {' and '.join(map(str, self.classes_[list(pair)]))}, "
                    "so they have no weights. Keep the classes that share sessions, or use no weights."
                )

    def fit(
        self, X: Any, y: Any, coords: pd.DataFrame | None = None, columns: pd.DataFrame | None = None
    ) -> Self:
        """Fit the channels' models.

        Parameters
        ----------
        X, y
            The samples and their classes.
        coords, columns
            As in `eegx.evaluation.Samples`. Without `coords` all samples are one session, and without
            `columns` each column is a channel.
        """
        self._check_options()
        X, y = validate_data(self, X, y, dtype=[np.float64, np.float32], ensure_all_finite="allow-nan")
        check_classification_targets(y)
        self.classes_, y = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise EegxError(f"Training has only one class, {self.classes_[0]}. Give samples of two or more.")
        if columns is None:
            columns = pd.DataFrame({"feature": "x", "channel": np.arange(X.shape[1])})
        if len(columns) != X.shape[1]:
            raise EegxError(f"columns has {len(columns)} rows for {X.shape[1]} columns. Give one for each.")
        self.channels_, self.features_, self.positions_ = channel_layout(columns)
        self.mean_, self.scale_ = column_moments(X)
        self.seed_ = int(check_random_state(self.random_state).randint(2**31 - 1))
        sessions = session_codes(coords, len(X))
        self._check_classes_meet(X, y, sessions)

        pairs = class_pairs(len(self.classes_))
        weights = np.ones((sessions.max() + 1, len(pairs), X.shape[1]))
        if self.scenario != "unweighted":
            weights = self._weights(self.weight, X, y, coords)
            signed = weights if self.weight == "corrected" else self._weights("corrected", X, y, coords)
            self.directions_ = mean_of_defined(signed, 0)
        self.weights_ = np.nan_to_num(by_channel(mean_of_defined(weights, 0), self.positions_))
        weights = np.nan_to_num(by_channel(weights, self.positions_))
        self.models_, self.centres_ = voting.fit_models(
            self._values(X), y, sessions, weights, self.classifier, self.seed_
        )
        for pair, is_trained in zip(pairs, voting.has_model(self.models_), strict=True):
            if not is_trained.any():
                warn(
                    f"No channel tells {' from '.join(map(str, self.classes_[list(pair)]))} in any training "
                    "session, so WCMF cannot choose between them, and answers the first."
                )
        return self

    def _codes(self, labels: Any, size: int) -> np.ndarray:
        labels = np.asarray(labels)
        if labels.shape != (size,):
            raise EegxError(f"There are {labels.size:,} labels for {size:,} samples. Give one for each.")
        codes = pd.Index(self.classes_).get_indexer(labels)
        if (codes < 0).all():
            raise EegxError(
                f"The labels are {listing(np.unique(labels))}, and the model knows {listing(self.classes_)}. "
                "Give the same class the same name."
            )
        return codes

    def _prior_weights(self, calibration: Samples | None, people: list[str] | None) -> np.ndarray:
        if calibration is None:
            raise EegxError("The prior scenario needs labelled samples of the subject. Pass `calibration`.")
        X, coords = validate_input(self, calibration.X, reset=False), calibration.coords
        weights = self._weights(self.weight, X, self._codes(calibration.y, len(X)), coords)
        owners = np.array(_people(coords, session_codes(coords, len(X))))
        if people is None:
            if len(set(owners)) > 1:
                raise EegxError("The calibration holds several subjects. Pass `coords` to say who is tested.")
            people = [owners[0]]
        if lacking := sorted(set(people) - set(owners)):
            raise EegxError(f"The calibration has nothing of subject {listing(lacking)}. Add their trials.")
        return np.array([weighting.merge_sessions(weights[owners == person]) for person in people])

    def _test_weights(
        self, X: np.ndarray, coords: pd.DataFrame | None, calibration: Samples | None, labels: Any
    ) -> np.ndarray:
        """(session, pair, channel, feature)."""
        sessions = session_codes(coords, len(X))
        if self.scenario == "unweighted":
            return np.broadcast_to(self.weights_, (sessions.max() + 1, *self.weights_.shape))
        if self.scenario == "prior":
            weights = self._prior_weights(calibration, None if coords is None else _people(coords, sessions))
        elif self.scenario == "ideal":
            if labels is None:
                raise EegxError("The ideal scenario takes its weights from the test labels. Pass `labels`.")
            weights = self._weights(self.weight, X, self._codes(labels, len(X)), coords)
        else:
            guesses = np.empty(len(X), dtype=np.intp)
            for rows in rows_by_code(sessions):
                guesses[rows] = clustering.estimated_classes(
                    X[rows], len(self.classes_), self.directions_, self.seed_
                )
            # The true trials are as unknown as the classes.
            untold = None if coords is None else coords.drop(columns="trial", errors="ignore")
            weights = self._weights(self.weight, X, guesses, untold)
        weights, stood_in = voting.with_fallback(
            by_channel(weights, self.positions_), self.weights_, self.models_
        )
        if stood_in:
            warn(NO_WEIGHT)
        return weights

    def _correct_by_trials(
        self, shares: np.ndarray, X: np.ndarray, coords: pd.DataFrame | None
    ) -> np.ndarray:
        if self.trials == "true":
            if coords is None or "trial" not in coords:
                raise EegxError("Correction by true trials needs each sample's `trial`. Pass `coords`.")
            return voting.by_majority(shares, trial_codes(coords))
        for rows in rows_by_code(session_codes(coords, len(X))):
            trials = clustering.estimated_trials(X[rows], self.seed_)
            # With fewer trials than classes, some must mix classes, and a majority would erase one.
            if trials.max() >= len(self.classes_):
                shares[rows] = voting.by_majority(shares[rows], trials)
        return shares

    def predict_proba(
        self,
        X: Any,
        coords: pd.DataFrame | None = None,
        calibration: Samples | None = None,
        labels: Any = None,
    ) -> np.ndarray:
        """Each class's share of the vote. The shares sum to 1, and are not calibrated probabilities.

        Parameters
        ----------
        X, coords
            As in `fit`.
        calibration
            For the prior scenario: labelled samples of the same subjects.
        labels
            For the ideal scenario: the classes of `X`.
        """
        check_is_fitted(self)
        X = validate_input(self, X, reset=False)
        weights = self._test_weights(X, coords, calibration, labels)
        sessions = session_codes(coords, len(X))
        shares = voting.joint_shares(self.models_, self.centres_, self._values(X), sessions, weights)
        return shares if self.trials is None else self._correct_by_trials(shares, X, coords)

    def predict(
        self,
        X: Any,
        coords: pd.DataFrame | None = None,
        calibration: Samples | None = None,
        labels: Any = None,
    ) -> np.ndarray:
        """The class with the largest share in `predict_proba`, which takes the same arguments."""
        shares = self.predict_proba(X, coords, calibration, labels)
        return self.classes_[shares.argmax(axis=1)]


def pipeline(**arguments: Any) -> Pipeline:
    return make_pipeline(PersonalZScore("session"), WCMF(**arguments))
