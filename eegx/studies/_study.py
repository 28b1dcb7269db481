"""What a study is given: its cubes, and a report to fill."""

import json
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from contextvars import Context
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from eegx._utils import progress
from eegx._utils.files import write_text
from eegx._utils.json_values import to_json_value
from eegx._utils.lists import split_list
from eegx._utils.tasks import run_all
from eegx.cube import provenance
from eegx.errors import EegxWarning, unknown_name, warn
from eegx.evaluation.access import highest
from eegx.evaluation.evaluating import evaluate
from eegx.evaluation.findings.finding import access_of
from eegx.evaluation.results import predictions, with_model_dim
from eegx.evaluation.scheduling import one_thread_each
from eegx.report.page import Page
from eegx.report.wording import percent, unique_findings


def in_plain_words(name: Any) -> Any:
    """results.json keeps the name "sound" for what people read as leak-free."""
    if not isinstance(name, str):
        return name
    return re.sub(r"^Sound$", "Leak-free", re.sub(r": sound$", ": leak-free", name))


def describe_access(results: xr.Dataset) -> str:
    levels = " or ".join(dict.fromkeys(results["test_access"].to_numpy().ravel()))
    return f"Chance is {percent(results['chance'].item())}. Test access: {levels}."


@dataclass
class Study:
    """One run of a study.

    A study checks its cubes first, raising `EegxError` or calling `skip`, and computes afterwards.
    It must call `score` at least once; the first score heads results.json, so it is leak-free.

    Attributes
    ----------
    cubes
        Opened lazily. Trials outside the classes that the user chose have no label.
    folder
        Gives the output folder, which it clears of any other run.
    page
        The report. Add headings, text and figures to it, and tables through `table`.
    """

    cubes: list[xr.Dataset]
    folder: Callable[[], Path]
    seed: int
    page: Page
    scores: list[dict[str, Any]] = field(default_factory=list)
    tables: dict[str, Any] = field(default_factory=dict)
    skipped: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    findings: list[Mapping[str, Any]] = field(default_factory=list)
    predictions: pd.DataFrame | None = None

    @property
    def cube(self) -> xr.Dataset:
        return self.cubes[0]

    def is_dataset(self, name: str, cube: xr.Dataset | None = None) -> bool:
        """Whether the cube holds real recordings of this dataset, so a published figure may be shown."""
        facts = provenance.gather(self.cube if cube is None else cube)
        return facts["dataset"] == name and not facts["simulated"]

    def choose(self, kind: str, option: str, known: Sequence[str]) -> set[str]:
        """The items that an option lists, in any letter case, or all the known ones for ``all``."""
        names = {name.lower(): [name] for name in known} | {"all": list(known)}
        if unknown := [item for item in split_list(option) or [""] if item.lower() not in names]:
            raise unknown_name(kind, unknown[0], [*known, "all"])
        return {name for item in split_list(option) for name in names[item.lower()]}

    def skip(self, part: str, reason: str) -> None:
        """Warn at once, and in the report's summary, that a part of the study cannot run."""
        self.skipped.append(f"Skipping {part}: {reason}.")
        warn(self.skipped[-1])

    def warn(self, sentence: str) -> None:
        """Warn at once, and in the report."""
        warn(sentence)
        self.page.notice(sentence, "warning")

    def progress(self, title: str) -> AbstractContextManager[None]:
        """Show the progress of the block under this title."""
        return progress.stage(title)

    def section(self, title: str) -> AbstractContextManager[None]:
        """Start a part of the report, and show the progress of the block under its title."""
        self.page.heading(title)
        return progress.stage(title)

    def quote_published(self, dataset: str, figures: str) -> None:
        """Quote the paper's figures, if the cube holds real recordings of the dataset that they are for."""
        if self.is_dataset(dataset):
            self.page.notice(f"Published for {dataset.upper()}, not computed here: {figures}")

    def evaluate(self, cube: Any, model: Any, split: Any, **options: Any) -> xr.Dataset:
        """`eegx.evaluate` with the run's seed. Its warnings go to the end of the report."""
        # An empty context has no progress bars, of which a study's many evaluations would print hundreds.
        results = Context().run(evaluate, cube, model, split, seed=self.seed, **options)
        messages = {finding["message"] for finding in results.attrs["findings"]}
        self.notes += [note for note in results.attrs["notes"] if note not in messages]
        return results

    def run_parallel(self, calls: Sequence[Callable[[], list[Any]]], title: str) -> dict[str, list[Any]]:
        """The calls' `records`, and their warnings as `notes`, which a resumed run must still report."""
        with warnings.catch_warnings(record=True) as caught, one_thread_each(), progress.stage(title):
            warnings.simplefilter("always", EegxWarning)
            records = [record for part in run_all(calls) for record in part]
        notes = {str(warning.message) for warning in caught if issubclass(warning.category, EegxWarning)}
        return {"records": records, "notes": sorted(notes)}

    def score(
        self,
        name: str,
        *,
        accuracy: float,
        chance: float,
        test_access: str,
        protocol: str,
        folds: Any = (),
        findings: Sequence[dict[str, Any]],
    ) -> None:
        """Record a main score, for the terminal, the report's summary and results.json.

        `findings` come from `evaluate` on the same cube and split. A leak among them raises `test_access`.
        """
        test_access = highest([(test_access, ""), *((access_of(item["name"]), "") for item in findings)])
        facts = {"accuracy": accuracy, "chance": chance, "test_access": test_access, "protocol": protocol}
        names = list(dict.fromkeys(finding["name"] for finding in findings))
        self.scores.append(to_json_value({"name": name, **facts, "folds": list(folds), "findings": names}))
        # Many scores share a finding, and its first wording stands for all.
        records = [{key: value for key, value in item.items() if key != "models"} for item in findings]
        self.findings = unique_findings([*self.findings, *records])

    def score_results(self, name: str, results: xr.Dataset, model: str | None = None) -> None:
        """Record one model of `eegx.evaluate`'s results. The first score gives predictions.tsv."""
        results = results.isel(model=[0]) if model is None else results.sel(model=[model])
        if not self.scores:
            self.predictions = predictions(results)
        scored = results.isel(model=0)
        keys = {"held_out": "held_out", "accuracy": "fold_accuracy", "chance": "fold_chance"}
        folds = pd.DataFrame({key: scored[variable].to_numpy() for key, variable in keys.items()})
        self.score(
            name,
            accuracy=scored["accuracy"].item(),
            chance=scored["chance"].item(),
            test_access=scored["test_access"].item(),
            protocol=scored.attrs["protocol"],
            folds=folds.to_dict("records"),
            findings=with_model_dim(results).attrs["findings"],
        )

    def table(
        self,
        key: str,
        table: pd.DataFrame,
        caption: str,
        *,
        shares: Any = (),
        words: Callable[[Any], Any] = in_plain_words,
        **shown: Any,
    ) -> None:
        """Add a table to the report, and to results.json under `key`. `shares` are shown as percentages.

        `words` gives what the report shows for a heading or a cell.
        """
        table = table.reset_index() if any(table.index.names) else table
        self.tables[key] = to_json_value(table.to_dict("records"))
        worded = table.copy()
        for name in shares:
            worded[name] = table[name].astype(float).map(percent)
        self.page.table(worded.rename(columns=words).map(words), caption, **shown)

    def step(self, name: str, compute: Callable[[], Any]) -> Any:
        """The JSON value of `compute()`, kept in the folder so that an interrupted run resumes."""
        path = self.steps / (re.sub(r"[^\w.+-]", lambda odd: f"%{ord(odd[0]):x}", name) + ".json")
        if not path.exists():
            before = len(self.notes)
            write_text(path, json.dumps({"value": to_json_value(compute()), "notes": self.notes[before:]}))
        stored = json.loads(path.read_bytes())
        self.notes += stored["notes"]
        return stored["value"]

    @property
    def steps(self) -> Path:
        """A folder for finished steps. It is emptied when the cubes, the options or eegx change."""
        folder = self.folder() / "steps"
        folder.mkdir(parents=True, exist_ok=True)
        return folder
