"""What a conversion is to do, worked out without writing anything."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from eegx._utils.files import write_text
from eegx.bids.sources import Converter, Plan, Request, Session
from eegx.conversion import ledger, subjects
from eegx.conversion.registry import converter_for, recipe_converter
from eegx.cube.schema import STORE_IN_BIDS
from eegx.errors import EegxError, OccupiedPathError, listing, missing_path, unknown_name

_OVERWRITE = "Choose another folder, or replace it with --overwrite (in Python, overwrite=True)."


@dataclass(frozen=True, kw_only=True)
class Job:
    request: Request
    root: Path
    subjects: str | int | Iterable[str | int] | None = None
    resample: float | None = None
    skip_bad: bool = False
    overwrite: bool = False

    @property
    def store(self) -> Path:
        return self.root / STORE_IN_BIDS

    def settings(self, plan: Plan) -> dict[str, str]:
        """The choices on which every session depends. Only digests are kept, as a recipe can hold names."""
        facts = {name: getattr(plan.info, name) for name in ("task", "line_freq", "simulated")}
        rate = self.resample and float(self.resample)
        choices: dict[str, Any] = {"form": plan.form, "resample": rate, **facts, **plan.settings}
        return {name: ledger.digest(value) for name, value in choices.items() if value is not None}


def source_folder(source: Path) -> Path:
    if not source.exists():
        raise missing_path(source, "Give the folder that holds the dataset's files.")
    if not source.is_dir():
        raise EegxError(f"{source} is a file. Give the folder that holds the files; unpack an archive first.")
    return source


def _check_options(job: Job, converter: Converter) -> None:
    request = job.request
    for name in ("form", "label", "task", "duration"):
        applies = converter.forms if name == "form" else name in converter.options
        if getattr(request, name) is not None and not applies:
            raise EegxError(f"--{name} does not apply to {request.dataset}. Leave it out.")
    if request.form is not None and request.form not in converter.forms:
        raise unknown_name("form", request.form, converter.forms)
    if job.resample is not None and not 1 <= job.resample <= 100_000:
        raise EegxError(f"--resample is {job.resample:g}. Give a rate in hertz, such as 200.")
    if request.duration is not None and not 0 < request.duration < math.inf:
        raise EegxError(f"--duration is {request.duration:g}. Give a number of seconds above 0.")


def _drafted_recipe(job: Job, converter: Converter, *, may_write: bool) -> Path:
    """The recipe in the output's `code` folder. The first call drafts it, and stops."""
    name = job.request.dataset.lower()
    recipe = job.root / "code" / f"{name}.toml"
    if recipe.exists():
        return recipe
    assert converter.draft is not None
    findings, draft = converter.draft(job.request.source)
    if may_write:
        with ledger.claim_root(job.root, name):
            recipe.parent.mkdir(exist_ok=True)
            write_text(recipe, draft)
    raise EegxError(
        f"Nothing is converted yet: the layout of {converter.title} is not public, so you must confirm it.\n"
        f"{findings}\nA recipe for these files {'is now' if may_write else 'would be written'} in {recipe}. "
        "Complete it, set confirmed = true, and run the same command again."
    )


def _check_plan(plan: Plan, job: Job) -> None:
    seen: dict[tuple[str, str], Session] = {}
    root = job.root.resolve()
    for session in plan.sessions:
        if not re.fullmatch("[0-9A-Za-z]+", session.session + ("" if plan.anonymize else session.subject)):
            raise EegxError(f"{session.title} is no BIDS name. Use letters and digits only.")
        first = seen.setdefault((session.subject, session.session), session)
        if first is not session:
            raise EegxError(
                f"{first.files[0]} and {session.files[0]} are the same session. "
                "Give a folder that holds only one of them."
            )
        for file in (file.resolve() for file in session.files):
            if file.is_relative_to(root) and file.relative_to(root).parts[0].startswith("sub-"):
                raise OccupiedPathError(
                    f"{job.root} holds the source files themselves. Choose another folder."
                )
    if plan.features and job.resample:
        raise EegxError("The publisher's features have no rate to change. Leave out --resample.")


def find_plan(job: Job, *, may_write: bool) -> Plan:
    """Everything that the source holds."""
    request, converter = job.request, converter_for(job.request.dataset)
    source_folder(request.source)
    _check_options(job, converter)
    if converter.plan is None:
        request = replace(request, dataset=str(_drafted_recipe(job, converter, may_write=may_write)))
        converter = recipe_converter()
    assert converter.plan is not None
    plan = converter.plan(request)
    _check_plan(plan, job)
    return plan


def _renamed(job: Job, plan: Plan) -> list[Path]:
    """Converted sessions whose files now go by another subject or session, and would count twice."""
    receipts = ledger.converted_folders(job.root)
    planned = {ledger.session_folder(job.root, session) for session in plan.sessions}
    strays = {folder: one for folder, one in receipts.items() if folder not in planned}
    marks = {ledger.fingerprint(file) for session in plan.sessions if strays for file in session.files}
    return [
        folder for folder, one in strays.items() if one["fingerprints"] and marks >= {*one["fingerprints"]}
    ]


def narrow_plan(job: Job, plan: Plan) -> tuple[Plan, list[Path]]:
    """The plan with its final labels and only the subjects asked for, and the folders that it replaces."""
    if plan.anonymize:
        receipts, form = ledger.converted_folders(job.root), job.settings(plan).get("form")
        # Another form's sessions are replaced or refused, so their numbers are free.
        same_form = {folder: one for folder, one in receipts.items() if one["settings"].get("form") == form}
        plan = subjects.number_subjects(plan, same_form)
    renamed = _renamed(job, plan)
    if renamed and not job.overwrite:
        raise OccupiedPathError(
            f"{renamed[0]} was made from files that now belong to another subject or session. {_OVERWRITE}"
        )
    return plan if job.subjects is None else subjects.select_subjects(
        plan, job.subjects, job.request.source
    ), renamed


def sessions_due(job: Job, plan: Plan) -> list[Session]:
    if job.overwrite:
        return list(plan.sessions)
    settings = job.settings(plan)
    for receipt in ledger.converted_folders(job.root).values():
        if changed := sorted({name for name, _ in receipt["settings"].items() ^ settings.items()}):
            raise OccupiedPathError(
                f"{job.root} holds this dataset converted with other settings ({listing(changed)}). "
                f"{_OVERWRITE}"
            )
    due = []
    for session in plan.sessions:
        state = ledger.session_state(job.root, session, skip_bad=job.skip_bad)
        if state == "different":
            raise OccupiedPathError(
                f"{ledger.session_folder(job.root, session)} does not match {listing(session.files, 2)} as "
                "found and described now. Choose another folder, or redo this subject, losing any edits to "
                f"its folder, with --overwrite --subjects {session.subject}."
            )
        due += [session] if state == "due" else []
    return due
