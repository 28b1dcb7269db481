"""Ways out of a cube: MNE, pandas and PyTorch. None of them hands over padding."""

from collections.abc import Hashable, Sequence
from typing import Any

import dask
import mne
import numpy as np
import pandas as pd
import xarray as xr

from eegx.bids.session_writer import BOUNDARY_EVENTS
from eegx.cube import provenance
from eegx.cube.layout import FILE_DIMS
from eegx.cube.montage import make_info
from eegx.cube.schema import with_trial_dims
from eegx.cube.timing import real_lengths, sampling_rate
from eegx.cube.writing import as_dataset
from eegx.errors import EegxError, listing, unknown_name

__all__ = ["SampleDataset", "to_dataframe", "to_epochs", "to_raw"]

_SAMPLE_DIMS = (*FILE_DIMS, "window")


def _sample_table(cube: xr.Dataset | xr.DataArray) -> tuple[pd.DataFrame, dict[Hashable, np.ndarray]]:
    """A row of coordinates for each real trial or window, and the rows' positions along each dimension."""
    sizes = {dim: cube.sizes[dim] for dim in _SAMPLE_DIMS if dim in cube.dims}
    real = xr.Variable((), True)
    if "valid" in cube.coords:
        real = cube["valid"].variable == 1
    elif "n_samples" in cube.coords:
        real = cube["n_samples"].variable > 0
    mask = real.set_dims(sizes).to_numpy()
    if not sizes or not mask.any():
        raise EegxError("The selection holds no trial. Check it against `eegx info`, and keep `trial` in it.")
    names = [name for name, coordinate in cube.coords.items() if set(coordinate.dims) <= set(sizes)]
    names = [
        *(dim for dim in sizes if dim in names),
        *(name for name in names if name not in (*sizes, "valid")),
    ]
    table = pd.DataFrame({name: cube[name].variable.set_dims(sizes).to_numpy()[mask] for name in names})
    if provenance.gather(cube if isinstance(cube, xr.Dataset) else cube.to_dataset(name="_"))["simulated"]:
        table["simulated"] = True
    return table, dict(zip(sizes, np.nonzero(mask), strict=True))


def _rows(array: xr.DataArray, places: dict[Hashable, np.ndarray]) -> np.ndarray:
    """(row, other dimensions), computed a trial at a time so that padding is never held whole."""
    variable = array.variable.transpose(*places, ...)
    if variable.chunks is None:
        return np.asarray(variable.data[tuple(places.values())])
    whole = variable.chunk({dim: -1 for dim in variable.dims if dim not in FILE_DIMS})
    return np.asarray(whole.data.vindex[tuple(places.values())])


def _signal_of(cube: xr.Dataset | xr.DataArray) -> xr.DataArray:
    if isinstance(cube, xr.Dataset) and "eeg" not in cube:
        raise EegxError(f"The cube holds {listing(cube.data_vars)} and no `eeg`. Pass a signal cube.")
    signal = with_trial_dims(
        provenance.copy_to_variables(cube)["eeg"] if isinstance(cube, xr.Dataset) else cube
    )
    sampling_rate(signal)
    if "channel" in signal.coords and "channel" not in signal.dims:
        signal = signal.expand_dims("channel")
    if set(signal.dims) - set(_SAMPLE_DIMS) != {"channel", "time"}:
        raise EegxError(
            f"MNE takes channels by time, and this array has {signal.dims}. Select the others away."
        )
    if signal.attrs.get("units", "uV") != "uV":
        raise EegxError(f"The signal's units are {signal.attrs['units']!r}. MNE needs one in microvolts.")
    return signal.transpose(..., "channel", "time")


def _info(signal: xr.DataArray) -> mne.Info:
    info = make_info(list(map(str, signal["channel"].to_numpy())), sampling_rate(signal))
    info["description"] = (
        f"{signal.attrs.get('dataset', '')}{' (SIMULATED)' * bool(signal.attrs.get('simulated'))}"
    )
    return info


def _lengths(signal: xr.DataArray, places: dict[Hashable, np.ndarray]) -> np.ndarray:
    sizes = {dim: signal.sizes[dim] for dim in places}
    return np.asarray(real_lengths(signal).set_dims(sizes).to_numpy()[tuple(places.values())])


def _labels(table: pd.DataFrame) -> list[str]:
    return [str(label) or "trial" for label in table.get("label", [""] * len(table))]


def to_epochs(cube: xr.Dataset | xr.DataArray) -> mne.EpochsArray:
    """One epoch per window, or per trial if all have one length, in volts.

    The labels are the events, and every coordinate is a column of ``metadata``.

    Examples
    --------
    >>> import eegx
    >>> windows = eegx.windows(eegx.simulate(subjects=1, trials=2, duration=[4, 6]).eeg, length=2)
    >>> eegx.export.to_epochs(windows).get_data().shape
    (5, 19, 400)
    """
    signal = _signal_of(cube)
    table, places = _sample_table(signal)
    lengths = _lengths(signal, places)
    if lengths.min() != lengths.max() or not lengths.min():
        raise EegxError(
            f"Epochs have one length, and these trials have {lengths.min()} to {lengths.max()} samples. "
            "Cut them with eegx.windows, select a common stretch of `time`, or use to_raw."
        )
    data = _rows(signal.isel(time=slice(lengths[0])), places).astype(np.float64) * 1e-6
    names, codes = np.unique(_labels(table), return_inverse=True)
    events = np.column_stack([np.arange(len(table)) * lengths[0], np.zeros_like(codes), codes + 1])
    event_id = {str(name): code for code, name in enumerate(names, start=1)}
    start = float(signal["time"][0])
    return mne.EpochsArray(data, _info(signal), events, start, event_id, metadata=table, verbose="error")


def to_raw(cube: xr.Dataset | xr.DataArray) -> mne.io.RawArray:
    """The trials end to end, in volts, each annotated with its label and coordinates.

    Boundary annotations keep MNE's filters and epochs from crossing between trials.

    Examples
    --------
    >>> import eegx
    >>> session = eegx.simulate(trials=2, duration=[4, 6]).sel(subject="1", session="1")
    >>> float(eegx.export.to_raw(session).duration)
    10.0
    """
    signal = _signal_of(cube)
    table, places = _sample_table(signal)
    lengths = _lengths(signal, places)
    if not lengths.any():
        raise EegxError("No trial reaches into the selected stretch of `time`. Select an earlier one.")
    pieces = [row[:, :length] for row, length in zip(_rows(signal, places), lengths, strict=True)]
    raw = mne.io.RawArray(
        np.concatenate(pieces, axis=1, dtype=np.float64) * 1e-6, _info(signal), verbose="error"
    )
    table, lengths = table[lengths > 0], lengths[lengths > 0]
    sfreq = raw.info["sfreq"]
    onsets = (np.cumsum(lengths) - lengths) / sfreq
    places_of_trials = table[[dim for dim in places if dim in table]].to_dict("records")
    annotations = mne.Annotations(onsets, lengths / sfreq, _labels(table), extras=places_of_trials)
    for name in BOUNDARY_EVENTS:
        annotations.append(onsets[1:], np.zeros(len(onsets) - 1), [name] * (len(onsets) - 1))
    return raw.set_annotations(annotations)


def to_dataframe(cube: xr.Dataset | xr.DataArray) -> pd.DataFrame:
    """A row per window or trial: its coordinates, then a column per feature, such as ``de_Fp1_alpha``.

    Examples
    --------
    >>> import eegx
    >>> de = eegx.features.differential_entropy(eegx.windows(eegx.simulate().eeg, length=2))
    >>> eegx.export.to_dataframe(de)[["subject", "window", "label", "de_Fp1_alpha"]].shape
    (240, 4)
    """
    cube = with_trial_dims(as_dataset(cube))
    table, places = _sample_table(cube)
    parts = [table]
    for name, array in cube.data_vars.items():
        if any(str(dim).endswith("time") for dim in array.dims):
            raise EegxError(
                f"`{name}` is a signal, which makes no table. Compute features, or use to_epochs."
            )
        array = array.expand_dims({dim: cube.sizes[dim] for dim in places if dim not in array.dims})
        axes = [array[dim].to_numpy() for dim in array.dims if dim not in places]
        columns = ["_".join(map(str, labels)) for labels in pd.MultiIndex.from_product([[name], *axes])]
        parts.append(pd.DataFrame(_rows(array, places).reshape(len(table), -1), columns=columns))
    return pd.concat(parts, axis=1)


class SampleDataset:
    """Windows or trials as a map-style dataset, which a PyTorch ``DataLoader`` accepts.

    An item is (float32 array, target). PyTorch itself is not needed. A lazy array stays lazy and each
    batch computes the trials that it touches, so for shuffled training call ``.compute()`` first if it fits.

    Parameters
    ----------
    array
        One variable: windows, features, or trials of one length.
    target
        The coordinate to predict. Text becomes an index into `classes`; numbers stay numbers.
    classes
        The classes in order. Give the same to the training and the test set. By default, those present.

    Attributes
    ----------
    samples : pandas.DataFrame
        Each item's coordinates, by which to split: keep a trial's windows on one side.
    classes : list of str
        Empty for a numeric target.

    Examples
    --------
    >>> import eegx
    >>> dataset = eegx.export.SampleDataset(eegx.windows(eegx.simulate().eeg, length=2))
    >>> window, target = dataset[0]
    >>> len(dataset), window.shape, dataset.classes[target]
    (240, (19, 400), 'positive')
    """

    def __init__(
        self, array: xr.DataArray, *, target: str = "label", classes: Sequence[str] | None = None
    ) -> None:
        if not isinstance(array, xr.DataArray):
            raise EegxError("SampleDataset takes one variable of a cube, such as features.de.")
        array = with_trial_dims(array)
        self.samples, self._places = _sample_table(array)
        if target not in self.samples:
            raise unknown_name("target", target, map(str, self.samples.columns))
        if "time" in array.dims:
            lengths = _lengths(array, self._places)
            if lengths.min() != lengths.max():
                raise EegxError(
                    "The trials differ in length and cannot be batched. Cut them with eegx.windows."
                )
            array = array.isel(time=slice(lengths[0]))
        self._array = array
        values = self.samples[target]
        if pd.api.types.is_numeric_dtype(values):
            self.classes, self._targets = [], values.to_numpy(dtype=np.float32)
            unusable = values[values.isna()]
        else:
            self.classes = sorted(set(values) - {""}) if classes is None else list(classes)
            self._targets = pd.Index(self.classes).get_indexer(values)
            unusable = values[self._targets < 0]
        if len(unusable):
            raise EegxError(
                f"{len(unusable)} samples have the {target} {listing(map(repr, unusable.unique()))}, "
                "which is no target. Select them away, or add it to `classes`."
            )

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, index: int) -> tuple[np.ndarray, Any]:
        return self.__getitems__([index])[0]

    def __getitems__(self, indices: Sequence[int]) -> list[tuple[np.ndarray, Any]]:
        chosen = list(indices)
        # A DataLoader's workers are forked, and Dask's thread pool does not survive a fork.
        with dask.config.set(scheduler="synchronous"):
            rows = _rows(self._array, {dim: place[chosen] for dim, place in self._places.items()})
        return list(zip(rows.astype(np.float32), self._targets[chosen], strict=True))
