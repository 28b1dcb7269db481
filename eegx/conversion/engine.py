"""A conversion from start to end: source files to BIDS, then BIDS to the cube."""

import logging
import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import dask
import xarray as xr
from dask.system import CPU_COUNT

from eegx._utils import progress
from eegx._utils.checks import whole_number
from eegx._utils.lists import Items
from eegx.bids.sources import Converter, Plan, Session
from eegx.conversion import ledger, problems
from eegx.conversion.cube_builder import build_cube
from eegx.conversion.description import write_top_files
from eegx.conversion.job import Classes, Job, PathLike, find_plan, make_job, narrow_plan, sessions_due
from eegx.conversion.published_features import build_feature_cube
from eegx.conversion.session_tasks import convert_sessions
from eegx.cube import provenance, reading
from eegx.cube.montage import unplaced_channels
from eegx.cube.writing import save
from eegx.errors import EegxError, OccupiedPathError, counted, listing, warn

_LOG = logging.getLogger("eegx")
# Each thread holds a recording, and past this many the disk is the limit anyway.
_MAX_THREADS = 8
# Writing a trial takes about five copies of it, so this many bytes of trials at a time make 1 GB.
_TRIAL_BYTES_AT_ONCE = 200 * 2**20


def _limit_threads(trial_bytes: int = 1) -> Any:
    """Limit this machine's threads by memory, unless the user chose their number."""
    fitting = max(1, min(CPU_COUNT, _MAX_THREADS, _TRIAL_BYTES_AT_ONCE // trial_bytes))
    return dask.config.set(num_workers=dask.config.get("num_workers", None) or fitting)


def _write_sessions(job: Job, plan: Plan, sessions: Sequence[Session], scratch: Path) -> list[Session]:
    """Returns the sessions that were skipped whole."""
    with _limit_threads():
        outcomes = list(zip(sessions, convert_sessions(job, plan, sessions, scratch), strict=True))
    problems.announce({session.title: outcome.remarks for session, outcome in outcomes if outcome.written})
    for _, outcome in outcomes:
        if outcome.failure:
            outcome.failure.filename = str(job.root)
            raise outcome.failure
    errors = list(dict.fromkeys(str(error) for _, outcome in outcomes for error in outcome.bad_files))
    settings = job.settings(plan)
    receipts = ledger.converted_folders(job.root)
    current = {folder for folder, receipt in receipts.items() if receipt["settings"] == settings}
    if errors and not (job.skip_bad and current):
        others = f" {counted(len(errors) - 1, 'other file')} failed too." if len(errors) > 1 else ""
        remedy = (
            " To go on without bad files, add --skip-bad."
            if len(plan.sessions) > 1 and not job.skip_bad
            else ""
        )
        raise EegxError(errors[0] + others + remedy)
    for error in errors:
        warn(f"Skipped, and recorded in {problems.TABLE}: {error}")
    failed = [session for session, outcome in outcomes if not outcome.written]
    if kept := [session.title for session in failed if ledger.session_folder(job.root, session) in current]:
        warn(f"The earlier conversion of {listing(kept)} stays, since it could not be redone.")
    return failed


def _outdated_folders(job: Job, plan: Plan, renamed: Sequence[Path]) -> list[Path]:
    settings, receipts = job.settings(plan), ledger.converted_folders(job.root)
    return [folder for folder in receipts if receipts[folder]["settings"] != settings or folder in renamed]


def _tree_digest(root: Path, plan: Plan, gaps: list[dict[str, Any]]) -> str:
    """Changes whenever anything changes that the cube is made from."""
    patterns = (
        "participants.tsv",
        *(f"sub-*/ses-*/eeg/sub-*{end}" for end in (".tsv", "events.json", ".vhdr")),
    )
    tables = [
        (file.name, ledger.checksum(file)) for pattern in patterns for file in sorted(root.glob(pattern))
    ]
    sources = [
        (receipt["settings"], receipt["checksums"]) for receipt in ledger.converted_folders(root).values()
    ]
    return ledger.digest([tables, sources, asdict(plan.info), gaps])


def _current_cube(store: Path, tree: str) -> xr.Dataset | None:
    try:
        cube = reading.open(store)
    except EegxError:
        return None
    return cube if any(step.get("bids") == tree for step in provenance.history(cube.attrs)) else None


def _write_cube(job: Job, plan: Plan, scratch: Path, step: provenance.Step) -> None:
    ledger.check_replaceable(job.root, [])
    facts = {
        name: getattr(plan.info, name) for name in ("license", "redistributable", "citation", "simulated")
    }
    attrs, root = {"dataset": plan.info.name, **facts, "history": [step]}, job.root.absolute()
    cube = build_feature_cube(root, plan.features, attrs) if plan.features else build_cube(root, attrs)
    draft = scratch.absolute() / job.store.name
    largest = max(math.prod(array.data.chunksize) * array.dtype.itemsize for array in cube.data_vars.values())
    with _limit_threads(largest), progress.stage("Writing the cube"):
        save(provenance.seal(provenance.copy_to_variables(cube)), draft)
    ledger.discard(job.store, scratch)
    job.store.parent.mkdir(parents=True, exist_ok=True)
    draft.rename(job.store)


def _run_job(job: Job) -> xr.Dataset:
    plan = find_plan(job, may_write=True)
    for note in plan.notes:
        _LOG.warning(note)
    for warning in plan.warnings:
        warn(warning)
    with ledger.claim_root(job.root, plan.info.name) as scratch:
        plan, renamed = narrow_plan(job, plan)
        due = sessions_due(job, plan)
        replaced = [ledger.session_folder(job.root, session) for session in due]
        if replaced := replaced + _outdated_folders(job, plan, renamed):
            ledger.check_replaceable(job.root, dict.fromkeys(replaced))
        failed = _write_sessions(job, plan, due, scratch) if due else []
        for folder in _outdated_folders(job, plan, renamed):
            ledger.discard(folder, scratch)
            ledger.remove_if_empty(folder.parent)
        subjects = {ledger.identity(folder)[0] for folder in ledger.converted_folders(job.root)}
        if earlier := sorted(subjects - {session.subject for session in plan.sessions}):
            _LOG.warning(f"The cube keeps subject {listing(earlier)} from an earlier run.")
        write_top_files(job.root, scratch, plan, subjects)
        gaps = problems.record(job.root, failed)
        tree = _tree_digest(job.root, plan, gaps)
        if not job.overwrite and (cube := _current_cube(job.store, tree)) is not None:
            return cube
        choices = {"form": plan.form, "resample": job.resample, "skipped": gaps}
        stated = {name: value for name, value in choices.items() if value}
        _write_cube(job, plan, scratch, provenance.step("convert", bids=tree, **stated))
        cube = reading.open(job.store)
    if unplaced := unplaced_channels(cube["channel"].to_numpy().tolist()):
        _LOG.warning(f"These channels count as scalp EEG and have no known position: {listing(unplaced)}.")
    return cube


def convert(
    dataset: PathLike | Converter,
    source: PathLike,
    out: PathLike,
    *,
    form: str | None = None,
    subjects: Items | None = None,
    resample: float | None = None,
    skip_bad: bool = False,
    overwrite: bool = False,
    label: str | None = None,
    task: str | None = None,
    duration: float | None = None,
    classes: Classes | None = None,
    workers: int | None = None,
) -> xr.Dataset:
    """Convert a dataset's files to BIDS and a cube, and open the cube.

    Sessions that `out` already holds are kept, so the same call resumes or extends a conversion.

    Parameters
    ----------
    dataset
        A name that ``eegx datasets`` lists, the path of a recipe, or an `eegx.bids.Converter`.
    source
        The folder with the files, or a folder above it. It is only read.
    out
        The BIDS root. The cube is ``out/derivatives/eegx/cube.zarr``.
    form
        Which of the publisher's forms to read, as ``eegx datasets NAME`` lists them. By default, the first
        in that list that `source` holds.
    subjects
        Only these, as a list or as text such as ``"1,2,5-8"``.
    resample
        A new rate, in hertz, for both outputs.
    skip_bad
        Go on without files that cannot be used, and record the gaps.
    overwrite
        Redo an earlier conversion of this dataset. A folder that holds anything else is never replaced.
    label, task, duration
        For the dataset ``"bids"``: the events column with the classes, the only task to read, and the
        seconds that every trial lasts, in place of its event's duration.
    classes
        For the dataset ``"bids"``: the only events that are trials, as a list, or as a mapping from each
        event to its class. Text such as ``"1=happy,2=sad"`` does the same.
    workers
        The number of threads. By default one per core, up to 8. With a ``distributed.Client``, its cluster
        does the work.

    Returns
    -------
    xarray.Dataset
        The stored cube, opened lazily. Notes on what was chosen for you go to the logger ``eegx``.
    """
    job = make_job(
        dataset,
        source,
        out,
        form=form,
        subjects=subjects,
        resample=resample,
        skip_bad=skip_bad,
        overwrite=overwrite,
        label=label,
        task=task,
        duration=duration,
        classes=classes,
    )
    settings = {} if workers is None else {"num_workers": whole_number("workers", workers)}
    try:
        with dask.config.set(settings):
            return _run_job(job)
    except (NotADirectoryError, FileExistsError) as error:
        if isinstance(error, EegxError):
            raise
        raise OccupiedPathError(
            f"{error.filename} cannot be made, as a file is in the way. Choose another folder."
        ) from error
