"""Signs that a signal was damaged or misread."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegx.bids.sources import Channel
from eegx.errors import listing

# Scalp EEG has a standard deviation of 5 to 100 µV, and a wrong unit is off by a factor of 1,000.
_LEAST_UV, _MOST_UV = 0.2, 2000.0
_SAMPLES_FOR_SPREAD = 512


@dataclass(frozen=True)
class Remark:
    """A warning, shown once per conversion, and what it concerns in one place."""

    text: str
    detail: str = ""
    trials: Sequence[int] = ()


class Survey:
    """Follows the scalp channels of one recording as it is written."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self.names = np.array([channel.name for channel in channels])
        self.scalp = np.array([channel.kind == "eeg" for channel in channels])
        self.lowest = np.full(len(channels), np.inf)
        self.highest = -self.lowest
        self.spreads: list[np.ndarray] = []

    def add(self, frames: np.ndarray) -> None:
        """Take (sample, channel) into account."""
        self.lowest = np.minimum(self.lowest, frames.min(axis=0))
        self.highest = np.maximum(self.highest, frames.max(axis=0))
        with np.errstate(all="ignore"):
            self.spreads.append(frames[:_SAMPLES_FOR_SPREAD, self.scalp].std(axis=0, dtype=np.float64))

    def remarks(self, trials: Sequence[int]) -> list[Remark]:
        broken = self.scalp & ~(np.isfinite(self.lowest) & np.isfinite(self.highest))
        flat = self.scalp & ~broken & (self.lowest == self.highest)
        remarks = [
            Remark(text, listing(self.names[rows], 4), trials)
            for text, rows in [
                ("Some channels hold NaN or infinite values, which are kept.", broken),
                ("Some channels are flat.", flat),
            ]
            if rows.any()
        ]
        spreads = np.concatenate(self.spreads)
        spreads = spreads[np.isfinite(spreads) & (spreads > 0)]
        if spreads.size and not _LEAST_UV <= (typical := np.median(spreads)) <= _MOST_UV:
            size = "small" if typical < _LEAST_UV else "large"
            text = f"Amplitudes are too {size} for EEG in microvolts: check the unit and the sample width."
            remarks.append(Remark(text, f"SD {typical:.3g} µV", trials))
        return remarks
