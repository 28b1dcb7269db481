import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.neighbors import NearestCentroid

import eegx
from eegx.evaluation import Fixed, load_model, predictions, train
from feature_cubes import covariance_cube, feature_cube
from support import error_of, run

CUBE = covariance_cube(effect=10, subjects=4)


class Homemade(NearestCentroid):
    pass


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in ("linear-svm", "rbf-svm", "forest", "mlp", "riemann", "auto")),
        ("logistic", {"normalize": "subject", "select": 0.05, "tune": True}),
    ],
)
def test_a_saved_model_predicts_what_evaluation_did(name, options, tmp_path):
    train(CUBE.isel(subject=[0, 1, 2]), name, **options).save(tmp_path / "model.skops")
    new = CUBE.isel(subject=3, channel=slice(None, None, -1)).drop_vars("label")
    table = load_model(tmp_path / "model.skops").predict(new)
    results = eegx.evaluate(CUBE, name, Fixed("subject", test=[4]), **options)
    assert results.accuracy > 0.8
    expected = predictions(results)
    assert table.predicted.tolist() == expected.predicted.tolist()
    np.testing.assert_allclose(table.p_calm, expected.p_calm, atol=1e-4)
    assert table.test_access[0] == results.test_access


def test_other_channels_or_windows():
    model = train(feature_cube(2).isel(channel=slice(4)))
    with pytest.warns(eegx.EegxWarning, match="not trained on them: channel P4, O1"):
        assert len(model.predict(feature_cube(1))) == 30
    with pytest.raises(eegx.EegxError, match=r"lacks 2 columns .* de/Fp1/alpha"):
        model.predict(feature_cube(1).isel(channel=slice(1, 4)))
    longer = feature_cube(1)
    longer.de.attrs["history"][1]["length"] = 4.0
    with pytest.raises(eegx.EegxError, match=r"length 2\.0 in one and 4\.0"):
        model.predict(longer)


def test_one_band_is_not_silently_taken_for_another(tmp_path):
    alpha, beta = (feature_cube(3).sel(band=band) for band in ("alpha", "beta"))
    known = alpha.isel(subject=[0, 1])
    train(known).save(tmp_path / "alpha.skops")
    for meet in (
        load_model(tmp_path / "alpha.skops").predict,
        lambda cube: eegx.evaluate(known, test=cube.isel(subject=[2])),
        lambda cube: train(alpha, normalize="subject", reference=cube),
        lambda cube: eegx.combine({"first": alpha, "second": cube}),
    ):
        with pytest.warns(eegx.EegxWarning, match="the band alpha and another the band beta"):
            meet(beta)
        with warnings.catch_warnings(action="error", category=eegx.EegxWarning):
            meet(alpha)
            meet(beta.drop_vars("band"))


def test_classes_and_features_may_be_iterators():
    cube = feature_cube(3, labels=("calm", "tense", "sad"))
    results = eegx.evaluate(cube, classes=iter(["tense", "calm"]), features=iter(["de"]))
    expected = eegx.evaluate(cube, classes=["tense", "calm"], features=["de"])
    assert results.accuracy.item() == expected.accuracy.item()
    assert results.attrs["options"] == expected.attrs["options"]


def test_only_trusted_types_are_loaded(tmp_path):
    train(feature_cube(2), Homemade()).save(tmp_path / "own.skops")
    with pytest.raises(eegx.EegxError, match=r"does not trust: .*Homemade"):
        load_model(tmp_path / "own.skops")
    (tmp_path / "old.pkl").write_bytes(pickle.dumps({"eegx_model": 1}))
    (tmp_path / "cut.skops").write_bytes((tmp_path / "own.skops").read_bytes()[:-40])
    for name in ("old.pkl", "cut.skops"):
        with pytest.raises(eegx.EegxError, match="damaged or is not an eegx model"):
            load_model(tmp_path / name)


def test_the_commands(features, tmp_path):
    model, table, notes = tmp_path / "model.skops", tmp_path / "said.tsv", tmp_path / "notes.txt"
    assert "SIMULATED" in run("train", features, "--out", model).stdout
    assert "SIMULATED" in run("predict", model, features, "--out", table).stdout
    said = pd.read_csv(table, sep="\t")
    assert len(said) == 77 and (said.label == said.predicted).all() and said.simulated.all()

    notes.write_text("mine")
    for command, out in ((("train", features), model), (("predict", model, features), table)):
        assert "--overwrite" in error_of(*command, "--out", out)
        assert "Choose another" in error_of(*command, "--out", notes, "--overwrite")
        run(*command, "--out", out, "--overwrite")
    assert notes.read_text() == "mine"


def test_predicting_the_training_trials_is_a_finding():
    table = train(CUBE.isel(subject=[0, 1]), "ridge").predict(CUBE.isel(subject=[1, 2]))
    assert "duplicate-recordings" in [finding["name"] for finding in table.attrs["findings"]]
    assert table.test_access[0] == "labels"


def test_a_blank_window_gets_no_class():
    new = feature_cube(1, seed=1)
    new.de[0, 0, 0, 1] = np.nan
    with pytest.warns(eegx.EegxWarning) as warned:
        table = train(feature_cube(2), "lda").predict(new)
    assert any("got no class" in str(warning.message) for warning in warned)
    assert (
        np.flatnonzero(table.predicted == "").tolist() == np.flatnonzero(table.p_calm.isna()).tolist() == [1]
    )
