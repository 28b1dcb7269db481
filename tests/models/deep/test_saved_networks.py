"""A damaged network in a saved model is refused before anything is built. This needs no PyTorch."""

import numpy as np
import pytest
import skops.io
from sklearn.ensemble import VotingClassifier

import eegx
from eegx.evaluation import load_model
from eegx.models import DeepClassifier, TorchClassifier

ATTRS = {"features": ["de"], "columns": list("abcd"), "classes": ["x", "y"], "window": None, "steps": {}}
ATTRS |= {"model": "dgcnn", "target": "label", "test_access": "none", "simulated": True}


def fitted(network, **changes):
    state = {"classes_": np.array(["x", "y"]), "weights_": {"bias": np.zeros(2)}, "n_features_in_": 4}
    state |= {"positions_": np.arange(4).reshape(2, 2), "channels_": ["F3", "F4"], "sfreq_": None}
    state |= {"is_signal_": False, "seed_": 0}
    vars(network).update(state | {"mean_": np.zeros((2, 2)), "gain_": np.ones((2, 2))} | changes)
    return network


def reload(step, folder):
    stored = {"eegx_model": 1, "attrs": ATTRS, "stateless": [], "steps": [step], "fills": [None]}
    skops.io.dump(stored, folder / "model")
    return load_model(folder / "model")


def test_a_sound_one_loads_without_the_writer_s_device(tmp_path):
    assert reload(fitted(DeepClassifier("dgcnn", device="cuda:7")), tmp_path)._fitted.steps[0].device is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"architecture": "labram"}, "unknown to this version"),
        ({"classes_": np.arange(1001)}, "2 to 1,000 classes"),
        ({"positions_": np.zeros((2, 2), dtype=int)}, "described wrongly"),
        ({"positions_": np.arange(1, 5).reshape(2, 2)}, "described wrongly"),
        ({"channels_": ["F3", "F4", "F4"]}, "described wrongly"),
        ({"gain_": np.ones((50, 1, 1, 1))}, "described wrongly"),
        ({"seed_": [1, 2]}, "has no seed"),
        ({"sfreq_": -1.0}, "described wrongly"),
        ({"weights_": {"bias": [1, 2]}}, "not arrays of numbers"),
        ({"_build": np.add}, "redefines `_build`"),
    ],
)
def test_damage_is_refused(changes, message, tmp_path):
    with pytest.raises(eegx.EegxError, match=message):
        reload(fitted(DeepClassifier("dgcnn"), **changes), tmp_path)


@pytest.mark.parametrize("module", [np.add, list, "os.system"])
def test_only_a_trusted_name_may_build_a_module_at_any_depth(module, tmp_path):
    network = fitted(TorchClassifier(module))
    for step in (network, VotingClassifier([("network", network)])):
        with pytest.raises(eegx.EegxError, match="not named as trusted"):
            reload(step, tmp_path)
