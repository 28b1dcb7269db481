"""Zhu et al. (2015): differential entropy across subjects and sexes.

Smoothed differential entropy of 1 s windows and a linear SVM: within and across subjects, a learning curve,
one model per band and per sex, and their fusion by a Choquet integral.
"""

import json
import math
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import BaseEstimator, ClassifierMixin

import eegx
from eegx import EegxError
from eegx.cube.timing import sampling_rate
from eegx.errors import listing
from eegx.evaluation import Fixed, KFold, LearningCurve, LeaveOut
from eegx.models import ChoquetFusion
from eegx.studies import _figures, _trials
from eegx.studies._study import Study, describe_access

NEEDS = (
    "Signals or differential entropy of 3 subjects with every class. Within subjects: 2 trials of each class "
    "in a session. Across sexes: 2 women and 2 men."
)
MODEL = "choquet"
FEATURE = "de"
_MAX_SIZES = 14


class _OneSex(ClassifierMixin, BaseEstimator):
    def __init__(self, sex: str) -> None:
        self.sex = sex

    def fit(self, X: np.ndarray, y: np.ndarray, coords: pd.DataFrame) -> Self:
        rows = (coords["sex"] == self.sex).to_numpy()
        self.model_ = eegx.models.named("linear-svm").fit(X[rows], y[rows])
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self.model_.predict(X)


def _by_subject(results: xr.Dataset) -> pd.DataFrame:
    accuracy = results["subject_score"].sel(level="window", metric="accuracy")
    return accuracy.transpose("subject", "model").to_pandas().rename_axis(index="Subject", columns=None)


def _with_mean(table: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([table, table.agg(["mean", "std"]).set_axis(["Mean", "SD"])]).rename_axis("Subject")


def _split_sessions(study: Study, signal: xr.DataArray) -> pd.Series:
    """The first 60 % of each class's trials in a session train. On SEED those are trials 1 to 9."""
    trials = _trials.trial_table(signal)
    of_class = trials.groupby(["subject", "session", "label"])["label"]
    counts, sessions = of_class.transform("size"), [trials["subject"], trials["session"]]
    can_split = counts.groupby(sessions).transform("min") > 1
    can_split &= trials["label"].groupby(sessions).transform("nunique") > 1
    if not can_split.all():
        who = f" for subject {listing(trials['subject'][~can_split].unique())}" if can_split.any() else ""
        study.skip(f"the within-subject test{who}", "it needs two trials of each class in a session")
    return (of_class.cumcount() < (0.6 * counts).round()).map({True: "train", False: "test"})[can_split]


def _read_sexes(study: Study, signal: xr.DataArray) -> pd.Series:
    sexes = pd.Series(
        signal["sex"].to_numpy() if "sex" in signal.coords else "", signal["subject"].to_numpy()
    )
    known = sexes[sexes.isin(["F", "M"])]
    if known.empty:
        study.skip(
            "the cross-sex test", "the cube lacks the participants' sex, which a participants table gives"
        )
    elif min((known == "F").sum(), (known == "M").sum()) < 2:
        study.skip("the cross-sex test", "it needs at least two women and two men")
        return known[:0]
    elif others := sexes.index.difference(known.index).tolist():
        study.skip(f"the cross-sex test for subject {listing(others)}", "their sex is not given as F or M")
    return known


def _report_across_subjects(study: Study, de: xr.DataArray, split: Any) -> None:
    models = {"All bands": "linear-svm", "Fused": ChoquetFusion(by="band")}
    results = study.evaluate(de, models, split)
    study.score_results("Across subjects, bands fused", results, "Fused")
    study.score_results("Across subjects, all bands", results, "All bands")
    bands = [
        _by_subject(study.evaluate(de.sel(band=[band]), {band: "linear-svm"}, split))
        for band in de["band"].to_numpy()
    ]
    table = _with_mean(pd.concat([*bands, _by_subject(results)], axis=1))
    study.page.paragraph(
        f"We classified {results.attrs['protocol']} Smoothing mixes each window with the others of its "
        f"trial. {describe_access(results)}"
    )
    study.table(
        "across_subjects", table, "Accuracy for each test subject (the paper's Table 2).", shares=table
    )
    study.quote_published("seed", "64.82% with all bands, and 72.82% fused.")

    chosen: Any = map(json.loads, results["fold_settings"].sel(model="Fused").to_numpy())
    shares = pd.DataFrame(chosen).rename(columns=lambda name: name.removeprefix("importance of "))
    importance = pd.DataFrame({"Importance": shares.mean(), "SD": shares.std()}).rename_axis("Band")
    caption = "Each band's Shapley value under the fitted fuzzy measure, averaged over folds."
    study.page.figure(_figures.plot_bars(importance[["Importance"]], label="Importance"), caption)
    study.table("band_importance", importance, caption, shares=importance)


def _report_learning_curve(study: Study, de: xr.DataArray, split: Any) -> None:
    most = de.sizes["subject"] - math.ceil(de.sizes["subject"] / getattr(split, "k", de.sizes["subject"]))
    sizes = np.unique(np.linspace(1, most, min(most, _MAX_SIZES)).round().astype(int)).tolist()
    results = study.evaluate(de, "linear-svm", LearningCurve(split, sizes, seed=study.seed))
    caption = "Accuracy as training subjects are added in random order (Fig. 2)"
    figure = eegx.report.plot_learning_curve(results)
    study.page.paragraph(describe_access(results))
    study.page.figure(figure, f"{caption}. The band holds the middle half of the test subjects.")
    curve = results["learning_curve"].isel(model=0).mean("fold").to_series().rename_axis("Training subjects")
    study.table("learning_curve", curve.to_frame("Accuracy"), caption, shares=["Accuracy"], folded=True)


def _report_within_subjects(study: Study, de: xr.DataArray, sides: pd.Series) -> None:
    de = _trials.with_trial_values(de, "side", sides)
    de = de.assign_coords(valid=de["valid"] & (de["side"] != ""))
    split = Fixed("side", train=["train"], within=("subject", "session"))
    results = study.evaluate(de, {"Accuracy": "linear-svm"}, split)
    study.score_results("Within subjects", results)
    study.page.paragraph(describe_access(results))
    caption = (
        "Trained on the first 60% of each class's trials in a session, and tested on the rest (Table 1)."
    )
    study.table("within_subjects", _with_mean(_by_subject(results)), caption, shares=["Accuracy"])
    study.quote_published("seed", "90.97%.")


def _report_across_sexes(study: Study, de: xr.DataArray, sexes: pd.Series, split: Any) -> None:
    models = {
        "Women": _OneSex("F"),
        "Men": _OneSex("M"),
        "Both": "linear-svm",
        "Fused": ChoquetFusion(by="sex"),
    }
    results = study.evaluate(de.sel(subject=sexes.index.to_numpy()), models, split)
    study.score_results("Across subjects, sexes fused", results, "Fused")
    study.page.paragraph(describe_access(results))
    table = _by_subject(results)
    groups = sexes.map({"F": "Women", "M": "Men"}).rename("Tested on")
    caption = "Mean accuracy of the models trained on the other women, the other men, both, and their fusion."
    study.table("across_sexes", table.groupby(groups).mean(), caption, shares=table)
    for name, accuracies in table.groupby(groups):
        figure = _figures.plot_bars(accuracies, chance=results["chance"].item())
        study.page.figure(figure, f"Each of the {name.lower()} as the test subject, by who was trained on.")


def _select_data(study: Study, target: str) -> xr.DataArray:
    """The signal, or else a publisher's differential entropy, with `target` as its label."""
    cube = study.cube
    if (
        target not in cube.coords
        or cube[target].dims != cube["label"].dims
        or cube[target].dtype.kind not in "OUT"
    ):
        raise EegxError(f"The option target is '{target}'. Name a class of each trial, such as polarity.")
    study.cubes[0] = cube.assign_coords(label=cube[target].where(cube["label"] != "", "").variable)
    if "eeg" in cube:
        return _trials.select_usable_trials(study, seconds=1, subjects=3)
    if set(cube["de"].dims) != {"subject", "session", "trial", "window", "channel", "band"}:
        raise EegxError(
            f"`de` has the dimensions {listing(cube['de'].dims)}. Give it by window, channel and band."
        )
    study.page.paragraph("The cube's own differential entropy is used, with its windows and bands.")
    return _trials.select_usable_trials(study, "de", seconds=1, subjects=3)


def _smoothed_entropy(data: xr.DataArray) -> xr.DataArray:
    if "time" in data.dims:
        signal = _trials.at_paper_rate(data)
        filtered = eegx.preprocess.bandpass(signal, 1, 75 if sampling_rate(signal) > 150 else None)
        data = eegx.features.differential_entropy(eegx.windows(filtered, 1))
    is_smoothed = any(step["operation"] == "smooth" for step in data.attrs.get("history", ()))
    return (data if is_smoothed else eegx.features.smooth(data)).compute()


def _subject_split(folds: str, seed: int) -> Any:
    if folds == "all":
        return LeaveOut("subject")
    if not str(folds).isdecimal():
        raise EegxError(f"The option folds is '{folds}'. Give a number, or all to leave out each subject.")
    return KFold("subject", int(folds), seed=seed)


def run(study: Study, *, all_sessions: bool = False, target: str = "label", folds: str = "all") -> None:
    data, split = _select_data(study, target), _subject_split(folds, study.seed)
    data = data if all_sessions else _trials.select_first_sessions(study, data)
    sides, sexes = _split_sessions(study, data), _read_sexes(study, data)

    with study.section("Across subjects"):
        de = _smoothed_entropy(data)
        _report_across_subjects(study, de, split)
    with study.section("Learning curve"):
        _report_learning_curve(study, de, split)
    if len(sides):
        with study.section("Within subjects"):
            _report_within_subjects(study, de, sides)
    if len(sexes):
        with study.section("Across sexes"):
            _report_across_sexes(study, de, sexes, split)
