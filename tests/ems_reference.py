"""SSA-EMS written out as the paper states it, for comparison."""

import numpy as np


def plain_ssa(series, window=4, rank=3):
    left, values, right = np.linalg.svd(np.lib.stride_tricks.sliding_window_view(series, window).T, False)
    kept = ((left[:, :rank] * values[:rank]) @ right[:rank])[::-1]
    return np.array([kept.diagonal(offset).mean() for offset in range(1 - window, kept.shape[1])])


def plain_denoised(mean):
    return np.array([plain_ssa(series) for series in mean])


def plain_filter(first, second, denoised=plain_denoised):
    difference = denoised(first.mean(axis=0, dtype=float)) - denoised(second.mean(axis=0, dtype=float))
    return difference / (np.linalg.norm(difference, axis=0) + 1e-10)


def pair_afresh(first, second, denoised=plain_denoised):
    """The two rows of a pair of trials, each (epoch, channel, time)."""
    trials, rows = (first, second), np.zeros((2, first.shape[-1]))
    for held in zip(*(np.array_split(np.arange(len(trial)), 5) for trial in trials), strict=True):
        spatial = plain_filter(
            *(np.delete(t, at, axis=0) for t, at in zip(trials, held, strict=True)), denoised
        )
        for row, trial, at in zip(rows, trials, held, strict=True):
            row += np.einsum("nct,ct->nt", trial[at], spatial).sum(axis=0) / len(trial)
    return rows
