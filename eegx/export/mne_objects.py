"""A cube from MNE's Epochs and Raw."""

from collections.abc import Iterator, Mapping
from typing import Any

import mne
import numpy as np
import pandas as pd
import xarray as xr

from eegx._utils.checks import positive_number
from eegx._utils.quiet import quiet_mne
from eegx.errors import EegxError, listing
from eegx.export.building import Segment, build_cube
from eegx.export.epochs import SIMULATED_MARK
from eegx.export.mne_trials import Cutting, read_epochs, read_raw


def _list_recordings(
    data: Any, owner: dict[str, Any], levels: tuple[str, ...]
) -> Iterator[tuple[dict[str, Any], Any]]:
    """Each recording, with the subject and session that the caller stated for it."""
    if isinstance(data, Mapping) and levels:
        if levels[0] in owner:
            raise EegxError(f"The dict's keys name each {levels[0]}. Leave out `{levels[0]}`.")
        for key, part in data.items():
            yield from _list_recordings(part, owner | {levels[0]: key}, levels[1:])
        return
    runs = data if isinstance(data, list | tuple) else [data]
    for run in runs:
        if not isinstance(run, mne.BaseEpochs | mne.io.BaseRaw):
            raise EegxError(
                f"from_mne got a {type(run).__name__}. Give Epochs, a Raw with annotations, or a dict of "
                "them by subject. Read a file with mne.io.read_raw, and give an array to eegx.from_array."
            )
        yield owner, run


def _parse_labels(labels: Any) -> dict[str, Any] | None:
    if labels is None:
        return None
    if isinstance(labels, list | tuple):
        labels = {name: name for name in labels}
    if not isinstance(labels, Mapping) or not labels:
        raise EegxError(f"labels is {labels!r}. Give a dict from event to class, such as {{'T1': 'left'}}.")
    return {str(event): label for event, label in labels.items()}


def from_mne(
    data: Any,
    *,
    subject: Any = None,
    session: Any = None,
    labels: Mapping[Any, Any] | None = None,
    duration: float | None = None,
    baseline: float | None = None,
    reject_by_annotation: bool = True,
    dataset: str = "",
    simulated: bool = False,
) -> xr.Dataset:
    """Make a signal cube from MNE's Epochs, or from Raw with annotations.

    Each epoch or annotation is a trial, and its event's name is its class. Samples before the event become
    ``baseline``, and sensors other than scalp EEG become ``aux``. Channels in ``info["bads"]`` are left out,
    or are NaN where another recording has them. The values are copied, in microvolts.

    Parameters
    ----------
    data
        Epochs or Raw; a list of them, for a session's runs in the order recorded; a dict of those by
        subject; or a dict by subject of dicts by session. The columns of ``metadata`` become coordinates.
        Those called ``subject``, ``session``, ``trial`` and ``label`` have their meaning in the cube.
    subject, session
        Whose data these are, if neither a dict nor ``metadata`` says so. The default is ``"1"``.
    labels
        From an event's name to its class. Other events are then no trials.
    duration
        For Raw: seconds from each annotation's onset. By default, the annotation's own duration.
    baseline
        For Raw: seconds before each onset to keep as ``baseline``.
    reject_by_annotation
        For Raw: leave out the trials that overlap a ``BAD`` or boundary annotation, as MNE's Epochs do.
    dataset
        A name for reports, and for telling cubes apart.
    simulated
        Whether the data were not recorded from a person. Every output then says so.

    Returns
    -------
    xarray.Dataset
        A lazy cube, like one that `eegx.open` returns. It has ``recording``, ``onset`` and ``order`` where
        the events tell them.

    Examples
    --------
    >>> import eegx
    >>> epochs = eegx.export.to_epochs(eegx.simulate(subjects=2, trials=3, duration=2))
    >>> eegx.from_mne(epochs).eeg.shape
    (2, 1, 3, 19, 400)
    """
    seconds = {"duration": duration, "baseline": baseline or None}
    lengths = {
        name: value if value is None else positive_number(name, value, "seconds")
        for name, value in seconds.items()
    }
    cutting = Cutting(_parse_labels(labels), **lengths, reject_by_annotation=reject_by_annotation)
    stated = {
        name: value for name, value in [("subject", subject), ("session", session)] if value is not None
    }
    if odd := [name for name, value in stated.items() if not pd.api.types.is_scalar(value)]:
        raise EegxError(
            f"Give one {odd[0]}. For several, give a dict, or a column `{odd[0]}` in the metadata."
        )
    if not (recordings := list(_list_recordings(data, stated, ("subject", "session")))):
        raise EegxError("from_mne got no recording. Give Epochs, a Raw, or a dict of them by subject.")
    if len(rates := sorted({float(recording.info["sfreq"]) for _, recording in recordings})) > 1:
        raise EegxError(
            f"The recordings have the rates {listing(f'{rate:g}' for rate in rates)} Hz, and a cube has one. "
            f"Use resample({rates[0]:g}) on each."
        )
    segments: list[Segment] = []
    tables = []
    for number, (owner, recording) in enumerate(recordings, start=1):
        is_epochs = isinstance(recording, mne.BaseEpochs)
        whose = listing(f"{name} {value}" for name, value in owner.items())
        place = f"The {'Epochs' if is_epochs else 'Raw'} object{whose and f' of {whose}'}"
        with quiet_mne():
            trials, table = (read_epochs if is_epochs else read_raw)(recording, cutting, place)
        if "onset" in table and "recording" not in table:
            table["recording"] = np.where(table["onset"].notna(), f"r{number}", "")
        is_marked = str(recording.info["description"]).endswith(SIMULATED_MARK)
        simulated = simulated or is_marked or ("simulated" in table and bool(table["simulated"].any()))
        segments += trials
        tables.append(table.drop(columns="simulated", errors="ignore").assign(**owner))
    whole = pd.concat(
        [
            table.assign(**{name: "1" for name in ("subject", "session") if name not in table})
            for table in tables
        ]
    )
    return build_cube(segments, whole, rates[0], source="from_mne", dataset=dataset, simulated=simulated)
