"""A conversion from start to end: source files to BIDS, then BIDS to the cube."""

import os
import shutil
import tempfile
import uuid
import zlib
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import dask
import xarray as xr

from eegx import _progress
from eegx._files import is_vacant, replace_folder
from eegx.bids import ledger
from eegx.bids.cube_builder import build_cube
from eegx.bids.description import write_description, write_participants
from eegx.bids.registry import converter_for
from eegx.bids.session_writer import write_session
from eegx.bids.sources import DatasetInfo, Plan, Request, Session
from eegx.cube import provenance, reading
from eegx.cube.schema import STORE_IN_BIDS
from eegx.cube.writing import save
from eegx.errors import EegxError, OccupiedPathError, counted, listing, missing_path, warn

_OVERWRITE = "Choose another folder, or replace it with --overwrite (in Python, overwrite=True)."


def _sessions_to_write(plan: Plan, root: Path) -> list[Session]:
    settings = ledger.settings_digest(plan)
    if any(receipt["settings"] != settings for receipt in ledger.converted_folders(root).values()):
        raise OccupiedPathError(f"{root} holds this dataset converted with other settings. {_OVERWRITE}")
    states = [(session, ledger.session_state(root, session)) for session in plan.sessions]
    for session, state in states:
        if state == "different":
            raise OccupiedPathError(
                f"{ledger.session_folder(root, session)} was not made from "
                f"{listing(session.files, 2)} as found now. {_OVERWRITE}"
            )
    return [session for session, state in states if state == "new"]


def _convert_session(
    session: Session, info: DatasetInfo, settings: str, root: Path, scratch: Path
) -> list[tuple[str, str]] | EegxError | OSError:
    """An error is returned, not raised, so that the other sessions finish and a rerun has less to do."""
    try:
        with tempfile.TemporaryDirectory(dir=scratch) as private_root:
            folder, remarks = write_session(session, info, Path(private_root))
            ledger.write_receipt(folder, session, settings)
            replace_folder(folder, ledger.session_folder(root, session))
    except (EegxError, OSError) as error:
        return error
    return remarks


def _write_sessions(sessions: Sequence[Session], plan: Plan, root: Path, scratch: Path) -> None:
    settings = ledger.settings_digest(plan)
    tasks = [
        dask.delayed(
            partial(_convert_session, session, plan.info, settings, root, scratch),
            name=f"bids-{uuid.uuid4().hex}",
        )()
        for session in sessions
    ]
    with _progress.stage("Writing BIDS"):
        outcomes = dask.compute(*tasks)
    errors = [outcome for outcome in outcomes if isinstance(outcome, Exception)]
    files_by_warning: dict[str, dict[str, None]] = {}
    for outcome in outcomes:
        for warning, file in () if isinstance(outcome, Exception) else outcome:
            files_by_warning.setdefault(warning, {})[file] = None
    for warning, files in files_by_warning.items():
        warn(f"{warning} This concerns {listing(files, 3)}.")
    if len(errors) > 1 and isinstance(errors[0], EegxError):
        raise EegxError(f"{errors[0]} ({counted(len(errors) - 1, 'other session')} failed too.)") from errors[
            0
        ]
    if errors:
        raise errors[0]


def _drop_sessions_of_other_settings(plan: Plan, root: Path) -> None:
    settings = ledger.settings_digest(plan)
    for folder, receipt in ledger.converted_folders(root).items():
        if receipt["settings"] != settings:
            shutil.rmtree(folder)
            if is_vacant(folder.parent):
                shutil.rmtree(folder.parent)


def _tree_digest(root: Path) -> str:
    """Changes whenever anything changes that the cube is made from."""
    tables = sorted([root / "participants.tsv", *root.glob("sub-*/ses-*/eeg/sub-*.tsv")])
    receipts = ledger.converted_folders(root).values()
    return ledger.digest(
        [
            [(table.name, zlib.crc32(table.read_bytes())) for table in tables],
            [(receipt["settings"], receipt["checksums"]) for receipt in receipts],
        ]
    )


def _is_current(store: Path, tree: str) -> bool:
    try:
        return [step.get("bids") for step in provenance.history(reading.open(store).attrs)] == [tree]
    except EegxError:
        return False


def convert(
    dataset: str | os.PathLike[str],
    source: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    overwrite: bool = False,
) -> xr.Dataset:
    """Convert a dataset's files to BIDS and a cube, and open the cube.

    Sessions that `out` already holds are kept, so the same call resumes or extends a conversion.

    Parameters
    ----------
    dataset
        A name that ``eegx datasets`` lists, or the path of a recipe.
    source
        The folder with the files, or a folder above it. It is only read.
    out
        The BIDS root. The cube is ``out/derivatives/eegx/cube.zarr``.
    overwrite
        Redo an earlier conversion of this dataset. A folder that holds anything else is never replaced.
    """
    converter = converter_for(os.fspath(dataset))
    folder, root = Path(source).expanduser(), Path(out).expanduser()
    if not folder.exists():
        raise missing_path(folder, "Give the folder that holds the dataset's files.")
    if not folder.is_dir():
        raise EegxError(f"{folder} is a file. Give the folder that holds the files; unpack an archive first.")
    plan = converter.plan(Request(dataset=os.fspath(dataset), source=folder))
    for warning in plan.warnings:
        warn(warning)

    store = root / STORE_IN_BIDS
    with ledger.claimed(root, plan.info.name) as scratch:
        if sessions := plan.sessions if overwrite else _sessions_to_write(plan, root):
            _write_sessions(sessions, plan, root, scratch)
        _drop_sessions_of_other_settings(plan, root)
        subjects = {path.parent.name.removeprefix("sub-") for path in ledger.converted_folders(root)}
        write_description(root, scratch, plan.info, overwrite=overwrite)
        write_participants(root, subjects, plan.participants)
        tree = _tree_digest(root)
        if overwrite or not _is_current(store, tree):
            cube = build_cube(root.absolute(), plan.info, provenance.step("convert", bids=tree))
            with _progress.stage("Writing the cube"):
                save(cube, scratch / store.name)
            replace_folder(scratch / store.name, store)
    return reading.open(store)
