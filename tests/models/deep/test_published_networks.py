"""braindecode's networks, by the names that the command takes."""

import re
from importlib.util import find_spec

import dask
import numpy as np
import pandas as pd
import pytest

import eegx
from eegx.evaluation import Fixed, KFold, load_model, train
from eegx.models import DeepClassifier
from eegx.models.deep.named import NAMED
from support import PROJECT, run

pytestmark = pytest.mark.skipif(
    not find_spec("braindecode"), reason='braindecode is absent; install it with pip install ".[deep]"'
)
each_network = pytest.mark.parametrize("name", NAMED)


def input_of(name, cube):
    """Windows of 1 s: the signal's, or their DE."""
    windows = eegx.windows(cube.eeg, 1)
    bands = {"theta": (4, 8), "alpha": (8, 14), "beta": (14, 30)}
    values = eegx.features.differential_entropy(windows, bands=bands) if name == "dgcnn" else windows
    return values.to_dataset()


def last_two(cube):
    return Fixed("subject", test=cube.subject.values[-2:])


@each_network
def test_it_finds_a_planted_effect(name, simulate):
    cube = simulate(subjects=7, duration=6)
    results = eegx.evaluate(input_of(name, cube), name, last_two(cube))
    assert results.accuracy.item() > 0.8
    assert results.test_access.item() == "none"


@each_network
def test_it_stays_at_chance_without_one(name, simulate):
    cube = simulate(effect=0, subjects=3, trials=80, duration=1, trial_spread=0.5)
    results = eegx.evaluate(input_of(name, cube), DeepClassifier(name, epochs=5), last_two(cube))
    # Four SDs of the accuracy of 160 trials.
    assert abs(results.accuracy.item() - 0.5) < 0.16


@each_network
def test_neither_test_labels_nor_threads_change_a_prediction(name, cube):
    data, labels = input_of(name, cube), cube.label.broadcast_like(cube.n_samples).copy()
    labels[-2:] = labels.values[-2:, :, ::-1].copy()
    twice = {"first": DeepClassifier(name, epochs=2), "second": DeepClassifier(name, epochs=2)}
    expected = eegx.evaluate(data, twice["first"], last_two(cube))
    with dask.config.set(scheduler="threads", num_workers=2):
        scrambled = eegx.evaluate(data.assign_coords(label=labels), twice, last_two(cube))
    assert not np.array_equal(expected.truth, scrambled.truth)
    for probabilities in scrambled.probability:
        np.testing.assert_array_equal(probabilities, expected.probability[0])


@each_network
def test_the_commands_train_on_less_than_a_batch_and_predict(name, simulate, tmp_path):
    cube = simulate(subjects=1, trials=2, duration=2)
    eegx.save(input_of(name, cube) if name == "dgcnn" else cube, tmp_path / "cube.zarr")
    run("train", tmp_path / "cube.zarr", "--model", name, "--out", tmp_path / "model")
    run("predict", tmp_path / "model", tmp_path / "cube.zarr", "--out", tmp_path / "answers.tsv")
    answers = pd.read_table(tmp_path / "answers.tsv")
    assert answers.predicted.tolist() == answers.label.tolist()
    expected = train(tmp_path / "cube.zarr", name).predict(tmp_path / "cube.zarr")
    np.testing.assert_allclose(answers.p_calm, expected.p_calm, atol=1e-4)


def test_the_audit_runs_its_controls(cube):
    model = DeepClassifier("dgcnn", epochs=3)
    results = eegx.audit(input_of("dgcnn", cube), model, KFold("subject", 2), shuffles=5)
    assert results.accuracy.item() > results.null_accuracy.mean() + 0.15


def test_tsception_gets_the_hemispheres_in_order(cube):
    fitted = train(cube, DeepClassifier("tsception", epochs=1))._fitted.steps[0]
    assert fitted.channels_ == ["F3", "P3", "F4", "P4"]


def test_dgcnn_starts_from_the_electrodes_neighbours():
    from eegx.models.deep._architectures import build_network
    from eegx.models.deep.inputs import Layout

    front, back = ["Fp1", "Fp2", "Fpz", "AF3", "AF4", "AFz"], ["O1", "O2", "Oz", "CB1", "CB2", "POz"]
    network = build_network("dgcnn", Layout(np.zeros((12, 5)), front + back), 2)
    weights = network.learnable_adjacency.adjacency.detach().numpy()
    assert weights[:6, :6].mean() > weights[:6, 6:].mean() + 0.25


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("eegnet", lambda cube: eegx.windows(cube.eeg, 0.25), "at least 0.5 s"),
        ("eegnet", lambda cube: input_of("dgcnn", cube), "needs eeg"),
        ("dgcnn", lambda cube: cube, "needs de"),
        ("dgcnn", lambda cube: input_of("dgcnn", cube).assign_coords(channel=list("vwxyz")), "none for v, w"),
        ("dgcnn", lambda cube: input_of("dgcnn", cube).isel(channel=[0]), "two or more named channels"),
        ("tsception", lambda cube: cube.sel(channel=["F3", "Cz"]), "no left-right pair"),
    ],
)
def test_unsuitable_cubes_are_explained(name, change, message, cube):
    with pytest.raises(eegx.EegxError, match=message):
        train(change(cube), name)


@pytest.mark.parametrize("name", ["eegnet", "shallow-convnet", "tsception"])
@pytest.mark.parametrize("sfreq", [64, 125, 1000])
def test_the_shortest_window_works_at_any_rate(name, sfreq, simulate):
    cube = simulate(subjects=1, trials=2, duration=1.1, sfreq=sfreq, channels=["F3", "F4"])
    assert len(train(cube, DeepClassifier(name, epochs=1), window=0.504).predict(cube)) == 4


def test_weights_of_another_network_are_refused(cube, tmp_path):
    model = train(cube, DeepClassifier("eegnet", epochs=1))
    model._fitted.steps[0].architecture = "shallow-convnet"
    model.save(tmp_path / "model")
    with pytest.raises(eegx.EegxError, match="weights do not fit"):
        load_model(tmp_path / "model").predict(cube)


def test_the_manual_s_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"^```py\n(.*?)^```", (PROJECT / "docs" / "deep.md").read_text(), flags=re.M | re.S)
    (tmp_path / "my_networks.py").write_text(next(block for block in blocks if "# my_networks.py" in block))
    monkeypatch.syspath_prepend(tmp_path)
    names = {}
    exec("\n".join(blocks), names)
    assert len(names["predictions"])
