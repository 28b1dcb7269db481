"""Ratings as classes."""

import numpy as np
import pytest

import eegx
from eegx.evaluation import to_samples
from feature_cubes import feature_cube


def rated(**ratings):
    subjects, trials = np.shape(next(iter(ratings.values())))
    coords = {name: (("subject", "trial"), np.array(rows, dtype=float)) for name, rows in ratings.items()}
    return feature_cube(subjects=subjects, trials=trials).assign_coords(coords)


def classes(cube, target="valence", **options):
    samples = to_samples(cube, target, **options)
    trials = samples.coords.assign(y=samples.y).drop_duplicates(["subject", "trial"])
    by_subject = trials.groupby("subject", observed=True)["y"].agg(" ".join)
    return by_subject.tolist(), samples.attrs["rating_rule"]


def test_the_median_is_over_trials_and_ties_are_low():
    cube = rated(valence=[[1, 2, 3], [3, 8, 9]])
    # Over windows, the two long trials would lift the median to 8.
    cube = cube.assign_coords(valid=cube.valid & ((cube.valence > 3) | (cube.window == 0)))
    y, rule = classes(cube, threshold="median")
    assert y == ["low low low", "low high high"]
    assert rule == "valence (high is above 3, the median of 6 trials; 2 trials at the median counted as low)"


def test_each_subject_has_a_median_and_the_highest_rating_is_never_low():
    cube = rated(valence=[[1, 2, 3, 4], [6, 7, 7, 9], [9, 9, 9, 2], [5, 5, 5, 5]])
    with pytest.warns(eegx.EegxWarning) as caught:
        y, rule = classes(cube, threshold="subject-median")
    assert "Dropped subject 4" in str(caught[0].message)
    assert y == ["low low high high", "low low low high", "high high high low"]
    assert "2.5 to 9; 2 trials at the median counted as low; 3 trials" in rule


def test_missing_and_blanked_trials_do_not_move_the_median():
    cube = rated(valence=[[1, 2, 3, 4, np.nan], [9, 9, 9, 9, 9]])
    with pytest.warns(eegx.EegxWarning):
        assert classes(cube.where(cube.subject == "1"), threshold="median")[0] == ["low low high high"]


def test_each_dataset_keeps_its_own_scale():
    both = eegx.combine({"a": rated(valence=[[1, 2, 3, 4]]), "b": rated(valence=[[10, 20, 30, 40]])})
    assert classes(both, threshold="median")[0] == ["low low high high"] * 2


@pytest.mark.parametrize("threshold", [5, "5", "median", "subject-median"])
def test_quadrants(threshold):
    cube = rated(valence=[[8, 8, 2, 2]] * 2, arousal=[[7, 3, 7, 3]] * 2)
    assert classes(cube, "quadrant", threshold=threshold)[0] == ["HVHA HVLA LVHA LVLA"] * 2
    assert classes(cube, "quadrant", threshold=threshold, classes=["HVLA", "LVHA"])[0] == ["HVLA LVHA"] * 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": "medain"}, "Did you mean 'median'"),
        ({"threshold": np.nan}, "Give a number"),
        ({"threshold": [1, 2]}, "Give a number"),
        ({"target": "liking", "threshold": "median"}, "the same in all trials"),
        ({"target": "quadrant", "threshold": 3}, "no `arousal`"),
        ({"target": "label", "threshold": "median"}, "needs a rating"),
    ],
)
def test_a_threshold_that_cannot_split_is_refused(options, message):
    with pytest.raises(eegx.EegxError, match=message):
        classes(rated(valence=[[1, 2], [4, 5]], liking=[[3, 3], [3, 3]]), **options)


@pytest.mark.parametrize(("threshold", "level"), [(9, "low"), (0, "high")])
def test_a_threshold_outside_the_scale_is_named(threshold, level):
    cube = feature_cube(subjects=2, trials=3).assign_coords(valence=("trial", [1.0, 3, 5]))
    with pytest.warns(eegx.EegxWarning, match=f"runs from 1 to 5, so .* makes every trial {level}"):
        assert set(to_samples(cube, "valence", threshold=threshold).y) == {level}
