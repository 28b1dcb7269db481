"""A saved model may come from anyone. These are ordinary models, each with one thing damaged."""

import io
import json
import warnings
import zipfile
from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest
from sklearn.ensemble import BaggingClassifier, GradientBoostingClassifier, RandomForestClassifier
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline, make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC

import eegx
from eegx.evaluation import KFold, load_model, train
from eegx.models import Ridge
from feature_cubes import feature_cube

CUBE = feature_cube(2, labels="abc", effect=3)
FOREST = RandomForestClassifier(2)
BOOSTING = GradientBoostingClassifier(n_estimators=2)
NEIGHBOURS = KNeighborsClassifier(algorithm="brute")


def saved(model, tmp_path):
    model.save(tmp_path / "model.skops", overwrite=True)
    return tmp_path / "model.skops"


def rewrite(path, change):
    """`change(name, content)` gives each member's new content."""
    with zipfile.ZipFile(path) as archive:
        members = {name: change(name, archive.read(name)) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def as_bytes(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


@pytest.mark.parametrize(
    "path",
    [
        "alignment.PersonalWhitening",
        "attention.AttentionDecoder",
        "auto.BlendedRidge",
        "auto.NeighbourRidge",
        "auto.PersonalViews",
        "auto.TrialSummary",
        "choquet.ChoquetFusion",
        "ems.EMS",
        "ems.EMSClassifier",
        "ems.SSAEMS",
        "linear.Ridge",
        "linear.ShrinkageLDA",
        "scaling.PersonalZScore",
        "scaling.Standardize",
        "search.SwarmSearchCV",
        "selection.TTestSelector",
        "tangent.PersonalTangentSpace",
        "wcmf.estimator.WCMF",
    ],
)
def test_classes_stay_where_saved_models_name_them(path):
    module, _, name = f"eegx.models.{path}".rpartition(".")
    assert getattr(import_module(module), name).__module__ == module


@pytest.mark.parametrize("trusted", [[], ["eegx.evaluation.splits.KFold"]])
def test_a_model_with_the_splits_old_module_and_without_newer_settings_loads(trusted, tmp_path):
    model = train(CUBE, "ridge", normalize="subject")
    expected = model.predict(CUBE).predicted
    model._fitted.steps[-1].cv = KFold("subject", 2)
    del model._stateless[0].reference, model.attrs["reference"], model.attrs["average"]
    path = rewrite(
        saved(model, tmp_path), lambda _, text: text.replace(b"_samples.splits", b"evaluation.splits")
    )
    assert load_model(path, trusted=trusted).predict(CUBE).predicted.equals(expected)


@pytest.mark.parametrize("estimator", [BOOSTING, NEIGHBOURS], ids=repr)
def test_whole_models_load(estimator, tmp_path):
    model = train(CUBE, estimator)
    assert load_model(saved(model, tmp_path)).predict(CUBE).equals(model.predict(CUBE))


@pytest.mark.parametrize(
    ("field", "value"), [("left_child", 2**40), ("right_child", 0), ("right_child", -1), ("feature", 12)]
)
def test_a_tree_that_points_outside_itself_or_loops_is_refused(field, value, tmp_path):
    def change(name, content):
        if name.endswith(".npy") and (array := np.load(io.BytesIO(content))).dtype.names:
            array[field][0] = value
            return as_bytes(array)
        return content

    with pytest.raises(eegx.EegxError, match="a tree points outside itself"):
        load_model(rewrite(saved(train(CUBE, FOREST), tmp_path), change))


@pytest.mark.parametrize(
    ("estimator", "name", "change", "message"),
    [
        (SVC(), "_n_support", lambda counts: counts * 1000, "SVM's arrays"),
        (SVC(), "_dual_coef_", lambda coef: coef[:, :1].copy(), "SVM's arrays"),
        (SVC(), "_intercept_", lambda intercept: intercept[:1], "SVM's arrays"),
        (SVC(), "support_vectors_", lambda vectors: vectors[:, :2].copy(), "SVM's arrays"),
        (NEIGHBOURS, "_y", lambda codes: codes + 10**6, "unknown classes"),
        (NEIGHBOURS, "_fit_X", lambda X: X[:, :1], "disagree in size"),
        (BOOSTING, "estimators_", lambda trees: np.hstack([trees, trees]), "disagree in size"),
        (FOREST, "estimators_", lambda trees: [tree.tree_ for tree in trees], "outside its estimator"),
        (FOREST, "n_classes_", lambda count: 10**10, "above 10,000"),
        (Ridge(), "predict", lambda method: np.negative, "redefines `predict`"),
        (Ridge(), "penalty", lambda penalty: print, "does not trust: builtins.print"),
        (Ridge(), "penalty", lambda penalty: CountVectorizer(input="filename"), "does not trust"),
    ],
)
def test_state_that_compiled_code_would_trust_is_checked(estimator, name, change, message, tmp_path):
    model = train(CUBE, estimator)
    setattr(model._fitted.steps[-1], name, change(getattr(model._fitted.steps[-1], name)))
    with pytest.raises(eegx.EegxError, match=message):
        load_model(saved(model, tmp_path))


def test_folders_and_processes_named_by_the_file_are_not_used(tmp_path):
    model = train(CUBE, BaggingClassifier(make_pipeline(StandardScaler(), Ridge()), 2, bootstrap=False))
    bagging = model._fitted.steps[-1]
    bagging.n_jobs, bagging.estimators_[0].memory = 1000, str(tmp_path / "cache")
    bagging = load_model(saved(model, tmp_path))._fitted.steps[-1]
    assert bagging.n_jobs is None and bagging.estimators_[0].memory is None

    refitted = Pipeline([("a", FunctionTransformer()), ("b", Ridge())], memory=str(tmp_path / "cache"))
    with pytest.raises(eegx.EegxError, match="not a stateless step"):
        load_model(saved(replace(model, _stateless=[refitted]), tmp_path))
    assert not (tmp_path / "cache").exists()


def test_steps_that_double_the_columns_again_and_again_are_refused(tmp_path):
    model = train(CUBE, "ridge")
    model._fitted.steps[:0] = [make_union(FunctionTransformer(), FunctionTransformer()) for _ in range(12)]
    model._fitted.fills[:0] = [None] * 12
    with pytest.raises(eegx.EegxError, match="multiply the columns"):
        load_model(saved(model, tmp_path))


def test_sizes_are_checked_before_anything_is_allocated(tmp_path):
    def declare_huge(name, content):
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
        np.lib.format.write_array_header_1_0(stream := io.BytesIO(), header)
        return stream.getvalue() if name.endswith(".npy") else content

    def enlarge(name, content):
        return as_bytes(np.zeros(10**5)) if name.endswith(".npy") else content

    model = train(CUBE, "ridge")
    with pytest.raises(eegx.EegxError, match="size that it declares"):
        load_model(rewrite(saved(model, tmp_path), declare_huge))
    load_model(saved(model, tmp_path), size_limit=2 * 10**6)
    with pytest.raises(eegx.EegxError, match="limit of 2,000,000 bytes"):
        load_model(rewrite(saved(model, tmp_path), enlarge), size_limit=2 * 10**6)


def test_a_node_cannot_stand_for_another(tmp_path):
    def alias(name, content):
        if name != "schema.json":
            return content
        schema = json.loads(content)
        schema["content"]["steps"]["content"][0]["__id__"] = schema["__id__"]
        return json.dumps(schema)

    model = train(CUBE, "ridge")
    assert load_model(rewrite(saved(model, tmp_path), alias)).predict(CUBE).equals(model.predict(CUBE))


def test_any_single_damaged_value_gives_predictions_or_a_clear_error(tmp_path):
    path = saved(train(CUBE, FOREST, normalize="subject"), tmp_path)
    whole, random, refused = path.read_bytes(), np.random.default_rng(0), 0

    def damage(name, content):
        if name != "schema.json":
            return content
        lines = content.splitlines()
        at = random.choice([at for at, line in enumerate(lines) if b'"content": "' in line])
        lines[at] = b'"content": "%s",' % random.choice([b"-1", b"1000000000000", b"null", b"[]"])
        return b"\n".join(lines)

    for _ in range(15):
        path.write_bytes(whole)
        try:
            with warnings.catch_warnings(action="ignore"):
                assert len(load_model(rewrite(path, damage)).predict(CUBE)) == 60
        except eegx.EegxError:
            refused += 1
    assert refused < 15
