import pandas as pd

import eegx
from support import run


def features(**shape):
    cube = eegx.simulate(
        trials=4, duration=8, labels=["a", "b"], channels=["Fz", "Cz", "Pz"], effect=6, **shape
    )
    return eegx.features.inverse_power(eegx.windows(cube.eeg, 1)).compute()


def test_a_trained_matrix_is_saved_and_applied_by_the_commands(tmp_path):
    eegx.save(features(subjects=2), cube := tmp_path / "features.zarr")
    run("train", cube, "--model", "wcmf", "--out", model := tmp_path / "model.skops")
    run("predict", model, cube, "--out", tmp_path / "predictions.tsv")
    table = pd.read_csv(tmp_path / "predictions.tsv", sep="\t")
    assert len(table) == 64 and (table["predicted"] == table["label"]).mean() > 0.9


def test_the_test_cube_alone_decides_whether_sessions_calibrate():
    train, test = features(subjects=2), features(subjects=1, sessions=2, seed=1).assign_attrs(dataset="other")
    results = eegx.evaluate(train, "wcmf-prior", test=test)
    # Calibrating on the first trials would leave only some of the 64 windows to score.
    assert results.n_test.sum() == 64
