"""The protocols of public benchmarks: their split, sessions, threshold and metric."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.metrics import f1_score

from eegx._samples.codes import SESSION, as_text, group_rows, rows_by_code
from eegx._samples.ratings import parse_threshold
from eegx._samples.rows import variables_of
from eegx._samples.split_base import Fold, Split
from eegx._samples.splits import LeaveOut, RandomDraws
from eegx._utils.checks import check_known
from eegx._utils.lists import comparable_label
from eegx.cube import provenance
from eegx.cube.sources import Cube, resolve_cube
from eegx.errors import EegxError, listing, warn
from eegx.evaluation import protocols_published as published
from eegx.evaluation.model_options import Options
from eegx.evaluation.protocols_published import Draw

_METRICS = {
    "libeer-dependent": "accuracy and macro-F1 over windows, averaged over subjects and sessions",
    "libeer-independent": "accuracy and macro-F1 over the pooled windows of the test subjects",
    "eegain-loso": "accuracy and F1 over each subject's windows, averaged over subjects; F1 is that of the "
    "class high for a rating, and otherwise macro-F1",
}
_FIRST_SESSION_ONLY = {"libeer-independent": ("seed", "seed-iv"), "eegain-loso": ("seed-iv",)}
_THRESHOLDS = {
    "libeer-dependent": {"deap": 5.0, "dreamer": 3.0},
    "libeer-independent": {"deap": 5.0, "dreamer": 3.0},
    "eegain-loso": {"deap": 4.5, "dreamer": 3.0},
}
_WINDOW_SECONDS = {"libeer-dependent": 1.0, "libeer-independent": 1.0, "eegain-loso": 4.0}
_REPLAYED = "The draw comes from replaying LibEER's code at its seed, and no log of LibEER's confirms it."
_RANDOM = (
    "LibEER's own draw is not known for these data, so the sets were drawn at random in its proportions."
)


def _labels(cube: xr.Dataset, dim: str) -> list[str]:
    return _comparable(np.ravel(cube[dim]) if dim in cube.coords else ["1"]).tolist()


def _comparable(values: Any) -> np.ndarray:
    codes, distinct = pd.factorize(np.asarray(values))
    return np.array([comparable_label(as_text(value)) for value in distinct], dtype=object)[codes]


def _has_all(cube: xr.Dataset, dim: str, draw: Draw) -> bool:
    return {str(number) for numbers in draw for number in numbers} < set(_labels(cube, dim))


def _deal(name: str, coords: pd.DataFrame, rows: np.ndarray, dim: str, draw: Draw) -> Fold:
    """These rows by a published draw, as far as its subjects or trials have samples."""
    labels = _comparable(coords[dim].iloc[rows])
    is_test, is_validation = (np.isin(labels, list(map(str, numbers))) for numbers in draw)
    return Fold(name, rows[~is_test & ~is_validation], rows[is_test], rows[is_validation])


@dataclass(repr=False)
class _ListedSubjects(Split):
    draw: Draw

    def describe(self) -> str:
        test, validation = map(listing, self.draw)
        return f"training on the rest, validating on subject {validation} and testing on subject {test}"

    def folds(self, coords: pd.DataFrame, y: np.ndarray | None) -> Iterator[Fold]:
        yield _deal(f"subject {listing(self.draw[0])}", coords, np.arange(len(coords)), "subject", self.draw)


@dataclass(repr=False)
class _TrialsBySession(Split):
    """A fold for each subject and session that has something to test and two classes to train on.

    `draws` holds each session's trials, the same for every subject, or draws them at random.
    """

    draws: Mapping[str, Draw] | RandomDraws

    def describe(self) -> str:
        if isinstance(self.draws, RandomDraws):
            return self.draws.describe()
        return "with LibEER's training, validation and test trials, within each subject and session"

    def _all_folds(self, coords: pd.DataFrame, y: np.ndarray | None) -> Iterator[Fold]:
        if isinstance(self.draws, RandomDraws):
            yield from self.draws.folds(coords, y)
            return
        for rows in group_rows(coords, SESSION):
            subject, session = (as_text(coords[dim].iloc[rows[0]]) for dim in ("subject", "session"))
            draw = self.draws[comparable_label(session)]
            yield _deal(f"subject {subject}, session {session}", coords, rows, "trial", draw)

    def folds(self, coords: pd.DataFrame, y: np.ndarray | None) -> Iterator[Fold]:
        folds = [
            fold
            for fold in self._all_folds(coords, y)
            if len(fold.test) and len(fold.train) and (y is None or len(pd.unique(y[fold.train])) > 1)
        ]
        if not folds:
            raise EegxError(
                "No session has both test trials of LibEER's and two classes among its training trials. "
                "Keep all trials and classes, or use libeer-independent."
            )
        return iter(folds)


def _choose_split(name: str, dataset: str, cube: xr.Dataset, seed: int) -> tuple[Split, list[str]]:
    """The split, and what is unconfirmed about it."""
    if name == "eegain-loso":
        return LeaveOut("subject"), []
    shares: dict[str, Any] = {"test": 0.2, "validation": 0.2, "repeats": 1, "seed": seed}
    if name == "libeer-independent":
        if (draw := published.SUBJECT_DRAWS.get(dataset)) and _has_all(cube, "subject", draw):
            return _ListedSubjects(draw), [_REPLAYED]
        return RandomDraws("subject", **shares), [_RANDOM]
    draws = published.TRIAL_DRAWS.get(dataset, {})
    if all(
        session in draws and _has_all(cube, "trial", draws[session]) for session in _labels(cube, "session")
    ):
        return _TrialsBySession(draws), [_REPLAYED]
    return _TrialsBySession(RandomDraws("trial", within=("subject", "session"), **shares)), [_RANDOM]


def _units_to_test(split: Split, cube: xr.Dataset) -> pd.DataFrame:
    """The subjects, sessions or trials that the protocol scores in a complete cube."""
    subjects = _labels(cube, "subject")
    if isinstance(split, _ListedSubjects):
        return pd.DataFrame({"subject": map(str, split.draw[0])})
    if not isinstance(split, _TrialsBySession):
        return pd.DataFrame({"subject": subjects if isinstance(split, LeaveOut) else []})
    units = pd.DataFrame(product(subjects, _labels(cube, "session")), columns=["subject", "session"])
    if isinstance(draws := split.draws, RandomDraws):
        return units
    return units.assign(trial=[list(map(str, draws[name][0])) for name in units["session"]]).explode("trial")


def _differences(name: str, dataset: str, cube: xr.Dataset) -> list[str]:
    notes = [
        "The preset does not set filters, features or the training of a network. The benchmark uses windows "
        f"of {_WINDOW_SECONDS[name]:g} s without overlap."
    ]
    if dataset == "dreamer" and name != "eegain-loso":
        notes.append(
            "LibEER's threshold for DREAMER is not known, so ratings are high above the midpoint, 3."
        )
    if dataset not in published.N_SUBJECTS:
        return [*notes, "eegx holds no published scores of this benchmark for this dataset."]
    if (count := len(_labels(cube, "subject"))) != published.N_SUBJECTS[dataset]:
        notes.append(f"The cube has {count} of the dataset's {published.N_SUBJECTS[dataset]} subjects.")
    if (
        dataset != "deap"
        and dataset not in _FIRST_SESSION_ONLY.get(name, ())
        and len(_labels(cube, "session")) != 3
    ):
        notes.append("The benchmark uses all three sessions, and the cube does not have them.")
    if name == "eegain-loso":
        notes.append("EEGain chooses each network's epoch on a fifth of the training windows.")
        if dataset != "deap":
            notes.append(
                "EEGain's loader declares 1000 Hz for files that eegx and LibEER read at 200 Hz, and it is "
                "not confirmed that its table came from that code. Treat its rows as not comparable."
            )
    if name == "libeer-independent":
        notes.append("MS-MDA adapts to the unlabelled test subjects. The other published models do not.")
        if dataset == "deap":
            notes.append("DGCNN's published scores for valence and arousal are equal, which may be a slip.")
    return notes


@dataclass(frozen=True)
class Preset:
    """A benchmark's protocol, applied to one cube."""

    name: str
    dataset: str
    cube: xr.Dataset
    split: Split
    options: Options
    unconfirmed: list[str]

    @classmethod
    def resolve(cls, cubes: Sequence[Cube], split: Any, options: Options) -> "Preset":
        check_known("protocol", _METRICS, name := str(options.protocol))
        if len(cubes) > 1 or split is not None or options.test is not None or options.average:
            raise EegxError(
                f"The protocol {name} splits one cube and scores its windows. "
                "Leave out the split, the averaging and any other cube."
            )
        cube = resolve_cube(cubes[0])
        dataset = str(provenance.gather(cube)["dataset"] or "").lower()
        if dataset in _FIRST_SESSION_ONLY.get(name, ()):
            if "1" not in (sessions := _labels(cube, "session")):
                raise EegxError(f"The protocol {name} uses session 1 of {dataset}, and the cube lacks it.")
            cube = cube.isel(session=[sessions.index("1")]) if "session" in cube.dims else cube
        if threshold := _THRESHOLDS[name].get(dataset):
            if parse_threshold(options.threshold) not in (None, threshold):
                raise EegxError(
                    f"The protocol {name} splits ratings at {threshold:g}. Leave out the threshold."
                )
            target = "valence" if options.target == "label" else options.target
            options = replace(options, target=target, threshold=threshold)
        if options.window is None and all(variables_of(cube, options.features).values()):
            options = replace(options, window=_WINDOW_SECONDS[name])
        split, notes = _choose_split(name, dataset, cube, options.seed)
        return cls(name, dataset, cube, split, options, [*notes, *_differences(name, dataset, cube)])

    def _published_rows(self, results: xr.Dataset) -> list[dict[str, Any]]:
        task = self.dataset, self.options.target
        n_classes = {"seed": 3, "seed-iv": 4}.get(self.dataset, 2)
        if results.attrs["simulated"] or task not in published.TASKS or results.sizes["label"] != n_classes:
            return []
        rows = []
        for model, scores in published.SCORES[self.name].items():
            accuracy, *f1 = (round(score / 100, 4) for score in scores[published.TASKS.index(task)])
            rows.append({"model": model, "accuracy": accuracy, "f1": f1[0] if f1 else None})
        return rows

    def _scores(self, results: xr.Dataset, model: str) -> dict[str, float]:
        """Each of these benchmarks averages over what are the folds here."""
        truth, predicted = results["truth"].to_numpy(), results["predicted"].sel(model=model).to_numpy()
        is_rating = self.name == "eegain-loso" and set(results["label"].to_numpy()) == {"high", "low"}
        scores = []
        for rows in rows_by_code(results["sample_fold"].to_numpy()):
            pair = truth[rows].astype(str), predicted[rows].astype(str)
            f1 = f1_score(*pair, labels=["high"] if is_rating else None, average="macro", zero_division=0)
            scores.append((np.mean(pair[0] == pair[1]), f1))
        return dict(zip(("accuracy", "f1"), np.mean(scores, axis=0).tolist(), strict=True))

    def _warn_of_unscored(self, results: xr.Dataset) -> list[str]:
        """A note on what the protocol tests and this run could not."""
        units = _units_to_test(self.split, self.cube)
        dims = [dim for dim in units if dim in self.cube.dims]
        scored = set(zip(*(_comparable(results[f"sample_{dim}"]) for dim in dims), strict=True))
        lacking = [
            " ".join(f"{dim} {label}" for dim, label in zip(dims, unit, strict=True))
            for unit in units[dims].itertuples(index=False, name=None)
            if unit not in scored
        ]
        if not lacking:
            return []
        note = (
            f"The protocol {self.name} also tests {listing(lacking, 4)}. These have no samples, or no two "
            "classes to train on, and are not in the scores."
        )
        warn(note)
        return [note]

    def summarize(self, results: xr.Dataset) -> dict[str, Any]:
        """The results by the benchmark's metric, with its rows if these are real recordings of its task."""
        rows, notes = self._published_rows(results), self._warn_of_unscored(results)
        if rows and len(adapting := results["model"][results["test_access"] != "none"]):
            notes.append(
                f"The test access of {listing(adapting.to_numpy())} is not none, so that score cannot be "
                "compared with those of published models that see nothing of the test set."
            )
        return {
            "name": self.name,
            "source": published.EEGAIN if self.name == "eegain-loso" else published.LIBEER,
            "metric": _METRICS[self.name],
            "scores": {model: self._scores(results, model) for model in results.attrs["models"]},
            "published": rows,
            "unconfirmed": [*self.unconfirmed, *notes],
        }
