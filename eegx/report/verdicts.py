"""What an audit's controls leave of a score."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from eegx.errors import listing
from eegx.report.page import Tone
from eegx.report.wording import p_equals, percent

TITLES = {
    "shuffled-trials": "Shuffled labels",
    "shuffled-stimuli": "Labels shuffled between stimuli",
    "unseen-stimuli": "Unseen stimuli",
    "order-only": "Order only, no signal",
    "no-adaptation": "No adaptation",
}
PERMUTATIONS = ("shuffled-trials", "shuffled-stimuli")
# These controls keep the true labels and remove a finding's cause, so they can answer it.
_ANSWERS = {"unseen-stimuli": "shared-stimuli", "no-adaptation": "class-shares-differ"}
_LEVEL = 0.05
_TONES: dict[str, Tone] = {"passed": "good", "failed": "danger"}


@dataclass(frozen=True)
class Verdict:
    """`status` is passed, inconclusive or failed. `details` are the sentences that bear `headline` out."""

    status: str
    headline: str
    details: list[str]

    @property
    def tone(self) -> Tone:
        return _TONES.get(self.status, "warning")

    @property
    def message(self) -> str:
        return " ".join([self.headline, *self.details])


def control_table(model: xr.Dataset) -> pd.DataFrame:
    """A row for each control that was run for one model, with whether its score `survives` it."""
    shuffles = model.sizes["shuffle"]
    if "control" in model.dims:
        columns = {key: model[f"control_{key}"] for key in ("accuracy", "low", "high", "chance", "p")}
        columns |= {key: model[key] for key in ("least_p", "change")}
        table = pd.DataFrame({key: array.to_series() for key, array in columns.items()})
        table = table.dropna(subset="accuracy")
    else:
        # The first releases had only this control.
        null = model["null_accuracy"].to_numpy()
        low, high = np.quantile(null, [0.025, 0.975])
        row = {
            "accuracy": null.mean(),
            "low": low,
            "high": high,
            "chance": model["null_chance"].mean().item(),
        }
        row |= {"p": model["p_shuffled"].item(), "least_p": 1 / (shuffles + 1)}
        table = pd.DataFrame(row | {"change": "Labels are shuffled between trials."}, ["shuffled-trials"])
    return table.assign(survives=table["p"] <= _LEVEL + 1e-12)


def _are_undecided(table: pd.DataFrame) -> pd.Series:
    """Controls that have no test, or too few shuffles for any score to survive them."""
    return table["p"].isna() | (~table["survives"] & (table["p"] <= table["least_p"] + 1e-12))


def _keep_margin(model: xr.Dataset, table: pd.DataFrame) -> pd.Series:
    """Controls that stay above chance by at least half as much as the score."""
    return table["accuracy"] - table["chance"] >= (model["accuracy"].item() - model["chance"].item()) / 2


def untested_controls(model: xr.Dataset) -> dict[str, str]:
    """Why each control was not run for one model."""
    done, reasons = control_table(model).index, model.attrs.get("untested")
    default = (
        "this audit is older than that control" if reasons is None else "it does not apply to this model"
    )
    return {name: (reasons or {}).get(name, default) for name in TITLES if name not in done}


def _unanswered_findings(model: xr.Dataset, table: pd.DataFrame) -> list[str]:
    holds = table["survives"] & _keep_margin(model, table)
    answered = {_ANSWERS.get(name) for name in table.index[holds]}
    names = [
        finding["name"]
        for finding in model.attrs.get("findings", ())
        if not finding["models"] or model["model"].item() in finding["models"]
    ]
    return [name for name in dict.fromkeys(names) if name not in answered]


def _describe_controls(model: xr.Dataset, table: pd.DataFrame) -> list[str]:
    sentences = []
    outcomes = {
        "Survives": table["survives"],
        "Does not survive": ~table["survives"] & ~_are_undecided(table),
        "Undecided": _are_undecided(table),
    }
    for opening, chosen in outcomes.items():
        parts = [
            f"{TITLES[name].lower()} ({percent(row['accuracy'])}"
            f"{f' where chance is {percent(row.chance)}' if name in _ANSWERS else ''}, {p_equals(row['p'])})"
            for name, row in table[chosen].iterrows()
        ]
        if parts:
            sentences.append(f"{opening}: {'; '.join(parts)}.")
    if untested := untested_controls(model):
        parts = [f"{TITLES[name].lower()} ({reason})" for name, reason in untested.items()]
        sentences.append(f"Not tested: {'; '.join(parts)}.")
    shuffles = model.sizes["shuffle"]
    limits = [
        f", and for {TITLES[name].lower()} it is {least:.3g}, as there are few ways to shuffle them"
        for name, least in table["least_p"].items()
        if least > 1 / (shuffles + 1) + 1e-12
    ]
    return [
        *sentences,
        f"Tests are one-sided. With {shuffles} shuffles the least possible p is "
        f"{1 / (shuffles + 1):.3g}{''.join(limits)}.",
    ]


def judge(model: xr.Dataset) -> Verdict:
    """The verdict on one model of an audit."""
    table, name, score = control_table(model), model["model"].item(), percent(model["accuracy"].item())
    shuffled = table.loc["shuffled-trials"]
    scores = f"{percent(shuffled['accuracy'])} on average, where chance is {percent(shuffled['chance'])}"
    details = _describe_controls(model, table)
    if model["leaks"].item():
        return Verdict(
            "failed",
            f"Audit FAILED: {name} scores above chance on meaningless labels ({scores}). The pipeline leaks, "
            f"so its {score} on the true labels cannot be trusted.",
            details,
        )
    doubts = []
    if model["test_access"].item() == "labels":
        doubts.append("the pipeline sees the labels being scored")
    if _are_undecided(table)["shuffled-trials"]:
        doubts.append(
            f"{model.sizes['shuffle']} shuffles are too few to tell it from luck (use `--shuffles 20`)"
            if 1 / (model.sizes["shuffle"] + 1) > _LEVEL + 1e-12
            else "there are too few ways to shuffle the labels to tell it from luck"
        )
    elif not shuffled["survives"]:
        doubts.append("it is not clearly above the scores of shuffled labels")
    else:
        if "shuffled-stimuli" in table.index and not table["survives"].filter(like="stimuli").any():
            doubts.append("recognising the stimuli could explain it")
        if (~table["survives"] & _keep_margin(model, table)).get("order-only", False):
            doubts.append("the order of the trials could explain it")
    if unanswered := _unanswered_findings(model, table):
        doubts.append(f"no control rules out what the findings report ({listing(unanswered)})")
    if "findings" not in model.attrs:
        doubts.append("these results are older than the checks for confounds")
    if doubts:
        headline = (
            f"Audit inconclusive: do not take the {score} of {name} as an effect of the class alone, as "
        )
        return Verdict("inconclusive", f"{headline}{', and '.join(doubts)}.", details)
    headline = f"Audit passed: the {score} of {name} is above shuffled labels ({scores})"
    return Verdict("passed", f"{headline}, and no finding is unanswered.", details)
