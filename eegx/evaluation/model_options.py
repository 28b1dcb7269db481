"""The options that `evaluate`, `audit` and `train` share, checked once."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

import numpy as np

from eegx._samples.sources import Cube
from eegx._samples.splits import Split
from eegx._utils.checks import positive_number, whole_number
from eegx.errors import EegxError, unknown_name

NORMALIZATIONS = ("subject", "session", "dataset")


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keyword arguments of `eegx.evaluate`, which describes them."""

    test: Cube | None = None
    target: str = "label"
    classes: Sequence[str] | None = None
    threshold: float | str | None = None
    features: Sequence[str] | None = None
    window: float | None = None
    normalize: str | None = None
    average: bool = False
    select: float | None = None
    tune: bool = False
    calibration: Split | int | None = None
    seed: int = 0

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> "Options":
        """As the constructor, with an `EegxError` for a mistyped name."""
        known = [field.name for field in fields(cls)]
        if unknown := [name for name in keywords if name not in known]:
            raise unknown_name("option", unknown[0], known)
        return cls(**keywords)

    def __post_init__(self) -> None:
        if not (
            self.normalize is None or (isinstance(self.normalize, str) and self.normalize in NORMALIZATIONS)
        ):
            raise unknown_name("normalisation", self.normalize, NORMALIZATIONS)
        if not isinstance(self.target, str):
            raise EegxError(f"target is {self.target!r}. Give the name of a coordinate, such as label.")
        for name in ("average", "tune"):
            if not isinstance(getattr(self, name), Integral | np.bool_ | None):
                raise EegxError(f"{name} is {getattr(self, name)!r}. Give True or False.")
        if self.select is not None:
            positive_number("select", self.select, "a p-value", most=1)
        if self.seed is not None:
            whole_number("seed", self.seed, least=0, most=2**32 - 1)
        is_count = isinstance(self.calibration, Integral) and self.calibration >= 1
        if not (is_count or isinstance(self.calibration, Split | None)):
            raise EegxError(
                f"calibration is {self.calibration!r}. Give a number of trials per class, or a split."
            )

    def as_record(self) -> dict[str, Any]:
        """What the results keep, so that the evaluation can be run again."""
        return {field.name: getattr(self, field.name) for field in fields(self) if field.name != "test"}
