"""The report of an analysis."""

import numpy as np
import pandas as pd
import xarray as xr

from eegx._samples.codes import group_codes, trial_codes
from eegx._samples.rows import Samples, with_columns
from eegx.analysis.figures import plot_embedding, plot_variance
from eegx.analysis.views import MAX_PER_SESSION, embed_rows, energy_patterns, spread_rows
from eegx.cube.schema import strings
from eegx.errors import counted, listing
from eegx.models.wcmf.layout import by_channel, channel_layout, session_codes
from eegx.models.wcmf.weighting import WEIGHTS
from eegx.models.wcmf.weights import weights_of
from eegx.report.page import Page
from eegx.report.scalp import flat_positions, plot_scalp
from eegx.report.wording import percent

_MAX_MAPS = 6
_MAX_TRIALS = 18
_PERIODS = 4
_HEADERS = {
    "variance_share": "share of variance",
    "difference_ratio": "ratio of difference features",
    "aggregation_coefficient": "sample aggregation coefficient",
    "shuffled_coefficient": "the coefficient with shuffled groups",
}


def verdict(measures: xr.Dataset) -> str:
    shares = measures["variance_share"].to_series().sort_values(ascending=False)
    if shares.isna().all():
        return "No feature varies, so the samples do not cluster."
    ranked = ", ".join(f"{level} {percent(share)}" for level, share in shares.items())
    return f"Of the variance, the levels explain: {ranked}. The rest lies between the windows of a trial."


def measures_table(measures: xr.Dataset) -> pd.DataFrame:
    return measures.to_dataframe()[list(_HEADERS)].map(percent).rename(columns=_HEADERS)


def add_measures(page: Page, samples: Samples, measures: xr.Dataset) -> None:
    sessions = session_codes(samples.coords, len(samples))
    page.paragraph(
        f"{counted(len(samples), 'sample')} of {counted(len(samples.columns), 'feature')} "
        f"({listing(samples.columns['feature'].unique())}) from {counted(sessions.max() + 1, 'session')} of "
        f"{counted(samples.coords['subject'].nunique(), 'subject')} in "
        f"{samples.attrs['dataset'] or 'an unnamed dataset'}. Emotion is the {samples.attrs['target']}: "
        f"{listing(np.unique(samples.y))}."
    )
    page.notice(verdict(measures))
    for note in samples.attrs["notes"]:
        page.notice(note, "warning")
    trials = pd.Series(trial_codes(samples.coords)).groupby([sessions, samples.y]).nunique()
    if trials.max() == 1:
        page.notice(
            "No session has two trials of a class, so emotion and trial cannot be told apart.", "warning"
        )
    if sessions.max() + 1 == samples.coords["subject"].nunique():
        page.paragraph("Each subject has one session, so those two levels are the same groups.")
    page.heading("How strongly the samples gather")
    if measures["variance_share"].notnull().all():
        page.figure(plot_variance(measures), "What each level adds to the levels above it.")
    page.table(
        measures_table(measures),
        "Subjects and sessions are compared across the cube; emotions and trials within each session.",
    )
    page.items(
        [
            "Emotion's share is within sessions, whatever its direction in each. It includes the chance "
            "differences between trials, so it is not what a classifier could use.",
            "The ratio counts the features that correlate with the group's number at p ≤ 0.05. Windows of "
            "one trial are alike, which raises it.",
            "The coefficient is the share of a group that k-means keeps together in a t-SNE. With few groups "
            "it is high even for shuffled ones, so read it against the last column.",
        ]
    )


def _fullest(samples: Samples, names: list[str]) -> Samples:
    """The first subject, or session, of those that have the most sessions and classes."""
    groups = group_codes(samples.coords, names)
    cells = session_codes(samples.coords, len(samples)) * len(samples) + pd.factorize(samples.y)[0]
    return samples.take(groups == pd.Series(cells).groupby(groups).nunique().idxmax())


def _one_session(samples: Samples) -> tuple[Samples, str]:
    session = _fullest(samples, ["dataset", "subject", "session"])
    first = session.coords.iloc[0]
    return session, f"session {first['session']} of subject {first['subject']}"


def add_embeddings(page: Page, samples: Samples, pooled: pd.DataFrame, y: np.ndarray, seed: int) -> None:
    page.heading("The samples in two dimensions")
    page.paragraph("In a t-SNE, near points are alike; the distances between clusters mean little.")
    sessions = session_codes(pooled, len(pooled))
    if pooled["subject"].nunique() > 1:
        groupings = {"subject": pooled["subject"].to_numpy(), "session": sessions + 1, "emotion": y}
        if sessions.max() + 1 == pooled["subject"].nunique():
            del groupings["session"]
        page.figure(
            plot_embedding(pooled[["x", "y"]].to_numpy(), groupings, samples.attrs),
            f"All subjects: {len(pooled):,} of {counted(len(samples), 'sample')}.",
        )
    person = _fullest(samples, ["dataset", "subject"])
    session, name = _one_session(samples)
    views = [(person, "session", f"Subject {person.coords['subject'].iloc[0]}.")]
    for part, by, caption in [*views, (session, "trial", f"{name[0].upper()}{name[1:]}.")]:
        if by == "trial" or part.coords[by].nunique() > 1:
            part = part.take(spread_rows(trial_codes(part.coords), MAX_PER_SESSION, seed))
            groupings = {by: part.coords[by].to_numpy(), "emotion": part.y}
            page.figure(plot_embedding(embed_rows(part.X), groupings, samples.attrs), caption)


def mapped_feature(samples: Samples) -> tuple[Samples, str] | None:
    """The one feature that the maps show, if any has channels with a place on the scalp."""
    columns = samples.columns
    if "channel" not in columns or not flat_positions(map(str, columns["channel"].dropna().unique())):
        return None
    usable = columns["channel"].notna() & (
        columns["other_channel"].isna() if "other_channel" in columns else True
    )
    if not usable.any():
        return None
    samples = with_columns(samples, np.flatnonzero(usable))
    _, features, positions = channel_layout(samples.columns)
    names = features.tolist()
    name = next((name for name in ("power", "inverse_power", "de/gamma") if name in names), names[0])
    columns = positions[:, names.index(name)]
    return with_columns(samples, columns[columns >= 0]), name


def _mean_maps(
    samples: Samples, name: str, keys: dict[str, np.ndarray], most: int = _MAX_MAPS
) -> xr.DataArray:
    channels, _, positions = channel_layout(samples.columns)
    values = xr.DataArray(by_channel(samples.X, positions)[..., 0], dims=("sample", "channel"), name=name)
    table = pd.DataFrame(energy_patterns(values).to_numpy())
    factors = {dim: pd.factorize(key, sort=dim == "emotion") for dim, key in keys.items()}
    means = table.groupby([codes for codes, _ in factors.values()]).mean()
    grid = np.full((*(len(names) for _, names in factors.values()), len(channels)), np.nan)
    grid[tuple(means.index.to_frame().to_numpy().T)] = means.to_numpy()
    labels = {
        dim: strings(name if dim in ("emotion", "period") else f"{dim} {name}" for name in names)
        for dim, (_, names) in factors.items()
    }
    maps = xr.DataArray(grid, labels | {"channel": strings(channels)})
    return maps.isel(dict.fromkeys(keys, slice(most))).assign_attrs(simulated=samples.attrs["simulated"])


def add_energy_maps(page: Page, samples: Samples, name: str) -> None:
    shown = "power" if name == "inverse_power" else name
    page.heading("Energy patterns")
    page.paragraph(
        f"Each sample's {shown} is scaled from 0 to 1 over its channels, and samples are averaged."
    )

    def add(part: Samples, keys: dict[str, np.ndarray], caption: str, most: int = _MAX_MAPS) -> None:
        page.figure(plot_scalp(_mean_maps(part, name, keys, most), f"relative {shown}"), caption)

    session, title = _one_session(samples)
    trial = session.take(trial_codes(session.coords) == 0)
    if len(trial) > 1:
        periods = np.arange(len(trial)) * min(_PERIODS, len(trial)) // len(trial)
        keys = {"period": strings(f"period {number + 1}" for number in periods)}
        add(trial, keys, f"The course of trial {trial.coords['trial'].iloc[0]} in {title}.")
    add(session, {"trial": session.coords["trial"].to_numpy()}, f"The first trials in {title}.", _MAX_TRIALS)
    person = _fullest(samples, ["dataset", "subject"])
    if person.coords["session"].nunique() > 1:
        keys = {"session": person.coords["session"].to_numpy(), "emotion": person.y}
        add(person, keys, f"The emotions in the sessions of subject {person.coords['subject'].iloc[0]}.")
    keys = {"emotion": samples.y, "subject": samples.coords["subject"].to_numpy()}
    add(samples, keys, "The emotions in the first subjects.")


def add_weight_maps(page: Page, samples: Samples, name: str, corrected: xr.DataArray) -> None:
    page.heading("Weights")
    pairs = [str(pair) for pair in corrected["pair"].to_numpy() if corrected.sel(pair=pair).notnull().any()]
    if not pairs:
        page.paragraph("No session holds two classes, so there are no weights.")
        return
    page.paragraph(
        f"How much each channel's {name} tells two classes apart within a session. A corrected weight is "
        "positive where the value is higher in the second class. Chance differences between trials get "
        "weight too: what recurs in a subject's sessions is what counts."
    )
    session, title = _one_session(samples)
    kinds = xr.concat([weights_of(session, kind)[0, 0, :_MAX_MAPS] for kind in WEIGHTS], "kind")
    kinds = kinds.assign_coords(kind=strings(WEIGHTS)).transpose("pair", "kind", "channel")
    kinds = kinds.assign_coords(pair=strings(pair.replace(" vs ", "/") for pair in kinds["pair"].to_numpy()))
    kinds = kinds.transpose("kind", ...) if kinds.sizes["pair"] > 1 else kinds  # Titles hold longer names.
    page.figure(plot_scalp(kinds, "weight"), f"The four weights in {title}.")
    for pair in pairs[:3]:
        maps = corrected.sel(pair=pair).transpose("session", "subject", "channel")[:_MAX_MAPS, :_MAX_MAPS]
        maps = maps.assign_coords(
            {dim: strings(f"{dim} {name}" for name in maps[dim].to_numpy()) for dim in ("session", "subject")}
        )
        page.figure(plot_scalp(maps, "corrected weight"), f"{pair}: corrected weights of the first subjects.")
