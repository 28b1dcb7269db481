"""The numbers behind the tables, as records that JSON can hold."""

import itertools
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.stats
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score

import eegx
from eegx import EegxError
from eegx.evaluation import Samples, calibration_folds
from eegx.models import named
from eegx.models.wcmf import WCMF
from eegx.studies._study import Study
from eegx.studies.chen2022.samples import Source, group_rows

Record = dict[str, Any]
Pair = tuple[str, str]
BASIC_FEATURES = {"DE": "log_variance", "Katz": "katz_dimension"}


def pairs_of(source: Source) -> list[Pair]:
    return list(itertools.combinations(source.classes, 2))


def _accuracy(model: WCMF, test: Samples, *, trials: str | None = None, **given: Any) -> float:
    return float(np.mean(model.set_params(trials=trials).predict(test.X, test.coords, **given) == test.y))


def _scores(model: Any, method: str, test: Samples, tables: set[str]) -> Iterator[tuple[str, float]]:
    """Every column of the tables that this fitted model serves."""
    if method == "classic":
        yield method, model.score(test.X, test.y)
        return
    parts = calibration_folds(test) if "VII" in tables else []
    if method == "matrix":
        yield method, _accuracy(model, test)
        if parts:
            rows = np.concatenate([scored for _, scored in parts])
            yield "no prior", _accuracy(model, test.take(rows), trials="true")
        return
    # The three weighted scenarios train alike, and differ only in a test session's weights.
    model.set_params(scenario="ideal")
    if tables & {"III", "IV", "V"}:
        yield method, _accuracy(model, test, labels=test.y)
    if "V" in tables:
        yield f"{method}, true trials", _accuracy(model, test, trials="true", labels=test.y)
    if method == "corrected" and "VI" in tables:
        yield "unknown", _accuracy(model.set_params(scenario="unknown"), test, trials="estimated")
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
    samples = tasks[train]
    if method == "classic":
        model = named("mlp").set_params(mlpclassifier__random_state=seed).fit(samples.X, samples.y)
    else:
        model = WCMF() if method == "matrix" else WCMF("prior", weight=method)
        try:
            model.set_params(random_state=seed).fit(samples.X, samples.y, samples.coords, samples.columns)
        except EegxError as error:
            raise EegxError(f"{train}: {error}") from error
    return [
        {"test": name, "train": train, "pair": " vs ".join(pair), "column": column, "value": value}
        for name, test in tasks.items()
        if name != train
        for column, value in _scores(model, method, test, tables)
    ]


def train_on(
    study: Study, train: Source, sources: Sequence[Source], methods: Sequence[str], tables: set[str]
) -> dict[str, Any]:
    """Each method's scores on all the other sources, and the findings about those pairs of sources."""
    tasks = {pair: {source.name: source.task(pair) for source in sources} for pair in pairs_of(train)}
    calls = [
        partial(_train_and_test, train.name, by_source, pair, method, tables, study.seed)
        for method in methods
        for pair, by_source in tasks.items()
    ]
    findings = [finding for test in sources if test is not train for finding in _findings(study, train, test)]
    return study.run_parallel(calls, f"Training on {train.name}") | {"findings": findings}


def _findings(study: Study, train: Source, test: Source) -> list[dict[str, str]]:
    """They depend on the cubes and the z-score, so the quickest model finds them for all the others."""
    cubes = [source.cube[["inverse_power"]].assign_attrs(dataset=source.name) for source in (train, test)]
    results = study.evaluate(
        cubes[0], "ridge", None, test=cubes[1], classes=train.classes, normalize="session"
    )
    return list(results.attrs["findings"])


def aggregation_records(source: Source, seed: int) -> list[Record]:
    measure = partial(eegx.analysis.aggregation, classes=source.classes, seed=seed)
    return [
        {"dataset": source.name, "feature": feature, "level": level, "column": column, "value": value}
        for feature in ("inverse_power", "log_variance")
        for level, row in measure(source.cube[feature]).to_dataframe().iterrows()
        for column, value in row.items()
    ]


def _differ(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Which columns correlate with two classes at p <= 0.05. That is Student's t-test."""
    return scipy.stats.ttest_ind(X[y == 0], X[y == 1], nan_policy="omit").pvalue <= 0.05


def _basic(source: Source, pair: Pair, name: str) -> list[Record]:
    samples = source.task(pair, BASIC_FEATURES[name])
    sessions = samples.coords.groupby(["subject", "session"], observed=True).ngroup().to_numpy()
    y = (samples.y == pair[1]).astype(int)
    mixed = [rows for rows in group_rows(samples.coords, "subject", "session") if np.ptp(y[rows])]
    values = {}
    if mixed:
        values["ratio"] = np.mean([_differ(samples.X[rows], y[rows]) for rows in mixed])
    if len(mixed) > 1:
        model, split = named("logistic"), LeaveOneGroupOut()
        values["accuracy"] = cross_val_score(model, samples.X, y, groups=sessions, cv=split).mean()
    return [
        {"dataset": source.name, "pair": " vs ".join(pair), "column": f"{name} {kind}", "value": value}
        for kind, value in values.items()
    ]


def basic_results(study: Study, source: Source) -> dict[str, Any]:
    calls = [partial(_basic, source, pair, name) for pair in pairs_of(source) for name in BASIC_FEATURES]
    return study.run_parallel(calls, f"Within {source.name}")
