"""Looking into unknown files, and drafting a recipe for them. It never fills in what it cannot see."""

import json
import re
import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from eegx.bids.sources import read_stretch
from eegx.cube.schema import natural_key
from eegx.errors import EegxError, counted, listing

from ..discovery import source_files
from ..formats.delimited import read_matrix
from ..formats.mne_files import companions
from ..formats.opening import ARRAYS, RECORDINGS, SUFFIXES, suffix_of
from .entries import matching_files
from .naming import file_pattern, variable_pattern, without_names
from .patterns import compile_pattern
from .recipe_file import UNKNOWN_LABEL, VARIABLE_FIELDS

_EXAMPLES = {
    "sfreq": "sfreq = 0  # the rate in hertz",
    "unit": 'unit = "uV"  # or "mV" or "V"',
    "channels": 'channels = ["Fp1", "Fp2"]  # every channel, in the order of the file',
    "axes": 'axes = ["trial", "channel", "time"]  # in the order of the file',
    "sample_bits": "sample_bits = 32  # or 16",
}


@dataclass
class _Insight:
    """What one file shows: lines for the user, keys for the recipe, and keys that only the user can give."""

    findings: list[str] = field(default_factory=list)
    keys: dict[str, Any] = field(default_factory=dict)
    needed: list[str] = field(default_factory=list)
    trials: list[str] = field(default_factory=list)


def _spread(values: np.ndarray) -> str:
    spreads = np.std(values[:, :10_000], axis=1)
    finite = spreads[np.isfinite(spreads)]
    return f"Typical SD: {np.median(finite) if finite.size else 0:.3g}. Scalp EEG has 5 to 100 µV."


def _long_axis_last(values: np.ndarray) -> np.ndarray:
    return np.moveaxis(values, np.argmax(values.shape), -1).reshape(-1, max(values.shape))


def _recording_insight(file: Path) -> _Insight:
    signal = RECORDINGS[suffix_of(file)](file)
    n_channels, n_samples = signal.data.shape
    units = listing(dict.fromkeys(unit or "none" for unit in signal.units))
    findings = [
        f"{counted(n_channels, 'channel')} at {signal.sfreq:g} Hz for {n_samples / signal.sfreq:g} s. "
        f"Units: {units}.",
        f"Channels: {listing(signal.names, 70)}.",
        _spread(read_stretch(signal.data, 0, 10_000)),
    ]
    return _Insight(findings, needed=[] if any(signal.units) else ["unit"])


def _array_insight(file: Path) -> _Insight:
    reader = ARRAYS[suffix_of(file)]
    shapes = reader.variable_shapes(file)
    signals = [name for name, shape in shapes.items() if len(shape) in (2, 3) and min(shape) > 1]
    if not signals:
        raise EegxError(f"{file} holds no matrix, only {listing(shapes) or 'nothing'}.")
    largest = max(signals, key=lambda name: np.prod(shapes[name]))
    held = listing(f"{name} {shapes[name]}" for name in sorted(shapes, key=natural_key))
    findings = [f"Variables: {held}.", _spread(_long_axis_last(reader.read_variable(file, largest)))]
    insight = _Insight(findings, needed=["sfreq", "unit", "channels"])
    if pattern := variable_pattern(signals):
        expression = compile_pattern(pattern, VARIABLE_FIELDS)
        insight.keys["variable"] = pattern
        insight.trials = [match["trial"] for name in shapes if (match := expression.fullmatch(name))]
    elif len(signals) > 1:
        insight.keys["variable"] = largest
    if len(shapes[largest]) == 3:
        insight.needed.append("axes")
    return insight


def _text_insight(file: Path) -> _Insight:
    matrix = read_matrix(file)
    names = matrix.column_names or matrix.row_names
    findings = [
        f"{counted(len(matrix.values), 'row')} of {counted(matrix.values.shape[1], 'column')}.",
        f"Channels: {listing(filter(None, names), 70)}." if names else "There are no channel names.",
        _spread(_long_axis_last(matrix.values)),
    ]
    return _Insight(findings, needed=["sfreq", "unit", *["channels"] * (not names)])


def _insight(files: Sequence[Path]) -> _Insight:
    suffix, errors = suffix_of(files[0]), []
    look = (
        _recording_insight if suffix in RECORDINGS else _array_insight if suffix in ARRAYS else _text_insight
    )
    for file in files[:3]:
        try:
            insight = look(file)
        except EegxError as error:
            errors.append(str(error))
        else:
            insight.findings[:0] = [*errors, f"In {file.name}:"]
            return insight
    return _Insight(errors, needed=["sample_bits"] * (suffix == ".cnt"))


def _toml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def _label_lines(captured: Sequence[Mapping[str, str]], insight: _Insight) -> Iterator[str]:
    if "label" in captured[0]:
        yield "[labels]  # the class for each {label}; an empty one leaves its files out"
        texts = {one["label"] for one in captured}
    elif insight.trials or "trial" in captured[0] or "axes" in insight.needed:
        yield "[labels]  # each trial's class; if sessions differ in order, use a trials table"
        texts = {*insight.trials} or {one.get("trial", "1") for one in captured}
    else:
        yield '# Nothing in the names gives a class. Replace `files` by trials = "trials.csv", a table with'
        yield "# the columns file, subject and label, and onset and duration if a file has several trials."
        return
    for text in sorted(texts, key=natural_key):
        key = text if re.fullmatch("[A-Za-z0-9_-]+", text) else _toml(text)
        yield f"{key} = {_toml(text.lower() if len(text) > 2 and text.isalpha() else UNKNOWN_LABEL)}"


def draft(source: Path, known: Mapping[str, Any] | None = None, hints: Sequence[str] = ()) -> tuple[str, str]:
    """What a folder holds, and a recipe. Only the first can hold a person's name."""
    everything = source_files(source)
    readable = [file for file in everything if suffix_of(file) in SUFFIXES and file.exists()]
    kinds = listing(
        f"{count} {kind or 'without ending'}"
        for kind, count in Counter(map(suffix_of, everything)).most_common()
    )
    if not readable:
        raise EegxError(
            f"{source} holds no file that a recipe can read ({kinds or 'it is empty'}). "
            f"They read {listing(SUFFIXES, 20)}."
        )
    sizes: Counter[str] = Counter()
    for file in readable:
        sizes[suffix_of(file)] += sum(part.stat().st_size for part in companions(file) if part.exists())
    suffix = sizes.most_common(1)[0][0]
    files = sorted(
        (file for file in readable if suffix_of(file) == suffix),
        key=lambda file: "label" in file.name.lower(),
    )
    insight = _insight(files)
    ending = files[0].name[files[0].name.lower().rindex(suffix) :]
    paths = [
        file.relative_to(source).as_posix()[: -len(ending)] for file in files if file.name.endswith(ending)
    ]
    pattern = file_pattern(paths, ending, trials_inside=bool(insight.trials) or "axes" in insight.needed)
    # A dataset's draft is stored with its output.
    pattern = without_names(pattern) if known else pattern
    captured = list(matching_files(pattern, source, files).values()) or [{}]

    findings = [f"Files: {kinds}. The pattern {pattern} matches {len(captured)}."]
    for name in captured[0]:
        values = sorted({one[name] for one in captured}, key=natural_key)
        findings.append(f"{{{name}}} has {counted(len(values), 'value')}: {listing(values, 6)}.")
    keys = {"name": source.resolve().name, **(known or {}), "files": pattern, **insight.keys}
    if not all(re.search(r"\d", one.get("subject", "0")) for one in captured):
        keys["anonymize"] = True
    lines = [
        "confirmed = false  # set to true once every line is checked: the placeholders' roles are guesses",
        *(f"{key} = {_toml(value)}" for key, value in keys.items()),
        *(
            line
            for hint in hints
            for line in textwrap.wrap(hint, 100, initial_indent="# ", subsequent_indent="# ")
        ),
        *["# The files do not state the following. Fill each in, and remove its #."] * bool(insight.needed),
        *(f"# {_EXAMPLES[key]}" for key in insight.needed),
        *_label_lines(captured, insight),
    ]
    return "\n".join([*findings, *insight.findings]), "\n".join(lines) + "\n"
