import numpy as np
import pytest
import xarray as xr

import eegx
from eegx.evaluation import to_samples
from feature_cubes import covariance_cube, feature_cube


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


def test_one_selector_knows_auto_dashes_and_repeats():
    cube = covariance_cube(effect=0, subjects=2, trials=2, windows=1)
    cube["band_power"] = cube.de
    features = to_samples(cube, features=["band-power", "auto", "de"]).columns["feature"]
    assert features.unique().tolist() == ["band_power", "covariance", "de"]
    with pytest.raises(eegx.EegxError, match="`auto` means covariance and de"):
        to_samples(cube[["de"]], features="auto")


@pytest.mark.parametrize("lazy", [False, True])
def test_blanked_rows_are_dropped_and_counted(lazy):
    cube = feature_cube(labels=("a", "b", "c"))
    cube["power"] = cube.de.where((cube.label != "b") | (cube.window > 0))
    cube["de"] = cube.de.where(cube.label != "c")
    with pytest.warns(eegx.EegxWarning, match=r"72 of 180 windows \(40.0 %\).*a 0.0 %, b 20.0 %, c 100.0 %"):
        samples = to_samples(cube.chunk(subject=2) if lazy else cube)
    assert (len(samples), set(samples.y), np.isnan(samples.X).any()) == (108, {"a", "b"}, False)
    last = samples.coords.iloc[-1][["subject", "session", "trial", "window"]].to_dict()
    assert samples.X[-1, :12].tolist() == cube.de.sel(last).values.ravel().tolist()
    with pytest.warns(eegx.EegxWarning, match="missing or infinite"):
        assert len(to_samples(cube, None)) == 180
    with pytest.raises(eegx.EegxError, match="No sample has values"):
        to_samples(cube.de * np.nan)


def test_rejected_windows_are_counted_by_class_and_padding_is_not():
    cube = feature_cube()
    rejected = cube.valid & (cube.label == "tense") & (cube.window == 0)
    cube = cube.assign_coords(valid=cube.valid & ~rejected & (cube.window < 8), rejected=rejected)
    with pytest.warns(eegx.EegxWarning, match=r"18 of 144 windows \(12.5 %\) .*calm 0.0 %, tense 25.0 %"):
        samples = to_samples(cube)
    assert len(samples) == 126 and "rejected" not in samples.coords


def test_stacked_samples_give_the_same_rows():
    cube = feature_cube(subjects=2)
    stacked = to_samples(cube.de.stack(sample=["subject", "session", "trial", "window"]))
    assert np.array_equal(stacked.X, to_samples(cube).X) and np.array_equal(stacked.y, to_samples(cube).y)
    with pytest.raises(eegx.EegxError, match="no `subject`"):
        to_samples(cube.de.stack(sample=["subject", "trial"]).reset_index("sample"))


def test_a_rating_stored_as_a_variable_is_pointed_out():
    cube = feature_cube(3)
    rated = cube.assign(valence=(cube.label == "calm").reset_coords(drop=True) * 8 + 1)
    for read in (to_samples, eegx.evaluate):
        with pytest.raises(eegx.EegxError, match=r"set_coords\('valence'\)"):
            read(rated, target="valence", threshold=5)
        with pytest.warns(eegx.EegxWarning, match="valence is read as a feature"):
            read(rated)
    assert to_samples(rated, features=["de", "valence"]).columns.index[-1] == "valence"
    assert set(to_samples(rated.set_coords("valence"), "valence", threshold=5).y) == {"high", "low"}


def test_trials_that_share_a_number_are_noted():
    days = [feature_cube(2, trials=2, seed=day) for day in (0, 1)]
    with pytest.warns(eegx.EegxWarning, match="`trial` has 1, 2 more than once"):
        samples = to_samples(xr.concat(days, "trial"))
    assert len(samples.attrs["notes"]) == 1


@pytest.mark.parametrize(
    ("name", "dim", "names"),
    [
        ("subject", "subject", ["s01", "s1"]),
        ("stimulus", "trial", ["Sea", "sea"]),
        ("label", "trial", ["sad", "sad "]),
    ],
)
def test_two_spellings_of_one_name_are_noted(name, dim, names):
    cube = feature_cube(2, trials=2)
    with pytest.warns(eegx.EegxWarning, match=f"`{name}` has '{names[0]}' and '{names[1]}', which count as"):
        to_samples(cube.assign_coords({name: (dim, names)}))
    assert not to_samples(cube.assign_coords({name: (dim, ["s1", "s10"])})).attrs["notes"]


def test_a_float32_rating_at_the_threshold_is_low():
    cube = feature_cube(1, trials=2, windows=1).assign_coords(valence=("trial", np.float32([4.3, 4.4])))
    assert to_samples(cube, "valence", threshold=4.3).y.tolist() == ["low", "high"]
