"""Chen et al. (2022): the weight-based channel-model matrix across datasets.

Trains on each cube and tests on each other one, for every pair of classes: one network on all channels, a
vote of one network per channel, and that vote with four kinds of weight, with trial correction, for an
unknown subject and with prior weights.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from eegx.studies._study import Study
from eegx.studies.chen2022 import figures, scores
from eegx.studies.chen2022.samples import Source, load_sources
from eegx.studies.chen2022.tables import ACCESS, WEIGHTS, Tables

NEEDS = "Two or more cubes that share at least two classes and some channels."
MODEL = "wcmf"
CUBES = (2, None)

# The models that each table needs, beside the unweighted matrix, which every run scores.
_METHODS = {
    "II": (),
    "III": ("classification", "dnn", "t-test"),
    "IV": ("classic", *WEIGHTS),
    "V": tuple(WEIGHTS),
    "VI": ("corrected",),
    "VII": ("corrected",),
    "VIII": (),
}
_MAIN_SCORES = {
    "matrix": "matrix without weights",
    "classic": "all-channel model",
    "unknown": "unknown subject",
    "no prior": "no prior weights, by trial",
    "prior": "prior weights, by trial",
    "corrected": "ideal scenario",
}


def _collect_records(study: Study, steps: Sequence[dict]) -> pd.DataFrame:
    for note in dict.fromkeys(note for step in steps for note in step["notes"]):
        study.warn(note)
    return pd.DataFrame([record for step in steps for record in step["records"]])


def _chance(source: Source, pair: str) -> float:
    classes = next(names for names in scores.pairs_of(source) if " vs ".join(names) == pair)
    counts = [np.count_nonzero(source.samples.y == name) for name in classes]
    return max(counts) / sum(counts)


def _record_scores(
    study: Study, grid: pd.DataFrame, sources: Sequence[Source], findings: list[dict[str, str]]
) -> None:
    by_name = {source.name: source for source in sources}
    for column, name in _MAIN_SCORES.items():
        folds = [
            {
                "held_out": f"{row.test} from {row.train}, {row.pair}",
                "accuracy": row.value,
                "chance": _chance(by_name[row.test], row.pair),
            }
            for row in grid[grid["column"] == column].itertuples()
        ]
        if folds:
            study.score(
                name,
                accuracy=np.mean([fold["accuracy"] for fold in folds]),
                chance=np.mean([fold["chance"] for fold in folds]),
                test_access=ACCESS[column],
                protocol="Training on each dataset and testing on each other one, for each pair of classes.",
                folds=folds,
                findings=findings,
            )


def run(
    study: Study, *, tables: str = "all", preprocess: bool = True, ica: bool = True, window: float = 4.0
) -> None:
    """`tables` is ``all`` or numerals such as ``IV,VII``. Without `preprocess`, cubes are only resampled."""
    chosen = study.choose("table", tables, list(_METHODS))
    features = ["inverse_power"]
    if chosen & {"II", "VIII"}:
        features.append("log_variance")
    if "VIII" in chosen:
        features.append("katz_dimension")
    sources = load_sources(study, features, window, preprocess=preprocess, ica=ica)
    methods = list(
        dict.fromkeys([*(method for name in sorted(chosen) for method in _METHODS[name]), "matrix"])
    )

    steps = []
    for index, train in enumerate(sources):
        compute = partial(scores.train_on, study, train, sources, methods, chosen)
        steps.append(study.step(f"trained-on-{index + 1}", compute))
    grid = _collect_records(study, steps)
    _record_scores(study, grid, sources, [finding for step in steps for finding in step["findings"]])

    report = Tables(study, sources)
    report.add_sizes()
    if "II" in chosen:
        parts = [
            study.step(f"aggregation-{index + 1}", partial(scores.aggregation_records, source, study.seed))
            for index, source in enumerate(sources)
        ]
        report.add_aggregation(pd.DataFrame([record for part in parts for record in part]))
    for table in [table for table in ("III", "IV", "V", "VI", "VII") if table in chosen]:
        if table == "V":
            report.add_trial_correction(grid)
        else:
            report.add_grid(table, grid)
        if table == "III":
            figures.add_weight_maps(study, sources[0])
        elif table == "IV":
            figures.add_model_comparison(study, grid)
        elif table == "VI":
            figures.add_cluster_counts(study, sources[0])
    if "VII" in chosen:
        calibrated = set(grid["test"][grid["column"] == "prior"])
        for source in [source for source in sources if source.name not in calibrated]:
            study.skip(f"{source.name} in Table VII", "no subject has a second session or trial of a class")
    if "VIII" in chosen:
        steps = [
            study.step(f"basic-{index + 1}", partial(scores.basic_results, study, source))
            for index, source in enumerate(sources)
        ]
        report.add_basic(_collect_records(study, steps))
