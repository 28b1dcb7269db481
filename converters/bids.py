"""Any EEG-BIDS dataset, with its events as trials."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from eegx._tables import text as texts
from eegx._tables.reading import Row, column_name, fact_columns, read_table
from eegx.bids import Converter, DatasetInfo, Part, Period, Plan, Recording, Request, Session, Trial
from eegx.bids.events import RESERVED, text_columns
from eegx.bids.sources import Electrodes
from eegx.conversion.ledger import WORK_FOLDER
from eegx.cube.channels import standard_name
from eegx.cube.schema import POLARITIES, STORE_IN_BIDS, natural_key
from eegx.errors import EegxError, counted, listing, unknown_name

from . import publisher
from .discovery import source_files
from .formats.mne_files import BREAK, companions
from .formats.opening import RECORDINGS, measure_recording, suffix_of
from .formats.signal import recording_of, unbroken_pieces
from .participants import People, read_participants

_KINDS = {"eeg": None, "eog": "eog", "heog": "eog", "veog": "eog", "ecg": "ecg", "emg": "emg", "trig": "stim"}
_KINDS |= {"resp": "resp", "gsr": "gsr", "temp": "temperature"}
_OPEN_LICENCE = re.compile(r"(cc[ -]?0|cc[ -]by|pddl|odc-by|odbl|pd)\b", re.IGNORECASE)


@dataclass(frozen=True)
class _Event:
    """A trial, or one of the periods that eegx marks. Times are in seconds."""

    onset: float
    duration: float
    number: int | None
    period: str | None
    facts: Mapping[str, str | float]


def _entities(file: Path) -> dict[str, str]:
    return dict(part.split("-", 1) for part in file.name.split("_") if "-" in part)


def _inherited(file: Path, root: Path, ending: str) -> list[Path]:
    """The metadata files that apply to a recording, the most specific last."""
    folders = [folder for folder in reversed(file.parents) if folder.is_relative_to(root)]
    return [
        other
        for folder in folders
        for other in sorted(folder.glob(f"*{ending}"), key=lambda path: len(path.name))
        if other.name.rpartition("_")[2] == ending
        and not other.name.startswith(".")
        and all(
            _entities(file).get(key) == value for key, value in _entities(other).items() if key != "space"
        )
    ]


def _read_json(file: Path) -> dict[str, Any]:
    text = texts.decode_text(file, texts.read_limited(file, 20, "a JSON sidecar"))
    if texts.is_undecoded(text):
        raise EegxError(f"{file} is in a legacy code page, and BIDS requires UTF-8. Save it as UTF-8.")
    try:
        return dict(json.loads(text))
    except (ValueError, TypeError, RecursionError) as error:
        raise EegxError(f"{file} is not valid JSON ({error}). Correct it.") from None


def _root(source: Path) -> Path:
    found = [file.parent for file in source_files(source) if file.name == "dataset_description.json"]
    found = [folder for folder in found if not any(other in folder.parents for other in found)]
    if (source / "dataset_description.json").is_file():
        found = [source]
    if (source / WORK_FOLDER).is_dir() and not (source / STORE_IN_BIDS).is_dir():
        raise EegxError(f"{source} is an unfinished conversion. Run its command again first.")
    if len(found) != 1:
        raise EegxError(
            f"{source} holds {counted(len(found), 'BIDS dataset')}. "
            "Give the folder with dataset_description.json."
        )
    return found[0]


def _recordings(root: Path, task: str | None) -> list[Path]:
    candidates = [*root.glob("sub-*/eeg/sub-*_eeg.*"), *root.glob("sub-*/ses-*/eeg/sub-*_eeg.*")]
    files = sorted(
        (file for file in candidates if suffix_of(file) in RECORDINGS),
        key=lambda file: natural_key(file.name),
    )
    if not files:
        raise EegxError(
            f"{root} has no recording like sub-01/eeg/sub-01_task-x_eeg.edf. Give an EEG-BIDS dataset."
        )
    tasks = dict.fromkeys(_entities(file).get("task", "") for file in files)
    if task is not None and task not in tasks:
        raise unknown_name("task", task, tasks)
    return [file for file in files if task in (None, _entities(file).get("task"))]


def _fact_name(column: str) -> str:
    if column == "stim_file":
        return "stimulus"
    name = re.sub(r"\W", "_", column).strip("_")
    return f"source_{name}" if name in RESERVED or name in ("label", "") else name


class _Events:
    """Reads each run's events, and keeps count of what it leaves out."""

    def __init__(self, request: Request, *, by_eegx: bool) -> None:
        self.label = column_name(request.label or "trial_type")
        self.duration, self.by_eegx = request.duration, by_eegx
        self.n_instants = 0

    def _is_break(self, row: Row) -> bool:
        return any(BREAK.fullmatch(row.cells.get(name, "")) for name in ("trial_type", "value"))

    def _is_period(self, row: Row) -> bool:
        return self.by_eegx and "period" in row

    def _seconds(self, row: Row) -> float:
        if self.duration is not None and not self._is_period(row):
            return self.duration
        return row.number("duration") if "duration" in row else 0.0

    def read(self, table: Path, run: Mapping[str, str]) -> tuple[list[_Event], list[float]]:
        """The events in order of time, and the onsets of breaks."""
        try:
            rows = read_table(table, ["onset", self.label])
        except EegxError as error:
            advice = " Or choose the column of classes with --label." * (f"`{self.label}`;" in str(error))
            raise EegxError(f"{error}{advice}") from None
        breaks = [row.number("onset") for row in rows if self._is_break(row)]
        rows = [
            row for row in rows if not self._is_break(row) and (self.label in row or self._is_period(row))
        ]
        lasting = sorted((row for row in rows if self._seconds(row) > 0), key=lambda row: row.number("onset"))
        self.n_instants += len(rows) - len(lasting)
        columns = dict.fromkeys(name for row in lasting for name in row.cells if name != self.label)
        events, as_text = [], text_columns(table) if self.by_eegx else ()
        for row, cells in zip(lasting, fact_columns(lasting, columns, as_text), strict=True):
            number = row.whole("trial") if self.by_eegx and "trial" in row else None
            period = row.text("period") if self._is_period(row) else None
            dropped = {"onset", "duration", "sample", *(("trial", "trial_type", "label") * self.by_eegx)}
            facts = {_fact_name(name): value for name, value in cells.items() if name not in dropped}
            if facts.get("polarity", "neutral") not in POLARITIES:
                facts["source_polarity"] = facts.pop("polarity")
            named = {} if period else publisher.label_facts(publisher.label_word(row.name(self.label)))
            facts = {**named, **run, **facts}
            events.append(_Event(row.number("onset"), self._seconds(row), number, period, facts))
        return events, breaks


def _read(
    file: Path, channels: Path | None, events: Sequence[_Event], breaks: Sequence[float]
) -> Iterator[Recording]:
    if not file.exists():
        raise EegxError(f"{file} is a link to content that is not there. Fetch it, as with `datalad get`.")
    signal = RECORDINGS[suffix_of(file)](file)
    if channels is not None:
        rows = {row.text("name"): row for row in read_table(channels, ["name", "type"])}
        cells = [rows[name].cells if name in rows else {} for name in signal.names]
        stated = zip(cells, signal.kinds or [None] * len(cells), signal.units, strict=True)
        kinds, units = zip(
            *(
                (
                    _KINDS.get(one["type"].lower(), "misc") if "type" in one else kind,
                    unit or one.get("units", ""),
                )
                for one, kind, unit in stated
            ),
            strict=True,
        )
        bad = [one["name"] for one in cells if one.get("status", "").lower() == "bad"]
        warnings = [*signal.warnings, *["Channels that the source marks as bad are kept."] * bool(bad)]
        signal = replace(signal, kinds=kinds, units=units, warnings=warnings)
    trials, periods = [], []
    for event in events:
        start, n_samples = round(event.onset * signal.sfreq), round(event.duration * signal.sfreq)
        # Times are often rounded so that the last event ends one sample after the recording.
        n_samples -= start + n_samples == signal.data.shape[1] + 1
        if event.period:
            periods.append(Period(name=event.period, start=start, n_samples=n_samples, trial=event.number))
        else:
            trials.append(
                Trial(number=event.number or 0, start=start, n_samples=n_samples, facts=event.facts)
            )
    recording = replace(recording_of(file, signal), trials=trials, periods=periods)
    yield from unbroken_pieces(
        recording, [*signal.breaks, *(round(onset * signal.sfreq) for onset in breaks)]
    )


def _electrodes(root: Path, recording: Path) -> Electrodes | None:
    """The source's own positions, where they are complete enough to be valid."""
    for table in _inherited(recording, root, "electrodes.tsv")[::-1]:
        frame = table.with_name(table.name.replace("electrodes.tsv", "coordsystem.json"))
        with suppress(EegxError, OSError):
            about = {key: value for key, value in _read_json(frame).items() if "Coordinate" in key}
            places = {
                standard_name(row.text("name")): [row.number(axis) for axis in "xyz"]
                for row in read_table(table, ["name", *"xyz"])
                if all(axis in row for axis in "xyz")
            }
            if places and {"EEGCoordinateSystem", "EEGCoordinateUnits"} <= about.keys():
                return Electrodes(
                    positions=places, coordinate_system=about, space=_entities(table).get("space")
                )
    return None


def _session(
    root: Path, key: tuple[str, str], files: Sequence[Path], reader: _Events, varied: Sequence[str]
) -> Session:
    parts, n_trials = [], 0
    tables = {file: _inherited(file, root, "events.tsv")[-1] for file in files}
    try:
        for file, table in tables.items():
            events, breaks = reader.read(table, {name: _entities(file).get(name, "") for name in varied})
            numbers = []
            for index, event in enumerate(events):
                if not event.period:
                    n_trials += 1
                    events[index] = replace(event, number=event.number or n_trials)
                    numbers.append(event.number or n_trials)
            channels = _inherited(file, root, "channels.tsv")[-1:]
            read = partial(_read, file, next(iter(channels), None), events, breaks)
            own = [*companions(file), table, *channels]
            parts += [
                Part(files=own, read=read, measure=partial(measure_recording, file), trials=numbers)
            ] * bool(numbers)
    except EegxError as error:
        parts = [publisher.failing_part([*files, *tables.values()], error)]
    return Session(subject=key[0], session=key[1], parts=parts, electrodes=_electrodes(root, files[0]))


def _info(root: Path, description: Mapping[str, Any], files: Sequence[Path]) -> DatasetInfo:
    # mne-bids calls a dataset [Unspecified] until someone names it.
    name = str(description.get("Name") or "").replace("[Unspecified]", "").strip() or root.resolve().name
    licence = str(description.get("License") or "")
    sidecar = {
        key: value
        for file in _inherited(files[0], root, "eeg.json")
        for key, value in _read_json(file).items()
    }
    line_freq, tasks = sidecar.get("PowerLineFrequency"), {_entities(file).get("task", "") for file in files}
    references = description.get("ReferencesAndLinks") or []
    cited = [
        description.get("HowToAcknowledge"),
        *(references if isinstance(references, list) else [references]),
        description.get("DatasetDOI"),
    ]
    return DatasetInfo(
        name=" ".join(name.split()).removesuffix(" (simulated)"),
        license=licence,
        citation="\n".join(
            dict.fromkeys(line for text in filter(None, cited) for line in str(text).splitlines())
        ),
        redistributable=bool(_OPEN_LICENCE.match(licence)),
        simulated=name.lower().endswith("(simulated)"),
        task=tasks.pop() if len(tasks) == 1 else "several",
        line_freq=line_freq if isinstance(line_freq, int | float) else None,
    )


def _people(root: Path, subjects: Sequence[str]) -> tuple[People, list[str]]:
    table = root / "participants.tsv"
    try:
        rows = read_table(table, ["participant_id"]) if table.is_file() else []
        stated = any(name in row for row in rows for name in ("sex", "gender", "age"))
        return read_participants(table, subjects) if stated else ({}, [])
    except EegxError as error:
        return {}, [f"The participants table is left out: {error}"]


def _plan(request: Request) -> Plan:
    root = _root(request.source)
    description = _read_json(root / "dataset_description.json")
    everything = _recordings(root, request.task)
    files = [file for file in everything if _inherited(file, root, "events.tsv")]
    reader = _Events(request, by_eegx="'eegx'" in str(description.get("GeneratedBy")))
    varied = [
        name for name in ("task", "acq", "run") if len({_entities(file).get(name) for file in files}) > 1
    ]
    grouped: dict[tuple[str, str], list[Path]] = {}
    for file in files:
        grouped.setdefault((_entities(file)["sub"], _entities(file).get("ses", "1")), []).append(file)
    sessions = [_session(root, key, group, reader, varied) for key, group in grouped.items()]
    sessions = [session for session in sessions if session.parts]
    if not sessions:
        remedy = (
            "Give every trial a length with --duration."
            if reader.n_instants
            else "Choose a column with --label."
        )
        raise EegxError(
            f"The events tables in {root} have no row with a `{reader.label}` and a duration. {remedy}"
        )
    people, warnings = _people(root, [session.subject for session in sessions])
    used = {file for session in sessions for file in session.files}
    if unused := [file.name for file in everything if file not in used]:
        warnings.append(f"Left out {counted(len(unused), 'recording')} with no trial: {listing(unused, 3)}.")
    if reader.n_instants:
        warnings.append(
            f"Left out {counted(reader.n_instants, 'event')} with no duration; --duration gives one."
        )
    return Plan(
        info=_info(root, description, files),
        sessions=sessions,
        participants=people,
        settings={"label": reader.label, "only task": request.task, "duration": request.duration},
        notes=["Classes are taken from the events' trial_type. --label chooses another column."]
        * (not request.label),
        warnings=warnings,
    )


converter = Converter(
    title="EEG-BIDS",
    plan=_plan,
    facts={"summary": "any EEG-BIDS dataset; its events are the trials, and --label names their classes"},
    options=("label", "task", "duration"),
)
