"""A line of the table of named models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class NamedModel:
    """One line of the table.

    `factory` is "module:callable", and is called with `arguments`. `description` completes "The model
    was ...". `grid` holds the values that tuning tries for the last step. `references` are full citations.
    """

    factory: str
    description: str
    arguments: Mapping[str, Any] = field(default_factory=dict)
    grid: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    references: Sequence[str] = ()
