import csv
import gzip

import h5py
import mne
import numpy as np
import pandas as pd
import pytest
import xlwt

import eegx
from eegx_converters.recipes.naming import file_pattern, without_names
from made_up import (
    assert_nowhere,
    assert_trial,
    assert_valid_with_positions,
    placed,
    planned,
    read_trials,
    signature,
    stored,
    write_cnt,
    write_mat,
    write_mat73,
    write_recipe,
)
from support import error_of, run

NAMES = ["Fz", "Cz", "Pz"]
STATED = 'sfreq = 100\nunit = "uV"\nchannels = ["Fz", "Cz", "Pz"]\n'
DATA = signature("recipe", shape=(3, 120))
FRAME = pd.DataFrame(DATA.T, columns=NAMES)


def write_fif(file):
    """Cropped, so that the file's first sample is not sample 0."""
    raw = mne.io.RawArray(
        np.hstack([DATA[:, :50], DATA]) * 1e-6, mne.create_info(NAMES, 100, "eeg"), verbose=False
    )
    raw.crop(0.5).save(file, verbose="error")


def write_eeglab(file, *, apart=False):
    if apart:
        DATA.T.astype("<f4").tofile(file.with_suffix(".fdt"))
    places = np.array([(name,) for name in NAMES], dtype=[("labels", object)])
    facts = {
        "nbchan": 3,
        "pnts": 120,
        "trials": 1,
        "srate": 100.0,
        "xmin": 0.0,
        "chanlocs": places,
        "event": [],
    }
    write_mat(file, {"EEG": {**facts, "data": file.with_suffix(".fdt").name if apart else DATA}})


WRITERS = {
    "a.npy": lambda file: np.save(file, DATA),
    "time_first.npy": lambda file: np.save(file, DATA.T),
    "a.npz": lambda file: np.savez_compressed(file, signal=DATA.T, rate=100),
    "struct.mat": lambda file: write_mat(file, {"study": {"eeg": DATA.T, "rate": 100}}),
    "v73.mat": lambda file: write_mat73(file, {"signal": DATA}),
    "a.cnt": lambda file: write_cnt(file, DATA, NAMES, 100),
    "a.fif": write_fif,
    "a.set": write_eeglab,
    "apart.set": lambda file: write_eeglab(file, apart=True),
    "a.csv": lambda file: FRAME.to_csv(file, index=False),
    "indexed.csv": lambda file: FRAME.assign(Time=FRAME.index / 100, note="x").to_csv(file),
    "german.csv": lambda file: FRAME.to_csv(file, index=False, sep=";", decimal=",", encoding="utf-8-sig"),
    "a.tsv.gz": lambda file: FRAME.to_csv(file, index=False, sep="\t", encoding="utf-16"),
    "titled.csv": lambda file: file.write_text(
        "Run,1\n\n" + FRAME.to_csv(index=False).replace("\n", ",\n\n")
    ),
    "rows.csv": lambda file: FRAME.T.to_csv(file, header=False),
    "numbered_rows.csv": lambda file: FRAME.T.to_csv(file),
    "numbered.csv": lambda file: pd.DataFrame(DATA.T).to_csv(file),
    "from_1.csv": lambda file: FRAME.set_axis([1, 2, 3], axis=1).to_csv(file, index=False),
    "footer.csv": lambda file: file.write_text(FRAME.rename_axis("time").to_csv() + "Total,1,2,3\n"),
    "quoted.csv": lambda file: FRAME.assign(**{"": ""}).to_csv(file, index=False, quoting=csv.QUOTE_ALL),
    "ch1.csv": lambda file: FRAME.set_axis(["ch1", "ch2", "ch3"], axis=1).to_csv(file, index=False),
    "bare.txt": lambda file: np.savetxt(file, DATA),
}


def one_file_recipe(folder, name):
    WRITERS[name](folder / name)
    (folder / "t.csv").write_text(f"file,subject,label,onset,duration\n{name},1,calm,0.2,0.99\n")
    return write_recipe(folder, 'trials = "t.csv"\n' + STATED * (name != "a.fif"))


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_trial(tmp_path, name):
    _, channels, values = read_trials(planned(one_file_recipe(tmp_path, name), tmp_path)["1", "1"])[1]
    assert channels == NAMES
    np.testing.assert_allclose(values, DATA[:, 20:119], rtol=2e-7)


@pytest.mark.parametrize(
    "name", ["a.npy", "a.npz", "v73.mat", "a.cnt", "a.fif", "a.set", "apart.set", "a.tsv.gz"]
)
def test_every_format_notices_truncation(tmp_path, name):
    recipe = one_file_recipe(tmp_path, name)
    file = tmp_path / name.replace("apart.set", "apart.fdt")
    file.write_bytes(file.read_bytes()[:-100])
    assert f"{file.name} is truncated" in error_of("convert", recipe, tmp_path, tmp_path / "out")


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("Fz,Cz,Pz\n1,2,3\n4,x5,6\n7,x8,9\n", "line 3: 'x5' is not a number"),
        ("Fz,Cz,Pz\n1,2,3\n4,5,6\n7,8", "is truncated"),
        ("Fz,Cz,Pz\n1,5,2,5,3,5\n4,5,5,5,6,5\n", "3 names above rows of 6"),
        ("Fz;Cz;Pz\n1,234;2,345;3,456\n", "thousands separators"),
    ],
)
def test_doubtful_text_signals_are_refused(tmp_path, text, complaint):
    (tmp_path / "1_calm.csv").write_text(text)
    recipe = write_recipe(tmp_path, 'files = "{subject}_{label}.csv"\n' + STATED)
    assert complaint in error_of("convert", recipe, tmp_path, tmp_path / "out")


TABLE = pd.DataFrame(
    {
        "file": ["day1/a.npy", "day1/a.npy", "b.npy"],
        "subject": [7, 7, 12],
        "trial": [3, 1, 2],
        "label": ["Sad", "happy", "colère"],
        "onset": [0.5, 0.1, 0.25],
        "duration": [0.55, 0.3, 0.5],
        "Valence": [2.5, 8, np.nan],
    }
)


def table_recipe(folder, table="t.csv", more=""):
    np.save(placed(folder / "files/day1/a.npy"), DATA)
    np.save(folder / "files/b.npy", -DATA)
    return write_recipe(folder, f'trials = "{table}"\n{STATED}{more}')


def test_trials_and_participants_tables(tmp_path):
    TABLE.to_csv(tmp_path / "t.csv", index=False)
    (tmp_path / "people.csv").write_text(
        "Subject;Name;Gender;Age\nS12;Madeupov;m;41\nS07;Nobody;Female;30,5\n"
    )
    eegx.convert(
        table_recipe(tmp_path, more='participants = "people.csv"'), tmp_path / "files", tmp_path / "out"
    )
    cube = stored(tmp_path / "out")
    assert cube.label.values[:, 0].tolist() == [["happy", "", "sad"], ["", "colère", ""]]
    np.testing.assert_array_equal(cube.valence.values[0, 0], [8, np.nan, 2.5])
    assert (cube.sex.values.tolist(), cube.age.values.tolist()) == (["F", "M"], [30.5, 41])
    assert_trial(cube, 7, 1, 3, DATA[:, 50:105])
    assert_trial(cube, 12, 1, 2, -DATA[:, 25:75])
    assert_nowhere(tmp_path / "out", "madeupov")
    assert_valid_with_positions(tmp_path / "out", 3)


def write_xls(file):
    book = xlwt.Workbook()
    sheet = book.add_sheet("trials")
    for row, cells in enumerate([list(TABLE), *TABLE.astype(object).fillna("").to_numpy().tolist()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(file)


CSV = TABLE.to_csv(index=False)
SAVED = {
    "bom.csv": lambda file: file.write_text(CSV, "utf-8-sig", newline="\r\n"),
    "utf16.txt": lambda file: TABLE.to_csv(file, index=False, sep="\t", encoding="utf-16"),
    "unmarked.csv": lambda file: file.write_text(CSV, "utf-16-be"),
    "legacy.csv": lambda file: file.write_text(CSV, "cp1252", newline="\r"),
    "german.csv": lambda file: TABLE.to_csv(file, index=False, sep=";", decimal=","),
    "shouted.csv": lambda file: file.write_text(CSV.upper().replace("/", "\\"), "utf-8"),
    "titled.csv": lambda file: file.write_text("Our study, 2024\n\n" + CSV.replace("\n", "\n,,,\n"), "utf-8"),
    "floats.csv": lambda file: TABLE.astype({"subject": float, "trial": float})[::-1].to_csv(file),
    "a.xlsx": lambda file: TABLE.to_excel(file, index=False, startrow=2, startcol=1),
    "a.xls": write_xls,
}


@pytest.mark.parametrize("name", SAVED)
def test_tables_as_people_save_them(tmp_path, name):
    def trials(table):
        sessions = planned(table_recipe(tmp_path, table, 'encoding = "cp1252"'), tmp_path / "files")
        return {key: read_trials(session) for key, session in sessions.items()}

    (tmp_path / "clean.csv").write_text(CSV, "utf-8")
    SAVED[name](tmp_path / name)
    assert trials(name) == trials("clean.csv")


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (CSV.encode("cp1252"), "line 4: 'col?re' under `label` is in a legacy code page"),
        (CSV.replace("0.55", '"1,234"').encode(), "line 2: `duration` is '1,234', which may have"),
        (CSV.replace("0.5", "0,5").encode(), "line 2: its cells do not match the header"),
        (CSV.replace("label", "emotion").encode(), "has no column `label`"),
        (CSV.replace("7,3", "7,1").encode(), "the same trial"),
        (CSV.replace("0.1,", "0.5,").encode(), "the same stretch"),
        (CSV.replace("day1/a", "day1/aa").encode(), "has no file 'day1/aa.npy'"),
    ],
)
def test_faulty_tables_are_named_with_the_cause(tmp_path, content, complaint):
    (tmp_path / "t.csv").write_bytes(content)
    arguments = table_recipe(tmp_path), tmp_path / "files", tmp_path / "out", "--subjects", 7
    assert complaint in error_of("convert", *arguments)


def test_a_trial_past_the_end_costs_only_itself(tmp_path):
    (tmp_path / "t.csv").write_text(CSV.replace("0.55", "550"), encoding="utf-8")
    printed = run("convert", table_recipe(tmp_path), tmp_path / "files", tmp_path / "out", "--subjects", 7)
    cube = eegx.open(tmp_path / "out")
    assert "past the end" in printed.stderr and cube.trial[cube.n_samples[0, 0] > 0].values.tolist() == [1]


def test_an_axis_of_trials(tmp_path):
    np.save(tmp_path / "s1.npy", np.stack([DATA.T, -DATA.T], axis=2))
    text = 'files = "s{subject}.npy"\naxes = ["time", "channel", "trial"]\n' + STATED.replace("uV", "mV")
    trials = read_trials(
        planned(write_recipe(tmp_path, text + '[labels]\n1 = "sad"\n2 = "joy"'), tmp_path)["1", "1"]
    )
    assert (trials[2][0]["label"], trials[2][2]) == ("joy", (-1000 * DATA).tolist())


def test_cells_of_trials(tmp_path):
    cells = np.empty((2, 1), dtype=object)
    cells[:, 0] = [DATA.T, -DATA[:, :70]]
    write_mat(tmp_path / "s1.mat", {"study": {"clips": cells}})
    with h5py.File(
        write_mat73(tmp_path / "s2.mat", {"#refs#/a": DATA, "#refs#/b": -DATA[:, :70]}), "r+"
    ) as held:
        held["study/clips"] = np.array([[held[f"#refs#/{name}"].ref for name in "ab"]], dtype=h5py.ref_dtype)
    text = (
        'files = "s{subject}.mat"\nvariable = "study.clips.{trial}"\n' + STATED + '[labels]\n1 = "a"\n2 = "b"'
    )
    first, second = map(read_trials, planned(write_recipe(tmp_path, text), tmp_path).values())
    assert first == second and first[2][2] == (-DATA[:, :70]).tolist()


@pytest.mark.parametrize(
    ("paths", "pattern"),
    [
        (
            ["x/sub01/ses1/sad", "x/sub01/ses2/joy", "x/sub02/ses1/joy"],
            "sub{subject}/ses{session}/{label}.mat",
        ),
        (["qa_zb_1", "qa_zb_2", "qc_zd_1", "qc_zd_2", "qe_zf_1"], "{subject}_{label}.mat"),
        (["qa/qa_20200101", "qb/qb_20200102", "qb/qb_20200103"], "{subject}/{subject}_{session}.mat"),
        (["s1/data_2017-09-13-15.30.01", "s2/data_2018-04-15-21.18.48"], "s{subject}/data_*.mat"),
        (
            ["sub-P001_ses-S001_run-001", "sub-P002_ses-S001_run-001"],
            "sub-{subject}_ses-{session}_run-{trial}.mat",
        ),
        (["qazb_eeg_1", "qazb_eeg_2"], "*_eeg_{subject}.mat"),
    ],
)
def test_guessed_patterns_hold_no_name(paths, pattern):
    assert without_names(file_pattern(paths, ".mat", trials_inside=False)) == pattern


def test_a_drafted_recipe_converts_gameemo(real_data, tmp_path):
    source = real_data / "gameemo"
    draft = run("convert", "--inspect", source).stdout
    assert 'files = "S{subject}G{label}AllRawChannels.csv.gz"' in draft and "# 38,252 rows" in draft
    assert "this is a draft" in error_of("convert", write_recipe(tmp_path, draft), source, tmp_path / "out")
    draft = draft.replace("= false", "= true").replace("# sfreq = 0", "sfreq = 128").replace("# unit", "unit")
    draft = draft.replace('1 = "?"', '1 = "boring"').replace('3 = "?"', '3 = "horror"')
    eegx.convert(write_recipe(tmp_path, draft), source, tmp_path / "out")
    cube = stored(tmp_path / "out")
    assert cube.label.values[:, 0].tolist() == [["boring", ""], ["boring", "horror"]]
    with gzip.open(source / "S13G3AllRawChannels.csv.gz") as stream:
        assert_trial(cube, 13, 1, 2, np.loadtxt(stream, delimiter=",", skiprows=1, usecols=range(14)).T)


def test_rcls_drafts_a_recipe_and_invents_no_label(tmp_path):
    for person in ("qzxjv", "wqzxk"):
        trials = {f"{person[:4]}_eeg{n}": signature(person, n, shape=(3, 40)) for n in (1, 2, 10)}
        write_mat(tmp_path / "RCLS" / f"{person}.mat", trials)
    command = "convert", "rcls", tmp_path / "RCLS", tmp_path / "out"
    assert "Nothing is converted yet" in error_of(*command)
    recipe = tmp_path / "out/code/rcls.toml"
    draft = recipe.read_text("utf-8")
    assert draft.endswith('1 = "?"\n2 = "?"\n10 = "?"\n') and "10.1007/s11063-018-9829-1" in draft
    assert "this is a draft" in error_of(*command)
    draft = STATED + draft.replace("confirmed = false", "confirmed = true")
    recipe.write_text(draft, "utf-8")
    assert "has no label yet" in error_of(*command)

    recipe.write_text(draft.replace('"?"', '"sad"', 2).replace('"?"', '"happy"'), "utf-8")
    run(*command)
    cube = stored(tmp_path / "out")
    assert cube.label.values[1, 0].tolist() == ["sad", "sad", "happy"] and not cube.attrs["redistributable"]
    assert_trial(cube, 2, 1, 3, signature("wqzxk", 10, shape=(3, 40)))
    assert_nowhere(tmp_path / "out", "qzxj", "wqzx")
