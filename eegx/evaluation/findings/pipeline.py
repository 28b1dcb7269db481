"""Findings that depend on the pipeline: `class-shares-differ` and `history-unknown`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from eegx._samples.codes import SESSION
from eegx.errors import counted
from eegx.evaluation import access
from eegx.evaluation.findings.finding import Finding
from eegx.evaluation.findings.trials import Trials
from eegx.evaluation.fitting import parts_of
from eegx.models.scaling import Adaptation

_MAX_SHARE_DISTANCE, _MAX_LENGTH_RATIO = 0.2, 1.5
SHARES_EFFECT = (
    "The pipeline adapts to each person's own signal, so the mix of classes shifts every feature: the score "
    "can rise or fall with no effect of the class."
)
SHARES_REMEDY = (
    "Adapt to a baseline recording with `--reference`, or not at all with `--reference none` and features "
    "that are not z-scored."
)
History = Sequence[Mapping[str, Any]]


def _adapts_to_classes(part: Any) -> bool:
    """Whether a step takes statistics from the very windows that are classified."""
    if isinstance(part, Adaptation):
        return part.reference in ("all", "running")
    # Without weights, WCMF sees the test set only for the majority within each trial.
    return access.access_of_step(part) == "unlabelled" and getattr(part, "scenario", None) != "unweighted"


def adaptation_unit(steps: Iterable[Any], history: History = ()) -> str | None:
    """The smallest of session, subject and dataset whose own signal, of all classes, sets its scale."""
    parts = [part for step in steps for part in parts_of(step) if _adapts_to_classes(part)]
    units = [part.by if getattr(part, "by", None) in SESSION else "subject" for part in parts]
    for entry in history:
        if "trial" in (pooled := entry.get("pooled_over") or ()) and "subject" not in pooled:
            units.append("subject" if "session" in pooled else "session")
    return max(units, key=SESSION.index, default=None)


def class_shares(trials: Trials, unit: str) -> tuple[np.ndarray, np.ndarray]:
    """Each trial's unit, and each unit's share of windows by class."""
    units = np.maximum(trials.groups(unit, within=SESSION[: SESSION.index(unit)]), 0)
    k = len(trials.classes)
    counts = np.bincount(units[trials.codes] * k + trials.window_classes, minlength=(units.max() + 1) * k)
    counts = counts.reshape(-1, k)
    return units, counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)


def describe_unusual_shares(trials: Trials, unit: str, usual: np.ndarray, among: np.ndarray) -> str:
    """A sentence on the units of these trials whose classes are missing or in other shares than `usual`."""
    units, shares = class_shares(trials, unit)
    distance = np.abs(shares - usual).sum(axis=1) / 2
    is_unusual = (distance >= _MAX_SHARE_DISTANCE - 1e-9) | ((shares == 0) & (usual > 0.01)).any(axis=1)
    unusual = np.unique(units[among & is_unusual[units]])
    if not len(unusual):
        return ""
    worst = unusual[distance[unusual].argmax()]
    usual = np.broadcast_to(usual, shares.shape)[worst]
    rarest = (shares[worst] - usual).argmin()
    dims = {"dataset": ["dataset"], "subject": ["subject"], "session": ["subject", "session"]}[unit]
    return (
        f"In {counted(len(unusual), f'test {unit}')} the classes are missing or in other shares than in "
        f"training: {trials.describe(int(np.argmax(units == worst)), dims)} has {shares[worst, rarest]:.0%} "
        f"{trials.classes[rarest]}, against {usual[rarest]:.0%}."
    )


def find_class_shares_differ(trials: Trials, unit: str, models: Iterable[str]) -> Finding | None:
    units, shares = class_shares(trials, unit)
    # A model that is trained on the test unit alone has both sets shifted alike.
    others = np.zeros((len(shares), len(shares)), dtype=bool)
    for train, test in zip(trials.train, trials.test, strict=True):
        others[np.ix_(np.unique(units[test]), np.unique(units[train]))] = True
    np.fill_diagonal(others, False)
    if not (among := others.sum(axis=1)[units] > 0).any():
        return None
    usual = others @ shares / np.maximum(others.sum(axis=1, keepdims=True), 1)
    observation = describe_unusual_shares(trials, unit, usual, among)
    if not observation and trials.have_one_class and unit != "dataset":
        lengths = np.bincount(trials.y, trials.lengths) / np.bincount(trials.y)
        if lengths.max() >= _MAX_LENGTH_RATIO * lengths.min():
            observation = (
                f"The classes differ in length: a trial of {trials.classes[lengths.argmax()]} has "
                f"{lengths.max():.0f} windows on average, and one of {trials.classes[lengths.argmin()]} has "
                f"{lengths.min():.0f}."
            )
    if not observation:
        return None
    return Finding("class-shares-differ", observation, SHARES_EFFECT, SHARES_REMEDY, tuple(models))


def find_unknown_history(histories: Mapping[str, History]) -> Finding | None:
    """`histories` holds the steps of each model's features."""
    reasons = {name: access.unknown_reasons(history) for name, history in histories.items()}
    if not (models := tuple(name for name in reasons if reasons[name])):
        return None
    return Finding(
        "history-unknown",
        f"eegx cannot tell all that was done to the features: {reasons[models[0]][0]}.",
        "If a step used test signals or labels, the score is higher than new data would give.",
        "Compute them with `eegx features` (it has `--zscore` and `--smooth`), or make the step part of the "
        "model's pipeline.",
        models,
    )
