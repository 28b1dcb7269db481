"""Ambedkar and Nithin: entropies of SSA components.

Dynamic sample entropy across subjects, in eight scalp regions, and against DWT, EMD and STFT; five entropies
of SSA components with t-test selection; a sweep of the tolerance; and an LSTM that decodes auditory
attention.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import eegx
from eegx import EegxError, features
from eegx.errors import listing
from eegx.evaluation import KFold, LeaveOut
from eegx.studies import _figures, _trials
from eegx.studies._figures import PUBLISHED, SHUFFLED, SOUND
from eegx.studies._study import Study, describe_access
from eegx.studies.ambedkar import attention

NEEDS = (
    "2 subjects with every class, in trials of at least 8 s. Attention: the variable `envelope`, labels that "
    "name its speakers, and eegx[torch]."
)
CITATION = "Ambedkar K, Nithin B. Intelligent method based on decoding psychological emotional states."
_WINDOW, _STEP = 4, 2
# The paper's two emotions, or None for all the classes of a cube that lacks them.
Pair = list[str] | None
_BY_SUBJECT = LeaveOut("subject")
_REGIONS = (
    *("anterior", "posterior", "left", "right"),
    *("left-anterior", "right-anterior", "left-posterior", "right-posterior"),
)
# Longer runs leave too few samples in a 4 s window for any template to match.
_SCALES = 3
_ENTROPIES: dict[str, Any] = {
    "approximate": features.approximate_entropy,
    "sample": features.sample_entropy,
    "fuzzy": features.fuzzy_entropy,
    "multiscale": partial(features.multiscale_entropy, scales=_SCALES),
    "composite": partial(features.composite_multiscale_entropy, scales=_SCALES),
}
_BASELINES: dict[str, Any] = {
    "DWT": features.dwt_features,
    "EMD": features.emd_features,
    "STFT": features.stft_features,
}


def _classify(study: Study, cube: Any, split: Any, **options: Any) -> xr.Dataset:
    return study.evaluate(cube, "linear-svm", split, select=0.05, **options)


def _summary(results: xr.Dataset) -> dict[str, float]:
    scores = results["subject_score"].sel(level="window").isel(model=0).to_pandas()
    return {
        "Accuracy": scores["accuracy"].mean(),
        "SD": scores["accuracy"].std(),
        "Sensitivity": scores["sensitivity"].mean(),
        "Specificity": scores["specificity"].mean(),
        "Chance": results["subject_chance"].mean().item(),
    }


def _profiles(signal: xr.DataArray) -> xr.DataArray:
    """One sample per trial: its sample entropy in every window that all the trials have."""
    shortest = _trials.seconds_of(signal)[_trials.trial_table(signal).index].min()
    start = _trials.first_seconds(signal, shortest)
    entropy = features.sample_entropy(eegx.windows(start, _WINDOW, _STEP), m=2, r=0.15)
    return entropy.drop_vars("valid").rename(window="start")


def _class_means(feature: xr.DataArray, along: str) -> pd.DataFrame:
    """A column for each class: the mean over everything but `along`."""
    others = [dim for dim in feature.dims if dim != along]
    means = {
        name: feature.where(feature["label"] == name).mean(others) for name in _trials.classes_of(feature)
    }
    return xr.Dataset(means).compute().to_dataframe()[list(means)]


def _choose_sessions(study: Study, signal: xr.DataArray) -> list[str]:
    """The sessions in which at least two subjects have every class."""
    counts = _trials.trial_table(signal).groupby(["session", "subject"], sort=False)["label"].nunique()
    subjects = (counts == len(_trials.classes_of(signal))).groupby("session", sort=False).sum()
    if len(subjects) < 2:
        study.skip("the comparison of sessions", "the cube has no second session")
        return []
    if len(lacking := subjects.index[subjects < 2]):
        study.skip(f"session {listing(lacking)} on its own", "it needs two subjects with every class")
    return subjects.index[subjects >= 2].tolist()


def _choose_leak_free_split(study: Study, signal: xr.DataArray) -> Any:
    fewest = int(_trials.trial_table(signal).groupby(["subject", "label"]).size().min())
    if fewest > 1:
        return KFold("trial", min(fewest, 10), within="subject", seed=study.seed)
    study.warn(
        "A subject has only one trial of a class, so the leak-free tests leave out subjects, not trials."
    )
    return _BY_SUBJECT


def _report_dynamic_entropy(study: Study, profiles: xr.DataArray, pair: Pair, sessions: list[str]) -> None:
    results = _classify(study, profiles, _BY_SUBJECT, classes=pair)
    study.score_results("Dynamic entropy, across subjects", results)
    study.page.paragraph(
        f"We classified {results.attrs['protocol']} Each has {profiles.sizes['start']} values per channel. "
        f"Test access: {results['test_access'].item()}."
    )
    rows = {
        name: _summary(_classify(study, profiles.sel(session=[name]), _BY_SUBJECT, classes=pair))
        for name in sessions
    }
    table = pd.DataFrame(rows | {"All": _summary(results)}).T.rename_axis("Session")
    positive = results.attrs["positive_class"]
    sense = f"take {positive} as the positive class" if positive else "are means over the classes"
    caption = f"Means over test subjects (the paper's Table 3). Sensitivity and specificity {sense}."
    study.table("sessions", table, caption, shares=table)
    study.quote_published("seed", "82.78% within a session and 84.64% over all; 64.15% for three emotions.")
    study.page.figure(eegx.report.plot_subjects(results), "Each test subject's accuracy (Fig. 9a).")
    if pair and len(pair) < len(_trials.classes_of(profiles)):
        results = _classify(study, profiles, _BY_SUBJECT)
        study.score_results("Dynamic entropy, all classes", results)
        caption = f"The same with all classes (Fig. 9b): {results['accuracy'].item():.1%} on average."
        study.page.figure(eegx.report.plot_subjects(results), caption)
    curves = _class_means(profiles.where(np.isfinite(profiles)), "start").rename_axis(
        "Start of the window, s"
    )
    figure = _figures.plot_lines(curves, label="Sample entropy", classes=list(curves))
    study.page.figure(figure, "Each class's profile, averaged over subjects, trials and channels (Fig. 8).")


def _has_region(signal: xr.DataArray, region: str) -> bool:
    try:
        features.select_region(signal, region)
    except EegxError:
        return False
    return True


def _report_regions(study: Study, profiles: xr.DataArray, pair: Pair, regions: list[str]) -> None:
    rows = {}
    for region in regions:
        part = features.select_region(profiles, region)
        rows[region] = {"Channels": part.sizes["channel"]} | _summary(
            _classify(study, part, _BY_SUBJECT, classes=pair)
        )
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("Region")
    caption = "Dynamic sample entropy across subjects, from one region's channels (Fig. 12)."
    study.page.figure(_figures.plot_bars(table[["Accuracy"]], chance=table["Chance"].mean()), caption)
    study.table("regions", table, caption, shares=table.columns[1:])


def _score_three_ways(study: Study, name: str, cube: Any, split: Any, segments: int) -> dict[str, float]:
    leaky = KFold("window", segments, within="subject", allow_trial_overlap=True, seed=study.seed)
    results = {
        SOUND: _classify(study, cube, split),
        PUBLISHED: _classify(study, cube, leaky),
        SHUFFLED: _classify(study, _trials.with_shuffled_labels(cube, study.seed), leaky),
    }
    if name == "SSA entropies":
        for way, scored in results.items():
            study.score_results(f"{name}: {way.lower()}", scored)
    accuracies = {way: scored["accuracy"].item() for way, scored in results.items()}
    return accuracies | {"Chance": results[SOUND]["chance"].item()}


def _report_against_baselines(
    study: Study, profiles: xr.DataArray, baselines: dict[str, Any], split: Any
) -> None:
    """The paper credits Fig. 13 to the dynamic entropy, whose one sample a trial cannot be in both sets."""
    results = {"Dynamic sample entropy": _classify(study, profiles, split)}
    study.score_results("Dynamic entropy, against baselines", results["Dynamic sample entropy"])
    results |= {name: _classify(study, cube, split) for name, cube in baselines.items()}
    scores = {
        name: scored["subject_score"].sel(level="trial", metric="accuracy").isel(model=0).to_series()
        for name, scored in results.items()
    }
    table, main = pd.DataFrame(scores).rename_axis("Subject"), results["Dynamic sample entropy"]
    study.page.paragraph(
        f"We classified {main.attrs['protocol']} The baselines classify windows, and each trial takes "
        f"their majority. {describe_access(main)}"
    )
    caption = "Each subject's accuracy over trials (Fig. 13)."
    study.page.figure(_figures.plot_bars(table, chance=main["chance"].item()), caption)
    table = pd.concat([table, table.mean().to_frame("Mean").T]).rename_axis("Subject")
    study.table("dynamic_against_baselines", table, caption, shares=table)
    study.quote_published("seed", "92.19%, against 85.51% for DWT, 83.75% for EMD and 86.27% for STFT.")


def _report_components(
    study: Study, windows: xr.DataArray, parts: xr.DataArray, baselines: Any, split: Any
) -> None:
    of_parts, of_signal = (
        xr.Dataset({name: entropy(source) for name, entropy in _ENTROPIES.items()}).compute()
        for source in (parts, windows)
    )
    cubes = {"SSA entropies": of_parts} | baselines
    segments = min(10, int(windows["valid"].sum(["session", "trial", "window"]).min()))
    study.page.notice(
        "The paper divides each subject's data into ten parts, and does not say how. Read here as "
        f"{segments} folds of windows, that puts a trial in both the training and the test set, where it "
        f"can be recognised whatever its label. The leak-free form is tested {split.describe()}."
    )
    rows = {name: _score_three_ways(study, name, cube, split, segments) for name, cube in cubes.items()}
    table = pd.DataFrame(rows).T.rename_axis("Features")
    _figures.add_three_ways(study, "baselines", table, "The entropies together, and three baselines.")
    sources = {"Of the signal": of_signal, "Of its SSA components": of_parts}
    accuracies = {
        title: {name: _classify(study, cube[name], split)["accuracy"].item() for name in _ENTROPIES}
        for title, cube in sources.items()
    }
    table = pd.DataFrame(accuracies).rename_axis("Entropy")
    study.table(
        "entropies",
        table,
        "Each entropy alone, in the leak-free form, with the chance level above.",
        shares=table,
    )


def _report_tolerances(study: Study, windows: xr.DataArray, split: Any) -> None:
    rows = {}
    for r in (0.1, 0.2, 0.3, 0.4):
        results = _classify(study, _ENTROPIES["composite"](windows, r=r), split)
        counts = results["confusion"].sel(level="window").isel(model=0).to_numpy()
        recalls = zip(results["label"].to_numpy(), counts.diagonal() / counts.sum(axis=1), strict=True)
        rows[r] = {f"Recall of {name}": recall for name, recall in recalls}
        rows[r] |= {"Accuracy": results["accuracy"].item(), "Chance": results["chance"].item()}
    table = pd.DataFrame(rows).T.rename_axis("r")
    caption = (
        "Composite multiscale entropy of the signal at four tolerances, in the leak-free form (Table 2)."
    )
    study.table("tolerances", table, caption, shares=table)


def _report_alpha_share(study: Study, windows: xr.DataArray) -> None:
    spectra = 10 * np.log10(_class_means(features.psd(windows), "frequency").loc[1:50])
    figure = _figures.plot_lines(
        spectra.rename_axis("Frequency, Hz"), label="Power, dB (µV²/Hz)", classes=list(spectra)
    )
    study.page.figure(
        figure, "Each class's Fourier spectrum, averaged over subjects and channels (Fig. 10a)."
    )
    columns = {}
    for title, transform in {"Fourier": "fourier", "Constant-Q": "constant-q"}.items():
        share = features.band_share(windows, transform=transform).sel(band="alpha").compute()
        columns[title] = share.to_dataframe("share").groupby("label")["share"].mean()
    table = pd.DataFrame(columns).loc[_trials.classes_of(windows)].rename_axis("Class")
    study.table("alpha_share", table, "Alpha's share of the five bands' power (Fig. 10).", shares=table)


def run(
    study: Study,
    *,
    seconds: int = 60,
    components: int = 4,
    simulate_envelopes: bool = False,
    epochs: int = 45,
) -> None:
    if seconds < 2 * _WINDOW or components < 2:
        raise EegxError(
            f"The options are too small. Give seconds of {2 * _WINDOW} and components of 2, or more."
        )
    whole = _trials.select_usable_trials(study, seconds=2 * _WINDOW, subjects=2)
    all_sessions = _trials.first_seconds(_trials.at_paper_rate(whole), seconds)
    signal, classes = _trials.select_first_sessions(study, all_sessions), _trials.classes_of(all_sessions)
    pair = ["negative", "positive"] if {"negative", "positive"} <= set(classes) else None
    sessions, split = (
        _choose_sessions(study, _trials.of_classes(all_sessions, pair or classes)),
        _choose_leak_free_split(study, signal),
    )
    regions = [name for name in _REGIONS if _has_region(signal, name)]
    if empty := [name for name in _REGIONS if name not in regions]:
        study.skip(f"the region {listing(empty)}", "no channel has a 10-05 name that lies there")
    can_decode = attention.can_decode(study, whole, simulate=simulate_envelopes)
    windows = eegx.windows(signal, _WINDOW)
    # These are lazy, and refuse a rate or a setting that they cannot use before anything is computed.
    parts = eegx.ssa.decompose(windows, components)
    baselines = {name: baseline(windows) for name, baseline in _BASELINES.items()}

    with study.section("Dynamic sample entropy"):
        profiles = _profiles(all_sessions).compute()
        _report_dynamic_entropy(study, profiles, pair, sessions)
    if regions:
        with study.section("Scalp regions"):
            _report_regions(study, profiles, pair, regions)
    with study.section("Against DWT, EMD and STFT"):
        baselines = {name: cube.compute() for name, cube in baselines.items()}
        _report_against_baselines(study, _profiles(signal).compute(), baselines, split)
    with study.section("SSA components"):
        _report_components(study, windows, parts, baselines, split)
    with study.section("Tolerance"):
        _report_tolerances(study, windows, split)
    with study.section("Alpha share"):
        _report_alpha_share(study, windows)
    if can_decode:
        with study.section("Auditory attention"):
            heard = signal if simulate_envelopes else whole
            attention.decode(study, heard, simulate=simulate_envelopes, epochs=epochs)
