"""Whether eegx notices that values no longer are what their history says."""

import pickle

import cloudpickle
import dask
import numpy as np
import pytest
import xarray as xr

import eegx
from eegx.cube import provenance
from eegx.cube.series import reduce_series
from eegx.errors import EegxError


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def signal(seed=0):
    cube = eegx.simulate(
        subjects=2, trials=2, duration=[3, 2], sfreq=64.0, channels=["F3", "F4", "Cz"], seed=seed
    )
    return cube.eeg


def feature(seed=0):
    def quartiles(series):
        return np.quantile(series, [0.25, 0.75], axis=1).T

    windows = eegx.windows(signal(seed), 1)
    step = provenance.step("quartiles")
    return reduce_series(windows, quartiles, name="q", step=step, new_dims={"band": ["low", "high"]})


def assign_values(x):
    x = x.copy()
    x.values = (x - x.mean("trial")).transpose(*x.dims).values
    return x


def subtract_in_place(x):
    x = x.copy()
    x -= x.mean("trial")
    return x


def assign_channel(x):
    x = x.copy()
    x.loc[{"channel": "Cz"}] = 2 * x.sel(channel="F3", drop=True)
    return x


def last_dim(x):
    return "window" if "window" in x.dims else "time"


SELECTIONS = {
    "itself": lambda x: x,
    "one subject": lambda x: x.sel(subject="2"),
    "list of channels": lambda x: x.sel(channel=["Cz", "F3"]),
    "rows and columns": lambda x: x.isel(trial=[1], channel=0),
    "stretch": lambda x: x.isel({last_dim(x): slice(1, None)}),
    "mask": lambda x: x.isel(trial=(x.trial > 1).values),
    "sorted": lambda x: x.sortby("channel"),
    "transposed": lambda x: x.transpose("channel", ..., "subject"),
    "copied": lambda x: x.copy(deep=True),
    "computed": lambda x: x.compute(),
    "selected, then computed": lambda x: x.sel(subject=["2"], channel=["F4"]).compute(),
    "chunked": lambda x: x.chunk(channel=1),
    "persisted": lambda x: x.sel(subject=["1"]).persist(),
    "renamed": lambda x: x.assign_coords(subject=["a", "b"]).rename("other"),
    "selected and renamed": lambda x: x.sel(subject=["2"]).assign_coords(subject=["9"]),
    "in a dataset": lambda x: xr.merge([x.rename("a"), x.rename("b")])["b"],
    "rejoined": lambda x: xr.concat([x.sel(subject=["2"]), x.sel(subject=["1"])], "subject"),
    "pickled": lambda x: pickle.loads(pickle.dumps(x.compute())),
}
CHANGES = {
    "centred": lambda x: x - x.mean("trial"),
    "doubled": lambda x: x * 2,
    "negated": lambda x: -x,
    "ufunc": np.tanh,
    "mean": lambda x: x.mean("channel"),
    "maximum": lambda x: x.max("channel"),
    "rolling": lambda x: x.rolling({last_dim(x): 2}, min_periods=1).max(),
    "groupby": lambda x: x.groupby("subject") - x.groupby("subject").mean("trial"),
    "fillna": lambda x: x.fillna(0),
    "clip": lambda x: x.clip(max=1),
    "where with a value": lambda x: x.where(x < 1, 1),
    "narrowed by its type": lambda x: x.astype(bool).astype("f4"),
    "concat": lambda x: xr.concat([x.sel(subject=["1"]), x.sel(subject=["2"]) + 1], "subject"),
    "copy with data": lambda x: x.copy(data=x.data + 1),
    "copy with values": lambda x: x.copy(data=x.values + 1),
    "copy of a selection": lambda x: (part := x.sel(channel=["F4"])).copy(data=part.values + 1),
    "copy, then chunked": lambda x: x.copy(data=x.values + 1).chunk(),
    "values": assign_values,
    "in place": subtract_in_place,
    "one channel": assign_channel,
    "history edited": lambda x: x.assign_attrs(history=[*x.attrs["history"], {"operation": "mine"}]),
    "no attributes": lambda x: x.drop_attrs(),
}


@pytest.fixture(scope="module")
def arrays():
    lazy = {"signal": signal(), "feature": feature()}
    computed = {f"computed {name}": array.compute() for name, array in lazy.items()}
    return lazy | computed | {f"eager {name}": provenance.seal(array) for name, array in computed.items()}


@pytest.mark.parametrize("name", SELECTIONS)
def test_selections_keep_the_history_known(arrays, name):
    assert [kind for kind, array in arrays.items() if provenance.find_gap(SELECTIONS[name](array))] == []


@pytest.mark.parametrize("name", CHANGES)
def test_changes_are_noticed(arrays, name):
    assert [kind for kind, array in arrays.items() if not provenance.find_gap(CHANGES[name](array))] == []


@pytest.mark.parametrize("kind", ["signal", "feature", "computed feature"])
def test_blanking_trials_and_widening_the_type_change_no_value(arrays, kind):
    array = arrays[kind]
    assert provenance.find_gap(array.where(array.label != "neutral", drop=True)) is None
    assert provenance.find_gap(array.where(array.trial == 1).astype(float)) is None


@pytest.mark.parametrize("kind", ["feature", "computed feature"])
def test_blanking_single_features_is_a_change(arrays, kind):
    array = arrays[kind]
    assert provenance.find_gap(array.where(array < array.mean("trial")))
    assert provenance.find_gap(array.where((array.label != "neutral") | (array.channel != "F4")))


def test_a_lazy_feature_may_lose_whole_channels(arrays):
    array = arrays["feature"]
    assert provenance.find_gap(array.where(array.channel != "F4", drop=True)) is None


def test_parts_that_went_through_the_same_steps_join_and_others_do_not():
    for finish in (lambda x: x, lambda x: x.compute()):
        parts = [finish(feature(seed).assign_coords(subject=[f"{seed}a", f"{seed}b"])) for seed in (1, 2)]
        assert provenance.find_gap(xr.concat(parts, "subject")) is None
        scaled = parts[1].copy(data=parts[1].data / 2)
        scaled = provenance.seal(scaled.assign_attrs(provenance.inherit(parts[1], provenance.step("halve"))))
        assert provenance.find_gap(scaled) is None
        assert provenance.find_gap(xr.concat([parts[0], scaled], "subject"))


def test_one_changed_value_shows_in_an_array_that_is_too_large_to_sample_whole():
    values = np.random.default_rng(0).normal(size=(50, 100, 62)).astype("f4")
    attrs = {"history": [provenance.step("draw")]}
    array = provenance.seal(xr.DataArray(values, dims=("trial", "window", "channel"), attrs=attrs))
    assert provenance.find_gap(array[:, :, 3]) is None and provenance.find_gap(array) is None
    values[7, 7, 7] += 1e-3
    assert provenance.find_gap(array)
    values[:, :, 3] += 1e-3
    assert provenance.find_gap(array[:, :, 3])


def test_a_gap_names_its_place_and_outlives_later_steps(arrays):
    peak = reduce_series(
        arrays["signal"] * 2, lambda x: x.max(axis=1), name="p", step=provenance.step("peak")
    )
    assert "after the step simulate" in provenance.find_gap(provenance.seal(peak))
    del peak.attrs[provenance.GAP]
    assert provenance.find_gap(peak)


def test_values_from_another_process_are_not_taken_for_changed():
    lazy = feature(seed=3)
    elsewhere = pickle.loads(cloudpickle.dumps(lazy.data)).compute()
    assert provenance.find_gap(lazy.copy(data=elsewhere)) is None
    assert provenance.find_gap(lazy.copy(data=elsewhere) + 1)


def test_sealing_and_checking_a_lazy_array_computes_nothing():
    def refuse(*args, **kwargs):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        assert provenance.find_gap(feature().sel(channel=["Cz"])) is None


@pytest.mark.parametrize("kernel", [lambda x: x.max(), lambda x: x[:, :2], lambda x: None, "max"])
def test_a_kernel_of_the_wrong_shape_is_refused(arrays, kernel):
    with pytest.raises(EegxError, match="kernel"):
        reduce_series(arrays["computed signal"], kernel, name="p", step=provenance.step("peak"))
