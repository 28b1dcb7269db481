"""The outcomes of all folds as one labelled Dataset."""

import json
import platform
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from eegx._samples.rows import SAMPLE_DIMS, class_codes, first_rows, group_codes, trial_codes
from eegx._samples.splits import Fold, Split, shares_trials
from eegx._utils.arrays import mean_of_defined
from eegx._utils.json_values import to_json_value
from eegx._version import __version__
from eegx.cube import provenance
from eegx.cube.schema import strings
from eegx.errors import counted, listing, warn
from eegx.evaluation import access, scoring, statistics
from eegx.evaluation.contrasts import class_contrasts
from eegx.evaluation.experiment import Experiment, Outcome

RESULTS_FORMAT = 1
_PREFIX = "sample_"
_FOR_ALL_MODELS = ("chance", "baseline", "subject_chance", "fold_chance", "null_chance", "truth", "contrast")


def _scores(table: pd.DataFrame, said: np.ndarray, probability: np.ndarray, positive: int | None) -> Any:
    """One model's confusion (level, true, predicted), scores (subject, level, metric), and their means."""
    subjects, truth, trials = (table[name].to_numpy() for name in ("subject", "truth", "trial"))
    first, sizes = first_rows(trials), (subjects.max() + 1, probability.shape[1])
    by_window = scoring.confusions(subjects, truth, said, *sizes)
    by_trial = scoring.confusions(
        subjects[first], truth[first], scoring.votes(trials, said, probability), *sizes
    )
    counts = np.stack([by_window, by_trial], axis=1)
    scores = scoring.metrics(counts, positive)
    means = mean_of_defined(scores, 0)
    # Where every subject has one class, some scores exist only for all subjects together.
    return counts.sum(0), scores, np.where(np.isnan(means), scoring.metrics(counts.sum(0), positive), means)


def _learning_curve(experiment: Experiment, y: np.ndarray, outcomes: list[list[Outcome]]) -> xr.Dataset:
    subjects = group_codes(experiment.samples.coords, ["subject"])
    folds = experiment.folds
    sizes = [fold.train_size or len(np.unique(subjects[fold.train])) for fold in folds]
    # The reduced folds come just before the whole one.
    whole = np.cumsum([0, *(fold.train_size is None for fold in folds)])
    axis = sorted(set(sizes))
    curve = np.full((len(outcomes), len(axis), whole[-1]), np.nan)
    for model, own in enumerate(outcomes):
        for fold, outcome, size, index in zip(folds, own, sizes, whole[:-1], strict=True):
            curve[model, axis.index(size), index] = np.mean(outcome.predicted == y[fold.test])
    return xr.Dataset({"learning_curve": (("model", "train_size", "fold"), curve)}, {"train_size": axis})


def _notes(
    experiment: Experiment, folds: Sequence[Fold], y: np.ndarray, outcomes: list[list[Outcome]]
) -> list[str]:
    notes = []
    if unseen := [
        fold.name
        for fold in folds
        if (np.bincount(y[fold.train], minlength=y.max() + 1)[y[fold.test]] == 0).any()
    ]:
        notes.append(
            f"A tested class is not in training in {counted(len(unseen), 'fold')}: {listing(unseen, 3)}."
        )
    for model, own in zip(experiment.models, outcomes, strict=True):
        if stopped := sum(not outcome.converged for outcome in own):
            notes.append(f"{model.name} reached its limit of iterations in {counted(stopped, 'fold')}.")
    for note in notes:
        warn(note)
    return [*experiment.samples.attrs["notes"], *notes]


def _protocol(experiment: Experiment, folds: Sequence[Fold]) -> str:
    samples, split = experiment.samples, experiment.split
    how = split.describe() if isinstance(split, Split) else f"with {type(split).__name__}"
    subjects = group_codes(samples.coords, ["subject"])
    is_seen = any(
        np.bincount(subjects[f.train], minlength=subjects.max() + 1)[subjects[f.test]].any() for f in folds
    )
    rating = f" {rule}" if (rule := samples.attrs.get("rating_rule")) else ""
    unit = "window" if "window" in samples.coords else "trial"
    return (
        f"{(' vs ' if len(experiment.classes) < 7 else ', ').join(experiment.classes)}{rating}, from "
        f"{counted(len(samples), unit)} of {counted(subjects.max() + 1, 'subject')} in "
        f"{samples.attrs['dataset'] or 'an unnamed dataset'}, {how} ({counted(len(folds), 'fold')}; "
        f"test subjects were {'also' if is_seen else 'never'} in training)."
    )


def _attrs(experiment: Experiment, folds: Sequence[Fold], outcomes: list[list[Outcome]]) -> dict[str, Any]:
    samples, calibration = experiment.samples, experiment.calibration
    trials = trial_codes(samples.coords)
    overlap = any(shares_trials(fold, trials) for fold in folds)
    models = {}
    for model, own in zip(experiment.models, outcomes, strict=True):
        steps = [own.get(name, []) for own in samples.attrs["steps_by_cube"] for name in model.features]
        history = provenance.merge([{"history": each} for each in steps])["history"]
        reasons = [*access.from_history(history), *access.declared_access(model.estimator)]
        if any(outcome.adapts for outcome in own):
            reasons.append(("unlabelled", "answers that depend on the other test windows"))
        if overlap:
            reasons.append(("labels", "training on windows of the test trials"))
        level = access.highest(reasons)
        access_of = {"test_access": level, "access_reasons": [text for own, text in reasons if own == level]}
        models[model.name] = model.summary() | access_of | {"history": history}
    if isinstance(calibration, Split):
        calibration = calibration.describe()
    elif calibration is not None:
        calibration = f"taking the first {counted(calibration, 'trial')} of each class"
    packages = {name: version(name) for name in ("numpy", "scipy", "scikit-learn", "xarray")}
    return {
        "eegx_results": RESULTS_FORMAT,
        **{key: samples.attrs[key] for key in ("dataset", "simulated", "license", "citation")},
        "protocol": _protocol(experiment, folds),
        "trial_overlap": overlap,
        "models": models,
        "options": experiment.options | {"split": repr(experiment.split), "calibration": calibration},
        "n_columns": len(samples.columns),
        "versions": {"eegx": __version__, "python": platform.python_version(), **packages},
    }


def assemble(experiment: Experiment, every: list[list[Outcome]]) -> xr.Dataset:
    samples, classes = experiment.samples, strings(experiment.classes)
    whole = [index for index, fold in enumerate(experiment.folds) if fold.train_size is None]
    folds = [experiment.folds[index] for index in whole]
    outcomes = [[own[index] for index in whole] for own in every]
    y = class_codes(samples.y, classes)
    rows = np.concatenate([fold.test for fold in folds])
    coords = samples.coords.filter(SAMPLE_DIMS).iloc[rows].reset_index(drop=True)
    coords["fold"] = np.repeat(np.arange(1, len(folds) + 1), [len(fold.test) for fold in folds])
    everyone, people = pd.factorize(samples.coords["subject"])
    tested, subjects = np.unique(everyone[rows], return_inverse=True)
    trials = group_codes(coords.assign(truth=y[rows]), ["fold", *SAMPLE_DIMS[:-1], "truth"])
    table = pd.DataFrame({"subject": subjects, "truth": y[rows], "trial": trials})

    positive = scoring.positive_class(classes.tolist(), experiment.options["classes"])
    position = None if positive is None else classes.tolist().index(positive)
    said = np.array([np.concatenate([outcome.predicted for outcome in own]) for own in outcomes])
    probability = np.array([np.concatenate([outcome.probability for outcome in own]) for own in outcomes])
    scored = [_scores(table, *pair, position) for pair in zip(said, probability, strict=True)]
    confusion, by_subject, means = map(np.array, zip(*scored, strict=True))
    guess = scoring.majority_baseline(y, everyone, folds)
    _, guess_by_subject, guess_means = _scores(table, guess, np.zeros_like(probability[0]), position)
    by_fold = np.array([scoring.fold_accuracies(y[rows], own, folds) for own in said])
    fold_chance = scoring.fold_accuracies(y[rows], guess, folds)
    bounds = np.apply_along_axis(statistics.interval, 1, by_subject)
    accuracies, chances = by_subject[:, :, 0, 0], guess_by_subject[:, 0, 0]
    attrs = _attrs(experiment, folds, outcomes)
    attrs["positive_class"] = positive
    names = strings(attrs["models"])
    settings = [[json.dumps(to_json_value(outcome.settings)) for outcome in own] for own in outcomes]

    score_dims = ("model", "level", "metric")
    results = xr.Dataset(
        {
            "accuracy": ("model", by_fold.mean(axis=1)),
            "chance": fold_chance.mean(),
            "test_access": ("model", strings(each["test_access"] for each in attrs["models"].values())),
            "score": (score_dims, means),
            "score_low": (score_dims, bounds[:, 0]),
            "score_high": (score_dims, bounds[:, 1]),
            "baseline": (score_dims[1:], guess_means),
            "subject_score": (("model", "subject", "level", "metric"), by_subject),
            "subject_chance": ("subject", chances),
            "fold_accuracy": (("model", "fold"), by_fold),
            "fold_chance": ("fold", fold_chance),
            "fold_settings": (("model", "fold"), np.array(settings, dtype=object)),
            "p_chance": (
                "model",
                [statistics.signed_rank(own - chances, two_sided=False) for own in accuracies],
            ),
            "p_paired": (("model", "other_model"), statistics.paired_tests(accuracies)),
            "confusion": (("model", "level", "label", "predicted_label"), confusion),
            "truth": ("sample", classes[y[rows]]),
            "predicted": (("model", "sample"), classes[said]),
            "probability": (("model", "sample", "label"), probability),
        },
        {
            "model": names,
            "other_model": names,
            "level": strings(scoring.LEVELS),
            "metric": strings(scoring.METRICS),
            "subject": strings(np.asarray(people)[tested]),
            "label": classes,
            "predicted_label": classes,
            "fold": np.arange(1, len(folds) + 1),
            "held_out": ("fold", strings(fold.name for fold in folds)),
            "n_train": ("fold", [len(fold.train) for fold in folds]),
            "n_test": ("fold", [len(fold.test) for fold in folds]),
            **{f"{_PREFIX}{name}": ("sample", coords[name].to_numpy()) for name in coords},
        },
        to_json_value(attrs | {"notes": _notes(experiment, folds, y, outcomes)}),
    )
    if len(whole) < len(experiment.folds):
        results["learning_curve"] = _learning_curve(experiment, y, every)["learning_curve"]
    if (contrast := class_contrasts(samples, y, classes)) is not None:
        results["contrast"] = contrast
    return results


def with_model_dim(results: xr.Dataset) -> xr.Dataset:
    """Undo the loss of the dimension in a selection of one model, and forget the models not selected."""
    if "model" not in results.dims:
        own = results.drop_vars(_FOR_ALL_MODELS, errors="ignore").expand_dims("model")
        results = own.assign({name: results[name].variable for name in _FOR_ALL_MODELS if name in results})
    return results.assign_attrs(
        models={name: results.attrs["models"][name] for name in results["model"].to_numpy()}
    )


def predictions(results: xr.Dataset) -> pd.DataFrame:
    """Every prediction of an evaluation: one row per model, fold and test sample."""
    results = with_model_dim(results)
    places = {
        str(n).removeprefix(_PREFIX): c.to_numpy() for n, c in results.coords.items() if c.dims == ("sample",)
    }
    tables = []
    for name in results["model"].to_numpy():
        own = results.sel(model=name)
        columns = {"model": name, "fold": places["fold"], **places}
        columns |= {"label": own["truth"].to_numpy(), "predicted": own["predicted"].to_numpy()}
        columns |= {
            f"p_{label}": own["probability"].sel(label=label).to_numpy() for label in own["label"].to_numpy()
        }
        columns |= {"test_access": own["test_access"].item()}
        tables.append(
            pd.DataFrame(columns | {key: results.attrs[key] for key in ("trial_overlap", "simulated")})
        )
    return pd.concat(tables, ignore_index=True)
