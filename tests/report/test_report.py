import csv
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr
from sklearn.neighbors import KNeighborsClassifier

import eegx
from eegx import report
from eegx.evaluation import KFold, LearningCurve
from eegx.evaluation.results import with_model_dim
from eegx.report import wording
from eegx.report.outputs import as_json
from eegx.report.scalp import flat_positions
from feature_cubes import feature_cube

MARKUP = "<script>document.title='run'</script>"
LABELS = ('=1+1\t"x"', r"$\nosuch$ <b>é")
PLOTS = [
    getattr(report, f"plot_{name}")
    for name in ("subjects", "confusion", "comparison", "learning_curve", "audit")
]


@pytest.fixture(scope="module")
def results():
    cube = feature_cube(3, labels=LABELS, effect=2, name=MARKUP).assign_coords(
        subject=["@a", "-1", "<img src=x>"]
    )
    cube.de.attrs["history"].append({"operation": "smooth", "method": "lds"})
    cube.de.attrs["citation"] = "The <dataset>'s citation"
    split = LearningCurve(KFold("window", 2, allow_trial_overlap=True), [1])
    models = {"logistic": "logistic", "_<i>near": KNeighborsClassifier(1)}
    return eegx.audit(cube, models, split, normalize="subject", shuffles=5)


@pytest.fixture(scope="module")
def folder(results, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    report.write(results, folder)
    return folder


def test_the_page_says_what_was_done(folder, results):
    page = (folder / "report.html").read_text(encoding="utf-8")
    for words in (
        *("SIMULATED", "LEAK", "Audit FAILED", "Test access: labels", "with 2 folds of windows"),
        *("smoothing within each trial (method lds)", "z-scored within each subject", "&lt;dataset&gt;"),
        f"{100 * results.accuracy[0].item():.1f}%",
    ):
        assert words in page
    assert not re.search(r"<(script|b|i)>|<img src=x", page)
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))


def test_a_command_in_a_sentence_is_set_as_code_and_stays_text():
    page = report.Page("t", simulated=False).notice("Add `--a <b>` to `c`.").paragraph("One ` alone").html()
    assert page.startswith("<!doctype html>") and "<p>One ` alone</p>" in page
    assert "Add <code>--a &lt;b&gt;</code> to <code>c</code>." in page


def test_text_stays_text_in_the_table_and_whole_in_json(folder):
    lines = (folder / "predictions.tsv").read_text(encoding="utf-8").splitlines()
    assert len({line.count("\t") for line in lines}) == 1
    rows = list(csv.DictReader(lines, delimiter="\t"))
    assert {row["label"] for row in rows} == {'\'=1+1 "x"', LABELS[1]}
    assert {row["subject"] for row in rows} == {"'@a", "-1", "<img src=x>"}
    assert set(json.loads((folder / "results.json").read_bytes())["classes"]) == set(LABELS)


@pytest.mark.parametrize("plot", PLOTS)
def test_every_plot_is_marked(results, plot):
    assert (
        plot(results.isel(model=0)).get_suptitle()
        == "SIMULATED data\nLEAKS: trials on both sides of the split"
    )


def test_the_results_of_one_model_can_be_selected(results):
    summary = as_json(with_model_dim(results.isel(model=1)))
    assert (list(summary["models"]), summary["chance"]) == (["_<i>near"], results.chance.item())


def test_plots_show_the_results_numbers(results):
    dots = report.plot_subjects(results).axes[0].lines[1].get_ydata()
    np.testing.assert_array_equal(dots, results.subject_score[1, :, 0, 0])
    counts = results.confusion[0, 1].values
    shares = report.plot_confusion(results, "trial").axes[0].images[0].get_array()
    np.testing.assert_allclose(shares, counts / counts.sum(axis=1, keepdims=True))


def test_a_scalp_map_has_left_on_the_left_and_the_nose_up():
    channels = ["Fp1", "Fp2", "F3", "F4", "Cz", "T7", "T8", "P3", "P4", "Oz", "Mystery"]
    values = xr.DataArray(
        [float(name == "F3") for name in channels], {"channel": channels}, attrs={"simulated": True}
    )
    figure = report.plot_scalp(values)
    image = figure.axes[0].images[0]
    row, column = np.unravel_index(image.get_array().argmax(), image.get_size())
    assert image.origin == "lower" and column < 40 and row > 50
    assert figure.get_supxlabel() == "No known position: Mystery"
    assert figure.get_suptitle() == "SIMULATED data"
    assert np.hypot(*flat_positions(["Cz"])["Cz"]) < 1e-6


# Added to a copy of the page, whose own policy allows no script.
_PROBE = """<script>addEventListener("load", () => { document.body.textContent = JSON.stringify({
  title: document.title, drawn: [...document.images].map(image => image.naturalWidth > 0),
  headings: [...document.querySelectorAll("h2")].map(heading => heading.textContent),
  fetched: performance.getEntriesByType("resource").length,
  overflows: document.documentElement.scrollWidth > innerWidth,
}).replaceAll("<", "(").replaceAll(">", ")") })</script>"""


def test_in_a_browser(folder, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("chromium is not on PATH, so the report was not opened in a browser")
    page = (folder / "report.html").read_text(encoding="utf-8")
    copy = tmp_path / "page.html"
    copy.write_text(
        page.replace("default-src", "script-src 'unsafe-inline'; default-src") + _PROBE, encoding="utf-8"
    )
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync dump-dom window-size=500,800"
    flags += " no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = [browser, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path / 'profile'}"]
    shown = subprocess.run(
        [*command, copy.as_uri()], capture_output=True, text=True, timeout=120, check=True
    ).stdout
    seen = json.loads(re.search(r"<body>(.*)</body>", shown, re.DOTALL)[1])
    assert seen == {
        "title": "Audit: (script)document.title='run'(/script) (simulated data)",
        "drawn": [True] * 6,
        "headings": [
            *("Audit", "Subjects", "Scores", "Confusion", "Model comparison", "Learning curve"),
            *("Scalp maps", "Methods", "References"),
        ],
        "fetched": 0,
        "overflows": False,
    }


def test_findings_come_before_the_first_section_and_no_class_is_named(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert page.index("Finding: overlapping-trials") < page.index("<h2>")
    summary = json.loads((folder / "results.json").read_bytes())
    assert all(finding["message"] in summary["notes"] for finding in summary["findings"])
    adapted = {
        "test_access": "unlabelled",
        "access_reasons": ["the step PersonalZScore", "the step TangentSpace"],
    }
    assert not re.search("PersonalZScore|TangentSpace", wording.access_sentence("riemann", adapted))


def test_methods_deny_a_step_only_if_the_history_is_whole():
    cube = feature_cube(2)
    assert "Features were not smoothed" in wording.methods(eegx.evaluate(cube, "ridge"))
    text = wording.methods(eegx.evaluate(cube - cube.mean("trial"), "ridge"))
    assert "were not" not in text and "saw nothing" not in text


def test_a_class_that_was_never_tested_has_no_share():
    results = eegx.evaluate(
        feature_cube(2, labels="abc"), "ridge", eegx.evaluation.Fixed("trial", test=[1, 2])
    )
    assert [text.get_text() for text in report.plot_confusion(results).axes[0].texts][6:] == ["–"] * 3


@pytest.fixture
def without_drawing(monkeypatch):
    monkeypatch.setattr(report.Page, "figure", lambda page, *_: page)


@pytest.mark.usefixtures("without_drawing")
def test_stored_results_give_the_same_report(results, tmp_path):
    eegx.save(results, tmp_path / "results.zarr")
    reopened = eegx.open(tmp_path / "results.zarr")
    assert report.evaluation_page(reopened).html() == report.evaluation_page(results).html()
    assert as_json(with_model_dim(reopened))["controls"] == as_json(with_model_dim(results))["controls"]


@pytest.mark.usefixtures("without_drawing")
def test_results_of_the_first_release_give_a_report_that_claims_no_checks(tmp_path):
    new = eegx.audit(feature_cube(4, effect=9), "ridge", shuffles=5)
    old = new.drop_dims("control").drop_vars("null_stimuli_accuracy")
    added = ("findings", "untested", "sample_unit", "variance_inflation")
    old.attrs = {key: value for key, value in new.attrs.items() if key not in added} | {"notes": []}
    report.write(old, tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "older than the checks" in page and "No findings" not in page and "Audit passed" not in page
