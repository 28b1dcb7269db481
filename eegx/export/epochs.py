"""A cube's signal as MNE's Epochs or Raw. Neither holds padding."""

import mne
import numpy as np
import pandas as pd
import xarray as xr

from eegx._samples.grid import SAMPLE_DIMS, with_sample_dims
from eegx.bids.session_writer import BOUNDARY_EVENTS
from eegx.cube import provenance
from eegx.cube.montage import make_info
from eegx.cube.schema import check_cube
from eegx.cube.series import check_real
from eegx.cube.timing import real_lengths, sampling_rate
from eegx.errors import EegxError, listing
from eegx.export.building import ADJOINS
from eegx.export.tables import tabulate_rows

SIMULATED_MARK = " (SIMULATED)"


def _signal_of(cube: xr.Dataset | xr.DataArray) -> xr.DataArray:
    check_cube(cube)
    if isinstance(cube, xr.Dataset) and "eeg" not in cube:
        raise EegxError(f"The cube holds {listing(cube.data_vars)} and no `eeg`. Pass a signal cube.")
    signal = with_sample_dims(
        provenance.copy_to_variables(cube)["eeg"] if isinstance(cube, xr.Dataset) else cube
    )
    sampling_rate(signal)
    check_real(signal.dtype)
    if "channel" in signal.coords and "channel" not in signal.dims:
        signal = signal.expand_dims("channel")
    if set(signal.dims) - set(SAMPLE_DIMS) != {"channel", "time"}:
        raise EegxError(
            f"MNE takes channels by time, and this array has {signal.dims}. Select the others away."
        )
    if signal.attrs.get("units", "uV") != "uV":
        raise EegxError(f"The signal's units are {signal.attrs['units']!r}. MNE needs one in microvolts.")
    return signal.transpose(..., "channel", "time")


def _info(signal: xr.DataArray) -> mne.Info:
    info = make_info(list(map(str, signal["channel"].to_numpy())), sampling_rate(signal))
    mark = SIMULATED_MARK if signal.attrs.get("simulated") else ""
    info["description"] = f"{signal.attrs.get('dataset', '')}{mark}"
    return info


def _labels(table: pd.DataFrame) -> list[str]:
    return [str(label) or "trial" for label in table.get("label", [""] * len(table))]


def _adjoining_baseline(cube: xr.Dataset | xr.DataArray, signal: xr.DataArray) -> xr.DataArray | None:
    """The samples that `from_mne` or `from_array` found before each onset, if they still fit the signal."""
    if not (isinstance(cube, xr.Dataset) and "baseline" in cube and cube["baseline"].attrs.get(ADJOINS)):
        return None
    baseline = with_sample_dims(cube["baseline"])
    if set(baseline.dims) != {*signal.dims, "baseline_time"} - {"time"} or float(signal["time"][0]) != 0:
        return None
    lengths = set(baseline["baseline_n_samples"].where(baseline["n_samples"] > 0).to_numpy().flat)
    is_whole = {length for length in lengths if length >= 0} == {baseline.sizes["baseline_time"]}
    is_alike = provenance.history(baseline.attrs) == provenance.history(signal.attrs)
    has_same_rate = baseline["n_samples"].attrs["sfreq"] == sampling_rate(signal)
    if is_whole and is_alike and has_same_rate and not provenance.find_gap(cube["eeg"]):
        return baseline.transpose(..., "channel", "baseline_time")
    return None


def to_epochs(cube: xr.Dataset | xr.DataArray) -> mne.EpochsArray:
    """One epoch per window, or per trial if all have one length, in volts.

    The labels are the events, and every coordinate is a column of ``metadata``. A whole cube from
    `eegx.from_mne` or `eegx.from_array` gets back the samples before 0 s, which it holds as ``baseline``.

    Examples
    --------
    >>> import eegx
    >>> windows = eegx.windows(eegx.simulate(subjects=1, trials=2, duration=[4, 6]).eeg, length=2)
    >>> eegx.export.to_epochs(windows).get_data().shape
    (5, 19, 400)
    """
    signal = _signal_of(cube)
    table, grid = tabulate_rows(signal)
    lengths = grid.per_row(real_lengths(signal))
    if lengths.min() != lengths.max() or not lengths.min():
        raise EegxError(
            f"Epochs have one length, and these trials have {lengths.min()} to {lengths.max()} samples. "
            "Cut them with eegx.windows, select a common stretch of `time`, or use to_raw."
        )
    data, start = grid.read(signal.isel(time=slice(lengths[0]))), float(signal["time"][0])
    if (baseline := _adjoining_baseline(cube, signal)) is not None:
        data = np.concatenate([grid.read(baseline), data], axis=-1)
        start = -baseline.sizes["baseline_time"] / sampling_rate(signal)
    data = data.astype(np.float64) * 1e-6
    names, codes = np.unique(_labels(table), return_inverse=True)
    events = np.column_stack([np.arange(len(table)) * data.shape[-1], np.zeros_like(codes), codes + 1])
    event_id = {str(name): code for code, name in enumerate(names, start=1)}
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
    table, grid = tabulate_rows(signal)
    lengths = grid.per_row(real_lengths(signal))
    if not lengths.any():
        raise EegxError("No trial reaches into the selected stretch of `time`. Select an earlier one.")
    pieces = [row[:, :length] for row, length in zip(grid.read(signal), lengths, strict=True)]
    raw = mne.io.RawArray(
        np.concatenate(pieces, axis=1, dtype=np.float64) * 1e-6, _info(signal), verbose="error"
    )
    table, lengths = table[lengths > 0], lengths[lengths > 0]
    sfreq = raw.info["sfreq"]
    onsets = (np.cumsum(lengths) - lengths) / sfreq
    places_of_trials = table[[dim for dim in grid.sizes if dim in table]].to_dict("records")
    annotations = mne.Annotations(onsets, lengths / sfreq, _labels(table), extras=places_of_trials)
    for name in BOUNDARY_EVENTS:
        annotations.append(onsets[1:], np.zeros(len(onsets) - 1), [name] * (len(onsets) - 1))
    return raw.set_annotations(annotations)
