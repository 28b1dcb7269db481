"""A recording's rate and gaps, from its header, its timestamps and its packet counter."""

import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from eegx import EegxError

_COMMON_RATES = (100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 1000, 1024, 2000, 2048)
# An amplifier's oscillator and a computer's clock differ by less than this.
_DRIFT = 0.006
_MAX_GAPS = 5000
# A lasting shift of this many seconds is never jitter.
_RESTART = 0.25
GAPS = "Some recordings have gaps, where samples were lost or the clock restarted. Each is a boundary."


@dataclass(frozen=True)
class Clock:
    """What timestamps show. `gaps` are the seconds lost before a sample, or 0 where the clock went back."""

    rate: float
    gaps: dict[int, float]
    jitter: float
    uncertainty: float

    def agrees(self, rate: float) -> bool:
        return abs(rate / self.rate - 1) <= _DRIFT + self.uncertainty

    def nominal_rate(self) -> float:
        """The rate that the amplifier was most likely set to."""
        whole = round(self.rate)
        if self.uncertainty * self.rate < 0.25 and abs(whole / self.rate - 1) <= 1e-5 + self.uncertainty:
            return float(whole)
        common = min(_COMMON_RATES, key=lambda rate: abs(rate - self.rate))
        return float(common) if self.agrees(common) else float(f"{self.rate:.5g}")


def _mend(times: np.ndarray) -> np.ndarray:
    """Fill in missing stamps, and single ones that are far off."""
    times, indices = times.astype(float), np.arange(len(times))
    with np.errstate(all="ignore"):
        steps = np.diff(times)
        jumps = np.minimum(np.abs(steps[1:]), np.abs(steps[:-1]))
        is_stray = (jumps > 1) & (np.abs(steps[1:] + steps[:-1]) < jumps / 10)
    is_usable = np.abs(times) < 1e20
    is_usable[1:-1] &= ~is_stray
    return (
        np.interp(indices, indices[is_usable], times[is_usable]) if is_usable.any() else np.zeros(len(times))
    )


def typical_step(times: np.ndarray) -> float | None:
    """The time per sample, whatever the jitter, bursts and rounding. None if these are no timestamps."""
    if len(times) < 3:
        return None
    times = _mend(times)
    steps = np.diff(times)
    # A coarse clock is right only where it ticks.
    ticks = np.flatnonzero(steps) + 1
    if len(ticks) < 2 or np.mean(steps[ticks - 1] > 0) < 0.6:
        return None
    lag = int(np.clip(len(ticks) // 8, 1, 120))
    step = np.median((times[ticks[lag:]] - times[ticks[:-lag]]) / (ticks[lag:] - ticks[:-lag]))
    # Where the stamps are even, their short steps are not biased by frequent gaps.
    median = np.median(steps)
    if steps.min() > median / 2 > step / 4 > 0:
        return float(steps[steps < 1.5 * median].mean())
    return float(step) if step > 0 else None


def _find_gaps(times: np.ndarray, step: float) -> tuple[dict[int, float], float]:
    """A late packet is caught up with, and after a gap the clock stays ahead. Also gives the jitter."""
    lead, steps = times - step * np.arange(len(times)), np.diff(times)
    window = int(np.clip(1 / step, 2, max(2, len(times) // 4)))
    ranges = np.ptp(lead[: len(lead) // window * window].reshape(-1, window), axis=1)
    jitter, multiples = float(np.median(ranges)), steps[steps < 10 * step] / step
    # Only a clock that keeps to whole steps can show the loss of a single sample.
    if multiples.min(initial=1) > 0.5 and np.abs(multiples - np.round(multiples)).max(initial=0) < 0.35:
        jitter, least = min(jitter, step / 4), 0.6 * step
    else:
        least = max(3 * step, 1.5 * jitter)
    gaps: dict[int, float] = {}
    resumed = 0
    for index in map(int, np.flatnonzero(np.abs(steps - step) > least) + 1):
        jump = steps[index - 1] - step
        reach = int(min(2 * window + 2 * abs(jump) / step, 60 * window))
        before, after = lead[max(resumed, index - 2 * window) : index], lead[index : index + reach]
        lasting, at_first = after.min() - before.min(), after[: 2 * window].min() - before.min()
        if jump > 0 and lasting > max(least, min(jump / 4, _RESTART)):
            gaps[index], resumed = float(at_first if lasting > 0.9 * at_first else lasting), index
        elif max(jump, np.median(after[:window]) - np.median(before)) < -max(_RESTART, 3 * jitter):
            gaps[index], resumed = 0.0, index
        if len(gaps) > _MAX_GAPS:
            break
    return gaps, jitter


def _fit_step(times: np.ndarray, gaps: dict[int, float], step: float) -> float:
    """The slope that all unbroken stretches share."""
    products = squares = 0.0
    for stretch in np.split(times, sorted(gaps)):
        centred = np.arange(len(stretch)) - (len(stretch) - 1) / 2
        products, squares = (
            products + float(centred @ (stretch - stretch[0])),
            squares + float(centred @ centred),
        )
    return products / squares if products > 0 else step


def read_clock(times: np.ndarray) -> Clock | None:
    """`times` are in seconds. None if they are too irregular to be one stamp for each sample."""
    if (step := typical_step(times)) is None:
        return None
    times = _mend(times)
    times -= times[0]
    for _ in range(2):
        gaps, jitter = _find_gaps(times, step)
        step = _fit_step(times, gaps, step)
    if len(gaps) > _MAX_GAPS or not 1e-7 < step < 1e7:
        return None
    longest = np.diff([0, *gaps, len(times)]).max() * step
    return Clock(1 / step, gaps, jitter, min(jitter / longest, 0.1))


def count_lost(counter: np.ndarray) -> dict[int, int]:
    """The samples lost before a sample, by a packet counter that wraps. Nothing if it is no such counter."""
    known = np.flatnonzero(np.isfinite(counter))
    if len(known) <= max(10, 0.9 * len(counter)):
        return {}
    steps, n_rows = np.diff(counter[known]), np.diff(known)
    step = np.median(steps)
    if step not in (1, 2) or np.mean(steps == step) < 0.9:
        return {}
    lost = (steps - step * n_rows) % (np.ptp(counter[known]) + step) // step
    return {int(known[index + 1]): int(lost[index]) for index in np.flatnonzero((lost > 0) & (steps != 0))}


@dataclass(frozen=True)
class Timing:
    """`sfreq` is 0 where nothing states it."""

    sfreq: float
    gaps: dict[int, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def _choose_rate(file: Path, clock: Clock | None, stated: float | None, wanted: float | None) -> float:
    if wanted is None:
        return stated or (clock.nominal_rate() if clock else 0)
    if stated and math.isclose(wanted, stated, rel_tol=1e-4):
        return stated
    if clock.agrees(wanted) if clock else not stated:
        return wanted
    if stated or not clock:
        problem, remedy = f"is sampled at {stated:g} Hz", ""
    else:
        problem = f"has timestamps at {clock.nominal_rate():g} Hz"
        remedy = " If the timestamps are wrong, add clock = false."
    raise EegxError(
        f"{file} {problem}, and the recipe says {wanted:g}. "
        f"Remove `sfreq` from the recipe; --resample changes a rate.{remedy}"
    )


def _merge_gaps(by_clock: dict[int, float], by_counter: dict[int, int], sfreq: float) -> dict[int, float]:
    """A counter knows where a gap lies, and only the clock knows how often it wrapped meanwhile."""
    unmatched, merged = dict(by_clock), {}
    for index, n_lost in by_counter.items():
        near = next((other for other in unmatched if abs(other - index) < sfreq / 4), -1)
        seconds = unmatched.pop(near, 0)
        merged[index] = seconds if seconds * sfreq > n_lost + 64 else n_lost / sfreq
    return unmatched | merged


def settle_timing(
    file: Path,
    clock: Clock | None,
    stated: float | None,
    wanted: float | None,
    counter: np.ndarray | None = None,
) -> Timing:
    """`stated` is the header's rate. `wanted` is the user's, and must agree with it or with the clock."""
    sfreq, warnings = _choose_rate(file, clock, stated, wanted), []
    if clock and not clock.agrees(sfreq):
        warnings.append(
            f"Some headers state {sfreq:g} Hz, which is used, and their timestamps show about "
            f"{clock.rate:.3g} Hz. If the timestamps are right, state their rate as `sfreq` in the recipe."
        )
    gaps = dict(clock.gaps) if clock else {}
    if counter is not None and sfreq:
        gaps = _merge_gaps(gaps, count_lost(counter), sfreq)
    if gaps:
        warnings.append(GAPS)
    return Timing(sfreq, dict(sorted(gaps.items())), tuple(warnings))
