import json

import numpy as np
import pandas as pd
import pytest

import eegx
from eegx.studies import reproduce
from eegx.studies.chen2022.published import DATASETS, PAIRS, published
from support import run

CHANNELS = ["Fpz", "F3", "F4", "T7", "T8", "O1"]
QUICK = {"preprocess": False, "window": 1}
pytestmark = pytest.mark.filterwarnings("ignore:Some weights leave no channel")


def cube_of(name, seed, *, simulated=True, **options):
    """Simulated signals. Without the mark they stand in for a dataset that cannot be shipped."""
    sizes = {"subjects": 2, "trials": 4, "duration": 6, "labels": ["happy", "sad"], "channels": CHANNELS}
    cube = eegx.simulate(**sizes | options, effect=8, seed=seed).compute()
    cube.eeg.attrs |= {"dataset": name, "simulated": simulated}
    return cube.assign_attrs(dataset=name, simulated=simulated)


def test_the_command_writes_every_table_and_resumes(tmp_path, monkeypatch):
    eegx.save(cube_of("seed", 1, sessions=2, labels=["joy", "sad"]), tmp_path / "a.zarr")
    other = cube_of("mped", 2, trials=6, labels=["joy", "funny", "sad"], sfreq=128, channels=CHANNELS[1:])
    eegx.save(other, tmp_path / "b.zarr")
    command = "reproduce", "chen2022", tmp_path / "a.zarr", tmp_path / "b.zarr", "--out", tmp_path / "out"
    command += "--set", "ica=false", "--set", "window=1"
    assert "SIMULATED" in run(*command).stdout
    text = (tmp_path / "out" / "results.json").read_text()
    results = json.loads(text)
    tables = {name: pd.DataFrame(rows) for name, rows in results["tables"].items()}
    assert list(tables) == ["I", "II", "III", "IV", "V", "VI", "VII", "VIII"]
    assert tables["I"][["trials", "windows", "channels"]].values.tolist() == [[16, 96, 5], [8, 48, 5]]
    assert tables["IV"][["test", "train"]].values.tolist() == [
        ["seed", "mped"],
        ["mped", "seed"],
        ["average", ""],
    ]
    assert (
        results["test_access"] == "unlabelled" and min(each["accuracy"] for each in results["scores"]) > 0.85
    )
    assert "published" not in text
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert all(f"(Fig. {number})" in page for number in (7, 9, 10, 12)) and page.count("<img") == 4
    assert "<td>class</td>" in page and "<td>emotion</td>" not in page and "difference_ratio" not in page
    assert "emotion" in tables["II"]["level"].tolist()

    monkeypatch.setattr("eegx.studies._study.run_all", None)
    monkeypatch.setattr(eegx, "save", None)
    run(*command)
    assert (tmp_path / "out" / "results.json").read_text() == text


def test_the_grid_equals_evaluate_and_published_figures_stand_only_beside_their_datasets(tmp_path):
    labels = ["happy", "neutral", "sad"]
    cubes = [
        cube_of(name, seed, simulated=name == "rcls", trials=3, labels=labels, trial_spread=1)
        for seed, name in enumerate(["seed-v", "seed-iv", "rcls"])
    ]
    results = reproduce("chen2022", cubes, tmp_path, options=QUICK | {"tables": "vi", "window": 2})
    table = pd.DataFrame(results["tables"]["VI"]).set_index(["test", "train", "pair"])
    figures = table["unknown, published"].dropna()
    assert len(table) == 21 and len(figures) == 6
    assert figures["seed-v", "seed-iv", "neutral vs positive"] == 0.5528

    train, test = (eegx.features.inverse_power(eegx.windows(cube.eeg[..., 1:, :], 2)) for cube in cubes[:2])
    # The network's start depends on the order of the classes, so they get the study's names.
    train, test = (
        each.assign_coords(label=each.label.where(each.label != "sad", "negative")) for each in (train, test)
    )
    expected = eegx.evaluate(train, "wcmf", test=test, classes=["negative", "neutral"]).accuracy.item()
    own = table.loc[("seed-iv", "seed-v", "negative vs neutral"), "matrix [unlabelled]"]
    assert own == pytest.approx(expected)


@pytest.mark.parametrize(
    ("table", "column", "averages"),
    [
        ("IV", "matrix", [53.54, 65.54, 63.13]),
        ("IV", "classification", [55.21, 68.07, 65.11]),
        ("VI", "unknown", [57.06, 68.47, 63.77]),
        ("VII", "prior", [62.94, 73.55, 74.63]),
    ],
)
def test_the_published_cells_give_the_papers_averages(table, column, averages):
    cells = [[published(table, a, b, pair, column) for a in DATASETS for b in DATASETS] for pair in PAIRS]
    np.testing.assert_allclose(100 * np.nanmean(cells, axis=1), averages, atol=0.011)


@pytest.mark.parametrize(
    ("other", "options", "cause"),
    [
        ({"name": "a", "seed": 0}, QUICK, "same subjects"),
        ({"labels": ["rest", "task"]}, QUICK, "fewer than two classes"),
        ({"channels": ["Cz", "Pz"]}, QUICK, "no channel in common"),
        ({}, QUICK | {"tables": "IX"}, "Unknown table"),
        ({}, {}, "a: ICA needs.*ica=false"),
        ({"duration": 0.5}, QUICK, "b: No trial is long enough"),
    ],
)
def test_unusable_cubes_are_refused_before_any_work(other, options, cause, tmp_path):
    with pytest.raises(eegx.EegxError, match=cause):
        reproduce(
            "chen2022",
            [cube_of("a", 0), cube_of(**{"name": "b", "seed": 1} | other)],
            tmp_path,
            options=options,
        )
    assert not list(tmp_path.glob("steps/*"))
