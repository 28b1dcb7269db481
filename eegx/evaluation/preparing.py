"""What is done to the samples once for all folds: the steps that learn nothing, and the averaging."""

from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from eegx._samples.blocks import BlockRows, map_rows, take_rows, transform_rows
from eegx._samples.codes import first_rows, has_one_label, rows_by_code, trial_codes
from eegx._samples.rows import SAMPLE_DIMS, Samples
from eegx._samples.streaming import LazyRows
from eegx._utils import progress
from eegx._utils.arrays import mean_of_defined
from eegx.errors import EegxError
from eegx.evaluation.fitting import apply_stateless, columns_after, in_memory, map_subjects
from eegx.models.alignment import PersonalWhitening
from eegx.models.auto import PersonalViews, TrialSummary
from eegx.models.references import groups_of, recorded_order
from eegx.models.scaling import PersonalZScore
from eegx.models.tangent import PersonalTangentSpace

_PERSONAL_STEPS = (PersonalZScore, PersonalWhitening, PersonalTangentSpace, PersonalViews, TrialSummary)


def for_models(samples: Samples) -> Samples:
    """Without the coordinates, such as `polarity` or `stimulus`, that would give the class away."""
    personal = [name for name in ("sex", "age") if name != samples.attrs.get("target")]
    return replace(samples, coords=samples.coords.filter([*SAMPLE_DIMS, *personal]))


def without_reference(rows: Samples) -> Samples:
    if "is_reference" not in rows.coords:
        return rows
    samples = rows.take(~rows.coords["is_reference"].to_numpy(bool))
    return replace(samples, coords=samples.coords.drop(columns="is_reference"))


def are_personal(stateless: list[Any]) -> bool:
    """Whether these steps need only one subject's samples at a time."""
    return all(type(step) in _PERSONAL_STEPS and step.by != "dataset" for step in stateless)


def _apply_steps(stateless: list[Any], samples: Samples) -> Samples:
    for step in stateless:
        X: Any = samples.X
        if isinstance(X, LazyRows):
            scaled: Any = X.zscore(step.blocks(samples.coords, len(X)))
            samples = replace(samples, X=scaled)
        else:
            samples = apply_stateless(step, samples)
    return samples


def _values_after(stateless: list[Any], samples: Samples) -> np.ndarray:
    return _apply_steps(stateless, samples).X


def _apply_by_subject(stateless: list[Any], samples: Samples) -> Samples:
    columns = reduce(lambda before, step: columns_after(step, before), stateless, samples.columns)
    with progress.stage("Adapting"):
        groups, blocks = map_subjects(transform_rows, partial(_values_after, stateless), samples)
    X: Any = BlockRows.from_blocks(blocks, groups, len(columns), samples.X.dtype)
    return replace(samples, X=X, columns=columns)


def prepare_samples(stateless: list[Any], rows: Samples, *, average: bool) -> Samples:
    """Apply the stateless steps, which never get a label, drop the reference, and average if asked to."""
    samples = for_models(rows)
    context = rows.coords.filter(["is_reference"])
    if any(getattr(step, "reference", None) == "running" for step in stateless):
        context = context.assign(replay=recorded_order(rows.coords)[0])
    samples = replace(samples, coords=samples.coords.join(context))
    if stateless and isinstance(samples.X, BlockRows) and are_personal(stateless):
        samples = _apply_by_subject(stateless, samples)
    elif stateless:
        samples = _apply_steps(stateless, in_memory(samples))
    samples = for_models(without_reference(samples))
    return average_trials(samples) if average else samples


def _trial_means(X: np.ndarray, trials: np.ndarray) -> list[np.ndarray]:
    return [mean_of_defined(take_rows(X, rows).astype(np.float64), 0) for rows in rows_by_code(trials)]


def average_trials(samples: Samples) -> Samples:
    """One row per trial: the mean of its windows, skipping NaN."""
    trials = trial_codes(samples.coords)
    first = first_rows(trials)
    if not has_one_label(trials, samples.y):
        raise EegxError("The target changes inside trials, so their windows cannot be averaged.")
    means = np.empty((len(first), samples.X.shape[1]), dtype=np.result_type(samples.X.dtype, np.float32))
    groups = groups_of(samples.coords, "subject", len(samples))
    by_subject = map_rows(_trial_means, samples.X, groups, (trials[rows] for rows in groups))
    for rows, values in zip(groups, by_subject, strict=True):
        means[np.unique(trials[rows])] = values
    per_trial = samples.take(first)
    return replace(per_trial, X=means, coords=per_trial.coords.drop(columns="window", errors="ignore"))
