import json
import sys
from types import ModuleType

import pytest
import xarray as xr

import eegx
from eegx.evaluation import KFold, model_runs
from eegx.evaluation.checkpoints import keep_fits_beside
from feature_cubes import feature_cube
from support import run


class Fits:
    """Counts the fits, and stops the run once `limit` have been done."""

    def __init__(self, monkeypatch):
        self.count, self.limit, fit = 0, None, model_runs._fit_and_predict

        def counted(*given):
            if self.count == self.limit:
                raise MemoryError
            self.count += 1
            return fit(*given)

        monkeypatch.setattr(model_runs, "_fit_and_predict", counted)

    def during(self, work):
        self.count, self.limit = 0, None
        return work(), self.count


@pytest.mark.parametrize(("command", "done"), [(["evaluate"], 2), (["audit", "--shuffles", "5"], 17)])
def test_a_command_resumes_with_the_same_results(monkeypatch, tmp_path, command, done):
    eegx.save(feature_cube(4, effect=1), tmp_path / "de.zarr")
    fits, arguments = Fits(monkeypatch), [*command, tmp_path / "de.zarr", "--workers", "1", "--out"]
    _, in_all = fits.during(lambda: run(*arguments, tmp_path / "whole"))
    fits.count, fits.limit = 0, done
    run(*arguments, tmp_path / "resumed", status=1)
    assert len(list((tmp_path / ".resumed.fits").iterdir())) == done
    result, afterwards = fits.during(lambda: run(*arguments, tmp_path / "resumed"))
    assert afterwards == in_all - done and "kept from an earlier run" in result.stderr
    whole, resumed = (tmp_path / name for name in ("whole", "resumed"))
    assert json.loads((whole / "results.json").read_text()) == json.loads(
        (resumed / "results.json").read_text()
    )
    assert (whole / "predictions.tsv").read_text() == (resumed / "predictions.tsv").read_text()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["de.zarr", "resumed", "whole"]


def test_a_fit_is_reused_only_if_nothing_changed(monkeypatch, tmp_path):
    fits, cube = Fits(monkeypatch), feature_cube(4, effect=1)

    def evaluate(cube=cube, model="forest", split=KFold("subject", 2), **options):  # noqa: B008
        return fits.during(lambda: eegx.evaluate(cube, model, split, checkpoint=tmp_path, **options))

    first, again = evaluate(), evaluate()
    assert (first[1], again[1]) == (2, 0)
    xr.testing.assert_identical(first[0], again[0])
    nudged, relabelled = cube.copy(deep=True), cube.copy(deep=True)
    nudged.de[3, 0, 5, 4, 5, 1] += 1
    relabelled.label[0, 0, 0] = "tense"
    for change in (
        {"cube": nudged},
        {"cube": relabelled},
        {"seed": 1},
        {"normalize": "subject"},
        {"model": "lda"},
    ):
        assert evaluate(**change)[1] == 2, change
    assert evaluate(split="subject")[1] == 4
    for file in tmp_path.iterdir():
        file.write_bytes(file.read_bytes()[:100])
    assert evaluate()[1] == 2


def test_only_eegx_files_are_removed_from_the_hidden_folder(tmp_path):
    eegx.save(feature_cube(2), tmp_path / "de.zarr")
    (other := tmp_path / ".out.fits" / "notes.npz").parent.mkdir()
    other.write_text("mine")
    run("evaluate", tmp_path / "de.zarr", "--model", "ridge", "--out", tmp_path / "out")
    assert list(other.parent.iterdir()) == [other]


USERS_MODULE = """
from functools import cache
from sklearn.linear_model import RidgeClassifier

FIRST = 0

@cache
def width():
    return 2

def pick(X):
    return X[:, FIRST : FIRST + width()]

class Mine(RidgeClassifier):
    @staticmethod
    def prepare(X):
        return pick(X) * 1

    def fit(self, X, y):
        return super().fit(self.prepare(X), y)

    def predict(self, X):
        return super().predict(self.prepare(X))
"""


@pytest.mark.parametrize("name", ["users_module", "__main__"])
def test_a_fit_follows_the_code_of_a_users_model(monkeypatch, tmp_path, name):
    fits, cube = Fits(monkeypatch), feature_cube(2)

    def count(source):
        module = ModuleType(name)
        module.__file__ = str(tmp_path / f"{name}.py")
        monkeypatch.setitem(sys.modules, name, module)
        exec(source, vars(module))
        return fits.during(lambda: eegx.evaluate(cube, module.Mine(), checkpoint=tmp_path))[1]

    assert [count(USERS_MODULE), count(f"# A remark.\n{USERS_MODULE}")] == [2, 0]
    for edit in [("FIRST = 0", "FIRST = 1"), ("return 2", "return 3"), ("* 1", "+ 1")]:
        assert count(USERS_MODULE.replace(*edit)) == 2, edit
    unpicklable = USERS_MODULE.replace(
        "class Mine(RidgeClassifier):", "class Mine(RidgeClassifier):\n    g = (_ for _ in ())"
    )
    assert [count(unpicklable), count(unpicklable)] == [2, 2]


def test_long_names_that_start_alike_keep_their_fits_apart(tmp_path):
    with (
        keep_fits_beside(tmp_path / f"{'x' * 60}1") as first,
        keep_fits_beside(tmp_path / f"{'x' * 60}2") as second,
    ):
        assert first != second
