"""Stores, archives and manifests that were made to harm whoever opens them."""

import gzip
import hashlib
import json
import os
import shutil
import tracemalloc
import zipfile

import numcodecs
import numpy as np
import pytest
import xarray as xr
import zarr

import eegx
from eegx.cube import fingerprints, limits
from support import snapshot

ZEROS = 32 * 2**20
needs_posix = pytest.mark.skipif(os.name != "posix", reason="needs links and named pipes")


def edit(store, change):
    root = json.loads((store / "zarr.json").read_text())
    nodes = root["consolidated_metadata"]["metadata"]
    change(root, nodes)
    (store / "zarr.json").write_text(json.dumps(root))


def plant(store, key, data, codecs):
    """Replace a table's chunk, with a checksum that agrees."""

    def change(root, nodes):
        nodes["checksums"]["attributes"]["sha256"][key] = hashlib.sha256(data).hexdigest()
        node = nodes[key.split("/")[0]]
        node["codecs"] = [node["codecs"][0], *({"name": name} for name in codecs)]

    (store / key).write_bytes(data)
    edit(store, change)


def assert_refused_cheaply(path, cause):
    tracemalloc.start()
    try:
        with pytest.raises(eegx.EegxError, match=cause):
            eegx.open(path)
        assert tracemalloc.get_traced_memory()[1] < ZEROS / 4
    finally:
        tracemalloc.stop()


def chunked(*shape):
    return {"chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(shape)}}}


@pytest.mark.parametrize(
    ("name", "fields", "cause"),
    [
        ("label", {"zarr_format": 2, "compressor": {"id": "pickle"}}, "needs Zarr 2"),
        ("label", {"data_type": "object"}, "the data type 'object'"),
        ("label", {"storage_transformers": [{"name": "other"}]}, "an extension"),
        ("time", {"shape": [10**12]}, "limit of 512 MiB"),
        ("time", {"shape": [10**6], **chunked(1)}, "limit of 20,000 chunks"),
        ("time", chunked(10**11), "A chunk of `time`"),
        ("time", {"shape": [-1]}, "damaged"),
        ("eeg", {"dimension_names": ["subject", None, "trial", "time", "time"]}, "names of their own"),
        ("subject", {"dimension_names": ["other"]}, "does not lie along"),
        ("time", chunked(0), "damaged"),
        ("channel", {"shape": [10**5], "fill_value": "x" * 10**5, **chunked(10)}, "limit of 512 MiB"),
        ("eeg", {"shape": [2, 1, 3, 10**6, 10**6]}, "A trial of `eeg`"),
        ("eeg", {"shape": [10**4, 10**4, 3, 4, 1800]}, "1,000,000 trials"),
        ("checksums/eeg", {"attributes": {"axis": 0}}, "changed its shape"),
        ("checksums/eeg", {"attributes": {"axis": 99}}, "damaged"),
        ("eeg", {"attributes": {"sfreq": "fast"}}, "number of hertz"),
        ("eeg", {"attributes": {"history": [{}] * 10_001}}, "10,000 steps"),
    ],
)
def test_metadata_is_refused_before_anything_is_allocated(store, name, fields, cause):
    edit(store, lambda root, nodes: nodes[name].update(fields))
    assert_refused_cheaply(store, cause)


@pytest.mark.parametrize("key", ["time/c/0", "channel/c/0"])
@pytest.mark.parametrize("codec", ["zstd", "gzip", "blosc"])
def test_a_small_chunk_cannot_unpack_to_any_size(store, monkeypatch, key, codec):
    monkeypatch.setattr(limits, "TEXT_BYTES", 4 * 2**20)
    compress = {"zstd": numcodecs.Zstd().encode, "gzip": gzip.compress, "blosc": numcodecs.Blosc().encode}[
        codec
    ]
    bomb = compress(bytes(ZEROS))
    plant(store, key, bomb, [codec])
    assert_refused_cheaply(store, "more than its limit|fails its checksum")


def test_a_second_frame_cannot_hide_behind_an_honest_one(store):
    frames = [numcodecs.Zstd().encode(bytes(size)) for size in (1800 * 8, ZEROS)]
    plant(store, "time/c/0", b"".join(frames), ["zstd"])
    assert_refused_cheaply(store, "damaged")


def test_a_chunk_of_text_cannot_declare_any_length(store):
    plant(store, "channel/c/0", (2**27).to_bytes(4, "little"), [])
    assert_refused_cheaply(store, "wrong number of texts")


def test_a_blosc_frame_cannot_point_past_its_end(store):
    plant(store, "time/c/0", numcodecs.Blosc().encode(np.arange(1800.0))[:40], ["blosc"])
    assert_refused_cheaply(store, "wrong length")


@pytest.mark.parametrize("member", ["zarr.json", "time/c/0"])
def test_an_archive_member_cannot_unpack_to_any_size(store, tmp_path, member):
    with zipfile.ZipFile(tmp_path / "bomb.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for key, data in snapshot(store).items():
            archive.writestr(key.as_posix(), bytes(ZEROS + 1) if key.as_posix() == member else data)
    assert_refused_cheaply(tmp_path / "bomb.zip", "limit of 32 MiB|fails its checksum")


@pytest.mark.parametrize("depth", [500, 100_000])
def test_deep_json_is_refused(store, tmp_path, depth):
    deep = '"deep": ' + "[" * depth + "]" * depth + ', "eegx_format"'
    text = (store / "zarr.json").read_text().replace('"eegx_format"', deep, 1)
    for file, path in [(store / "zarr.json", store), (tmp_path / "deep.json",) * 2]:
        file.write_text(text)
        with pytest.raises(eegx.EegxError, match="damaged"):
            eegx.fingerprint(path)


@needs_posix
@pytest.mark.parametrize("key", ["zarr.json", "label/c/0/0/0", "eeg/c/0/0/0/0/0", "eeg"])
def test_a_link_out_of_the_store_is_not_followed(store, tmp_path, key):
    (store / key).symlink_to((store / key).rename(tmp_path / "private"))
    with pytest.raises(eegx.EegxError, match="leads outside the store"):
        eegx.open(store).compute()


@needs_posix
def test_a_store_kept_by_git_annex_opens(cube, store, tmp_path):
    (objects := tmp_path / ".git" / "annex" / "objects").mkdir(parents=True)
    for number, key in enumerate(snapshot(store)):
        (store / key).symlink_to((store / key).rename(objects / str(number)))
    xr.testing.assert_equal(eegx.open(store), cube)


@needs_posix
@pytest.mark.parametrize("key", ["zarr.json", "label/c/0/0/0", "eeg/c/0/0/0/0/0", "pipe.zip", "pipe.json"])
def test_a_named_pipe_is_not_waited_for(store, key):
    (store / key).unlink(missing_ok=True)
    os.mkfifo(store / key)
    with pytest.raises(eegx.EegxError, match="pipe or a device"):
        eegx.fingerprint(store / key if key.startswith("pipe") else store)


@pytest.mark.parametrize(
    "part", [{"axes": {"subject": 3}}, {"trials": {"a": []}}, {"shared": []}, {"attributes": 1}]
)
def test_a_manifest_of_the_wrong_shape_is_refused(cube, tmp_path, part):
    manifest = fingerprints.compute_manifest(cube) | part
    manifest["fingerprint"] = fingerprints.hash_manifest(manifest)
    (tmp_path / "odd.json").write_text(json.dumps(manifest))
    with pytest.raises(eegx.EegxError, match="not a manifest"):
        eegx.diff(cube, tmp_path / "odd.json")


@pytest.mark.parametrize(
    "encoding",
    [
        {"compressors": [zarr.codecs.GzipCodec()], "chunks": (2, 1, 2, 3, 700)},
        {
            "compressors": [zarr.codecs.BloscCodec()],
            "chunks": (1, 1, 1, 4, 900),
            "shards": (2, 1, 3, 4, 1800),
        },
        {"filters": [zarr.codecs.TransposeCodec(order=(4, 3, 2, 1, 0))]},
    ],
)
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_the_limits_admit_what_other_tools_write(cube, tmp_path, encoding):
    cube.to_zarr(tmp_path / "plain.zarr", encoding={"eeg": encoding})
    archive = shutil.make_archive(tmp_path / "plain", "zip", tmp_path / "plain.zarr")
    for path in (tmp_path / "plain.zarr", archive):
        xr.testing.assert_equal(eegx.open(path), cube)


@pytest.mark.filterwarnings("ignore")
def test_a_zarr_2_copy_is_named_and_the_remedy_works(cube, store, tmp_path):
    xr.open_zarr(store).drop_encoding().to_zarr(old := tmp_path / "old.zarr", zarr_format=2)
    for path in (old, shutil.make_archive(tmp_path / "old", "zip", tmp_path, old.name)):
        with pytest.raises(eegx.EegxError, match="is a Zarr 2 store"):
            eegx.open(path)
    eegx.save(xr.open_zarr(old), tmp_path / "new.zarr")
    assert eegx.diff(tmp_path / "new.zarr", cube) == []
