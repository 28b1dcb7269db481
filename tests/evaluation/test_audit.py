from unittest import mock

import numpy as np
import pytest

import eegx
from eegx.cube import provenance
from eegx.evaluation import KFold, shuffling, to_samples
from eegx.evaluation.results import with_model_dim
from eegx.report.outputs import as_json
from feature_cubes import feature_cube

BETWEEN = KFold("subject", 2)


def audit(cube, split=BETWEEN, shuffles=19, **options):
    results = eegx.audit(provenance.seal(cube), "ridge", split, shuffles=shuffles, **options)
    return as_json(with_model_dim(results))


def with_signatures(cube, size):
    shape = [cube.sizes[dim] for dim in ("trial", "channel", "band")]
    signature = np.random.default_rng(1).normal(0, size, shape)[:, np.newaxis]
    return cube.assign(de=cube.de.copy(data=cube.de.values + signature))


def test_clip_recognition_passes_shuffled_trials_and_fails_the_stimulus_controls():
    summary = audit(with_signatures(feature_cube(trials=12), 10), normalize="subject")
    controls = summary["controls"]
    assert list(controls) == [
        "shuffled-trials",
        "shuffled-stimuli",
        "unseen-stimuli",
        "order-only",
        "no-adaptation",
    ]
    assert min(summary["accuracy"], controls["shuffled-stimuli"]["accuracy"]) > 0.9
    assert controls["shuffled-trials"]["p"] == 0.05 and controls["shuffled-trials"]["accuracy"] < 0.6
    assert not controls["unseen-stimuli"]["survives"] and not summary["audit"]["leaks"]
    assert (
        summary["verdict"]["status"] == "inconclusive" and "shared-stimuli" in summary["verdict"]["message"]
    )


def test_a_true_effect_answers_the_finding():
    summary = audit(feature_cube(trials=12, effect=6))
    assert [finding["name"] for finding in summary["findings"]] == ["shared-stimuli"]
    assert (
        summary["controls"]["unseen-stimuli"]["accuracy"] > 0.9 and summary["verdict"]["status"] == "passed"
    )
    assert list(summary["untested"]) == ["no-adaptation"]
    assert "Not tested: no adaptation" in summary["verdict"]["message"]
    assert "least possible p is 0.05" in summary["verdict"]["message"]


def test_too_few_shuffles_decide_nothing():
    verdict = audit(feature_cube(trials=12, effect=6), shuffles=5)["verdict"]
    assert verdict["status"] == "inconclusive" and "`--shuffles 20`" in verdict["message"]
    assert "Undecided: shuffled labels" in verdict["message"]


def test_no_verdict_is_green_if_the_order_alone_scores_as_well():
    cube = feature_cube(trials=12, labels=tuple("aaabaabbabbb"), effect=0).drop_vars("stimulus")
    cube = cube.assign_coords(order=cube.trial * 1.0, trial=cube.trial)
    cube["de"] = (cube.de + 0.3 * cube.order).assign_attrs(cube.de.attrs)
    # Without shared trial numbers nothing stands in for the stimuli.
    summary = audit(cube.assign_coords(stimulus=cube.subject.astype(object) + cube.trial.astype(str)))
    assert not summary["findings"] and summary["controls"]["shuffled-trials"]["survives"]
    assert "the order of the trials could explain it" in summary["verdict"]["message"]


def test_sessions_are_a_control_although_the_order_within_them_is_unknown():
    cube = feature_cube(sessions=2, labels=tuple("aaaabb"), effect=0).drop_vars("stimulus")
    labels = np.array([list("aaaabb"), list("bbbbaa")], dtype=object)
    cube = cube.assign_coords(label=(("session", "trial"), labels)).drop_vars("polarity", errors="ignore")
    with mock.patch("eegx.evaluation.findings.confounds.numbers_follow_time", return_value=False):
        summary = audit(cube)
    assert summary["controls"]["order-only"]["accuracy"] == pytest.approx(4 / 6)


def test_no_verdict_is_green_beside_a_finding_that_no_control_answers():
    cube = feature_cube(labels=("a", "a", "a", "b", "b", "b"), effect=2).drop_vars("stimulus")
    summary = audit(cube)
    assert summary["controls"]["order-only"]["accuracy"] == 1
    assert (
        summary["verdict"]["status"] == "inconclusive"
        and "class-follows-time" in summary["verdict"]["message"]
    )


def test_controls_equal_the_evaluations_that_they_stand_for():
    cube = feature_cube(effect=1)
    controls = audit(cube, normalize="subject")["controls"]
    unseen = eegx.evaluate(cube, "ridge", eegx.evaluation.UnseenStimuli(BETWEEN), normalize="subject")
    assert controls["unseen-stimuli"]["accuracy"] == pytest.approx(unseen.accuracy.item())
    assert controls["no-adaptation"]["accuracy"] == pytest.approx(
        eegx.evaluate(cube, "ridge", BETWEEN).accuracy.item()
    )


def test_labels_of_sessions_are_shuffled_between_sessions():
    cube = feature_cube(3, 2).drop_vars("stimulus")
    cube["de"] = cube.de + 10 * np.random.default_rng(0).normal(size=(3, 2, 1, 1, 6, 2))
    cube = cube.assign_coords(label=("session", ["calm", "tense"]))
    summary = audit(cube, KFold("trial", 2, within="subject"))
    assert summary["audit"]["leaks"] and summary["audit"]["p_shuffled"] == 1


@pytest.mark.parametrize("is_rated", [False, True])
def test_stimuli_are_dealt_the_same_way_for_everyone(is_rated):
    samples = to_samples(feature_cube(3, windows=1))
    y, stimuli = samples.y.copy(), np.tile(np.arange(6), 3)
    y[-1] = "calm" if is_rated else y[-1]
    shuffle, random = shuffling.between_stimuli(samples.coords, y, stimuli), np.random.default_rng(0)
    draws = np.array([shuffle.draw(random).reshape(3, 6) for _ in range(400)])
    assert (draws[:, 0] == draws[:, 1]).all() and ((draws[:, 0] != draws[:, 2]).sum(axis=1) == is_rated).all()
    assert len({tuple(row) for row in draws[:, 0]}) == 20
    # The 20 labellings are 10 pairs that differ only in the classes' names.
    assert is_rated or shuffle.least_p(1000) == pytest.approx(0.1)
