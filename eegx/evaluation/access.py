"""What a pipeline saw of the test side, derived from its steps and from the cube's history."""

from collections.abc import Iterable, Mapping
from typing import Any

from eegx._samples.rows import SAMPLE_DIMS
from eegx.errors import unknown_name
from eegx.evaluation.fitting import parts_of

MEANINGS = {
    "none": "nothing of the test side",
    "unlabelled": "the test side's signals, without their labels",
    "calibration": "the labels of the test subject's other trials",
    "labels": "the labels being scored",
}
Reason = tuple[str, str]


def highest(reasons: Iterable[Reason]) -> str:
    return max((level for level, _ in reasons), key=list(MEANINGS).index, default="none")


def declared_access(estimator: Any) -> list[Reason]:
    reasons = []
    for part in parts_of(estimator):
        level = getattr(part, "test_access", "none")
        if level not in MEANINGS:
            raise unknown_name(f"test_access of {type(part).__name__},", str(level), MEANINGS)
        # A stateless step runs on all samples at once, so it is taken to use them unless it says otherwise.
        if getattr(part, "stateless", False) and not hasattr(part, "test_access"):
            level = "unlabelled"
        if level != "none":
            reasons.append((level, f"the step {type(part).__name__}"))
    return reasons


def from_history(history: Iterable[Mapping[str, Any]]) -> list[Reason]:
    reasons = []
    for step in history:
        pooled = [dim for dim in step.get("pooled_over") or () if dim in SAMPLE_DIMS]
        if step.get("operation") == "smooth":
            reasons.append(("unlabelled", "smoothing over the windows of each test trial"))
        elif pooled:
            text = f"{step.get('operation')} pooled over {' and '.join(pooled)}"
            reasons.append(("unlabelled", text))
    return list(dict.fromkeys(reasons))
