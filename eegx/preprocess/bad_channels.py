"""Finding bad channels, and replacing them from their neighbours."""

from functools import cache, lru_cache, partial

import numpy as np
import xarray as xr

from eegx._utils.arrays import robust_sd
from eegx._utils.checks import check_known, name_list
from eegx._utils.quiet import quiet_mne
from eegx.cube import provenance
from eegx.cube.channels import TEN_TWENTY
from eegx.cube.montage import make_info, unplaced_channels
from eegx.cube.operations import apply_along
from eegx.cube.series import reduce_series, remove_mean
from eegx.cube.timing import sampling_rate
from eegx.errors import EegxError, listing, warn
from eegx.preprocess.mixing import channel_names, mix_channels, pooled_dims

_GOOD, _SUSPECT, _DEAD = 0, 1, 2
_OUTLIER_Z = 5
_LOUD, _FAINT, _NOISY = 4, 0.1, 3
_UNCORRELATED, _CORRELATED = 0.4, 0.7
_MIN_TO_COMPARE = 4


def _stands_out(values: np.ndarray, factor: float) -> np.ndarray:
    """Far above the others in both senses: a z-score alone flags a harmless channel of a uniform cap."""
    middle = np.median(values)
    return (values - middle > _OUTLIER_Z * robust_sd(values, axis=0)) & (values > factor * middle)


def _grade_trial(trial: np.ndarray, second: int) -> np.ndarray:
    size = min(second, trial.shape[1])
    # Medians over seconds, so that blinks and movements do not condemn a channel.
    pieces = remove_mean(trial[:, : trial.shape[1] // size * size].reshape(len(trial), -1, size))
    norms = np.linalg.norm(pieces, axis=2)
    amplitude = np.median(norms, axis=1)
    alive = np.isfinite(trial).all(axis=1) & (amplitude > 0)
    grades = np.where(alive, _GOOD, _DEAD)
    if alive.sum() < _MIN_TO_COMPARE:
        return grades
    pieces, norms, amplitude = pieces[alive], norms[alive], amplitude[alive]
    roughness = np.median(np.linalg.norm(np.diff(pieces), axis=2), axis=1) / amplitude
    unit = (pieces / np.where(norms > 0, norms, 1)[:, :, np.newaxis]).swapaxes(0, 1)
    correlations = np.abs(unit @ unit.swapaxes(1, 2)) * (1 - np.eye(len(amplitude)))
    best = np.median(correlations.max(axis=2), axis=0)
    suspect = _stands_out(amplitude, _LOUD) | _stands_out(roughness, _NOISY)
    suspect |= amplitude < _FAINT * np.median(amplitude)
    suspect |= (best < _UNCORRELATED) & (np.median(best) > _CORRELATED)
    grades[alive] = np.where(suspect, _SUSPECT, _GOOD)
    return grades


def _grade(series: np.ndarray, *, second: int) -> np.ndarray:
    return np.stack([_grade_trial(trial, second) for trial in series])


def find_bad_channels(signal: xr.DataArray, *, per: str = "session") -> xr.DataArray:
    """Mark the channels that are dead, or unlike the others in amplitude, noise or correlation.

    Each measure is a median over a trial's seconds. A channel is dead if it holds NaN or is mostly flat.
    It is suspect if its SD is over 4 times the median channel's or under a tenth of it, if its steps
    relative to its SD are over 3 times the median channel's, or if its best correlation with another is
    under 0.4 while the median channel's is over 0.7. The two upper limits also need a robust z-score of 5.

    Parameters
    ----------
    signal
        Whole trials, high-passed for preference.
    per
        With ``session``, a channel that is suspect or dead in at least half of a session's trials is bad in
        all of them, and a dead one is also bad in its own trial. With ``trial``, each is judged alone.

    Returns
    -------
    xarray.DataArray
        ``bad``, true or false, without ``time``. It is false in absent trials.

    Examples
    --------
    >>> import eegx
    >>> eeg = eegx.simulate(subjects=1).eeg
    >>> bad = eegx.preprocess.find_bad_channels(eeg.where(eeg.channel != "Cz", 0))
    >>> bad.channel.values[bad.any(["subject", "session", "trial"])].tolist()
    ['Cz']
    """
    second, pooled = max(2, round(sampling_rate(signal))), pooled_dims(signal, per)
    step = provenance.step("find_bad_channels", per=per, pooled_over=pooled)
    grades = reduce_series(
        signal, partial(_grade, second=second), name="bad", step=step, together=["channel"]
    )
    present = grades.variable >= _GOOD
    often = 2 * (grades.variable > _GOOD).sum(pooled) >= present.sum(pooled)
    bad = present & (often | (grades.variable == _DEAD))
    return provenance.seal(grades.copy(data=bad.transpose(*grades.dims).data))


@cache
def _head_centre() -> np.ndarray:
    """Fitted to a whole cap, because a few electrodes give a poor sphere."""
    from mne.bem import fit_sphere_to_headshape

    return fit_sphere_to_headshape(make_info(TEN_TWENTY, 1.0), units="m")[1]


@lru_cache(maxsize=256)
def _spline_matrix(names: tuple[str, ...], marks: tuple[bool, ...]) -> np.ndarray:
    import mne

    bad, placed = np.array(marks), ~np.isin(names, unplaced_channels(names))
    matrix = np.eye(len(names))
    matrix[bad] = np.nan
    n_good = (placed & ~bad).sum()
    if (placed & bad).any() and n_good >= max((placed & bad).sum(), _MIN_TO_COMPARE):
        with quiet_mne():
            # Interpolating an identity matrix gives the weights themselves.
            raw = mne.io.RawArray(
                np.eye(len(names))[placed], make_info(np.array(names)[placed].tolist(), 1.0)
            )
            raw.info["bads"] = np.array(names)[placed & bad].tolist()
            matrix[placed] = raw.interpolate_bads(origin=_head_centre()).get_data()
    return matrix


def _spline_matrices(bad: np.ndarray, *, names: tuple[str, ...]) -> np.ndarray:
    matrices = np.empty((*bad.shape, len(names)))
    for place in np.ndindex(bad.shape[:-1]):
        matrices[place] = _spline_matrix(names, tuple(bad[place].tolist()))
    return matrices


def _marks(signal: xr.DataArray, bad: xr.DataArray | str | list[str], names: list[str]) -> xr.Variable:
    if not isinstance(bad, xr.DataArray):
        listed = name_list("bad", bad)
        check_known("channel", names, *listed)
        return xr.Variable("channel", np.isin(names, listed))
    try:
        if bad.dtype != bool or "channel" not in bad.dims or not set(bad.dims) <= set(signal.dims) - {"time"}:
            raise KeyError
        return bad.sel({dim: signal[dim].to_numpy() for dim in bad.dims if dim in bad.coords}).variable
    except KeyError:
        raise EegxError(
            "`bad` must be true or false for each of the signal's channels and trials. "
            "Pass what find_bad_channels gives for this signal, or a list of names."
        ) from None


def interpolate_channels(signal: xr.DataArray, bad: xr.DataArray | str | list[str]) -> xr.DataArray:
    """Replace bad channels by MNE's spherical splines through the good ones, at template positions.

    Parameters
    ----------
    signal
        A signal whose channels have 10-05 names.
    bad
        What `find_bad_channels` returns, or names that are bad in every trial.

    Returns
    -------
    xarray.DataArray
        The signal. Bad channels become NaN where they outnumber the good ones, where fewer than four are
        good, or where they have no known position.
    """
    sampling_rate(signal)
    names = channel_names(signal)
    marks = _marks(signal, bad, names)
    if unplaced := unplaced_channels(names):
        warn(f"No position is known for {listing(unplaced)}. Where one of them is bad, it becomes NaN.")
    matrices = apply_along(
        partial(_spline_matrices, names=tuple(names)),
        (marks, ["channel"]),
        output=["channel", "source"],
        dtype=float,
        sizes={"source": len(names)},
    )
    if isinstance(bad, xr.DataArray):
        # The detection is part of this signal's past: it may have pooled trials.
        past = provenance.history(signal.attrs)
        added = [step for step in provenance.history(bad.attrs) if step not in past]
        signal = provenance.seal(provenance.mark_gaps(signal).assign_attrs(history=past + added))
    named = None if isinstance(bad, xr.DataArray) else np.array(names)[marks.to_numpy()].tolist()
    return mix_channels(
        signal, matrices, provenance.step("interpolate_channels", channels=named), keep_means=False
    )
