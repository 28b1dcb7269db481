"""Zhang et al. (2024): a random forest tuned by sparrow search.

Sixteen combinations of twelve features on 10 s windows, random splits of the subjects, four other searches at
equal budget, and the most misjudged subject. The published fitness includes the test error, so each result
is given three ways.
"""

import json
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.ensemble import RandomForestClassifier

import eegx
from eegx.evaluation import RandomDraws
from eegx.studies import _figures, _trials
from eegx.studies._figures import PUBLISHED, SHUFFLED, SOUND
from eegx.studies._study import Study, describe_access
from eegx.studies.zhang2024.features import COMBINATIONS, feature_cube

NEEDS = "3 subjects with every class, in trials of at least 10 s."
MODEL = "sparrow-forest"
# 7 of DEAP's 32 subjects, and 3 of SEED's 15.
_HELD_OUT = 0.21
_OTHER_SEARCHES = ("particle-swarm", "whale", "genetic", "random")
_UNTUNED, _MAIN = "Untuned", "D1"
_EXPLANATION = (
    "As published, the search minimises the training error plus the error on the test subjects, and the "
    "same subjects are then scored. The leak-free form searches on subjects held out of the training set. "
    "Shuffled labels carry no information, so a leak-free method would score at chance on them."
)


def _forest_search(**options: Any) -> Any:
    return eegx.models.named(MODEL).set_params(**options)


class _TunedOnTest(ClassifierMixin, BaseEstimator):
    """The published fitness. It cannot search until it has the test set and its labels."""

    test_access = "labels"

    def __init__(self, iterations: int, random_state: int | None = None) -> None:
        self.iterations = iterations
        self.random_state = random_state

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        self.train_ = X, y
        return self

    def predict(self, X: np.ndarray, labels: np.ndarray) -> np.ndarray:
        known, truth = self.train_
        train, test = np.split(np.arange(len(known) + len(X)), [len(known)])
        search = _forest_search(cv=[(train, train), (train, test)], refit=False, **self.get_params())
        best = search.fit(np.vstack([known, X]), np.concatenate([truth, labels])).best_params_
        return RandomForestClassifier(**best, random_state=self.random_state).fit(known, truth).predict(X)


def _search(study: Study, iterations: int, method: str = "sparrow") -> Any:
    validation = RandomDraws("subject", test=_HELD_OUT, repeats=1, seed=study.seed)
    return _forest_search(method=method, iterations=iterations, cv=validation)


def _evaluate_forests(study: Study, cube: xr.Dataset, split: RandomDraws, iterations: int) -> xr.Dataset:
    models = {SOUND: _search(study, iterations), PUBLISHED: _TunedOnTest(iterations)}
    return study.evaluate(cube, models | {_UNTUNED: RandomForestClassifier(30)}, split)


def _row(study: Study, cube: xr.Dataset, split: RandomDraws, iterations: int, results: Any = None) -> Any:
    results = _evaluate_forests(study, cube, split, iterations) if results is None else results
    nulls = [
        study.evaluate(
            _trials.with_shuffled_labels(cube, seed),
            _TunedOnTest(iterations),
            RandomDraws("subject", test=_HELD_OUT, repeats=1, seed=seed),
        )
        for seed in range(study.seed, study.seed + split.repeats)
    ]
    chosen = pd.DataFrame(map(json.loads, results["fold_settings"].sel(model=SOUND).to_numpy()))
    return results["accuracy"].to_series().to_dict() | {
        SHUFFLED: np.mean([null["accuracy"].item() for null in nulls]),
        "Chance": results["chance"].item(),
        "Trees": ", ".join(map(str, chosen["n_estimators"])),
        "Leaf size": ", ".join(map(str, chosen["min_samples_leaf"])),
        "draws": results["fold_accuracy"].sel(model=SOUND).to_numpy(),
    }


def _report_combinations(study: Study, table: pd.DataFrame, main: xr.Dataset) -> None:
    study.score_results("All features: sound", main, SOUND)
    study.score_results("All features: untuned", main, _UNTUNED)
    study.score_results("All features: as published", main, PUBLISHED)
    study.score(
        f"All features: {SHUFFLED.lower()}",
        accuracy=table.loc[_MAIN, SHUFFLED],
        chance=table.loc[_MAIN, "Chance"],
        test_access="labels",
        protocol=f"{main.attrs['protocol']} Labels were shuffled anew for each draw.",
        findings=main.attrs["findings"],
    )
    study.page.paragraph(
        f"We classified {main.attrs['protocol']} D1 to D8 are the combinations that the paper lists for "
        f"DEAP, and S1 to S8 those for SEED; all ran on this cube. {_MAIN} has every feature. The untuned "
        "forest has 30 trees."
    )
    scores = table[[_UNTUNED, *_figures.THREE_WAYS, "Chance"]]
    means = scores.groupby(lambda name: f"Mean of {name[0]}1 to {name[0]}8").mean()
    scores = pd.concat([scores, means, scores.mean().to_frame("Mean").T]).rename_axis("Combination")
    _figures.add_three_ways(
        study, "combinations", scores, "Accuracy of each combination (the paper's Tables 7 and 9)."
    )
    study.quote_published("deap", "76.81%, the mean of D1 to D8.")
    study.quote_published("seed", "75.96%, the mean of S1 to S8.")
    draws = pd.DataFrame(table["draws"].tolist(), table.index)
    figure = _figures.plot_boxes(draws, chance=table["Chance"].mean())
    study.page.figure(figure, "The leak-free form's accuracy in each draw (Figures 3 and 6).")
    chosen = table[["Trees", "Leaf size"]].assign(Features=list(map(", ".join, COMBINATIONS.values())))
    study.table("chosen", chosen, "The leak-free search's choice in each draw (Tables 6 and 8)", folded=True)


def _other_searches(study: Study, cube: xr.Dataset, split: RandomDraws, iterations: int) -> dict[str, float]:
    models = {method: _search(study, iterations, method) for method in _OTHER_SEARCHES}
    return study.evaluate(cube, models, split)["accuracy"].to_series().to_dict()


def _report_misjudged(study: Study, cube: xr.Dataset, results: xr.Dataset) -> None:
    """Compare the windows of the worst subject's commonest mistake with the subjects trained on."""
    answers = eegx.evaluation.predictions(results.sel(model=[SOUND]))
    answers["wrong"] = answers["label"] != answers["predicted"]
    errors = answers.groupby(["fold", "subject"], observed=True)["wrong"].mean()
    if not errors.any():
        study.page.paragraph("No test window was misjudged.")
        return
    fold, subject = errors.idxmax()
    tested = answers[answers["fold"] == fold]
    wrong = tested[(tested["subject"] == subject) & tested["wrong"]]
    (label, predicted), wrong = max(wrong.groupby(["label", "predicted"]), key=lambda group: len(group[1]))

    means = cube.mean("channel")
    columns = {name: mean for name, mean in means.items() if "parameter" not in mean.dims}
    columns |= {f"hjorth_{name}": mean for name, mean in means["hjorth"].to_dataset("parameter").items()}
    values = xr.Dataset(columns).to_dataframe(["subject", "session", "trial", "window"])[list(columns)]
    values = values.replace([np.inf, -np.inf], np.nan)
    misjudged = values.loc[pd.MultiIndex.from_frame(wrong[values.index.names])].mean()
    trained = values.drop(tested["subject"].unique(), level="subject").groupby("subject").mean()
    distance = (misjudged - trained.mean()) / trained.std().where(lambda sd: sd > 0)
    table = pd.DataFrame({"Misjudged": misjudged, "Training": trained.mean(), "Difference, SD": distance})
    table = table.rename_axis("Feature")
    study.page.paragraph(
        f"With every feature, the leak-free model erred most on subject {subject} in draw {fold}: "
        f"{errors.max():.1%} of their windows, most often taking {label} for {predicted}."
    )
    caption = (
        "Those windows' features, averaged over channels, against the training subjects' (Figures 5 and 8)"
    )
    figure = _figures.plot_bars(table[["Difference, SD"]], label="Difference, SDs between subjects")
    study.page.figure(figure, f"{caption}.")
    study.table("misjudged", table.assign(Subject=subject), caption, folded=True)


def _remove_baseline(study: Study, signal: xr.DataArray) -> xr.DataArray:
    """The baseline's mean second is subtracted from every second, as in the code that the paper cites."""
    if "baseline" not in study.cube:
        study.page.paragraph(
            "The cube has no baseline, whose mean second the paper removes from DEAP's trials."
        )
        return signal
    try:
        return eegx.preprocess.remove_baseline(signal, study.cube["baseline"], segment=1)
    except eegx.EegxError as error:
        study.skip("baseline removal", str(error).partition(". ")[0])
        return signal


def run(study: Study, *, draws: int = 3, iterations: int = 20, other_searches: bool = True) -> None:
    signal = _trials.select_usable_trials(
        study, seconds=10, subjects=3, paper_classes=("negative", "positive")
    )
    signal = _remove_baseline(study, signal)
    windows = eegx.windows(_trials.at_paper_rate(signal), 10, 5)
    split = RandomDraws("subject", test=_HELD_OUT, repeats=draws, seed=study.seed)
    study.page.notice(_EXPLANATION)

    with study.section("Feature combinations"):
        cube = feature_cube(windows).compute()
        main = _evaluate_forests(study, cube[COMBINATIONS[_MAIN]], split, iterations)
        rows = {
            name: study.step(
                name, partial(_row, study, cube[used], split, iterations, main if name == _MAIN else None)
            )
            for name, used in COMBINATIONS.items()
        }
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("Combination")
        _report_combinations(study, table, main)
    with study.section("Misjudged subject"):
        _report_misjudged(study, cube, main)
    if other_searches:
        with study.section("Other searches"):
            rows = {
                name: {"sparrow": rows[name][SOUND]}
                | study.step(
                    f"searches {name}", partial(_other_searches, study, cube[used], split, iterations)
                )
                | {"untuned": rows[name][_UNTUNED]}
                for name, used in COMBINATIONS.items()
                if name.startswith("D")
            }
            table = pd.DataFrame.from_dict(rows, orient="index")
            table = pd.concat([table, table.mean().to_frame("Mean").T]).rename_axis("Combination")
            caption = (
                f"The leak-free form with each search, at {8 * (iterations + 1)} candidates each (Table 10). "
                f"{describe_access(main.sel(model=[SOUND]))}"
            )
            study.table("searches", table, caption, shares=table)
