"""What the converters of published datasets share: catalog facts, the choice of form, and checks."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from eegx import EegxError
from eegx.bids import Channel, Converter, DatasetInfo, Part, Recording, Request
from eegx.bids.helpers import listing

from .formats import matlab
from .formats.signal import map_stretches

Facts = Mapping[str, Any]

BANDS = ("delta", "theta", "alpha", "beta", "gamma")
POLARITY_OF = {
    **dict.fromkeys(["positive", "happy", "joy", "funny"], "positive"),
    **dict.fromkeys(["negative", "sad", "fear", "anger", "disgust"], "negative"),
    "neutral": "neutral",
}


def label_word(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).lower().split())


def look_alikes(labels: Iterable[str]) -> list[str]:
    """A warning of classes that differ only in punctuation or spaces, such as "sad" and "sad."."""
    spellings: dict[str, list[str]] = {}
    for label in dict.fromkeys(labels):
        # Signs and decimal points do tell numbers apart.
        bare = label if re.search(r"\d", label) else re.sub(r"[\W_]", "", label)
        spellings.setdefault(bare or label, []).append(label)
    alike = [" and ".join(map(repr, group)) for group in spellings.values() if len(group) > 1]
    return [f"These labels count as different classes: {listing(alike)}."] if alike else []


def label_facts(label: str) -> dict[str, str | float]:
    return {"label": label, "polarity": POLARITY_OF.get(label, "")}


def clip_facts(label: str, stimulus: str, order: int) -> dict[str, str | float]:
    return label_facts(label) | {"stimulus": stimulus, "order": order}


def converter_of(facts: Facts, **functions: Any) -> Converter:
    shown = {key: facts[key] for key in ("summary", "license", "access", "citation")}
    return Converter(title=facts["title"], facts=shown, forms=facts.get("forms", {}), **functions)


def dataset_info(facts: Facts, files: Sequence[Path]) -> DatasetInfo:
    simulated = [file for file in files if matlab.is_simulated(file)]
    # A file cut within its header has lost any mark, and is refused when it is read.
    if simulated and (real := [file for file in files if file not in simulated and matlab.has_header(file)]):
        raise EegxError(f"{simulated[0]} is simulated, and {real[0]} is not. Keep them in separate folders.")
    terms = {key: facts[key] for key in ("license", "citation", "redistributable")}
    if simulated:
        terms = {"license": "CC0-1.0", "redistributable": True, "simulated": True}
    return DatasetInfo(name=facts["name"], line_freq=facts["line_freq"], **terms)


def choose_form(facts: Facts, request: Request, files: Mapping[str, Sequence[Path]]) -> tuple[str, list[str]]:
    """The form asked for, or else the catalog's first that is present, and a note if there was a choice."""
    present = [form for form in facts["forms"] if files.get(form)]
    form = request.form or next(iter(present), None)
    if form is None or form not in present:
        wanted = facts["forms"][form or next(iter(facts["forms"]))]
        remedy = f"It holds the form {listing(present)}." if present else "Unpack any archive first."
        raise EegxError(
            f"{request.source} holds no {facts['title']} files of this kind: {wanted}. {remedy} "
            "Give the download's folder, or one below it; for files laid out otherwise, write a recipe."
        )
    others = [other for other in present if other != form]
    note = f"Reading the form '{form}': {facts['forms'][form]}. --form can choose {listing(others)}."
    return form, [note] if others and request.form is None else []


def other_lengths(facts: Facts) -> str:
    return f"Trial lengths differ from those of {facts['title']}'s release, and are kept as they are."


def sexes(facts: Facts) -> dict[str, dict[str, str | float]]:
    return {subject: {"sex": person["sex"]} for subject, person in facts["subjects"].items()}


def check_label_file(file: Path, variable: str, codes: Sequence[int], facts: Facts) -> None:
    if (stored := matlab.read_variable(file, variable).ravel().tolist()) != list(codes):
        raise EegxError(
            f"{file} gives the labels {stored[:40]}, and {facts['title']}'s are {list(codes)}. Restore the "
            "publisher's file; for other recordings in this layout, write a recipe."
        )


def numbered_variables(
    file: Path, names: Iterable[str], pattern: str, numbers: Sequence[int], facts: Facts
) -> list[str]:
    """The variables in the order of the number in their names, which must be exactly `numbers`."""
    matches = [match for name in names if (match := re.fullmatch(pattern, name, re.IGNORECASE))]
    matches.sort(key=lambda match: int(match[1]))
    if (present := [int(match[1]) for match in matches]) != list(numbers):
        raise EegxError(
            f"{file} holds the trials {listing(present, 34) or '(none)'}, where {facts['title']} has "
            f"{numbers[0]} to {numbers[-1]}. It is truncated or belongs to another dataset: "
            "copy or download it again."
        )
    return [match[0] for match in matches]


def count_values(file: Path, pattern: str, sfreq: float) -> tuple[int, float]:
    shapes = matlab.variable_shapes(file)
    names = [name for name in shapes if re.fullmatch(pattern, name, re.IGNORECASE)]
    return sum(math.prod(shapes[name]) for name in names), sfreq


def scalp_first(recording: Recording, names: Sequence[str], facts: Facts) -> Recording:
    """With these channels in this order, and then the others."""
    channels = list(recording.channels)
    if lacking := [name for name in names if Channel(name) not in channels]:
        raise EegxError(
            f"{recording.file} lacks {facts['title']}'s channels {listing(lacking)}. "
            "Get the publisher's file."
        )
    rows = [channels.index(Channel(name)) for name in names]
    rows += [row for row in range(len(channels)) if row not in rows]
    data = map_stretches(recording.data, lambda piece: piece[rows])
    return replace(recording, data=data, channels=[channels[row] for row in rows])


def _fail(message: str) -> NoReturn:
    raise EegxError(message)


def failing_part(files: Sequence[Path], error: EegxError, trials: Sequence[int] = ()) -> Part:
    """Puts off an error until the part is read, so that `--subjects` and `--skip-bad` can pass over it."""
    fail: Callable[[], NoReturn] = partial(_fail, str(error))
    return Part(files=files, read=fail, measure=fail, trials=trials)
