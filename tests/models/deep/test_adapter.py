"""A user's own module in evaluate, audit, train and predict. This needs PyTorch, and not braindecode."""

import re
import sys
import types
import zipfile

import dask
import numpy as np
import pytest
import xarray as xr

import eegx
from eegx._samples import streaming
from eegx._utils import progress
from eegx.evaluation import Fixed, KFold, load_model, train
from eegx.models import TorchClassifier

torch = pytest.importorskip("torch", reason='PyTorch is absent; install it with pip install ".[deep]"')
nn = torch.nn


class Power(nn.Module):
    """A linear model of each channel's fast activity."""

    def __init__(self, n_chans, n_outputs, dropout=0.1):
        super().__init__()
        self.head = nn.Sequential(nn.BatchNorm1d(n_chans), nn.Dropout(dropout), nn.Linear(n_chans, n_outputs))

    def forward(self, x):
        return self.head(x.diff(n=2).square().mean(dim=-1).add(1e-6).log())


class WithSparseGraph(Power):
    def __init__(self):
        super().__init__(5, 2)
        self.register_buffer("graph", torch.eye(5).to_sparse())


class WithUnsavedOffset(Power):
    offset = 0

    def forward(self, x):
        self.offset += self.training
        return super().forward(x) + torch.tensor([0, self.offset])


def network(module=Power, **settings):
    return TorchClassifier(module, **{"epochs": 4, "learning_rate": 0.05, "batch_size": 32} | settings)


def last_subject(cube):
    return Fixed("subject", test=cube.subject.values[-1:])


@pytest.fixture
def importable(monkeypatch):
    """The name of `Power`, as if it came from the user's file my_networks.py."""
    module = types.ModuleType("my_networks")
    module.Power = Power
    monkeypatch.setitem(sys.modules, "my_networks", module)
    monkeypatch.setattr(Power, "__module__", "my_networks")
    return "my_networks.Power"


def test_it_finds_a_planted_effect_and_the_audit_finds_no_leak(cube):
    results = eegx.audit(cube, network(), KFold("subject", 2), window=1, shuffles=5)
    assert results.accuracy.item() > 0.85
    assert results.null_accuracy.mean() < 0.75
    assert results.test_access.item() == "none"


def test_it_stays_at_chance_without_an_effect(simulate):
    cube = simulate(effect=0, subjects=4, trials=40, duration=2, trial_spread=0.5)
    # Four SDs of the accuracy of 160 trials.
    assert abs(eegx.evaluate(cube, network(), KFold("subject", 2), window=1).accuracy.item() - 0.5) < 0.16


def test_a_prediction_depends_on_no_test_label_and_no_other_test_window(cube):
    labels, signal = cube.label.broadcast_like(cube.n_samples).copy(), cube.eeg.copy()
    labels[-1] = labels.values[-1, :, ::-1].copy()
    signal[-1, :, 3:] *= 10
    changed = cube.assign(eeg=signal).assign_coords(label=labels)
    first, second = (eegx.evaluate(data, network(), last_subject(cube)) for data in (cube, changed))
    assert not np.array_equal(first.truth, second.truth)
    np.testing.assert_array_equal(first.probability[0, :6], second.probability[0, :6])


def test_the_seed_alone_decides_also_on_several_threads(cube):
    def probabilities(seed):
        return eegx.evaluate(cube, network(), KFold("subject", 4), window=1, seed=seed).probability.values

    state, expected = torch.get_rng_state(), probabilities(0)
    assert torch.equal(state, torch.get_rng_state())
    with dask.config.set(scheduler="threads", num_workers=4):
        np.testing.assert_array_equal(probabilities(0), expected)
    assert not np.array_equal(probabilities(1), expected)


@pytest.mark.parametrize(
    "options", [{}, {"normalize": "subject"}, {"normalize": "session", "reference": "trial=1"}]
)
def test_a_lazy_cube_is_never_read_whole_and_gives_the_same_answers(simulate, options, monkeypatch):
    cube, sizes, read = simulate(subjects=3, trials=5), [], streaming.LazyRows.__array__
    monkeypatch.setattr(streaming, "BUFFER_BYTES", 24 * 5 * 64 * 4)

    def record(self, *arguments, **keywords):
        sizes.append(len(self) * (self.n_columns == 5 * 64))
        return read(self, *arguments, **keywords)

    monkeypatch.setattr(streaming.LazyRows, "__array__", record)
    lazy, options = cube.chunk(subject=1), options | {"window": 1}
    streamed, held = (
        eegx.evaluate(c, network(epochs=2), last_subject(cube), **options) for c in (lazy, cube)
    )
    np.testing.assert_allclose(streamed.probability, held.probability, atol=1e-4)
    assert streamed.test_access.item() == ("unlabelled" if "normalize" in options else "none")
    model = train(cube, network(epochs=1), **options)
    np.testing.assert_allclose(model.predict(lazy).p_calm, model.predict(cube).p_calm, atol=1e-4)
    assert 0 < max(sizes) <= 24


def test_the_split_s_validation_set_stops_training_and_is_not_trained_on(cube):
    subjects, seen = cube.subject.values, {True: 0, False: 0}

    class Counting(Power):
        def forward(self, x):
            seen[self.training] += len(x)
            return super().forward(x)

    # This subject's classes are the other way round, so its loss only rises.
    labels = cube.label.broadcast_like(cube.n_samples).copy()
    labels[4] = labels.values[4, :, ::-1].copy()
    split = Fixed("subject", test=subjects[5:], validation=subjects[4:5])
    model = network(Counting, epochs=30, patience=2, batch_size=8)
    results = eegx.evaluate(cube.assign_coords(label=labels), model, split, window=1)
    best = int(re.fullmatch(r'{"epoch": (\d+), .*"validation set"}', results.fold_settings.item())[1])
    assert best < 10
    assert seen[True] == (best + 2) * 4 * 24


def test_the_best_epoch_s_weights_are_kept():
    random = np.random.default_rng(0)
    X, y = random.normal(size=(60, 20, 8)), np.arange(60) % 2
    stopped = network(epochs=40, patience=3, random_state=0).fit(X, y)
    best = stopped.best_params_["epoch"]
    assert (len(stopped.loss_curve_), stopped.loss_curve_[:, 1].argmin()) == (best + 3, best - 1)
    shorter = network(epochs=best, patience=40, random_state=0).fit(X, y)
    np.testing.assert_array_equal(stopped.predict_proba(X), shorter.predict_proba(X))


def test_fewer_windows_than_a_batch_still_train():
    X = np.random.default_rng(0).normal(size=(2, 2, 50)) * [[[5], [1]], [[1], [5]]]
    model = network(arguments={"dropout": 0}, epochs=30, batch_size=64, random_state=0).fit(X, ["a", "b"])
    assert model.best_params_ == {"epoch": 30, "early stopping": "none"}
    assert (model.predict_proba(X).diagonal() > 0.8).all()


def test_a_builder_is_told_the_shape_and_a_built_module_is_left_as_it_was(features, cube):
    told = {}

    def build(input_shape, n_outputs, channels, sfreq):
        told.update(shape=input_shape, first=channels[0], sfreq=sfreq)
        return nn.Sequential(nn.Flatten(), nn.LazyLinear(n_outputs))

    train(features, network(build, variable="de", epochs=1)).predict(features)
    assert told == {"shape": (6, 5), "first": "Fp1", "sfreq": None}
    built = Power(5, 2)
    before = built.head[2].weight.clone()
    assert eegx.evaluate(cube, network(built, epochs=8), last_subject(cube), window=1).accuracy.item() > 0.7
    assert torch.equal(before, built.head[2].weight)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"module": "eegnet"}, "Give a PyTorch module"),
        ({"module": lambda: 3}, "gave a int"),
        ({"module": lambda width: None}, "Give any others in `arguments`"),
        ({"module": nn.Linear(7, 2)}, r"failed on a batch of the shape \(2, 5, 128\)"),
        ({"module": nn.Flatten()}, r"returned \(2, 640\)"),
        ({"module": Power(5, 2).requires_grad_(False)}, "no weights to train"),
        ({"module": nn.Sequential(Power(5, 2), nn.Softmax(1))}, "Remove its last softmax"),
        ({"module": WithSparseGraph}, "`graph` of WithSparseGraph is not a dense tensor"),
        ({"module": WithUnsavedOffset}, "answers differently once it is built again"),
        ({"module": lambda n_times: nn.Linear(n_times - 200, 2)}, r"built for samples of the shape \(5, 128"),
        ({"arguments": 3}, "Give a dict"),
        ({"epochs": 0}, "epochs is 0"),
        ({"module": nn.Sequential(nn.Threshold(9, np.nan), nn.Flatten(), nn.Linear(640, 2))}, "not finite"),
        ({"device": "abacus"}, "cannot use the device 'abacus'"),
        ({"variable": "de"}, "needs de"),
    ],
)
def test_mistakes_are_explained(cube, settings, message):
    with pytest.raises(eegx.EegxError, match=message):
        train(cube, network(**settings))


def test_random_values_outside_the_state_dict_are_those_of_training(cube):
    class Projected(Power):
        def __init__(self):
            super().__init__(5, 2)
            self.order, self.signs = torch.randperm(5), torch.randn(2)

        def forward(self, x):
            return super().forward(x[:, self.order]) * self.signs.sign()

    for seed in range(3):
        answers = train(cube, network(Projected, epochs=6), window=1, seed=seed).predict(cube)
        assert (answers.predicted == answers.label).mean() > 0.85


def test_a_module_that_squeezes_classifies_a_single_sample():
    class Squeezing(Power):
        def forward(self, x):
            return super().forward(x).squeeze()

    X, y = np.random.default_rng(0).normal(size=(65, 3, 8)), np.arange(65) % 2
    model = network(Squeezing, epochs=1, random_state=0).fit(X, y)
    np.testing.assert_allclose(model.predict_proba(X)[-1], model.predict_proba(X[-2:])[-1], atol=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [(nn.functional.dropout, "draws random numbers"), (lambda x: x - x.mean(dim=0), "depends on the others")],
)
def test_answers_that_do_not_follow_from_the_sample_alone_are_warned_of(cube, change, message):
    class Changed(Power):
        def forward(self, x):
            return change(super().forward(x))

    with pytest.warns(eegx.EegxWarning, match=message):
        train(cube, network(Changed, epochs=1))


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_a_signal_in_another_unit_is_warned_of(factor):
    X, y = np.random.default_rng(0).normal(size=(20, 3, 50)), np.arange(20) % 2
    model = network(epochs=1, random_state=0).fit(X, y)
    model.predict(X * factor**0.25)
    with pytest.warns(eegx.EegxWarning, match="Check the recordings' unit"):
        model.predict(X * factor)


def test_epochs_are_shown_only_where_progress_is(cube, capsys):
    train(cube, network(epochs=2))
    assert not capsys.readouterr().err
    with progress.show_bars(), dask.config.set(scheduler="threads"):
        train(cube, network(epochs=2))
        eegx.evaluate(cube, network(epochs=2), last_subject(cube))
    assert capsys.readouterr().err.count("Power: epoch 1, validation loss") == 2


def test_a_saved_model_is_arrays_and_a_name_that_must_be_trusted(cube, importable, tmp_path):
    model = train(cube, network(arguments={"dropout": 0.2}))
    model.save(tmp_path / "model")
    with zipfile.ZipFile(tmp_path / "model") as archive:
        assert {name.rpartition(".")[2] for name in archive.namelist()} == {"json", "npy"}
    with pytest.raises(eegx.EegxError, match=r"does not trust: my_networks\.Power"):
        load_model(tmp_path / "model")
    reordered = cube.isel(channel=slice(None, None, -1))
    loaded = load_model(tmp_path / "model", trusted=[importable])
    xr.testing.assert_equal(loaded.predict(reordered).to_xarray(), model.predict(cube).to_xarray())


@pytest.mark.parametrize("module", [lambda: Power(5, 2), Power(5, 2)])
def test_code_is_not_saved(cube, module, tmp_path):
    with pytest.raises(eegx.EegxError, match="top level of a Python file"):
        train(cube, network(module, epochs=1)).save(tmp_path / "model")
    assert not list(tmp_path.iterdir())
