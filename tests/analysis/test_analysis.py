import json

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr

import eegx
from eegx import analysis
from eegx.analysis.measures import aggregation_coefficient, difference_ratio
from feature_cubes import feature_cube
from support import error_of, run, snapshot

LEVEL_SHAPES = {"subject": (3, 1, 1), "session": (3, 2, 1), "emotion": (1, 1, 3), "trial": (3, 2, 6)}


def planted(level):
    """Noise, with a large offset for each group of one level."""
    cube, random = feature_cube(3, 2, 6, 5, labels="abc"), np.random.default_rng(0)
    values = random.normal(size=cube.de.shape)
    if level:
        offsets = 4 * random.normal(size=(*LEVEL_SHAPES[level], 1, 6, 2))
        values += np.tile(offsets, (1, 1, 2, 1, 1, 1)) if level == "emotion" else offsets
    return cube.de.copy(data=values)


@pytest.mark.parametrize("level", LEVEL_SHAPES)
def test_the_planted_level_is_found(level):
    measures = analysis.aggregation(planted(level))
    assert measures.variance_share.idxmax() == level
    own = measures.sel(level=level)
    assert own.aggregation_coefficient > 0.95 > 0.7 > own.shuffled_coefficient and own.difference_ratio > 0.3


def test_noise_gathers_by_nothing():
    measures = analysis.aggregation(planted(None))
    assert (measures.difference_ratio < 0.2).all() and measures.variance_share.sum() < 0.25
    assert (abs(measures.aggregation_coefficient - measures.shuffled_coefficient) < 0.1).all()


def test_the_ratio_counts_scipys_significant_correlations():
    random = np.random.default_rng(0)
    groups = np.repeat(np.arange(4), 10)
    X = random.normal(size=(40, 200)) + 0.25 * groups[:, np.newaxis]
    X[:15, :50] = np.nan
    p = [scipy.stats.pearsonr(x[~np.isnan(x)], groups[~np.isnan(x)]).pvalue for x in X.T]
    assert 0.2 < difference_ratio(X, groups) == np.mean(np.array(p) <= 0.05) < 0.8
    assert difference_ratio(np.array([[1.0, np.nan]] * 40), groups) == 0


@pytest.mark.parametrize(("gap", "expected"), [(1.9, (6 / 7 + 1) / 2), (2.1, (4 / 7 + 1) / 2)])
def test_a_second_cluster_counts_only_if_it_touches_the_first(gap, expected):
    points = np.array([[-1], [1], [-1], [1], [gap - 1], [gap + 1], [50], [51]])
    clusters, groups = np.array([0, 0, 0, 0, 1, 1, 2, 2]), np.array([0, 0, 0, 0, 0, 0, 0, 1])
    assert aggregation_coefficient(points, clusters, groups) == pytest.approx(expected)


def test_energy_patterns_scale_power_over_channels_and_skip_padding():
    windows = eegx.windows(eegx.simulate(subjects=1, trials=2, duration=[4, 2]).eeg, 2)
    power = eegx.features.power(windows)
    pattern = analysis.energy_patterns(eegx.features.inverse_power(windows))
    first = power.values[0, 0, 0, 0]
    np.testing.assert_allclose(pattern[0, 0, 0, 0], (first - first.min()) / np.ptp(first), atol=1e-4)
    xr.testing.assert_allclose(pattern, analysis.energy_patterns(power), atol=1e-4)
    assert pattern[0, 0, 1, 1].isnull().all() and pattern.attrs["simulated"]


def test_an_embedding_draws_evenly_from_the_sessions():
    table = analysis.embed(planted("subject"), most=60)
    assert table.groupby(["subject", "session"]).size().tolist() == [10] * 6
    centres = table.groupby("subject")[["x", "y"]].mean().to_numpy()
    nearest = np.linalg.norm(table[["x", "y"]].to_numpy()[:, np.newaxis] - centres, axis=-1).argmin(axis=1)
    assert nearest.tolist() == np.repeat([0, 1, 2], 20).tolist()


def test_the_command_writes_a_report_and_guards_its_folder(tmp_path):
    cube, out = tmp_path / "de.zarr", tmp_path / "out"
    eegx.save(planted("subject").isel(subject=[0, 1]), cube)
    assert "SIMULATED" in run("analyze", cube, "--classes", "a,b", "--out", out).stdout
    results, page = json.loads((out / "results.json").read_text()), (out / "report.html").read_text()
    assert results["simulated"] and results["levels"]["subject"]["aggregation_coefficient"] == 1
    assert len(pd.read_csv(out / "embedding.tsv", sep="\t")) == results["n_samples"] == 80
    assert "SIMULATED" in page and page.count("<img") == 10

    before = snapshot(tmp_path)
    assert "--overwrite" in error_of("analyze", cube, "--out", out)
    assert "left as it is" in error_of("analyze", cube, "--out", tmp_path, "--overwrite")
    assert f"{cube}: Unknown feature" in error_of(
        "analyze", cube, "--feature", "ed", "--out", tmp_path / "new"
    )
    assert snapshot(tmp_path) == before


def test_one_session_without_positions_still_gets_a_report(tmp_path):
    measures = analysis.analyze(feature_cube(subjects=1, trials=2, channels=["A1x", "A2x"]), tmp_path)
    assert measures.aggregation_coefficient.isnull().values.tolist() == [True, True, False, False]
    page = (tmp_path / "report.html").read_text()
    assert "no scalp maps" in page and "cannot be told apart" in page
    with pytest.raises(eegx.EegxError, match="holds a signal"):
        analysis.aggregation(eegx.simulate())
