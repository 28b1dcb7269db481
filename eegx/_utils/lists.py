"""Lists and ranges as people type them: 1,2,5-8."""

import re
from collections.abc import Iterable, Sequence

from eegx._utils.checks import one_or_many
from eegx.errors import EegxError, listing, suggestion

Items = str | int | Iterable[str | int]
_RANGE = re.compile(r"(\d{1,5})-(\d{1,5})")


def split_list(given: Items | None) -> list[str]:
    """The comma-separated items of a text, or of each of several."""
    texts = [] if given is None else one_or_many(given)
    return [item.strip() for text in texts for item in str(text).split(",") if item.strip()]


def comparable_label(label: object) -> str:
    """A form in which 1, 01 and sub-01 are equal."""
    return re.sub(r"(?<!\d)0+(?=\d)", "", re.sub(r"^(sub|ses)-", "", str(label).strip().lower()))


def _numbers_in(item: str) -> list[str]:
    ends = _RANGE.fullmatch(item)
    numbers = range(int(ends[1]), int(ends[2]) + 1) if ends else ()
    return [str(number).zfill(len(item.partition("-")[0])) for number in numbers]


def expand_ranges(given: Items) -> list[str]:
    """1-3,7 is 1, 2, 3, 7, and 08-10 is 08, 09, 10."""
    return [value for item in split_list(given) for value in _numbers_in(item) or [item]]


def _matches(item: str, labels: Sequence[str]) -> set[str]:
    if item in labels:
        return {item}
    if " " in item:
        parts = [_matches(part, labels) for part in item.split()]
        return set().union(*parts) if all(parts) else set()
    wanted = set(map(comparable_label, _numbers_in(item) or [item]))
    return {label for label in labels if comparable_label(label) in wanted}


def select_labels(given: Items, labels: Sequence[str], kind: str, owner: object) -> list[str]:
    """The labels named, in their own order. A range takes whichever lie in it."""
    selected: set[str] = set()
    for item in split_list(given) or [""]:
        if not (matches := _matches(item, labels)):
            raise EegxError(
                f"{owner} has no {kind} '{item}'.{suggestion(item, labels)} "
                f"Choose from: {listing(labels, 40)}."
            )
        selected |= matches
    return [label for label in labels if label in selected]
