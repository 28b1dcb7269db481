"""Drafting a recipe for unknown files. It never fills in what it cannot see."""

import json
import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from eegx import EegxError
from eegx.bids.helpers import counted, listing, natural_key

from ..formats.markers import is_housekeeping
from ..formats.mne_files import companions
from ..formats.opening import SUFFIXES, suffix_of
from .entries import file_stem
from .inspecting import Insight, inspect_files
from .naming import file_pattern, without_names
from .patterns import list_files, matching_files, normal_form
from .recipe_file import UNKNOWN_LABEL

_MAX_LABELS = 60
_EXAMPLES = {
    "sfreq": "sfreq = 0  # the rate in hertz",
    "unit": 'unit = "uV"  # or "mV" or "V"',
    "channels": 'channels = ["Fp1", "Fp2"]  # every channel, in the order of the file',
    "axes": 'axes = ["trial", "channel", "time"]  # in the order of the file',
    "sample_bits": "sample_bits = 32  # or 16",
    "stream": 'stream = "EEG"  # the name of the stream with the EEG',
}

Captured = Mapping[Path, Mapping[str, str]]


def _toml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")


def _label_table(comment: str, texts: Iterable[str], *, propose: bool = False) -> Iterator[str]:
    yield f"[labels]  # {comment}"
    for text in sorted(set(texts), key=natural_key):
        key = text if re.fullmatch("[A-Za-z0-9_-]+", text) else _toml(text)
        label = text.lower() if propose and len(text) > 2 and text.isalpha() else UNKNOWN_LABEL
        yield f"{key} = {_toml(label)}"


def _event_lines(insight: Insight, source: str) -> Iterator[str]:
    events = [event for event in insight.events if event.source == source and not is_housekeeping(event.name)]
    if not insight.has_epochs:
        yield f"events = {_toml(source)}"
        yield "# duration = 1.0  # seconds from each event; without it, its own length or up to the next"
        yield "# baseline = 0.2  # seconds before each event, kept as the cube's baseline"
    counts = Counter(event.name for event in events if len(event.name) <= 100)
    names = [name for name, _ in counts.most_common(_MAX_LABELS)]
    yield from _label_table("the class for each event; an empty one gives no trial", names)


def _name_lines(captured: Captured, insight: Insight) -> Iterator[str]:
    fields = next(iter(captured.values()), {})
    if source := insight.event_source:
        yield f"# events = {_toml(source)}  # to cut trials at the events, and then list those under [labels]"
    if "label" in fields:
        texts = [texts["label"] for texts in captured.values()]
        yield from _label_table(
            "the class for each {label}; an empty one leaves its files out", texts, propose=True
        )
    elif insight.trials or "trial" in fields or "axes" in insight.needed:
        texts = insight.trials or [texts.get("trial", "1") for texts in captured.values()]
        yield from _label_table("each trial's class; if sessions differ in order, use a trials table", texts)
    else:
        yield "# Nothing in the names gives a class. Label each file below, or replace `files` by a table,"
        yield '# trials = "trials.csv", with file, subject, label, and perhaps onset and duration.'
        if 0 < len(captured) <= _MAX_LABELS:
            yield from _label_table(
                "the class of each file", (normal_form(file_stem(file)) for file in captured)
            )


def _signal_files(source: Path, everything: Sequence[Path], kinds: str) -> list[Path]:
    """The files of the type that holds the most data."""
    readable = [file for file in everything if suffix_of(file) in SUFFIXES and file.exists()]
    parts = {file: companions(file) for file in readable}
    dependent = {part for file in readable for part in parts[file] if part != file}
    sizes: Counter[str] = Counter()
    for file in set(readable) - dependent:
        sizes[suffix_of(file)] += sum(part.stat().st_size for part in parts[file] if part.exists())
    if not sizes:
        raise EegxError(
            f"{source} holds no file that a recipe can read ({kinds or 'it is empty'}). "
            f"They read {listing(SUFFIXES, 40)}."
        )
    # Any program may call its files .dat, .data or .raw.
    suffix = max(sorted(sizes), key=lambda suffix: (suffix not in (".dat", ".data", ".raw"), sizes[suffix]))
    files = [file for file in readable if suffix_of(file) == suffix and file not in dependent]
    return sorted(
        files, key=lambda file: bool(re.search("label|marker|readme|licen[cs]e", file.name.lower()))
    )


def _guess_pattern(source: Path, files: Sequence[Path], insight: Insight) -> tuple[str, bool]:
    """The pattern, and whether to take trials from events: yes, unless the names hold words for classes."""
    ending = files[0].name[len(file_stem(files[0])) :]
    paths = [
        normal_form(file.relative_to(source).as_posix())[: -len(ending)]
        for file in files
        if file.name.endswith(ending)
    ]
    pattern = file_pattern(paths, ending, trials_inside=bool(insight.trials) or "axes" in insight.needed)
    captured = matching_files(pattern, source, files).values()
    has_classes = len(captured) == len(paths) and any(texts.get("label", "").isalpha() for texts in captured)
    if has_classes or not insight.event_source:
        return pattern, False
    pattern = file_pattern(paths, ending, trials_inside=True)
    if len(matching_files(pattern, source, files)) < len(paths) and not re.search(r"[\d/]", "".join(paths)):
        pattern = "{subject}" + ending
    return pattern, True


def draft(source: Path, known: Mapping[str, Any] | None = None, hints: Sequence[str] = ()) -> tuple[str, str]:
    """What a folder holds, and a recipe. Only the first can hold a person's name if `known` is given."""
    everything = list_files(source)
    counts = Counter(map(suffix_of, everything)).most_common()
    kinds = listing(f"{count} {kind or 'without ending'}" for kind, count in counts)
    files = _signal_files(source, everything, kinds)
    insight = inspect_files(files)
    pattern, by_events = _guess_pattern(source, files, insight)
    # A dataset's draft is stored with its output.
    pattern = without_names(pattern) if known else pattern
    captured = matching_files(pattern, source, files)

    findings = [f"Files: {kinds}. The pattern {pattern} matches {len(captured)}."]
    for name in next(iter(captured.values()), {}):
        values = sorted({texts[name] for texts in captured.values()}, key=natural_key)
        findings.append(f"{{{name}}} has {counted(len(values), 'value')}: {listing(values, 6)}.")
    keys = {"name": source.resolve().name, **(known or {}), "files": pattern, **insight.keys}
    if not all(re.search(r"\d", texts["subject"]) for texts in captured.values()):
        keys["anonymize"] = True
    lines = [
        "confirmed = false  # set to true once every line is checked: the placeholders' roles are guesses"
    ]
    lines += [f"{key} = {_toml(value)}" for key, value in keys.items()]
    lines += [f"# {line}" for hint in hints for line in textwrap.wrap(hint, 98)]
    if insight.needed or insight.n_numbered:
        lines.append("# The files do not state the following. Fill each in, and remove its #.")
    lines += [f"# {_EXAMPLES[key]}" for key in insight.needed]
    if insight.n_numbered:
        lines.append(f'# channels = ["Fp1", "Fp2"]  # the {insight.n_numbered} numbered electrodes, in order')
    if by_events:
        lines += _event_lines(insight, insight.event_source or "")
    else:
        fields = {field for texts in captured.values() for field in texts}
        lines += _name_lines({} if known and not fields & {"label", "trial"} else captured, insight)
    return "\n".join([*findings, *insight.findings]), "\n".join(lines) + "\n"
