"""A lab's own files, found and labelled by a recipe."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, fields
from functools import partial
from pathlib import Path

from eegx.bids import Converter, DatasetInfo, Plan, Recording, Request, Session, Trial
from eegx.cube.schema import POLARITIES, natural_key
from eegx.errors import EegxError, counted, listing

from . import matlab
from .discovery import source_files
from .patterns import compile_pattern
from .recipe_file import FILE_FIELDS, VARIABLE_FIELDS, Recipe, read_recipe
from .recipe_signals import SUFFIXES, read_signal
from .signal_files import companions

_POLARITY_OF = {
    **{polarity: polarity for polarity in POLARITIES},
    **dict.fromkeys(["happy", "joy", "funny"], "positive"),
    **dict.fromkeys(["sad", "fear", "anger", "disgust"], "negative"),
}
_SHORT = "Some trials end before the recipe's `duration`, and are kept at their own length."


@dataclass(frozen=True)
class _Entry:
    """One trial: where it is, and what its name says."""

    file: Path
    variable: str | None
    captured: dict[str, str]
    label: str


def _matching_files(recipe: Recipe, source: Path) -> tuple[dict[Path, dict[str, str]], list[Path]]:
    """The files that match, with their captured text, and their like that do not."""
    pattern = compile_pattern(recipe.files, FILE_FIELDS)
    files = source_files(source)
    depth = recipe.files.replace("\\", "/").removeprefix("./").count("/") + 1
    matches = {
        file: match.groupdict()
        for file in files
        if (match := pattern.fullmatch("/".join(file.relative_to(source).parts[-depth:])))
    }
    if not matches:
        held = listing((file.relative_to(source).as_posix() for file in files), 4) or "no file"
        raise EegxError(
            f"No file in {source} matches '{recipe.files}'. It holds {held}. Correct `files` or the folder."
        )
    for file in matches:
        if file.suffix.lower() not in SUFFIXES:
            raise EegxError(
                f"{file} is of a type that recipes cannot read. `files` must match {listing(SUFFIXES)}."
            )
    places = {(file.parent, file.suffix.lower()) for file in matches}
    return matches, [
        file for file in files if file not in matches and (file.parent, file.suffix.lower()) in places
    ]


def _variables(file: Path, recipe: Recipe) -> list[tuple[str | None, dict[str, str]]]:
    if file.suffix.lower() != ".mat" or not re.search(r"[{*]", recipe.variable or ""):
        return [(recipe.variable, {})]
    pattern = compile_pattern(recipe.variable or "", VARIABLE_FIELDS)
    held = matlab.variable_shapes(file)
    matches = [match for name in held if (match := pattern.fullmatch(name))]
    if not matches:
        raise EegxError(
            f"No variable of {file} matches '{recipe.variable}'. "
            f"It holds {listing(held)}. Correct `variable` in the recipe."
        )
    return [(match[0], match.groupdict()) for match in matches]


def _label(file: Path, text: str, recipe: Recipe) -> str:
    if not recipe.labels:
        return text.strip().lower()
    by_lower_case = {key.lower(): label for key, label in recipe.labels.items()}
    label = recipe.labels.get(text, by_lower_case.get(text.lower()))
    if label is None:
        raise EegxError(
            f"{file} is labelled '{text}', which [labels] in the recipe lacks. "
            f'Add the line "{text}" = "its-label", or "{text}" = "" to leave such trials out.'
        )
    return label.strip().lower()


def _entries(files: dict[Path, dict[str, str]], recipe: Recipe) -> Iterator[_Entry]:
    for file, from_path in files.items():
        for variable, from_variable in _variables(file, recipe):
            captured = from_path | from_variable
            # Where no placeholder names the label, [labels] can give it by trial.
            text = captured.get("label", captured.get("trial") if recipe.labels else None)
            if text is None:
                raise EegxError(
                    f"Nothing gives {file} a label. Put {{label}} into the recipe's `files` or `variable`."
                )
            if label := _label(file, text, recipe):
                yield _Entry(file, variable, captured, label)


def _bids_labels(kind: str, texts: Iterable[str]) -> dict[str, str]:
    """BIDS allows only letters and digits. Two spellings that might be one identity are refused."""
    labels = {text: re.sub(r"[^0-9A-Za-z]", "", text) for text in texts}
    first_spelling: dict[str, str] = {}
    for text, label in labels.items():
        if not label:
            raise EegxError(
                f"The {kind} '{text}' has no Latin letter or digit, which BIDS needs. Rename its files."
            )
        first = first_spelling.setdefault(repr(natural_key(label)[0]), text)
        if first != text:
            raise EegxError(
                f"The files name both {kind} '{first}' and '{text}'. Spell one {kind} one way, and two apart."
            )
    return labels


def _read(entries: Sequence[_Entry], recipe: Recipe) -> Iterator[Recording]:
    for number, entry in enumerate(entries, start=1):
        data, sfreq, channels = read_signal(entry.file, entry.variable, recipe)
        start = round(recipe.start * sfreq)
        available = data.shape[1] - start
        wanted = available if recipe.duration is None else round(recipe.duration * sfreq)
        facts = {"label": entry.label, "polarity": _POLARITY_OF.get(entry.label, "")}
        if "trial" in entry.captured:
            facts["source_trial"] = entry.captured["trial"]
        trial = Trial(number=number, start=start, n_samples=min(wanted, available), facts=facts)
        warnings = [_SHORT] if wanted > available else []
        yield Recording(
            file=entry.file, data=data, sfreq=sfreq, channels=channels, trials=[trial], warnings=warnings
        )


def _session(subject: str, session: str, entries: list[_Entry], recipe: Recipe) -> Session:
    def order(entry: _Entry) -> list[object]:
        return [
            natural_key(text)
            for text in (entry.captured.get("trial", ""), entry.file.name, entry.variable or "")
        ]

    entries = sorted(entries, key=order)
    first_of: dict[object, _Entry] = {}
    for entry in entries:
        first = first_of.setdefault((entry.file.name, entry.variable, *entry.captured.values()), entry)
        if first is not entry:
            raise EegxError(
                f"{first.file} and {entry.file} are the same trial by their names. "
                "Add the folder to `files`, as in {session}/…, or give a folder that holds only one of them."
            )
    files = list(dict.fromkeys(part for entry in entries for part in companions(entry.file)))
    settings = [[entry.label, entry.captured.get("trial")] for entry in entries]
    return Session(
        subject=subject, session=session, files=files, read=partial(_read, entries, recipe), settings=settings
    )


def _plan(request: Request) -> Plan:
    recipe = read_recipe(Path(request.dataset).expanduser())
    files, unmatched = _matching_files(recipe, request.source)
    entries = list(_entries(files, recipe))
    if not entries:
        raise EegxError(
            f"[labels] in {request.dataset} leaves out every file in {request.source}. Name a label."
        )
    subjects = _bids_labels("subject", (entry.captured["subject"] for entry in entries))
    sessions = _bids_labels("session", (entry.captured.get("session", "1") for entry in entries))
    grouped: dict[tuple[str, str], list[_Entry]] = {}
    for entry in entries:
        key = subjects[entry.captured["subject"]], sessions[entry.captured.get("session", "1")]
        grouped.setdefault(key, []).append(entry)

    stated = asdict(recipe)
    facts = {field.name: stated.pop(field.name) for field in fields(DatasetInfo)}
    facts["simulated"] |= any(map(matlab.is_simulated, files))
    left_out = (
        f"Left out {counted(len(unmatched), 'file')} that `files` does not match: {listing(unmatched, 3)}."
    )
    return Plan(
        info=DatasetInfo(**facts),
        sessions=[_session(*key, group, recipe) for key, group in grouped.items()],
        settings=stated,
        warnings=[left_out] if unmatched else [],
    )


converter = Converter(title="A recipe", plan=_plan)
