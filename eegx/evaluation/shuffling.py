"""Labels that mean nothing, dealt the way the true ones were assigned."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import gammaln

from eegx._samples.codes import SESSION, first_rows, group_codes, has_one_label, trial_codes
from eegx.errors import EegxError
from eegx.evaluation.findings.confounds import class_counts


@dataclass(frozen=True)
class Shuffle:
    """Deals `labels` anew among the units of each block. `units` gives each sample's unit.

    With `stimuli`, one per unit, every block is dealt in the same random order of the stimuli.
    """

    units: np.ndarray
    blocks: np.ndarray
    labels: np.ndarray
    description: str
    stimuli: np.ndarray | None = None

    def draw(self, random: np.random.Generator) -> np.ndarray:
        labels = self.labels.copy()
        if self.stimuli is None:
            for block in np.unique(self.blocks):
                labels[self.blocks == block] = random.permutation(labels[self.blocks == block])
        else:
            places = random.permutation(self.stimuli.max() + 1)[self.stimuli]
            labels[np.lexsort((places, self.blocks))] = self.labels[np.lexsort((self.stimuli, self.blocks))]
        return labels.take(self.units)

    def least_p(self, shuffles: int) -> float:
        """Few units have few labellings, and one that only renames the classes ties with the true one."""
        counts = class_counts(self.blocks, pd.factorize(self.labels)[0])
        by_block = gammaln(counts.sum(axis=1) + 1) - gammaln(counts + 1).sum(axis=1)
        log_labellings = by_block.sum() if self.stimuli is None else by_block.max()
        log_renamings = gammaln(np.unique(counts, axis=1, return_counts=True)[1] + 1).sum()
        return max(1 / (shuffles + 1), math.exp(min(0, log_renamings - log_labellings)))


def between_trials(coords: pd.DataFrame, y: np.ndarray) -> Shuffle:
    """Among each subject's trials, or among the largest units that have one class, such as sessions."""
    subjects, trials = group_codes(coords, ["subject"]), trial_codes(coords)
    if not has_one_label(trials, y):
        raise EegxError("The target changes inside trials, so it cannot be shuffled between them.")
    if has_one_label(subjects, y):
        first = first_rows(subjects)
        return Shuffle(subjects, np.zeros_like(first), y[first], "between subjects")
    candidates = {"sessions": SESSION, "runs": (*SESSION, "run"), "recordings": (*SESSION, "recording")}
    units, noun = trials, "trials"
    for name, dims in candidates.items():
        groups = group_codes(coords, dims)
        if groups.max() < trials.max() and has_one_label(groups, y):
            units, noun = groups, name
            break
    first = first_rows(units)
    return Shuffle(units, subjects[first], y[first], f"between each subject's {noun}")


def between_stimuli(coords: pd.DataFrame, y: np.ndarray, stimuli: np.ndarray) -> Shuffle:
    """Among the stimuli, the same way for everyone. Where people rated them, each keeps their own ratings."""
    description = "between the stimuli, the same way for every subject"
    if has_one_label(stimuli, y):
        first = first_rows(stimuli)
        return Shuffle(stimuli, group_codes(coords.iloc[first], ["dataset"]), y[first], description)
    trials = trial_codes(coords)
    first = first_rows(trials)
    return Shuffle(trials, group_codes(coords.iloc[first], SESSION), y[first], description, stimuli[first])
