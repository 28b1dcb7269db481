"""Saying what a conversion would do."""

import shutil
from collections.abc import Iterator

from eegx.bids.sources import Session
from eegx.conversion import ledger
from eegx.conversion.job import Job, find_plan, narrow_plan, sessions_due
from eegx.cube.schema import natural_key
from eegx.errors import EegxError, counted, listing, warn

_VALUE_BYTES = 4


def _size(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:,.1f} GB" if n_bytes >= 1e9 else f"{n_bytes / 1e6:,.1f} MB"


def _signal_bytes(session: Session, resample: float | None) -> float:
    total = 0.0
    for part in session.parts:
        try:
            if part.measure is None:
                total += sum(file.stat().st_size for file in part.files)
            else:
                n_values, sfreq = part.measure()
                total += n_values * _VALUE_BYTES * (resample or sfreq) / sfreq
        except (EegxError, OSError) as error:
            warn(str(error))
    return total


def preview(job: Job) -> Iterator[str]:
    """Lines that give each session's files and the disk that the rest of the conversion needs."""
    plan = find_plan(job, may_write=False)
    ledger.check_output(job.root, plan.info.name)
    plan, _ = narrow_plan(job, plan)
    for warning in plan.warnings:
        warn(warning)
    yield from plan.notes
    due = {session.title: _signal_bytes(session, job.resample) for session in sessions_due(job, plan)}
    subjects = {session.subject for session in plan.sessions}
    title = (
        plan.info.name + (f", form {plan.form}" if plan.form else "") + " (SIMULATED)" * plan.info.simulated
    )
    counts = f"{counted(len(subjects), 'subject')}, {counted(len(plan.sessions), 'session')}"
    yield f"{title}: {counts}, {len(due)} to convert"
    for session in sorted(plan.sessions, key=lambda session: natural_key(session.title)):
        size = _size(due[session.title]) if session.title in due else "done"
        yield f"  {session.title:<18} {size:>10}  {listing((file.name for file in session.files), 2)}"
    held = sum(size for one in ledger.converted_folders(job.root).values() for size in one["sizes"].values())
    signals = sum(due.values())
    cube = signals + (held if due and not job.overwrite else 0)
    free = shutil.disk_usage(
        next(path for path in [job.root, *job.root.absolute().parents] if path.exists())
    ).free
    yield (
        f"Disk needed: up to about {_size(signals + cube)} ({_size(signals)} of BIDS and {_size(cube)} of "
        "cube). "
        f"Free: {_size(free)}{', which may be too little' if free < signals + cube else ''}."
    )
    yield "Nothing was written."
