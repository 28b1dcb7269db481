"""One odd cell or row costs only itself, and shifts nothing in silence. A table of them is an error."""

import numpy as np
import pandas as pd
import pytest

from eegx import EegxError
from eegx._tables.reading import fact_columns, read_table
from eegx_converters.formats.text_signals import TextOptions, read_text
from eegx_converters.participants import read_participants
from made_up import planned, read_trials, signature, write_recipe
from support import run

DATA = signature("odd", shape=(2, 600))
STATED = 'trials = "t.csv"\nsfreq = 100\nunit = "uV"\nchannels = ["Fz", "Cz"]'
TRIALS = """file,subject,trial,label,onset,duration,valence
a.npy,1,1,sad,0,1,2
a.npy,1,2,joy,2,1,8
a.npy,1,3,fear,4,1,3
b.npy,2,1,sad,0,1,1
"""


def write_trials(folder, text):
    for name in "ab":
        np.save(folder / f"{name}.npy", DATA)
    (folder / "t.csv").write_text(text, "latin-1")
    return write_recipe(folder, STATED)


def test_a_row_that_does_not_fit_cannot_be_read_by_mistake(tmp_path):
    (tmp_path / "t.csv").write_text('a,b\n1,2\n3,4,5\n"6,7\n8,"two\nlines"\n9,"odd" title\n')
    with pytest.raises(EegxError, match="line 3: it has more cells"):
        read_table(tmp_path / "t.csv", ["a"])
    rows = read_table(tmp_path / "t.csv", ["a"], keep_faulty=True)
    assert [(row.line, row.text("b")) for row in rows if not row.fault] == [
        (2, "2"),
        (5, "two\nlines"),
        (7, "odd title"),
    ]
    with pytest.raises(EegxError, match="line 4: a quote"):
        rows[2].text("b")
    (tmp_path / "t.csv").write_text("a,b\n1,2\n3,4,5\n6,7,8\n")
    with pytest.raises(EegxError, match="more cells"):
        read_table(tmp_path / "t.csv", ["a"], keep_faulty=True)


def test_full_width_digits_are_a_number_and_a_power_is_not(tmp_path):
    (tmp_path / "t.csv").write_text("a,b\n\uff12\uff0e\uff15,10\u00b2\n7,3\n", "utf-8")
    rows = read_table(tmp_path / "t.csv", ["a"])
    with pytest.raises(EegxError, match=r"line 2: `b` .* is not a number"):
        rows[0].number("b")
    assert fact_columns(rows, "a") == [{"a": 2.5}, {"a": 7}]


def test_a_placeholder_among_numbers_is_a_missing_number(tmp_path):
    (tmp_path / "t.csv").write_text("a,b\n1,x\n?,?\n#DIV/0!,2\n")
    rows = read_table(tmp_path / "t.csv", ["a"])
    assert fact_columns(rows, "ab") == [{"a": 1, "b": "x"}, {"b": "?"}, {"b": "2"}]


@pytest.mark.parametrize(
    "odd",
    [
        "2,joy,soon,1,8",
        "2,joy,,1,8",
        "2,joy,2,0,8",
        "2,joy,2,5,1,8",
        '2,"joy,2,1,8',
        "2,,2,1,8",
        ",joy,2,1,8",
    ],
)
def test_an_odd_row_costs_only_its_trial(tmp_path, odd):
    sessions = planned(write_trials(tmp_path, TRIALS.replace("2,joy,2,1,8", odd)), tmp_path)
    trials = read_trials(sessions["1", "1"])
    assert {number: facts["label"] for number, (facts, *_) in trials.items()} == {1: "sad", 3: "fear"}
    assert trials[3][0]["valence"] == 3 and trials[3][2] == DATA[:, 400:500].tolist()
    (warning,) = sessions["1", "1"].warnings
    assert "left out" in warning and "line 3" in warning and not sessions["2", "1"].warnings


def test_odd_rows_are_recorded_and_tell_of_the_numbering(tmp_path):
    text = TRIALS.replace("trial", "clip").replace("joy,2", "joy,2:00").replace("b.npy,2", "b.npy,")
    run("convert", write_trials(tmp_path, text), tmp_path, tmp_path / "out")
    problems = pd.read_csv(tmp_path / "out/derivatives/eegx/problems.tsv", sep="\t").problem.tolist()
    assert "`onset` is not a number, and the others are numbered without it: line 3" in problems[0]
    assert "`subject` is empty" in problems[1]


@pytest.mark.parametrize(
    ("old", "new", "fact", "value", "warning"),
    [
        ("1,8", "1,8?", "valence", "3", "`valence` is text"),
        ("1,8", "1,\xe9", "valence", 3, "`encoding`"),
        ("joy,2,1,8", "joy,2,1", "valence", 3, "shifted cells"),
        ("1,2,joy", "1,x,joy", "source_trial", "3", "numbered anew"),
        ("valence", "polarity", "polarity", "negative", "`polarity` is left out"),
        ("valence", "time", "source_time", 3, ""),
    ],
)
def test_an_odd_cell_costs_no_trial(tmp_path, old, new, fact, value, warning):
    session = planned(write_trials(tmp_path, TRIALS.replace(old, new)), tmp_path)["1", "1"]
    by_label = {facts["label"]: facts for facts, *_ in read_trials(session).values()}
    assert len(by_label) == 3 and by_label["fear"][fact] == value and warning in " ".join(session.warnings)


@pytest.mark.parametrize(
    ("header", "unread"),
    [
        ("Onset (s),Duration (s)", ["onset_(s)", "duration_(s)"]),
        ("StartTime,t_end", ["starttime", "t_end"]),
        ("onset,stop", ["stop"]),
        ("onset,duration", []),
        ("restarts,friend", []),
    ],
)
def test_times_under_another_header_are_pointed_out(tmp_path, header, unread):
    recipe = write_trials(tmp_path, f"file,subject,label,{header}\na.npy,1,sad,1,2\n")
    warnings = planned(recipe, tmp_path)["1", "1"].warnings
    assert [text.split("`")[1] for text in warnings if "cuts no trial" in text] == unread


def test_a_table_of_mostly_odd_times_is_refused(tmp_path):
    with pytest.raises(EegxError, match="line 2: `duration` is not a number"):
        planned(write_trials(tmp_path, TRIALS.replace(",0,1,", ",0,1s,").replace("4,1,", "4,1s,")), tmp_path)


def test_an_odd_participant_costs_only_that_fact(tmp_path):
    rows = ["1,female,20-25", "S2,yes,31", "3,M,40", "3,M,41", "4,F,30,5", "A5,F,9", "B5,M,8", "006,m,7"]
    (tmp_path / "people.csv").write_text("\n".join(["subject,sex,age", *rows]))
    people = read_participants(tmp_path / "people.csv", "123456")
    facts, warnings = zip(*people.values(), strict=True)
    assert facts == ({"sex": "F"}, {"age": 31}, {"sex": "M"}, {}, {}, {"sex": "M", "age": 7})
    assert list(map(len, warnings)) == [1, 1, 1, 2, 1, 0]


def signal_lines():
    return [f"{row / 100},{DATA[0, row]},{DATA[1, row]},{'ab'[row >= 300]}" for row in range(600)]


def read_signal(folder, lines, header="time,Fz,Cz,Marker"):
    (folder / "a.csv").write_text("\n".join([header, *lines, ""]))
    return read_text(folder / "a.csv", TextOptions()).signal


@pytest.mark.parametrize("row", [1, 50, 400])
@pytest.mark.parametrize("odd", ["{},1,5,2,{}", "{},1,{}", '{},"1,2,{}', "{},ERR,x7,{}"])
def test_an_odd_row_of_a_signal_is_one_missing_sample(tmp_path, odd, row):
    lines, expected = signal_lines(), DATA.copy()
    lines[row], expected[:, row] = odd.format(row / 100, "ab"[row >= 300]), np.nan
    signal = read_signal(tmp_path, lines)
    np.testing.assert_array_equal(signal.data[1:], expected)
    assert [(event.start, event.n_samples) for event in signal.events] == [(0, 300), (300, 300)]
    assert signal.sfreq == 100 and not signal.breaks and len(signal.warnings) == 1


@pytest.mark.parametrize("note", ["time,Fz,Cz,Marker", "Paused", "2.995,start"])
def test_a_line_of_text_is_no_sample(tmp_path, note):
    lines = signal_lines()
    signal = read_signal(tmp_path, [*lines[:300], note, *lines[300:]])
    np.testing.assert_array_equal(signal.data[1:], DATA)
    assert [event.name for event in signal.events] == ["a", "b"] and "line 302" in signal.warnings[0]


@pytest.mark.parametrize(
    ("odd", "complaint"), [("0,1,5,2,a", "4 names above rows of 5"), ("0,x,2,a", "line 2")]
)
def test_many_odd_rows_of_a_signal_are_refused(tmp_path, odd, complaint):
    lines = signal_lines()
    lines[::20] = [odd] * 30
    with pytest.raises(EegxError, match=complaint):
        read_signal(tmp_path, lines)
