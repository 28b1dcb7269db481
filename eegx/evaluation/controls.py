"""The audit's controls: the same pipeline with one thing changed."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from eegx._samples.codes import trial_codes
from eegx._samples.split_base import Fold, Split
from eegx.errors import EegxError
from eegx.evaluation import scoring, shuffling, statistics
from eegx.evaluation.candidates import build_candidate
from eegx.evaluation.describing import read_trials
from eegx.evaluation.experiment import Experiment
from eegx.evaluation.findings import confounds
from eegx.evaluation.model_options import Options
from eegx.evaluation.model_runs import score_fold
from eegx.evaluation.results import make_scorer
from eegx.evaluation.scoring import Scorer
from eegx.evaluation.splits import UnseenStimuli

_ATTEMPTS = 50
_BATCH_BYTES = 100 * 2**20
# These take any columns. Logistic regression stands in for other models where there is no signal.
_PLAIN_MODELS = ("logistic", "linear-svm", "rbf-svm", "forest", "mlp", "ridge", "lda")


class NotApplicableError(EegxError):
    """A control cannot be run on this data or split. The message says why, as a clause."""


@dataclass(frozen=True)
class Control:
    """A control's result. `table` has a row per model that it covers: accuracy, low, high, chance and p.

    A permutation test also has `null` (model, shuffle), each shuffle's chance level, and its least p-value.
    """

    change: str
    table: pd.DataFrame
    null: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    null_chance: np.ndarray = field(default_factory=lambda: np.empty(0))
    least_p: float = np.nan


@dataclass(repr=False)
class _WithStimuli(Split):
    """Gives a split the stimuli as the audit numbers them, which the cube may not name."""

    base: Split
    stimuli: np.ndarray

    def __post_init__(self) -> None:
        self.allow_trial_overlap = self.base.allow_trial_overlap

    def folds(self, coords: pd.DataFrame, y: np.ndarray | None) -> Iterator[Fold]:
        return self.base.folds(coords.assign(stimulus=self.stimuli), y)


def _predict(experiment: Experiment, folds: list[Fold], description: str) -> dict[str, np.ndarray]:
    (by_model,) = experiment.predict_labellings([experiment.samples.y], [folds], description)
    return {
        model.name: np.concatenate(by_fold)
        for model, by_fold in zip(experiment.models, by_model, strict=True)
    }


def _tabulate(
    scorer: Scorer, y_pred: dict[str, np.ndarray], rivals: dict[str, np.ndarray] | None = None
) -> pd.DataFrame:
    """Each p-value is that the control is above chance or, given `rivals`, that the rival is above it."""
    chance, rows = scorer.fold_accuracies(scorer.baseline).mean(), {}
    for name, predicted in y_pred.items():
        estimate = scorer.estimate(scorer.is_correct(predicted))
        better, worse = (rivals[name], predicted) if rivals else (predicted, scorer.baseline)
        p = scorer.estimate(scorer.is_correct(better) - scorer.is_correct(worse)).p_value()
        rows[name] = (estimate.mean, *estimate.interval(scorer.n_trials), chance, p)
    return pd.DataFrame.from_dict(rows, "index", columns=["accuracy", "low", "high", "chance", "p"])


class Controls:
    """Runs the controls of one experiment, given each model's predictions on the true labels."""

    def __init__(self, experiment: Experiment, y_pred: np.ndarray, shuffles: int) -> None:
        self.experiment, self.shuffles = experiment, shuffles
        self.scorer, self.coords = make_scorer(experiment), experiment.samples.coords
        self.trials = read_trials(experiment, self.scorer)
        self.y = experiment.codes(experiment.samples.y)
        self.y_pred = {model.name: row for model, row in zip(experiment.models, y_pred, strict=True)}
        self.random = np.random.default_rng(experiment.settings.seed)
        self.trial_of_sample = trial_codes(self.coords)

    def _draw_usable(self, shuffle: shuffling.Shuffle) -> tuple[np.ndarray, list[Fold]]:
        """A shuffle may leave a small training set with one class. The true labels do not, so draw again."""
        for _ in range(_ATTEMPTS):
            y = shuffle.draw(self.random)
            try:
                folds = self.experiment.folds_for(y)
                return y, [fold for fold in folds if fold.train_size is None]
            except EegxError as error:
                cause = error
        raise EegxError(f"The split has too few trials for shuffled labels. {cause}")

    def _permutation_test(self, shuffle: shuffling.Shuffle, change: str, description: str) -> Control:
        null: list[np.ndarray] = []
        chance: list[float] = []
        chance_level = scoring.ChanceLevels(self.coords, self.scorer.folds)
        # Shuffles take memory for their labels, and far more if each has folds of its own.
        size = len(self.y)
        if self.experiment.folds_for(self.y) is not self.experiment.folds:
            size = 8 * sum(len(fold.train) + len(fold.test) for fold in self.scorer.folds)
        batch = int(np.clip(_BATCH_BYTES // size, 20, 250))
        for start in range(0, self.shuffles, batch):
            stop = min(start + batch, self.shuffles)
            labellings, folds = zip(*(self._draw_usable(shuffle) for _ in range(start, stop)), strict=True)
            title = f"{description} {start + 1} to {stop}"
            scores = self.experiment.predict_labellings(labellings, folds, title, score_fold)
            null += [np.mean(by_model, axis=1) for by_model in scores]
            chance += map(chance_level, labellings, folds)
        accuracy = np.array([self.scorer.fold_accuracies(row).mean() for row in self.y_pred.values()])
        by_shuffle, least_p = np.transpose(null), shuffle.least_p(self.shuffles)
        low, high = np.quantile(by_shuffle, [0.025, 0.975], axis=1)
        p = np.maximum(statistics.permutation_p(accuracy, by_shuffle), least_p)
        table = {
            "accuracy": by_shuffle.mean(axis=1),
            "low": low,
            "high": high,
            "chance": np.mean(chance),
            "p": p,
        }
        return Control(change, pd.DataFrame(table, list(self.y_pred)), by_shuffle, np.array(chance), least_p)

    def run_shuffled_trials(self) -> Control:
        shuffle = shuffling.between_trials(self.coords, self.y)
        return self._permutation_test(shuffle, f"Labels are shuffled {shuffle.description}.", "Shuffles")

    def _stimuli(self) -> tuple[np.ndarray, str]:
        """Each trial's stimulus, a new one where it has none, and a remark if they are inferred."""
        groups, are_named = confounds.stimulus_groups(self.trials)
        if groups.max() < 0:
            raise NotApplicableError("the cube names no stimuli")
        groups = pd.factorize(np.where(groups < 0, -1 - np.arange(len(groups)), groups))[0]
        if groups.max() + 1 == len(groups):
            raise NotApplicableError("no stimulus is shown twice")
        if confounds.is_constant_within(self.trials.subjects, self.trials.y):
            raise NotApplicableError("the class belongs to the subject, not to the stimulus")
        if confounds.count_stimulus_folds(groups, self.trials.y) < 2:
            raise NotApplicableError("a class has only one stimulus")
        return groups, "" if are_named else " Trial numbers stand in for the stimuli."

    def run_shuffled_stimuli(self) -> Control:
        groups, remark = self._stimuli()
        shuffle = shuffling.between_stimuli(self.coords, self.y, groups[self.trial_of_sample])
        change = f"Labels are shuffled {shuffle.description}.{remark}"
        return self._permutation_test(shuffle, change, "Shuffles of stimuli")

    def run_unseen_stimuli(self) -> Control:
        groups, remark = self._stimuli()
        if not self.trials.seen_in_training(groups).any():
            raise NotApplicableError("the split already holds out the test stimuli")
        k, stimuli = confounds.count_stimulus_folds(groups, self.trials.y), groups[self.trial_of_sample]
        split = UnseenStimuli(self.experiment.split, k, seed=self.experiment.settings.seed)
        experiment = self.experiment.with_split(_WithStimuli(split, stimuli))
        scorer = make_scorer(experiment)
        y_pred = _predict(experiment, list(scorer.folds), "Unseen stimuli")
        table = _tabulate(scorer, y_pred)
        # All subjects see the same few stimuli, so the score must hold over stimuli as well as over subjects.
        for name, row in table.iterrows():
            estimate = scorer.estimate(scorer.is_correct(y_pred[name]), stimuli)
            low, high = estimate.interval(scorer.n_trials)
            p = replace(estimate, mean=estimate.mean - row["chance"]).p_value()
            table.loc[name, ["low", "high", "p"]] = (
                np.fmin(row["low"], low),
                np.fmax(row["high"], high),
                np.fmax(row["p"], p),
            )
        return Control(f"The test stimuli are held out too, in {k} folds of stimuli.{remark}", table)

    def _order_columns(self) -> pd.DataFrame:
        trials = self.trials
        order, is_known = confounds.trial_order(trials)
        if not (
            is_known or confounds.numbers_follow_time(trials, confounds.session_sequences(trials, order))
        ):
            order = np.zeros(len(trials))
        session = pd.Series(trials.sessions).groupby(trials.subjects).rank(method="dense")
        onset = trials.numbers("onset") if is_known else np.nan
        table = pd.DataFrame({"session": session, "order": order, "onset": onset}).iloc[self.trial_of_sample]
        table = table.loc[:, table.nunique() > 1]
        if table.empty:
            raise NotApplicableError("the cube does not record the order of its trials")
        return table.fillna(table.mean())

    def run_order_only(self) -> Control:
        table, experiment = self._order_columns(), self.experiment
        columns = pd.DataFrame({"feature": "order"}, index=table.columns)
        samples = replace(experiment.samples, X=table.to_numpy(float), columns=columns)
        options = Options(seed=experiment.settings.seed, checkpoint=experiment.settings.checkpoint)
        stand_ins = {
            model.name: model.given
            if isinstance(model.given, str) and model.given in _PLAIN_MODELS
            else "logistic"
            for model in experiment.models
        }
        models = [
            build_candidate(name, name, {"order": False}, options) for name in sorted(set(stand_ins.values()))
        ]
        predicted = _predict(
            Experiment(samples, models, experiment.split, options), list(self.scorer.folds), "Order only"
        )
        y_pred = {name: predicted[stand_in] for name, stand_in in stand_ins.items()}
        change = "The model sees each trial's position and time, and no signal."
        return Control(change, _tabulate(self.scorer, y_pred, rivals=self.y_pred))

    def run_no_adaptation(self) -> Control:
        if (experiment := self.experiment.without_adaptation()) is None:
            raise NotApplicableError("the model has no adaptation to test signals that can be switched off")
        y_pred = _predict(experiment, list(self.scorer.folds), "No adaptation")
        change = "The model's steps that adapt to test signals are switched off."
        return Control(change, _tabulate(self.scorer, y_pred))
