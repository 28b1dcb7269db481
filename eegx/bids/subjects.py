"""Numbering subjects who are known by name, and choosing among subjects."""

import itertools
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from eegx.bids import ledger
from eegx.bids.sources import Plan
from eegx.cube.schema import natural_key
from eegx.errors import EegxError, listing, warn


def numbered(plan: Plan, receipts: Mapping[Path, ledger.Receipt]) -> Plan:
    """Give names numbers, in alphabetical order. Someone already converted keeps theirs.

    They are recognised by their files' content, since even a hash of a name can be tried against guesses.
    """
    owners: dict[str, list[str]] = {}
    for folder, receipt in receipts.items():
        for mark in receipt["fingerprints"]:
            owners.setdefault(mark, []).append(ledger.identity(folder)[0])
    numbers: dict[str, str] = {}
    sessions = sorted(plan.sessions, key=lambda session: natural_key(session.subject))
    for session in sessions if owners else ():
        known = (
            number for file in session.files for number in owners.get(ledger.fingerprint(file) or "", ())
        )
        if unclaimed := sorted(set(known) - set(numbers.values()), key=natural_key):
            numbers.setdefault(session.subject, unclaimed[0])
    taken = {ledger.identity(folder)[0] for folder in receipts}
    newcomers = [name for name in dict.fromkeys(one.subject for one in sessions) if name not in numbers]
    if newcomers and (gone := sorted(taken - set(numbers.values()), key=natural_key)):
        warn(
            f"The files of subject {listing(gone)} are not there, and new people get new numbers. "
            "If those files were only saved anew, convert into a new folder, or one person counts twice."
        )
    numbers |= zip(
        newcomers, (text for text in map(str, itertools.count(1)) if text not in taken), strict=False
    )
    return replace(
        plan,
        sessions=[replace(session, subject=numbers[session.subject]) for session in sessions],
        participants={numbers[name]: facts for name, facts in plan.participants.items() if name in numbers},
    )


def comparable(subject: str) -> str:
    """A form in which 1, 01 and sub-01 are equal."""
    return re.sub(r"(?<!\d)0+(?=\d)", "", subject.strip().lower().removeprefix("sub-"))


def chosen(plan: Plan, wanted: str | int | Iterable[str | int], source: Path) -> Plan:
    """Keep the subjects named, as in "1,2,5-8". A range takes whoever lies in it."""
    present = {comparable(session.subject): session.subject for session in plan.sessions}
    items = [wanted] if isinstance(wanted, str | int) else wanted
    kept: set[str] = set()
    for item in re.findall(r"[^,\s]+", ",".join(map(str, items))) or [""]:
        if ends := re.fullmatch(r"(\d+)-(\d+)", item):
            found = {key for key in present if key.isdigit() and int(ends[1]) <= int(key) <= int(ends[2])}
        else:
            found = {comparable(item)} & present.keys()
        if not found:
            held = listing(sorted(present.values(), key=natural_key), 40)
            raise EegxError(f"{source} has no subject '{item}'. Choose from: {held}.")
        kept |= found
    return replace(plan, sessions=[one for one in plan.sessions if comparable(one.subject) in kept])
