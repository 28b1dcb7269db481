"""What the text files of OpenBCI, BrainFlow, Muse and Emotiv leave unsaid: columns, unit and rate."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .delimited import Matrix
from .signal import Signal

COUNTER = "Sample Index"
_MUSE_RATES = (220, 256, 500)
_RATE = re.compile(
    r"\b(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|sampling(?=:)|srate|sfreq)\W*(?:\(hz\)|\[hz\]|eeg_)?\W*"
    r"(\d+(?:\.\d+)?)\s*(khz)?",
    re.IGNORECASE,
)
# The electrodes of the Ganglion, the Cyton and the Cyton with Daisy, by the place of BrainFlow's timestamp.
_BRAINFLOW = {13: 4, 22: 8, 30: 16}
_MUSE = {"TP9", "AF7", "AF8", "TP10"}
_SD_ROW = re.compile(
    rb"([0-9A-F]{2})((?:,[0-9A-F]{6}){16}|(?:,[0-9A-F]{6}){8})(?:,[0-9A-F]{4}){0,3},?", re.IGNORECASE
)
# The Cyton's converter has 24 bits for 4.5 V, after a gain of 24 unless that was changed.
_SD_MICROVOLTS = 4.5e6 / 24 / (2**23 - 1)
_SD_ASSUMED = (
    "OpenBCI's SD card files state no gain and no rate. A gain of 24 is assumed, and 250 Hz by default."
)


@dataclass(frozen=True)
class Layout:
    """`unit` is the one that the program always writes. `is_inferred` tells that the file has no names.

    `rates` are those that the headset can have, where its files state none.
    """

    program: str | None = None
    unit: str | None = None
    sfreq: float | None = None
    is_inferred: bool = False
    rates: Sequence[float] = ()


def _is_unix_time(values: np.ndarray) -> bool:
    return bool(np.mean((values > 1e9) & (values < 1e13)) > 0.9)


def _openbci_names(matrix: Matrix, n_electrodes: int | None) -> list[str]:
    width, tail = matrix.values.shape[1], {}
    for column in range(1, width):
        if column in matrix.texts and np.isnan(matrix.values[:, column]).all():
            tail[column] = "Timestamp (Formatted)"
        elif _is_unix_time(matrix.values[:, column]):
            tail[column] = "Timestamp"
        elif tail.get(column - 1) == "Timestamp":
            tail[column] = "Marker Channel"
    n_inputs = min(tail, default=width) - 1
    n_electrodes = n_electrodes or max((count for count in (4, 8, 16) if count <= n_inputs), default=n_inputs)
    names = [COUNTER, *(f"EXG Channel {number}" for number in range(n_electrodes))]
    names += [f"Accel Channel {axis}" for axis in range(3)]
    names += [f"Other {number}" for number in range(1, width)]
    return [tail.get(column, names[column]) for column in range(width)]


def _correct_openbci_names(matrix: Matrix, names: Sequence[str]) -> list[str]:
    """Version 5 calls the markers Other. Unless the board reads its pins, their columns hold other bytes."""
    corrected = list(names)
    for column, name in enumerate(names):
        if name == "Other" and names[column - 1] == "Timestamp":
            corrected[column] = "Marker Channel"
        elif name.startswith("Digital Channel") and (matrix.values[:, column] > 1).any():
            corrected[column] = "Not Used"
    return corrected


def _brainflow_electrodes(values: np.ndarray) -> int | None:
    for clock, n_electrodes in _BRAINFLOW.items():
        if values.shape[1] - clock in (1, 2) and _is_unix_time(values[:, clock]):
            return n_electrodes if np.isin(values[:, 0], range(256)).mean() > 0.9 else None
    return None


def _stated_rate(preamble: str) -> float | None:
    """Where several sensors have a rate, that in the line about the EEG."""
    lines = [line for line in preamble.splitlines() if _RATE.search(line)]
    lines = [line for line in lines if "eeg" in line.lower()] or lines
    rates = {float(number) * (1000 if kilo else 1) for line in lines for number, kilo in _RATE.findall(line)}
    return rates.pop() or None if len(rates) == 1 else None


def recognize_layout(matrix: Matrix) -> tuple[Matrix, Layout]:
    """The table, with names where the program that wrote it is known and wrote none."""
    names, preamble = matrix.column_names, matrix.preamble
    sfreq = _stated_rate(preamble)
    if "%openbci" in preamble.lower():
        if names and len(names) > 1 and names[0].lower().replace(" ", "") == "sampleindex":
            names = _correct_openbci_names(matrix, names)
            return replace(matrix, column_names=names), Layout("OpenBCI", "uV", sfreq)
        # One version of the program wrote zeros where the names belong.
        if len(matrix.values) > 1 and not matrix.values[0].any():
            matrix = matrix.select_rows(slice(1, None))
        count = re.search(r"channels\s*=\s*(\d{1,2})\b", preamble)
        names = names or _openbci_names(matrix, int(count[1]) if count else None)
        return replace(matrix, column_names=names), Layout("OpenBCI", "uV", sfreq, not matrix.column_names)
    if names is None:
        if labels := re.search(r"^title:.*\blabels:([^,\n]*)", preamble, re.MULTILINE):
            if len(names := labels[1].split()) == matrix.values.shape[1]:
                return replace(matrix, column_names=names), Layout("Emotiv", "uV", sfreq, True)
        elif matrix.row_names is None and (n_electrodes := _brainflow_electrodes(matrix.values)):
            names = _openbci_names(matrix, n_electrodes)
            return replace(matrix, column_names=names), Layout("BrainFlow", "uV", sfreq, True)
    elif {"EEG.Counter", "EEG.Interpolated"} & set(names):
        return matrix, Layout("Emotiv", "uV", sfreq)
    elif {f"RAW_{site}" for site in _MUSE} <= set(names):
        return matrix, Layout("Mind Monitor", "uV", sfreq, rates=_MUSE_RATES)
    elif {"timestamps", *_MUSE} <= set(names):
        return matrix, Layout("muse-lsl", "uV", sfreq, rates=_MUSE_RATES)
    return matrix, Layout(sfreq=sfreq)


def _sd_row(line: bytes) -> re.Match[bytes] | None:
    return _SD_ROW.fullmatch(line.replace(b" ", b"").strip())


def is_sd_card_log(content: bytes) -> bool:
    rows = [match[2] for line in content[:4096].splitlines() if (match := _sd_row(line))]
    return len(rows) > 2 and bool(re.search(b"[A-Fa-f]", b"".join(rows)))


def parse_sd_card_log(content: bytes) -> tuple[Signal, np.ndarray]:
    """The Cyton's hexadecimal log, and its packet counter. The rest of the file's blocks is stale."""
    rows: list[bytes] = []
    counter, breaks = [], []
    for line in re.split(rb"\0|%Total time|%SamplingFreq", content, maxsplit=1)[0].splitlines():
        match = _sd_row(line)
        if match and (not rows or len(match[2]) == len(rows[0])):
            counter.append(int(match[1], 16))
            rows.append(match[2])
        elif line.startswith(b"%ST"):
            breaks.append(len(rows))
    # Each value gets a fourth, lowest byte, so that it reads as a signed 32-bit number.
    words = bytes.fromhex((b"".join(rows)[1:] + b",").replace(b",", b"00").decode())
    values = (np.frombuffer(words, ">i4") >> 8).reshape(len(rows), -1).T * _SD_MICROVOLTS
    names = [f"EXG Channel {number}" for number in range(len(values))]
    return Signal(values, 250, names, ["uV"] * len(names), None, breaks, [_SD_ASSUMED]), np.array(counter)
