"""The model behind simulated EEG."""

import math
import zlib
from dataclasses import dataclass
from numbers import Real

import numpy as np
import scipy.fft

from eegx._utils.checks import positive_number, whole_number
from eegx.errors import EegxError

_BAND_EDGES = (3.5, 7.5, 13.5, 30.5)
# The class acts mostly on the faster bands, delta to gamma, as emotion is reported to.
_CLASS_PROFILE = np.array([0.0, 0.3, 0.7, 1.0, 1.0])
_CLASS_SPREAD = 0.1
_AMPLITUDE_UV = 15.0
_SHARED_SOURCES = 3
_EFFECTS = ("effect", "subject_spread", "session_spread", "trial_spread", "stimulus_spread", "drift")


@dataclass(frozen=True)
class SignalModel:
    """1/f noise with an alpha peak, whose log amplitude per channel and band is a sum of effects.

    Every draw is keyed by name, so a trial is the same whichever other trials are simulated. A converter can
    use it to write simulated files in its dataset's layout.

    Parameters
    ----------
    channels, sfreq, seed, effect, subject_spread, session_spread, trial_spread
        As in `eegx.simulate`.
    informative_channels, stimulus_spread, drift
        As in `eegx.simulate`.
    classes
        With `informative_channels`, the labels in the order of their effect.
    """

    channels: tuple[str, ...]
    sfreq: float
    seed: int = 0
    effect: float = 1.0
    subject_spread: float = 0.2
    session_spread: float = 0.1
    trial_spread: float = 0.1
    informative_channels: int | None = None
    classes: tuple[str, ...] = ()
    stimulus_spread: float = 0.0
    drift: float = 0.0

    def __post_init__(self) -> None:
        whole_number("seed", self.seed, least=0)
        for name in _EFFECTS:
            if not (isinstance(getattr(self, name), Real) and 0 <= getattr(self, name) < math.inf):
                raise EegxError(f"{name} is {getattr(self, name)!r}. Give a number of 0 or more.")
        positive_number("sfreq", self.sfreq, "a rate in hertz")
        if self.informative_channels is not None:
            whole_number("informative_channels", self.informative_channels, most=len(self.channels))
            if len(self.classes) < 2:
                raise EegxError(
                    "informative_channels needs two classes or more. Give eegx.simulate more labels."
                )

    def _generator(self, *key: object) -> np.random.Generator:
        return _keyed_generator(self.seed, *key)

    def signs(self, subject: str) -> np.ndarray:
        """For each channel of a subject, 1 or -1 if it is informative and otherwise 0."""
        random = self._generator("informative", subject)
        is_chosen = random.permutation(len(self.channels)) < (self.informative_channels or 0)
        return random.choice([-1, 1], len(self.channels)) * is_chosen

    def _class_pattern(self, subject: str, label: str) -> np.ndarray:
        if self.informative_channels is not None:
            level = np.linspace(-1, 1, len(self.classes))[self.classes.index(label)]
            return level * self.signs(subject)[:, np.newaxis]
        # The shared pattern ignores the seed, so that a model can carry over between simulated datasets.
        size = len(_CLASS_PROFILE)
        return np.array([_keyed_generator(label, name).normal(size=size) for name in self.channels])

    def _confounds(self, subject: str, session: str, trial: int, stimulus: str) -> np.ndarray:
        shape = (len(self.channels), len(_CLASS_PROFILE))
        gains = np.zeros(shape)
        if self.stimulus_spread:
            gains += self.stimulus_spread * self._generator("stimulus", stimulus).normal(size=shape)
        if self.drift:
            # Half of its variance is the same in every session, as fatigue is.
            for key in (("drift",), ("drift", subject, session)):
                gains += (
                    self.drift / math.sqrt(2) * self._generator(*key).normal(size=(trial, *shape)).sum(axis=0)
                )
        return gains

    def _log_gains(self, subject: str, session: str, trial: int, label: str) -> np.ndarray:
        shape = (len(self.channels), len(_CLASS_PROFILE))
        return (
            self.effect * _CLASS_SPREAD * _CLASS_PROFILE * self._class_pattern(subject, label)
            + self.subject_spread * self._generator("subject", subject).normal(size=shape)
            + self.session_spread * self._generator("session", subject, session).normal(size=shape)
            + self.trial_spread * self._generator("trial", subject, session, trial).normal(size=shape)
        )

    def _spectrum(self, subject: str, frequencies: np.ndarray) -> np.ndarray:
        peak = self._generator("alpha", subject).uniform(9, 11)
        alpha = np.exp(-0.5 * ((frequencies - peak) / 0.9) ** 2)
        has_more_alpha = np.array([[name.upper().startswith(("O", "P", "CB"))] for name in self.channels])
        power = np.maximum(frequencies, 1) ** -1.3 + np.where(has_more_alpha, 0.5, 0.15) * alpha
        return np.sqrt(power / power.mean())

    def trial(
        self, subject: str, session: str, trial: int, label: str, n_samples: int, stimulus: str = ""
    ) -> np.ndarray:
        """One trial: (channel, time), float32, in microvolts."""
        n_channels = len(self.channels)
        size = scipy.fft.next_fast_len(n_samples, real=True)
        noise = self._generator("noise", subject, session, trial).standard_normal(
            (n_channels + _SHARED_SOURCES, size), dtype=np.float32
        )
        mixing = 0.4 * self._generator("mixing", subject).normal(size=(n_channels, _SHARED_SOURCES))
        mixed = noise[:n_channels] + mixing.astype(np.float32) @ noise[n_channels:]
        frequencies = scipy.fft.rfftfreq(size, 1 / self.sfreq)
        gains = np.exp(
            self._log_gains(subject, session, trial, label)
            + self._confounds(subject, session, trial, stimulus)
        )
        gains *= _AMPLITUDE_UV / np.sqrt(1 + np.sum(mixing**2, axis=1, keepdims=True))
        shaping = self._spectrum(subject, frequencies) * gains[:, np.searchsorted(_BAND_EDGES, frequencies)]
        return scipy.fft.irfft(scipy.fft.rfft(mixed) * shaping.astype(np.float32), size)[:, :n_samples]


def _keyed_generator(*key: object) -> np.random.Generator:
    return np.random.default_rng([zlib.crc32(str(part).encode()) for part in key])
