"""Findings for the predictions of a trained model, from a summary of its training set.

The summary is part of a file that may be shared. It holds hashes of windows and the signs of their
changes, and no feature value or subject's name.
"""

import base64
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from eegx._samples.codes import as_text
from eegx._samples.rows import Samples
from eegx.errors import EegxError
from eegx.evaluation.findings import confounds, leaks, matching, pipeline
from eegx.evaluation.findings.channels import find_non_eeg_channel
from eegx.evaluation.findings.finding import Finding
from eegx.evaluation.findings.trials import Trials

_MAX_HASHES, _MAX_TRIALS, _N_CHANGES = 20_000, 4_000, 16


def _encode(array: np.ndarray) -> str:
    return base64.b64encode(array.tobytes()).decode()


def _signs(trials: Trials) -> np.ndarray:
    signs = np.sign(matching.window_changes(trials, _N_CHANGES))
    return np.pad(signs, ((0, 0), (0, _N_CHANGES - signs.shape[1]), (0, 0)))


def summarize(windows: Samples, *, adapts: bool) -> dict[str, Any]:
    """What `find_in_prediction` needs to know of a training set, as plain JSON."""
    trials = Trials(windows)
    rows = np.arange(0, len(windows), -(-len(windows) // _MAX_HASHES))
    rows = rows[matching.are_distinctive(trials, rows)]
    hashes, counts = np.unique(matching.hash_windows(trials, rows), return_counts=True)
    signs = _signs(trials)[:: -(-len(trials) // _MAX_TRIALS)]
    findings, stimuli = [find_non_eeg_channel(trials)], []
    if trials.have_one_class:
        findings += [confounds.find_class_follows_session(trials), confounds.find_class_follows_time(trials)]
        groups = trials.groups("stimulus")
        if groups.max() >= 0 and confounds.is_constant_within(groups, trials.y):
            stimuli = sorted(map(as_text, trials.coords["stimulus"][groups >= 0].unique()))
    shares = np.bincount(trials.window_classes) / len(windows)
    return {
        "hashes": _encode(hashes[counts == 1].astype("<u8")),
        "signs": _encode(np.packbits(np.stack([signs > 0, signs < 0], axis=1))),
        "stimuli": stimuli,
        "shares": dict(zip(trials.classes, shares.tolist(), strict=True)) if adapts else None,
        "findings": [_reword_for_prediction(finding) for finding in findings if finding is not None],
    }


def _reword_for_prediction(finding: Finding) -> list[str]:
    """A finding of the training set, worded for a prediction, where there is no split to change."""
    if finding.name == "non-eeg-channel":
        return [finding.name, f"In training: {finding.observation}", finding.effect, finding.remedy]
    cause = "the session or recording" if finding.name == "class-follows-session" else "the order of trials"
    return [
        finding.name,
        f"In the training data, {cause} predicts the class.",
        "The model may have learned that instead of the class.",
        "Run `eegx audit` on the training cube to see what its score rests on.",
    ]


def _find_training_trials(summary: Mapping[str, Any], trials: Trials) -> Finding | None:
    hashes = np.frombuffer(base64.b64decode(summary["hashes"]), dtype="<u8")
    is_copy = np.zeros(len(trials), dtype=bool)
    is_known = np.isin(matching.hash_windows(trials, np.arange(len(trials.rows))), hashes)
    is_copy[trials.codes[trials.rows[is_known]]] = True
    signs = _signs(trials)
    bits = np.unpackbits(np.frombuffer(base64.b64decode(summary["signs"]), dtype=np.uint8))
    bits = bits.reshape(-1, 2, *signs.shape[1:])[:_MAX_TRIALS].astype(np.float32)
    is_new = np.arange(len(signs) + len(bits))[np.newaxis] < len(signs)
    matches = matching.correlated_trials(
        np.concatenate([signs, bits[:, 0] - bits[:, 1]]),
        matching.Sides.from_masks(~is_new, is_new),
        has_windows=trials.lengths.max() > 1,
    )
    is_copy[matches[:, :2].min(axis=1)] = True
    if not is_copy.any():
        return None
    return Finding(
        "duplicate-recordings",
        f"At least {trials.share_of_tested(is_copy)} hold signal that the model was trained on, such as "
        f"{trials.describe(int(is_copy.argmax()))}.",
        leaks.EFFECT,
        "Predict other recordings, or use `eegx evaluate` to estimate accuracy.",
    )


def _find_shared_stimuli(summary: Mapping[str, Any], trials: Trials) -> Finding | None:
    if "stimulus" not in trials.coords:
        return None
    is_seen = np.isin([as_text(name) for name in trials.coords["stimulus"]], list(summary["stimuli"]))
    if not is_seen.any():
        return None
    return Finding(
        "shared-stimuli",
        f"{trials.share_of_tested(is_seen)} show a stimulus that the model was trained on, with one class.",
        confounds.STIMULUS_EFFECT,
        "Use `eegx evaluate --unseen-stimuli` to estimate accuracy on new stimuli.",
    )


def _find_class_shares_differ(summary: Mapping[str, Any], trials: Trials) -> Finding | None:
    shares = summary["shares"]
    if not (shares and set(trials.classes) <= set(shares)):
        return None
    trials.classes = np.array(list(dict.fromkeys([*trials.classes, *shares])))
    usual = np.array([shares[name] for name in trials.classes], dtype=float)
    if not (observation := pipeline.describe_unusual_shares(trials, "subject", usual, trials.is_tested)):
        return None
    return Finding("class-shares-differ", observation, pipeline.SHARES_EFFECT, pipeline.SHARES_REMEDY)


def find_in_prediction(attrs: Mapping[str, Any], windows: Samples) -> list[Finding]:
    """The findings for applying the model with these attributes to these windows."""
    if (target := attrs["target"]) in windows.coords:
        windows = replace(windows, y=windows.coords[target].astype(object).map(as_text).to_numpy(object))
    trials = Trials(windows)
    history = [*windows.attrs["history"], *(step for steps in attrs["steps"].values() for step in steps)]
    findings = [find_non_eeg_channel(trials), pipeline.find_unknown_history({attrs["model"]: history})]
    if (summary := attrs.get("training")) is not None:
        try:
            checks = (_find_training_trials, _find_shared_stimuli, _find_class_shares_differ)
            findings = [
                *(check(summary, trials) for check in checks),
                *(
                    Finding(name, observation, effect, remedy)
                    for name, observation, effect, remedy in summary["findings"]
                ),
                *findings,
            ]
        except (KeyError, TypeError, ValueError) as error:
            raise EegxError(
                f"The model's summary of its training set is damaged ({error}). Train the model again."
            ) from error
    elif attrs["dataset"] == windows.attrs["dataset"]:
        findings.append(
            Finding(
                "history-unknown",
                "The model was trained on a dataset of this name, and its file does not say on which trials.",
                "If these are among them, the predictions are better than new data would give.",
                "Train it again with `eegx train`.",
            )
        )
    first_of_name = {finding.name: finding for finding in reversed(findings) if finding is not None}
    return list(first_of_name.values())[::-1]
