"""The text files that give the trials' starts and ends in SEED's and SEED-V's continuous recordings."""

import re
import unicodedata
from pathlib import Path

from eegx import EegxError
from eegx.bids.helpers import decode_text, listing, printable, read_limited

Times = list[tuple[int, int]]

_KEYWORD = re.compile(
    r"session[\s_]*([0-9]{1,3})|(?<![a-z])(start|end)[\s_]*(?:point|second)[a-z_]*", re.IGNORECASE
)
_REMEDY = "Restore the publisher's file, or remove it to use the published times."


def _numbers(file: Path, name: str, text: str) -> list[int]:
    # Without brackets, a list ends with its line.
    bracketed = re.search(r"[\[(]([^\])]*)[\])]", text)
    inner = bracketed[1] if bracketed else text.lstrip(" \t\n:=").partition("\n")[0]
    items = re.findall(r"[^\s,;\"'、]+", inner)
    if odd := [item for item in items if not re.fullmatch(r"[0-9]{1,10}(\.0)?", item)]:
        raise EegxError(f"{file} has '{printable(odd[0])}' in {name}, which is no whole number. {_REMEDY}")
    return [int(float(item)) for item in items]


def _check_times(file: Path, place: str, lists: dict[str, list[int]], n_trials: int) -> Times:
    starts, ends = lists.get("start", []), lists.get("end", [])
    if not len(starts) == len(ends) == n_trials:
        raise EegxError(
            f"{file} has {len(starts)} starts and {len(ends)} ends{place}, not {n_trials} of each. {_REMEDY}"
        )
    times = list(zip(starts, ends, strict=True))
    for number, ((start, end), earliest) in enumerate(zip(times, [0, *ends], strict=False), start=1):
        if not earliest <= start < end:
            raise EegxError(
                f"{file} has trial {number}{place} run from {start} to {end}, out of order. {_REMEDY}"
            )
    return times


def read_times(file: Path, n_trials: int, sessions: list[int] | None = None) -> dict[int | None, Times]:
    """(start, end) of each trial, as the file counts them, by session. A file without sessions has None."""
    text = unicodedata.normalize("NFKC", decode_text(file, read_limited(file, 1, "a time table")))
    # Comments such as #1000Hz hold numbers too.
    pieces = _KEYWORD.split(re.sub(r"(#|%|//).*", "", text))[1:]
    lists: dict[int | None, dict[str, list[int]]] = {}
    session = None
    for heading, keyword, rest in zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True):
        if heading:
            session = int(heading)
        elif (edge := keyword.lower()) in lists.setdefault(session, {}):
            raise EegxError(f"{file} lists the {edge}s of one session twice. {_REMEDY}")
        else:
            lists[session][edge] = _numbers(file, f"the list of {edge}s", rest)
    wanted: list[int | None] = [*sessions] if sessions else [None]
    if set(lists) != set(wanted):
        needs = (
            f"lists of starts and ends for the sessions {listing(wanted)}"
            if sessions
            else "one list of starts and one of ends"
        )
        raise EegxError(f"{file} does not have {needs}. {_REMEDY}")
    return {
        key: _check_times(file, f" in session {key}" if key else "", lists[key], n_trials) for key in wanted
    }
