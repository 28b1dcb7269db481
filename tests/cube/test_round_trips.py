"""What `save` accepts reads back and verifies, as valid JSON and Zarr 3."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import eegx
from eegx.cube import limits, nodes
from support import snapshot

SPECIFIED_TYPES = re.compile(r"bool|string|(u?int|float|complex)\d+")
ATTRS = {
    **dict.fromkeys(["scale_factor", "add_offset", "missing_value", "_FillValue"], 2.0),
    **{"dtype": "bool", "coordinates": "eeg", "calendar": "noleap", "bounds": "x", "_Unsigned": "true"},
    **{"_ARRAY_DIMENSIONS": ["a"], "_nczarr": 1, "_Encoding": "x", "高兴": "é", "nothing": None},
    "limits": [float("nan"), {"top": float("inf")}],
    "array": np.float32([[1.5, 2]]),
}


def round_trip(cube, path):
    eegx.save(cube, path)
    for file in path.rglob("zarr.json"):
        entry = json.loads(file.read_text(), parse_constant=pytest.fail)
        assert entry["zarr_format"] == 3 and SPECIFIED_TYPES.fullmatch(entry.get("data_type", "bool"))
    assert eegx.verify(path) == []
    return eegx.open(path)


def test_any_attribute_reads_back_and_changes_no_value(cube, tmp_path):
    for owner in (cube, cube.eeg, cube.n_samples, cube.label, cube.time):
        owner.attrs.update(ATTRS)
    cube.trial.attrs["units"], cube.time.attrs["units"] = "days since birth", "seconds"
    opened = round_trip(cube, tmp_path / "cube.zarr")
    xr.testing.assert_equal(opened, cube)
    for name in cube.variables:
        np.testing.assert_equal(opened[name].attrs, cube[name].attrs)
    np.testing.assert_equal(opened.attrs, cube.attrs)
    plain = xr.open_zarr(tmp_path / "cube.zarr")
    np.testing.assert_array_equal(plain.eeg, cube.eeg)
    assert round_trip(plain, tmp_path / "again.zarr").eeg.attrs["scale_factor"] == 2


def test_any_data_type_and_name_reads_back(cube, tmp_path):
    counts = xr.Variable(("trial", "channel"), np.arange(12).reshape(3, 4))
    types = ["f2", ">f4", ">i2", "i1", "u8", "c8", "?", "M8[s]", "m8[ms]", "U2"]
    cube = cube.assign({f"as {kind}": counts.copy(data=counts.data.astype(kind)) for kind in types})
    cube = cube.assign(
        eeg_time=counts * 0.5, c=counts * 1.5, transposed=counts.astype(str).T, nothing=("none", [])
    )
    cube = cube.assign_coords(
        {
            "self report #1?": counts * 0.25,
            "day": ("trial", pd.to_datetime(["2020-02-03", None, "2021-01-01"])),
        }
    )
    xr.testing.assert_equal(round_trip(cube, tmp_path / "cube.zarr"), cube)


def test_bytes_and_pandas_types_read_back_as_plain_ones(cube, tmp_path):
    columns = {
        "raw": np.array([b"a", "é".encode(), b""]),
        "kind": pd.Categorical(["x", "y", None]),
        "count": pd.array([1, None, 3], "Int64"),
    }
    opened = round_trip(
        cube.assign({name: ("trial", values) for name, values in columns.items()}), tmp_path / "a"
    )
    np.testing.assert_equal(
        [opened[name].values.tolist() for name in columns], [["a", "é", ""], ["x", "y", ""], [1, np.nan, 3]]
    )


def test_the_users_zarr_settings_change_nothing(cube, tmp_path):
    cube = cube.assign_coords(zeros=("trial", [0, 0, 0]))
    eegx.save(cube, tmp_path / "usual")
    settings = {
        "default_zarr_format": 2,
        "array.order": "F",
        "array.write_empty_chunks": True,
        "json_indent": 7,
    }
    with zarr.config.set(settings):
        xr.testing.assert_equal(round_trip(cube, tmp_path / "odd"), cube)
        assert zarr.config.get("default_zarr_format") == 2
    assert snapshot(tmp_path / "odd") == snapshot(tmp_path / "usual")


def test_a_bare_array_reads_back_and_verify_says_what_it_lacks(tmp_path):
    array = xr.DataArray(np.ones((2, 3, 8)), {"subject": [1, 2]}, ("subject", "channel", "time"), name="eeg")
    with pytest.warns(eegx.EegxWarning, match="`session` is missing.*must be float32"):
        xr.testing.assert_equal(round_trip(array, tmp_path / "bare.zarr").eeg, array)
    assert eegx.info(tmp_path / "bare.zarr")["sizes"] == {"subject": 2, "channel": 3, "time": 8}


def test_a_large_mask_stays_on_disk(cube, tmp_path, monkeypatch):
    monkeypatch.setattr(nodes, "_LARGEST_TABLE", 1000)
    cube = cube.assign(mask=cube.eeg > 0)
    opened = pickle.loads(pickle.dumps(round_trip(cube, tmp_path / "cube.zarr")))
    assert opened.mask.chunks is not None
    xr.testing.assert_equal(opened, cube)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda cube: cube.stack(row=["subject", "trial"]), "stacked dimension"),
        (lambda cube: cube.assign(pairs=("trial", np.zeros(3, "i4,i4"))), "Zarr 3 lacks"),
        (lambda cube: cube.assign(text=("trial", np.array(["\ud800"] * 3, object))), "not valid UTF-8"),
        (lambda cube: cube.assign_attrs(when=np.datetime64("2020", "ns")), "`when`"),
        (lambda cube: cube.assign_attrs(sfreq=[1, 2]), "single value"),
        (lambda cube: cube.assign_coords(long=np.arange(200_000)), "over the limit"),
        (lambda cube: cube.assign(essay="x" * 2**20), "The text of `essay`"),
    ],
)
def test_what_would_not_read_back_is_refused(cube, tmp_path, monkeypatch, spoil, cause):
    monkeypatch.setattr(limits, "TABLE_BYTES", 2**20)
    monkeypatch.setattr(limits, "TEXT_BYTES", 2**20)
    with pytest.raises(eegx.EegxError, match=cause):
        eegx.save(spoil(cube), tmp_path / "out.zarr")
    assert not list(tmp_path.iterdir())


@pytest.fixture(scope="module")
def results(features):
    return eegx.audit(features, "logistic", shuffles=5)


@pytest.mark.filterwarnings("ignore::eegx.errors.EegxWarning")
def test_results_come_back_fit_for_the_same_report(results, tmp_path):
    opened = round_trip(results, tmp_path / "results.zarr")
    xr.testing.assert_identical(opened, results)
    eegx.pack(results, tmp_path / "results.zip", allow_restricted=True)
    assert eegx.diff(tmp_path / "results.zip", results) == []
    for name, version in {"before": results, "after": opened}.items():
        eegx.report.write(version, tmp_path / name)
    assert snapshot(tmp_path / "before") == snapshot(tmp_path / "after")


@pytest.mark.filterwarnings("ignore::eegx.errors.EegxWarning")
def test_cubes_features_and_results_go_through_netcdf(cube, features, results, tmp_path):
    for number, original in enumerate([cube, eegx.open(features), results]):
        eegx.flatten_attrs(original).to_netcdf(file := tmp_path / f"{number}.nc")
        opened = round_trip(xr.load_dataset(file), tmp_path / f"{number}.zarr")
        xr.testing.assert_equal(opened, original)
        assert opened.attrs == original.attrs


@pytest.mark.parametrize(
    "wrong", [None, 3, b"cube.zarr", np.zeros(3), ["a"], "", "a\0b", "x" * 300, "~nobody-here/a"]
)
def test_a_wrong_argument_is_a_clear_error(cube, tmp_path, monkeypatch, wrong):
    monkeypatch.chdir(tmp_path)
    for call in (eegx.open, eegx.verify, eegx.info, eegx.fingerprint, eegx.combine, eegx.flatten_attrs):
        with pytest.raises(eegx.EegxError):
            call(wrong)
    for call in (eegx.pack, eegx.write_manifest, eegx.diff):
        for arguments in [(wrong, "out.zip"), (cube, wrong)]:
            with pytest.raises(eegx.EegxError):
                call(*arguments)
