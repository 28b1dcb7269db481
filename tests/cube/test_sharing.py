import hashlib
import json
import shutil
import zipfile

import numpy as np
import pytest
import xarray as xr

import eegx
from support import error_of, run, snapshot

OPTIONAL = ["recording", "onset", "order"]


@pytest.fixture
def archive(store, tmp_path):
    run("pack", store, tmp_path / "cube.zip")
    return tmp_path / "cube.zip"


def test_an_archive_opens_lazily_and_writes_nothing(cube, archive, tmp_path):
    before = snapshot(tmp_path)
    opened = eegx.open(archive)
    assert opened.eeg.chunks is not None
    xr.testing.assert_identical(opened.compute(), cube)
    assert eegx.verify(archive) == []
    assert snapshot(tmp_path) == before


def test_an_unpacked_archive_is_a_plain_store_with_sums_and_a_card(cube, archive, tmp_path):
    shutil.unpack_archive(archive, folder := tmp_path / "unpacked")
    np.testing.assert_array_equal(xr.open_zarr(folder).eeg, cube.eeg)
    sums = dict(reversed(line.split("  ")) for line in (folder / "SHA256SUMS").read_text().splitlines())
    files = {key.as_posix(): data for key, data in snapshot(folder).items() if key.name != "SHA256SUMS"}
    assert sums == {key: hashlib.sha256(data).hexdigest() for key, data in files.items()}
    card = (folder / "README.md").read_text()
    assert all(text in card for text in ("SIMULATED", "CC0-1.0", "simulate(", eegx.fingerprint(cube)))


def test_a_selection_of_features_packs(store, tmp_path):
    run("features", store, tmp_path / "de.zarr")
    run(
        "pack",
        tmp_path / "de.zarr",
        tmp_path / "de.zip",
        "--subjects",
        "2",
        "--trials",
        "2,3",
        "--channels",
        "Cz",
    )
    wanted = eegx.open(tmp_path / "de.zarr").sel(subject=["2"], trial=[2, 3], channel=["Cz"])
    xr.testing.assert_equal(eegx.open(tmp_path / "de.zip"), wanted)
    assert "has no subject '7'" in error_of("pack", store, tmp_path / "no.zip", "--subjects", "7")


def test_a_store_zipped_by_hand_opens(cube, store, tmp_path):
    path = shutil.make_archive(tmp_path / "by-hand", "zip", tmp_path, store.name)
    xr.testing.assert_identical(eegx.open(path).compute(), cube)


def test_a_restricted_cube_needs_the_flag(cube, tmp_path):
    eegx.save(cube.assign_attrs(redistributable=False, license="Signed agreement"), tmp_path / "closed.zarr")
    message = error_of("pack", tmp_path / "closed.zarr", tmp_path / "closed.zip")
    assert "Signed agreement" in message and "--allow-restricted" in message
    with pytest.raises(eegx.EegxError, match="not marked as redistributable"):
        eegx.pack(eegx.open(tmp_path / "closed.zarr").eeg.mean("time"), tmp_path / "closed.zip")
    run("pack", tmp_path / "closed.zarr", tmp_path / "closed.zip", "--allow-restricted")
    assert b"Do not pass this archive on" in zipfile.ZipFile(tmp_path / "closed.zip").read("README.md")


def test_only_a_packed_cube_is_replaced(store, archive, tmp_path):
    first = archive.read_bytes()
    assert "--overwrite" in error_of("pack", store, archive)
    run("pack", archive, archive, "--overwrite")
    assert archive.read_bytes() == first
    (tmp_path / "photos.zip").write_bytes(b"mine")
    assert "left as it is" in error_of("pack", store, tmp_path / "photos.zip", "--overwrite")


@pytest.mark.parametrize(
    ("member", "named"), [("eeg/c/0/0/2/0/0", "subject 1, session 1, trial 3"), ("README.md", "README.md")]
)
def test_damage_inside_an_archive_is_named(archive, member, named):
    data = bytearray(archive.read_bytes())
    data[zipfile.ZipFile(archive).getinfo(member).header_offset + 200] ^= 1
    archive.write_bytes(data)
    (fault,) = eegx.verify(archive)
    assert named in fault


def test_a_cut_off_archive_is_refused(archive):
    archive.write_bytes(archive.read_bytes()[:-3000])
    assert "not a whole zip archive" in error_of("verify", archive)


def test_the_fingerprint_ignores_how_a_cube_is_stored(cube, store, archive, tmp_path):
    cube.to_zarr(tmp_path / "plain.zarr", consolidated=False, encoding={"eeg": {"compressors": None}})
    other_nan = cube.assign(eeg=cube.eeg.where(cube.eeg.notnull(), -np.float32("nan")))
    forms = [store, archive, tmp_path / "plain.zarr", other_nan, cube.transpose(*reversed(list(cube.dims)))]
    forms += [
        cube.chunk(time=99, subject=2),
        cube.assign(eeg=cube.eeg.astype(">f4")),
        cube.assign_attrs(dataset="x"),
    ]
    assert {eegx.fingerprint(form) for form in forms} == {eegx.fingerprint(cube)}


def nudged(cube):
    cube = cube.copy(deep=True)
    cube.eeg.values[1, 0, 2, 3, 17] = np.nextafter(cube.eeg.values[1, 0, 2, 3, 17], np.float32("inf"))
    return cube


@pytest.mark.parametrize(
    ("change", "sentence"),
    [
        (nudged, "`eeg` differs in 1 trial: (subject 2, session 1, trial 3)."),
        (
            lambda cube: cube.assign_coords(label=cube.label.where(cube.trial != 2, "sad")),
            "`label` differs in 2",
        ),
        (lambda cube: cube.sel(subject=["1"]), "Only the first has subject 2."),
        (
            lambda cube: cube.assign_coords(channel=["Cz", "Fz", "Pz", "O1"]),
            "The order along `channel` differs.",
        ),
        (lambda cube: cube.drop_vars("sex"), "Only the first has the variable sex."),
        (lambda cube: cube.assign_coords(time=cube.time * 2), "`time` differs."),
    ],
)
def test_diff_names_each_kind_of_change(cube, change, sentence):
    (difference,) = eegx.diff(cube, change(cube))
    assert difference.startswith(sentence)


def test_two_labs_compare_by_manifests_that_hold_no_data(cube, store, archive, tmp_path):
    eegx.save(nudged(cube), tmp_path / "theirs.zarr")
    printed = run("fingerprint", store, "--manifest", ours := tmp_path / "ours.json").stdout
    run("fingerprint", tmp_path / "theirs.zarr", "--manifest", theirs := tmp_path / "theirs.json")
    assert printed.strip() == json.loads(ours.read_text())["fingerprint"] == eegx.fingerprint(cube)
    assert "neutral" not in ours.read_text()
    assert "same content" in run("diff", ours, archive).stdout
    assert "subject 2, session 1, trial 3" in run("diff", ours, theirs, status=1).stdout
    ours.write_text(ours.read_text().replace('"Cz"', '"C3"'))
    assert "does not match its own fingerprint" in error_of("diff", ours, theirs)
    ours.write_text("[1, 2")
    assert "not a manifest" in error_of("diff", ours, theirs)


@pytest.fixture
def placed(cube):
    """The cube with the optional coordinates."""
    present = cube.n_samples.variable > 0
    return cube.assign_coords(
        recording=("r" + cube.subject.variable).set_dims(present.sizes).where(present, ""),
        onset=(cube.trial.variable * 10.0).set_dims(present.sizes).where(present),
        order=(4.0 - cube.trial.variable).set_dims(present.sizes).where(present),
    )


def test_the_optional_coordinates_survive_packing_and_joining(cube, placed, tmp_path):
    eegx.pack(placed, tmp_path / "placed.zip")
    assert eegx.verify(tmp_path / "placed.zip") == []
    xr.testing.assert_equal(opened := eegx.open(tmp_path / "placed.zip"), placed)
    joined = eegx.combine(
        {"a": opened, "b": opened.sel(subject=["1"]), "released": cube.drop_vars(OPTIONAL, errors="ignore")}
    )
    eegx.save(joined, tmp_path / "joined.zarr")
    joined = eegx.open(tmp_path / "joined.zarr").sel(session="1", trial=2)
    assert joined.recording.values.tolist() == [["a/r1", "r2"], ["b/r1", ""], ["", ""]]
    np.testing.assert_equal(joined.onset.values, [[20, 20], [20, np.nan], [np.nan, np.nan]])


def test_diff_tells_added_coordinates_from_changed_values(cube, placed, tmp_path):
    eegx.write_manifest(cube.drop_vars(OPTIONAL, errors="ignore"), old := tmp_path / "old.json")
    added = "Only the second has the optional coordinates recording, onset, order."
    eegx.save(placed, tmp_path / "new.zarr")
    assert (
        run("diff", old, tmp_path / "new.zarr").stdout
        == f"Every value that the two share is equal.\n{added}\n"
    )
    assert eegx.diff(old, nudged(placed)) == [
        "`eeg` differs in 1 trial: (subject 2, session 1, trial 3).",
        added,
    ]
    (moved,) = eegx.diff(placed, placed.assign_coords(onset=placed.onset + 1))
    assert moved.startswith("`onset` differs in 5 trials")


def test_python_selects_and_summarizes_as_the_commands_do(cube, store, tmp_path):
    eegx.pack(store, tmp_path / "part.zip", subjects=2, trials="2-3", channels=["Cz", "O1"])
    assert eegx.diff(tmp_path / "part.zip", cube.sel(subject=["2"], trial=[2, 3], channel=["Cz", "O1"])) == []
    assert f"{eegx.info(cube)}\n" == run("info", store).stdout
    assert eegx.info(cube.eeg) == json.loads(run("info", store, "--json").stdout)


def test_only_a_manifest_is_replaced_by_one(cube, store, tmp_path):
    eegx.write_manifest(nudged(cube), ours := tmp_path / "ours.json")
    assert "--overwrite" in error_of("fingerprint", store, "--manifest", ours)
    run("fingerprint", store, "--manifest", ours, "--overwrite")
    assert eegx.diff(ours, cube) == []
