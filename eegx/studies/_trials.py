"""Choosing the trials that a study can use. Nothing here reads a signal."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from eegx.cube.schema import SIGNAL_DIMS, TRIAL_DIMS, Labelled, strings
from eegx.cube.timing import real_lengths, sampling_rate, with_lengths
from eegx.errors import EegxError, counted, listing
from eegx.evaluation.shuffling import between_trials
from eegx.preprocess import resample
from eegx.studies._study import Study

EMOTIONS = ("negative", "neutral", "positive")
# The papers' recordings have at most this rate, and several methods cost more than linear time in it.
_HIGHEST_RATE = 200


def per_trial(data: xr.Dataset | xr.DataArray, values: xr.Variable) -> np.ndarray:
    return values.set_dims({dim: data.sizes[dim] for dim in TRIAL_DIMS}).to_numpy()


def trial_table(data: xr.Dataset | xr.DataArray) -> pd.DataFrame:
    """The subject, session, trial and label of each labelled trial, indexed by its flat position."""
    names = (*TRIAL_DIMS, "label")
    table = pd.DataFrame({name: per_trial(data, data[name].variable).ravel() for name in names})
    return table[table["label"].fillna("") != ""]


def classes_of(data: xr.Dataset | xr.DataArray) -> list[str]:
    return sorted(trial_table(data)["label"].unique())


def with_trial_values(data: Labelled, name: str, values: pd.Series) -> Labelled:
    """Set a coordinate from a column of `trial_table`. It is empty for the other trials."""
    grid = np.full([data.sizes[dim] for dim in TRIAL_DIMS], "", dtype=object)
    grid.flat[values.index.to_numpy()] = strings(values)
    return data.assign_coords({name: (TRIAL_DIMS, grid)})


def keep_trials(signal: xr.DataArray, trials: pd.DataFrame) -> xr.DataArray:
    """The signal with these rows of its `trial_table`. The other trials become absent."""
    signal = with_trial_values(signal, "label", trials["label"])
    kept = signal["label"].variable != ""
    if "time" in signal.dims:
        signal = with_lengths(signal, real_lengths(signal) * kept)
    else:
        signal = signal.assign_coords(valid=signal["valid"].variable & kept)
    return signal.isel(
        {dim: kept.any([other for other in TRIAL_DIMS if other != dim]).data for dim in TRIAL_DIMS}
    )


def of_classes(signal: xr.DataArray, classes: Sequence[str]) -> xr.DataArray:
    trials = trial_table(signal)
    return keep_trials(signal, trials[trials["label"].isin(classes)])


def seconds_of(signal: xr.DataArray) -> np.ndarray:
    """Each trial's length, by flat position. Of features, it counts the valid windows, as a second each."""
    if "time" not in signal.dims:
        return per_trial(signal, signal["valid"].variable.sum("window")).ravel()
    return per_trial(signal, real_lengths(signal)).ravel() / sampling_rate(signal)


def select_usable_trials(
    study: Study, name: str = "eeg", *, seconds: float, subjects: int, paper_classes: Sequence[str] = EMOTIONS
) -> xr.DataArray:
    """The EEG of the labelled trials that are long enough, in the subjects that have every class.

    `name` may also be that of a feature with `valid` windows.
    """
    signal = study.cube[name]
    if name == "eeg" and (set(signal.dims) != set(SIGNAL_DIMS) or "n_samples" not in signal.coords):
        raise EegxError(
            f"The study needs `eeg` with {listing(SIGNAL_DIMS)} and `n_samples`, as conversion writes it, "
            f"and its dimensions are {listing(signal.dims)}. Select one value of any other."
        )
    trials = trial_table(signal)
    lengths = seconds_of(signal)[trials.index]
    trials, lengths = trials[lengths > 0], lengths[lengths > 0]
    classes = sorted(trials["label"].unique())
    if len(classes) < 2:
        present = f"only {classes[0]}" if classes else "none"
        raise EegxError(
            f"The study tells classes apart, and the trials have {present}. "
            "Give a cube, or a choice of classes, with at least two."
        )
    if lengths.max() < seconds:
        raise EegxError(
            f"The study needs trials of {seconds:g} s, and the longest has {lengths.max():g} s. "
            "Give a cube with longer trials."
        )
    if short := int((lengths < seconds).sum()):
        study.warn(f"Leaving out {counted(short, 'trial')} shorter than {seconds:g} s.")
    trials = trials[lengths >= seconds]
    is_whole = trials.groupby("subject")["label"].transform("nunique") == len(classes)
    if (count := trials["subject"][is_whole].nunique()) < subjects:
        raise EegxError(
            f"The study needs {subjects} subjects who each have trials of every class ({listing(classes)}), "
            f"and the cube has {count}. Give more subjects, or choose fewer classes."
        )
    if not is_whole.all():
        study.warn(
            f"Leaving out subject {listing(trials['subject'][~is_whole].unique())}, for lack of a class."
        )
    if lacking := [label for label in paper_classes if label not in classes]:
        study.warn(f"Of the paper's classes the trials lack {listing(lacking)}. Using {listing(classes)}.")
    return keep_trials(signal, trials[is_whole])


def select_first_sessions(study: Study, signal: xr.DataArray) -> xr.DataArray:
    """Each subject's first session that has every class, or all their sessions if none has."""
    trials, count = trial_table(signal), len(classes_of(signal))
    is_whole = trials.groupby(["subject", "session"])["label"].transform("nunique") == count
    first = trials["session"].where(is_whole).groupby(trials["subject"]).transform("first")
    kept = first.isna() | (trials["session"] == first)
    if not kept.all():
        study.page.paragraph("Unless a part says otherwise, it uses each subject's first complete session.")
    return keep_trials(signal, trials[kept])


def first_seconds(signal: xr.DataArray, seconds: float) -> xr.DataArray:
    return signal.isel(time=slice(round(seconds * sampling_rate(signal))))


def at_paper_rate(signal: xr.DataArray) -> xr.DataArray:
    return resample(signal, _HIGHEST_RATE) if sampling_rate(signal) > _HIGHEST_RATE else signal


def with_shuffled_labels(data: Labelled, seed: int) -> Labelled:
    """Labels shuffled among each subject's trials, as `eegx.audit` shuffles them."""
    trials = trial_table(data)
    labels = between_trials(trials, trials["label"].to_numpy(dtype=str)).draw(np.random.default_rng(seed))
    return with_trial_values(data, "label", pd.Series(labels, trials.index))
