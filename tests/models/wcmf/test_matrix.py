import io
import json
import zipfile

import numpy as np
import pytest
import xarray as xr

import eegx
from eegx.models import wcmf
from feature_cubes import feature_cube


@pytest.fixture(scope="module")
def matrix(personal):
    return wcmf.train_matrix(personal[:7])


def test_a_loaded_matrix_and_weights_classify_a_live_window(matrix, personal, tmp_path):
    matrix.save(tmp_path / "matrix.npz")
    wcmf.save_weights(wcmf.merge_weights(wcmf.corrected_weights(personal[7, :2])), tmp_path / "person.npz")
    live = wcmf.load_matrix(tmp_path / "matrix.npz").personalize(
        personal[7, 2], wcmf.load_weights(tmp_path / "person.npz")
    )
    live.save(tmp_path / "live.npz")
    table = wcmf.load_matrix(tmp_path / "live.npz").predict(personal[7, 2])
    assert np.mean(table.predicted == np.tile(np.repeat(["happy", "sad"], 8), 4)) > 0.9
    assert table.simulated.all() and set(table.test_access) == {"calibration"}

    options = {"sfreq": 100, "labels": ["happy", "sad"], "effect": 1.5, "informative_channels": 5}
    signal = eegx.simulate(subjects=8, sessions=3, trials=1, duration=8, **options).eeg[7, 2, 0, ::-1, :100]
    buffer = xr.DataArray(signal.values, {"channel": signal.channel.values, "time": np.arange(100) / 100})
    said = live.predict(eegx.features.power(buffer))
    assert said.columns[0] == "predicted" and said.p_sad.item() == pytest.approx(table.p_sad[0], abs=1e-4)
    for path in tmp_path.glob("*.npz"):
        with np.load(path, allow_pickle=False) as file:
            assert json.loads(file["header"].item())["eegx_wcmf"] == 1
            assert {file[name].dtype.kind for name in file} <= set("fiU")


@pytest.mark.filterwarnings("ignore::eegx.errors.EegxWarning")
def test_the_matrix_equals_the_named_model():
    cube = feature_cube(subjects=4, labels="abc", effect=2)
    cube.de[0, ..., 0, :] = 1
    train, test = cube.isel(subject=[0, 1, 2]), cube.isel(subject=3)
    expected = eegx.evaluation.train(train, "wcmf").predict(test)
    table = wcmf.train_matrix(train, weight=None).personalize(test).predict(test)
    np.testing.assert_allclose(table.filter(like="p_"), expected.filter(like="p_"), atol=1e-4)


def test_weights_come_back_as_they_were_saved(tmp_path):
    weights = wcmf.dnn_weights(feature_cube(subjects=2, sessions=2, effect=3))
    for each in (weights, weights[0, 1, 0], wcmf.merge_weights(weights)):
        wcmf.save_weights(each, tmp_path / "weights.npz", overwrite=True)
        xr.testing.assert_identical(wcmf.load_weights(tmp_path / "weights.npz"), each)


def test_files_are_neither_lost_nor_misread(matrix, tmp_path):
    path, other = tmp_path / "matrix.npz", tmp_path / "other.npz"
    matrix.save(path)
    with pytest.raises(eegx.EegxError, match="overwrite=True"):
        matrix.save(path)
    with pytest.raises(eegx.EegxError, match="Read it with load_matrix"):
        wcmf.load_weights(path)
    arrays = dict(np.load(path))
    newer = np.array(json.dumps(json.loads(arrays["header"].item()) | {"eegx_wcmf": 2}))
    for changed, cause in (
        ({"header": newer}, "format 2"),
        ({"networks": np.ones((1, 19, 2, 9))}, "damaged"),
    ):
        np.savez(other, **arrays | changed)
        with pytest.raises(eegx.EegxError, match=f"other.npz.*{cause}"):
            wcmf.load_matrix(other)
    other.write_bytes(path.read_bytes()[:500])
    with pytest.raises(eegx.EegxError, match="damaged"):
        wcmf.load_matrix(other)
    with pytest.raises(eegx.EegxError, match="not a WCMF matrix"):
        matrix.save(other, overwrite=True)
    assert other.stat().st_size == 500


def npy_header(shape, dtype):
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(stream, {"descr": dtype, "fortran_order": False, "shape": shape})
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "method", "cause"),
    [
        (npy_header((10**12,), "<f8"), zipfile.ZIP_STORED, "the size that it declares"),
        (npy_header((0, 10**12), "<f8"), zipfile.ZIP_STORED, "empty"),
        (npy_header((1,), "|O") + bytes(8), zipfile.ZIP_STORED, "the size that it declares"),
        (npy_header((2**18,), "<f8") + bytes(2**21), zipfile.ZIP_DEFLATED, "more than 1 MB"),
        (npy_header((1,), "<f8") + bytes(8), zipfile.ZIP_BZIP2, "unusual compression"),
    ],
    ids=["huge", "empty", "objects", "inflating", "bzip2"],
)
def test_an_array_is_judged_before_it_is_allocated(matrix, content, method, cause, tmp_path, monkeypatch):
    matrix.save(tmp_path / "matrix.npz")
    monkeypatch.setattr("eegx.models.wcmf.storage.MAX_MEGABYTES", 1)
    wcmf.load_matrix(tmp_path / "matrix.npz")
    with zipfile.ZipFile(tmp_path / "matrix.npz", "a", method) as archive:
        archive.writestr("extra.npy", content)
    with pytest.raises(eegx.EegxError, match=f"matrix.npz.*{cause}"):
        wcmf.load_matrix(tmp_path / "matrix.npz")


@pytest.mark.parametrize(
    "changed", [{"classes": list(map(str, range(10**5)))}, {"variables": 3}, {"person": {"sfreq": "fast"}}]
)
def test_a_matrix_with_another_description_is_refused(matrix, changed, tmp_path):
    wcmf.ChannelMatrix(matrix.attrs | changed, matrix._arrays).save(tmp_path / "matrix.npz")
    with pytest.raises(eegx.EegxError, match="damaged"):
        wcmf.load_matrix(tmp_path / "matrix.npz")


def test_live_mistakes_are_named(matrix, personal):
    session, window = personal[7, 0], personal[7, 0, 0, 0]
    live = matrix.personalize(session)
    for mistake, cause in [
        (lambda: matrix.predict(window), "personalize"),
        (lambda: matrix.personalize(personal[7]), "one session"),
        (lambda: matrix.personalize(session, wcmf.t_test_weights(session)), "trained with corrected"),
        (lambda: matrix.personalize(session, wcmf.corrected_weights(personal[7])), "merge_weights"),
        (lambda: live.predict(window.rename("energy")), "reads power"),
        (lambda: live.predict(window.assign_attrs(sfreq=200)), "200 Hz"),
    ]:
        with pytest.raises(eegx.EegxError, match=cause):
            mistake()
    with pytest.warns(eegx.EegxWarning, match="unit, window length"):
        live.predict(window - np.log(1e12))
    with pytest.warns(eegx.EegxWarning, match="missing or infinite"):
        assert live.predict(window * np.nan).predicted.item() == ""
    with pytest.warns(eegx.EegxWarning, match="no signal for Fp1"):
        matrix.personalize(session.drop_sel(channel="Fp1"))
