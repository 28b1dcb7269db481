"""What a BIDS dataset says about itself, its channels, electrodes and participants."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from eegx import EegxError
from eegx.bids import DatasetInfo, Electrodes
from eegx.bids.helpers import Row, channel_kinds, listing, read_table, standard_name, standard_names

from .bids_layout import column_entry, entities, inherited_files, read_json, read_sidecar
from .formats.signal import Signal
from .participants import People, match_people, participant_rows

_KINDS = {name: name for name in ("eeg", "eog", "ecg", "emg", "resp", "gsr")}
_KINDS |= {"heog": "eog", "veog": "eog", "trig": "stim", "temp": "temperature"}
_KINDS |= dict.fromkeys(["misc", "audio", "eyegaze", "pupil", "ppg", "ref", "sysclock", "other"], "misc")
_OPEN_LICENCE = re.compile(r"(cc[ -]?0|cc[ -]by|pddl|odc-by|odbl|pd)\b", re.IGNORECASE)
_YEARS_PER = {"year": 1.0, "month": 1 / 12, "week": 7 / 365.25, "day": 1 / 365.25}
_YEARS_PER |= {"y": 1.0, "yr": 1.0, "a": 1.0, "mo": 1 / 12, "wk": 7 / 365.25, "d": 1 / 365.25}
# Nothing here can name a person or a place.
_TEXT_ENTRIES = ("EEGReference", "EEGGround", "EEGPlacementScheme", "Manufacturer", "ManufacturersModelName")


def _is_rate(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and 0 < value < 1e6


def dataset_info(root: Path, description: Mapping[str, Any], files: Sequence[Path]) -> DatasetInfo:
    # mne-bids calls a dataset [Unspecified] until someone names it.
    name = str(description.get("Name") or "").replace("[Unspecified]", "").strip() or root.resolve().name
    licence = str(description.get("License") or "")
    line_freq = None
    with suppress(EegxError):
        line_freq = read_sidecar(files[0], root, "eeg.json").get("PowerLineFrequency")
    tasks = {entities(file).get("task", "") for file in files}
    references = description.get("ReferencesAndLinks") or []
    cited = [
        description.get("HowToAcknowledge"),
        *(references if isinstance(references, list) else [references]),
        description.get("DatasetDOI"),
    ]
    lines = dict.fromkeys(line for text in filter(None, cited) for line in str(text).splitlines())
    return DatasetInfo(
        name=" ".join(name.split()).removesuffix(" (simulated)"),
        license=licence,
        citation="\n".join(lines),
        redistributable=bool(_OPEN_LICENCE.match(licence)),
        simulated=name.lower().endswith("(simulated)"),
        task=tasks.pop() if len(tasks) == 1 else "several",
        line_freq=line_freq if _is_rate(line_freq) else None,
    )


def carried_entries(sidecar: Mapping[str, Any]) -> dict[str, Any]:
    """The entries of an eeg.json that stay true after conversion, where they have BIDS's form."""
    entries: dict[str, Any] = {
        key: sidecar[key].strip()
        for key in _TEXT_ENTRIES
        if isinstance(sidecar.get(key), str) and sidecar[key].strip() not in ("", "n/a")
    }
    for key in ("SoftwareFilters", "HardwareFilters"):
        filters = sidecar.get(key)
        if isinstance(filters, dict) and all(isinstance(item, dict) for item in filters.values()):
            entries[key] = filters
    if _is_rate(sidecar.get("PowerLineFrequency")):
        entries["PowerLineFrequency"] = sidecar["PowerLineFrequency"]
    return entries


def check_rate(sidecar: Mapping[str, Any], sfreq: float) -> list[str]:
    stated: Any = sidecar.get("SamplingFrequency")
    if not _is_rate(stated) or abs(stated / sfreq - 1) < 0.005:
        return []
    return [f"eeg.json states {stated:g} Hz, and the signal's own header {sfreq:g} Hz, which is used."]


def _match_rows(names: Sequence[str], rows: Sequence[Row]) -> list[Row | None]:
    """Each channel's row: by its exact name, or else by the only name that means the same."""
    exact = {row.cells["name"]: row for row in rows if "name" in row and not row.fault}
    alike: dict[str, list[Row]] = {}
    for name, standard in zip(exact, standard_names(list(exact)), strict=True):
        if name not in names:
            alike.setdefault(standard.casefold(), []).append(exact[name])
    candidates = [alike.get(standard.casefold(), []) for standard in standard_names(names)]
    return [
        exact.get(name) or (others[0] if len(others) == 1 else None)
        for name, others in zip(names, candidates, strict=True)
    ]


def _common_cutoff(rows: Sequence[Row], column: str, in_header: float | None) -> float | None:
    """None where the channels differ, as one number would be untrue for some."""
    if not any(column in row for row in rows):
        return in_header
    with suppress(EegxError):
        if len(cutoffs := {row.number(column) for row in rows}) == 1:
            return max(cutoffs.pop(), 0.0)
    return None


def apply_channels_table(signal: Signal, table: Path) -> Signal:
    """The signal with the table's types, bad channels and cutoffs, and its units where the file has none."""
    rows = _match_rows(signal.names, read_table(table, ["name"], is_bids=True, keep_faulty=True))
    kinds, units = list(signal.kinds or [None] * len(rows)), list(signal.units)
    bads, scalp_rows, warnings = list(signal.bads), [], list(signal.warnings)
    for index, (name, row) in enumerate(zip(signal.names, rows, strict=True)):
        if row is None:
            continue
        if "type" in row:
            kinds[index] = _KINDS.get(row.cells["type"].lower(), "misc")
            if row.cells["type"].lower() not in _KINDS:
                warnings.append("Some channels have a type that EEG-BIDS does not know, and are in `aux`.")
        if kinds[index] == "eeg":
            scalp_rows.append(row)
        if row.cells.get("status", "").lower() == "bad":
            bads.append(name)
        # In a legacy code page, the one sign in a unit that is not ASCII is µ.
        units[index] = units[index] or re.sub("^[\udc80-\udcff]+V$", "uV", row.cells.get("units", ""))
    if unlisted := [name for name, row in zip(signal.names, rows, strict=True) if row is None]:
        warnings.append(
            f"channels.tsv has no usable row for {listing(unlisted, 4)}, so the signal decides their type."
        )
    guesses = channel_kinds(standard_names(signal.names))
    if doubtful := [
        name for name, kind, guess in zip(signal.names, kinds, guesses, strict=True) if kind == "eeg" != guess
    ]:
        warnings.append(
            f"channels.tsv gives the type EEG to {listing(doubtful, 6)}, so they are in `eeg`, "
            "though their names are not those of scalp electrodes."
        )
    highpass = _common_cutoff(scalp_rows, "low_cutoff", signal.highpass)
    lowpass = _common_cutoff(scalp_rows, "high_cutoff", signal.lowpass)
    if highpass and lowpass is not None and highpass > lowpass:
        # Early versions of BIDS described the two columns the other way round.
        highpass, lowpass = lowpass, highpass
    return replace(
        signal,
        kinds=kinds,
        units=units,
        bads=bads,
        highpass=highpass,
        lowpass=lowpass or None,
        warnings=warnings,
    )


def _read_electrodes(root: Path, recording: Path, table: Path) -> tuple[Electrodes, list[str]]:
    space = entities(table).get("space")
    system = {
        key: value.strip() if isinstance(value, str) else value
        for file in inherited_files(recording, root, "coordsystem.json")
        if entities(file).get("space") in (None, space) or space is None
        for key, value in read_json(file).items()
        if "Coordinate" in key and value
    }
    if not {"EEGCoordinateSystem", "EEGCoordinateUnits"} <= system.keys():
        raise EegxError("no coordsystem.json states their system and unit")
    if system["EEGCoordinateSystem"] == "Other":
        system.setdefault("EEGCoordinateSystemDescription", "n/a")
    positions, warnings = {}, []
    for row in read_table(table, ["name", *"xyz"], is_bids=True, keep_faulty=True):
        try:
            if any(axis in row for axis in "xyz"):
                positions[standard_name(row.text("name"))] = [row.number(axis) for axis in "xyz"]
        except EegxError:
            warnings = ["Some rows of electrodes.tsv cannot be read, so those positions are n/a."]
    return Electrodes(positions=positions, coordinate_system=system, space=space), warnings


def find_electrodes(root: Path, recording: Path) -> tuple[Electrodes | None, list[str]]:
    """The source's own positions, and a warning if it has some that cannot be used."""
    warnings: list[str] = []
    for table in inherited_files(recording, root, "electrodes.tsv")[::-1]:
        try:
            electrodes, warnings = _read_electrodes(root, recording, table)
            if electrodes.positions:
                return electrodes, warnings
        except (EegxError, OSError):
            warnings = [
                "electrodes.tsv is left out: it or its coordsystem.json is missing, incomplete or unreadable."
            ]
    return None, warnings


def _age_cell(row: Row, sidecar: dict[str, Any]) -> str:
    """The age in years."""
    unit = re.split(r"[^a-z]+", str(column_entry(sidecar, "age", "Units") or "year").lower())
    factors = {_YEARS_PER[word] for word in (word.removesuffix("s") for word in unit) if word in _YEARS_PER}
    if len(factors) != 1:
        raise row.error("the age has no known unit.")
    return row.text("age") if factors == {1} else f"{row.number('age') * factors.pop():.4f}"


def _sex_cell(row: Row, sidecar: dict[str, Any]) -> str:
    """The cell or, for a code such as 1, what the sidecar says that it means."""
    levels = column_entry(sidecar, "sex", "Levels") or column_entry(sidecar, "gender", "Levels")
    cell = row.name("sex")
    meaning = levels.get(cell) if isinstance(levels, dict) and cell.isdigit() else None
    return str(meaning.get("Description") if isinstance(meaning, dict) else meaning or cell)


def read_people(root: Path, subjects: Sequence[str]) -> People:
    table, sidecar_file = root / "participants.tsv", root / "participants.json"
    if not table.is_file() or not (rows := participant_rows(table, is_bids=True)):
        return {}
    sidecar = read_json(sidecar_file) if sidecar_file.is_file() else {}
    return match_people(
        rows, subjects, lambda row, column: (_age_cell if column == "age" else _sex_cell)(row, sidecar)
    )
