"""A MATLAB file gives SciPy's values or an EegxError, and can do nothing else."""

import io
import struct
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from eegx import EegxError
from eegx_converters.formats import matlab, matlab73
from made_up import mutations, signature, write_mat73

SIGNAL = signature("matlab", shape=(3, 4, 2))
CELLS = np.empty((1, 2), object)
CELLS[0] = [np.arange(3, dtype="i2"), "µV"]
VARIABLES = {"eeg": SIGNAL, "study": {"rate": np.float32(128), "cells": CELLS}, "sparse": scipy.sparse.eye(3)}


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def array(kind, shape, content, name=b""):
    head = element(6, struct.pack("<II", kind, 0)) + element(5, np.array(shape, "<i4").tobytes())
    return element(14, head + element(1, name) + content)


def write_raw(file, variable):
    packed = zlib.compress(variable)
    file.write_bytes(b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed)) + packed)
    return file


@pytest.mark.parametrize("compressed", [False, True])
def test_values_fields_and_cells(tmp_path, compressed):
    large = signature("large", shape=(62, 3001))
    scipy.io.savemat(file := tmp_path / "a.mat", {**VARIABLES, "large": large}, do_compression=compressed)
    matlab.check_file(file)
    assert matlab.variable_shapes(file, nested=False) == {
        name: shape for name, shape, _ in scipy.io.whosmat(file)
    }
    np.testing.assert_array_equal(matlab.read_variable(file, "eeg"), SIGNAL)
    np.testing.assert_array_equal(matlab.read_variable(file, "large"), large)
    cells = matlab.read_tree(file, "study.cells")
    assert list(cells) == ["study.cells.1", "study.cells.2"]
    assert cells["study.cells.1"].tolist() == [[0, 1, 2]] and cells["study.cells.2"] == "µV"
    with pytest.raises(EegxError, match="not an array of real numbers"):
        matlab.read_variable(file, "sparse")


def test_files_that_matlab_wrote():
    """SciPy ships them, in every version and both byte orders."""
    folder = Path(scipy.io.__file__).parent / "matlab/tests/data"
    files = sorted([*folder.glob("test*_[4-7].*.mat"), *folder.glob("logical_sparse.mat")])
    if not files:
        pytest.skip("SciPy is installed without its tests")
    compared = 0
    for file in (file for file in files if "hdf5" not in file.name):
        matlab.check_file(file)
        for name, value in scipy.io.loadmat(file).items():
            if type(value) is np.ndarray and value.dtype.kind in "fiu" and not name.startswith("__"):
                np.testing.assert_array_equal(matlab.read_variable(file, name), value)
                compared += 1
    assert compared > 15


@pytest.mark.filterwarnings("ignore")
def test_damage_is_refused_or_read_as_scipy_reads_it(tmp_path):
    scipy.io.savemat(stream := io.BytesIO(), VARIABLES)
    file, intact, compared = tmp_path / "a.mat", stream.getvalue(), 0
    for body in mutations(intact[128:], 600):
        file.write_bytes(intact[:128] + body)
        try:
            matlab.check_file(file)
            values = matlab.read_variable(file, "eeg")
            peer = scipy.io.loadmat(file)["eeg"]
        except (EegxError, ValueError, TypeError):
            continue
        np.testing.assert_array_equal(values, peer)
        compared += 1
    assert 20 < compared < 500


def nested(depth):
    inner = array(6, (1, 1), element(9, bytes(8)))
    for level in reversed(range(depth)):
        inner = array(1, (1, 1), inner, b"" if level else b"x")
    return inner


@pytest.mark.parametrize(
    ("variable", "cause"),
    [
        (array(6, (1, 1), element(99, bytes(8)), b"x"), "unknown type"),
        (array(6, (1, 2), element(9, bytes(8)), b"x"), "do not fill"),
        (array(6, (1, -1), element(9, bytes(8)), b"x"), "impossible shape"),
        (array(6, (1, 1), element(9, bytes(8)), b"x") + bytes(10**6), "longer than it states"),
        (array(1, (2**30, 2**30), b"", b"x"), "fields and cells"),
        (array(2, (2**30, 2**30), element(5, b"\x20\0\0\0") + element(1, b""), b"x"), "fields and cells"),
        (array(4, (2**15, 2**15), element(16, b""), b"x"), "fields and cells"),
        (nested(33), "nested past the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_impossible_arrays(tmp_path, variable, cause):
    file = write_raw(tmp_path / "a.mat", variable)
    for read in (matlab.check_file, lambda file: matlab.read_tree(file, "x")):
        with pytest.raises(EegxError, match=cause):
            read(file)


def test_limits_and_checksum(tmp_path):
    assert len(matlab.read_tree(write_raw(tmp_path / "a.mat", nested(32)), "x")) == 1
    with pytest.raises(EegxError, match="limit of 16 GB"):
        matlab.read_variable(write_raw(tmp_path / "a.mat", array(6, (2**20, 2**20), b"", b"x")), "x")
    content = bytearray(write_raw(file := tmp_path / "a.mat", nested(1)).read_bytes())
    content[-1] ^= 1
    file.write_bytes(content)
    with pytest.raises(EegxError, match="damaged"):
        matlab.read_tree(file, "x")


def stored_outside(content, other):
    content.create_dataset("x", (4,), "u1", external=[(str(other), 0, 4)])


def linked_outside(content, other):
    content["x"] = h5py.ExternalLink(str(other), "eeg")


def soft_link(content, other):
    content["x"] = h5py.SoftLink("/x")


def virtual(content, other):
    layout = h5py.VirtualLayout(SIGNAL.T.shape, float)
    layout[:] = h5py.VirtualSource(str(other), "eeg", SIGNAL.T.shape)
    content.create_virtual_dataset("x", layout)


def other_filter(content, other):
    content.create_dataset("x", data=SIGNAL, compression="lzf")


def cell_in_itself(content, other):
    cell = content.create_dataset("x", (2,), h5py.ref_dtype)
    cell[:] = [cell.ref] * 2


def group_in_itself(content, other):
    group = content.create_group("x")
    group["again"] = group


def shared_many_times(content, other):
    inner = content.create_dataset("#refs#/leaf", data=[1.0])
    for level in range(25):
        inner = content.create_dataset(f"#refs#/{level}", data=[inner.ref] * 4, dtype=h5py.ref_dtype)


def huge(content, other):
    content.create_dataset("x", (2**20, 2**20), "f8", chunks=(8, 8))


def short_chunk(content, other):
    values = content.create_dataset("x", (4096,), "f8", chunks=(4096,), compression="gzip")
    values.id.write_direct_chunk((0,), zlib.compress(b"short"))


@pytest.mark.parametrize(
    ("fill", "cause"),
    [
        (stored_outside, "another file"),
        (linked_outside, "link"),
        (soft_link, "link"),
        (virtual, "another file"),
        (other_filter, "filter"),
        (cell_in_itself, "refers to itself"),
        (group_in_itself, "refers to itself"),
        (shared_many_times, "past the limit"),
        (huge, "past the limit"),
        (short_chunk, "chunk"),
    ],
)
def test_hdf5_that_matlab_never_writes(tmp_path, fill, cause):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as content:
        fill(content, write_mat73(tmp_path / "other.mat", {"eeg": SIGNAL}))
    with pytest.raises(ValueError, match=cause):
        matlab73.check(str(tmp_path / "a.mat"), values=True, max_items=10**6, max_depth=32, max_values=2**31)


def test_hdf5_is_tried_again_after_a_change(tmp_path):
    file = write_mat73(tmp_path / "a.mat", {})
    with h5py.File(file, "r+") as content:
        inner = content.create_dataset("#refs#/a", data=SIGNAL.T, compression="gzip", fletcher32=True)
        content.create_dataset("study/cells", data=[[inner.ref, inner.ref]], dtype=h5py.ref_dtype)
    np.testing.assert_array_equal(matlab.read_variable(file, "study.cells.2"), SIGNAL)
    with h5py.File(file, "r+") as content:
        stored_outside(content, Path(__file__))
    with pytest.raises(EegxError, match=r"a\.mat .*another file"):
        matlab.read_variable(file, "x")
