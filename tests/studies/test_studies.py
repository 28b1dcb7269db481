"""The studies from end to end, on cubes small enough for a test."""

import json
import warnings

import numpy as np
import pytest

import eegx
from eegx.cube import provenance
from eegx.evaluation import RandomDraws
from eegx.models.attention import has_torch
from eegx.report import Page
from eegx.studies import ambedkar, reproduce, zhang2024
from eegx.studies._figures import PUBLISHED, SHUFFLED, SOUND
from eegx.studies._study import Study
from eegx.studies.ambedkar import attention
from eegx.studies.zhang2024 import features
from feature_cubes import feature_cube
from signal_cubes import evoked_cube, small_cube

pytestmark = pytest.mark.filterwarnings("ignore::eegx.errors.EegxWarning")


@pytest.fixture
def figures(monkeypatch):
    """The figures that a study makes. Rendering them would take most of the time."""
    made = []
    monkeypatch.setattr(Page, "figure", lambda page, figure, caption: made.append(figure))
    return made


def scores(results):
    return {score["name"]: (score["accuracy"], score["test_access"]) for score in results["scores"]}


def test_zhu2015_finds_the_planted_bands_and_writes_its_report(tmp_path):
    results = reproduce("zhu2015", small_cube(effect=8, trials=10, duration=4), tmp_path)
    tables, page = results["tables"], (tmp_path / "report.html").read_text(encoding="utf-8")
    assert len(results["scores"]) == 4 and min(score for score, _ in scores(results).values()) > 0.85
    assert (
        sum(row["Importance"] for row in tables["band_importance"] if row["Band"] in ("beta", "gamma")) > 0.7
    )
    assert [row["Training subjects"] for row in tables["learning_curve"]] == [1, 2, 3]
    assert [row["Tested on"] for row in tables["across_sexes"]] == ["Men", "Women"]
    assert json.loads((tmp_path / "results.json").read_bytes()) == results
    assert results["accuracy"] == pytest.approx(np.mean([fold["accuracy"] for fold in results["folds"]]))
    assert len((tmp_path / "predictions.tsv").read_text().splitlines()) == 1 + 4 * 10 * 4
    assert "SIMULATED" in page and "64.82" not in page and page.count("<img") == 4
    summary = page.split("<h2>")[1]
    assert summary.startswith("Summary") and summary.count("<td>unlabelled</td>") == 4
    assert all("Chance is 50.0%. Test access: unlabelled" in part for part in page.split("<h2>")[2:6])
    assert (
        "shared-stimuli" in {finding["name"] for finding in results["findings"]}
        and "shared-stimuli" in summary
    )


def test_lu2025_finds_a_planted_response_in_its_sound_form(tmp_path, figures):
    cube = evoked_cube(effect=1, sfreq=12, duration=6)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "filter_length", RuntimeWarning)
        results = reproduce("lu2025", cube, tmp_path, options={"trees": 5})
    assert results["accuracy"] > 0.9 and results["test_access"] == "none"
    assert {row["Band"] for row in results["tables"]["bands"]} == {"all", "delta"}
    assert all(row[SOUND] > 0.8 for row in results["tables"]["unseen"])
    assert sum("TEST LABELS" in figure.get_suptitle() for figure in figures) == len(figures) - 1


def test_lu2025_as_published_classifies_meaningless_labels_of_real_eeg(converted, tmp_path, figures):
    cube = eegx.open(converted("sam40")).isel(subject=slice(4)).compute()
    meaningless = np.array(
        [np.random.default_rng(seed).permutation(list("ababab")) for seed in range(4)], object
    )
    cube = cube.assign_coords(label=cube.label.copy(data=meaningless[:, np.newaxis]))
    results = reproduce("lu2025", cube, tmp_path, options={"trees": 3, "bands": False})
    row = results["tables"]["pooled"][1]
    assert abs(row[SOUND] - 0.5) < 0.08 and row[PUBLISHED] > 0.9 and row[SHUFFLED] > 0.9
    assert [access for _, access in scores(results).values()] == ["none", *["none", "labels", "labels"] * 2]


def test_zhang2024_finds_an_effect_and_the_odd_subject(tmp_path, figures, monkeypatch):
    monkeypatch.setattr(zhang2024, "COMBINATIONS", {"D1": zhang2024.COMBINATIONS["D1"]})
    cube = small_cube(effect=8, duration=20, subjects=10, subject_spread=0)
    split = RandomDraws("subject", test=0.21, repeats=1)
    samples = eegx.evaluation.to_samples(cube.eeg.mean("time"))
    odd = samples.coords["subject"].iloc[next(split.split(None, samples.y, samples.coords))[1][0]]
    cube.eeg.loc[odd] = cube.eeg.loc[odd].values[:, [1, 1, 3, 3]]
    cube.eeg.loc[odd, :, [1, 3]] += 30
    results = reproduce("zhang2024", cube, tmp_path, options={"draws": 1, "iterations": 1})
    tables = results["tables"]
    assert results["accuracy"] == pytest.approx(0.75, abs=0.05)
    assert [access for _, access in scores(results).values()] == ["none", "none", "labels", "labels"]
    farthest = max(tables["misjudged"], key=lambda row: abs(row["Difference, SD"]))
    assert farthest["Subject"] == odd and farthest["Feature"] in ("mean", "rms", "energy")
    assert {"sparrow", "particle-swarm", "whale", "genetic", "random"} < tables["searches"][0].keys()


def test_the_combinations_have_the_papers_sizes():
    combinations = features.COMBINATIONS
    assert [len(set(each)) for each in combinations.values()] == [
        *(20, 19, 7, 12, 7, 13, 14, 10),
        *(7, 18, 6, 4, 8, 17, 4, 12),
    ]
    assert set().union(*combinations.values()) == set(combinations["D1"])


def test_the_published_fitness_beats_chance_on_noise():
    split = RandomDraws("subject", test=1, repeats=4)
    results = eegx.evaluate(feature_cube(5, trials=8, windows=2), zhang2024._TunedOnTest(10), split)
    assert results.accuracy > 0.6 and results.test_access == "labels"


def test_ambedkar_finds_an_effect_where_it_was_planted(tmp_path, figures, monkeypatch):
    monkeypatch.setattr(ambedkar, "_ENTROPIES", {"composite": ambedkar._ENTROPIES["composite"]})
    monkeypatch.setattr(ambedkar, "_BASELINES", {"STFT": ambedkar._BASELINES["STFT"]})
    shape = {"subjects": 2, "sessions": 2, "trials": 8, "channels": ["F3", "P3"], "sfreq": 104}
    cube = small_cube(effect=0, trial_spread=0, **shape)
    # A steady rhythm lowers the entropy of the frontal channel in one class.
    cube.eeg.values[:, :, 1::2, 0] += 6 * float(cube.eeg.std()) * np.sin(2 * np.pi * 6 * cube.time.values)
    results = reproduce("ambedkar", cube, tmp_path, options={"components": 2})
    tables = results["tables"]
    regions = {row["Region"]: row["Accuracy"] for row in tables["regions"]}
    assert results["accuracy"] == regions["anterior"] == 1 and regions["posterior"] < 0.8
    assert [row["Session"] for row in tables["sessions"]] == ["1", "2", "All"]
    assert all(row[SOUND] > 0.9 for row in tables["baselines"])
    assert [row["r"] for row in tables["tolerances"]] == [0.1, 0.2, 0.3, 0.4]
    assert scores(results)["SSA entropies: as published"][1] == "labels"
    assert ["region right" in results["skipped"][0], "`envelope`" in results["skipped"][1]] == [True, True]


def test_dynamic_entropy_has_29_values_a_minute_and_is_at_chance_without_an_effect():
    minute = small_cube(subjects=1, trials=1, duration=60, channels=["Cz"])
    assert ambedkar._profiles(minute.eeg).sizes["start"] == 29
    noise = ambedkar._profiles(small_cube(effect=0, trials=40, channels=["Cz", "Pz"]).eeg)
    assert abs(eegx.evaluate(noise, "linear-svm", select=0.05).accuracy - 0.5) < 0.1


def test_entropies_of_ssa_components_are_at_chance_without_an_effect():
    windows = eegx.windows(small_cube(effect=0, trials=40, channels=["Cz", "Pz"]).eeg, 2)
    noise = eegx.features.sample_entropy(eegx.ssa.decompose(windows, 4))
    assert abs(eegx.evaluate(noise, "linear-svm", select=0.05).accuracy - 0.5) < 0.1


@pytest.mark.skipif(not has_torch(), reason="torch is absent; install eegx[torch]")
def test_ambedkar_decodes_the_envelopes_of_a_stored_cube(tmp_path, figures, monkeypatch):
    for part in ("regions", "components", "tolerances", "alpha_share", "dynamic_entropy"):
        monkeypatch.setattr(ambedkar, f"_report_{part}", lambda *given: None)
    slow = attention.with_simulated_speech(small_cube(sfreq=32, duration=40).eeg, 0, effect=3)
    # The speakers stand in another order than the sorted classes.
    slow = slow.isel(speaker=[1, 0])
    eegx.save(slow.map(eegx.preprocess.resample, args=(128,)), tmp_path / "cube.zarr")
    results = reproduce("ambedkar", tmp_path / "cube.zarr", tmp_path / "out", options={"epochs": 6})
    lengths = [row["Accuracy"] for row in results["tables"]["attention_lengths"]]
    assert scores(results)["Attention"][0] == lengths[3] > 0.85 and lengths[0] < lengths[-1]


@pytest.mark.skipif(not has_torch(), reason="torch is absent; install eegx[torch]")
@pytest.mark.parametrize(
    ("copied", "access", "found"),
    [
        (None, "none", []),
        ("eeg", "labels", ["duplicate-recordings"]),
        ("envelope", "none", ["shared-stimuli"]),
    ],
)
def test_the_attention_score_has_findings_and_access(copied, access, found, figures, monkeypatch):
    monkeypatch.setattr(attention, "_LENGTHS", (1,))
    eeg = small_cube(subjects=2, sfreq=32, duration=8, design="alternating", shared_stimuli=False).eeg
    cube = attention.with_simulated_speech(eeg.drop_vars("stimulus", errors="ignore"), 0, effect=0)
    cube = cube.assign_coords(label=eeg.label.copy(data=np.resize(cube.speaker.values, eeg.label.shape)))
    if copied:
        cube[copied][1] = cube[copied][0].values
    study = Study([provenance.seal(cube)], None, 0, Page("", simulated=True))
    attention.decode(study, study.cube.eeg, simulate=False, epochs=1)
    assert (study.scores[0]["test_access"], study.scores[0]["findings"]) == (access, found)


def test_a_leak_raises_the_access_that_a_study_states():
    study = Study([], None, 0, Page("", simulated=True))
    leak = {"name": "duplicate-recordings", "message": ""}
    study.score("Score", accuracy=1, chance=0.5, test_access="unlabelled", protocol="", findings=[leak])
    assert study.scores[0]["test_access"] == "labels"
