"""What a conversion is to do, worked out without writing anything."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from eegx._utils.checks import positive_number, true_or_false
from eegx._utils.files import write_text
from eegx._utils.lists import Items, split_list
from eegx._utils.paths import local_path, real_path
from eegx.bids.sources import Converter, Plan, Request, Session
from eegx.conversion import ledger, subjects
from eegx.conversion.registry import converter_for, recipe_converter
from eegx.cube.schema import STORE_IN_BIDS
from eegx.errors import EegxError, OccupiedPathError, listing, missing_path, unknown_name

PathLike = str | os.PathLike[str]
Classes = str | Iterable[str | int] | Mapping[Any, str]

_OVERWRITE = "Choose another folder, or replace it with --overwrite (in Python, overwrite=True)."


@dataclass(frozen=True, kw_only=True)
class Job:
    request: Request
    converter: Converter
    root: Path
    subjects: Items | None = None
    resample: float | None = None
    skip_bad: bool = False
    overwrite: bool = False

    @property
    def store(self) -> Path:
        return self.root / STORE_IN_BIDS

    def settings(self, plan: Plan) -> dict[str, str]:
        """The choices on which every session depends. Only digests are kept, as a recipe can hold names."""
        facts = {name: getattr(plan.info, name) for name in ("task", "line_freq", "simulated")}
        choices: dict[str, Any] = {"form": plan.form, "resample": self.resample, **facts, **plan.settings}
        return {name: ledger.digest(value) for name, value in choices.items() if value is not None}


def _class_names(classes: Classes) -> dict[str, str]:
    """Each chosen event with its class, from a mapping or from items such as ``S1=happy``."""
    if isinstance(classes, Mapping):
        pairs = [(str(event), str(name)) for event, name in classes.items()]
    else:
        pairs = [(item.rsplit("=", 1)[0], item.rsplit("=", 1)[-1]) for item in split_list(classes)]
    names = {event.strip(): name.strip() for event, name in pairs}
    if not names or len(names) < len(pairs) or not all([*names, *names.values()]):
        raise EegxError(f"--classes is {classes!r}. Name each event once, as in happy,sad or 1=happy,2=sad.")
    return names


def make_job(
    dataset: PathLike | Converter,
    source: PathLike,
    out: PathLike,
    *,
    subjects: Items | None = None,
    resample: float | None = None,
    skip_bad: bool = False,
    overwrite: bool = False,
    duration: float | None = None,
    classes: Classes | None = None,
    **names: str | None,
) -> Job:
    """The job for a caller's arguments, which are checked. `names` are `form`, `label` and `task`."""
    if isinstance(dataset, Converter):
        converter, dataset = dataset, dataset.title
    else:
        converter = converter_for(dataset)
    for option, name in names.items():
        if option not in ("form", "label", "task"):
            known = "form subjects resample skip_bad overwrite label task duration classes"
            raise unknown_name("option", option, known.split())
        if not isinstance(name, str | None):
            raise EegxError(f"--{option} is {name!r}. Give a name, as text.")
    if resample is not None and positive_number("--resample", resample, "a rate in hertz", 100_000) < 1:
        raise EegxError(f"--resample is {resample:g}. Give a rate in hertz, such as 200.")
    if duration is not None:
        seconds = positive_number("--duration", duration, "a number of seconds", 1e9)
        # A whole number stays one, as the digests of earlier conversions depend on it.
        duration = duration if type(duration) is int else seconds
    root = local_path(out, "out")
    return Job(
        converter=converter,
        request=Request(
            dataset=os.fspath(dataset),
            source=local_path(source, "source"),
            duration=duration,
            classes=None if classes is None else _class_names(classes),
            **names,
        ),
        # Through `..` or a link, a folder that seems new can be one that exists.
        root=real_path(root) if ".." in root.parts or root.is_symlink() else root,
        subjects=subjects,
        resample=resample and float(resample),
        skip_bad=bool(skip_bad),
        # The text "no" would count as true.
        overwrite=true_or_false("overwrite", overwrite) if isinstance(overwrite, str) else bool(overwrite),
    )


def check_source_folder(source: Path) -> Path:
    if not source.exists():
        raise missing_path(source, "Give the folder that holds the dataset's files.")
    if not source.is_dir():
        raise EegxError(f"{source} is a file. Give the folder that holds the files; unpack an archive first.")
    return source


def _check_options(job: Job, converter: Converter) -> None:
    request = job.request
    for name in ("form", "label", "task", "duration", "classes"):
        applies = converter.forms if name == "form" else name in converter.options
        if getattr(request, name) is not None and not applies:
            raise EegxError(f"--{name} does not apply to {request.dataset}. Leave it out.")
    if request.form is not None and request.form not in converter.forms:
        raise unknown_name("form", request.form, converter.forms)


def _find_or_draft_recipe(job: Job, converter: Converter, *, may_write: bool) -> Path:
    """The recipe in the output's `code` folder. The first call drafts it, and stops."""
    name = job.request.dataset.lower()
    recipe = job.root / "code" / f"{name}.toml"
    if recipe.exists():
        return recipe
    if converter.draft is None:
        raise EegxError(f"The converter {converter.title} has no `plan`. Give it one.")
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
    if not isinstance(plan, Plan) or not plan.sessions:
        raise EegxError(f"{job.request.dataset} found no session in {job.request.source}. Check the folder.")
    seen: dict[tuple[str, str], Session] = {}
    root = real_path(job.root)
    for session in plan.sessions:
        if not re.fullmatch("[0-9A-Za-z+]+", session.session + ("" if plan.anonymize else session.subject)):
            raise EegxError(f"{session.title} is no BIDS name. Use letters and digits only.")
        first = seen.setdefault((session.subject, session.session), session)
        if first is not session:
            raise EegxError(
                f"{first.files[0]} and {session.files[0]} are the same session. "
                "Give a folder that holds only one of them."
            )
        for file in map(real_path, session.files):
            place = file.relative_to(root).as_posix() if file.is_relative_to(root) else ""
            if place.startswith(("sub-", f"{ledger.WORK_FOLDER}/", f"{STORE_IN_BIDS}/")):
                raise OccupiedPathError(
                    f"{job.root} holds the source files themselves. Choose another folder."
                )
    if plan.features and job.resample:
        raise EegxError("The publisher's features have no rate to change. Leave out --resample.")


def find_plan(job: Job, *, may_write: bool) -> Plan:
    """Everything that the source holds."""
    request, converter = job.request, job.converter
    check_source_folder(request.source)
    _check_options(job, converter)
    if converter.plan is None:
        request = replace(request, dataset=str(_find_or_draft_recipe(job, converter, may_write=may_write)))
        converter = recipe_converter()
    assert converter.plan is not None
    plan = converter.plan(request)
    _check_plan(plan, job)
    return plan


def _renamed_folders(job: Job, plan: Plan) -> list[Path]:
    """Converted sessions whose files now go by another subject or session, and would count twice."""
    receipts = ledger.converted_folders(job.root)
    planned = {ledger.session_folder(job.root, session) for session in plan.sessions}
    strays = {
        folder: set(receipt["fingerprints"]) for folder, receipt in receipts.items() if folder not in planned
    }
    if not strays:
        return []
    present = {ledger.fingerprint(file) for session in plan.sessions for file in session.files}
    return [folder for folder, fingerprints in strays.items() if fingerprints and present >= fingerprints]


def narrow_plan(job: Job, plan: Plan) -> tuple[Plan, list[Path]]:
    """The plan with its final labels and only the subjects asked for, and the folders that it replaces."""
    if plan.anonymize:
        receipts, form = ledger.converted_folders(job.root), job.settings(plan).get("form")
        # Another form's sessions are replaced or refused, so their numbers are free.
        same_form = {
            folder: receipt for folder, receipt in receipts.items() if receipt["settings"].get("form") == form
        }
        plan = subjects.number_subjects(plan, same_form)
    renamed = _renamed_folders(job, plan)
    if renamed and not job.overwrite:
        raise OccupiedPathError(
            f"{renamed[0]} was made from files that now belong to another subject or session. {_OVERWRITE}"
        )
    if job.subjects is not None:
        plan = subjects.select_subjects(plan, job.subjects, job.request.source)
    return plan, renamed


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
        if state == "due":
            due.append(session)
    return due
