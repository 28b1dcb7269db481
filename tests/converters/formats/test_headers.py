"""What headers state, and what they cannot make a reader do."""

import io
import random
import struct
import zipfile

import edfio
import mne
import numpy as np
import pytest

from eegx import EegxError
from eegx.bids.sources import read_stretch
from eegx_converters.formats import numpy_files
from eegx_converters.formats.opening import read_recording
from eegx_converters.formats.signal import recording_of
from eegx_converters.formats.units import microvolts_per
from eegx_converters.formats.xdf import read_xdf
from made_up import placed, planned, signature, write_mat, write_recipe

DATA = signature("headers", shape=(2, 400))


def values_of(signal):
    return read_stretch(signal.data, 0, signal.data.shape[1])


def test_every_spelling_of_a_microvolt():
    garbled = ["μV".encode(code).decode("latin-1") for code in ("utf-8", "shift_jis", "gbk")]
    assert {
        microvolts_per(unit) for unit in [*garbled, "µV", "UV", "㎶", "microvolts", "[uV]", "\udcb5V"]
    } == {1}
    assert [microvolts_per(unit) for unit in ("mV", "Volt", "µS", "", "emotiv")] == [
        1e3,
        1e6,
        None,
        None,
        None,
    ]


def write_edf(file, annotations=(), **more):
    channels = {"Fp1": DATA[0], "Cz": DATA[1], **more}
    signals = [
        edfio.EdfSignal(
            row, len(row) / 4, label=name, physical_dimension="uV", prefiltering="HP:0.5Hz LP:45Hz"
        )
        for name, row in channels.items()
    ]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(*event) for event in annotations]).write(file)
    return file


def test_side_channels_of_an_edf_follow_the_eeg(tmp_path):
    pulse, sine = 7.0 * (np.arange(4000) == 1234), np.sin(2 * np.pi * np.arange(4000) / 1000)
    file = write_edf(tmp_path / "a.edf", Trigger=pulse, Probe=sine, Resp=sine[::100])
    signal = read_recording(file)
    values = values_of(signal)
    assert (signal.sfreq, signal.highpass, signal.lowpass) == (100, 0.5, 45)
    np.testing.assert_allclose(values[:2], [row.data for row in edfio.read_edf(file).signals[:2]], atol=1e-9)
    np.testing.assert_array_equal(values[2], 7 * (np.arange(400) == 123))
    np.testing.assert_allclose(values[3:], [sine[::10]] * 2, atol=0.01)
    assert [channel.kind for channel in recording_of(file, signal).channels] == [
        "eeg",
        "eeg",
        "stim",
        "misc",
        "resp",
    ]


def test_scaled_codes_of_an_edf_are_whole_numbers(tmp_path):
    codes = np.repeat([0, 3, 0, 22, 255], 80).astype(float)
    signal = read_recording(write_edf(tmp_path / "a.edf", Marker=codes - 1, Trigger=codes))
    np.testing.assert_array_equal(values_of(signal)[2:], [codes - 1, codes])


def test_gaps_of_a_discontinuous_edf(tmp_path):
    file = write_edf(tmp_path / "a.edf", [(1.5, None, "before"), (3.5, None, "müde"), (2.5, None, "lost")])
    content = file.read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+3\x14\x14", b"+8\x14\x14")
    file.write_bytes(content.replace(b"+2\x14\x14", b"+7\x14\x14").replace(b"+3.5\x14", b"+8.5\x14"))
    signal = read_recording(file)
    assert signal.pauses == {200: 5} and "in a gap" in signal.warnings[0]
    assert [(event.name, event.start) for event in signal.events] == [("before", 150), ("müde", 350)]
    assert [signal.sample_at(seconds) for seconds in (1.99, 2, 6.9, 7, 8)] == [199, None, None, 200, 300]


def test_an_edf_as_emotiv_writes_it_and_left_unclosed(tmp_path):
    others = dict.fromkeys(
        ["COUNTER", "INTERPOLATED", "RAW_CQ", "CQ_AF3", "GYROX", "MARKER", "SYNC"], DATA[0]
    )
    content = write_edf(tmp_path / "a.edf", **others).read_bytes()
    header = (content[:236] + b"-1".ljust(8) + content[244 : 256 * 11]).replace(b"  ", b"\0\0")
    (tmp_path / "a.edf").write_bytes(header + content[256 * 11 : -30])
    recording = recording_of(tmp_path, read_recording(tmp_path / "a.edf"))
    assert [channel.name for channel in recording.channels if channel.kind == "eeg"] == ["Fp1", "Cz"]
    np.testing.assert_allclose(values_of(recording)[:2], DATA[:, :300], atol=0.01)
    assert "not closed" in recording.warnings[0]


def write_vhdr(file, data_name, encoding="utf-8", more=""):
    text = f"Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile={data_name}\n"
    text += "DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=2\nSamplingInterval=10000\n"
    text += "[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\nCh1=Fp1,FCz,1,mV\nCh2=Cz,FCz,1,μV\n"
    placed(file).write_text(text.replace("μ", "µ" if encoding == "cp1252" else "μ") + more, encoding)
    return file


@pytest.mark.parametrize(("stem", "encoding"), [("müde", "cp1252"), ("被试", "gbk"), ("müde", "utf-8")])
def test_brainvision_code_pages_and_coordinates(tmp_path, stem, encoding):
    DATA.T.astype("<f4").tofile(tmp_path / f"{stem}.eeg")
    file = write_vhdr(
        tmp_path / f"{stem}.vhdr", f"{stem}.eeg", encoding, "[Coordinates]\nCh1=0,0,0\nCh2=90,0,0\n"
    )
    signal = read_recording(file)
    recording = recording_of(file, signal)
    np.testing.assert_allclose(values_of(recording), DATA * [[1000], [1]], rtol=1e-6)
    assert {channel.kind for channel in recording.channels} == {"eeg"} and signal.reference == "FCz"
    assert signal.positions == {"Cz": pytest.approx([0, 0, 0.09])}


@pytest.mark.parametrize("absolute", [False, True])
def test_a_header_cannot_name_a_file_elsewhere(tmp_path, absolute):
    DATA.T.astype("<f4").tofile(tmp_path / "private.fdt")
    name = str(tmp_path / "private.fdt") if absolute else "../private.fdt"
    files = [write_vhdr(tmp_path / "source/a.vhdr", name)]
    for n_epochs in (1, 2):
        fields = {"nbchan": 2, "pnts": 400 // n_epochs, "trials": n_epochs, "srate": 100.0, "xmin": 0.0}
        fields |= {"data": name, "chanlocs": [], "event": []}
        files.append(tmp_path / f"source/a{n_epochs}.set")
        write_mat(files[-1], {"EEG": fields})
    for file in files:
        with pytest.raises(EegxError, match="not beside it"):
            read_recording(file)


def test_split_fif(tmp_path):
    data = np.tile(DATA, 500)
    raw = mne.io.RawArray(data, mne.create_info(["Fz", "Cz"], 1000, "eeg"), verbose=False)
    raw.info["bads"] = ["Cz"]
    first = raw.save(placed(tmp_path / "source/abc_raw.fif"), split_size="2MB", verbose="error")[0]
    signal, content = read_recording(first), first.read_bytes()
    np.testing.assert_allclose(values_of(signal), data, rtol=1e-6)
    assert (signal.bads, signal.highpass, signal.lowpass) == (["Cz"], None, None)
    (tmp_path / "source/abc_raw-1.fif").rename(tmp_path / "_raw-1.fif")
    circle = content[:48] + struct.pack(">i", 36) + content[52:]
    for damaged in (content.replace(b"abc_raw-1.fif", b"../_raw-1.fif"), circle):
        first.write_bytes(damaged)
        with pytest.raises(EegxError, match=r"no further file beside it|run backwards"):
            read_recording(first)


def test_a_numpy_header_cannot_claim_memory(tmp_path):
    for descr, shape, complaint in [
        ("<f8", (10**8,), "truncated"),
        ("<f8", (10**6,) * 2, "limit"),
        ("S2000000000", (99,), "limit"),
    ]:
        header = io.BytesIO()
        np.lib.format.write_array_header_1_0(header, {"descr": descr, "fortran_order": False, "shape": shape})
        (tmp_path / "a.npy").write_bytes(header.getvalue())
        with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
            archive.writestr("array.npy", header.getvalue())
        for name in ("a.npy", "a.npz"):
            with pytest.raises(EegxError, match=complaint):
                numpy_files.read_variable(tmp_path / name, "array", kinds="fS")


def xdf_chunk(tag, stream, content):
    return struct.pack("<BIHI", 4, len(content) + 6, tag, stream) + content


def xdf_header(stream, name, kind, count, rate, form, more=""):
    fields = {"name": name, "type": kind, "channel_count": count, "nominal_srate": rate}
    text = "".join(f"<{key}>{value}</{key}>" for key, value in fields.items())
    return xdf_chunk(2, stream, f"<info>{text}<channel_format>{form}</channel_format>{more}</info>".encode())


def xdf_stream(stream, name, kind, rate, labels, times, values, unit=""):
    channels = "".join(f"<channel><label>{label}</label><unit>{unit}</unit></channel>" for label in labels)
    more = f"<desc><channels>{channels}</channels></desc>"
    rows = b"".join(b"\x08" + row.astype("<f8").tobytes() for row in np.vstack([times, values]).T)
    header = xdf_header(stream, name, kind, len(labels), rate, "double64", more)
    return header + xdf_chunk(3, stream, struct.pack("<BI", 4, len(times)) + rows)


def xdf_content(n_claimed=1):
    channels = "".join(
        f"<channel><label>{name}</label><unit>millivolts</unit></channel>" for name in ("Fz", "Cz")
    )
    samples = b"".join(
        struct.pack("<Bd2f", 8, 50 + row / 100 + 9 * (row >= 20), *DATA[:, row]) for row in range(40)
    )
    return b"".join(
        [
            b"XDF:",
            xdf_header(1, "amp", "EEG", 2, 100, "float32", f"<desc><channels>{channels}</channels></desc>"),
            xdf_header(2, "task", "Markers", 1, 0, "string"),
            xdf_chunk(3, 1, struct.pack("<BI", 4, 40) + samples),
            xdf_chunk(4, 2, struct.pack("<dd", 0, 50)),
            xdf_chunk(3, 2, struct.pack("<BQBdBB", 8, n_claimed, 8, 9.3, 1, 2) + b"go"),
        ]
    )


def test_xdf_aligns_clocks_across_a_gap_and_survives_a_crash(tmp_path):
    (tmp_path / "a.xdf").write_bytes(xdf_content() + b"\x04\xff\xff")
    signal = read_xdf(tmp_path / "a.xdf")
    np.testing.assert_allclose(values_of(recording_of(tmp_path, signal)), 1000 * DATA[:, :40], rtol=1e-6)
    assert [(event.name, event.start, event.source) for event in signal.events] == [("go", 30, "task")]
    assert signal.pauses == {20: pytest.approx(9)} and "not closed" in signal.warnings[0]
    with pytest.raises(EegxError, match="streams with samples are: amp"):
        read_xdf(tmp_path / "a.xdf", "other")


@pytest.mark.parametrize(("unit", "gain", "rate"), [("0", 1e6, 100), ("-6", 1, 100), ("unknown", 1, 0)])
def test_xdf_units_and_a_device_that_reconnects(tmp_path, unit, gain, rate):
    def read(delay):
        halves = [
            xdf_stream(number, "amp", "EEG", rate, ["Fz", "Cz"], start + np.arange(200) / 100, half, unit)
            for number, start, half in zip((2, 1), (0, delay), np.hsplit(DATA / gain, 2), strict=True)
        ]
        (tmp_path / "a.xdf").write_bytes(b"XDF:" + halves[1] + halves[0])
        return read_xdf(tmp_path / "a.xdf")

    signal = read(5)
    assert signal.sfreq == 100 and signal.pauses == {200: pytest.approx(3)}
    np.testing.assert_allclose(values_of(recording_of(tmp_path, signal, unit=None if rate else "uV")), DATA)
    with pytest.raises(EegxError, match="2 streams that can be the EEG"):
        read(1)


def test_xdf_events_are_codes_and_end_only_their_own_stream_s_states(tmp_path):
    labels = ["MarkerTime", "MarkerValue", "CurrentTime"]
    streams = [
        xdf_stream(1, "amp", "EEG", 100, ["Fz", "Cz"], np.arange(400) / 100, DATA),
        xdf_stream(2, "task", "Markers", 0, labels, [1, 3], [[1.1, 3.1], [7, 8], [1.2, 3.2]]),
        xdf_stream(3, "keys", "Keys", 0, ["key"], [2], [[32]]),
        xdf_stream(4, "pulse", "HR", 0, ["rate"], [2.5], [[61.5]]),
    ]
    (tmp_path / "s1.xdf").write_bytes(b"XDF:" + b"".join(streams))
    assert [event.name for event in read_xdf(tmp_path / "s1.xdf").events] == ["7", "32", "8"]
    recipe = write_recipe(tmp_path, 'files = "s{subject}.xdf"\nevents = "annotations"\n[labels]\n7 = "joy"')
    (recording,) = planned(recipe, tmp_path)["1", "1"].parts[0].read()
    assert [(trial.start, trial.n_samples) for trial in recording.trials] == [(100, 200)]


def test_damaged_xdf_is_read_or_refused(tmp_path):
    file, generator, n_refused = tmp_path / "a.xdf", random.Random(0), 0
    file.write_bytes(xdf_content(n_claimed=2**40))
    with pytest.raises(EegxError, match="damaged"):
        read_xdf(file)
    for _ in range(300):
        content = bytearray(xdf_content())
        content[generator.randrange(len(content))] = generator.choice([0, 1, 4, 8, 57, 127, 255])
        file.write_bytes(content)
        try:
            assert values_of(read_xdf(file)).shape[0] == 2
        except EegxError:
            n_refused += 1
    assert 30 < n_refused < 270
