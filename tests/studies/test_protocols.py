"""Each protocol trains and tests on what its paper says. A planted effect alone would not show that."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import StratifiedKFold, cross_val_predict
from sklearn.svm import SVC

import eegx
from eegx.evaluation import predictions
from eegx.report import Page
from eegx.studies import _study, reproduce, zhang2024
from eegx.studies._figures import PUBLISHED, SOUND
from eegx.studies.lu2025.projections import pair_features, trial_summaries
from feature_cubes import feature_cube
from signal_cubes import small_cube

pytestmark = pytest.mark.filterwarnings("ignore::eegx.errors.EegxWarning")


@pytest.fixture(autouse=True)
def evaluations(monkeypatch):
    """The results of every evaluation that a study runs. Its figures are not rendered."""
    made = []
    monkeypatch.setattr(Page, "figure", lambda page, figure, caption: page)
    monkeypatch.setattr(
        _study, "evaluate", lambda *given, **named: made.append(eegx.evaluate(*given, **named)) or made[-1]
    )
    return made


def held_out(results, model=0):
    """Each fold's test trials."""
    table = predictions(results.isel(model=[model]))
    return [set(zip(fold["subject"], fold["trial"], strict=True)) for _, fold in table.groupby("fold")]


def test_zhu2015_trains_on_the_early_trials_and_on_one_sex(tmp_path, evaluations):
    cube = feature_cube(subjects=6, trials=10, windows=2, trial_spread=0.3)
    # The class raises the women's features and lowers the men's.
    sign = np.where(cube.sex == "F", 1, -1)[:, None, None] * np.where(cube.label == "tense", 1, -1)
    cube.de.values[...] += 4 * sign[..., None, None, None]
    results = reproduce("zhu2015", cube, tmp_path)
    by_sex = pd.DataFrame(results["tables"]["across_sexes"]).set_index("Tested on")
    assert min(by_sex.at["Women", "Women"], by_sex.at["Men", "Men"]) > 0.95
    assert max(by_sex.at["Women", "Men"], by_sex.at["Men", "Women"]) < 0.05
    across, within = evaluations[0], evaluations[-2]
    assert held_out(across) == [{(subject, trial) for trial in range(1, 11)} for subject in "123456"]
    assert held_out(within) == [{(subject, trial) for trial in (7, 8, 9, 10)} for subject in "123456"]
    recorded = {score["name"]: score["accuracy"] for score in results["scores"]}
    assert recorded["Across subjects, all bands"] == across.accuracy.sel(model="All bands").item()
    assert recorded["Across subjects, bands fused"] == across.accuracy.sel(model="Fused").item()
    assert recorded["Within subjects"] == within.accuracy.item()


def test_zhu2015_takes_another_target_and_folds_of_subjects(tmp_path, evaluations):
    cube = feature_cube(subjects=4, trials=4, windows=2, labels="abcd").drop_vars("sex")
    cube = cube.assign_coords(polarity=cube.label.where(cube.label == "a", "other").variable)
    results = reproduce("zhu2015", cube, tmp_path, options={"target": "polarity", "folds": 2})
    assert evaluations[0].label.values.tolist() == ["a", "other"] and len(results["folds"]) == 2
    assert [row["Training subjects"] for row in results["tables"]["learning_curve"]] == [1, 2]


def test_lu2025s_published_protocols_equal_plain_loops(tmp_path):
    cube = small_cube(effect=0, subjects=4, trials=6, duration=5, sfreq=16)
    tables = reproduce("lu2025", cube, tmp_path, options={"trees": 2, "bands": False})["tables"]
    summaries = trial_summaries(cube.eeg).transpose("subject", "session", "trial", ...).values[:, 0]
    is_second = cube.label.values[:, 0] == "positive"

    def rows(subjects):
        own, second = summaries[subjects], is_second[subjects]
        features = pair_features(own[~second], own[second])
        X = features.reshape(-1, features.shape[-1])
        return X, np.repeat([0, 1], len(X) // 2)

    X, y = rows(slice(None))
    pooled = cross_val_predict(SVC(), X, y, cv=StratifiedKFold(5, shuffle=True, random_state=0))
    assert tables["pooled"][1][PUBLISHED] == pytest.approx(np.mean(pooled == y))
    train, test = (
        [np.concatenate(part) for part in zip(*map(rows, side), strict=True)] for side in ([0, 1], [2, 3])
    )
    expected = SVC().fit(*train).score(*test)
    assert tables["unseen"][1][PUBLISHED] == pytest.approx(expected) and expected < 1


def test_zhang2024s_published_fitness_takes_the_best_forest_on_the_test_set(monkeypatch):
    random = np.random.default_rng(0)
    X, y = random.normal(size=(80, 4)), np.tile(["a", "b"], 40)
    searches, build = [], zhang2024._forest_search
    monkeypatch.setattr(
        zhang2024, "_forest_search", lambda **given: searches.append(build(**given)) or searches[-1]
    )
    predicted = zhang2024._TunedOnTest(2, random_state=0).fit(X[:50], y[:50]).predict(X[50:], y[50:])
    forest = RandomForestClassifier(**searches[0].best_params_, random_state=0).fit(X[:50], y[:50])
    np.testing.assert_array_equal(predicted, forest.predict(X[50:]))
    fitness = (forest.score(X[:50], y[:50]) + forest.score(X[50:], y[50:])) / 2
    assert searches[0].best_score_ == pytest.approx(fitness)


def test_zhang2024_gives_the_papers_two_means(tmp_path, monkeypatch, evaluations):
    used = {"D1": ["sd", "hjorth"], "D2": ["mean"], "S1": ["de_gamma"], "S2": ["skewness"]}
    monkeypatch.setattr(zhang2024, "COMBINATIONS", used)
    cube = small_cube(effect=4, duration=10, subjects=5)
    options = {"draws": 1, "iterations": 1, "other_searches": False}
    table = pd.DataFrame(reproduce("zhang2024", cube, tmp_path, options=options)["tables"]["combinations"])
    scores = table.set_index("Combination")[SOUND]
    for letter in "DS":
        assert scores[f"Mean of {letter}1 to {letter}8"] == pytest.approx(
            scores[[f"{letter}1", f"{letter}2"]].mean()
        )
    assert scores["D1"] == evaluations[0].accuracy.sel(model=SOUND).item()
    assert [len({subject for subject, _ in fold}) for fold in held_out(evaluations[0])] == [1]


def test_zhang2024_subtracts_the_baselines_mean_second():
    cube = small_cube(subjects=2, duration=2)
    wave = np.sin(np.arange(128) / 5).astype("f4")
    before = xr.zeros_like(cube.eeg).drop_vars("n_samples") + np.concatenate([wave, 3 * wave])
    study = _study.Study([cube.assign(baseline=before.rename(time="baseline_time"))], None, 0, None)
    signal = cube.eeg.isel(subject=[1])
    np.testing.assert_allclose(
        zhang2024._remove_baseline(study, signal), signal - np.tile(2 * wave, 2), atol=1e-4
    )


def test_ambedkar_compares_the_dynamic_entropy_with_every_baseline_on_unseen_trials(tmp_path, evaluations):
    cube = small_cube(effect=0, subjects=2, trials=6, channels=["F3", "P3"], sfreq=104)
    results = reproduce("ambedkar", cube, tmp_path, options={"components": 2})
    table = pd.DataFrame(results["tables"]["dynamic_against_baselines"]).set_index("Subject")
    assert list(table) == ["Dynamic sample entropy", "DWT", "EMD", "STFT"] and list(table.index) == [
        "1",
        "2",
        "Mean",
    ]
    dynamic = next(scored for scored in evaluations if "within" in scored.attrs["protocol"])
    answers = predictions(dynamic)
    assert len(answers) == 12 and all(
        len({subject for subject, _ in fold}) == 1 for fold in held_out(dynamic)
    )
    hits = (
        (answers["label"].astype(str) == answers["predicted"].astype(str)).groupby(answers["subject"]).mean()
    )
    np.testing.assert_allclose(table["Dynamic sample entropy"][:2], hits)
    assert len(results["tables"]["entropies"]) == 5 and len(results["tables"]["baselines"]) == 4
    # Each of the four sets of features is scored as published and shuffled, and nothing else may leak.
    assert sum(bool(scored.attrs["trial_overlap"]) for scored in evaluations) == 8


def test_chen2022s_trial_correction_and_katz_column_equal_plain_loops(tmp_path):
    shape = {"subjects": 2, "sessions": 2, "trials": 4, "duration": 5, "sfreq": 200, "trial_spread": 0}
    cubes = [
        small_cube(**shape, effect=1, seed=seed).assign_attrs(dataset=name) for seed, name in enumerate("ab")
    ]
    options = {"preprocess": False, "window": 1, "tables": "V,VII,VIII"}
    results = reproduce("chen2022", cubes, tmp_path, options=options)
    tables = {name: pd.DataFrame(rows) for name, rows in results["tables"].items()}
    windows = [eegx.windows(cube.eeg, 1) for cube in cubes]

    by_window, by_trial, prior = [], [], {}
    for train, test in itertools.permutations(map(eegx.features.inverse_power, windows)):
        models = {"ideal": "wcmf-ideal", "prior": eegx.models.wcmf.WCMF("prior", trials="true")}
        scored = eegx.evaluate(train, models, test=test, normalize="session")
        accuracy = scored.subject_score.sel(metric="accuracy").mean("subject")
        by_window.append(accuracy.sel(model="ideal", level="window").item())
        by_trial.append(accuracy.sel(model="ideal", level="trial").item())
        prior[test.attrs["dataset"], len(prior)] = scored.accuracy.sel(model="prior").item()
    corrected = tables["V"].set_index("weight").loc["corrected"]
    assert corrected["windows [labels]"] == pytest.approx(np.mean(by_window))
    assert corrected["true trials [labels]"] == pytest.approx(np.mean(by_trial))
    assert np.mean(by_trial) > np.mean(by_window)
    assert tables["VII"]["prior [calibration]"].iloc[-1] == pytest.approx(np.mean(list(prior.values())))

    katz = eegx.open(tmp_path / "steps" / "features-1.zarr")["katz_dimension"]
    series = windows[0].values[0, 0, 0, 0, 0].astype(float)
    length, reach = np.hypot(1, np.diff(series)).sum(), np.hypot(np.arange(200), series - series[0]).max()
    assert katz.values.flat[0] == pytest.approx(np.log(199) / np.log(199 * reach / length), rel=1e-4)
    folds = eegx.evaluation.LeaveOut("sitting")
    for column, feature in {"Katz": katz, "DE": eegx.features.log_variance(windows[0])}.items():
        sitting = xr.DataArray([["1", "2"], ["3", "4"]], dims=("subject", "session"))
        scored = eegx.evaluate(feature.assign_coords(sitting=sitting), "logistic", folds, normalize="session")
        assert tables["VIII"][f"{column} accuracy"][0] == pytest.approx(
            scored.fold_accuracy.mean().item(), abs=0.013
        )
