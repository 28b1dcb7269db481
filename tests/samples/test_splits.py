import numpy as np
import pytest
import sklearn
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, LeaveOneGroupOut, cross_validate

import eegx
from eegx.evaluation import (
    Fixed,
    Fold,
    KFold,
    LearningCurve,
    LeaveOut,
    Purged,
    RandomDraws,
    Split,
    UnseenStimuli,
    inner_folds,
    to_samples,
)
from eegx.evaluation.loading import read
from feature_cubes import feature_cube

SEED_LIKE = to_samples(feature_cube(15, 3, 15, 2, labels=("a", "b", "c"), channels=["Cz"]))
SESSION = ("subject", "session")
TRIAL = [*SESSION, "trial"]


def sides(split, samples=SEED_LIKE):
    pairs = split.split(samples.X, samples.y, samples.coords)
    return [(samples.coords.iloc[train], samples.coords.iloc[test]) for train, test in pairs]


def values(side, names):
    return set(zip(*(side[name].tolist() for name in names), strict=True))


@pytest.mark.parametrize(
    ("split", "n_folds", "names", "n_train", "n_test"),
    [
        (LeaveOut("subject"), 15, ["subject"], 14, 1),
        (LeaveOut("session", within="subject"), 45, SESSION, 2, 1),
        (LeaveOut("sex"), 2, ["sex"], 1, 1),
        (KFold("trial", 3, within="subject"), 45, TRIAL, 30, 15),
        (Fixed("trial", train=range(1, 10), within=SESSION), 45, TRIAL, 9, 6),
        (RandomDraws("subject", train=7, test=8, repeats=4), 4, ["subject"], 7, 8),
        (RandomDraws("subject", test=3), 10, ["subject"], 12, 3),
        (RandomDraws("subject", test=0.2, validation=0.2, repeats=1), 1, ["subject"], 9, 3),
        (RandomDraws("trial", test=0.2, validation=0.2, repeats=1, within=SESSION), 45, TRIAL, 9, 3),
        (KFold(("subject", "stimulus"), 3), 9, ["subject"], 10, 5),
        (KFold(("subject", "stimulus"), 3), 9, ["stimulus"], 10, 5),
    ],
    ids=repr,
)
def test_published_protocols(split, n_folds, names, n_train, n_test):
    folds = sides(split)
    assert len(folds) == n_folds
    for train, test in folds:
        trained, tested = values(train, names), values(test, names)
        assert (len(trained), len(tested), trained & tested) == (n_train, n_test, set())


def test_leaving_out_subjects_equals_scikit_learn():
    ours = LeaveOut("subject").split(groups=SEED_LIKE.coords)
    theirs = LeaveOneGroupOut().split(SEED_LIKE.X, groups=SEED_LIKE.coords["subject"].astype(int))
    for mine, reference in zip(ours, theirs, strict=True):
        assert all(map(np.array_equal, mine, reference))


def test_trials_are_dealt_class_by_class():
    for split in (KFold("trial", 5, within=SESSION), RandomDraws("trial", within=SESSION, repeats=1)):
        assert all(test["label"].nunique() == 3 for _, test in sides(split))


def test_crossed_folds_test_every_sample_once():
    tested = np.concatenate([test.index for _, test in sides(KFold(("subject", "stimulus"), 3))])
    assert sorted(tested) == list(range(len(SEED_LIKE)))


def test_a_learning_curve_nests_its_training_sets():
    folds = sides(LearningCurve(Fixed("subject", test=[1]), [1, 4, 14]))
    people = [set(train["subject"]) for train, _ in folds]
    assert [len(each) for each in people] == [1, 4, 14]
    assert people[0] < people[1] < people[2]


def test_the_seed_decides_the_draw():
    one, again, other = (
        [set(test["subject"]) for _, test in sides(RandomDraws("subject", seed=seed))] for seed in (1, 1, 2)
    )
    assert one == again != other


@pytest.mark.parametrize(
    "split",
    [
        LeaveOut("subject"),
        KFold("trial", 2),
        Fixed("sex", test=["F"]),
        RandomDraws("subject", repeats=2),
        LearningCurve(KFold("subject", 2), [1]),
    ],
    ids=repr,
)
def test_splits_work_in_scikit_learn(split):
    samples = to_samples(feature_cube(4, effect=10))
    X, y, groups = samples.X, samples.y, samples.coords
    scores = cross_validate(LogisticRegression(), X, y, groups=groups, cv=split)["test_score"]
    assert len(scores) == split.get_n_splits(X, y, groups)
    assert scores.min() > 0.9
    with sklearn.config_context(enable_metadata_routing=True):
        search = GridSearchCV(LogisticRegression(), {"fit_intercept": [True, False]}, cv=split).fit(
            X, y, groups=groups
        )
    assert search.best_score_ == pytest.approx(scores.mean())


def test_inner_folds_hold_out_subjects_or_else_trials():
    for rows, names in ((slice(None), ["subject"]), (slice(0, 90), TRIAL)):
        coords = SEED_LIKE.coords[rows]
        folds = inner_folds(coords, SEED_LIKE.y[rows])
        assert len(folds) == 5
        assert not any(values(coords.iloc[a], names) & values(coords.iloc[b], names) for a, b in folds)


@pytest.mark.parametrize(
    ("split", "message"),
    [
        (KFold("window"), "both training and test"),
        (LeaveOut("window", within="subject"), "both training and test"),
        (LeaveOut("subjects"), "Did you mean 'subject'"),
        (KFold("session", 4, within="subject"), "In subject 1: .* at least 4 sessions"),
        (Fixed("trial", train=[1, 2], test=[2]), "both training and test"),
        (Fixed("subject", test=[16]), "no subject '16'"),
        (Fixed("trial", test=["1-3"], validation=["03"]), "both test and validation"),
        (Purged("subject"), "which `recording`"),
        (UnseenStimuli("subject", 16), "at least 16 stimuli"),
        (RandomDraws("subject", train=25, test=7), "at least 32 subjects"),
        (RandomDraws("subject", test=2.5), "whole number"),
        (LearningCurve(LeaveOut("subject"), [15]), "from 1 to 14"),
    ],
    ids=repr,
)
def test_impossible_splits_are_refused(split, message):
    with pytest.raises(eegx.EegxError, match=message):
        sides(split)


def test_fixed_sets_match_labels_as_people_type_them():
    [fold] = Fixed("subject", test=["sub-01", "14-20"], validation=["002"]).folds(SEED_LIKE.coords, None)
    train, validation, test = (
        set(SEED_LIKE.coords.subject[rows]) for rows in (fold.train, fold.validation, fold.test)
    )
    assert (train, validation, test) == (set(map(str, range(3, 14))), {"2"}, {"1", "14", "15"})


@pytest.mark.parametrize("base", [KFold("subject", 2), "sex", LeaveOneGroupOut()], ids=repr)
def test_unseen_stimuli_score_each_sample_once_and_share_no_subject_or_stimulus(base):
    folds = sides(UnseenStimuli(base))
    assert sorted(np.concatenate([test.index for _, test in folds])) == list(range(len(SEED_LIKE)))
    for train, test in folds:
        assert not any(values(train, [name]) & values(test, [name]) for name in ("subject", "stimulus"))
        assert set(train.label) == {"a", "b", "c"}


@pytest.mark.parametrize(("gap", "trials"), [(0, [1, 5, 6]), (4, [6]), (np.inf, [6])])
def test_purging_drops_the_training_trials_near_a_test_trial(gap, trials):
    # Trials of 6 s start every 3 s. The last is from another recording.
    cube = feature_cube(1, windows=3, labels="ab").assign_coords(
        onset=("trial", [0.0, 3, 6, 9, 12, 6]), recording=("trial", list("rrrrrs"))
    )
    coords = read(cube, ["de"], None).coords
    [fold] = Purged(Fixed("trial", test=[3]), gap).folds(coords, None)
    assert coords.trial[fold.train].unique().tolist() == trials


def test_a_split_of_ones_own_is_checked():
    class Halves(Split):
        def __init__(self, name):
            self.name = name

        def folds(self, coords, y):
            yield Fold("the second half", coords[self.name] <= 1, coords[self.name] > 1)

    [(train, test)] = sides(Halves("trial"))
    assert (set(train.trial), len(train) + len(test)) == ({1}, len(SEED_LIKE))
    with pytest.raises(eegx.EegxError, match="both training and test"):
        sides(Halves("window"))
