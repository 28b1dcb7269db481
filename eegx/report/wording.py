"""Results in sentences, for the terminal and the report."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from eegx.errors import listing
from eegx.evaluation.access import MEANINGS

OVERLAP = (
    "LEAK: windows of the same trial are in both training and test. The model can recognise the trial, "
    "so this score does not show that it recognises the class."
)
SCIKIT_LEARN = (
    "Pedregosa F et al. (2011). Scikit-learn: Machine Learning in Python. "
    "Journal of Machine Learning Research 12:2825-2830."
)
_UNSAID = {"operation", "eegx", "pooled_over"}


def percent(share: float) -> str:
    return "–" if share != share else f"{100 * share:.1f}%"


def p_value(p: float) -> str:
    return "–" if p != p else "< 0.001" if p < 0.001 else f"{p:.3f}"


def span(score: xr.Dataset) -> str:
    low, high = score["score_low"].item(), score["score_high"].item()
    return "–" if low != low else f"{100 * low:.1f}–{100 * high:.1f}%"


def access_sentence(name: str, model: Mapping[str, Any]) -> str:
    level, reasons = model["test_access"], model["access_reasons"]
    why = f", through {listing(reasons)}" if reasons else ""
    return f"The {name} pipeline saw {MEANINGS[level]}{why}."


def verdict(own: xr.Dataset) -> str:
    """The audit of one model."""
    name, null, chance = (
        own["model"].item(),
        own["null_accuracy"].mean().item(),
        own["null_chance"].mean().item(),
    )
    shuffles = own.sizes["shuffle"]
    scores = f"{percent(null)} on average over {shuffles} shuffles, where chance is {percent(chance)}"
    if own["leaks"].item():
        return (
            f"Audit FAILED: {name} scores above chance on meaningless labels ({scores}). The pipeline leaks, "
            f"so its {percent(own['accuracy'].item())} on the true labels cannot be trusted."
        )
    if own["test_access"].item() == "labels":
        return (
            f"Audit inconclusive: {name} did not clearly beat chance on meaningless labels ({scores}), but "
            "it sees the labels being scored, so its score is no estimate for new data."
        )
    p = own["p_shuffled"].item()
    as_good = round(p * (shuffles + 1)) - 1
    return (
        f"Audit passed: {name} does not beat chance on meaningless labels ({scores}). The true labels score "
        f"{percent(own['accuracy'].item())}; {as_good or 'none'} of the shuffles did as well (p = {p:.3g})."
    )


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {_value(item)}" for key, item in value.items())
    if isinstance(value, list):
        is_range = len(value) == 2 and all(isinstance(item, int | float) for item in value)
        return ("–" if is_range else ", ").join(map(_value, value))
    return f"{value:g}" if isinstance(value, float) else str(value)


def _step(step: Mapping[str, Any]) -> str:
    name = str(step.get("operation"))
    if name == "convert":
        return "conversion to BIDS"
    if name == "windows" and {"length", "step"} <= step.keys():
        return f"windows of {step['length']:g} s every {step['step']:g} s"
    details = [
        f"{key.replace('_', ' ')} {_value(value)}{' Hz' if key == 'bands' else ''}"
        for key, value in step.items()
        if key not in _UNSAID and value is not None
    ]
    if step.get("pooled_over"):
        details.append(f"statistics pooled over {_value(step['pooled_over'])}")
    name = {"smooth": "smoothing within each trial", "simulate": "simulation"}.get(
        name, name.replace("_", " ")
    )
    return f"{name} ({'; '.join(details)})" if details else name


def methods(results: xr.Dataset) -> str:
    attrs = results.attrs
    options, models = attrs["options"], attrs["models"]
    steps = list(dict.fromkeys(_step(step) for model in models.values() for step in model["history"]))
    is_smoothed = any(
        step.get("operation") == "smooth" for model in models.values() for step in model["history"]
    )
    has_matrices = any("covariance" in model["features"] for model in models.values())
    uses_test_signals = any(model["test_access"] != "none" for model in models.values())
    sentences = [
        "The data was simulated." if attrs["simulated"] else "",
        f"We classified {attrs['protocol']}",
        OVERLAP if attrs["trial_overlap"] else "",
        f"Processing consisted of {'; '.join(steps)}."
        if steps
        else "The cube does not record its processing.",
        "" if is_smoothed or not steps else "Features were not smoothed.",
        f"Features were z-scored within each {options['normalize']}, test data included, without labels."
        if options["normalize"]
        else "",
        "That left covariance matrices as they were." if options["normalize"] and has_matrices else "",
        "Features were not normalised per subject." if not uses_test_signals else "",
        f"Columns were selected by a t-test on the training side (p ≤ {options['select']:g})."
        if options["select"]
        else "",
        "Hyper-parameters were tuned on subjects or trials held out of the training side."
        if options["tune"]
        else "",
        f"Each test subject's calibration trials were chosen by {options['calibration']}."
        if options["calibration"]
        else "",
    ]
    for name, model in models.items():
        sentences.append(
            f"The model {name} was {model['description']}, using {' and '.join(model['features'])}."
        )
        sentences.append(access_sentence(name, model))
    sentences += [
        "Accuracy is over windows, averaged over folds; a trial is given the majority of its windows.",
        "Intervals (Student's t, 95%) and tests (Wilcoxon signed-rank, exact"
        + (", Holm-adjusted between models" if len(models) > 2 else "")
        + f") take the subject as the unit (n = {results.sizes['subject']}).",
        f"The pipeline was rerun {results.sizes['shuffle']} times with labels shuffled between trials."
        if "shuffle" in results.dims
        else "",
        f"We used eegx {attrs['versions']['eegx']} and scikit-learn {attrs['versions']['scikit-learn']} "
        f"(Pedregosa et al., 2011), with seed {options['seed']}.",
    ]
    return " ".join(filter(None, sentences))


def references(results: xr.Dataset) -> list[str]:
    cited = [text for model in results.attrs["models"].values() for text in model["references"]]
    return list(dict.fromkeys(filter(None, [*results.attrs["citation"].splitlines(), *cited, SCIKIT_LEARN])))
