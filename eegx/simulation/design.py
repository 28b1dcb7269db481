"""Which class, clip and stretch of signal each simulated trial has."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real

import numpy as np

from eegx._utils.checks import check_known, whole_number
from eegx.cube.schema import POLARITIES, Fact, TrialKey, TrialRow
from eegx.errors import EegxError
from eegx.simulation.signals import SignalModel

_DESIGNS = ("alternating", "blocks", "random", "sessions")
_COPY_GAIN = 1.5
Signal = Callable[[], np.ndarray]


def _join(parts: Sequence[Signal], length: int, gain: float) -> np.ndarray:
    return gain * np.concatenate([part() for part in parts], axis=1)[:, :length]


@dataclass(frozen=True)
class Design:
    """The options of `simulate` that arrange its trials."""

    design: str = "alternating"
    shared_stimuli: bool = True
    duplicates: int = 0
    overlap: float = 0.0

    def __post_init__(self) -> None:
        check_known("design", _DESIGNS, self.design)
        whole_number("duplicates", self.duplicates, least=0)
        if not (isinstance(self.overlap, Real) and 0 <= self.overlap < 1):
            raise EegxError(f"overlap is {self.overlap!r}. Give a share from 0 to below 1.")

    def _assign(
        self, subject: int, session: int, n_trials: int, n_classes: int, seed: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The class and the clip of each trial of a session."""
        clips = np.arange(n_trials)
        if self.design == "blocks":
            return clips * n_classes // n_trials, clips
        if self.design == "sessions":
            code = (subject + session) % n_classes
            return np.full(n_trials, code), clips + code * n_trials
        if self.design == "random":
            clips = np.random.default_rng([seed, subject, session]).permutation(n_trials)
        return clips % n_classes, clips

    def _session(
        self, model: SignalModel, labels: Sequence[str], lengths: np.ndarray, subject: int, session: int
    ) -> tuple[list[dict[str, Fact]], list[list[Signal]], np.ndarray]:
        """Each trial's facts, the parts of signal that it spans, and its onset in samples."""
        codes, clips = self._assign(subject, session, len(lengths), len(labels), model.seed)
        names = str(subject + 1), str(session + 1)
        suffix = "" if self.shared_stimuli else f"-{names[0]}-{names[1]}"
        # A part lasts until the next trial starts. The last lasts until every trial has ended.
        spans = np.where(lengths > 0, np.maximum(np.round(lengths * (1 - self.overlap)), 2), 0).astype(int)
        spans = np.minimum(spans, lengths)
        onsets = np.cumsum(spans) - spans
        if lengths.any():
            last = np.flatnonzero(lengths)[-1]
            spans[last] = (onsets + lengths).max() - onsets[last]
        facts: list[dict[str, Fact]] = []
        parts: list[Signal] = []
        for trial, (code, clip, span) in enumerate(zip(codes, clips, spans, strict=True), 1):
            label, stimulus = labels[code], f"clip{clip + 1}{suffix}"
            facts.append(
                {"label": label, "polarity": label if label in POLARITIES else "", "stimulus": stimulus}
            )
            parts.append(partial(model.trial, *names, trial, str(label), int(span), stimulus))
        spanned = (
            (onsets >= onsets[:, np.newaxis]) & (onsets < (onsets + lengths)[:, np.newaxis]) & (spans > 0)
        )
        return facts, [[parts[at] for at in np.flatnonzero(row)] for row in spanned], onsets

    def lay_out(
        self, model: SignalModel, labels: Sequence[str], lengths: np.ndarray
    ) -> tuple[dict[TrialKey, TrialRow], dict[TrialKey, Signal]]:
        """Each trial's row and what computes its signal, given lengths over (subject, session, trial)."""
        n_originals = len(lengths) - self.duplicates
        if n_originals < 1:
            raise EegxError(f"duplicates is {self.duplicates}. Give fewer than the {len(lengths)} subjects.")
        rows: dict[TrialKey, TrialRow] = {}
        tasks: dict[TrialKey, Signal] = {}
        for subject, session in np.ndindex(lengths.shape[:2]):
            source = subject % n_originals
            facts, parts, onsets = self._session(model, labels, lengths[source, session], source, session)
            for trial, length in enumerate(lengths[source, session].tolist()):
                key = str(subject + 1), str(session + 1), trial + 1
                if self.overlap:
                    recording = f"recording{subject * lengths.shape[1] + session + 1}"
                    facts[trial] |= {
                        "recording": recording,
                        "onset": onsets[trial] / model.sfreq,
                        "order": trial + 1.0,
                    }
                rows[key] = TrialRow(length, facts[trial] if length else {})
                if length:
                    tasks[key] = partial(_join, parts[trial], length, _COPY_GAIN ** (subject // n_originals))
        return rows, tasks
