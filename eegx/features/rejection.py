"""Rejecting windows by amplitude or by a mask."""

import os
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from eegx._utils.checks import positive_number
from eegx.cube import provenance
from eegx.cube.schema import Labelled
from eegx.cube.series import reduce_series
from eegx.errors import EegxError
from eegx.features.masks import masked_windows
from eegx.features.variables import arrays_of, keep_windows

Mask: TypeAlias = xr.DataArray | pd.DataFrame | str | os.PathLike[str]

# A window is rejected whole, whichever of these shows the artefact.
_INSIDE_WINDOW = ("channel", "aux_channel", "band", "component")


def _beyond_limits(windows: Any, amplitude: float | None, flat: float | None) -> xr.Variable:
    if not isinstance(windows, xr.DataArray) or "time" not in windows.dims:
        raise EegxError("Amplitudes are those of the signal. Reject its windows before computing features.")
    step = provenance.step("peak_to_peak")
    spans = reduce_series(windows, partial(np.ptp, axis=1), name="span", step=step).variable.compute()
    is_known = abs(spans) < np.inf
    # A channel that a trial lacks altogether must not cost it every window.
    is_bad = ~is_known & is_known.any("window")
    is_bad = is_bad | (spans > (amplitude or np.inf)) | (spans < (flat or 0))
    return is_bad.any([dim for dim in _INSIDE_WINDOW if dim in is_bad.dims])


def find_rejected(
    data: xr.DataArray | xr.Dataset, amplitude: float | None, flat: float | None, mask: Mask | None
) -> tuple[xr.Variable, provenance.Step]:
    """Which of the valid windows to reject, and the step that says why."""
    arrays_of(data)
    if "valid" not in data.coords or "window" not in data["valid"].dims:
        raise EegxError("The array has no windows to reject. Cut it with eegx.windows first.")
    if amplitude is None and flat is None and mask is None:
        raise EegxError("Nothing says which windows to reject. Give `amplitude`, `flat` or `mask`.")
    if amplitude is not None:
        amplitude = positive_number("The largest amplitude", amplitude, "microvolts")
    if flat is not None:
        flat = positive_number("The smallest amplitude", flat, "microvolts", most=amplitude or np.inf)
    valid = data["valid"].variable.compute() == 1
    rejected = valid & False
    if mask is not None:
        marks = masked_windows(data, mask)
        rejected = rejected | marks.any([dim for dim in _INSIDE_WINDOW if dim in marks.dims])
    if amplitude or flat:
        rejected = rejected | _beyond_limits(data, amplitude, flat)
    if not (valid & ~rejected).any():
        raise EegxError(
            "Every window would be rejected. Amplitudes are peak to peak, in microvolts, and a mask is true "
            "for what to reject. Relax the limit, or filter the signal and interpolate bad channels first."
        )
    step = provenance.step("reject_windows", amplitude=amplitude, flat=flat, mask=mask is not None)
    return (rejected & valid).transpose(..., "window"), step


def drop_rejected(data: Labelled, rejected: xr.Variable, step: provenance.Step) -> Labelled:
    kept = ~rejected & (data["valid"].variable.compute() == 1)
    if "rejected" in data.coords:
        rejected = rejected | (data["rejected"].variable.compute() == 1)
    return keep_windows(data, kept, step).assign_coords(rejected=rejected)


def reject_windows(
    data: Labelled, *, amplitude: float | None = None, flat: float | None = None, mask: Mask | None = None
) -> Labelled:
    """Reject windows that hold artefacts, so that they are dropped and counted, and never filled in.

    Parameters
    ----------
    data
        The windows of a signal. With only a `mask`, features or a feature cube also serve.
    amplitude, flat
        Reject a window in which any channel's peak-to-peak amplitude is above `amplitude` or below `flat`,
        in microvolts. With either, a window is also rejected if a channel holds NaN there but not in all of
        the trial's windows. The signal is read once, at this call; the result is still lazy.
    mask
        A boolean array that is true for what to reject, along any of the dimensions of `data`. Its ``time``
        is the trial's, and one marked sample rejects each window that holds it. Or a table (a DataFrame, or
        a file) with a row for each bad stretch: ``subject``, ``session``, ``trial``, and ``onset`` and
        ``duration`` in seconds from the trial's start. What a row leaves out means all; a file must have the
        column ``subject``.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        The same shape. Rejected windows are NaN, with ``valid`` false and ``rejected`` true.

    Examples
    --------
    >>> import eegx
    >>> windows = eegx.windows(eegx.simulate(subjects=1, trials=2, duration=10).eeg, length=1)
    >>> kept = eegx.features.reject_windows(windows, amplitude=1000, mask=windows.window < 3)
    >>> kept.valid.sum("window").values.ravel().tolist()
    [7, 7]
    """
    return drop_rejected(data, *find_rejected(data, amplitude, flat, mask))
