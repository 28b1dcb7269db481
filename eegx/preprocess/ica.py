"""Removing the independent components that ICLabel takes for artefacts."""

from collections.abc import Sequence
from functools import partial
from importlib.util import find_spec

import numpy as np
import xarray as xr

from eegx._utils.checks import check_known, name_list, positive_number, whole_number
from eegx._utils.quiet import quiet_mne
from eegx.cube import provenance
from eegx.cube.montage import make_info, unplaced_channels
from eegx.cube.schema import strings
from eegx.cube.timing import real_lengths, sampling_rate
from eegx.errors import EegxError, listing
from eegx.preprocess.filtering import apply_filters, band_filter
from eegx.preprocess.mixing import channel_names, fit_matrices, mix_channels, pooled_dims, usable_channels

# ICLabel's classes in its own order, without the first (brain) and the last (other).
ARTEFACTS = ("muscle", "eye", "heart", "line-noise", "channel-noise")
THRESHOLD = 0.8
_MIN_CHANNELS = 8
_MIN_SECONDS = 6
# A longer session is fitted on evenly spread pieces, which bounds time and memory.
_MAX_SAMPLES = 200_000
_PIECE_SECONDS = 5


def _training_signal(trials: list[np.ndarray], usable: np.ndarray, sfreq: float) -> np.ndarray:
    """What ICLabel was trained on: 1 to 100 Hz."""
    taps = band_filter(sfreq, 1, min(100, sfreq / 2))
    stride = -(-sum(trial.shape[1] for trial in trials) // _MAX_SAMPLES)
    piece = round(_PIECE_SECONDS * sfreq)
    parts, start = [], 0
    for trial in trials:
        values = trial[usable].astype(np.float64)
        if np.isfinite(values).all():
            kept = (start + np.arange(trial.shape[1])) // piece % stride == 0
            parts.append(apply_filters(values, filters=[taps])[:, 0, kept])
            start += trial.shape[1]
    return np.concatenate([np.empty((usable.sum(), 0)), *parts], axis=1)


def _labelled_sources(
    values: np.ndarray, names: list[str], sfreq: float, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The unmixing matrix (component, channel) and each component's class probabilities."""
    import mne
    from mne_icalabel.iclabel import iclabel_label_components

    averaging = np.eye(len(names)) - 1 / len(names)
    referenced = averaging @ values
    variances = np.linalg.eigvalsh(referenced @ referenced.T)
    # The average reference, interpolation and regression each leave fewer sources than channels.
    rank = int((variances > 1e-8 * variances[-1]).sum())
    if rank < 2:
        return np.empty((0, len(names))), np.empty((0, len(ARTEFACTS) + 2))
    with quiet_mne(concurrent=True):
        raw = mne.io.RawArray(referenced * 1e-6, make_info(names, sfreq))
        settings = {"ortho": False, "extended": True, "tol": 1e-5}
        ica = mne.preprocessing.ICA(rank, method="picard", fit_params=settings, rng=seed).fit(raw)
        probabilities = iclabel_label_components(raw, ica, inplace=False, backend="onnx")
    return ica.unmixing_matrix_ @ ica.pca_components_[:rank] @ averaging, probabilities


def _fit_ica(
    trials: list[np.ndarray],
    *,
    names: list[str],
    sfreq: float,
    artefacts: list[str],
    threshold: float,
    seed: int,
) -> np.ndarray:
    """The cleaning matrix, then a column for each artefact that holds how many components it took."""
    finite = usable_channels(trials)
    usable = finite & np.any([np.ptp(trial, axis=1) > 0 for trial in trials], axis=0)
    result = np.eye(len(names), len(names) + len(ARTEFACTS))
    if usable.sum() < _MIN_CHANNELS:
        return result * np.nan
    values = _training_signal(trials, usable, sfreq)
    if values.shape[1] < _MIN_SECONDS * sfreq:
        return result * np.nan
    values -= values.mean(axis=1, keepdims=True)
    unmixing, probabilities = _labelled_sources(values, np.array(names)[usable].tolist(), sfreq, seed)
    likeliest = probabilities.argmax(axis=1) - 1
    removed = np.isin(likeliest, [ARTEFACTS.index(name) for name in artefacts])
    removed &= probabilities.max(axis=1) >= threshold
    if removed.any():
        # Regression gives each source's pattern in the signal's own reference, which is thus kept.
        crossed = unmixing @ (values @ values.T)
        patterns = np.linalg.solve(crossed @ unmixing.T, crossed).T
        result[np.ix_(usable, np.flatnonzero(usable))] -= patterns[:, removed] @ unmixing[removed]
    result[~finite] = np.nan
    result[:, len(names) :] = np.bincount(likeliest[removed], minlength=len(ARTEFACTS))
    return result


def _check_usable(signal: xr.DataArray, names: list[str], pooled: list[str]) -> None:
    if missing := [name for name in ("mne_icalabel", "onnxruntime", "picard") if find_spec(name) is None]:
        raise EegxError(f"ICA needs {listing(missing)}. In eegx's folder, run: pip install '.[iclabel]'")
    if unplaced := unplaced_channels(names):
        raise EegxError(
            f"ICLabel needs each channel's position, and none is known for {listing(unplaced)}. "
            "Give them 10-05 names, or drop them."
        )
    if len(names) < _MIN_CHANNELS:
        raise EegxError(
            f"ICA needs {_MIN_CHANNELS} channels or more, and the signal has {len(names)}. "
            "Clean before selecting channels, or use EOG regression."
        )
    lengths = real_lengths(signal)
    seconds = lengths.set_dims({**lengths.sizes, **{dim: signal.sizes[dim] for dim in pooled}}).sum(pooled)
    seconds = seconds.to_numpy() / sampling_rate(signal)
    if (short := seconds[(seconds > 0) & (seconds < _MIN_SECONDS)]).size:
        raise EegxError(
            f"ICA would be fitted on only {short.min():.3g} s, and needs {_MIN_SECONDS} s at the very "
            "least. Fit it per session, or leave out the short recordings."
        )


def remove_and_count(
    signal: xr.DataArray, artefacts: Sequence[str], threshold: float, per: str, seed: int
) -> tuple[xr.DataArray, xr.DataArray]:
    """The clean signal, and how many components each kind of artefact cost each fit."""
    sfreq, names, pooled = sampling_rate(signal), channel_names(signal), pooled_dims(signal, per)
    kinds = name_list("artefacts", artefacts)
    check_known("artefact", ARTEFACTS, *(kinds or [""]))
    threshold = positive_number("threshold", threshold, "a probability", most=1)
    seed = whole_number("seed", seed, least=0)
    _check_usable(signal, names, pooled)
    fitter = partial(_fit_ica, names=names, sfreq=sfreq, artefacts=kinds, threshold=threshold, seed=seed)
    fits = fit_matrices(signal, fitter, pooled, len(names) + len(ARTEFACTS))
    step = provenance.step(
        "ica", artefacts=kinds, threshold=threshold, per=per, seed=seed, pooled_over=pooled
    )
    counts = fits.isel(channel=0, source=slice(len(names), None))
    return (
        mix_channels(signal, fits.isel(source=slice(len(names))), step, keep_means=True),
        xr.DataArray(counts.data, {"artefact": strings(ARTEFACTS)}, (*counts.dims[:-1], "artefact")),
    )


def remove_artefacts(
    signal: xr.DataArray,
    *,
    artefacts: Sequence[str] = ARTEFACTS,
    threshold: float = THRESHOLD,
    per: str = "session",
    seed: int = 0,
) -> xr.DataArray:
    """Subtract the independent components that ICLabel classes as artefacts. Needs ``eegx[iclabel]``.

    Extended infomax ICA, solved by Picard, is fitted on a copy at 1-100 Hz with the average reference.
    The result keeps the signal's own band and reference.

    Parameters
    ----------
    signal
        Whole trials in microvolts, of eight or more channels with 10-05 names.
    artefacts
        Any of ``muscle``, ``eye``, ``heart``, ``line-noise`` and ``channel-noise``.
    threshold
        A component goes if its likeliest class is one of those, with at least this probability.
    per
        Fit on each ``session`` or on each ``trial``. A trial that holds NaN is left out of the fit.
    seed
        Seeds the fit.

    Returns
    -------
    xarray.DataArray
        The signal. A flat channel is unchanged. A channel that is mostly NaN comes out all NaN, and so does
        a session with too little left to fit.
    """
    return remove_and_count(signal, artefacts, threshold, per, seed)[0]
