"""Saying what a folder holds and what a conversion would do, without writing anything."""

import shutil
from collections.abc import Iterator
from typing import Any

from eegx._utils.paths import local_path
from eegx.bids.sources import Converter, Session
from eegx.conversion import ledger
from eegx.conversion.job import (
    Job,
    PathLike,
    check_source_folder,
    find_plan,
    make_job,
    narrow_plan,
    sessions_due,
)
from eegx.conversion.registry import converter_for, recipe_converter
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


def _preview_lines(job: Job) -> Iterator[str]:
    plan = find_plan(job, may_write=False)
    ledger.check_output(job.root, plan.info.name)
    plan, _ = narrow_plan(job, plan)
    for warning in plan.warnings:
        warn(warning)
    yield from plan.notes
    due = {session.title: _signal_bytes(session, job.resample) for session in sessions_due(job, plan)}
    subjects = {session.subject for session in plan.sessions}
    title = plan.info.name + (f", form {plan.form}" if plan.form else "")
    title += " (SIMULATED)" if plan.info.simulated else ""
    counts = f"{counted(len(subjects), 'subject')}, {counted(len(plan.sessions), 'session')}"
    yield f"{title}: {counts}, {len(due)} to convert"
    for session in sorted(plan.sessions, key=lambda session: natural_key(session.title)):
        size = _size(due[session.title]) if session.title in due else "done"
        yield f"  {session.title:<18} {size:>10}  {listing((file.name for file in session.files), 2)}"
    written = sum(sum(receipt["sizes"].values()) for receipt in ledger.converted_folders(job.root).values())
    signals = sum(due.values())
    cube = signals + (written if due and not job.overwrite else 0)
    existing = next(path for path in [job.root, *job.root.absolute().parents] if path.exists())
    free = shutil.disk_usage(existing).free
    yield (
        f"Disk needed: up to about {_size(signals + cube)} ({_size(signals)} of BIDS and {_size(cube)} of "
        f"cube). Free: {_size(free)}{', which may be too little' if free < signals + cube else ''}."
    )
    yield "Nothing was written."


def preview_conversion(dataset: PathLike | Converter, source: PathLike, out: PathLike, **options: Any) -> str:
    """Say what `eegx.convert` would do, and write nothing, as ``eegx convert --dry-run`` does.

    Parameters
    ----------
    dataset, source, out, **options
        As for `eegx.convert`.

    Returns
    -------
    str
        Each session's files, whether it is done, and the disk space that the rest needs.
    """
    options.pop("workers", None)
    return "\n".join(_preview_lines(make_job(dataset, source, out, **options)))


def draft_recipe(source: PathLike, dataset: PathLike | None = None) -> str:
    """Describe a folder's recordings and draft a recipe for them, as ``eegx convert --inspect`` does.

    Parameters
    ----------
    source
        The folder with the files. It is only read.
    dataset
        A dataset whose converter drafts recipes of its own, such as ``"mped"``.

    Returns
    -------
    str
        The recipe as TOML, with what was found in comments at its top.
    """
    draft = recipe_converter().draft
    if dataset is not None and local_path(dataset, "dataset").suffix != ".toml":
        draft = converter_for(dataset).draft or draft
    assert draft is not None
    findings, recipe = draft(check_source_folder(local_path(source, "source")))
    return "".join(f"# {line}\n" for line in findings.splitlines()) + f"\n{recipe}"
