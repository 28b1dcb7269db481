"""The trials of one MNE object, with what it knows about each."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
import pandas as pd
from mne.io.constants import FIFF

from eegx.bids.sources import Channel
from eegx.cube.schema import TRIAL_DIMS
from eegx.errors import EegxError, counted, listing, warn
from eegx.export.building import Segment, name_channels

_BREAK = re.compile(r"(edge|bad)?[\W_]*boundary|edge.*|new segment/?", re.IGNORECASE)
_BAD = re.compile(r"bad.*", re.IGNORECASE)
# MNE says volts for these too, whatever they hold.
_NO_VOLTAGE = ("stim", "misc")
_MEG = ("mag", "grad", "ref_meg")


@dataclass(frozen=True)
class Cutting:
    """How to cut a Raw into trials."""

    labels: Mapping[str, Any] | None
    duration: float | None
    baseline: float | None
    reject_by_annotation: bool


def _pick_channels(info: mne.Info, place: str) -> tuple[list[int], tuple[Channel, ...], np.ndarray]:
    """The rows to read, what they are, and the factor that brings each to its unit."""
    kinds = info.get_channel_types()
    picks = [
        row for row, name in enumerate(info.ch_names) if name not in info["bads"] and kinds[row] not in _MEG
    ]
    if info["bads"]:
        warn(f"{place}: left out the bad channels {listing(info['bads'])}. To keep them, clear info['bads'].")
    if not picks:
        raise EegxError(
            f"{place} has no EEG channel that is not marked as bad. Check info['bads'] and the types."
        )
    is_voltage = [
        info["chs"][row]["unit"] == FIFF.FIFF_UNIT_V and kinds[row] not in _NO_VOLTAGE for row in picks
    ]
    # A name such as A1 is understood from the whole cap, bad channels included.
    cap = name_channels(info.ch_names, kinds, [""] * len(kinds))
    channels = tuple(
        replace(cap[row], unit="uV" if voltage or kinds[row] == "eeg" else "")
        for row, voltage in zip(picks, is_voltage, strict=True)
    )
    return picks, channels, np.array([[1e6 if channel.unit else 1.0] for channel in channels])


def _is_exported(table: pd.DataFrame) -> bool:
    return set(TRIAL_DIMS) <= set(table.columns)


def _agree_where_they_overlap(first: Segment, second: Segment, shift: int) -> bool:
    rows = [channel.kind == "eeg" for channel in first.channels]
    # Differences, because each epoch may have had its own baseline or trend removed.
    tail = np.diff(first.values[rows, shift:]).ravel()
    head = np.diff(second.values[rows, : -shift or None]).ravel()
    return bool(np.nansum(tail * head) >= 0.5 * np.sqrt(np.nansum(tail**2) * np.nansum(head**2)))


def _epoch_onsets(epochs: mne.BaseEpochs, segments: list[Segment]) -> np.ndarray | None:
    """Seconds from the recording's start, or None where the events were evidently made up."""
    sfreq, events = epochs.info["sfreq"], epochs.events[:, 0]
    # Events keep counting at the recording's rate after resampling, and MNE has no public name for it.
    onsets = events / getattr(epochs, "_raw_sfreq", sfreq)
    size, order = len(epochs.times), np.argsort(onsets)
    shifts = ((a, b, round((onsets[b] - onsets[a]) * sfreq)) for a, b in itertools.pairwise(order))
    overlaps = list(itertools.islice(((a, b, shift) for a, b, shift in shifts if shift < size - 16), 20))
    if overlaps:
        agreements = [_agree_where_they_overlap(segments[a], segments[b], shift) for a, b, shift in overlaps]
        is_real = 2 * sum(agreements) > len(agreements)
    else:
        is_counted = events[0] == 0 and len(set(np.diff(events))) <= 1
        is_real = not (is_counted and isinstance(epochs, mne.EpochsArray))
    return onsets if is_real or isinstance(epochs, mne.Epochs) else None


def _join_windows(
    segments: list[Segment], table: pd.DataFrame, sfreq: float
) -> tuple[list[Segment], pd.DataFrame]:
    """Put exported windows back into their trials. As trials of their own they would leak across splits."""
    joined, first_rows, earliest = [], [], table["window"].min()
    for rows in table.groupby(list(TRIAL_DIMS), sort=False, dropna=False).indices.values():
        starts = np.round((table["window"].to_numpy()[rows] - earliest) * sfreq).astype(int)
        first, size = segments[rows[0]], segments[rows[0]].values.shape[1]
        values = np.full((len(first.values), starts.max() + size), np.nan, dtype=np.float32)
        for row, start in zip(rows, starts, strict=True):
            values[:, start : start + size] = segments[row].values
        joined.append(Segment(values, first.channels, earliest + first.tmin))
        first_rows.append(rows[0])
    return joined, table.iloc[first_rows].drop(columns="window")


def _restore_export(
    segments: list[Segment], table: pd.DataFrame, sfreq: float
) -> tuple[list[Segment], pd.DataFrame]:
    if "dataset" in table and table["dataset"].nunique() > 1:
        raise EegxError("The trials come from several datasets. Make a cube of each, and use eegx.combine.")
    if "window" in table and pd.api.types.is_float_dtype(table["window"]):
        segments, table = _join_windows(segments, table, sfreq)
    return segments, table.drop(
        columns=["n_samples", "baseline_n_samples", "rest_n_samples", "dataset"], errors="ignore"
    )


def _apply_labels(names: pd.Series, labels: Mapping[str, Any] | None, place: str) -> pd.Series:
    """The class of each event that is a trial."""
    if labels is None:
        return names
    if not names.isin(list(labels)).any():
        raise EegxError(
            f"{place} has none of the events {listing(labels)}. "
            f"Give `labels` for some of: {listing(names.unique(), 20)}."
        )
    return names[names.isin(list(labels))].map(labels)


def read_epochs(epochs: mne.BaseEpochs, cutting: Cutting, place: str) -> tuple[list[Segment], pd.DataFrame]:
    if cutting.duration is not None or cutting.baseline is not None:
        raise EegxError("`duration` and `baseline` are for Raw. Epochs are already cut; crop them in MNE.")
    # Loading drops rejected epochs in place.
    epochs = epochs if epochs.preload else epochs.copy().load_data()
    if not len(epochs):
        raise EegxError(f"{place} holds no epoch. Check its drop_log.")
    picks, channels, gains = _pick_channels(epochs.info, place)
    segments = [
        Segment(_scaled(epoch[picks], gains, place), channels, epochs.tmin)
        for epoch in epochs.get_data(copy=False)
    ]
    names = {code: name for name, code in reversed(epochs.event_id.items())}
    events = pd.Series([names[code] for code in epochs.events[:, 2]])
    table = (
        pd.DataFrame(index=events.index)
        if epochs.metadata is None
        else epochs.metadata.reset_index(drop=True)
    )
    is_exported = _is_exported(table) and not isinstance(epochs, mne.Epochs)
    if not is_exported:
        # In a lab's own table these words may mean anything, such as the onset of a cue within the trial.
        table = table.rename(columns={name: f"source_{name}" for name in ("recording", "onset", "order")})
        if (onsets := _epoch_onsets(epochs, segments)) is not None:
            table = table.assign(onset=onsets)
    if cutting.labels is not None or "label" not in table:
        classes = _apply_labels(events, cutting.labels, place)
        segments = [segments[row] for row in classes.index]
        table = table.loc[classes.index].assign(label=classes)
    table = table.reset_index(drop=True)
    return _restore_export(segments, table, epochs.info["sfreq"]) if is_exported else (segments, table)


def _scaled(values: np.ndarray, gains: np.ndarray, place: str) -> np.ndarray:
    if np.iscomplexobj(values):
        raise EegxError(f"{place} holds complex numbers. Give their real part or their envelope.")
    return (values * gains).astype(np.float32)


def _annotated_trials(raw: mne.io.BaseRaw, cutting: Cutting, place: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The annotations that are trials and those that spoil trials, with `start` and `stop` in samples."""
    annotations, sfreq = raw.annotations, raw.info["sfreq"]
    marks = pd.DataFrame({"name": annotations.description.tolist()}, dtype=object)
    marks["start"] = np.round((annotations.onset - raw.first_time) * sfreq).astype(int)
    marks["stop"] = marks["start"] + np.round(annotations.duration * sfreq).astype(int)
    is_flaw = np.array(
        [bool(_BREAK.fullmatch(name) or _BAD.fullmatch(name)) for name in marks["name"]], dtype=bool
    )
    # A class may well be called "bad", if `labels` says so.
    is_flaw &= ~marks["name"].isin(list(cutting.labels or ())).to_numpy()
    if is_flaw.all():
        raise EegxError(
            f"{place} has no annotation that could be a trial. Give Epochs; or turn its events into "
            "annotations with mne.annotations_from_events; or mark it as one trial with "
            "raw.set_annotations(mne.Annotations(0, raw.duration, 'its class'))."
        )
    classes = _apply_labels(marks["name"][~is_flaw], cutting.labels, place)
    trials = marks.loc[classes.index].assign(label=classes)
    if cutting.duration is not None:
        trials["stop"] = trials["start"] + round(cutting.duration * sfreq)
    is_instant = trials["stop"] - trials["start"] < 2
    if is_instant.any():
        cause = f"{place}: the annotations {listing(trials['name'][is_instant].unique())} have no duration."
        if is_instant.all():
            raise EegxError(f"{cause} Give `duration`, the seconds that a trial lasts.")
        warn(f"{cause} They are no trials, unless you give `duration`.")
    return trials[~is_instant], marks[is_flaw]


def read_raw(raw: mne.io.BaseRaw, cutting: Cutting, place: str) -> tuple[list[Segment], pd.DataFrame]:
    sfreq, (trials, flaws) = raw.info["sfreq"], _annotated_trials(raw, cutting, place)
    before = round((cutting.baseline or 0) * sfreq)
    # Rounding onset and duration apart can pass the end by a sample.
    stops = trials["stop"].mask(trials["stop"] == raw.n_times + 1, raw.n_times)
    trials = trials.assign(first=trials["start"] - before, stop=stops)
    first, stop = trials[["first"]].to_numpy(), trials[["stop"]].to_numpy()
    reasons = {"reaching outside the recording": ((first < 0) | (stop > raw.n_times)).ravel()}
    if cutting.reject_by_annotation:
        touches = (flaws["start"].to_numpy() < stop) & (flaws["stop"].to_numpy() > first)
        reasons["overlapping a BAD or boundary annotation (reject_by_annotation=False keeps them)"] = (
            touches.any(axis=1)
        )
    dropped = [f"{counted(int(rows.sum()), 'trial')} {why}" for why, rows in reasons.items() if rows.any()]
    trials = trials[~np.any(list(reasons.values()), axis=0)]
    if trials.empty:
        raise EegxError(f"{place} has no usable trial, only {' and '.join(dropped)}.")
    if dropped:
        warn(f"{place}: left out {' and '.join(dropped)}.")
    picks, channels, gains = _pick_channels(raw.info, place)
    segments = [
        Segment(_scaled(raw.get_data(picks, start, end), gains, place), channels, -before / sfreq)
        for start, end in trials[["first", "stop"]].to_numpy().tolist()
    ]
    extras = getattr(raw.annotations, "extras", None) or [{}] * len(raw.annotations)
    table = pd.DataFrame([dict(extras[row]) for row in trials.index], index=range(len(trials)))
    table = table.assign(label=trials["label"].to_numpy())
    if _is_exported(table):
        return _restore_export(segments, table, sfreq)
    return segments, table.assign(onset=trials["start"].to_numpy() / sfreq)
