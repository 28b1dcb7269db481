"""Samples that are held as a block for each subject must give what the same samples give in memory."""

import re
import tracemalloc

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, get_task_stream

import eegx
from eegx._samples import blocks
from eegx.cube.provenance import seal
from eegx.evaluation import Fixed, Fold, KFold, memory, train
from feature_cubes import covariance_cube, feature_cube

pytestmark = pytest.mark.filterwarnings("ignore::eegx.EegxWarning")
BY_SUBJECT = ["ridge", "lda", "logistic", "coral", "riemann", "auto"]


def ragged_cube(*, gaps=False, **sizes):
    cube = covariance_cube(effect=2, subjects=3, sessions=2, **{"labels": ("a", "b", "c")} | sizes).copy(
        deep=True
    )
    cube.valid[0, 1, 2, 3:] = cube.valid[1, 0, 4] = False
    if gaps:
        cube.de[1, :, :, :, 2] = cube.covariance[2, 0, 1, 2] = np.nan
        cube.de[0, 0, 0, 1, 0, 0] = np.inf
    return seal(cube).chunk(subject=2, trial=4)


def both_ways(monkeypatch, work):
    expected = work()
    monkeypatch.setattr(blocks, "MEMORY_BYTES", 0)
    return work(), expected


def assert_same(results, expected):
    # Logistic regression stops at a tolerance, so rounding moves it further than the others.
    np.testing.assert_allclose(results.probability, expected.probability, atol=5e-3)
    assert (results.predicted != expected.predicted).sum() <= 1
    xr.testing.assert_allclose(results.contrast, expected.contrast, atol=1e-5)
    for key in ("findings", "notes", "protocol"):
        assert results.attrs[key] == expected.attrs[key]
    xr.testing.assert_equal(results.test_access, expected.test_access)


@pytest.mark.parametrize(
    ("cube", "models", "options"),
    [
        ({}, [*BY_SUBJECT, "linear-svm"], {}),
        ({"labels": ("a", "b")}, ["logistic", "riemann"], {"normalize": "session"}),
        ({"gaps": True}, BY_SUBJECT, {}),
        ({"gaps": True}, ["lda", "auto"], {"average": True, "normalize": "subject"}),
        ({}, ["ridge", "auto"], {"split": KFold("trial", 2, within="subject")}),
        ({}, ["ridge", "logistic"], {"split": KFold("window", 2, allow_trial_overlap=True)}),
        ({}, ["coral", "auto"], {"reference": "label=a"}),
        ({}, ["coral", "riemann"], {"reference": "running"}),
        ({}, ["ridge"], {"normalize": "dataset", "tune": True, "select": 0.9}),
    ],
    ids=str,
)
def test_blocks_give_the_results_of_memory(monkeypatch, cube, models, options):
    cube = ragged_cube(**cube)
    assert_same(*both_ways(monkeypatch, lambda: eegx.evaluate(cube, models, **options)))


def test_two_cubes_join_as_blocks(monkeypatch):
    other = covariance_cube(effect=2, subjects=2, labels=("a", "b"), name="other").isel(band=[1])
    results = both_ways(monkeypatch, lambda: eegx.evaluate(ragged_cube(), ["lda", "auto"], test=other))
    assert_same(*results)


@pytest.mark.parametrize("gaps", [False, True])
def test_an_audit_of_blocks_has_the_same_controls(monkeypatch, gaps):
    cube = ragged_cube(gaps=gaps)
    results, expected = both_ways(monkeypatch, lambda: eegx.audit(cube, ["ridge", "coral"], shuffles=5))
    for name in ("null_accuracy", "null_chance", "control_accuracy"):
        xr.testing.assert_allclose(results[name], expected[name])


@pytest.mark.parametrize("model", ["lda", "riemann", "auto"])
def test_a_model_trained_on_blocks_saves_and_predicts(monkeypatch, tmp_path, model):
    cube = ragged_cube()

    def work():
        train(cube.isel(subject=[0, 1]), model).save(tmp_path / "model.skops", overwrite=True)
        return eegx.evaluation.load_model(tmp_path / "model.skops").predict(cube).filter(like="p_")

    np.testing.assert_allclose(*both_ways(monkeypatch, work), atol=5e-3)


@pytest.mark.parametrize("model", ["ridge", "logistic"])
def test_the_samples_are_never_in_memory_at_once(monkeypatch, tmp_path, model):
    channels = [f"E{number}" for number in range(200)]
    made = feature_cube(40, trials=2, windows=200, channels=channels, effect=9, trial_spread=0)
    eegx.save(made, tmp_path / "de.zarr")
    cube = eegx.open(tmp_path / "de.zarr")
    monkeypatch.setattr(blocks, "MEMORY_BYTES", 0)
    monkeypatch.setattr("eegx.evaluation.describing.find_all", lambda *given: [])
    train(cube.isel(subject=[0, 1]), model)
    tracemalloc.start()
    with dask.config.set(scheduler="synchronous"):
        results = eegx.evaluate(cube, model, Fixed("subject", test=[1]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert results.accuracy > 0.9
    assert peak < 0.6 * cube.de.nbytes


def test_a_cluster_holds_the_blocks_and_works_on_them(monkeypatch):
    cube, models = ragged_cube(gaps=True), ["ridge", "auto", "linear-svm"]
    expected = eegx.evaluate(cube, models)
    monkeypatch.setattr(blocks, "MEMORY_BYTES", 0)
    monkeypatch.setattr(blocks, "ScratchFile", None)
    settings = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=2, threads_per_worker=1, **settings) as client, get_task_stream(client) as stream:
        assert_same(eegx.evaluate(cube, models), expected)
    assert len({task["worker"] for task in stream.data if "work_on_blocks" in str(task["key"])}) == 2


def test_an_unusable_scratch_folder_is_named(monkeypatch, tmp_path):
    monkeypatch.setattr(blocks, "MEMORY_BYTES", 0)
    absent = dask.config.set(temporary_directory=str(tmp_path / "absent"))
    with absent, pytest.raises(eegx.EegxError, match=r"absent.*temporary-directory"):
        eegx.evaluate(feature_cube(), "ridge")


def test_a_model_that_holds_everything_says_what_it_needs(monkeypatch):
    cube = feature_cube()
    monkeypatch.setattr(blocks, "MEMORY_BYTES", 0)
    monkeypatch.setattr("eegx.evaluation.memory._WORTH_SAYING", 1)
    monkeypatch.setattr("eegx.evaluation.memory._memory_limit", lambda: 1.5 * cube.de.nbytes)
    with pytest.warns(
        eegx.EegxWarning, match="For linear-svm, every sample must be in memory.*ridge"
    ) as warned:
        eegx.evaluate(cube, ["ridge", "linear-svm"])
    assert len(warned) == 1


def test_the_memory_that_is_said_follows_the_cubes_and_the_fits_that_run_together(monkeypatch):
    cube, said = feature_cube(4), []
    monkeypatch.setattr(blocks, "MEMORY_BYTES", 0)
    monkeypatch.setattr(memory, "_WORTH_SAYING", 1)
    monkeypatch.setattr(memory, "_memory_limit", lambda: 1e12)
    monkeypatch.setattr(memory, "_size", lambda cube, model: 1e9)
    monkeypatch.setattr(memory.progress, "say", said.append)
    with dask.config.set(scheduler="synchronous", num_workers=64):
        train(cube, "lda", select=1)
        train([cube, feature_cube(4, name="other")], "lda", select=1)
        eegx.evaluate(cube, "lda", select=1)
        eegx.evaluate(cube, "lda", KFold("trial", 2, within="subject"), select=1)
    assert [round(float(re.search(r"about (\S+) GB", text)[1])) for text in said] == [4, 8, 10, 4]


@pytest.mark.parametrize("memory_bytes", [0, blocks.MEMORY_BYTES])
def test_a_contrast_between_subjects_is_pooled_from_each_subject(monkeypatch, memory_bytes):
    monkeypatch.setattr(blocks, "MEMORY_BYTES", memory_bytes)
    cube = feature_cube()
    cube.de.values += 1000
    cube.de[0, ..., 1, :] = cube.de[3, :, 2, :, 2] = np.nan
    de, within = cube.de.astype(float), ["subject", "session", "trial", "window"]
    women, men = (de.where(de.sex == sex).mean(within) for sex in "FM")
    contrast = eegx.evaluate(seal(cube), "ridge", target="sex").contrast.sel(label="F")
    np.testing.assert_allclose(contrast.T, (women - men) / de.std(within), atol=1e-5)


def test_few_scatter_matrices_are_held_at_once(monkeypatch):
    cube = feature_cube(48, trials=2, windows=2, channels=[f"E{number}" for number in range(200)])
    monkeypatch.setattr(blocks, "MEMORY_BYTES", 0)
    monkeypatch.setattr(blocks, "_RESULT_BYTES", 0)
    train(feature_cube(), "ridge")
    tracemalloc.start()
    train(cube, "ridge")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 36 * 8 * 400**2


def test_large_folds_take_32_bits_a_position():
    is_test = np.arange(400_000) < 10
    fold = Fold("first", ~is_test, is_test)
    assert fold.train.nbytes == 4 * len(fold.train)
    np.testing.assert_array_equal(fold.train, np.arange(10, 400_000))
