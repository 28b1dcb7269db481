"""A lab's own files, found and labelled by a recipe."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, fields, replace
from functools import partial
from pathlib import Path

from eegx import EegxError
from eegx.bids import Converter, DatasetInfo, Part, Plan, Recording, Request, Session
from eegx.bids.helpers import local_path, missing_path, natural_key

from . import publisher
from .formats import matlab
from .formats.mne_files import companions
from .participants import read_participants, with_people
from .recipes.drafting import draft
from .recipes.entries import Entry, from_pattern
from .recipes.patterns import normal_form
from .recipes.recipe_file import Recipe, read_recipe
from .recipes.recordings import read_listed, read_runs
from .recipes.trials_table import TrialsTable, from_table

_SETTINGS = ("variable", "sfreq", "unit", "channels", "start", "duration", "axes", "sample_bits", "anonymize")
# These are recorded only where they are given, so that a conversion from before they existed can resume.
_OPTIONAL_SETTINGS = ("eeg", "rename", "stream", "clock", "events", "until", "baseline")


def _bids_labels(kind: str, texts: Iterable[str]) -> dict[str, str]:
    """BIDS allows only letters and digits. Two spellings that might be one identity are refused."""
    labels = {text: re.sub(rf"(?i)^{kind[:3]}-|[\W_]", "", text) for text in texts}
    first_spelling: dict[str, str] = {}
    for text, label in labels.items():
        if not re.fullmatch("[0-9A-Za-z]{1,60}", label):
            raise EegxError(
                f"The {kind} '{text}' is not up to 60 Latin letters and digits, which BIDS needs. "
                "Rename it; for subjects known by name, set anonymize = true in the recipe."
            )
        first = first_spelling.setdefault(repr(natural_key(label)[0]), text)
        if first != text:
            raise EegxError(
                f"There are both {kind} '{first}' and '{text}'. Spell one {kind} one way, and two apart."
            )
    return labels


def _measure(read: Callable[[], Iterable[Recording]]) -> tuple[int, float]:
    recordings = [(recording.data.shape, recording.sfreq) for recording in read()]
    return sum(shape[0] * shape[1] for shape, _ in recordings), recordings[0][1]


def _in_order(entries: Sequence[Entry]) -> list[Entry]:
    def place(entry: Entry) -> list[object]:
        texts = (entry.trial or "", entry.file.name, entry.file.as_posix(), entry.variable or "")
        return [*(natural_key(normal_form(text)) for text in texts), entry.onset or 0]

    return sorted(entries, key=place)


def _check_distinct(entries: Sequence[Entry], recipe: Recipe) -> None:
    first_of: dict[object, Entry] = {}
    for entry in entries:
        by_name = entry.file.name, entry.variable, entry.trial, entry.label
        by_number = (entry.trial or id(entry), None if entry.layer is None else (entry.file, entry.variable))
        if (first := first_of.setdefault(by_name if recipe.files else by_number, entry)) is not entry:
            remedy = (
                "Add the folder to `files`, as in {session}/…, or give a folder that holds only one of them."
                if recipe.files
                else "Give each trial of a session its own number."
            )
            raise EegxError(f"{first.origin} and {entry.origin} are the same trial by their names. {remedy}")


def _number_trials(entries: Sequence[Entry], recipe: Recipe) -> dict[int, Entry]:
    if recipe.files:
        return dict(enumerate(entries, start=1))
    # A table's own numbers are kept, so that a trial which it lacks is absent and shifts no other.
    numbers = [
        int(entry.trial)
        for entry in entries
        if entry.trial and re.fullmatch("0*[1-9][0-9]{0,3}", entry.trial)
    ]
    if len(set(numbers)) == len(entries):
        return dict(zip(numbers, entries, strict=True))
    if all(entry.layer is not None for entry in entries):
        entries = sorted(entries, key=lambda entry: natural_key(f"{entry.file} {entry.variable}"))
    named = [
        replace(entry, facts={**entry.facts, "source_trial": entry.trial}) if entry.trial else entry
        for entry in entries
    ]
    return dict(enumerate(named, start=1))


def _file_parts(numbered: dict[int, Entry], recipe: Recipe) -> list[Part]:
    by_file: dict[Path, dict[int, Entry]] = {}
    for number, entry in numbered.items():
        by_file.setdefault(entry.file, {})[number] = entry
    parts = []
    for file, entries in by_file.items():
        if error := next(iter(entries.values())).error:
            parts.append(publisher.failing_part([file], error, list(entries)))
        else:
            read = partial(read_listed, entries, recipe)
            parts.append(
                Part(files=companions(file), read=read, measure=partial(_measure, read), trials=list(entries))
            )
    return parts


def _session(
    subject: str, session: str, entries: Sequence[Entry], recipe: Recipe, *, number_runs: bool
) -> Session:
    for entry in entries:
        if entry.error and (recipe.events or not entry.label):
            # With this file's trials unknown, the others cannot be numbered.
            part = publisher.failing_part([entry.file], entry.error)
            return Session(subject=subject, session=session, parts=[part])
    entries = _in_order(entries)
    _check_distinct(entries, recipe)
    numbered, files = _number_trials(entries, recipe), list(dict.fromkeys(entry.file for entry in entries))
    if recipe.ordered and not recipe.events:
        numbered = {
            number: replace(entry, facts={"order": float(number), **entry.facts})
            for number, entry in numbered.items()
        }
    if recipe.events:
        read = partial(read_runs, entries, recipe, number_runs=number_runs)
        all_files = [part for file in files for part in companions(file)]
        parts = [Part(files=all_files, read=read, measure=partial(_measure, read))]
    else:
        parts = _file_parts(numbered, recipe)
    settings: list[object] = [
        [
            number,
            entry.label,
            entry.variable,
            entry.layer,
            entry.onset,
            entry.duration,
            entry.facts,
            files.index(entry.file),
        ]
        for number, entry in numbered.items()
    ]
    if recipe.events:
        settings += [recipe.labels, number_runs]
    return Session(subject=subject, session=session, parts=parts, settings=settings)


def _find_table(name: str, recipe_path: Path, source: Path) -> Path:
    for folder in (recipe_path.parent, source):
        for form in ("NFC", "NFD"):
            if (table := folder / unicodedata.normalize(form, name.replace("\\", "/"))).is_file():
                return table
    raise missing_path(
        recipe_path.parent / name, "Put the table beside the recipe, or correct its name there."
    )


def _plan(request: Request) -> Plan:
    path = local_path(request.dataset, "the recipe")
    recipe = read_recipe(path)
    table = TrialsTable()
    warnings: list[str] = []
    if recipe.trials:
        table = from_table(recipe, _find_table(recipe.trials, path, request.source), request.source)
        entries = table.entries
    else:
        entries, warnings = from_pattern(recipe, request.source)
    if not entries:
        raise EegxError(
            f"{path} gives no trial in {request.source}. List one, and give it a label that is not empty."
        )
    texts = dict.fromkeys(entry.subject for entry in entries)
    subjects = {text: text.lower() for text in texts} if recipe.anonymize else _bids_labels("subject", texts)
    sessions = _bids_labels("session", (entry.session for entry in entries))
    grouped: dict[tuple[str, str], list[Entry]] = {}
    for entry in entries:
        grouped.setdefault((subjects[entry.subject], sessions[entry.session]), []).append(entry)
    people = [table.people]
    if recipe.participants:
        listed = _find_table(recipe.participants, path, request.source)
        people.append(read_participants(listed, texts, recipe.encoding))

    stated = asdict(recipe)
    facts = {field.name: stated[field.name] for field in fields(DatasetInfo) if field.name in stated}
    facts["simulated"] |= any(map(matlab.is_simulated, {entry.file for entry in entries}))
    settings = [*_SETTINGS, *(name for name in _OPTIONAL_SETTINGS if stated[name] is not None)]
    labels = (
        map(publisher.label_word, recipe.labels.values())
        if recipe.events
        else (entry.label for entry in entries)
    )
    number_runs = max(map(len, grouped.values())) > 1
    plan = Plan(
        info=DatasetInfo(**facts),
        sessions=[
            replace(_session(*key, group, recipe, number_runs=number_runs), warnings=table.warnings_of(group))
            for key, group in grouped.items()
        ],
        settings={name: float(value) if type(value := stated[name]) is int else value for name in settings},
        anonymize=recipe.anonymize,
        warnings=warnings + publisher.look_alikes(labels),
    )
    for known in people:
        plan = with_people(plan, {subjects[text]: person for text, person in known.items()})
    return plan


converter = Converter(title="A recipe", plan=_plan, draft=draft)
