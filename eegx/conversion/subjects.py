"""Numbering subjects who are known by name, and choosing among subjects."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from eegx._utils.lists import Items, select_labels
from eegx.bids.sources import Plan
from eegx.conversion import ledger
from eegx.cube.schema import natural_key
from eegx.errors import listing, warn


def number_subjects(plan: Plan, receipts: Mapping[Path, ledger.Receipt]) -> Plan:
    """Give names numbers, in alphabetical order. Someone already converted keeps theirs.

    They are recognised by their files' content, since even a hash of a name can be tried against guesses.
    """
    owners: dict[str, list[str]] = {}
    for folder, receipt in receipts.items():
        for mark in receipt["fingerprints"]:
            owners.setdefault(mark, []).append(ledger.identity(folder)[0])
    numbers: dict[str, str] = {}
    sessions = sorted(plan.sessions, key=lambda session: natural_key(session.subject))
    for session in sessions:
        if not owners:
            break
        known = (
            number for file in session.files for number in owners.get(ledger.fingerprint(file) or "", ())
        )
        if unclaimed := sorted(set(known) - set(numbers.values()), key=natural_key):
            numbers.setdefault(session.subject, unclaimed[0])
    taken = {ledger.identity(folder)[0] for folder in receipts}
    newcomers = [
        name for name in dict.fromkeys(session.subject for session in sessions) if name not in numbers
    ]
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


def select_subjects(plan: Plan, wanted: Items, source: Path) -> Plan:
    present = sorted({session.subject for session in plan.sessions}, key=natural_key)
    kept = select_labels(wanted, present, "subject", source)
    return replace(plan, sessions=[session for session in plan.sessions if session.subject in kept])
