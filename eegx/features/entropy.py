"""Entropies that count how often short templates of a series recur."""

import math
from functools import partial
from numbers import Integral

import numpy as np
import xarray as xr

from eegx.cube import provenance
from eegx.cube.series import reduce_series
from eegx.errors import EegxError

# The kernel keeps a template's matches in one 64-bit word, of which m bits overlap the next word.
_LONGEST_TEMPLATE = 32
_BATCH_SAMPLES = 2**16


def _sample_entropy(series: np.ndarray, *, m: int, r: float) -> np.ndarray:
    from eegx.features.entropy_kernels import count_template_pairs

    pairs = np.zeros((len(series), 2), dtype=np.int64)
    batch = max(1, _BATCH_SAMPLES // series.shape[1])
    with np.errstate(invalid="ignore", divide="ignore"):
        for start in range(0, len(series), batch):
            part = np.array(series[start : start + batch], dtype=np.float64, order="C")
            # Rounding can leave a flat series with a tiny SD, under which everything would match.
            tolerances = np.where(np.ptp(part, axis=1) > 0, r * part.std(axis=1), 0.0)
            count_template_pairs(part, np.argsort(part, axis=1), tolerances, m, pairs[start : start + batch])
        return np.log(pairs[:, 0] / pairs[:, 1])


def sample_entropy(signal: xr.DataArray, *, m: int = 2, r: float = 0.2) -> xr.DataArray:
    """Sample entropy: ln(B / A).

    B counts the pairs of templates of `m` samples that match, and A those of them that still match one
    sample later. Two templates match when every pair of their samples differs by less than the tolerance.

    Parameters
    ----------
    signal
        Windows or whole trials.
    m
        Template length, 1 to 32.
    r
        The tolerance, as a share of each series' standard deviation (divisor n).

    Returns
    -------
    xarray.DataArray
        ``sample_entropy``, without ``time``. It is infinite where A is 0, and NaN where B is 0 too,
        as in a series that is flat, too short or holds NaN.

    Examples
    --------
    >>> import eegx
    >>> windows = eegx.windows(eegx.simulate().eeg, length=4, step=2)
    >>> eegx.features.sample_entropy(windows, m=2, r=0.15).dims
    ('subject', 'session', 'trial', 'window', 'channel')
    """
    if not (isinstance(m, Integral) and 1 <= m <= _LONGEST_TEMPLATE):
        raise EegxError(f"m is {m!r}. Give a whole number from 1 to {_LONGEST_TEMPLATE}; 2 is usual.")
    if not (math.isfinite(r) and r > 0):
        raise EegxError(f"r is {r!r}. Give a share of the standard deviation above 0; 0.2 is usual.")
    return reduce_series(
        signal,
        partial(_sample_entropy, m=int(m), r=float(r)),
        name="sample_entropy",
        step=provenance.step("sample_entropy", m=int(m), r=float(r)),
    ).assign_attrs(units="nat")
