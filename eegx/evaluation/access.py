"""What a pipeline saw of the test set, derived from its steps and from the cube's history."""

from collections.abc import Iterable, Mapping
from typing import Any

from eegx._utils.checks import check_known, one_or_many
from eegx.cube.schema import COLUMN_DIMS
from eegx.evaluation.fitting import parts_of

MEANINGS = {
    "none": "nothing of the test set",
    "unlabelled": "the test set's signals, without their labels",
    "calibration": "the labels of the test subject's other trials",
    "unknown": "an unknown part of the test set, because the features' history is incomplete",
    "labels": "the labels being scored",
}
Reason = tuple[str, str]


def highest(reasons: Iterable[Reason]) -> str:
    return max((level for level, _ in reasons), key=list(MEANINGS).index, default="none")


def access_of_step(step: Any) -> str:
    # A stateless step runs on all samples at once, so it is taken to use them unless it says otherwise.
    level = getattr(step, "test_access", "unlabelled" if getattr(step, "stateless", False) else "none")
    check_known(f"test_access of {type(step).__name__},", MEANINGS, level)
    return level


def declared_access(estimator: Any) -> list[Reason]:
    reasons = [(access_of_step(part), f"the step {type(part).__name__}") for part in parts_of(estimator)]
    return [(level, text) for level, text in reasons if level != "none"]


def unknown_reasons(history: Iterable[Mapping[str, Any]]) -> list[str]:
    """Why eegx cannot tell all that was done to the features. It is empty where eegx can."""
    return list(
        dict.fromkeys(str(step.get("reason")) for step in history if step.get("operation") == "unknown")
    )


def _pooled_dims(step: Mapping[str, Any], *, is_cut: bool) -> list[str]:
    """The dimensions along which a step mixed one sample with others."""
    dims = step.get("pooled_over") or ()
    # These fit on the whole of each series, which their steps do not declare.
    if not dims and (step.get("per") == "trial" or str(step.get("operation")).startswith("ssa_")):
        dims = ["time"]
    # Any other dimension, such as a stacked one, may run over samples.
    within = (*COLUMN_DIMS, "time") if is_cut else COLUMN_DIMS
    return [str(dim) for dim in one_or_many(dims) if str(dim).split("_")[-1] not in within]


def from_history(history: Iterable[Mapping[str, Any]]) -> list[Reason]:
    """What the steps of one feature saw. Before `windows`, a statistic over time spans the test trial."""
    steps = list(history)
    reasons, is_cut = [("unknown", reason) for reason in unknown_reasons(steps)], False
    for step in steps:
        is_cut = is_cut or step.get("operation") == "windows"
        if step.get("operation") == "smooth":
            reasons.append(("unlabelled", "smoothing over the windows of each test trial"))
        elif pooled := _pooled_dims(step, is_cut=is_cut):
            reasons.append(("unlabelled", f"{step.get('operation')} pooled over {' and '.join(pooled)}"))
    return list(dict.fromkeys(reasons))
