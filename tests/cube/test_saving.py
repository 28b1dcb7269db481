import json
import shutil

import dask
import numpy as np
import pytest
import tensorstore
import xarray as xr
from filelock import FileLock
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import eegx
from support import snapshot


def test_a_saved_cube_opens_lazily_and_identical(cube, store):
    opened = eegx.open(store)
    assert opened.eeg.data.chunksize == (1, 1, 1, 4, 1800)
    assert all(coordinate.chunks is None for coordinate in opened.coords.values())
    xr.testing.assert_identical(opened.compute(), cube)


def test_plain_xarray_reads_the_whole_cube(cube, store):
    plain = xr.open_zarr(store).load()
    assert set(plain.variables) == set(cube.variables)
    assert plain.attrs == cube.attrs
    for name in cube.variables:
        np.testing.assert_equal(plain[name].values.tolist(), cube[name].values.tolist())


def test_tensorstore_reads_the_signal(cube, store):
    array = tensorstore.open({"driver": "zarr3", "kvstore": {"driver": "file", "path": str(store / "eeg")}})
    assert array.result().domain.labels == cube.eeg.dims
    np.testing.assert_array_equal(array.result().read().result(), cube.eeg)


def test_text_is_stored_with_variable_length(store):
    for name in ("subject", "session", "channel", "label"):
        assert json.loads((store / name / "zarr.json").read_text())["data_type"] == "string"


def test_padding_takes_no_disk(store):
    sizes = {
        file.parts[-5:-2]: file.stat().st_size for file in (store / "eeg" / "c").rglob("0") if file.is_file()
    }
    assert len(sizes) == 5 and ("1", "0", "0") not in sizes
    assert sizes["1", "0", "2"] / sizes["0", "0", "1"] == pytest.approx(3 / 9, abs=0.03)


def test_values_in_the_padding_are_not_lost(cube, tmp_path):
    eegx.save(cube.fillna(0), tmp_path / "filled.zarr")
    xr.testing.assert_equal(eegx.open(tmp_path / "filled.zarr"), cube.fillna(0))


def indexer(size):
    ends = st.none() | st.integers(-size, size)
    return st.one_of(
        st.integers(-size, size - 1),
        st.builds(slice, ends, ends, st.sampled_from([None, 1, 2, 7, -1, -3])),
        st.lists(st.integers(0, size - 1), min_size=1, max_size=4),
    )


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.fixed_dictionaries(
        {},
        optional={"subject": indexer(2), "trial": indexer(3), "channel": indexer(4), "time": indexer(1800)},
    )
)
def test_any_selection_reads_the_right_values(cube, store, selection):
    np.testing.assert_array_equal(eegx.open(store).eeg.isel(selection), cube.eeg.isel(selection))


@pytest.mark.parametrize(
    "select",
    [
        lambda cube: cube.isel(trial=[2, 0], channel=[3, 1]),
        lambda cube: cube.sel(subject="2"),
        lambda cube: cube.sel(subject="1", session="1", trial=2, channel="Cz"),
        lambda cube: cube.sel(time=slice(1, 3.5)),
        lambda cube: cube.isel(time=5),
        lambda cube: cube.isel(subject=[]),
        lambda cube: cube.transpose("time", ...).chunk(time=77, trial=2),
        lambda cube: cube.where(cube.label == "neutral", drop=True),
        lambda cube: cube.eeg.astype(float).mean("channel").to_dataset(),
    ],
)
def test_any_selection_of_an_opened_cube_saves(store, tmp_path, select):
    selection = select(eegx.open(store))
    eegx.save(selection, tmp_path / "part.zarr")
    xr.testing.assert_equal(eegx.open(tmp_path / "part.zarr"), selection)
    np.testing.assert_array_equal(xr.open_zarr(tmp_path / "part.zarr").eeg, selection.eeg)


def test_provenance_follows_a_variable_into_its_own_store(store, tmp_path):
    de = eegx.features.differential_entropy(eegx.windows(eegx.open(store).eeg, length=2))
    eegx.save(de.to_dataset(), tmp_path / "de.zarr")
    attrs = xr.open_zarr(tmp_path / "de.zarr").attrs
    assert (attrs["eegx_format"], attrs["simulated"], attrs["sfreq"], attrs["license"]) == (
        1,
        True,
        200,
        "CC0-1.0",
    )
    assert [step["operation"] for step in attrs["history"]] == ["simulate", "windows", "differential_entropy"]


def test_data_of_unknown_origin_is_not_redistributable(cube, tmp_path):
    eegx.save(cube.drop_attrs(), tmp_path / "bare.zarr")
    assert eegx.open(tmp_path / "bare.zarr").attrs["redistributable"] is False


def test_nothing_is_overwritten_unasked(cube, store, tmp_path):
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis" / "notes.txt").write_text("mine")
    before = snapshot(tmp_path)
    with pytest.raises(FileExistsError, match="--overwrite"):
        eegx.save(cube, store)
    for other in ("thesis", "thesis/notes.txt"):
        with pytest.raises(eegx.EegxError, match="not an eegx cube"):
            eegx.save(cube, tmp_path / other, overwrite=True)
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("through_link", [False, True])
def test_saving_over_the_store_being_read_is_safe(cube, store, tmp_path, through_link):
    target = tmp_path / "link.zarr" if through_link else store
    if through_link:
        target.symlink_to(store)
    opened = eegx.open(store)
    eegx.save(opened.isel(trial=[2, 1]), target, overwrite=True)
    xr.testing.assert_equal(eegx.open(store), cube.isel(trial=[2, 1]))
    with pytest.raises(eegx.EegxError, match="open it again"):
        opened.compute()


class Interruptible:
    """Doubles a block, and stops the run after a number of them."""

    calls = 0
    allowed = np.inf

    def __call__(self, block):
        if Interruptible.calls >= Interruptible.allowed:
            raise KeyboardInterrupt
        Interruptible.calls += 1
        return block * 2


@pytest.fixture
def doubled(store, monkeypatch):
    monkeypatch.setattr(Interruptible, "calls", 0)
    monkeypatch.setattr(Interruptible, "allowed", 4)

    def build(factor=1):
        eeg = eegx.open(store).eeg * factor
        return eeg.copy(data=eeg.data.map_blocks(Interruptible(), meta=eeg.data))

    with dask.config.set(scheduler="synchronous"):
        yield build


def test_an_interrupted_save_leaves_the_old_store_and_no_litter(store, doubled, tmp_path):
    before = snapshot(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        eegx.save(doubled(), store, overwrite=True)
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize(("factor", "calls_left"), [(1, 2), (3, 6)])
def test_only_the_same_computation_resumes(cube, doubled, tmp_path, factor, calls_left):
    with pytest.raises(KeyboardInterrupt):
        eegx.save(doubled(), tmp_path / "out.zarr", resume=True)
    assert not (tmp_path / "out.zarr").exists()
    Interruptible.calls, Interruptible.allowed = 0, np.inf
    eegx.save(doubled(factor), tmp_path / "out.zarr", resume=True)
    assert Interruptible.calls == calls_left
    xr.testing.assert_equal(eegx.open(tmp_path / "out.zarr").eeg, cube.eeg * 2 * factor)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cube.zarr", "out.zarr"]


def test_two_runs_cannot_write_one_store(cube, tmp_path):
    with (
        FileLock(tmp_path / ".out.zarr.partial" / "lock"),
        pytest.raises(eegx.EegxError, match="Another run"),
    ):
        eegx.save(cube, tmp_path / "out.zarr")


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda cube: cube.eeg.rename(None), "no name"),
        (lambda cube: cube.eeg.values, "Expected a cube"),
        (lambda cube: cube.rename(eeg="../eeg"), "Rename it"),
        (lambda cube: cube.assign_attrs(model=object()), "attribute of the cube"),
        (lambda cube: cube.assign_coords(who=("subject", [{}, {}])), "`who` holds Python objects"),
    ],
)
def test_what_cannot_be_stored_is_refused(cube, tmp_path, spoil, cause):
    with pytest.raises(eegx.EegxError, match=cause):
        eegx.save(spoil(cube), tmp_path / "out.zarr")
    assert not list(tmp_path.iterdir())


def test_a_store_written_by_plain_xarray_opens(cube, tmp_path):
    path = tmp_path / "plain.zarr"
    cube.to_zarr(path, consolidated=False, encoding={"eeg": {"chunks": (1, 1, 1, 2, 500)}})
    xr.testing.assert_equal(eegx.open(path), cube)
    shutil.rmtree(path / "eeg" / "c" / "0" / "0" / "1")
    with pytest.raises(eegx.EegxError, match="no stored value"):
        eegx.open(path).compute()
    with pytest.warns(eegx.EegxWarning, match="no checksums"):
        (fault,) = eegx.verify(path)
    assert "subject 1, session 1, trial 2" in fault
