"""The numbers behind the tables, as records that JSON can hold."""

import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score

from eegx._samples.rows import group_codes, trial_codes
from eegx._utils import progress
from eegx._utils.tasks import run_all
from eegx.analysis.measures import aggregation_of, difference_ratio
from eegx.errors import EegxError, EegxWarning
from eegx.evaluation import LeaveOut, Samples
from eegx.evaluation.experiment import one_thread_each
from eegx.evaluation.fitting import seeded_clone
from eegx.models import named
from eegx.models.wcmf import WCMF
from eegx.models.wcmf.layout import rows_of, session_codes
from eegx.models.wcmf.voting import by_majority
from eegx.studies.chen2022.samples import Source

Record = dict[str, Any]
Pair = tuple[str, str]
BASIC_FEATURES = {"DE": "log_variance", "Katz": "katz_dimension"}


def pairs_of(source: Source) -> list[Pair]:
    return list(itertools.combinations(np.unique(source.samples.y).tolist(), 2))


def calibrations(test: Samples) -> list[tuple[np.ndarray, np.ndarray]]:
    """(given, scored) rows: a subject's other sessions, or else their first trial of each class."""
    parts = []
    for rows in rows_of(group_codes(test.coords, ["subject"])):
        coords, y = test.coords.iloc[rows], test.y[rows]
        if coords["session"].nunique() > 1:
            parts += [
                (rows[given], rows[scored]) for given, scored in LeaveOut("session").split(None, y, coords)
            ]
            continue
        trials = trial_codes(coords)
        is_given = np.isin(trials, trials[np.unique(y, return_index=True)[1]])
        parts += [] if is_given.all() else [(rows[is_given], rows[~is_given])]
    return parts


def _accuracy(model: Any, shares: np.ndarray, test: Samples, *, by_trial: bool = False) -> float:
    shares = by_majority(shares, trial_codes(test.coords)) if by_trial else shares
    return float(np.mean(model.classes_[shares.argmax(axis=1)] == test.y))


def _scores(model: Any, method: str, test: Samples, tables: set[str]) -> Iterator[tuple[str, float]]:
    """Every column of the tables that this fitted model serves."""
    if method == "classic":
        yield method, model.score(test.X, test.y)
        return
    parts = calibrations(test) if "VII" in tables else []
    if method == "matrix":
        shares = model.predict_proba(test.X, test.coords)
        yield method, _accuracy(model, shares, test)
        if parts:
            rows = np.concatenate([scored for _, scored in parts])
            yield "no prior", _accuracy(model, shares[rows], test.take(rows), by_trial=True)
        return
    # The three weighted scenarios train alike, and differ only in a test session's weights.
    if tables & {"III", "IV", "V"}:
        shares = model.set_params(scenario="ideal", trials=None).predict_proba(
            test.X, test.coords, labels=test.y
        )
        yield method, _accuracy(model, shares, test)
        yield f"{method}, true trials", _accuracy(model, shares, test, by_trial=True)
    if method == "corrected" and "VI" in tables:
        shares = model.set_params(scenario="unknown", trials="estimated").predict_proba(test.X, test.coords)
        yield "unknown", _accuracy(model, shares, test)
    if method == "corrected" and parts:
        model.set_params(scenario="prior", trials="true")
        hits = [
            model.predict(test.X[scored], test.coords.iloc[scored], test.take(given)) == test.y[scored]
            for given, scored in parts
        ]
        yield "prior", float(np.concatenate(hits).mean())


def _train_and_test(
    train: str, tasks: dict[str, Samples], pair: Pair, method: str, tables: set[str], seed: int
) -> list[Record]:
    own = tasks[train]
    if method == "classic":
        model = seeded_clone(named("mlp"), seed).fit(own.X, own.y)
    else:
        model = WCMF() if method == "matrix" else WCMF("prior", weight=method)
        try:
            model.set_params(random_state=seed).fit(own.X, own.y, own.coords, own.columns)
        except EegxError as error:
            raise EegxError(f"{train}: {error}") from error
    return [
        {"test": name, "train": train, "pair": " vs ".join(pair), "column": column, "value": value}
        for name, test in tasks.items()
        if name != train
        for column, value in _scores(model, method, test, tables)
    ]


def _gathered(calls: Sequence[Callable[[], list[Record]]], stage: str) -> dict[str, Any]:
    """The records, and what was warned of on the way, which a resumed run must still report."""
    with warnings.catch_warnings(record=True) as caught, one_thread_each(), progress.stage(stage):
        warnings.simplefilter("always", EegxWarning)
        records = [record for part in run_all(calls) for record in part]
    notes = {str(each.message) for each in caught if issubclass(each.category, EegxWarning)}
    return {"records": records, "notes": sorted(notes)}


def trained_on(
    train: Source, every: Sequence[Source], methods: Sequence[str], tables: set[str], seed: int
) -> dict[str, Any]:
    """Each method's scores on all the other sources."""
    tasks = {pair: {source.name: source.task(pair) for source in every} for pair in pairs_of(train)}
    calls = [
        partial(_train_and_test, train.name, own, pair, method, tables, seed)
        for method in methods
        for pair, own in tasks.items()
    ]
    return _gathered(calls, f"Training on {train.name}")


def aggregation_records(source: Source, seed: int) -> list[Record]:
    return [
        {"dataset": source.name, "feature": feature, "level": level, "column": column, "value": value}
        for feature in ("inverse_power", "log_variance")
        for level, row in aggregation_of(source.feature(feature), seed).to_dataframe().iterrows()
        for column, value in row.items()
    ]


def _basic(source: Source, pair: Pair, name: str, seed: int) -> list[Record]:
    own = source.task(pair, BASIC_FEATURES[name])
    sessions, y = session_codes(own.coords, len(own)), (own.y == pair[1]).astype(int)
    mixed = [rows for rows in rows_of(sessions) if np.ptp(y[rows])]
    values = {}
    if mixed:
        values["ratio"] = np.mean([difference_ratio(own.X[rows], y[rows]) for rows in mixed])
    if len(mixed) > 1:
        model, split = seeded_clone(named("logistic"), seed), LeaveOneGroupOut()
        values["accuracy"] = cross_val_score(model, own.X, y, groups=sessions, cv=split).mean()
    return [
        {"dataset": source.name, "pair": " vs ".join(pair), "column": f"{name} {kind}", "value": value}
        for kind, value in values.items()
    ]


def basic_results(source: Source, seed: int) -> dict[str, Any]:
    calls = [
        partial(_basic, source, pair, name, seed) for pair in pairs_of(source) for name in BASIC_FEATURES
    ]
    return _gathered(calls, f"Within {source.name}")
