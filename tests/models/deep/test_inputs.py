"""What a network is given and what is held out. None of this needs PyTorch."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import eegx
from eegx.evaluation import to_samples
from eegx.models.deep import inputs
from eegx.models.deep.named import NAMED
from support import PROJECT, error_of


def test_an_input_has_the_shape_and_values_of_its_window(cube):
    windows = eegx.windows(cube.eeg, 1)
    samples = to_samples(windows.transpose(..., "time", "channel"))
    layout = inputs.find_layout(samples.columns)
    np.testing.assert_array_equal(samples.X[2][layout.positions], windows[0, 0, 0, 2])
    assert (layout.channels, layout.sfreq) == (list(cube.channel.values), 64)


def test_selected_columns_are_refused(features):
    columns = to_samples(eegx.open(features)).columns
    assert inputs.find_layout(columns).positions.shape == (6, 5)
    with pytest.raises(eegx.EegxError, match="every combination of channel, band"):
        inputs.find_layout(columns.iloc[1:])


def test_the_hemispheres_are_mirror_images():
    names = ["P4", "Cz", "F3", "T4", "P3", "O1", "F4", "T3"]
    layout = inputs.order_by_hemisphere(inputs.Layout(np.arange(8)[:, np.newaxis], names))
    assert layout.channels == ["F3", "P3", "T3", "F4", "P4", "T4"]
    assert layout.positions.ravel().tolist() == [2, 4, 7, 6, 0, 3]
    with pytest.raises(eegx.EegxError, match="no left-right pair"):
        inputs.order_by_hemisphere(inputs.Layout(np.zeros((2, 1)), ["Cz", "F3"]))


def test_a_signal_loses_its_offset_and_unit_and_keeps_its_differences_in_power():
    signal = np.random.default_rng(0).normal(size=(9, 3, 200))
    signal[0] *= 3
    signal[:, 2] = 0.1
    recorded = 1e-6 * signal + np.arange(9)[:, np.newaxis, np.newaxis]
    recorded[1, 0, :5] = np.nan
    scaling = inputs.fit_scaling(recorded.reshape(9, -1), np.arange(600).reshape(3, 200), is_signal=True)
    scaled = inputs.scale_inputs(recorded, *scaling, is_signal=True)
    np.testing.assert_allclose(scaled.mean(axis=-1), 0, atol=1e-6)
    np.testing.assert_allclose(scaled[0, :2].std(axis=-1), 3, rtol=0.25)
    np.testing.assert_allclose(np.median(scaled[:, 1].std(axis=-1)), 1)
    assert not scaled[:, 2].any()
    assert not scaled[1, 0, :5].any()


def test_features_are_z_scored():
    values = np.random.default_rng(0).normal(5, 3, size=(20, 2, 3))
    scaling = inputs.fit_scaling(values.reshape(20, -1), np.arange(6).reshape(2, 3), is_signal=False)
    expected = (values - values.mean(axis=0)) / values.std(axis=0)
    np.testing.assert_allclose(inputs.scale_inputs(values, *scaling, is_signal=False), expected)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("n_subjects", "n_trials", "class_of", "unit", "share"),
    [
        (10, 4, "trial", "subjects", 1 / 5),
        (4, 4, "trial", "subjects", 1 / 4),
        (10, 4, "subject", "subjects", 1 / 5),
        (3, 10, "trial", "trials", 1 / 5),
        (1, 4, "trial", "trials", 1 / 2),
        (1, 2, "trial", "none", 0),
    ],
)
def test_whole_subjects_or_trials_are_held_out(n_subjects, n_trials, class_of, unit, share, seed):
    cells = [range(n_subjects), range(n_trials), range(3)]
    coords = pd.MultiIndex.from_product(cells, names=["subject", "trial", "window"]).to_frame(index=False)
    y = coords[class_of].to_numpy() % 2
    train, validation, held_out = inputs.hold_out(coords, y, seed)
    assert (held_out, len(validation) / len(y)) == (unit, share)
    assert sorted([*train, *validation]) == list(range(len(y)))
    groups = coords.groupby("subject" if unit == "subjects" else ["subject", "trial"]).ngroup().to_numpy()
    assert not set(groups[train]) & set(groups[validation])
    assert set(y[train]) == {0, 1}


def test_a_class_with_one_trial_stays_in_training_and_the_others_still_validate():
    coords, y = pd.DataFrame({"trial": np.arange(21)}), np.array([0, 1] * 10 + [2])
    train, validation, held_out = inputs.hold_out(coords, y, 0)
    assert (held_out, set(y[train]), set(y[validation])) == ("trials", {0, 1, 2}, {0, 1})


@pytest.mark.parametrize("name", NAMED)
def test_without_the_extra_the_command_says_how_to_install_it(name, features, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "braindecode", None)
    assert 'pip install ".[deep]"' in error_of("evaluate", features, "--model", name, "--out", tmp_path / "a")


def test_without_torch_the_adapter_says_how_to_install_it(cube, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(eegx.EegxError, match=r'pip install "\.\[deep\]"'):
        eegx.evaluate(cube, eegx.models.TorchClassifier(dict))


def test_plain_eegx_does_not_import_torch(features, tmp_path):
    program = f"""
import sys, eegx, eegx.cli.evaluating
eegx.evaluate({str(features)!r}, "lda")
eegx.evaluation.train({str(features)!r}, "lda")
eegx.models.DeepClassifier(), eegx.models.TorchClassifier(None)
assert not {{"torch", "braindecode"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True, cwd=PROJECT)
