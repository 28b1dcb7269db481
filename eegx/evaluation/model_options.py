"""The options that `evaluate`, `audit` and `train` share, checked once."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from eegx._samples.split_base import Split
from eegx._utils.checks import check_known, positive_number, whole_number
from eegx._utils.paths import local_path
from eegx.cube.sources import Cube, location_of
from eegx.errors import EegxError

NORMALIZATIONS = ("subject", "session", "dataset")
_NAMED_REFERENCES = ("all", "running", "none")


def reference_kind(reference: Any) -> str:
    """The `reference` of the adaptation steps: "given" stands for a cube or for chosen trials."""
    if reference is None:
        return "all"
    return reference if isinstance(reference, str) and reference in _NAMED_REFERENCES else "given"


def reference_selection(reference: Any) -> tuple[str, str] | None:
    """The coordinate and the values of a reference such as label=rest."""
    match = re.fullmatch(r"(\w+)=(.+)", reference) if isinstance(reference, str) else None
    return (match[1], match[2]) if match and not Path(reference).exists() else None


def _reference_text(reference: Any) -> Any:
    if isinstance(reference, list | tuple):
        return list(map(_reference_text, reference))
    return location_of(reference) or "a cube in memory"


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keyword arguments of `eegx.evaluate`, which describes them."""

    test: Cube | None = None
    protocol: str | None = None
    target: str = "label"
    classes: Sequence[str] | None = None
    threshold: float | str | None = None
    features: Sequence[str] | None = None
    window: float | None = None
    normalize: str | None = None
    reference: Cube | Sequence[Cube] | None = None
    average: bool = False
    select: float | None = None
    tune: bool = False
    calibration: Split | int | None = None
    seed: int = 0
    checkpoint: str | os.PathLike[str] | None = None

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> "Options":
        """As the constructor, with an `EegxError` for a mistyped name."""
        check_known("option", [field.name for field in fields(cls)], *keywords)
        return cls(**keywords)

    @classmethod
    def from_arguments(cls, arguments: dict[str, Any]) -> "Options":
        """The options among a function's arguments, given its `locals()`."""
        return cls(**{field.name: arguments[field.name] for field in fields(cls) if field.name in arguments})

    def __post_init__(self) -> None:
        for name in ("classes", "features"):
            # They are read more than once.
            if isinstance(value := getattr(self, name), Iterator):
                object.__setattr__(self, name, list(value))
        if self.normalize is not None:
            check_known("normalisation", NORMALIZATIONS, self.normalize)
        if not isinstance(self.target, str):
            raise EegxError(f"target is {self.target!r}. Give the name of a coordinate, such as label.")
        for name in ("average", "tune"):
            if not isinstance(getattr(self, name), Integral | np.bool_ | None):
                raise EegxError(f"{name} is {getattr(self, name)!r}. Give True or False.")
        reference = self.reference
        is_word = isinstance(reference, str) and reference.isalpha() and not Path(reference).exists()
        if isinstance(reference, Integral) or (is_word and reference not in _NAMED_REFERENCES):
            raise EegxError(
                f"reference is {reference!r}. Give all, running, none, trials of the cube such as "
                "label=rest, or a feature cube of baseline recordings."
            )
        if self.select is not None:
            positive_number("select", self.select, "a p-value", most=1)
        if self.checkpoint is not None:
            local_path(self.checkpoint, "checkpoint")
        if self.seed is not None:
            whole_number("seed", self.seed, least=0, most=2**32 - 1)
        is_count = isinstance(self.calibration, int | float | np.number) and self.calibration >= 1
        if not (is_count or isinstance(self.calibration, Split | None)):
            raise EegxError(
                f"calibration is {self.calibration!r}. Give a number of trials per class, or a split."
            )

    def as_record(self) -> dict[str, Any]:
        """What the results keep, so that the evaluation can be run again."""
        names = (field.name for field in fields(self) if field.name not in ("test", "checkpoint"))
        record = {name: getattr(self, name) for name in names}
        return record | {"reference": None if self.reference is None else _reference_text(self.reference)}
