"""Lu and Chen (2025): SSA-EMS features across subjects.

Effect-matched spatial filters with SSA-denoised class means, on 1 s epochs: both protocols, per band, with a
forest and an RBF-SVM. The published features need the test labels, so each result is given three ways.
"""

import itertools
import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.ensemble import RandomForestClassifier
from sklearn.svm import SVC

import eegx
from eegx.cube.timing import sampling_rate
from eegx.evaluation import Fixed, KFold
from eegx.models import EMSClassifier
from eegx.studies import _figures, _trials
from eegx.studies._figures import PUBLISHED, SHUFFLED, SOUND
from eegx.studies._study import Study
from eegx.studies.lu2025 import pairs
from eegx.studies.lu2025.projections import FOLDS, trial_summaries

NEEDS = "4 subjects with every class, in trials of at least 5 s."
MODEL = "ssa-ems"
_BANDS = {"delta": (1, 3), "theta": (4, 7), "alpha": (8, 13), "beta": (14, 30), "gamma": (31, 50)}
_MAX_EXAMPLES = 3
_EXPLANATION = (
    "As published, a pair of trials with known labels makes its own filter, and each trial's mean projection "
    "is a row to classify, so a test row is computed from its label. The leak-free form learns the filter "
    "from the training subjects and classifies single epochs. Shuffled labels carry no information, so a "
    "leak-free method would score at chance on them."
)


def _epochs(signal: xr.DataArray, most: int) -> xr.DataArray:
    cut = eegx.windows(signal, 1)
    return cut.isel(window=slice(None, None, math.ceil(cut.sizes["window"] / most)))


def _cells(
    study: Study, signal: xr.DataArray, split: Any, published: Any, models: dict[str, Any], epochs: int
) -> list[dict[str, Any]]:
    """The three figures for each pair of classes and classifier."""
    summaries = trial_summaries(signal).compute()
    sound = {name: EMSClassifier(estimator=model) for name, model in models.items()}
    cells = []
    for pair in itertools.combinations(_trials.classes_of(signal), 2):
        results = study.evaluate(_epochs(_trials.of_classes(signal, pair), epochs), sound, split)
        for name, model in models.items():
            scored = results.sel(model=name)
            confusions = {
                SOUND: scored["confusion"].sel(level="window").to_numpy(),
                PUBLISHED: published(summaries, pair, model),
                SHUFFLED: published(_trials.with_shuffled_labels(summaries, study.seed), pair, model),
            }
            cells.append(
                {"Classes": " vs ".join(pair), "Classifier": name, "pair": pair, "confusions": confusions}
                | {way: np.trace(counts) / counts.sum() for way, counts in confusions.items()}
                | {SOUND: scored["accuracy"].item(), "Chance": scored["chance"].item()}
                | {"access": scored["test_access"].item(), "protocol": results.attrs["protocol"]}
                | {"findings": results.attrs["findings"]}
            )
    return cells


def _report(study: Study, key: str, name: str, cells: list[dict[str, Any]], protocol: str) -> None:
    table = pd.DataFrame(cells)
    table.index = pd.Index(table["Classes"] + ", " + table["Classifier"], name="Classes and classifier")
    _figures.add_three_ways(study, key, table[[*_figures.THREE_WAYS, "Chance"]], f"{name}, all bands.")
    rows = []
    for cell in (cell for cell in cells if cell["Classifier"] == "forest"):
        for way, counts in cell["confusions"].items():
            is_sound = way == SOUND
            study.score(
                f"{name}, {cell['Classes']}: {way.lower()}",
                accuracy=cell[way],
                chance=cell["Chance"] if is_sound else 0.5,
                test_access=cell["access"] if is_sound else "labels",
                protocol=cell["protocol"] if is_sound else protocol,
                findings=cell["findings"],
            )
            rows += [
                {
                    "Classes": cell["Classes"],
                    "Way": way,
                    "True class": label,
                    "Right": row[at],
                    "Wrong": row[1 - at],
                }
                for at, (label, row) in enumerate(zip(cell["pair"], counts, strict=True))
            ]
    study.table(f"{key}_confusion", pd.DataFrame(rows), "The forest's confusion counts", folded=True)


def _report_bands(study: Study, cells: dict[str, list[dict[str, Any]]]) -> None:
    table = pd.DataFrame([{"Band": band} | cell for band in cells for cell in cells[band]])
    for (classes, classifier), rows in table.groupby(["Classes", "Classifier"], sort=False):
        figure = _figures.plot_three_ways(rows.set_index("Band"))
        study.page.figure(figure, f"{classes}, {classifier}, in each band (the paper's Figure 1).")
    table = table.set_index(["Classes", "Classifier", "Band"])[[*_figures.THREE_WAYS, "Chance"]]
    _figures.add_three_ways(study, "bands", table, "Pooled pairs, in each band.", drawn=False)


def _report_examples(study: Study, signal: xr.DataArray) -> None:
    first, classes = signal.isel(subject=[0]), _trials.classes_of(signal)
    first = _trials.keep_trials(first, _trials.trial_table(first).groupby("label").head(1))
    summaries = trial_summaries(first).compute()
    for pair in itertools.islice(itertools.combinations(classes, 2), _MAX_EXAMPLES):
        rows, _ = pairs.paired_rows(summaries, pair)
        times = pd.Index(np.arange(rows.shape[1]) / sampling_rate(signal), name="Time in the epoch, s")
        table = pd.DataFrame(rows.T, times, list(pair))
        figure = _figures.mark_test_labels(
            _figures.plot_lines(table, label="Projection, µV", classes=classes)
        )
        study.page.figure(
            figure, f"The two rows of the first subject's first {' and '.join(pair)} trials (Figure 4)."
        )


def run(study: Study, *, trees: int = 100, epochs: int = 60, bands: bool = True) -> None:
    all_sessions = _trials.at_paper_rate(_trials.select_usable_trials(study, seconds=FOLDS, subjects=4))
    signal, subjects = _trials.select_first_sessions(study, all_sessions), all_sessions["subject"].to_numpy()
    if all_sessions.sizes["session"] < 2:
        study.warn("The cube has no second session, so a subject's pairs come from one, not three.")
    usable_bands = {name: edges for name, edges in _BANDS.items() if edges[1] < sampling_rate(signal) / 2}
    if bands and (lost := [name for name in _BANDS if name not in usable_bands]):
        study.skip(f"the band {', '.join(lost)}", "the sampling rate is too low")
    study.page.notice(_EXPLANATION)
    forest = RandomForestClassifier(trees, random_state=study.seed)
    models = {"forest": forest, "RBF-SVM": SVC()}
    folds = KFold("subject", min(5, len(subjects)), seed=study.seed)

    with study.section("The leak-free form, on all classes"):
        results = study.evaluate(_epochs(signal, epochs), {"ssa-ems": EMSClassifier(estimator=forest)}, folds)
        study.score_results("All classes: sound", results)
        study.page.paragraph(
            f"We classified {results.attrs['protocol']} With a filter for each pair of classes, the forest's "
            f"accuracy is {results['accuracy'].item():.1%}, where chance is {results['chance'].item():.1%}. "
            f"Test access: {results['test_access'].item()}."
        )
        study.page.figure(eegx.report.plot_confusion(results), "The leak-free form, on test epochs.")

    pooled = partial(pairs.pooled, seed=study.seed)
    with study.section("Pooled pairs"):
        cells = {"all": study.step("all", partial(_cells, study, signal, folds, pooled, models, epochs))}
        protocol = (
            f"each of up to {pairs.POOLED_TRIALS} trials of one class paired with each of the other, "
            "in 5 folds of the pooled rows."
        )
        study.page.paragraph(f"As published: {protocol} Leak-free: {folds.describe()}.")
        _report(study, "pooled", "Pooled pairs", cells["all"], protocol)
        study.quote_published("seed", "98.44% to 98.63% with the forest, for the three pairs of emotions.")
        _report_examples(study, signal)

    with study.section("Unseen subjects"):
        half = len(subjects) // 2
        split = Fixed("subject", train=subjects[:half].tolist())
        apart = partial(pairs.independent, n_training=half, seed=study.seed)
        unseen = study.step("unseen", partial(_cells, study, all_sessions, split, apart, models, epochs))
        protocol = (
            f"pairs of up to {pairs.OWN_TRIALS} trials a class within each subject; the first {half} "
            "subjects train and the rest test."
        )
        study.page.paragraph(f"As published: {protocol} Leak-free: the same subjects. Both use all sessions.")
        _report(study, "unseen", "Unseen subjects", unseen, protocol)
        study.quote_published("seed", "above 96% with the forest.")

    if bands:
        with study.section("Bands"):
            for name, edges in usable_bands.items():
                band = eegx.preprocess.bandpass(signal, *edges)
                cells[name] = study.step(name, partial(_cells, study, band, folds, pooled, models, epochs))
            _report_bands(study, cells)
