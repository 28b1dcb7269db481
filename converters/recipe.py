"""A lab's own files, found and labelled by a recipe."""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, fields, replace
from functools import partial
from pathlib import Path

from eegx.bids import Converter, DatasetInfo, Part, Plan, Recording, Request, Session, Trial
from eegx.cube.schema import natural_key
from eegx.errors import EegxError, missing_path

from . import publisher
from .formats import matlab
from .formats.mne_files import companions
from .formats.signal import unbroken_pieces
from .participants import People, read_participants
from .recipes.drafting import draft
from .recipes.entries import Entry, from_pattern, from_table
from .recipes.recipe_file import Recipe, read_recipe
from .recipes.signals import read_recordings

_SHORT = "Some trials end before the recipe's `duration`, and are kept at their own length."
_OVERLAP = "Some trials overlap, so they share samples. Splitting a session's trials would leak."
_SETTINGS = ("variable", "sfreq", "unit", "channels", "start", "duration", "axes", "sample_bits", "anonymize")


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


def _trial(number: int, entry: Entry, recording: Recording, recipe: Recipe) -> tuple[Trial, list[str]]:
    """The recipe's `start` and `duration` crop whatever stretch the entry names."""
    onset, crop = (round((seconds or 0) * recording.sfreq) for seconds in (entry.onset, recipe.start))
    whole = (
        recording.data.shape[1] - onset if entry.duration is None else round(entry.duration * recording.sfreq)
    )
    wanted = whole - crop if recipe.duration is None else round(recipe.duration * recording.sfreq)
    facts = {**publisher.label_facts(entry.label), **entry.facts}
    trial = Trial(number=number, start=onset + crop, n_samples=min(wanted, whole - crop), facts=facts)
    return trial, [_SHORT] * (wanted > whole - crop)


def _read(entries: Mapping[int, Entry], recipe: Recipe) -> Iterator[Recording]:
    """The recordings of one file."""
    file = next(iter(entries.values())).file
    places: dict[str | None, dict[int | None, list[int]]] = {}
    for number, entry in entries.items():
        places.setdefault(entry.variable, {}).setdefault(entry.layer, []).append(number)
    for variable, layers in places.items():
        recordings = read_recordings(file, variable, list(layers), recipe)
        for numbers, (recording, breaks) in zip(layers.values(), recordings, strict=True):
            made = [_trial(number, entries[number], recording, recipe) for number in numbers]
            trials = sorted((trial for trial, _ in made), key=lambda trial: trial.start)
            warnings = [*recording.warnings, *(text for _, texts in made for text in texts)]
            warnings += [
                _OVERLAP for one, two in itertools.pairwise(trials) if one.start + one.n_samples > two.start
            ]
            yield from unbroken_pieces(
                replace(recording, trials=trials, warnings=list(dict.fromkeys(warnings))), breaks
            )


def _measure(entries: Mapping[int, Entry], recipe: Recipe) -> tuple[int, float]:
    recordings = [(one.data.shape, one.sfreq) for one in _read(entries, recipe)]
    return sum(shape[0] * shape[1] for shape, _ in recordings), recordings[0][1]


def _numbered(entries: Sequence[Entry], recipe: Recipe) -> dict[int, Entry]:
    def order(entry: Entry) -> list[object]:
        texts = (entry.trial or "", entry.file.name, entry.file.as_posix(), entry.variable or "")
        return [*map(natural_key, texts), entry.onset or 0]

    entries = sorted(entries, key=order)
    first_of: dict[object, Entry] = {}
    for entry in entries:
        by_name = entry.file.name, entry.variable, entry.trial, entry.label
        first = first_of.setdefault(by_name if recipe.files else entry.trial or id(entry), entry)
        if first is not entry:
            remedy = (
                "Add the folder to `files`, as in {session}/…, or give a folder that holds only one of them."
            )
            raise EegxError(
                f"{first.origin} and {entry.origin} are the same trial by their names. "
                + (remedy if recipe.files else "Give each trial of a session its own number.")
            )
    if recipe.files:
        return dict(enumerate(entries, start=1))
    # A table's own numbers are kept, so that a trial which it lacks is absent and shifts no other.
    numbers = [
        int(one.trial) for one in entries if re.fullmatch("0*[1-9][0-9]{0,3}", one.trial or "") and one.trial
    ]
    if len(set(numbers)) == len(entries):
        return dict(zip(numbers, entries, strict=True))
    named = [
        replace(one, facts={**one.facts, "source_trial": one.trial}) if one.trial else one for one in entries
    ]
    return dict(enumerate(named, start=1))


def _session(subject: str, session: str, entries: Sequence[Entry], recipe: Recipe) -> Session:
    for entry in entries:
        if entry.error and not entry.label:
            # With this file's trials unknown, the others cannot be numbered.
            part = publisher.failing_part([entry.file], entry.error)
            return Session(subject=subject, session=session, parts=[part])
    numbered, parts = _numbered(entries, recipe), []
    by_file: dict[Path, dict[int, Entry]] = {}
    for number, entry in numbered.items():
        by_file.setdefault(entry.file, {})[number] = entry
    for file, own in by_file.items():
        if error := next(iter(own.values())).error:
            parts.append(publisher.failing_part([file], error, list(own)))
        else:
            read, measure = partial(_read, own, recipe), partial(_measure, own, recipe)
            parts.append(Part(files=companions(file), read=read, measure=measure, trials=list(own)))
    settings = [
        [
            number,
            one.label,
            one.variable,
            one.layer,
            one.onset,
            one.duration,
            one.facts,
            list(by_file).index(one.file),
        ]
        for number, one in numbered.items()
    ]
    return Session(subject=subject, session=session, parts=parts, settings=settings)


def _check_rows(entries: Sequence[Entry], recipe: Recipe) -> None:
    first_of: dict[object, Entry] = {}
    sharing: dict[object, Entry] = {}
    for entry in entries:
        first = first_of.setdefault((entry.file, entry.variable, entry.onset or 0), entry)
        if first is not entry:
            raise EegxError(
                f"{first.origin} and {entry.origin} list the same stretch. Delete one, or add onsets."
            )
        other = sharing.setdefault((entry.file, entry.variable), entry)
        if other is not entry and recipe.duration is None and None in (other.duration, entry.duration):
            raise EegxError(
                f"{other.origin} and {entry.origin} share a file, and one has no duration. "
                "Fill in `duration`, in the table or the recipe."
            )


def _table(name: str, recipe_path: Path, source: Path) -> Path:
    stated = Path(name.replace("\\", "/"))
    for table in (recipe_path.parent / stated, source / stated):
        if table.is_file():
            return table
    raise missing_path(
        recipe_path.parent / stated, "Put the table beside the recipe, or correct its name there."
    )


def _plan(request: Request) -> Plan:
    path = Path(request.dataset).expanduser()
    recipe = read_recipe(path)
    warnings: list[str] = []
    people: People = {}
    if recipe.trials:
        entries, people = from_table(recipe, _table(recipe.trials, path, request.source), request.source)
        _check_rows(entries, recipe)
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
    if recipe.participants:
        listed, lacking = read_participants(
            _table(recipe.participants, path, request.source), texts, recipe.encoding
        )
        people = {text: people.get(text, {}) | listed.get(text, {}) for text in texts}
        warnings += lacking

    stated = asdict(recipe)
    facts = {field.name: stated[field.name] for field in fields(DatasetInfo)}
    facts["simulated"] |= any(map(matlab.is_simulated, {entry.file for entry in entries}))
    return Plan(
        info=DatasetInfo(**facts),
        sessions=[_session(*key, group, recipe) for key, group in grouped.items()],
        participants={subjects[text]: known for text, known in people.items()},
        settings={name: float(value) if type(value := stated[name]) is int else value for name in _SETTINGS},
        anonymize=recipe.anonymize,
        warnings=warnings + publisher.look_alikes(entry.label for entry in entries),
    )


converter = Converter(title="A recipe", plan=_plan, draft=draft)
