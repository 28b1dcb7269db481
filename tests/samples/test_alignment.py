import warnings

import pytest

import eegx
from feature_cubes import CHANNELS, feature_cube


def pair(**second):
    return feature_cube(3, effect=8, name="one"), feature_cube(3, effect=8, name="two", seed=1, **second)


def test_channels_bands_and_classes_are_matched_by_name_and_the_rest_is_stated():
    train, test = pair(labels=("calm", "tense", "bored"), channels=(*CHANNELS[:4], "Oz"))
    backwards = test.isel(channel=slice(None, None, -1), band=[1, 0])
    with pytest.warns(eegx.EegxWarning):
        results, same = (eegx.evaluate(train, test=each) for each in (backwards, test))
    assert results.accuracy > 0.95 and results.probability.equals(same.probability)
    assert results.subject.values.tolist() == ["two/1", "two/2", "two/3"]
    assert results.notes == [
        "Dropped from one, as another cube lacks them: channel P4, O1.",
        "Dropped from two, as another cube lacks them: channel Oz.",
        "Dropped from two, as another cube lacks them: class bored.",
    ]


def test_subjects_of_two_datasets_are_different_people():
    one, two = pair()
    for cube in ([one, two], eegx.combine([one, two])):
        assert eegx.evaluate(cube).sizes["fold"] == 6
        assert eegx.evaluate(cube, split="dataset").held_out.values.tolist() == ["dataset one", "dataset two"]


def test_two_cubes_of_one_dataset_hold_the_same_people():
    cube = feature_cube(2, 2)
    results = eegx.evaluate(cube.isel(session=0), test=cube.isel(session=1))
    assert "test subjects were also in training" in results.protocol
    with pytest.raises(eegx.EegxError, match="same trials"):
        eegx.evaluate(cube, test=cube.isel(session=1))


def test_a_feature_that_depends_on_the_rate_is_dropped_or_refused():
    cubes = pair()
    cubes[1].de.attrs["sfreq"] = 128.0
    for cube in cubes:
        history = [*cube.de.attrs["history"][:2], {"operation": "sample_entropy"}]
        cube["sample_entropy"] = cube.de.mean("band").assign_attrs(cube.de.attrs, history=history)
    with warnings.catch_warnings(action="ignore"):
        combined = eegx.combine(cubes)
    for given in (list(cubes), combined):
        with pytest.warns(eegx.EegxWarning, match="sample_entropy.* dropped"):
            assert eegx.evaluate(given, split="dataset").n_columns == 12
        with pytest.raises(eegx.EegxError, match="rate"):
            eegx.evaluate(given, split="dataset", features=["sample-entropy"])


def test_cubes_that_cannot_be_aligned_are_refused():
    train, longer = pair()
    longer.de.attrs["history"][1]["length"] = 4.0
    shifted = pair()[1]
    shifted.de.attrs["history"][2]["bands"]["alpha"] = [7, 12]
    for test, message in [
        (longer, "length 2.0 in one and 4.0"),
        (shifted, "has bands"),
        (pair(channels=["Oz"])[1], "no feature and channel in common"),
        (pair(labels=("calm", "sad"))[1], "fewer than two classes"),
    ]:
        with pytest.raises(eegx.EegxError, match=message):
            eegx.evaluate(train, test=test)
