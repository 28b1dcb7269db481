"""The parsers written here give a right answer or an EegxError, whatever they are fed."""

import os
import pickle
import struct
from contextlib import suppress
from pathlib import Path

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from eegx import EegxError
from eegx._tables.reading import read_table
from eegx.bids.sources import read_stretch
from eegx_converters.formats.cnt import read_cnt
from eegx_converters.formats.delimited import read_matrix
from eegx_converters.formats.pickles import unpickle_arrays
from eegx_converters.recipes.recipe_file import read_recipe
from eegx_converters.time_tables import read_times
from made_up import mutations, python2_pickle, signature, write_cnt

FILE = Path("s01.dat")


@given(
    arrays.arrays(arrays.floating_dtypes() | arrays.integer_dtypes(), arrays.array_shapes(max_side=3)),
    st.integers(0, 5),
    st.sampled_from("CF"),
)
def test_arrays_survive_every_protocol(array, protocol, order):
    array = np.array(array, order=order)
    loaded = unpickle_arrays(pickle.dumps({"a": array, np.int64(3): array}, protocol), FILE)
    assert list(loaded) == ["a", 3]
    np.testing.assert_array_equal(loaded[3], array)


@pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore::numpy.exceptions.VisibleDeprecationWarning"
)
def test_the_python_2_fixture_is_a_true_pickle():
    values = {"data": signature(2, shape=(3, 4))}
    content = python2_pickle(values)
    np.testing.assert_array_equal(pickle.loads(content, encoding="latin1")["data"], values["data"])
    np.testing.assert_array_equal(unpickle_arrays(content, FILE)["data"], values["data"])


def test_anything_but_arrays_is_refused_unrun(tmp_path):
    class MakesFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    class PointsAtMemory:
        def __reduce__(self):
            return np.ndarray, ((1,), "O", b"\1" * 8)

    for held in (
        MakesFolder(),
        PointsAtMemory(),
        np.array([None]),
        np.array(["a"]),
        [1],
        {1},
        "text",
        {},
        1.5,
    ):
        for protocol in (0, 2, 5):
            with pytest.raises(EegxError, match=r"s01\.dat is (refused|truncated)"):
                unpickle_arrays(pickle.dumps({"data": held}, protocol), FILE)
    assert not (tmp_path / "ran").exists()
    for content in (b"\x80\x05\x96" + b"\xff" * 7 + b"\x0f.", b"(" * 300_000, b"})K\x01s."):
        with pytest.raises(EegxError):
            unpickle_arrays(content, FILE)


def test_a_small_pickle_cannot_ask_for_much_work():
    text = "x" * 100_000

    class SharesText:
        def __reduce__(self):
            rebuild, arguments, _ = np.zeros(1).__reduce__()
            return rebuild, arguments, (1, (len(text),), np.dtype("u1"), False, text)

    assert unpickle_arrays(pickle.dumps({0: SharesText()}), FILE)[0].tobytes() == text.encode()
    with pytest.raises(EegxError, match="larger than the file itself"):
        unpickle_arrays(pickle.dumps({key: SharesText() for key in range(50)}), FILE)
    with pytest.raises(EegxError, match="keys other than"):
        unpickle_arrays(pickle.dumps({2**61 - 1: np.ones(1)}), FILE)
    with pytest.raises(EegxError, match="more than 200,000 items"):
        unpickle_arrays(b"}p2305843009213693951\n.", FILE)


@pytest.mark.parametrize("protocol", [0, 2, 5])
def test_damaged_pickles(protocol):
    refused = 0
    for content in mutations(pickle.dumps({"a": np.ones((2, 2)), 1: np.arange(3)}, protocol), 700):
        try:
            assert all(array.dtype.kind in "fiub" for array in unpickle_arrays(content, FILE).values())
        except EegxError:
            refused += 1
    assert 350 < refused < 690


TIMES = "Session 1:\nstart_second: [30, 132, 287]\nend_second: [102, 228, 524]\n"


@pytest.mark.parametrize(
    "content",
    [
        TIMES.upper().encode("utf-16"),
        TIMES.replace(":", "\uff1a").replace(", ", "\uff0c").encode("utf-8-sig"),
        ("# 时间 1000Hz\r\n" + TIMES.replace("\n", "\r\n\r\n")).encode("gbk"),
        TIMES.replace("[", "").replace("]", " #1000Hz").replace(",", ";").encode(),
        TIMES.replace(", ", ",\n  ").encode(),
    ],
)
def test_time_tables_as_people_save_them(tmp_path, content):
    (tmp_path / "time.txt").write_bytes(content)
    assert read_times(tmp_path / "time.txt", 3, [1]) == {1: [(30, 102), (132, 228), (287, 524)]}


def test_damaged_time_tables(tmp_path):
    accepted = 0
    for content in mutations(TIMES.encode(), 500, b"-.#"):
        (tmp_path / "time.txt").write_bytes(content)
        with suppress(EegxError):
            edges = np.ravel(read_times(tmp_path / "time.txt", 3, [1])[1])
            assert len(edges) == 6 and (np.diff(edges) >= 0).all()
            accepted += 1
    assert 25 < accepted < 475


def test_damaged_recipes(tmp_path):
    recipe = b'files = "s{subject}_{label}*.mat"\nsfreq = 128\naxes = ["time", "channel"]\nunit = "uV"\n'
    recipe += b'encoding = "gbk"\nvariable = "x{trial}"\nchannels = ["Cz"]\n[labels]\na = "calm"\n'
    accepted = 0
    for content in [*mutations(recipe, 600, b"-?"), b"a = " + b"[" * 5000, b"sfreq = " + b"9" * 5000]:
        (tmp_path / "recipe.toml").write_bytes(content)
        try:
            read = read_recipe(tmp_path / "recipe.toml")
        except EegxError as error:
            assert "recipe.toml" in str(error).encode().decode()
        else:
            assert "{subject}" in read.files.lower() and (read.sfreq is None or read.sfreq > 0)
            accepted += 1
    assert 30 < accepted < 570


def test_damaged_tables_and_signals(tmp_path):
    file, n_tables, n_signals = tmp_path / "table.csv", 0, 0
    for content in mutations(b'Cz;Fz;onset\n1,5;"2";3\n4;5,25;6\n7;8;9\n', 200, b"\t\r."):
        file.write_bytes(content)
        with suppress(EegxError):
            assert all(np.isfinite(row.number("onset")) for row in read_table(file, ["onset"]))
            n_tables += 1
        with suppress(EegxError):
            assert read_matrix(file).values.ndim == 2
            n_signals += 1
    assert 10 < n_tables < 200 and n_signals > 10


SINE = np.round(200 * np.sin(np.arange(400) / 7 + np.arange(4)[:, None])) / 4
NAMES = ["Fz", "Cz", "Pz", "Oz"]


def values_of(file, bits=None):
    signal = read_cnt(file, bits)
    return read_stretch(signal.data, 0, signal.data.shape[1])


@pytest.mark.parametrize("bits", [16, 32])
def test_cnt_sample_width_is_read_or_refused(tmp_path, bits):
    file = write_cnt(tmp_path / "a.cnt", SINE, NAMES, 100, bits=bits)
    np.testing.assert_allclose(values_of(file), SINE, rtol=1e-6)
    peer = mne.io.read_raw_cnt(file, data_format=f"int{bits}", verbose="error")
    np.testing.assert_allclose(peer.get_data() * 1e6, SINE, rtol=1e-6)

    for count in (0, -732, 390, 2**31 - 1):
        write_cnt(file, SINE, NAMES, 100, bits=bits, stated_samples=count)
        np.testing.assert_allclose(values_of(file, bits), SINE, rtol=1e-6)
        with pytest.raises(EegxError, match=r"a\.cnt leaves its sample width in doubt"):
            read_cnt(file)

    file.write_bytes(file.read_bytes()[:-500])
    with pytest.raises(EegxError, match=r"a\.cnt is truncated"):
        read_cnt(file, bits)


@pytest.mark.parametrize("bits", [16, 32])
def test_cnt_events_equal_mnes(tmp_path, bits):
    events = [(7, 10), (120, 55), (7, 399)]
    file = write_cnt(tmp_path / "a.cnt", SINE, NAMES, 100, bits=bits, events=events)
    ours = [(int(event.name), event.start) for event in read_cnt(file).events]
    peer = mne.io.read_raw_cnt(file, data_format=f"int{bits}", verbose="error").annotations
    assert ours == events == [(int(event["description"]), round(event["onset"] * 100)) for event in peer]


@pytest.mark.parametrize(("bits", "stated"), [(16, 16), (32, 32), (16, None), (32, None)])
@pytest.mark.parametrize("events", [[], [(3, 20)]])
def test_what_follows_a_cnt_table_is_no_signal(tmp_path, bits, stated, events):
    file = write_cnt(tmp_path / "a.cnt", SINE, NAMES, 100, bits=bits, events=events)
    content = bytearray(file.read_bytes() + bytes(range(256)) * 20)
    (old_place,) = struct.unpack_from("<I", content, 886)
    struct.pack_into("<I", content, 886, len(content))
    file.write_bytes(content + content[old_place : old_place + 9 + 19 * len(events)])
    np.testing.assert_allclose(values_of(file, stated), SINE, rtol=1e-6)
    assert [(int(event.name), event.start) for event in read_cnt(file, stated).events] == events


def test_a_cnt_header_that_implies_the_wrong_width_is_not_believed(tmp_path):
    with pytest.raises(EegxError, match="values look like 32 bits"):
        read_cnt(write_cnt(tmp_path / "a.cnt", SINE, NAMES, 100, bits=32, stated_samples=800))
    with pytest.raises(EegxError, match="values look like 16 bits"):
        read_cnt(write_cnt(tmp_path / "a.cnt", SINE, NAMES, 100, bits=16), 32)
    with pytest.raises(EegxError, match="values look like 16 bits"):
        read_cnt(write_cnt(tmp_path / "a.cnt", SINE, NAMES, 100, bits=16, stated_samples=200))


@pytest.mark.parametrize(
    ("read", "megabytes"),
    [
        (read_recipe, 2),
        (lambda file: read_times(file, 15), 2),
        (lambda file: read_table(file, ["file"]), 21),
        (read_matrix, 2049),
    ],
)
def test_files_past_the_size_limits_are_refused_unread(tmp_path, read, megabytes):
    with (tmp_path / "large").open("wb") as stream:
        stream.truncate(megabytes * 2**20)
    with pytest.raises(EegxError, match="the limit"):
        read(tmp_path / "large")
