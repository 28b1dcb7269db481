"""Z-scoring, and counting the values that no statistic can use."""

from collections.abc import Sequence
from functools import partial

import dask
import dask.array as da
import numpy as np
import xarray as xr

from eegx._utils.checks import name_list
from eegx.cube import provenance
from eegx.cube.operations import match_chunks
from eegx.cube.schema import Labelled
from eegx.cube.series import chunked_like, result_dtype
from eegx.cube.timing import is_real
from eegx.errors import EegxError, unknown_name, warn
from eegx.features.variables import arrays_of, for_each_variable

# Below this share of its mean, an SD in float64 is only the rounding of that mean.
_FLAT = 1e-13


def _zscore(array: xr.DataArray, over: list[str]) -> xr.Variable:
    for dim in over:
        if dim not in array.dims and not (dim in array.coords and array[dim].ndim == 0):
            raise unknown_name(f"dimension of `{array.name}`", dim, map(str, array.dims))
    if "other_channel" in array.dims:
        warn(f"Once z-scored, `{array.name}` is no covariance, and Riemannian models cannot use it.")
    dims = [dim for dim in over if dim in array.dims]
    values = array.variable.astype(np.float64).where(match_chunks(is_real(array), array.variable))
    known = abs(values) < np.inf
    count = known.sum(dims).clip(min=1)
    mean = values.where(known, 0).sum(dims, skipna=False) / count
    rest = values - mean
    sd = ((rest.where(known, 0) ** 2).sum(dims, skipna=False) / count) ** 0.5
    varies = sd > _FLAT * abs(mean)
    scores = (rest / sd.where(varies, 1)).where(varies | ~known, 0)
    return scores.astype(result_dtype(array.dtype))


def zscore(data: Labelled, over: str | Sequence[str]) -> Labelled:
    """Remove the mean and divide by the standard deviation (divisor n), both taken over named dimensions.

    Parameters
    ----------
    data
        Features or a signal.
    over
        The dimensions to pool. ``("trial", "window")`` scales each session on its own, and
        ``("session", "trial", "window")`` each subject. Evaluation reads them from ``history``.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        Padding, NaN and infinite values take no part and stay undefined. A constant becomes 0.

    Examples
    --------
    >>> import eegx
    >>> de = eegx.features.differential_entropy(eegx.windows(eegx.simulate().eeg, length=2))
    >>> round(float(eegx.features.zscore(de, over=("trial", "window")).std().compute()), 3)
    1.0
    """
    dims = name_list("over", over)
    if not dims:
        raise EegxError("`over` is empty. Name the dimensions to pool, such as ('trial', 'window').")
    result = for_each_variable(data, partial(_zscore, over=dims), provenance.step("zscore", pooled_over=dims))
    for array in [result] if isinstance(result, xr.DataArray) else result.data_vars.values():
        array.attrs["units"] = "1"
    return result


def _count_block(values: np.ndarray, real: np.ndarray) -> np.ndarray:
    return np.full((1,) * values.ndim, np.count_nonzero(np.isfinite(values) < real))


def count_undefined(features: xr.DataArray | xr.Dataset) -> dict[str, tuple[int, int]]:
    """Count the NaN and infinite values in real windows, which flat, short and NaN-holding series give.

    Parameters
    ----------
    features
        An array or a feature cube. A lazy one is computed, so count after saving.

    Returns
    -------
    dict
        For each variable, how many values are undefined and how many there are. Padding is in neither.
    """
    counts, totals = {}, {}
    for array in arrays_of(features):
        name, data, real = str(array.name), array.data, is_real(array).set_dims(array.dims).to_numpy()
        totals[name] = int(real.sum()) * (array.size // max(real.size, 1))
        if isinstance(data, da.Array):
            ones, meta = (1,) * data.ndim, np.empty((0,) * data.ndim, np.intp)
            counts[name] = da.map_blocks(_count_block, data, chunked_like(real, data), chunks=ones, meta=meta)
        else:
            counts[name] = _count_block(data, real)
    return {name: (int(parts.sum()), totals[name]) for name, parts in dask.compute(counts)[0].items()}
