"""The report of an evaluation."""

import itertools
import json
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from eegx.cube.channels import positions
from eegx.evaluation.results import with_model_dim
from eegx.report import plots, verdicts, wording
from eegx.report.page import Page, Tone
from eegx.report.scalp import plot_scalp
from eegx.report.wording import p_value, percent

_METRICS = {
    "accuracy": "Accuracy",
    "balanced_accuracy": "Balanced accuracy",
    "macro_f1": "Macro-F1",
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
}
_ACCESS_TONES: dict[str, Tone] = {"labels": "danger", "unknown": "warning"}


def _models(results: xr.Dataset) -> dict[str, xr.Dataset]:
    return {name: results.sel(model=name) for name in results["model"].to_numpy()}


def add_findings(page: Page, findings: Iterable[Mapping[str, Any]]) -> Page:
    """Add the first finding of each name."""
    for finding in wording.unique_findings(findings):
        tone: Tone = "danger" if finding.get("is_leak") else "warning"
        page.notice(finding["message"], tone, title=f"Finding: {finding['name']}")
    return page


def _add_headline(page: Page, results: xr.Dataset) -> None:
    attrs = results.attrs
    page.paragraph(f"We classified {attrs['protocol']}")
    if attrs["trial_overlap"]:
        page.notice(wording.OVERLAP, "danger")
    rows = [
        {
            "Model": name,
            "Accuracy": percent(model["accuracy"].item()),
            "95% interval": wording.headline_interval(model),
            "Chance": percent(model["chance"].item()),
            "p above chance (one-sided)": p_value(model["p_chance"].item()),
            "Test access": model["test_access"].item(),
        }
        for name, model in _models(results).items()
    ]
    page.table(
        pd.DataFrame(rows),
        f"Accuracy is over {wording.sample_unit(results)}s, averaged over folds. Chance is the best "
        "guess that ignores the signal, such as always naming the largest class. The interval and the test "
        "need at least two subjects. Test access is what a model saw of the test set.",
    )
    findings = attrs.get("findings", [])
    if findings:
        page.paragraph(
            "A finding is something that can raise a score with no effect of the class. "
            "The p above does not allow for it."
        )
    elif "findings" in attrs:
        page.paragraph(
            "No findings: the checks for leaks and confounds saw nothing in the data or the split."
        )
    add_findings(page, findings)
    for name, model in attrs["models"].items():
        sentence = f"Test access: {model['test_access']}. {wording.access_sentence(name, model)}"
        page.notice(sentence, _ACCESS_TONES.get(model["test_access"], "note"))
    shown = [finding["message"] for finding in wording.unique_findings(findings)]
    for note in attrs["notes"]:
        if note not in shown:
            page.notice(note, "warning")


def _add_controls(page: Page, name: str, model: xr.Dataset) -> None:
    tests = dict.fromkeys(verdicts.PERMUTATIONS, "Is the score above the shuffles?")
    tests["order-only"] = "Is the score above this control?"
    rows = [
        {
            "Control": verdicts.TITLES[control],
            "What changes": row["change"],
            "Accuracy": percent(row["accuracy"]),
            "95% range": wording.span(row["low"], row["high"]),
            "What is tested": tests.get(control, f"Is this control above chance ({percent(row['chance'])})?"),
            "p (one-sided)": p_value(row["p"]),
        }
        for control, row in verdicts.control_table(model).iterrows()
    ]
    page.table(
        pd.DataFrame(rows),
        f"The controls of {name}. The range holds 95% of the shuffles, or else is a confidence interval.",
    )


def _add_audit(page: Page, results: xr.Dataset) -> None:
    page.heading("Audit")
    if "leaks" not in results:
        page.paragraph(
            "Not audited. To set this score beside shuffled labels and other controls, give the same options "
            "to `eegx audit`."
        )
        return
    for model in _models(results).values():
        verdict = verdicts.judge(model)
        page.notice(verdict.headline, verdict.tone).items(verdict.details)
    page.figure(
        plots.plot_audit(results),
        "A control is the same pipeline with one thing changed. With shuffled labels, or the order "
        "alone, a model cannot be seeing the class, so only what the score has beyond those bars counts.",
    )
    for name, model in _models(results).items():
        _add_controls(page, name, model)


def _add_preset(page: Page, preset: Mapping[str, Any]) -> None:
    sources = [(name, "this run", scores) for name, scores in preset["scores"].items()]
    sources += [(row["model"], "published, not computed here", row) for row in preset["published"]]
    rows = [
        {"Model": name, "Source": source}
        | {title: percent(scores.get(key)) for key, title in (("accuracy", "Accuracy"), ("f1", "F1"))}
        for name, source, scores in sources
    ]
    page.heading(f"Benchmark protocol: {preset['name']}").paragraph(f"Source: {preset['source']}")
    page.table(pd.DataFrame(rows), f"By the benchmark's own metric: {preset['metric']}")
    if preset["unconfirmed"]:
        page.paragraph("These details of the protocol are not confirmed:").items(preset["unconfirmed"])


def _levels(results: xr.Dataset) -> list[str]:
    """Where a sample is a whole trial, the two levels are the same."""
    return ["window", "trial"] if wording.sample_unit(results) == "window" else ["trial"]


def _add_scores(page: Page, results: xr.Dataset) -> None:
    rows = []
    for level in _levels(results):
        for name, model in _models(results).items():
            score = model["score"].sel(level=level)
            cells = {title: percent(score.sel(metric=key).item()) for key, title in _METRICS.items()}
            rows.append({"Per": level, "Model": name, **cells})
        # The guess names one class, so its sensitivity and specificity say nothing.
        chance = results["baseline"].sel(level=level)
        cells = {title: percent(chance.sel(metric=key).item()) for key, title in list(_METRICS.items())[:3]}
        rows.append({"Per": level, "Model": "chance", **cells})
    positive = results.attrs["positive_class"]
    sense = f"take {positive} as the positive class" if positive else "are means over the classes"
    page.heading("Scores").table(
        pd.DataFrame(rows),
        "Each score is computed per subject and then averaged, with the same weight for every fold. "
        f"Sensitivity and specificity {sense}. A dash marks what cannot be estimated.",
    )


def _add_subjects(page: Page, results: xr.Dataset) -> None:
    page.heading("Subjects").figure(
        plots.plot_subjects(results), f"Each test subject's accuracy over {wording.sample_unit(results)}s."
    )
    by_subject: dict[str, Any] = {
        "Subject": results["subject"].to_numpy(),
        "Chance": map(percent, results["subject_chance"].to_numpy()),
    }
    by_fold: dict[str, Any] = {
        "Held out": results["held_out"].to_numpy(),
        "Training samples": results["n_train"].to_numpy(),
    }
    by_fold["Test samples"] = results["n_test"].to_numpy()
    for name, model in _models(results).items():
        for level in _levels(results):
            scores = model["subject_score"].sel(level=level, metric="accuracy").to_numpy()
            by_subject[f"{name}, per {level}"] = map(percent, scores)
        by_fold[f"{name}, accuracy"] = map(percent, model["fold_accuracy"].to_numpy())
        chosen = [json.loads(text) for text in model["fold_settings"].to_numpy()]
        if any(chosen):
            texts = [
                ", ".join(f"{key.split('__')[-1]} = {value}" for key, value in settings.items())
                for settings in chosen
            ]
            by_fold[f"{name}, chosen"] = texts
    for table, caption in ((by_subject, "Table of subjects"), (by_fold, "Table of folds")):
        page.table(pd.DataFrame({key: list(cells) for key, cells in table.items()}), caption, folded=True)


def _add_comparison(page: Page, results: xr.Dataset) -> None:
    means = results["score"].sel(level="window", metric="accuracy")
    rows = [
        {
            "Model": name,
            "Against": other,
            "Difference, points": f"{100 * (means.sel(model=name) - means.sel(model=other)).item():+.1f}",
            "p (two-sided)": p_value(results["p_paired"].sel(model=name, other_model=other).item()),
        }
        for name, other in itertools.combinations(results["model"].to_numpy(), 2)
    ]
    page.heading("Model comparison")
    page.figure(
        plots.plot_comparison(results), "The same folds for every model: the mean and its 95% interval."
    )
    page.table(pd.DataFrame(rows), "Paired over subjects: two-sided tests, adjusted by Holm's method.")


def _add_scalp(page: Page, results: xr.Dataset) -> None:
    contrast = results["contrast"].assign_attrs(
        {key: results.attrs[key] for key in ("simulated", "trial_overlap")}
    )
    if not positions(contrast["channel"].to_numpy()):
        return
    positive, what = results.attrs["positive_class"], "Each class's mean less that of the other classes"
    if positive:
        other = next(name for name in contrast["label"].to_numpy() if name != positive)
        contrast, what = contrast.sel(label=positive), f"The mean of {positive} less that of {other}"
    page.heading("Scalp maps").figure(
        plot_scalp(contrast, "Difference, SD"),
        f"{what}, in standard deviations of a subject's values, averaged over subjects. "
        "At most twelve features or bands are drawn. The maps describe all the data, and are not a "
        "model's weights.",
    )


def evaluation_page(results: xr.Dataset) -> Page:
    """The report of `eegx.evaluate` or `eegx.audit`, as a page to which more can be added."""
    results = with_model_dim(results)
    attrs = results.attrs
    kind = "Audit" if "leaks" in results else "Evaluation"
    page = Page(f"{kind}: {attrs['dataset'] or 'unnamed dataset'}", simulated=attrs["simulated"])
    _add_headline(page, results)
    if "leaks" in results:
        _add_audit(page, results)
    if "preset" in attrs:
        _add_preset(page, attrs["preset"])
    _add_subjects(page, results)
    _add_scores(page, results)
    page.heading("Confusion")
    page.figure(
        plots.plot_confusion(results),
        f"Test {wording.sample_unit(results)}s of all folds: shares of each true class, and counts.",
    )
    if results.sizes["model"] > 1:
        _add_comparison(page, results)
    if "learning_curve" in results:
        page.heading("Learning curve")
        page.figure(
            plots.plot_learning_curve(results), "The mean over folds; the band holds the middle half of them."
        )
    if "contrast" in results and results.sizes["label"] <= 12:
        _add_scalp(page, results)
    if "leaks" not in results:
        _add_audit(page, results)
    page.heading("Methods").paragraph(wording.methods(results))
    if "command" in attrs:
        page.code(attrs["command"])
    page.heading("References").items(wording.references(results))
    return page.paragraph(f"Licence of the data: {attrs['license']}") if attrs["license"] else page
