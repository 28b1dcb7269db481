import json
import shutil

import numpy as np
import pytest
import xarray as xr
import zarr

import eegx
from support import error_of, run, snapshot

TRIAL_FILE = "eeg/c/1/0/1/0/0"


def flip(file, position):
    data = bytearray(file.read_bytes())
    data[position] ^= 1
    file.write_bytes(data)


def rewrite_one_value(file):
    zarr.open_array(file.parents[5], mode="r+")[1, 0, 1, 0, 10] = 1.0


DAMAGE = {
    "lost": lambda file: file.unlink(),
    "emptied": lambda file: file.write_bytes(b""),
    "truncated": lambda file: file.write_bytes(file.read_bytes()[:-1]),
    "extended": lambda file: file.write_bytes(file.read_bytes() + b"\0"),
    "bit flipped": lambda file: flip(file, 5000),
    "index flipped": lambda file: flip(file, -20),
    "swapped": lambda file: shutil.copy(file.parents[4] / "0/0/1/0/0", file),
    "rewritten": rewrite_one_value,
}


def test_a_sound_cube_verifies(store):
    assert "is sound" in run("verify", store).stdout


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_damaged_trial_is_an_error_and_is_named(cube, store, kind):
    DAMAGE[kind](store / TRIAL_FILE)
    with pytest.raises(eegx.EegxError, match="subject 2, session 1, trial 2"):
        eegx.open(store).compute()
    xr.testing.assert_equal(eegx.open(store).sel(subject="1"), cube.sel(subject="1"))
    (fault,) = run("verify", store, status=1).stdout.splitlines()
    assert "subject 2, session 1, trial 2" in fault and TRIAL_FILE in fault


def test_no_flipped_bit_in_any_data_file_goes_unnoticed(store):
    generator = np.random.default_rng(0)
    files = [store / key for key in sorted(snapshot(store)) if key.name != "zarr.json"]
    assert len(files) > 12
    for file in files:
        position = generator.integers(file.stat().st_size)
        flip(file, position)
        with pytest.raises(eegx.EegxError, match="damaged"):
            eegx.open(store).compute()
        flip(file, position)


@pytest.mark.parametrize("name", ["label", "n_samples", "checksums/eeg"])
def test_a_lost_table_is_an_error(store, name):
    shutil.rmtree(store / name / "c")
    assert f"{name}/c/0" in error_of("info", store)


def test_verify_finds_what_only_other_readers_would_trip_on(store):
    (store / "label" / "zarr.json").unlink()
    shutil.copytree(store / "eeg/c/1/0/1", store / "eeg/c/1/0/0")
    assert [fault.split()[1:3] for fault in eegx.verify(store)] == [["is", "missing."], ["was", "added"]]


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda cube: cube.drop_vars("n_samples"), "`n_samples` is missing"),
        (lambda cube: cube.assign_coords(subject=[1, 2]), "must hold text"),
        (lambda cube: cube.isel(channel=[0, 0]), "Fz more than once"),
        (lambda cube: cube.assign(eeg=cube.eeg.assign_attrs(units="V")), "must have 'uV'"),
        (lambda cube: cube.assign_coords(polarity=cube.stimulus), "may hold only"),
    ],
)
def test_verify_checks_the_schema(cube, tmp_path, spoil, fault):
    eegx.save(spoil(cube), tmp_path / "saved.zarr")
    with pytest.warns(eegx.EegxWarning, match=fault):
        assert eegx.verify(tmp_path / "saved.zarr") == []
    spoil(cube).to_zarr(tmp_path / "foreign.zarr", consolidated=False)
    with pytest.warns(eegx.EegxWarning, match="no checksums"):
        (sentence,) = eegx.verify(tmp_path / "foreign.zarr")
    assert fault in sentence


def edit_description(store, change):
    description = json.loads((store / "zarr.json").read_text())
    change(description, description["consolidated_metadata"]["metadata"])
    (store / "zarr.json").write_text(json.dumps(description))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda root, nodes: root["attributes"].update(eegx_format=2), "format 2.*Upgrade eegx"),
        (lambda root, nodes: root["attributes"].pop("eegx_format"), "not describe an eegx cube"),
        (
            lambda root, nodes: nodes["label"]["codecs"].append({"name": "numcodecs.pickle"}),
            "will not be run",
        ),
        (lambda root, nodes: nodes.update({"../other": nodes["label"]}), "outside the store"),
        (lambda root, nodes: nodes.pop("label"), "have changed|damaged"),
        (lambda root, nodes: nodes["eeg"].pop("shape"), "damaged"),
    ],
)
def test_a_description_that_cannot_be_trusted_is_refused(store, change, cause):
    edit_description(store, change)
    with pytest.raises(eegx.EegxError, match=cause):
        eegx.open(store)


def test_paths_that_hold_no_cube(store, tmp_path):
    with pytest.raises(FileNotFoundError, match=r"Did you mean 'cube\.zarr'"):
        eegx.open(tmp_path / "cube")
    assert "holds no cube" in error_of("info", tmp_path)
    (tmp_path / "recording.edf").write_bytes(b"0" * 300)
    assert "eegx convert" in error_of("info", tmp_path / "recording.edf")
