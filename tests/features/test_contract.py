"""What holds for every operation over `time`."""

import json

import cloudpickle
import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import eegx
from eegx.cube import provenance, series
from signal_arrays import CHANNELS, REDUCTIONS, TRANSFORMS, noise, ragged, signal, trials_of

# These differ from `hjorth` and `dasm` only in a formula.
ALIKE = {name for name, function in REDUCTIONS.items() if function.__module__.endswith("temporal")} - {
    "hjorth"
}
OPERATIONS = {
    name: function
    for name, function in (REDUCTIONS | TRANSFORMS).items()
    if name not in {*ALIKE, "rasm", "dcau"}
}
every_operation = pytest.mark.parametrize("operation", OPERATIONS.values(), ids=OPERATIONS)
# What a flat series at 0.1 gives, where that is not NaN.
FLAT = {
    "band-power": 0,
    "psd": 0,
    "zero-crossing-rate": 0,
    "mean": 0.1,
    "standard-deviation": 0,
    "root-mean-square": 0.1,
    "energy": 2.56,
    "hjorth": [0, np.nan, np.nan],
    "singular-spectrum": [0.1 * np.sqrt(5 * 252), 0, 0, 0, 0],
}


@every_operation
def test_padding_reaches_nothing(operation):
    eeg = ragged()
    result = operation(eeg)
    assert result.sel(subject="2", trial=1).isnull().all()
    for where, trial in trials_of(eeg):
        alone, own = operation(trial), result.sel(where)
        if "time" in own.dims:
            assert own.n_samples == alone.sizes["time"]
            assert own.isel(time=slice(alone.sizes["time"], None)).isnull().all()
            own = own.isel(time=slice(alone.sizes["time"]))
        assert alone.notnull().all()
        np.testing.assert_allclose(own, alone, rtol=1e-9, atol=1e-9)


@every_operation
def test_order_and_chunks_do_not_matter_and_the_step_is_recorded(operation):
    eeg = ragged()
    expected = operation(eeg)
    shuffled = eeg.transpose("time", "trial", "channel", ...).expand_dims(dataset=["a"])
    shuffled = shuffled.copy(data=shuffled.variable.chunk({"time": 400, "channel": 5}).data)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed while building the graph")):
        lazy = operation(shuffled)
    assert lazy.chunks is not None
    assert lazy.dtype == np.float64
    lazy = cloudpickle.loads(cloudpickle.dumps(lazy))
    result = lazy.isel(dataset=0, drop=True).transpose(*expected.dims).compute(scheduler="synchronous")
    xr.testing.assert_allclose(result, expected, rtol=1e-9, atol=1e-9)
    history = json.loads(json.dumps(lazy.attrs["history"]))
    assert history[0]["operation"] == "simulate"
    assert len(history) > 1
    assert lazy.attrs["simulated"]


@every_operation
def test_the_history_is_vouched_for_unless_the_input_was_changed_outside(operation):
    eeg = provenance.seal(ragged().chunk())
    assert provenance.find_gap(operation(eeg)) is None
    assert provenance.find_gap(operation(eeg * 2)) is not None


@every_operation
def test_read_only_strided_float32_and_int16_input_agree_with_float64(operation):
    whole = (200 * noise(len(CHANNELS), 1024)).astype(np.int16)
    expected = operation(signal(whole[:, ::2].astype(float), channels=CHANNELS))
    for dtype in (np.float64, np.float32, np.int16):
        values = whole.astype(dtype)[:, ::2]
        values.flags.writeable = False
        result = operation(signal(values, channels=CHANNELS))
        assert result.dtype == (np.float32 if dtype == np.float32 else np.float64)
        np.testing.assert_allclose(result, expected, rtol=2e-5, atol=2e-6 * float(abs(expected).max()))


@pytest.mark.parametrize("name", REDUCTIONS)
def test_flat_and_nan_holding_series_give_the_documented_value(name):
    flat = REDUCTIONS[name](signal(np.full((len(CHANNELS), 256), 0.1), channels=CHANNELS))
    np.testing.assert_allclose(flat, np.broadcast_to(FLAT.get(name, np.nan), flat.shape), atol=1e-12)
    for gap in (np.nan, np.inf):
        values = noise(len(CHANNELS), 270)
        values[::2, -1] = values[1::2, 0] = gap
        assert REDUCTIONS[name](signal(values, channels=CHANNELS)).isnull().all()


@pytest.mark.filterwarnings("ignore:The filter lasts")
@pytest.mark.parametrize("operation", (REDUCTIONS | TRANSFORMS).values(), ids=REDUCTIONS | TRANSFORMS)
def test_very_short_trials_leave_the_others_alone(operation):
    eeg = ragged()
    short = eeg.assign_coords(n_samples=eeg.n_samples.copy(data=[[[640, 1]], [[2, 3]]]))
    first = {"subject": 0, "trial": 0}
    np.testing.assert_allclose(operation(short)[first], operation(eeg)[first], rtol=1e-9, atol=1e-9)


def test_tasks_that_multiply_a_trial_are_cut_small(monkeypatch):
    # This comes first: a module that is imported under the patch would keep the small size for later tests.
    cut = eegx.windows(ragged(), 2, 1)
    monkeypatch.setattr(series, "TASK_BYTES", 50_000)
    parts = eegx.ssa.decompose(cut.chunk(), 10)
    assert 8 * np.prod(parts.data.chunksize) <= 50_000
    xr.testing.assert_allclose(parts, eegx.ssa.decompose(cut, 10))


def test_compiled_kernels_started_cold_on_two_processes_of_two_threads_equal_the_serial_run(monkeypatch):
    monkeypatch.setattr("eegx.features.spectral.WORTH_COMPILING", 0)
    eeg = ragged().chunk(subject=1, trial=1, channel=4)
    names = ("sample-entropy", "approximate-entropy", "fuzzy-entropy", "emd", "de", "decompose")
    lazy = [OPERATIONS[name](eeg).data for name in names]
    serial = dask.compute(*lazy, scheduler="synchronous")
    options = {"n_workers": 2, "threads_per_worker": 2, "dashboard_address": None, "host": "127.0.0.1"}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        # Both threads of one process race to compile each kernel; compiling it in both would add only time.
        spread = client.gather(
            [client.compute(array, workers=[index % 2]) for index, array in enumerate(lazy)]
        )
    for result, expected in zip(spread, serial, strict=True):
        np.testing.assert_allclose(result, expected, rtol=1e-12, atol=1e-12)
