"""A text file as a signal: its channels, clock and events, and the rows that are no samples."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from eegx import EegxError
from eegx.bids.helpers import (
    channel_kind,
    decode_text,
    is_clock,
    is_site,
    is_undecoded,
    listing,
    numbered_rows,
    printable,
    standard_name,
)

from . import headsets
from .clock_columns import LOWEST_RATE, clock_columns, find_clock
from .clocks import Timing, settle_timing
from .delimited import NO_NUMBERS, Matrix, parse_matrix, read_content
from .markers import event_name, text_events
from .odd_lines import are_few
from .signal import AGAIN, Marker, Signal
from .units import microvolts_per

_CUT = "Some text files end within a row, which is left out."
_SPARE_NAMES = "Some text files have more names than cells. Check that no name holds the separator."
_ODD_RATE = (
    "Some timestamps show an unusual rate, which is used. Samples may be lost or repeated throughout. "
    "If the rate is right, state it as `sfreq` in the recipe."
)
_INTERPOLATED = (
    "Some samples were lost, and interpolated by the headset's program, as its column in `aux` shows."
)
_EMPTY_ROWS = "Rows of empty cells are skipped. If they stand for lost samples, write NaN in them."


@dataclass(frozen=True, kw_only=True)
class TextOptions:
    """What the user says. `clock` names the column of timestamps, or is False to ignore them.

    `events` are the columns that hold events although their names do not show it.
    """

    encoding: str | None = None
    sfreq: float | None = None
    channels: Sequence[str] = ()
    eeg: Sequence[str] = ()
    events: Sequence[str] = ()
    clock: str | bool = True


@dataclass(frozen=True)
class TextSignal:
    """A signal without names lies as in the file. Its rate is 0 if unknown."""

    signal: Signal
    layout: headsets.Layout
    is_named_by_user: bool = False


def _split_unit(name: str) -> tuple[str, str]:
    """`Fp1 (µV)` gives the name and the unit."""
    match = re.fullmatch(r"(.+?)\s*[(\[]([^()\[\]]+)[)\]]", name)
    return (match[1], match[2]) if match and microvolts_per(match[2]) else (name, "")


def _is_event_column(name: str, options: TextOptions) -> bool:
    return channel_kind(name) == "stim" or name.lower() in map(str.lower, options.events)


def _sample_rows(matrix: Matrix, electrodes: Sequence[int], clocks: Sequence[int]) -> np.ndarray:
    """False for rows that hold only an event, or only another sensor's values.

    A row with nothing but a time, or within a run of those, is a sample that is missing.
    """
    is_empty = np.isnan(matrix.values[:, electrodes]).all(axis=1)
    if is_empty.all() or not is_empty.any():
        return np.ones(len(is_empty), bool)
    has_text, has_number = np.zeros((2, len(is_empty)), bool)
    for column in set(range(matrix.values.shape[1])) - {*electrodes, *clocks}:
        is_text = column in matrix.texts
        numbers = matrix.values[:, column]
        is_set = (matrix.texts[column] != "" if is_text else np.isfinite(numbers)) & (numbers != 0)
        if is_set[~is_empty].mean() < 0.5:
            has_text, has_number = has_text | (is_set & is_text), has_number | is_set
    runs = np.cumsum(~is_empty)
    in_dropout = np.isin(runs, runs[is_empty & ~has_number])
    return ~(is_empty & (has_text | (has_number & ~in_dropout)))


def _events(
    matrix: Matrix, names: Sequence[str], is_sample: np.ndarray, options: TextOptions
) -> list[Marker]:
    """Those that no channel will hold: in text, or in rows that are no samples."""
    events, next_sample = [], np.concatenate([[0], np.cumsum(is_sample)])
    for column, name in enumerate(names):
        if not _is_event_column(name, options):
            continue
        if column in matrix.texts:
            cells = np.where(matrix.values[:, column] == 0, "", matrix.texts[column])
            events += text_events(cells[is_sample], name)
        else:
            codes = matrix.values[:, column]
            cells = np.where(np.nan_to_num(codes) == 0, "", codes.astype(object))
        for row in np.flatnonzero(~is_sample & (cells != "")):
            start = int(min(next_sample[row], next_sample[-1] - 1))
            events.append(Marker(event_name(cells[row]), start, 0, name))
    return sorted(events, key=lambda event: event.start)


def _electrode_columns(file: Path, matrix: Matrix, names: Sequence[str], options: TextOptions) -> list[int]:
    """The columns that are meant as EEG. Only in these can stray words stop the conversion."""
    listed = {standard_name(name).lower() for name in options.eeg or options.channels}
    columns = [column for column, name in enumerate(names) if standard_name(name).lower() in listed]
    columns = columns or [
        column
        for column, name in enumerate(names)
        if name and channel_kind(name) == "eeg" and not _is_event_column(name, options)
    ]
    numbered = numbered_rows(names)
    known = [column for column in columns if is_site(names[column]) or column in numbered]
    # A column of words has few numbers or none.
    columns = known or [column for column in columns if np.isfinite(matrix.values[:, column]).mean() > 0.5]
    matrix.check_numbers(columns)
    for column in columns:
        if column >= matrix.n_cells:
            raise EegxError(
                f"{file} has {len(names)} names above rows of {matrix.n_cells} cells. "
                "Put quotes around a name that holds the separator, or delete the spare names."
            )
    return columns


def _with_timing(signal: Signal, timing: Timing) -> Signal:
    return replace(
        signal,
        sfreq=timing.sfreq,
        breaks=[*signal.breaks, *timing.gaps],
        pauses=timing.gaps,
        warnings=[*signal.warnings, *timing.warnings],
    )


def _numeric_columns(matrix: Matrix) -> list[int]:
    return [
        column
        for column in range(matrix.values.shape[1])
        if column not in matrix.texts or np.isfinite(matrix.values[:, column]).mean() > 0.5
    ]


def _names_of_all_columns(matrix: Matrix, channels: Sequence[str]) -> list[str] | None:
    """The user's names in place of the inferred ones, if they cover all columns or all numeric ones."""
    names = matrix.column_names or []
    columns = range(len(names)) if len(channels) == len(names) else _numeric_columns(matrix)
    if len(channels) != len(columns):
        return None
    listed = dict(zip(columns, channels, strict=True))
    return [listed.get(column, name) for column, name in enumerate(names)]


def _without_footer(matrix: Matrix) -> Matrix:
    """Last rows that have a word such as Total where the others have their time."""
    for column, cells in matrix.texts.items():
        if is_clock((matrix.column_names or [])[column]):
            last_rows = range(len(cells) - 1, max(len(cells) - 20, 0), -1)
            timed = (row for row in last_rows if not cells[row] or re.search(r"\d", cells[row]))
            return matrix.select_rows(slice(next(timed, len(cells)) + 1))
    return matrix


def _channel_columns(
    matrix: Matrix, names: Sequence[str], clocks: Sequence[int], options: TextOptions
) -> tuple[list[int], list[str]]:
    """The columns that become channels, and warnings of what is lost."""
    in_text = {column for column in matrix.texts if _is_event_column(names[column], options)}
    kept = [
        column
        for column in _numeric_columns(matrix)
        if names[column] and column < matrix.n_cells and column not in in_text
    ]
    warnings = []
    if words := [
        names[column] for column in matrix.texts if column not in {*kept, *clocks, *in_text} and names[column]
    ]:
        warnings.append(f"Columns of text are left out: {listing(words)}.")
    if stray := [names[column] for column in kept if column in matrix.faults]:
        warnings.append(f"Some cells are no numbers, and count as missing, under {listing(stray)}.")
    if any(channel_kind(name) != "stim" for name in names[matrix.n_cells :]):
        warnings.append(_SPARE_NAMES)
    return kept, warnings


def _find_counter(matrix: Matrix) -> np.ndarray | None:
    """OpenBCI's counter wraps. Another that starts again may count within trials, and shows no loss."""
    for name, values in zip(matrix.column_names or (), matrix.values.T, strict=True):
        is_named = re.fullmatch(r"(?i)counter|sample[\W_]?(count(er)?|index|number)", name)
        if name == headsets.COUNTER or (is_named and not (np.diff(values) <= 0).any()):
            return values
    return None


def _named_signal(file: Path, matrix: Matrix, layout: headsets.Layout, options: TextOptions) -> Signal:
    matrix = _without_footer(matrix)
    names, units = map(list, zip(*map(_split_unit, matrix.column_names or []), strict=True))
    if len(matrix.units) == len(names):
        units = [
            unit or (below if microvolts_per(below) else "")
            for unit, below in zip(units, matrix.units, strict=True)
        ]
    electrodes = _electrode_columns(file, matrix, names, options)
    if any(is_undecoded(name) and channel_kind(name) == "eeg" for name in names) and not (
        options.channels or options.eeg
    ):
        raise EegxError(
            f'{file} has names in a legacy code page. Name it in the recipe, as in encoding = "cp1252".'
        )
    names = [printable(name) for name in names]
    clocks = clock_columns(matrix, options.clock)
    is_sample = _sample_rows(matrix, electrodes, clocks)
    events = _events(matrix, names, is_sample, options)
    matrix, expected = matrix.select_rows(is_sample), options.sfreq or layout.sfreq
    clock = find_clock(matrix, clocks, expected) if options.clock else None
    if clock and clock.rate < LOWEST_RATE and layout.program == "Mind Monitor":
        raise EegxError(
            f"{file} has {clock.rate:.2g} rows a second, too few to be a signal. "
            "Record with Mind Monitor's recording interval set to Constant."
        )
    counter = _find_counter(matrix) if options.clock else None
    timing = settle_timing(file, clock, layout.sfreq, options.sfreq, counter)

    kept, warnings = _channel_columns(matrix, names, clocks, options)
    if clock and not expected and timing.sfreq not in (layout.rates or [round(timing.sfreq)]):
        warnings.append(_ODD_RATE)
    if any(
        re.fullmatch(r"(?i)(eeg\.)?interpolated", names[column]) and (matrix.values[:, column] > 0).any()
        for column in kept
    ):
        warnings.append(_INTERPOLATED)
    if matrix.has_empty_rows and not clock:
        warnings.append(_EMPTY_ROWS)
    names, units = ([cells[column] for column in kept] for cells in (names, units))
    signal = Signal(matrix.values.T[kept], 0, names, units, warnings=warnings, events=events)
    return _with_timing(signal, timing)


def read_text(file: Path, options: TextOptions) -> TextSignal:
    content = read_content(file)
    if headsets.is_sd_card_log(content):
        signal, counter = headsets.parse_sd_card_log(content)
        timing = settle_timing(file, None, None, options.sfreq or signal.sfreq, counter)
        return TextSignal(_with_timing(signal, timing), headsets.Layout("OpenBCI's SD card", "uV"))
    matrix, layout = headsets.recognize_layout(
        parse_matrix(file, decode_text(file, content, options.encoding))
    )
    if matrix.cut_line and not layout.program:
        raise EegxError(
            f"{file} is truncated: line {matrix.cut_line} has too few values. {AGAIN} "
            "If the recorder stopped there, delete that line."
        )
    warnings, user_names = list(matrix.warnings), None
    if matrix.cut_line:
        matrix, warnings = matrix.select_rows(slice(-1)), [*warnings, _CUT]
    if matrix.row_names is not None:
        if not are_few(len(matrix.faults), matrix.values.shape[1]):
            raise EegxError(f"{next(iter(matrix.faults.values()))} Correct it, and the others like it.")
        if matrix.faults:
            warnings.append(NO_NUMBERS)
        matrix = Matrix(matrix.values.T, matrix.row_names, None, n_cells=len(matrix.values))
    elif matrix.column_names is None:
        values = matrix.values
        words = [column for column in matrix.faults if np.isnan(values[:, column]).all()]
        warnings += matrix.check_numbers(matrix.faults.keys() - words)
        if len(options.channels) != values.shape[1]:
            values = np.delete(values, words, axis=1)
        if not len(values) > len(options.channels) == values.shape[1]:
            timing = settle_timing(file, None, layout.sfreq, options.sfreq)
            return TextSignal(_with_timing(Signal(values, 0, (), (), warnings=warnings), timing), layout)
        matrix, user_names = Matrix(values, None, None, n_cells=values.shape[1]), list(options.channels)
    elif layout.is_inferred:
        user_names = _names_of_all_columns(matrix, options.channels)
    signal = _named_signal(
        file, replace(matrix, column_names=user_names or matrix.column_names), layout, options
    )
    return TextSignal(replace(signal, warnings=[*signal.warnings, *warnings]), layout, bool(user_names))
