"""Headsets' exports: real files through their drafted recipes, and made-up ones of the other layouts."""

import shutil
import unicodedata

import numpy as np
import pandas as pd
import pytest
import pyxdf

from eegx import EegxError
from eegx_converters.recipes.patterns import list_files
from made_up import placed, signature
from support import run

SITES = ["Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"]
MUSE = ["TP9", "AF7", "AF8", "TP10"]
DATA = signature("headset", shape=(16, 600)).round(2)
ROWS = np.arange(600)


def complete_draft(source, labels, channels=None):
    draft = run("convert", "--inspect", source).stdout.replace("confirmed = false", "confirmed = true")
    for key, label in labels.items():
        assert f'\n{key} = "?"' in draft
        draft = draft.replace(f'\n{key} = "?"', f'\n{key} = "{label}"')
    if channels:
        draft = draft.replace('# channels = ["Fp1", "Fp2"]', f"channels = {channels}")
    return draft.replace('= "?"', '= ""')


@pytest.mark.parametrize("subject", ["1", "2"])
def test_real_muse(real_data, read, subject):
    source = real_data / "headsets/muse"
    draft = complete_draft(source, {1: "house", 2: "face"}).replace("# duration = 1.0", "duration = 0.25")
    session = read(draft, source, subject)
    assert (session.eeg, session.sfreq, len(session.recordings), session.warnings) == (MUSE, 256, 2, "")
    table = pd.concat(map(pd.read_csv, sorted(source.glob(f"subject{subject}/*/*.csv"))), ignore_index=True)
    onsets = np.flatnonzero(table.Marker0)
    assert session.labels == [["house", "face"][code - 1] for code in table.Marker0[onsets]]
    session.assert_trials(table[MUSE].to_numpy().T, [(onset, onset + 64) for onset in onsets])


@pytest.mark.parametrize("version", ["4", "5", "6"])
def test_real_openbci(real_data, read, version):
    source = real_data / "headsets/openbci"
    session = read(complete_draft(source, {f"v{version}": "rest"}, SITES), source, version)
    assert (session.eeg, session.sfreq, session.warnings) == (SITES, 250, "")
    expected = np.loadtxt(source / "v4.txt", delimiter=",", comments="%", usecols=range(1, 9)).T
    session.assert_trials(expected, [(0, 3000)])


def test_real_xdf(real_data, tmp_path, read):
    shutil.copyfile(real_data / "headsets/xdf/minimal.xdf", placed(tmp_path / "a/s1.xdf"))
    session = read(complete_draft(tmp_path / "a", {"World": "x"}, SITES[:3]), tmp_path / "a")
    assert [values[:, 0].tolist() for values in session.values] == [[14, 24, 34], [14, 24, 34]]

    source = real_data / "headsets/xdf"
    draft = complete_draft(source, {"Blah": "x"}, SITES).replace("# duration = 1.0", "duration = 0.1")
    session = read(draft, source, "clock_resets")
    markers, eeg = pyxdf.load_xdf(source / "clock_resets.xdf", dejitter_timestamps=False)[0]
    times = markers["time_stamps"][np.ravel(markers["time_series"]) == "Blah"]
    onsets = [np.abs(eeg["time_stamps"] - time).argmin() for time in times]
    session.assert_trials(eeg["time_series"].T, [(onset, onset + 10) for onset in onsets])
    assert [piece.data.shape[1] for piece in session.recordings] == [12876, 14939]
    assert "state 100 Hz, which is used, and their timestamps show about 92.9" in session.warnings


def lines(*columns, separator=","):
    return "".join(
        separator.join(map(str, row)) + "\n" for row in zip(*np.broadcast_arrays(*columns), strict=True)
    )


@pytest.mark.parametrize(("n_electrodes", "n_others", "sfreq"), [(4, 8, 200), (8, 13, 250), (16, 13, 125)])
def test_brainflow(tmp_path, read, n_electrodes, n_others, sfreq):
    times, marks = 1.7e9 + ROWS // 10 * 10 / sfreq, 3.0 * (ROWS == 40)
    columns = [ROWS % 256, *DATA[:n_electrodes], *np.zeros((n_others, 1)), times, marks]
    (tmp_path / "s1_x.csv").write_text(lines(*columns, separator="\t"))
    session = read('events = "Marker Channel"')
    assert session.sfreq == sfreq and session.warnings == ""
    session.assert_trials(DATA[:n_electrodes], [(40, 600)])


def test_old_openbci_with_lost_packets_and_half_a_last_line(tmp_path, read):
    kept = np.delete(ROWS, [300, 301, 302])
    body = lines(kept % 256, *DATA[:8, kept], 0, 0, 0, separator=", ")
    (tmp_path / "a.txt").write_text("%OpenBCI Raw EEG Data\n%\n%Sample Rate = 250.0 Hz\n" + body + "88, 1.5")
    (tmp_path / "t.csv").write_text("file,subject,label,onset,duration\na.txt,1,calm,1.6,0.4\n")
    session = read('trials = "t.csv"')
    session.assert_trials(DATA[:8], [(400, 500)])
    assert "gaps" in session.warnings and "within a row" in session.warnings
    with pytest.raises(EegxError, match="sampled at 250 Hz, and the recipe says 256"):
        read('trials = "t.csv"\nsfreq = 256')


@pytest.mark.parametrize("n_electrodes", [8, 16])
def test_openbci_sd_card(tmp_path, read, n_electrodes):
    counts = np.round(DATA[:n_electrodes] * 1000).astype(int)
    rows = [
        f"{row % 256:02X},"
        + ",".join(f"{count & 0xFFFFFF:06X}" for count in counts[:, row])
        + ",FFA0,0010,1F00" * int(row % 10 == 0)
        for row in ROWS
    ]
    rows[0] = rows[0].replace(",", ", ")
    (tmp_path / "s1_x.TXT").write_text(
        "\n".join(rows) + "\n%Total time mS:\n00000960\n" + "\0" * 99 + rows[0]
    )
    session = read()
    assert session.sfreq == 250 and "gain of 24" in session.warnings
    session.assert_trials(counts * 0.02235174, [(0, 600)])


def test_mind_monitor(tmp_path, read):
    def write(seconds):
        stamps = (
            (pd.Timestamp("2020-01-01 23:59:59") + pd.to_timedelta(seconds, "s"))
            .strftime("%F %T.%f")
            .str[:-3]
        )
        rows = lines(stamps.to_numpy(), *DATA[4:8], *DATA[:4], DATA[8], 1, 1, 80).splitlines()
        for row, event in (
            (400, "/Marker/2"),
            (200, "/muse/elements/blink"),
            (100, "/Marker/1"),
            (0, "/muse/event/connected M"),
        ):
            rows.insert(row, stamps[row] + "," * 13 + event)
        names = [f"{kind}_{site}" for kind in ("Alpha", "RAW") for site in MUSE]
        header = ",".join(["TimeStamp", *names, "AUX_RIGHT,HeadBandOn,HSI_TP9,Battery,Elements"])
        (tmp_path / "s1_x.csv").write_text("\n".join([header, *rows]))

    write(ROWS // 12 * 12 / 256 + ROWS % 12 / 4000)
    session = read('events = "Elements"\n[labels]\n1 = "calm"\n"/Marker/2" = "tense"')
    assert (session.eeg, session.sfreq, session.warnings) == (MUSE, 256, "")
    session.assert_trials(DATA[:4], [(100, 400), (400, 600)])
    write(ROWS)
    with pytest.raises(EegxError, match="interval set to Constant"):
        read()


def test_emotiv(tmp_path, read):
    marks, sparse = 22 * (ROWS == 64), np.where(ROWS % 16, "", "0.5")
    names = "Timestamp,EEG.Counter,EEG.Interpolated,EEG.AF3,EEG.T7,EEG.RawCq,"
    names += "MarkerIndex,MarkerValueInt,CQ.AF3,POW.AF3.Theta"
    body = lines(1.6e9 + ROWS / 128, ROWS % 128, 0, *DATA[:3], marks // 22, marks, 4, sparse)
    (tmp_path / "s1_x.csv").write_text(
        f"title:a, start timestamp:1.6, sampling rate:eeg_128;mot_32\n{names}\n{body}"
    )
    top = "title:a, sampling:128, subject:, "
    top += "labels:COUNTER AF3 T7 RAW_CQ GYROX MARKER TIME_STAMP_s, chan:7, units:emotiv\n"
    (tmp_path / "s2_x.csv").write_text(top + lines(ROWS % 129, *DATA[:4], marks, 1_600_000_000 + ROWS // 128))
    for subject in "12":
        session = read('events = "annotations"\nduration = 1\n[labels]\n22 = "calm"', subject=subject)
        assert (session.eeg, session.sfreq, session.warnings) == (["AF3", "T7"], 128, "")
        session.assert_trials(DATA[:2], [(64, 192)])


def test_emotiv_intervals_and_interpolated_samples(tmp_path, read):
    marks = np.zeros((3, 600))
    marks[:, [64, 192, 300, 400]] = [[1, 1, 2, 3], [2, 3, 1, 1], [22, 22, 23, 23]]
    names = "Timestamp,EEG.Interpolated,EEG.AF3,EEG.T7,MarkerIndex,MarkerType,MarkerValueInt\n"
    (tmp_path / "s1_x.csv").write_text(names + lines(1.6e9 + ROWS / 128, 1 * (ROWS == 9), *DATA[:2], *marks))
    session = read('events = "MarkerValueInt"')
    session.assert_trials(DATA[:2], [(64, 192), (300, 400), (400, 600)])
    assert "interpolated" in session.warnings


def test_emotiv_s_motion_file_is_no_recording(tmp_path):
    for name in ("a.edf", "a.md.edf", "b.md.edf"):
        (tmp_path / name).touch()
    assert sorted(file.name for file in list_files(tmp_path)) == ["a.edf", "b.md.edf"]


def test_openbci_5_has_unnamed_markers_and_stray_bytes_under_its_pins(tmp_path, read):
    names = "Sample Index, EXG Channel 0, EXG Channel 1, Digital Channel 0 (D11), Timestamp, Other\n"
    body = lines(ROWS % 256, *DATA[:2], ROWS // 10, 1.7e9 + ROWS / 250, 3 * (ROWS == 40), separator=", ")
    (tmp_path / "s1_x.txt").write_text("%OpenBCI Raw EEG Data\n%Sample Rate = 250 Hz\n" + names + body)
    session = read('events = "Marker Channel"')
    session.assert_trials(DATA[:2], [(40, 600)])
    assert [event.name for event in session.recordings[0].events] == ["3"]


def test_old_openbci_with_decimal_commas(tmp_path, read):
    body = lines(ROWS % 256, *DATA[:8], 0.5, 0.5, 0.5, separator=", ").replace(".", ",")
    (tmp_path / "s1_x.txt").write_text("%OpenBCI Raw EEG Data\n%Sample Rate = 250.0 Hz\n" + body)
    read().assert_trials(DATA[:8], [(0, 600)])


def test_brainflow_saved_by_pandas(tmp_path, read):
    columns = np.broadcast_arrays(ROWS % 256, *DATA[:8], *np.zeros((13, 1)), 1.7e9 + ROWS / 250, 0)
    pd.DataFrame(np.transpose(columns)).to_csv(tmp_path / "s1_x.csv")
    read().assert_trials(DATA[:8], [(0, 600)])


def test_a_rate_that_no_muse_has_is_told(tmp_path, read):
    (tmp_path / "s1_x.csv").write_text(f"timestamps,{','.join(MUSE)}\n{lines(1.7e9 + ROWS / 300, *DATA[:4])}")
    assert "unusual rate" in read().warnings and read("sfreq = 300").warnings == ""


def test_a_counter_shows_a_loss_unless_it_starts_again(tmp_path, read):
    for counter, has_gap in ((ROWS + 7 * (ROWS >= 200), True), (ROWS % 250, False)):
        (tmp_path / "s1_x.csv").write_text(f"counter,Cz\n{lines(counter, DATA[0])}")
        assert ("gaps" in read('unit = "uV"\nsfreq = 100').warnings) == has_gap


def test_unwanted_columns_stop_nothing_and_doubtful_ones_are_told(tmp_path, read):
    table = pd.DataFrame(
        {"ms": 1.7e12 + 4 * ROWS, "Fp1 (mV)": DATA[0] / 1000, "M1 (µV)": DATA[1], "Left (uV)": DATA[2]}
    )
    table = table.assign(
        seq=ROWS, code=ROWS // 200, lux=1e4 * DATA[3], who="x", where="y", what="z", why="w", how="v"
    )
    table["Battery"] = ["low" if row == 9 else 80 for row in ROWS]
    table.to_csv(tmp_path / "s1_x.csv", index=False, encoding="cp1252")
    session = read()
    assert (session.eeg, session.sfreq) == (["Fp1", "Left"], 250)
    session.assert_trials(DATA[[0, 2]], [(0, 600)])
    assert "in `aux`: seq, code, lux" in session.warnings and "count as EEG: Left" in session.warnings
    np.testing.assert_array_equal(session.channel("ms"), 4 * ROWS)
    session = read('channels = ["M1", "T7"]\nrename = { left = "T7" }')
    assert session.eeg == ["M1", "T7"] and "EEG" not in session.warnings


def test_a_shared_reference_is_recorded(tmp_path, read):
    for names, reference in (("Fp1-Cz,O1-CZ", "Cz"), ("Fp1-F7,O1-Cz", None), ("Fp1-REF,O1-REF", None)):
        (tmp_path / "s1_x.csv").write_text(f"{names}\n{lines(*DATA[:2])}")
        assert read('unit = "uV"\nsfreq = 100').recordings[0].reference == reference


def test_a_lost_sample_stays_and_an_event_row_goes(tmp_path, read):
    table = pd.DataFrame({"Cz": DATA[0], "Fz": DATA[1], "Marker": 0, "time": ROWS / 100})
    table.loc[50:53, ["Cz", "Fz"]] = np.nan
    table.loc[51, "Marker"] = 1
    table.loc[199.5] = np.nan, np.nan, 2, 1.995
    table.sort_index().to_csv(tmp_path / "s1_x.csv", index=False)
    expected = np.where((ROWS >= 50) & (ROWS <= 53), np.nan, DATA[:2])
    read('unit = "uV"\nevents = "Marker"').assert_trials(expected, [(51, 200), (200, 600)])


def test_a_clock_overrules_the_recipe_unless_it_is_switched_off(tmp_path, read):
    np.savetxt(tmp_path / "s1_x.csv", np.c_[ROWS / 256, DATA[0]], "%.4f", ",", header="time,Cz")
    with pytest.raises(EegxError, match="timestamps at 256 Hz, and the recipe says 250"):
        read('unit = "uV"\nsfreq = 250')
    assert read('unit = "uV"\nsfreq = 250\nclock = false').sfreq == 250


def test_names_match_in_any_unicode_form(tmp_path, read):
    np.save(placed(tmp_path / unicodedata.normalize("NFD", "Prüfung/s1_müde.npy")), DATA[:2])
    (tmp_path / "t.csv").write_text("file,subject,label\nPrüfung/s1_müde.npy,1,müde\n", "utf-8")
    rest = 'sfreq = 100\nunit = "uV"\nchannels = ["Cz", "Fz"]\n[labels]\n"müde" = "tired"\nbaseline = "rest"'
    for top in ('files = "Prüfung/s{subject}_{label}.npy"\n', 'trials = "t.csv"\n'):
        assert read(top + rest).labels == ["tired"]
