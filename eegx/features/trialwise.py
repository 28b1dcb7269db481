"""DE and band covariances straight from whole trials, for large cubes.

Values and history are those of the separate steps. Neither the windows nor the band-passed signals are ever
stored, which is where those steps spend most of their time and memory.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from eegx.cube import provenance
from eegx.cube.bands import Bands
from eegx.cube.operations import match_chunks
from eegx.cube.schema import strings
from eegx.cube.series import Kernel, NewDims, ReadOnlyKernel, reduce_series
from eegx.cube.timing import sampling_rate
from eegx.features.spatial import covariance_step, shrink_covariances
from eegx.features.spectral import plan_entropy
from eegx.preprocess.filtering import design_bands

# From about this many samples in all, the filter bank saves more time than its compilation takes.
WORTH_COMPILING = 2**24
# The filter bank treats 32 channels at a time, however few there are.
_MIN_CHANNELS = 4


def is_worthwhile(signal: xr.DataArray) -> bool:
    """Whether the signal is large, and so is computed one trial at a time."""
    is_lazy = signal.chunks is not None and "band" not in signal.coords
    return is_lazy and signal.size >= WORTH_COMPILING and signal.sizes.get("channel", 0) >= _MIN_CHANNELS


def _slide(
    series: np.ndarray, *, kernel: Kernel, n_values: int, size: int, hop: int, n_windows: int
) -> np.ndarray:
    result = np.full((len(series), n_windows, n_values), np.nan, dtype=series.dtype)
    if series.shape[1] >= size:
        windows = sliding_window_view(series, size, axis=1)[:, ::hop]
        # A few series at a time, so that the copy of their windows stays in the cache.
        count = max(1, 2**18 // windows[0].size)
        for rows in (slice(first, first + count) for first in range(0, len(series), count)):
            values = kernel(windows[rows].reshape(-1, size))
            result[rows, : windows.shape[1]] = values.reshape(-1, windows.shape[1], n_values)
    return result


def _band_covariances(
    series: np.ndarray, *, filters: Sequence[np.ndarray], size: int, hop: int, n_windows: int
) -> np.ndarray:
    from eegx.features.filter_kernels import FilterBank

    n_trials, n_channels, length = series.shape
    result = np.empty((n_trials, n_windows, len(filters), n_channels, n_channels), dtype=series.dtype)
    n_whole = max(0, (length - size) // hop + 1)
    result[:, n_whole:] = np.nan
    bank = FilterBank(filters, n_channels, size, hop, series.dtype)
    for trial, matrices in zip(series, result, strict=True):
        known = np.isfinite(trial.sum(axis=1))
        for first in range(0, n_whole, bank.n_windows):
            count = min(bank.n_windows, n_whole - first)
            start, stop = first * hop - bank.margin, (first + count - 1) * hop + size + bank.margin
            # An electrode's offset can be a thousand times its signal, and would use up float32's digits.
            part = trial[:, max(start, 0) : stop] - trial[:, first * hop, np.newaxis]
            if start < 0 or stop > length:
                margins = max(-start, 0), max(stop - length, 0)
                part = np.pad(part, [(0, 0), margins], mode="reflect", reflect_type="odd")
            part[~known] = 0
            bank.stretch[: stop - start, :n_channels], bank.stretch[stop - start :] = part.T, 0
            windows = bank.centred_windows()[:count]
            products = (windows.swapaxes(2, 3) @ windows)[..., :n_channels, :n_channels]
            np.divide(products, size, out=matrices[first : first + count])
        shrink_covariances(matrices[:n_whole], known, size)
    return result.transpose(0, 3, 1, 2, 4)


def _reduce_trials(
    signal: xr.DataArray,
    cut: xr.DataArray,
    kernel: partial[np.ndarray],
    name: str,
    steps: Sequence[provenance.Step],
    new_dims: NewDims,
    together: Sequence[str] = (),
) -> xr.DataArray:
    """The feature of `cut`, computed from `signal`. Of `steps`, the last follows the windows' own."""
    past = provenance.history(signal.attrs)
    cutting = provenance.history(cut.attrs)[len(past) :]
    sfreq = sampling_rate(signal)
    hop = round(cutting[0]["step"] * sfreq)
    signal = provenance.mark_gaps(signal).assign_attrs(history=[*past, *steps[:-1], *cutting], sfreq=sfreq)
    feature = reduce_series(
        provenance.seal(signal),
        ReadOnlyKernel(kernel, size=cut.sizes["time"], hop=hop, n_windows=cut.sizes["window"]),
        name=name,
        step=steps[-1],
        new_dims={"window": cut["window"].to_numpy(), **new_dims},
        together=together,
    ).assign_coords({key: cut[key].variable for key in ("window", "valid", "rejected") if key in cut.coords})
    if len(cutting) > 1:
        valid = match_chunks(cut["valid"].variable, feature.variable)
        feature = provenance.seal(feature.copy(data=feature.variable.where(valid).data))
    return feature.transpose(*cut.dims[:-1], *new_dims)


def window_entropy(signal: xr.DataArray, cut: xr.DataArray, bands: Bands | str | None) -> xr.DataArray:
    """`differential_entropy(cut)`, where `cut` is the signal's windows, some of them perhaps dropped."""
    entropy, step = plan_entropy(cut, bands)
    kernel = partial(_slide, kernel=entropy, n_values=len(step["bands"]))
    return _reduce_trials(signal, cut, kernel, "de", [step], {"band": strings(step["bands"])}).assign_attrs(
        units="nat"
    )


def window_covariance(signal: xr.DataArray, cut: xr.DataArray, bands: Bands | str) -> xr.DataArray:
    """`covariance` of the same windows of `split_bands(signal)`."""
    filters, step = design_bands(signal, bands)
    new_dims: NewDims = {"band": strings(step["bands"]), "other_channel": signal["channel"].to_numpy()}
    kernel = partial(_band_covariances, filters=filters)
    matrices = _reduce_trials(
        signal, cut, kernel, "covariance", [step, covariance_step()], new_dims, ["channel"]
    )
    return matrices.transpose(..., "band", "channel", "other_channel")
