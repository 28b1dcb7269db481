"""Each column's mean and SD, gathered part by part."""

from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from eegx._samples.blocks import BlockRows, recall_rows

# Blocks of this many values stay in the processor's cache.
_BLOCK = 2**16


@dataclass(frozen=True)
class ColumnMoments:
    """For each column, the number of values that are not NaN, their mean, and their squared deviations."""

    count: np.ndarray
    mean: np.ndarray
    squares: np.ndarray

    @classmethod
    def of(cls, X: np.ndarray) -> "ColumnMoments":
        rows = max(8, _BLOCK // X.shape[1])
        # Sums about a value of the column itself lose no precision to a large offset.
        origin = np.nan_to_num(np.fmax.reduce(X[:rows], axis=0, dtype=np.float64, initial=np.nan))
        count, total, squares = np.zeros((3, X.shape[1]))
        for start in range(0, len(X), rows):
            block = X[start : start + rows] - origin
            sums = block.sum(axis=0)
            count += len(block)
            if np.isnan(sums).any():
                gaps = np.isnan(block)
                block[gaps] = 0
                count -= gaps.sum(axis=0)
                sums = block.sum(axis=0)
            total += sums
            squares += np.einsum("ij,ij->j", block, block)
        shift = total / np.maximum(count, 1)
        return cls(count, origin + shift, np.maximum(squares - count * shift**2, 0))

    def __add__(self, other: "ColumnMoments") -> "ColumnMoments":
        count, shift = self.count + other.count, other.mean - self.mean
        share = other.count / np.maximum(count, 1)
        squares = self.squares + other.squares + shift**2 * self.count * share
        return ColumnMoments(count, self.mean + shift * share, squares)

    def scale(self, dtype: DTypeLike) -> np.ndarray:
        """Each column's SD, or 1 where it is constant to the precision of `dtype`."""
        sd = np.sqrt(self.squares / np.maximum(self.count, 1))
        return np.where(sd <= np.finfo(np.result_type(dtype, np.float32)).eps * np.abs(self.mean), 1.0, sd)


def column_moments(X: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each column's mean and SD, skipping NaN. An empty column has mean 0; a constant one has SD 1."""
    if isinstance(X, BlockRows):
        moments = reduce(add, recall_rows(ColumnMoments.of, X, X.groups()))
    else:
        moments = ColumnMoments.of(X)
    return moments.mean, moments.scale(X.dtype)
