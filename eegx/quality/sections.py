"""The quality page."""

import pandas as pd
import xarray as xr

from eegx.errors import counted, listing
from eegx.quality import design_plots, signal_plots
from eegx.quality.measures import MIN_TO_COMPARE
from eegx.quality.traces import plot_traces
from eegx.quality.trials import feature_title, summarize_by
from eegx.report.page import Page

_MAX_OUTLIER_TRACES = 2
_MAX_PROBLEMS = 200
_MIN_BAD_SHARE = 0.02


def describe_outliers(measures: xr.Dataset, outliers: pd.DataFrame) -> list[str]:
    has_sessions = len(set(measures["session"].to_numpy())) > 1
    return [
        f"Subject {subject}{f', session {session}' if has_sessions and session else ''}: {' '.join(reasons)}"
        for (subject, session), reasons in outliers.groupby(["subject", "session"], sort=False)["reason"]
    ]


def verdict(measures: xr.Dataset, outliers: pd.DataFrame) -> str:
    trials, flagged = design_plots.trial_table(measures), outliers["subject"].unique()
    subjects = counted(trials["subject"].nunique(), "subject")
    if len(flagged):
        verb = "needs" if len(flagged) == 1 else "need"
        return f"Of {subjects}, {len(flagged)} {verb} a look: {listing(flagged, 20)}."
    if len(trials.groupby(["subject", "session"])) < MIN_TO_COMPARE:
        return f"No fault was found in {subjects}. They are too few to compare with one another."
    return f"None of {subjects} stands out."


def _add_overview(page: Page, measures: xr.Dataset, outliers: pd.DataFrame) -> None:
    trials = design_plots.trial_table(measures)
    kind = "signal" if measures.attrs["is_signal"] else f"feature {feature_title(measures.attrs['variable'])}"
    page.paragraph(
        f"This page looks at the {kind} in {counted(len(trials), 'trial')} and "
        f"{counted(measures.sizes['channel'], 'channel')}. Nothing was changed or removed."
    )
    page.notice(verdict(measures, outliers), "warning" if len(outliers) else "good")
    if len(outliers):
        page.items(describe_outliers(measures, outliers))
        page.paragraph("Decide whom to leave out before you see any score, and report it.")


def _add_traces(page: Page, cube: xr.Dataset, measures: xr.Dataset, outliers: pd.DataFrame) -> None:
    page.heading("Traces")
    shown = "The start of one trial" if measures.attrs["is_signal"] else "One trial's mean over bands"
    flagged = outliers[outliers["kind"] != "missing-classes"].drop_duplicates("subject")
    usual = [subject for subject in measures["subject"].to_numpy() if subject not in set(flagged["subject"])]
    feature = measures.attrs["variable"]
    if usual:
        figure = plot_traces(cube, subject=usual[0], feature=feature)
        page.figure(figure, f"{shown}, from a subject who does not stand out.")
    for subject, session in flagged[["subject", "session"]].to_numpy()[:_MAX_OUTLIER_TRACES]:
        figure = plot_traces(cube, subject=subject, session=session, feature=feature)
        page.figure(figure, f"{shown}, from subject {subject}, who stands out. Mind the scale.")


def _add_spectra(page: Page, measures: xr.Dataset) -> None:
    page.heading("Spectra" if "frequency" in measures.dims else "Values by band")
    page.figure(
        signal_plots.plot_spectra(measures),
        "A line for each subject: the median over their channels and trials.",
    )
    if len(set(measures["label"].to_numpy()) - {""}) > 1:
        page.figure(
            signal_plots.plot_spectra(measures, "label"),
            "A line for each class: the median over subjects. On the right, each subject's own mean is "
            "subtracted first. A difference that grows above 30 Hz often comes from muscles.",
        )
    page.heading("Line noise")
    if "line_noise" in measures:
        page.figure(
            signal_plots.plot_line_noise(measures),
            "How far the spectrum rises above the frequencies beside it. A value below 0 shows a notch "
            f"filter. To remove a peak, run `eegx preprocess` with `--notch {measures.attrs['mains']}`.",
        )
    else:
        page.paragraph("It cannot be measured, since this cube has no spectrum around 50 or 60 Hz.")


def _add_channels(page: Page, measures: xr.Dataset) -> None:
    page.heading("Amplitude and channels")
    measured = "SD within a second" if measures.attrs["is_signal"] else "value over windows and bands"
    page.figure(
        signal_plots.plot_amplitude(measures),
        f"The median {measured}. A bright column is a loud subject, and a bright cell a loud channel. "
        "White is flat or missing.",
    )
    worst = summarize_by(measures["flat"] | measures["noisy"], "subject", "mean").to_numpy().max()
    if worst >= _MIN_BAD_SHARE:
        page.figure(
            signal_plots.plot_bad_channels(measures),
            "The share of trials in which a channel is flat, or noisy beside the others. "
            "A cross marks one that is flat or missing in most trials.",
        )
    else:
        share = f"{_MIN_BAD_SHARE:.0%} of a subject's trials" if worst else "any trial"
        page.paragraph(f"No channel is flat or noisy in {share}.")


def _add_trials(page: Page, measures: xr.Dataset) -> None:
    page.heading("Trials and classes")
    seconds = design_plots.trial_table(measures)["seconds"].dropna()
    if seconds.nunique() > 1:
        page.figure(
            design_plots.plot_trial_lengths(measures),
            "Trial lengths; a larger dot stands for more trials. Longer trials give a class more windows.",
        )
    elif len(seconds):
        page.paragraph(f"Every trial lasts {seconds.iloc[0]:.4g} s.")
    page.figure(design_plots.plot_class_balance(measures), "Each subject's trials by class.")
    page.figure(
        design_plots.plot_class_order(measures),
        "The classes in the order shown. Vertical stripes mean that everyone had the same order, so a "
        "drift over time can pass for a class."
        if design_plots.is_order_known(measures)
        else "The classes by trial number. The cube does not say in which order they were shown.",
    )


def _add_problems(page: Page, problems: pd.DataFrame | None) -> None:
    page.heading("Problems in the conversion")
    if problems is None:
        page.paragraph("Not known here. If `eegx convert` made this cube, give its folder to see them.")
    elif problems.empty:
        page.paragraph("The conversion skipped nothing and gave no warning about a recording.")
    else:
        subjects = problems.groupby("problem", sort=False)["subject"].unique()
        page.items(f"{problem} Subjects: {listing(names, 12)}." for problem, names in subjects.items())
        caption = f"The first {_MAX_PROBLEMS} rows" if len(problems) > _MAX_PROBLEMS else "Every row"
        page.table(problems.head(_MAX_PROBLEMS), f"{caption} of problems.tsv", folded=True)


def quality_page(
    cube: xr.Dataset, measures: xr.Dataset, outliers: pd.DataFrame, problems: pd.DataFrame | None
) -> Page:
    page = Page(
        f"Data quality of {measures.attrs['dataset'] or 'a cube'}", simulated=measures.attrs["simulated"]
    )
    _add_overview(page, measures, outliers)
    _add_traces(page, cube, measures, outliers)
    _add_spectra(page, measures)
    _add_channels(page, measures)
    _add_trials(page, measures)
    _add_problems(page, problems)
    if measures.attrs["citation"]:
        page.heading("The data's source").items(measures.attrs["citation"].splitlines())
    return page
