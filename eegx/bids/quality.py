"""Signs that a signal was damaged or misread."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegx.bids.sources import Channel
from eegx.errors import listing

# Scalp EEG has a standard deviation of 5 to 100 µV, and a wrong unit is off by a factor of 1,000.
_MIN_SD, _MAX_SD = 0.2, 2000.0
_SAMPLES_FOR_SD = 512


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
        self.first: np.ndarray | None = None
        self.flat, self.broken = self.scalp.copy(), np.zeros_like(self.scalp)
        self.sds: list[np.ndarray] = []

    def add(self, frames: np.ndarray) -> None:
        """Take (sample, channel) into account."""
        if self.first is None:
            self.first = frames[0].copy()
        # Both tests go channel by channel only where they must, since that is slow.
        if self.flat.any():
            self.flat[self.flat] = (frames[:, self.flat] == self.first[self.flat]).all(axis=0)
        if not (is_finite := np.isfinite(frames)).all():
            self.broken |= self.scalp & ~is_finite.all(axis=0)
        with np.errstate(all="ignore"):
            self.sds.append(frames[:_SAMPLES_FOR_SD].std(axis=0, dtype=np.float64)[self.scalp])

    def remarks(self, trials: Sequence[int]) -> list[Remark]:
        remarks = [
            Remark(text, listing(self.names[rows], 4), trials)
            for text, rows in [
                ("Some channels hold NaN or infinite values, which are kept.", self.broken),
                ("Some channels are flat.", self.flat & ~self.broken),
            ]
            if rows.any()
        ]
        sds = np.concatenate(self.sds)
        sds = sds[np.isfinite(sds) & (sds > 0)]
        if sds.size and not _MIN_SD <= (typical := np.median(sds)) <= _MAX_SD:
            size = "small" if typical < _MIN_SD else "large"
            text = f"Amplitudes are too {size} for EEG in microvolts: check the unit and the sample width."
            remarks.append(Remark(text, f"SD {typical:.3g} µV", trials))
        return remarks
