"""Results in sentences, for the terminal and the report."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from eegx.errors import listing
from eegx.evaluation.access import MEANINGS

OVERLAP = (
    "LEAK: windows of the same trial are in both the training and the test set. "
    "The model can recognise the trial, so this score does not show that it recognises the class."
)
SCIKIT_LEARN = (
    "Pedregosa F et al. (2011). Scikit-learn: Machine Learning in Python. "
    "Journal of Machine Learning Research 12:2825-2830."
)
_UNSAID = {"operation", "eegx", "pooled_over"}
_FEATURE_NAMES = {"de": "differential entropy", "psd": "power spectral density", "eeg": "the signal"}
_STEP_PHRASES = {"PersonalZScore": "z-scoring by the test subject's own signal"}


def percent(share: float | None) -> str:
    return "–" if share is None or share != share else f"{100 * share:.1f}%"


def p_value(p: float) -> str:
    return "–" if p != p else "< 0.001" if p < 0.001 else f"{p:.3f}"


def p_equals(p: float) -> str:
    return "too few subjects for a test" if p != p else "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def span(low: float, high: float) -> str:
    return "–" if low != low else f"{100 * low:.1f}–{100 * high:.1f}%"


def headline_interval(model: xr.Dataset) -> str:
    """The confidence interval of a model's accuracy. In the first releases it could be of another mean."""
    score = model.sel(level="window", metric="accuracy")
    if not np.isclose(score["score"], score["accuracy"]):
        return "–"
    return span(score["score_low"].item(), score["score_high"].item())


def sample_unit(results: xr.Dataset) -> str:
    return str(results.attrs.get("sample_unit", "window"))


def unique_findings(findings: Iterable[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """The first finding of each name."""
    first: dict[str, Mapping[str, Any]] = {}
    for finding in findings:
        first.setdefault(finding["name"], finding)
    return list(first.values())


def _plain_reason(reason: str) -> str:
    """Name a step by what it does, since a reader does not know its class."""
    if step := re.fullmatch(r"the step (\w+)", reason):
        return _STEP_PHRASES.get(step[1], "a step of the model")
    return reason.replace("_", " ")


def access_sentence(name: str, model: Mapping[str, Any]) -> str:
    level, reasons = model["test_access"], model["access_reasons"]
    # An unknown history has a finding of its own, which gives the reason.
    why = (
        f", through {listing(dict.fromkeys(map(_plain_reason, reasons)))}"
        if reasons and level != "unknown"
        else ""
    )
    return f"The {name} pipeline saw {MEANINGS[level]}{why}."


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


def _processing(results: xr.Dataset) -> list[str]:
    """What was done to the features. That a step was not taken is said only where the history is whole."""
    options, models = results.attrs["options"], results.attrs["models"].values()
    history = [step for model in models for step in model["history"]]
    operations = {step.get("operation") for step in history}
    steps = "; ".join(dict.fromkeys(_step(step) for step in history if step.get("operation") != "unknown"))
    if not steps:
        sentences = ["The cube does not record its processing."]
    elif "unknown" in operations or "findings" not in results.attrs:
        sentences = [f"Processing included at least {steps}. Other steps may not have been recorded."]
    else:
        sentences = [f"Processing consisted of {steps}."]
        # A publisher may have smoothed or scaled its own features.
        if "published_features" not in operations and all(model["test_access"] == "none" for model in models):
            sentences += ["Features were not smoothed.", "Features were not normalised per subject."]
    if options["normalize"] and (reference := options.get("reference")) != "none":
        source = "test data included" if reference in (None, "all") else "against the reference named below"
        sentences.append(
            f"Features were z-scored within each {options['normalize']}, {source}, without labels."
        )
        if any("covariance" in model["features"] for model in models):
            sentences.append("That left covariance matrices as they were.")
    return sentences


def _modelling(results: xr.Dataset) -> list[str]:
    options, sentences = results.attrs["options"], []
    if options.get("average"):
        sentences.append("Each trial's windows were averaged.")
    if options["select"]:
        sentences.append(
            f"Features were selected by a t-test on the training set (p ≤ {options['select']:g})."
        )
    if options["tune"]:
        sentences.append("Hyper-parameters were tuned on subjects or trials held out of the training set.")
    if options["calibration"]:
        sentences.append(f"Each test subject's calibration trials were chosen by {options['calibration']}.")
    for name, model in results.attrs["models"].items():
        features = " and ".join(_FEATURE_NAMES.get(key, key.replace("_", " ")) for key in model["features"])
        sentences += [
            f"The model {name} was {model['description']}, using {features}.",
            access_sentence(name, model),
        ]
    return sentences


def _statistics(results: xr.Dataset) -> list[str]:
    attrs, n = results.attrs, results.sizes["subject"]
    votes = "; a trial is given the majority of its windows" if sample_unit(results) == "window" else ""
    sentences = [f"Accuracy is over {sample_unit(results)}s, averaged over folds{votes}."]
    if n > 1:
        tests = "the exact Wilcoxon signed-rank test"
        if "variance_inflation" in attrs:
            tests = f"the larger p of a t-test and {tests}"
        sentences.append(
            f"Confidence intervals (Student's t, 95%) and tests ({tests}) take the subject as the unit "
            f"(n = {n}). Tests against chance are one-sided."
        )
        if attrs.get("variance_inflation", 1) > 1:
            sentences.append(
                "The variance was doubled, as each subject's data trains the models that test the others."
            )
        if len(attrs["models"]) > 1:
            sentences.append("Tests between models are two-sided and Holm-adjusted.")
    if "shuffle" in results.dims:
        sentences.append(f"Each permutation test reran the pipeline {results.sizes['shuffle']} times.")
    if names := dict.fromkeys(finding["name"].replace("-", " ") for finding in attrs.get("findings", ())):
        sentences.append(f"Checks of the data and the split reported: {'; '.join(names)}.")
    return sentences


def methods(results: xr.Dataset) -> str:
    attrs = results.attrs
    sentences = [
        "The data was simulated." if attrs["simulated"] else "",
        f"We classified {attrs['protocol']}",
        OVERLAP if attrs["trial_overlap"] else "",
        *_processing(results),
        *_modelling(results),
        *_statistics(results),
        f"We used eegx {attrs['versions']['eegx']} and scikit-learn {attrs['versions']['scikit-learn']} "
        f"(Pedregosa et al., 2011), with seed {attrs['options']['seed']}.",
    ]
    return " ".join(filter(None, sentences))


def references(results: xr.Dataset) -> list[str]:
    cited = [text for model in results.attrs["models"].values() for text in model["references"]]
    return list(dict.fromkeys(filter(None, [*results.attrs["citation"].splitlines(), *cited, SCIKIT_LEARN])))
