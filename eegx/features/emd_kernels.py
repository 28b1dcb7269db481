"""Compiled empirical mode decomposition.

PyEMD and emd sift one series at a time in Python, which holds the GIL and so keeps Dask to one core.
"""

import numpy as np

from eegx._utils.compiling import kernel, subroutine

# A fixed number of sifts makes the modes of different windows comparable, and free of the signal's unit.
_SIFTS = 10


@subroutine
def _find_peaks(series: np.ndarray, sign: float, peaks: np.ndarray) -> int:
    """Count and list the maxima of sign * series. A plateau counts once, at its middle."""
    count, rise = 0, -1
    for index in range(1, series.size):
        change = sign * (series[index] - series[index - 1])
        if change > 0:
            rise = index
        elif change < 0 and rise >= 0:
            peaks[count] = (rise + index - 1) // 2
            count, rise = count + 1, -1
    return count


@subroutine
def _add_envelope(
    series: np.ndarray, peaks: np.ndarray, count: int, total: np.ndarray, scratch: np.ndarray
) -> None:
    """Add the natural cubic spline through the peaks, two of which are mirrored beyond each end."""
    size = count + 4
    x, y, ratio, bend = scratch[0], scratch[1], scratch[2], scratch[3]
    for knot in range(size):
        place = knot - 2
        if place < 0:
            peak = peaks[-1 - place]
            x[knot] = -peak
        elif place >= count:
            peak = peaks[2 * count - 1 - place]
            x[knot] = 2 * (series.size - 1) - peak
        else:
            peak = peaks[place]
            x[knot] = peak
        y[knot] = series[peak]

    # Second derivatives at the knots, from their tridiagonal system.
    ratio[0] = bend[0] = bend[size - 1] = 0.0
    for knot in range(1, size - 1):
        before, after = x[knot] - x[knot - 1], x[knot + 1] - x[knot]
        turn = 6 * ((y[knot + 1] - y[knot]) / after - (y[knot] - y[knot - 1]) / before)
        pivot = 2 * (before + after) - before * ratio[knot - 1]
        ratio[knot] = after / pivot
        bend[knot] = (turn - before * bend[knot - 1]) / pivot
    for knot in range(size - 2, 0, -1):
        bend[knot] -= ratio[knot] * bend[knot + 1]

    for knot in range(1, size - 2):
        width = x[knot + 1] - x[knot]
        slope = (y[knot + 1] - y[knot]) / width - width * (2 * bend[knot] + bend[knot + 1]) / 6
        cubic = (bend[knot + 1] - bend[knot]) / (6 * width)
        for index in range(max(int(x[knot]), 0), min(int(x[knot + 1]), series.size)):
            offset = index - x[knot]
            total[index] += y[knot] + offset * (slope + offset * (bend[knot] / 2 + offset * cubic))


@kernel
def _sift(series: np.ndarray, modes: np.ndarray, peaks: np.ndarray, scratch: np.ndarray) -> None:
    size = series.size
    maxima, minima, mode, envelopes = peaks[0], peaks[1], scratch[4, :size], scratch[5, :size]
    for number in range(len(modes)):
        for index in range(size):
            mode[index], envelopes[index] = series[index], 0.0
        for sift in range(_SIFTS):
            n_maxima, n_minima = _find_peaks(mode, 1.0, maxima), _find_peaks(mode, -1.0, minima)
            if n_maxima < 2 or n_minima < 2:
                if sift == 0:
                    return
                break
            _add_envelope(mode, maxima, n_maxima, envelopes, scratch)
            _add_envelope(mode, minima, n_minima, envelopes, scratch)
            for index in range(size):
                mode[index] -= envelopes[index] / 2
                envelopes[index] = 0.0
        for index in range(size):
            modes[number, index] = mode[index]
            series[index] -= mode[index]


def sift_modes(series: np.ndarray, modes: np.ndarray) -> None:
    """Write into `modes` (mode, time) those that exist, fastest first. `series` becomes the residue."""
    _sift(series, modes, np.empty((2, series.size), dtype=np.int64), np.empty((6, series.size + 4)))
