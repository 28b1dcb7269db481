"""What else predicts the class: `shared-stimuli`, `class-follows-session` and `class-follows-time`."""

import itertools

import numpy as np
import pandas as pd
import scipy.stats

from eegx._samples.codes import SESSION, group_codes, rows_by_code
from eegx.evaluation.findings.finding import Finding
from eegx.evaluation.findings.trials import Trials

# Agreement with the class beyond chance, as Cohen's kappa: enough in itself, and enough if significant.
_CERTAIN_KAPPA, _MIN_KAPPA = 0.9, 0.3
_LEVEL = 0.001
_MAX_SESSIONS, _DEFAULT_FOLDS = 64, 5
_UNORDERED = ("convert", "from_array", "from_mne")
STIMULUS_EFFECT = "A model can score by recognising the stimulus, which does not carry over to new stimuli."


def class_counts(groups: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Trials by (group, class), without the group -1."""
    k = y.max() + 1
    return np.bincount((groups + 1) * k + y, minlength=(groups.max() + 2) * k).reshape(-1, k)[1:]


def is_constant_within(groups: np.ndarray, y: np.ndarray) -> bool:
    return bool(((class_counts(groups, y) > 0).sum(axis=1) <= 1).all())


def _agreement(trials: Trials, groups: np.ndarray) -> tuple[np.ndarray, str] | None:
    """If a test trial's group is in training and tells its class: those trials, and how closely it does."""
    is_seen = trials.seen_in_training(groups)
    if not is_seen.any():
        return None
    counts, totals = class_counts(groups, trials.y), np.bincount(trials.y)
    seen_groups = groups[is_seen]
    agreement = np.mean((counts[seen_groups, trials.y[is_seen]] - 1) / (counts.sum(axis=1)[seen_groups] - 1))
    chance = np.sum(totals * (totals - 1)) / (len(trials) * (len(trials) - 1))
    counts = counts[counts.any(axis=1)][:, counts.any(axis=0)]
    if min(counts.shape) < 2 or agreement - chance < _MIN_KAPPA * (1 - chance):
        return None
    is_certain = agreement - chance >= _CERTAIN_KAPPA * (1 - chance)
    if not (is_certain or scipy.stats.chi2_contingency(counts).pvalue < _LEVEL):
        return None
    return (
        is_seen,
        "one class" if agreement == 1 else f"mostly one class ({agreement:.0%} of its pairs of trials agree)",
    )


def _numbers_act_as_stimuli(trials: Trials, groups: np.ndarray) -> bool:
    """Whether trials of one number are alike across sessions, beyond what their class explains."""
    cells = trials.sessions * len(trials.classes) + trials.y
    residuals = trials.means - pd.DataFrame(trials.means).groupby(cells).transform("mean").to_numpy()
    kept = np.flatnonzero(trials.sessions < _MAX_SESSIONS)
    kept = kept[np.argsort(cells[kept], kind="stable")]
    places = trials.sessions[kept], pd.factorize(groups[kept])[0]
    grid = np.zeros((places[0].max() + 1, places[1].max() + 1, residuals.shape[1]), dtype=np.float32)
    grid[places] = 1
    are_comparable = np.triu(grid[..., 0] @ grid[..., 0].T > 0, 1)
    if not are_comparable.any():
        return False

    def likeness(order: np.ndarray) -> float:
        grid[places] = residuals[order]
        sessions = grid.reshape(len(grid), -1)
        # The median, as a few pairs of sessions are alike for another reason if one is a copy.
        return float(np.median((sessions @ sessions.T)[are_comparable]))

    random = np.random.default_rng(0)
    null = [likeness(kept[np.lexsort((random.random(len(kept)), cells[kept]))]) for _ in range(40)]
    return bool(likeness(kept) > np.mean(null) + 4.5 * np.std(null) + 1e-3)


def stimulus_groups(trials: Trials) -> tuple[np.ndarray, bool]:
    """Each trial's stimulus, or -1, and whether the cube names them. If not, trial numbers may stand in."""
    if (named := trials.groups("stimulus")).max() >= 0:
        # Datasets that each number their clips from 1 share names and no stimuli.
        by_dataset = trials.groups("stimulus", ["dataset"])
        are_homonyms = is_constant_within(by_dataset, trials.y) and not is_constant_within(named, trials.y)
        return (by_dataset if are_homonyms else named), True
    for names in (["dataset", "trial"], ["dataset", "session", "trial"]):
        groups = group_codes(trials.coords, names)
        if groups.max() + 1 < len(trials) and is_constant_within(groups, trials.y):
            return (groups if _numbers_act_as_stimuli(trials, groups) else named), False
    return named, False


def count_stimulus_folds(groups: np.ndarray, y: np.ndarray) -> int:
    """Folds that keep the classes in proportion, if a few do. It is 1 if a class has only one stimulus."""
    counts = (class_counts(groups, y) > 0).sum(axis=0)
    return next((k for k in (3, 4, 2) if not (counts % k).any()), int(min(3, counts.min())))


def find_shared_stimuli(trials: Trials) -> Finding | None:
    groups, are_named = stimulus_groups(trials)
    if not (agreement := _agreement(trials, groups)):
        return None
    affected, closeness = trials.share_of_tested(agreement[0]), agreement[1]
    k = count_stimulus_folds(groups, trials.y)
    flag = "`--unseen-stimuli`" if k == 3 else f"`--unseen-stimuli {k}`"
    observation = (
        f"{affected} show a stimulus that is also in the training set, and each stimulus has {closeness}."
    )
    remedy = f"Add {flag} to hold out the stimuli too, or run `eegx audit` to see how much it matters."
    if not are_named:
        observation = (
            "The cube names no stimuli, but trials with the same number are alike in different recordings, "
            f"as when all saw the same clips. That concerns {affected}, and each number has {closeness}."
        )
        remedy = f"Run `eegx audit` to see how much it matters, or add a `stimulus` coordinate and {flag}."
    elif k < 2:
        remedy = "A class has only one stimulus, so `--unseen-stimuli` needs recordings with more stimuli."
    elif (groups < 0).any():
        remedy = f"Name the `stimulus` of every trial, then add {flag} to hold out the stimuli too."
    return Finding("shared-stimuli", observation, STIMULUS_EFFECT, remedy)


def _hold_out(trials: Trials, coordinate: str) -> str | None:
    """The option that holds out the values of a coordinate, if every class would still be trained on."""
    groups = trials.groups(coordinate)
    if groups.min() < 0 or (class_counts(groups, trials.y) > 0).sum(axis=0).min() < 2:
        return None
    is_few = coordinate == "subject" or len(np.unique(groups)) <= _DEFAULT_FOLDS
    return f"`--{'leave-out' if is_few else 'k-fold'} {coordinate}`"


def _split_apart(trials: Trials, coordinate: str, groups: np.ndarray) -> str | None:
    """The option that keeps each of these groups in one set, and raises no finding of its own."""
    if coordinate == "dataset":
        return None
    cells = pd.Series(groups).groupby([trials.subjects, trials.y]).nunique()
    # Without a subject's only recording of a class, a model would learn that they have the other class.
    option = _hold_out(trials, coordinate) if cells.min() > 1 else None
    if coordinate == "session" and _agreement(trials, trials.groups("session")):
        return option
    return option or _hold_out(trials, "subject")


def find_class_follows_session(trials: Trials) -> Finding | None:
    candidates = [
        ("dataset", "dataset", ()),
        ("subject", "subject", ()),
        ("session", "session", ("dataset", "subject")),
        ("recording", "recording", ("subject",)),
        ("source_trial", "source trial", SESSION),
        ("run", "run", SESSION),
        ("block", "block", SESSION),
        # Even between subjects, a first session differs from a second, by practice for one.
        ("session", "session number", ()),
    ]
    for coordinate, noun, within in candidates:
        groups = trials.groups(coordinate, within)
        if coordinate != trials.windows.attrs.get("target") and (agreement := _agreement(trials, groups)):
            option = _split_apart(trials, coordinate, groups)
            unit = coordinate.replace("_", " ")
            return Finding(
                "class-follows-session",
                f"{trials.share_of_tested(agreement[0])} come from a {noun} that is also in the training "
                f"set, and each {noun} has {agreement[1]}.",
                f"A model can score by recognising the {noun}, with no effect of the class.",
                f"Use {option}, so that no {unit} is in both sets."
                if option
                else f"No split avoids this: record each class in more {unit}s, or every class in each. "
                "`eegx audit` tests what can be tested.",
            )
    return None


def trial_order(trials: Trials) -> tuple[np.ndarray, bool]:
    """Each trial's place in its session, or NaN, and whether that is known rather than the trial's number."""
    if np.isfinite(order := trials.numbers("order")).any():
        return order, True
    has_one_recording = (
        pd.Series(trials.groups("recording")).groupby(trials.sessions).transform("nunique") == 1
    )
    onsets = pd.Series(trials.numbers("onset")).where(has_one_recording).groupby(trials.sessions)
    if (onsets.nunique() > 1).any():
        return onsets.rank().to_numpy(), True
    return pd.Series(trials.numbers("trial")).fillna(_positions(trials)).to_numpy(), False


def _positions(trials: Trials) -> pd.Series:
    return pd.Series(trials.sessions).groupby(trials.sessions).cumcount() + 1


def numbers_follow_time(trials: Trials, sequences: list[np.ndarray]) -> bool:
    """Whether trial numbers can be taken as the order.

    A converter may number by file name, and arrays are often stacked by class. There the signal must show
    it: where one class's block meets the next, the two neighbours are then more alike than the blocks'
    first trials, or their last.
    """
    if not any(step.get("operation") in _UNORDERED for step in trials.windows.attrs.get("history", ())):
        return True
    ends = []
    for sequence in sequences:
        blocks = np.split(sequence, np.flatnonzero(np.diff(trials.y[sequence])) + 1)
        ends += [(a[0], a[-1], b[0], b[-1]) for a, b in itertools.pairwise(blocks) if min(len(a), len(b)) > 1]
    if len(ends) < 2:
        return False
    first_a, last_a, first_b, last_b = trials.means[np.transpose(ends)]
    near = np.sum((last_a - first_b) ** 2, axis=1)
    far = np.sum((first_a - first_b) ** 2 + (last_a - last_b) ** 2, axis=1) / 2
    contrast = (far - near) / np.maximum(far + near, 1e-12)
    error = contrast.std(ddof=1) / np.sqrt(len(ends))
    return bool(contrast.mean() > max(0.05, scipy.stats.t.isf(0.01, len(ends) - 1) * error))


def session_sequences(trials: Trials, order: np.ndarray) -> list[np.ndarray]:
    """The trials of each session that has several classes, in order."""
    known = np.flatnonzero(np.isfinite(order))
    known = known[np.lexsort((order[known], trials.sessions[known]))]
    sequences = [known[rows] for rows in rows_by_code(trials.sessions[known])]
    return [sequence for sequence in sequences if len(np.unique(trials.y[sequence])) > 1]


def _number_blocks(trials: Trials, sequences: list[np.ndarray]) -> np.ndarray:
    """Each trial's run of consecutive trials of one class, or -1."""
    blocks = np.full(len(trials), -1)
    for sequence in sequences:
        blocks[sequence] = blocks.max() + np.cumsum(np.diff(trials.y[sequence], prepend=-1) != 0)
    return blocks


def _come_in_blocks(labels: list[np.ndarray]) -> bool:
    """Whether a trial's neighbour mostly has its class, more than in a random order."""
    if all(len(y) > len(np.unique(y)) == np.count_nonzero(np.diff(y)) + 1 for y in labels):
        return True
    # Sessions that repeat one order are one draw.
    labels = list({y.tobytes(): y for y in labels}.values())
    repeats = sum(np.sum(np.diff(y) == 0) for y in labels)
    n_pairs = sum(len(y) - 1 for y in labels)
    chance = sum(np.sum(np.bincount(y) * (np.bincount(y) - 1)) / len(y) for y in labels) / n_pairs
    is_large = repeats / n_pairs - chance >= _MIN_KAPPA * (1 - chance)
    return bool(is_large and scipy.stats.binom.sf(repeats - 1, n_pairs, chance) < 0.01)


def _early_and_late(labels: list[np.ndarray]) -> tuple[int, int] | None:
    """The earliest and latest class, if the class explains most of the variance of a trial's position."""
    y = np.concatenate(labels)
    position = pd.Series(np.concatenate([np.linspace(-1, 1, len(session)) for session in labels]))
    means = position.groupby(y).mean()
    explained = np.sum(means[y] ** 2) / np.sum(position**2)
    if explained < 0.5 or scipy.stats.chi2.sf((len(y) - len(labels)) * explained, len(means) - 1) > 0.05:
        return None
    return means.idxmin(), means.idxmax()


def find_class_follows_time(trials: Trials) -> Finding | None:
    order, is_known = trial_order(trials)
    sequences = session_sequences(trials, order)
    is_split = trials.seen_in_training(_number_blocks(trials, sequences))
    split_labels = [trials.y[sequence] for sequence in sequences if is_split[sequence].any()]
    extremes = _early_and_late([trials.y[sequence] for sequence in sequences]) if sequences else None
    remedy = "No split avoids this: vary the order between subjects. `eegx audit` scores the order alone."
    is_uncertain = not is_known
    if split_labels and _come_in_blocks(split_labels):
        # Where nothing says what was recorded when, a block may well be one recording cut into trials.
        is_uncertain &= bool({"recording", "order", "stimulus"} & set(trials.coords))
        observation = "each class comes in a block of trials, and trials of one block are in both sets."
        if extremes is None:
            option = _hold_out(trials, "subject") or _hold_out(trials, "session")
            option = option or "`--k-fold block` with a `block` coordinate that numbers the blocks"
            remedy = f"Use {option}, so that no block is in both sets."
    elif extremes is not None:
        early, late = trials.classes[list(extremes)]
        observation = f"the class {early} comes early in the sessions and {late} comes late."
    else:
        return None
    if is_uncertain and not numbers_follow_time(trials, sequences):
        return None
    opening = "In the order recorded" if is_known else "If trials are numbered in the order recorded"
    if not is_known:
        remedy += " If the numbers are not the order, give the cube its true `order`."
    return Finding(
        "class-follows-time",
        f"{opening}, {observation}",
        "Slow drift in the signal, as from fatigue or drying electrodes, can then pass for the class.",
        remedy,
    )
