"""Made-up source files, built from the publishers' descriptions and not from eegx's catalog."""

import random
import struct
import zlib

import h5py
import numpy as np
import pandas as pd
import scipy.io
import xarray as xr

from eegx.bids import Request
from eegx.bids.sources import read_stretch
from eegx.conversion.registry import converter_for
from support import bids_errors

NEUROSCAN_62 = """
Fp1 Fpz Fp2 AF3 AF4 F7 F5 F3 F1 Fz F2 F4 F6 F8 FT7 FC5 FC3 FC1 FCz FC2 FC4 FC6 FT8 T7 C5 C3 C1 Cz C2 C4 C6 T8
TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8 P7 P5 P3 P1 Pz P2 P4 P6 P8 PO7 PO5 PO3 POz PO4 PO6 PO8 CB1 O1 Oz O2 CB2
""".split()  # noqa: SIM905
NEUROSCAN_66 = [*NEUROSCAN_62[:32], "M1", *NEUROSCAN_62[32:41], "M2", *NEUROSCAN_62[41:], "VEO", "HEO"]
SEED_CODES = [1, 0, -1, -1, 0, 1, -1, 0, 1, 1, 0, -1, 0, 1, -1]
SEED_LABELS = [{1: "positive", 0: "neutral", -1: "negative"}[code] for code in SEED_CODES]
OTHER_LENGTHS = "ignore:Trial lengths differ:eegx.errors.EegxWarning"


def signature(*identity, shape):
    """Values of EEG's size, in quarters of a microvolt, that belong to this identity alone."""
    generator = np.random.default_rng(zlib.crc32(repr([str(part) for part in identity]).encode()))
    return generator.integers(-200, 200, shape) / 4


def placed(file):
    file.parent.mkdir(parents=True, exist_ok=True)
    return file


def write_mat(file, variables):
    scipy.io.savemat(placed(file), variables)
    return file


def seed_trial(subject, session, trial):
    return signature(subject, session, trial, shape=(62, 20 + trial))


def write_seed_session(file, subject, session, *, n_trials=15, initials="qzx"):
    """Variables are stored in text order: 1, 10, 11, …, 2."""
    numbers = sorted(range(1, n_trials + 1), key=str)
    return write_mat(file, {f"{initials}_eeg{n}": seed_trial(subject, session, n) for n in numbers})


def write_cnt(file, data, names, sfreq, *, bits=32, stated_samples=None, events=()):
    """A NeuroScan file of (channel, sample) microvolts, with a patient's name in its header.

    Events are (code, sample).
    """
    samples = np.round(data.T * 4 + 3).astype(f"<i{bits // 8}").tobytes()
    header = bytearray(900)
    header[:11], header[121:136], header[225:243] = (
        b"Version 3.0",
        b"Nobody Madeupov",
        b"01/02/18\0\x0010:00:00",
    )
    struct.pack_into("<H", header, 370, len(names))
    struct.pack_into("<H", header, 376, sfreq)
    struct.pack_into("<i", header, 864, data.shape[1] if stated_samples is None else stated_samples)
    struct.pack_into("<i", header, 886, 900 + 75 * len(names) + len(samples))
    for index, name in enumerate(names):
        channel = bytearray(name.upper().encode().ljust(75, b"\0"))
        struct.pack_into("<ff", channel, 19, 10 * np.cos(index), index * np.sin(index))
        struct.pack_into("<h", channel, 47, 3)
        struct.pack_into("<f", channel, 59, 102.4)
        struct.pack_into("<f", channel, 71, 0.5)
        header += channel
    table = struct.pack("<Bii", 2, 19 * len(events), 0)
    for code, sample in events:
        table += struct.pack("<H2xi11x", code, len(header) + (sample + 1) * len(names) * bits // 8)
    placed(file).write_bytes(header + samples + table)
    return file


def write_bdf(file, digits, names, units, sfreq):
    """A BioSemi file of (channel, sample) integers, each worth a quarter of its unit."""
    count, n_records = len(names), digits.shape[1] // sfreq

    def cells(values, width):
        return "".join(str(value).ljust(width) for value in values)

    header = cells(["Nobody Madeupov", ""], 80) + cells(["01.07.10", "10.00.00", 256 * (count + 1)], 8)
    header += cells(["24BIT"], 44) + cells([n_records, 1], 8) + cells([count], 4)
    header += cells(names, 16) + " " * 80 * count + cells(units, 8)
    header += "".join(cells([limit] * count, 8) for limit in (-2000000, 2000000, -8000000, 8000000))
    header += " " * 80 * count + cells([sfreq] * count, 8) + " " * 32 * count
    records = digits.astype("<i4").reshape(count, n_records, sfreq).transpose(1, 0, 2).copy()
    body = records.view("u1").reshape(-1, 4)[:, :3].tobytes()
    placed(file).write_bytes(b"\xffBIOSEMI" + header.encode("latin-1") + body)
    return file


def write_recipe(folder, text):
    placed(folder / "recipe.toml").write_text(text, encoding="utf-8")
    return folder / "recipe.toml"


def stored(root):
    """The cube as someone without eegx reads it."""
    return xr.open_zarr(root / "derivatives" / "eegx" / "cube.zarr", chunks=None).load()


def trial_values(cube, subject, session, trial, *names):
    """As `sel` would give them, and many times quicker."""
    key = {"subject": str(subject), "session": str(session), "trial": trial}
    place = tuple(cube.variables[dim].values.tolist().index(value) for dim, value in key.items())
    assert all(cube.variables[name].dims[:3] == tuple(key) for name in names)
    return [cube.variables[name].values[place] for name in names]


def assert_trial(cube, subject, session, trial, expected, variable="eeg"):
    values, length = trial_values(cube, subject, session, trial, variable, "n_samples")
    assert length == expected.shape[1]
    np.testing.assert_allclose(values[:, :length], expected, rtol=2e-7, atol=1e-9)
    assert np.isnan(values[:, length:]).all()


def assert_nowhere(root, *words):
    """No file under `root` has any of the words in its path or its bytes."""
    for file in filter(lambda path: path.is_file(), root.rglob("*")):
        content = (str(file.relative_to(root)).encode() + file.read_bytes()).lower()
        assert not [word for word in words if word.encode() in content], file


def assert_valid_with_positions(root, n_placed):
    assert bids_errors(root) == []
    for session in root.glob("sub-*/ses-*"):
        (table,) = session.glob("eeg/*_electrodes.tsv")
        assert pd.read_csv(table, sep="\t")[["x", "y", "z"]].notna().all(axis=1).sum() >= n_placed


def assert_features(cube, subject, session, trial, name, expected, *, seconds):
    """`expected` has the windows first."""
    values, valid, n_samples = trial_values(cube, subject, session, trial, name, "valid", "n_samples")
    count = len(expected)
    assert valid.tolist() == [index < count for index in range(len(values))]
    assert n_samples == count * seconds * cube.attrs["sfreq"]
    assert cube.window.values.tolist() == [index * seconds for index in range(len(values))]
    np.testing.assert_array_equal(values[:count], expected)
    assert np.isnan(values[count:]).all()


def smoothing(cube):
    return [step["method"] for step in cube.attrs["history"] if step["operation"] == "smooth"]


def write_mat73(file, variables):
    """MATLAB's -v7.3: HDF5 after a header of 512 bytes, with every array transposed."""
    with h5py.File(placed(file), "w", userblock_size=512) as content:
        for name, value in variables.items():
            content[name] = np.asarray(value).T
            content[name].attrs["MATLAB_class"] = np.bytes_("double")
    with file.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return file


def python2_pickle(arrays):
    """As cPickle wrote a dictionary of float64 arrays under protocol 2, with bytes in 8-bit strings."""

    def string(content):
        return b"T" + struct.pack("<i", len(content)) + content

    dtype = b"cnumpy\ndtype\nU\x02f8K\x00K\x01\x87R(K\x03U\x01<NNNJ\xff\xff\xff\xffJ\xff\xff\xff\xffK\x00tb"
    content = b"\x80\x02}q\x01("
    for name, array in arrays.items():
        shape = b"".join(b"J" + struct.pack("<i", size) for size in array.shape)
        content += string(name.encode())
        content += b"cnumpy.core.multiarray\n_reconstruct\ncnumpy\nndarray\nK\x00\x85U\x01b\x87R"
        content += b"(K\x01(" + shape + b"t" + dtype + b"\x89" + string(array.astype("<f8").tobytes()) + b"tb"
    return content + b"u."


def planned(dataset, source, **options):
    """What a converter finds, by subject and session, with nothing written."""
    plan = converter_for(str(dataset)).plan(Request(dataset=str(dataset), source=source, **options))
    return {(session.subject, session.session): session for session in plan.sessions}


def read_trials(session):
    """A session's trials as its converter reads them: number to (facts, scalp channel names, values)."""
    trials = {}
    for recording in (recording for part in session.parts for recording in part.read()):
        scalp = {row: one.name for row, one in enumerate(recording.channels) if one.kind == "eeg"}
        for trial in recording.trials:
            values = read_stretch(recording.data, trial.start, trial.start + trial.n_samples)[list(scalp)]
            trials[trial.number] = dict(trial.facts), list(scalp.values()), values.tolist()
    return trials


def mutations(content, count, alphabet=b""):
    """Seeded damage: bytes changed, dropped, repeated and put in."""
    generator = random.Random(0)
    for _ in range(count):
        damaged = bytearray(content)
        for _ in range(generator.randint(1, 3)):
            start = generator.randrange(len(damaged))
            stop = start + generator.choice([0, 1, 1, 2, 9])
            new = (
                bytes([generator.choice(alphabet + content)]),
                generator.randbytes(1),
                b"",
                damaged[start:stop] * 3,
            )
            damaged[start:stop] = generator.choice(new)
        yield bytes(damaged)
