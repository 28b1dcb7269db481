"""The formats that are handed to MNE, on files written here from known microvolts.

MFF, Curry and ANT need packages that eegx does not install, and are skipped without them.
"""

import ctypes
import struct
from datetime import UTC, datetime, timedelta
from pathlib import Path

import mne
import numpy as np
import pytest

import eegx
from made_up import assert_trial, signature, stored, write_recipe

DATA = signature("handed", shape=(33, 400))
EVENTS = [(50, 1), (250, 2)]


def convert(file, names=("1", "2"), more=""):
    """Trials of half a second, from the events with these two names."""
    text = f'files = "s{{subject}}{file.suffix}"\nevents = "annotations"\nduration = 0.5\n{more}\n[labels]\n'
    recipe = write_recipe(file.parent, text + f'"{names[0]}" = "calm"\n"{names[1]}" = "tense"')
    eegx.convert(recipe, file.parent, file.parent / "out", workers=1)
    return stored(file.parent / "out")


def assert_trials(cube, expected):
    assert cube.label.values.ravel().tolist() == ["calm", "tense"]
    for trial, (start, _) in enumerate(EVENTS, start=1):
        assert_trial(cube, 1, 1, trial, expected[:, start : start + 50])


def write_gdf(file, version, unit, code, microvolts):
    """Three channels of int16 in records of a second. `microvolts` is the size of the unit."""

    def each(form, *values):
        return b"".join(struct.pack("<" + form, value) * 3 for value in values)

    header = bytearray(f"GDF {version}".encode().ljust(256, b"\0"))
    struct.pack_into("<q", header, 184, 1024 if version < 2 else 4)
    struct.pack_into("<qIII", header, 236, 4, 1, 1, 3)
    header += b"".join(name.ljust(16) for name in (b"EEG-Fz", b"EEG-Cz", b"EOG-left")) + bytes(240)
    limits = each("d", -8000 / microvolts, 8000 / microvolts)
    if version < 2:
        header += each("8s", unit) + limits + each("q", -32000, 32000) + bytes(240)
        table = struct.pack("<BHxI", 1, 100, 2)
    else:
        header += each("6s", unit) + each("H", code) + limits + each("d", -32000, 32000) + bytes(204)
        header += each("f", 40, 0.5, 0)
        table = struct.pack("<BHxf", 1, 2, 100)
    header += each("i", 100, 3) + bytes(96)
    records = (DATA[:3] * 4).reshape(3, 4, 100).transpose(1, 0, 2).astype("<i2")
    starts, codes = zip(*EVENTS, strict=True)
    file.write_bytes(header + records.tobytes() + table + struct.pack("<2I2H", *np.add(starts, 1), *codes))
    return file


@pytest.mark.parametrize(
    ("version", "unit", "code", "microvolts"),
    [
        (1.25, b"uV", 0, 1),
        (1.25, b"\xb5V", 0, 1),
        (1.25, b"mV", 0, 1000),
        (2.11, b"", 4275, 1),
        (2.11, b"", 4276, 0.001),
        (2.21, b"uV", 0, 1),
    ],
)
def test_gdf_in_any_unit(tmp_path, version, unit, code, microvolts):
    cube = convert(write_gdf(tmp_path / "s1.gdf", version, unit, code, microvolts))
    assert_trials(cube, DATA[:2])
    assert cube.channel.values.tolist() == ["Fz", "Cz"] and cube.aux_type.values.tolist() == ["eog"]


def test_gdf_equals_mnes_reading_and_is_refused_when_cut_or_without_a_unit(tmp_path):
    file = write_gdf(tmp_path / "s1.gdf", 2.11, b"", 0, 1)
    with pytest.raises(eegx.EegxError, match="states no voltage unit"):
        convert(file)
    file.write_bytes(write_gdf(file, 2.11, b"", 4275, 1).read_bytes()[:2000])
    with pytest.raises(eegx.EegxError, match="truncated"):
        convert(file)
    raw = mne.io.read_raw_gdf(write_gdf(file, 2.11, b"", 4275, 1), verbose="error")
    assert_trials(convert(file), raw.get_data()[:2] * 1e6)


@pytest.mark.parametrize(("version", "bits", "volts", "dtype"), [(4, 0, 0, ">f4"), (2, 12, 1024, ">i2")])
def test_egi_simple_binary(tmp_path, version, bits, volts, dtype):
    """Each event code has a row, which is 1 for as long as the event lasts."""
    header = struct.pack(">i6hi5hih", version, 2020, 1, 1, 0, 0, 0, 0, 100, 2, 1, bits, volts, 400, 2)
    rows = [np.isin(np.arange(400), range(start, start + 3)) for start, _ in EVENTS]
    values = np.vstack([DATA[:2] * (4 if bits else 1), *rows]).T.astype(dtype)
    (tmp_path / "s1.raw").write_bytes(header + b"DIN1DIN2" + values.tobytes())
    cube = convert(tmp_path / "s1.raw", ["DIN1", "DIN2"])
    assert_trials(cube, DATA[:2])
    assert "aux" not in cube


def test_a_skip_in_the_acquisition_is_a_gap_and_no_zeros(tmp_path):
    values = np.insert(DATA[:2], [200] * 100, 0, axis=1)
    raw = mne.io.RawArray(values * 1e-6, mne.create_info(["Fz", "Cz"], 100, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations([0.5, 2, 3.5], [0, 1, 0], ["1", "BAD_ACQ_SKIP", "2"]))
    raw.save(tmp_path / "s1.fif", fmt="double", verbose="error")
    with pytest.warns(eegx.EegxWarning, match="gaps"):
        cube = convert(tmp_path / "s1.fif")
    assert_trials(cube, DATA[:2])
    assert cube.onset.values.ravel().tolist() == [0.5, 3.5]
    (file,) = (tmp_path / "out").rglob("*_eeg.eeg")
    assert file.stat().st_size == 2 * 400 * 4


def test_mff_with_a_pause(tmp_path, capsys):
    writing = pytest.importorskip("mffpy.writer")
    start, writer = datetime(2020, 1, 1, 0, 0, 0, 1000, UTC), writing.Writer(str(tmp_path / "s1.mff"))
    values = np.vstack([DATA[:32], np.zeros(400)]).astype(np.float32)
    signal = writing.BinWriter(100)
    signal.add_block(values[:, :201])
    signal.add_block(values[:, 201:], offset_us=3_000_000)
    writer.addxml("fileInfo", recordTime=start)
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    events = [
        {"beginTime": start + timedelta(seconds=seconds), "duration": 1000, "code": code}
        for seconds, code in ((0.5, "DIN1"), (5.5, "DIN2"), (99, "DIN1"))
    ]
    writer.addxml("eventTrack", "Events_DIN.xml", name="DIN", trackType="EVNT", events=events)
    writer.addbin(signal)
    writer.write()
    with pytest.warns(eegx.EegxWarning) as caught:
        cube = convert(tmp_path / "s1.mff", ["DIN1", "DIN2"])
    assert_trials(cube, DATA[:32])
    assert cube.onset.values.ravel().tolist() == [0.5, 5.5] and cube.sizes["aux_channel"] == 1
    assert not capsys.readouterr().out
    assert all(word in " ".join(str(one.message) for one in caught) for word in ("gaps", "outside"))


def curry_list(name, rows):
    return (
        f"\n{name} START\n{name} END\n{name} START_LIST\n"
        + "".join(f"{row}\n" for row in rows)
        + f"{name} END_LIST\n"
    )


@pytest.mark.parametrize(
    "endings", [(".cdt", ".cdt.dpa", ".cdt.dpa", ".cdt.cef"), (".dat", ".dap", ".rs3", ".cef")]
)
def test_curry(tmp_path, endings):
    pytest.importorskip("curryreader")
    values, header, labels, events = (tmp_path / f"s1{ending}" for ending in endings)
    codes = np.bincount(*zip(*EVENTS, strict=True), minlength=400)
    np.vstack([DATA[:3], codes]).T.astype("<f4").tofile(values)
    entries = {"FileVersion": 804, "NumSamples": 400, "NumChannels": 4, "NumTrials": 1, "SampleFreqHz": 100}
    entries |= {"SampleTimeUsec": 10000, "DataByteOrder": "INTEL", "AmplifierInfo": ""}
    entries |= {f"Start{part}": 1 for part in ("Year", "Month", "Day", "Hour", "Min", "Sec", "Millisec")}
    text = "".join(f"{key} = {value}\n" for key, value in entries.items())
    for group in ("DEVICE_PARAMETERS", "DEVICE_PARAMETERS_OTHERS"):
        text += f"{group} START\nDataUnit = uV\nNumChanThisGroup = 2\n{group} END\n"
    header.write_text(
        text + curry_list("IMPEDANCE_VALUES", ["5 5 5 5"]) + curry_list("EPOCH_INFORMATION", [])
    )
    with labels.open("a") as stream:
        stream.write(curry_list("LABELS", ["FZ", "C3"]) + curry_list("LABELS_OTHERS", ["VEO", "Trigger"]))
        stream.write(curry_list("SENSORS", ["0 -60 90", "60 0 90"]))
    rows = [f"{start} 0 {code} -1 {start} {start} 0 0 0 0 0" for start, code in EVENTS]
    events.write_text(curry_list("NUMBER_LIST", rows) + curry_list("REMARK_LIST", ["", ""]))
    cube = convert(values)
    assert_trials(cube, DATA[:2])
    assert_trial(cube, 1, 1, 2, np.vstack([DATA[2], codes])[:, 250:300], "aux")
    assert cube.aux_type.values.tolist() == ["eog", "stim"]


def test_ant(tmp_path):
    """Written by the vendor's library, which antio ships."""
    folder = Path(pytest.importorskip("antio").__file__).parent / "libeep"
    if not (folder / "libEep.so").is_file():
        pytest.skip("The library has another name on this system.")
    library = ctypes.CDLL(str(folder / "libEep.so"))
    channels = library.libeep_create_channel_info()
    for name, unit in ((b"Fz", b"uV"), (b"Cz", b"mV"), (b"BIP1", b"uV")):
        library.libeep_add_channel(channels, name, b"CPz", unit)
    handle = library.libeep_write_cnt(bytes(tmp_path / "s1.cnt"), 100, channels, 0)
    library.libeep_add_samples(handle, DATA[:3].T.astype("f4").tobytes(), 400)
    for start, code in EVENTS:
        library.libeep_add_trigger(handle, ctypes.c_uint64(start), b"%d" % code)
    library.libeep_close(handle)
    with pytest.warns(eegx.EegxWarning, match="too large"):
        cube = convert(tmp_path / "s1.cnt")
    assert_trials(cube, DATA[:2] * [[1], [1000]])
    assert_trial(cube, 1, 1, 1, DATA[2:3, 50:100], "aux")
