import numpy as np
import pandas as pd
import pytest

from eegx import EegxError
from eegx._utils.json_values import parse_json, to_json_value
from eegx._utils.lists import expand_ranges, select_labels
from eegx._utils.tsv import tsv_text
from eegx.errors import unknown_name

LABELS = ["01", "02", "03", "10", "a-b"]


@pytest.mark.parametrize(
    ("given", "selected"),
    [
        ("1-3", ["01", "02", "03"]),
        ("10, sub-1", ["01", "10"]),
        ([2, "3,a-b"], ["02", "03", "a-b"]),
        (np.int64(2), ["02"]),
        (np.array([1, 10]), ["01", "10"]),
        ("3-99", ["03", "10"]),
    ],
)
def test_labels_are_selected_as_people_type_them(given, selected):
    assert select_labels(given, LABELS, "subject", "The cube") == selected


@pytest.mark.parametrize("given", ["4", "", "3-1", "1,x", 1.5])
def test_a_label_that_is_not_there_is_an_error(given):
    with pytest.raises(EegxError, match="The cube has no subject"):
        select_labels(given, LABELS, "subject", "The cube")


def test_a_range_keeps_its_leading_zeros():
    assert expand_ranges("08-10,x") == ["08", "09", "10", "x"]


def test_a_table_holds_no_formula_and_no_stray_separator():
    table = pd.DataFrame(
        {"=name": ["=1+1", "-2.5", "a\tb"], "value": np.float32([0.1, np.nan, 2]), "ok": True}
    )
    assert tsv_text(table) == "'=name\tvalue\tok\n'=1+1\t0.1\ttrue\n-2.5\tn/a\ttrue\na b\t2.0\ttrue\n"


def test_values_become_json():
    assert to_json_value({1: (np.float32("inf"), np.arange(2), np.True_)}) == {"1": [None, [0, 1], True]}


def test_json_is_parsed_only_to_a_safe_depth():
    assert parse_json('[{"a": [[1]]}]') == [{"a": [[1]]}]
    with pytest.raises(ValueError, match="nested"):
        parse_json('{"a":' * 65 + "1" + "}" * 65)


def test_an_unknown_name_need_not_be_text():
    assert "Did you mean 'true'?" in str(unknown_name("mode", True, ["true", "false"]))
