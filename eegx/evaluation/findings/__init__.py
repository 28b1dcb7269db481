"""What in the data or the split can raise a score with no class effect. Findings mark a result only."""

from collections.abc import Mapping

from eegx.evaluation.findings import confounds, pipeline
from eegx.evaluation.findings.channels import find_non_eeg_channel
from eegx.evaluation.findings.finding import Finding
from eegx.evaluation.findings.leaks import find_leaks
from eegx.evaluation.findings.trials import Trials


def find_all(
    trials: Trials, histories: Mapping[str, pipeline.History], adapting: Mapping[str, str]
) -> list[Finding]:
    """The findings of an evaluation, leaks first.

    `histories` holds the steps of each model's features, and `adapting` the unit that a model adapts to.
    """
    findings = find_leaks(trials)
    if trials.have_one_class:
        if trials.windows.attrs.get("target") != "stimulus":
            findings.append(confounds.find_shared_stimuli(trials))
        findings += [confounds.find_class_follows_session(trials), confounds.find_class_follows_time(trials)]
    for unit in dict.fromkeys(adapting.values()):
        models = [name for name in adapting if adapting[name] == unit]
        findings.append(pipeline.find_class_shares_differ(trials, unit, models))
    findings += [find_non_eeg_channel(trials), pipeline.find_unknown_history(histories)]
    return [finding for finding in findings if finding is not None]
