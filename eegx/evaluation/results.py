"""The outcomes of all folds as one labelled Dataset."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegx._samples.codes import class_codes, group_codes
from eegx._samples.rows import SAMPLE_DIMS
from eegx._utils.json_values import to_json_value
from eegx.cube.schema import strings
from eegx.errors import EegxError
from eegx.evaluation import scoring, statistics
from eegx.evaluation.contrasts import class_contrasts
from eegx.evaluation.describing import describe
from eegx.evaluation.experiment import Experiment
from eegx.evaluation.model_runs import Outcome
from eegx.evaluation.scoring import Scorer

_PREFIX = "sample_"
_FOR_ALL_MODELS = ("chance", "baseline", "subject_chance", "fold_chance", "null_chance", "truth", "contrast")


def make_scorer(experiment: Experiment) -> Scorer:
    """The scorer of the folds that count, which a learning curve's reduced ones do not."""
    folds = [fold for fold in experiment.folds if fold.train_size is None]
    return Scorer(experiment.samples.coords, class_codes(experiment.samples.y, experiment.classes), folds)


def _learning_curve(experiment: Experiment, y: np.ndarray, outcomes: list[list[Outcome]]) -> xr.DataArray:
    subjects = group_codes(experiment.samples.coords, ["subject"])
    folds = experiment.folds
    sizes = [fold.train_size or len(np.unique(subjects[fold.train])) for fold in folds]
    # The reduced folds come just before the whole one.
    whole = np.cumsum([0, *(fold.train_size is None for fold in folds)])
    axis = sorted(set(sizes))
    curve = np.full((len(outcomes), len(axis), whole[-1]), np.nan)
    for model, by_fold in enumerate(outcomes):
        for fold, outcome, size, index in zip(folds, by_fold, sizes, whole[:-1], strict=True):
            curve[model, axis.index(size), index] = np.mean(outcome.predicted == y[fold.test])
    return xr.DataArray(curve, {"train_size": axis}, ("model", "train_size", "fold"))


def _score_variables(
    scorer: Scorer, y_pred: np.ndarray, probability: np.ndarray, positive: int | None
) -> dict[str, Any]:
    scores = [scorer.score(*pair, positive) for pair in zip(y_pred, probability, strict=True)]
    baseline = scorer.score(scorer.baseline, np.zeros_like(probability[0]), positive)
    by_fold = np.array([scorer.fold_accuracies(predicted) for predicted in y_pred])
    fold_chance = scorer.fold_accuracies(scorer.baseline)
    p_paired = statistics.paired_tests(
        len(y_pred), lambda first, second: scorer.compare(y_pred[first], y_pred[second], two_sided=True)
    )
    dims = ("model", "level", "metric")
    return {
        "accuracy": ("model", by_fold.mean(axis=1)),
        "chance": fold_chance.mean(),
        "score": (dims, [score.mean for score in scores]),
        "score_low": (dims, [score.low for score in scores]),
        "score_high": (dims, [score.high for score in scores]),
        "baseline": (dims[1:], baseline.mean),
        "subject_score": (("model", "subject", *dims[1:]), [score.by_subject for score in scores]),
        "subject_chance": ("subject", baseline.by_subject[:, 0, 0]),
        "fold_accuracy": (("model", "fold"), by_fold),
        "fold_chance": ("fold", fold_chance),
        "p_chance": ("model", [scorer.compare(predicted, scorer.baseline) for predicted in y_pred]),
        "p_paired": (("model", "other_model"), p_paired),
        "confusion": (("model", "level", "label", "predicted_label"), [score.confusion for score in scores]),
    }


def _coordinates(experiment: Experiment, scorer: Scorer) -> dict[str, Any]:
    names, classes = strings(model.name for model in experiment.models), strings(experiment.classes)
    tested = (
        experiment.samples.coords.filter(SAMPLE_DIMS).iloc[scorer.rows].assign(fold=scorer.fold_index + 1)
    )
    return {
        "model": names,
        "other_model": names,
        "level": strings(scoring.LEVELS),
        "metric": strings(scoring.METRICS),
        "subject": strings(scorer.subject_names),
        "label": classes,
        "predicted_label": classes,
        "fold": np.arange(1, len(scorer.folds) + 1),
        "held_out": ("fold", strings(fold.name for fold in scorer.folds)),
        "n_train": ("fold", [len(fold.train) for fold in scorer.folds]),
        "n_test": ("fold", [len(fold.test) for fold in scorer.folds]),
        **{f"{_PREFIX}{name}": ("sample", tested[name].to_numpy()) for name in tested},
    }


def assemble(experiment: Experiment, all_outcomes: list[list[Outcome]]) -> xr.Dataset:
    """The results, from an `Outcome` for each model and fold."""
    scorer, classes = make_scorer(experiment), strings(experiment.classes)
    whole = [index for index, fold in enumerate(experiment.folds) if fold.train_size is None]
    outcomes = [[by_fold[index] for index in whole] for by_fold in all_outcomes]
    y_pred = np.array([np.concatenate([outcome.predicted for outcome in row]) for row in outcomes])
    probability = np.array([np.concatenate([outcome.probability for outcome in row]) for row in outcomes])
    settings = [[json.dumps(to_json_value(outcome.settings)) for outcome in row] for row in outcomes]
    positive = scoring.positive_class(classes.tolist(), experiment.options["classes"])
    attrs = describe(experiment, scorer, outcomes)
    attrs["positive_class"] = positive
    variables = _score_variables(
        scorer, y_pred, probability, None if positive is None else classes.tolist().index(positive)
    ) | {
        "test_access": ("model", strings(model["test_access"] for model in attrs["models"].values())),
        "fold_settings": (("model", "fold"), np.array(settings, dtype=object)),
        "truth": ("sample", classes[scorer.y_true]),
        "predicted": (("model", "sample"), classes[y_pred]),
        "probability": (("model", "sample", "label"), probability),
    }
    results = xr.Dataset(variables, _coordinates(experiment, scorer), to_json_value(attrs))
    y = class_codes(experiment.samples.y, classes)
    if len(whole) < len(experiment.folds):
        results["learning_curve"] = _learning_curve(experiment, y, all_outcomes)
    if (contrast := class_contrasts(experiment.samples, y, classes)) is not None:
        results["contrast"] = contrast
    if experiment.preset:
        results.attrs["preset"] = experiment.preset.summarize(results)
    return results


def with_model_dim(results: xr.Dataset) -> xr.Dataset:
    """Results in memory and over `model`, also after a selection, without what concerns other models."""
    if not isinstance(results, xr.Dataset) or "eegx_results" not in results.attrs:
        raise EegxError("These are not the results of an evaluation. Pass what eegx.evaluate returns.")
    results = results.compute()
    if "model" not in results.dims:
        shared = {name: results[name].variable for name in _FOR_ALL_MODELS if name in results}
        results = results.drop_vars(shared).expand_dims("model").assign(shared)
    names = results["model"].to_numpy().tolist()
    results = results.assign_attrs(models={name: results.attrs["models"][name] for name in names})
    if "findings" in results.attrs:
        findings = results.attrs["findings"]
        kept = [finding for finding in findings if set(finding["models"] or names) & set(names)]
        dropped = [finding["message"] for finding in findings if finding not in kept]
        notes = [note for note in results.attrs["notes"] if note not in dropped]
        results = results.assign_attrs(findings=kept, notes=notes)
    return results


def predictions(results: xr.Dataset) -> pd.DataFrame:
    """Every prediction of an evaluation: one row per model, fold and test sample."""
    results = with_model_dim(results)
    places = {
        str(name).removeprefix(_PREFIX): coordinate.to_numpy()
        for name, coordinate in results.coords.items()
        if coordinate.dims == ("sample",)
    }
    places = {name: places[name] for name in ("fold", *SAMPLE_DIMS) if name in places}
    marks = {key: results.attrs[key] for key in ("trial_overlap", "simulated")}
    tables = []
    for name in results["model"].to_numpy():
        model = results.sel(model=name)
        columns = {"model": name, **places}
        columns |= {"label": model["truth"].to_numpy(), "predicted": model["predicted"].to_numpy()}
        for label in model["label"].to_numpy():
            columns[f"p_{label}"] = model["probability"].sel(label=label).to_numpy()
        tables.append(pd.DataFrame(columns | {"test_access": model["test_access"].item()} | marks))
    return pd.concat(tables, ignore_index=True)
