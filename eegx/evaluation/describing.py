"""What an evaluation did, as the attributes of its results: protocol, access, findings and notes."""

import platform
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import numpy as np

from eegx._samples.rows import Samples, with_features
from eegx._samples.split_base import Split
from eegx._version import __version__
from eegx.cube import provenance
from eegx.errors import counted, listing, warn
from eegx.evaluation import access
from eegx.evaluation.candidates import Candidate
from eegx.evaluation.experiment import Experiment
from eegx.evaluation.findings import find_all
from eegx.evaluation.findings.finding import Finding
from eegx.evaluation.findings.pipeline import adaptation_unit
from eegx.evaluation.findings.trials import Trials
from eegx.evaluation.model_runs import Outcome
from eegx.evaluation.scoring import Scorer

RESULTS_FORMAT = 1
_LEAK_REASONS = {
    "overlapping-trials": "training on signal of the test trials",
    "duplicate-recordings": "training on copies of the test trials",
}


def _warn_of_fits(
    experiment: Experiment, trials: Trials, scorer: Scorer, outcomes: list[list[Outcome]]
) -> list[str]:
    notes, y = [], trials.y if experiment.settings.average else trials.window_classes
    if untrained := [
        fold.name
        for fold in scorer.folds
        if (np.bincount(y[fold.train], minlength=y.max() + 1)[y[fold.test]] == 0).any()
    ]:
        notes.append(
            f"A tested class is not in training in {counted(len(untrained), 'fold')}: "
            f"{listing(untrained, 3)}."
        )
    for model, by_fold in zip(experiment.models, outcomes, strict=True):
        if stopped := sum(not outcome.converged for outcome in by_fold):
            notes.append(f"{model.name} reached its limit of iterations in {counted(stopped, 'fold')}.")
    for note in notes:
        warn(note)
    return notes


def _protocol(experiment: Experiment, scorer: Scorer) -> str:
    samples = experiment.samples
    rating = f" {rule}" if (rule := samples.attrs.get("rating_rule")) else ""
    unit = "window" if "window" in samples.coords else "trial"
    dataset = samples.attrs["dataset"] or "an unnamed dataset"
    split, folds = experiment.split.describe(), counted(len(scorer.folds), "fold")
    return (
        f"{(' vs ' if len(experiment.classes) < 7 else ', ').join(experiment.classes)}{rating}, from "
        f"{counted(len(samples), unit)} of {counted(samples.coords['subject'].nunique(), 'subject')} in "
        f"{'a simulated dataset' if dataset == 'simulated' else dataset}, {split} "
        f"({'' if f' {folds} ' in split else f'{folds}; '}test subjects were "
        f"{'also' if scorer.tests_seen_subjects else 'never'} in training)."
    )


def _history(samples: Samples, model: Candidate) -> list[dict[str, Any]]:
    histories = [steps.get(name, []) for steps in samples.attrs["steps_by_cube"] for name in model.features]
    return provenance.merge([{"history": history} for history in histories])["history"]


def _access(
    model: Candidate, history: list, outcomes: list[Outcome], findings: Sequence[Finding]
) -> dict[str, Any]:
    reasons = [*access.from_history(history), *access.declared_access(model.estimator)]
    if any(outcome.adapts for outcome in outcomes):
        reasons.append(("unlabelled", "answers that depend on the other test windows"))
    reasons += [("labels", _LEAK_REASONS[finding.name]) for finding in findings if finding.access == "labels"]
    highest = access.highest(reasons)
    return {"test_access": highest, "access_reasons": [text for level, text in reasons if level == highest]}


def _describe_calibration(calibration: Split | int | None) -> str | None:
    if isinstance(calibration, Split):
        return calibration.describe()
    return None if calibration is None else f"taking the first {counted(calibration, 'trial')} of each class"


def read_trials(experiment: Experiment, scorer: Scorer) -> Trials:
    """The trials, with the columns that some model reads."""
    features = [name for model in experiment.models for name in model.features]
    return Trials(with_features(experiment.windows, features), scorer.folds, experiment.samples.coords)


def describe(experiment: Experiment, scorer: Scorer, outcomes: list[list[Outcome]]) -> dict[str, Any]:
    samples, models, trials = experiment.samples, experiment.models, read_trials(experiment, scorer)
    histories = {model.name: _history(samples, model) for model in models}
    units = {model.name: adaptation_unit([model.estimator], histories[model.name]) for model in models}
    findings = find_all(trials, histories, {name: unit for name, unit in units.items() if unit})
    packages = {name: version(name) for name in ("numpy", "scipy", "scikit-learn", "xarray")}
    return {
        "eegx_results": RESULTS_FORMAT,
        **{key: samples.attrs[key] for key in ("dataset", "simulated", "license", "citation")},
        "protocol": _protocol(experiment, scorer),
        "trial_overlap": bool((trials.train & trials.test).any()),
        "findings": [finding.as_record() for finding in findings],
        "models": {
            model.name: model.summary()
            | _access(model, histories[model.name], by_fold, findings)
            | {"history": histories[model.name]}
            for model, by_fold in zip(models, outcomes, strict=True)
        },
        "options": experiment.options
        | {"split": repr(experiment.split), "calibration": _describe_calibration(experiment.calibration)},
        "n_columns": len(samples.columns),
        "sample_unit": "window" if "window" in samples.coords else "trial",
        "variance_inflation": scorer.subject_inflation,
        "versions": {"eegx": __version__, "python": platform.python_version(), **packages},
        "notes": [
            *samples.attrs["notes"],
            *_warn_of_fits(experiment, trials, scorer, outcomes),
            *(finding.message for finding in findings),
        ],
    }
