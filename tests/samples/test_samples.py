import numpy as np
import pytest

import eegx
from eegx.evaluation import to_samples
from feature_cubes import feature_cube


@pytest.mark.parametrize("chunks", [None, {"subject": 1, "window": 2, "channel": 4}])
def test_every_value_keeps_its_row_and_column_in_any_dimension_order(chunks):
    cube = feature_cube(subjects=3, sessions=2)
    cube["power"] = cube.de.sum("band")
    cube.valid[1, 0, 2, 3:] = False
    mixed = cube.transpose("band", "window", "subject", "channel", "trial", "session")
    samples = to_samples(mixed.chunk(chunks) if chunks else mixed)
    assert samples.X.shape == (3 * 2 * 6 * 5 - 2, 18)
    for row, column in zip(range(0, len(samples), 10), range(18), strict=True):
        place = samples.coords.iloc[row][["subject", "session", "trial", "window"]].to_dict()
        name = samples.columns.iloc[column].dropna().to_dict()
        cell = cube[name.pop("feature")].sel(place | name)
        assert (samples.X[row, column], samples.y[row]) == (cell.item(), cell.label.item())


def test_padding_is_dropped_by_valid_and_never_by_its_values(features):
    cube = eegx.open(features).compute()
    samples = to_samples(cube.fillna(1e9))
    assert len(samples) == 4 * 20 - 3
    assert samples.X.max() < 100


def test_without_windows_absent_trials_are_dropped_by_n_samples(features):
    assert len(to_samples(eegx.open(features).de.mean("window").fillna(0))) == 23


def test_gaps_in_real_windows_are_counted_and_kept():
    cube = feature_cube()
    cube.de[2, 0, 0, :, 3] = -np.inf
    with pytest.warns(eegx.EegxWarning, match=r"10 of 2,160 .* 5 samples \(de; channel Cz; subject 3\)"):
        samples = to_samples(cube)
    assert (len(samples), np.isnan(samples.X).sum()) == (180, 10)
    assert np.isinf(cube.de).sum() == 10


def test_targets():
    cube = feature_cube(labels=("a", "b", "c"))
    cube.coords["valence"] = ("trial", [1, 5, 5.01, 9, np.nan, 2.5])
    assert set(to_samples(cube, classes=["a", "c"]).y) == {"a", "c"}
    assert set(to_samples(cube, "sex").y) == {"F", "M"}
    with pytest.warns(eegx.EegxWarning, match="Dropped 6 trials with no `valence`"):
        rated = to_samples(cube, "valence", threshold=5)
    assert dict(zip(rated.coords["trial"], rated.y, strict=True)) == {
        1: "low",
        2: "low",
        3: "high",
        4: "high",
        6: "low",
    }
    for options, message in [
        ({"target": "valence"}, "Give a threshold"),
        ({"threshold": 5}, "needs a rating"),
        ({"target": "valance"}, "Did you mean 'valence'"),
        ({"classes": ["a", "z"]}, "Unknown class 'z'"),
        ({"features": ["psd"]}, "Unknown feature"),
    ]:
        with pytest.raises(eegx.EegxError, match=message):
            to_samples(cube, **options)
