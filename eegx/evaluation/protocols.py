"""The protocols of public benchmarks: their split, sessions, threshold and metric."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.metrics import f1_score

from eegx._samples.rows import as_text
from eegx._samples.sources import Cube, resolve_cube, variables_of
from eegx._samples.splits import Fixed, Fold, LeaveOut, RandomDraws, Split
from eegx._utils.lists import comparable_label
from eegx.cube import provenance
from eegx.errors import EegxError, unknown_name
from eegx.evaluation import protocols_published as published
from eegx.evaluation.model_options import Options

_METRICS = {
    "libeer-dependent": "accuracy and macro-F1 over windows, averaged over subjects and sessions",
    "libeer-independent": "accuracy and macro-F1 over the pooled windows of the test subjects",
    "eegain-loso": "accuracy and F1 over each subject's windows, averaged over subjects; F1 is that of the "
    "class high for a rating, and otherwise macro-F1",
}
_FIRST_SESSION_ONLY = {"libeer-independent": ("seed", "seed-iv"), "eegain-loso": ("seed-iv",)}
_THRESHOLDS = {
    "libeer-dependent": {"deap": 5.0},
    "libeer-independent": {"deap": 5.0},
    "eegain-loso": {"deap": 4.5, "dreamer": 3.0},
}
_WINDOW_SECONDS = {"libeer-dependent": 1.0, "libeer-independent": 1.0, "eegain-loso": 4.0}
_REPLAYED = "The draw comes from replaying LibEER's code at its seed, and no log of LibEER's confirms it."
_RANDOM = (
    "LibEER's own draw is not known for these data, so the sets were drawn at random in its proportions."
)


@dataclass(repr=False)
class _TrialsBySession(Split):
    """Each session has its own test and validation trials, the same for every subject."""

    draws: Mapping[str, tuple[tuple[int, ...], ...]]

    def describe(self) -> str:
        return "with LibEER's training, validation and test trials, within each subject and session"

    def folds(self, coords: pd.DataFrame, y: np.ndarray | None) -> Iterator[Fold]:
        for session, rows in coords.groupby("session", observed=True).indices.items():
            test, validation = self.draws[comparable_label(session)]
            split = Fixed("trial", test=test, validation=validation, within=("subject", "session"))
            for fold in split.folds(coords.iloc[rows], None):
                yield Fold(fold.name, rows[fold.train], rows[fold.test], rows[fold.validation])


def _labels(cube: xr.Dataset, dim: str) -> list[str]:
    values = np.ravel(cube[dim]) if dim in cube.coords else ["1"]
    return [comparable_label(as_text(value)) for value in values]


def _has_all(cube: xr.Dataset, dim: str, draw: Sequence[Sequence[int]]) -> bool:
    return {str(number) for numbers in draw for number in numbers} < set(_labels(cube, dim))


def _choose_split(name: str, dataset: str, cube: xr.Dataset, seed: int) -> tuple[Split, list[str]]:
    """The split, and what is unconfirmed about it."""
    if name == "eegain-loso":
        return LeaveOut("subject"), []
    shares: dict[str, Any] = {"test": 0.2, "validation": 0.2, "repeats": 1, "seed": seed}
    if name == "libeer-independent":
        if (draw := published.SUBJECT_DRAWS.get(dataset)) and _has_all(cube, "subject", draw):
            return Fixed("subject", test=draw[0], validation=draw[1]), [_REPLAYED]
        return RandomDraws("subject", **shares), [_RANDOM]
    draws = published.TRIAL_DRAWS.get(dataset, {})
    if all(
        session in draws and _has_all(cube, "trial", draws[session]) for session in _labels(cube, "session")
    ):
        return _TrialsBySession(draws), [_REPLAYED]
    return RandomDraws("trial", within=("subject", "session"), **shares), [_RANDOM]


def _differences(name: str, dataset: str, cube: xr.Dataset) -> list[str]:
    notes = [
        "The preset does not set filters, features or the training of a network. The benchmark uses windows "
        f"of {_WINDOW_SECONDS[name]:g} s without overlap."
    ]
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
        name = options.protocol
        if not (isinstance(name, str) and name in _METRICS):
            raise unknown_name("protocol", name, _METRICS)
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
            if options.threshold not in (None, threshold):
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
        for rows in pd.Series(truth).groupby(results["sample_fold"].to_numpy()).indices.values():
            pair = truth[rows].astype(str), predicted[rows].astype(str)
            f1 = f1_score(*pair, labels=["high"] if is_rating else None, average="macro", zero_division=0)
            scores.append((np.mean(pair[0] == pair[1]), f1))
        return dict(zip(("accuracy", "f1"), np.mean(scores, axis=0).tolist(), strict=True))

    def summarize(self, results: xr.Dataset) -> dict[str, Any]:
        """The results by the benchmark's metric, with its rows if these are real recordings of its task."""
        return {
            "name": self.name,
            "source": published.EEGAIN if self.name == "eegain-loso" else published.LIBEER,
            "metric": _METRICS[self.name],
            "scores": {model: self._scores(results, model) for model in results.attrs["models"]},
            "published": self._published_rows(results),
            "unconfirmed": self.unconfirmed,
        }
