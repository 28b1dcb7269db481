"""The report of an evaluation."""

import itertools
import json
from typing import Any

import pandas as pd
import xarray as xr

from eegx.cube.channels import positions
from eegx.evaluation.results import with_model_dim
from eegx.report import plots, wording
from eegx.report.page import Page
from eegx.report.scalp import plot_scalp
from eegx.report.wording import p_value, percent, span

_METRICS = {
    "accuracy": "Accuracy",
    "balanced_accuracy": "Balanced accuracy",
    "macro_f1": "Macro-F1",
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
}


def _models(results: xr.Dataset) -> dict[str, xr.Dataset]:
    return {name: results.sel(model=name) for name in results["model"].to_numpy()}


def _headline(page: Page, results: xr.Dataset) -> None:
    page.paragraph(f"We classified {results.attrs['protocol']}")
    if results.attrs["trial_overlap"]:
        page.notice(wording.OVERLAP, "danger")
    rows = [
        {
            "Model": name,
            "Accuracy": percent(own["accuracy"].item()),
            "Chance": percent(own["chance"].item()),
            "Test access": own["test_access"].item(),
            "95% interval": span(own.sel(level="window", metric="accuracy")),
            "p, above chance": p_value(own["p_chance"].item()),
        }
        for name, own in _models(results).items()
    ]
    page.table(
        pd.DataFrame(rows),
        "Accuracy is over windows, averaged over folds. Chance is the majority baseline: the best guess that "
        "ignores the signal. The interval is for the mean over subjects, and the test is across subjects.",
    )
    for name, model in results.attrs["models"].items():
        tone = "danger" if model["test_access"] == "labels" else "note"
        page.notice(f"Test access: {model['test_access']}. {wording.access_sentence(name, model)}", tone)  # type: ignore[arg-type]
    for note in results.attrs["notes"]:
        page.notice(note, "warning")


def _audit(page: Page, results: xr.Dataset) -> None:
    page.heading("Audit")
    if "leaks" not in results:
        page.paragraph(
            "Not audited. To rerun this pipeline on shuffled labels, give the same options to eegx audit."
        )
        return
    for own in _models(results).values():
        page.notice(
            wording.verdict(own), "danger" if own["leaks"] or own["test_access"] == "labels" else "good"
        )
    page.figure(
        plots.plot_audit(results), "Accuracy of the whole pipeline with labels shuffled between trials."
    )


def _scores(page: Page, results: xr.Dataset) -> None:
    rows = []
    for level in results["level"].to_numpy():
        scores = {name: own["score"] for name, own in _models(results).items()}
        for name, score in [*scores.items(), ("majority baseline", results["baseline"])]:
            cells = {
                title: percent(score.sel(level=level, metric=key).item()) for key, title in _METRICS.items()
            }
            rows.append({"Per": level, "Model": name, **cells})
    positive = results.attrs["positive_class"]
    sense = f"take {positive} as the positive class" if positive else "are means over the classes"
    page.heading("Scores").table(
        pd.DataFrame(rows),
        "Means over subjects. A trial is given the majority of its windows. "
        f"Sensitivity and specificity {sense}.",
    )


def _subjects(page: Page, results: xr.Dataset) -> None:
    page.heading("Subjects").figure(
        plots.plot_subjects(results), "Each test subject's accuracy over windows."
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
    for name, own in _models(results).items():
        for level in results["level"].to_numpy():
            scores = own["subject_score"].sel(level=level, metric="accuracy").to_numpy()
            by_subject[f"{name}, per {level}"] = map(percent, scores)
        by_fold[f"{name}, accuracy"] = map(percent, own["fold_accuracy"].to_numpy())
        chosen = [json.loads(text) for text in own["fold_settings"].to_numpy()]
        if any(chosen):
            texts = [
                ", ".join(f"{key.split('__')[-1]} = {value}" for key, value in each.items())
                for each in chosen
            ]
            by_fold[f"{name}, chosen"] = texts
    for table, caption in ((by_subject, "Table of subjects"), (by_fold, "Table of folds")):
        page.table(pd.DataFrame({key: list(cells) for key, cells in table.items()}), caption, folded=True)


def _comparison(page: Page, results: xr.Dataset) -> None:
    means = results["score"].sel(level="window", metric="accuracy")
    rows = [
        {
            "Model": one,
            "Against": other,
            "Difference, points": f"{100 * (means.sel(model=one) - means.sel(model=other)).item():+.1f}",
            "p": p_value(results["p_paired"].sel(model=one, other_model=other).item()),
        }
        for one, other in itertools.combinations(results["model"].to_numpy(), 2)
    ]
    page.heading("Model comparison")
    page.figure(
        plots.plot_comparison(results), "The same folds for every model: the mean and its 95% interval."
    )
    page.table(
        pd.DataFrame(rows), "Paired over subjects: two-sided Wilcoxon tests, adjusted by Holm's method."
    )


def _scalp(page: Page, results: xr.Dataset) -> None:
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
        "At most twelve maps are drawn. They describe all the data, and are not a model's weights.",
    )


def evaluation_page(results: xr.Dataset) -> Page:
    """The report of `eegx.evaluate` or `eegx.audit`, as a page to which more can be added."""
    results = with_model_dim(results)
    attrs = results.attrs
    kind = "Audit" if "leaks" in results else "Evaluation"
    page = Page(f"{kind}: {attrs['dataset'] or 'unnamed dataset'}", simulated=attrs["simulated"])
    _headline(page, results)
    for section in (_audit, _subjects, _scores) if "leaks" in results else (_subjects, _scores):
        section(page, results)
    page.heading("Confusion")
    page.figure(
        plots.plot_confusion(results), "Test windows of all folds: shares of each true class, and counts."
    )
    if results.sizes["model"] > 1:
        _comparison(page, results)
    if "learning_curve" in results:
        page.heading("Learning curve")
        page.figure(
            plots.plot_learning_curve(results), "The mean over folds; the band holds the middle half of them."
        )
    if "contrast" in results and results.sizes["label"] <= 12:
        _scalp(page, results)
    if "leaks" not in results:
        _audit(page, results)
    page.heading("Methods").paragraph(wording.methods(results))
    if "command" in attrs:
        page.code(attrs["command"])
    page.heading("References").items(wording.references(results))
    return page.paragraph(f"Licence of the data: {attrs['license']}") if attrs["license"] else page
