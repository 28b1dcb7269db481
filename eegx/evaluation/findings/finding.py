"""What a finding is."""

from dataclasses import dataclass
from typing import Any

_LEAKS = ("overlapping-trials", "duplicate-recordings")


def access_of(name: str) -> str:
    """The least `test_access` that a finding of this name leaves."""
    return "labels" if name in _LEAKS else "unknown" if name == "history-unknown" else "none"


@dataclass(frozen=True)
class Finding:
    """Something in the data or the split that can raise a score with no class effect.

    `models` names those that it concerns, and is empty if it concerns all.
    """

    name: str
    observation: str
    effect: str
    remedy: str
    models: tuple[str, ...] = ()

    @property
    def message(self) -> str:
        return f"{self.observation} {self.effect} {self.remedy}"

    @property
    def access(self) -> str:
        return access_of(self.name)

    def as_record(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "message": self.message,
            "models": list(self.models),
            "is_leak": self.name in _LEAKS,
        }
