"""A publisher's features: into the tree, and from there into a feature cube.

BIDS has no type for them. A session has its events and electrodes, and an archive of arrays that
`.bidsignore` hides from the validator.
"""

import zipfile
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from eegx._utils.npy import read_npy
from eegx.bids.events import read_events
from eegx.bids.quality import Remark
from eegx.bids.sidecars import SessionFiles
from eegx.bids.sources import DatasetInfo, FeatureLayout, FeatureTrial, Session
from eegx.conversion import ledger
from eegx.conversion.description import read_participants
from eegx.cube import provenance
from eegx.cube.assembly import lazy_blocks
from eegx.cube.schema import FORMAT, TRIAL_DIMS, TrialRow, coordinates, strings
from eegx.errors import EegxError, listing

ENDING = "features.npz"


def _window_count(trial: FeatureTrial, layout: FeatureLayout) -> int:
    count = len(next(iter(trial.values.values())))
    for name, values in trial.values.items():
        wanted = (count, *(len(layout.labels[dim]) for dim in layout.dims[name]))
        if values.shape != wanted or not count:
            raise EegxError(
                f"{trial.file} gives `{name}` of trial {trial.number} the shape {values.shape}, where "
                f"{wanted} was expected for window, {', '.join(layout.dims[name])}. "
                "Check that it belongs to this dataset."
            )
    return count


class FeatureWriter:
    """Writes one session, which has one part, under `root`, an empty folder."""

    def __init__(self, root: Path, session: Session, info: DatasetInfo, layout: FeatureLayout) -> None:
        self.root, self.session, self.info, self.layout = root, session, info, layout
        self.events: list[dict[str, object]] = []

    def add_part(self, read: Callable[[], Iterable[Any]]) -> list[Remark]:
        remarks, onset = [], 0.0
        with zipfile.ZipFile(self.root / ENDING, "w") as archive:
            for trial in read():
                duration = _window_count(trial, self.layout) * self.layout.window
                timing = {
                    "onset": onset,
                    "duration": duration,
                    "trial_type": trial.facts.get("label") or "trial",
                }
                self.events.append({**timing, "trial": trial.number, **trial.facts})
                onset += duration
                remarks += [Remark(text, trials=[trial.number]) for text in trial.warnings]
                for name, values in trial.values.items():
                    with (
                        archive.open(f"{name}_{trial.number}.npy", "w") as member,
                        np.errstate(over="ignore"),
                    ):
                        np.save(member, stored := np.ascontiguousarray(values, dtype=np.float32))
                    if not np.isfinite(stored).all():
                        text = "Some features are NaN or infinite, and are kept."
                        remarks.append(Remark(text, name, [trial.number]))
        return remarks

    def finish(self) -> None:
        files = SessionFiles(self.root, self.session, self.info)
        (self.root / ENDING).replace(files.run_file(ENDING))
        files.write_events(None, self.events)
        files.write_electrodes(self.session.electrodes, self.layout.labels["channel"])


def _read(file: Path, name: str, trial: int, n_windows: int) -> np.ndarray:
    try:
        with zipfile.ZipFile(file) as archive, archive.open(f"{name}_{trial}.npy") as member:
            values = read_npy(member)
    except (KeyError, ValueError, zipfile.BadZipFile) as error:
        raise EegxError(f"{file} lacks `{name}` of trial {trial}. Convert again with --overwrite.") from error
    if len(values) < n_windows:
        raise EegxError(f"The events beside {file} make trial {trial} longer than it is. Correct them.")
    return values[:n_windows]


def _common_names(files: Iterable[Path], layout: FeatureLayout) -> list[str]:
    examples = {}
    for file in files:
        with np.load(file) as archive:
            stored = {key.rpartition("_")[0] for key in archive}
        examples[tuple(name for name in layout.dims if name in stored)] = file
    if len(examples) > 1:
        kinds = "; ".join(f"{file.name} has {listing(names)}" for names, file in examples.items())
        raise EegxError(f"The sessions differ in their features: {kinds}. Convert files of one release.")
    return list(next(iter(examples)))


def build_feature_cube(root: Path, layout: FeatureLayout, attrs: Mapping[str, Any]) -> xr.Dataset:
    """The lazy feature cube of every session under `root`, laid out as `eegx features` lays out its own."""
    events = read_events(root, ENDING, ledger.untimed_sessions(root))[None]
    size = round(layout.window * layout.sfreq)
    rows = {key: TrialRow(event.samples(layout.sfreq)[1], event.facts) for key, event in events.items()}
    frame = coordinates(
        rows, channels=layout.labels["channel"], sfreq=layout.sfreq, participants=read_participants(root)
    ).drop_dims("time")
    counts = frame["n_samples"].to_numpy() // size
    windows = np.arange(counts.max())
    history = [*attrs["history"], provenance.step("windows", length=layout.window, step=layout.window)]
    history.append(provenance.step("published_features"))
    if layout.smoothing:
        history.append(provenance.step("smooth", method=layout.smoothing))
    shared = {**attrs, "sfreq": float(layout.sfreq), "history": history}
    cube = frame.assign_coords(
        window=("window", windows * float(layout.window), {"units": "s"}),
        valid=((*TRIAL_DIMS, "window"), windows < counts[..., np.newaxis]),
    ).assign_attrs(eegx_format=FORMAT, **shared)
    for name in _common_names({event.file for event in events.values()}, layout):
        dims = layout.dims[name]
        shape = (len(windows), *(len(layout.labels[dim]) for dim in dims))
        loaders = {
            key: partial(_read, event.file, name, key[2], rows[key].n_samples // size)
            for key, event in events.items()
        }
        values = lazy_blocks(frame, TRIAL_DIMS, shape, loaders, padded_axis=-len(shape))
        about = {"comment": "As computed by the dataset's publisher, who states no unit", **shared}
        labels = {dim: layout.labels[dim] for dim in dims if dim not in cube.coords}
        cube = cube.assign({name: ((*TRIAL_DIMS, "window", *dims), values, about)}).assign_coords(
            {
                dim: strings(items) if isinstance(items[0], str) else list(items)
                for dim, items in labels.items()
            }
        )
    return cube
