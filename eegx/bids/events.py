"""Reading back the events tables of a tree that eegx wrote, and that a person may have edited."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from eegx._tables.reading import Row, fact_columns, read_table
from eegx._utils.json_values import parse_json
from eegx.cube.schema import SIGNAL_DIMS, Fact, natural_key
from eegx.errors import EegxError, warn

# Names that a fact about a trial cannot have, since the events or a cube use them for something else.
RESERVED = {
    *("onset", "duration", "trial_type", "sample", "period", "recording_start"),
    *("dataset", "n_samples", "sex", "age"),
    *("eeg", "aux", "aux_channel", "aux_type", "aux_unit", "window", "valid", "band", "component", "feature"),
    *(f"{name}{part}" for name in ("baseline", "rest") for part in ("", "_aux", "_time", "_n_samples")),
    *SIGNAL_DIMS,
    # BIDS would look for the files that it names.
    "stim_file",
}
# An events table can have these columns, but in a cube they would pass for what later steps add.
ADDED_LATER = ("rejected", "other_channel")


@dataclass(frozen=True)
class EventRow:
    """A trial, or a period if it has a name. `file` holds its values."""

    file: Path
    row: Row
    subject: str
    session: str
    trial: int | None
    period: str | None
    facts: dict[str, Fact]

    def samples(self, sfreq: float) -> tuple[int, int]:
        start, n_samples = (round(self.row.number(name) * sfreq) for name in ("onset", "duration"))
        if start < 0 or n_samples < 1:
            raise self.row.error("the onset is negative or the duration is 0. Correct or delete the row.")
        return start, n_samples


def text_columns(table: Path) -> set[str]:
    sidecar = table.with_suffix(".json")
    try:
        columns = parse_json(sidecar.read_bytes())
        return {name for name, about in columns.items() if "string" in str(about.get("Format"))}
    except (ValueError, OSError, AttributeError) as error:
        raise EegxError(
            f"{sidecar} cannot be used ({error}). Correct it, or convert again with --overwrite."
        ) from error


def _run_events(file: Path, ending: str) -> Iterator[EventRow]:
    table = file.with_name(file.name.removesuffix(ending) + "events.tsv")
    subject, session = (part.split("-", 1)[1] for part in file.parts[-4:-2])
    if not table.exists():
        warn(f"{file} has no events table, so the cube has no trial from it.")
        return
    rows = read_table(table, ["onset", "duration"], is_bids=True)
    rows = [row for row in rows if "trial" in row or "period" in row]
    columns = list(dict.fromkeys(name for row in rows for name in row.cells if name not in RESERVED))
    texts = text_columns(table) | {"label", "polarity"}
    for row, facts in zip(rows, fact_columns(rows, columns, texts), strict=True):
        if "label" in facts and row.cells.get("trial_type") != facts["label"]:
            warn(f"`label` and `trial_type` disagree in {table}. The cube follows `label`.")
        if "recording" in facts and "recording_start" in row:
            facts["onset"] = round(row.number("onset") - row.number("recording_start"), 6) + 0.0
        facts = {f"source_{name}" if name in ADDED_LATER else name: value for name, value in facts.items()}
        trial, period = row.whole("trial") if "trial" in row else None, row.cells.get("period")
        yield EventRow(file, row, subject, session, trial, period, facts)


def _drop_partial_timing(trials: Collection[EventRow], untimed: Collection[tuple[str, str]]) -> None:
    """A conversion that began without these coordinates ends without them, and so keeps its fingerprint."""
    earlier = {name for trial in trials if (trial.subject, trial.session) in untimed for name in trial.facts}
    for name in {"recording", "onset", "order"} - earlier:
        for trial in trials:
            trial.facts.pop(name, None)


def read_events(
    root: Path, ending: str, untimed: Collection[tuple[str, str]]
) -> dict[str | None, dict[tuple, EventRow]]:
    """By period, None for trials, and then by subject, session and any trial, for files with this ending.

    `untimed` are the sessions from a release that kept no `recording`, `onset` and `order`.
    """
    events: dict[str | None, dict[tuple, EventRow]] = {None: {}, "baseline": {}, "rest": {}}
    for file in sorted(root.glob(f"sub-*/ses-*/eeg/sub-*_{ending}"), key=lambda path: natural_key(str(path))):
        for event in _run_events(file, ending):
            key = (event.subject, event.session, event.trial)[: 2 if event.period == "rest" else 3]
            if event.period in events and events[event.period].setdefault(key, event) is not event:
                raise event.row.error(f"this {event.period or 'trial'} is listed twice. Keep one row for it.")
    if not events[None]:
        raise EegxError(f"The events tables under {root} list no trial. Convert again with --overwrite.")
    if untimed:
        _drop_partial_timing(events[None].values(), untimed)
    return events
