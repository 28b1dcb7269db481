"""Splits described by the names of coordinates. Each is a scikit-learn cross-validator."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, is_dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import BaseCrossValidator

from eegx._samples.codes import (
    TRIAL,
    as_text,
    first_rows,
    group_codes,
    group_rows,
    has_one_label,
    trial_codes,
)
from eegx._utils.lists import select_labels
from eegx.errors import EegxError, counted, listing, unknown_name

Names = str | Sequence[str]
_SETS = ("train", "test", "validation")
# Trial 1 of two sessions are two trials. Any other coordinate is compared by its value alone.
_IDENTITY = {"subject": ("dataset", "subject"), "trial": TRIAL, "window": (*TRIAL, "window")}
# With a fold for each of many subjects, the positions can outweigh the features, so large sets take 32 bits.
_MANY_ROWS = 2**18


def _no_rows() -> np.ndarray:
    return np.empty(0, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Fold:
    """One division of the samples, as a `Split` yields it.

    Attributes
    ----------
    name : str
        What is held out, such as ``subject 3``.
    train, test, validation : numpy.ndarray
        Positions of samples. The validation set is optional, and is used only for tuning.
    """

    name: str
    train: np.ndarray
    test: np.ndarray
    validation: np.ndarray = field(default_factory=_no_rows)
    # The number of subjects, on the reduced folds of a learning curve.
    train_size: int | None = None
    # Pairs of (labelled rows of a test subject, rows scored with their help).
    calibration: tuple[tuple[np.ndarray, np.ndarray], ...] = ()

    def __post_init__(self) -> None:
        for name in _SETS:
            rows = np.asarray(getattr(self, name))
            rows = np.flatnonzero(rows) if rows.dtype == bool or not rows.size else rows
            if rows.size > _MANY_ROWS and rows.dtype == np.int64 and 0 <= rows.min() <= rows.max() < 2**31:
                rows = rows.astype(np.int32)
            object.__setattr__(self, name, rows)


def _check_positions(fold: Fold, n_samples: int) -> None:
    for name in _SETS:
        rows = getattr(fold, name)
        if rows.ndim != 1 or rows.dtype.kind not in "iu" or ((rows < 0) | (rows >= n_samples)).any():
            raise EegxError(
                f"The {name} set of {fold.name} is not a list of samples. "
                f"Give positions from 0 to {n_samples - 1}, or a mask."
            )
        if name != "validation" and not len(rows):
            raise EegxError(f"With {fold.name} held out, the {name} set is empty. Choose another split.")


@dataclass(frozen=True)
class _Units:
    """The things that a split deals out, such as the subjects."""

    dim: str
    codes: np.ndarray
    values: list[str]
    names: list[str]
    classes: np.ndarray

    def __len__(self) -> int:
        return len(self.values)

    def shuffle_by_class(self, random: np.random.Generator) -> list[np.ndarray]:
        """The units of each class, in random order."""
        return [random.permutation(np.flatnonzero(self.classes == name)) for name in np.unique(self.classes)]


def _tuple(names: Names | None) -> tuple[str, ...]:
    return () if names is None else (names,) if isinstance(names, str) else tuple(names)


def _units(coords: pd.DataFrame, dim: str, y: np.ndarray | None) -> _Units:
    identity = [name for name in _IDENTITY.get(dim, (dim,)) if name in coords]
    codes = group_codes(coords, identity)
    first = first_rows(codes)
    heads = coords.iloc[first]
    values = [as_text(value) for value in heads[dim]]
    if "" in values:
        people = coords["subject"][codes == values.index("")].unique() if "subject" in coords else []
        raise EegxError(
            f"`{dim}` is empty for subject {listing(people)}, so the split cannot place them. "
            "Fill it in, or select the others."
        )
    telling = [name for name in identity if name == dim or (name != "dataset" and heads[name].nunique() > 1)]
    names = [", ".join(f"{n} {as_text(v)}" for n, v in zip(telling, row, strict=True))
             for row in heads[telling].itertuples(index=False)]  # fmt: skip
    classes = y[first] if y is not None and has_one_label(codes, y) else np.zeros(len(first))
    return _Units(dim, codes, values, names, classes)


def _plural(dim: str) -> str:
    return {"sex": "sexes", "stimulus": "stimuli"}.get(dim, f"{dim}s")


def shares_trials(fold: Fold, trials: np.ndarray) -> bool:
    seen = np.zeros(trials.max() + 1, dtype=bool)
    seen[trials[fold.train]] = seen[trials[fold.validation]] = True
    return bool(seen[trials[fold.test]].any())


def overlap_error(where: str) -> EegxError:
    return EegxError(
        f"The split puts windows of one trial in both training and test ({where}). A model can then "
        "recognise the trial and score high on any labels. Split by subject, session or trial. To measure "
        "the leak itself, give --allow-trial-overlap, or KFold('window', allow_trial_overlap=True) in Python."
    )


class Split(BaseCrossValidator):
    """The base class of splits. To write your own, subclass it and define `folds`.

    A split is also a scikit-learn cross-validator, whose ``groups`` is the table `Samples.coords`. Its
    folds are refused if they put one trial in both sets, unless `allow_trial_overlap` is true.

    Examples
    --------
    >>> import eegx
    >>> from eegx.evaluation import Fold, Split
    >>> class LaterTrials(Split):
    ...     def folds(self, coords, y):
    ...         yield Fold("trials after 3", train=coords.trial <= 3, test=coords.trial > 3)
    >>> de = eegx.features.differential_entropy(eegx.windows(eegx.simulate(duration=4).eeg, 2))
    >>> eegx.evaluate(de, "ridge", LaterTrials()).held_out.item()
    'trials after 3'
    """

    __metadata_request__split = {"groups": True}  # noqa: RUF012  (scikit-learn's convention)
    allow_trial_overlap: bool = False

    def describe(self) -> str:
        """The split in words, for the report: "leaving out one subject at a time"."""
        return f"with {type(self).__name__}"

    def folds(self, coords: pd.DataFrame, y: np.ndarray | None) -> Iterator[Fold]:
        """Yield each `Fold`, given the samples' coordinates and classes. Its sets may be masks."""
        raise EegxError(f"{type(self).__name__} has no method `folds`. Define it, to yield each Fold.")

    def checked_folds(self, y: Any, groups: Any) -> list[Fold]:
        if not isinstance(groups, pd.DataFrame):
            raise EegxError(f"{self!r} needs each sample's coordinates. Pass groups=samples.coords.")
        folds = list(self.folds(groups, None if y is None else np.asarray(y)))
        if not (folds and all(isinstance(fold, Fold) for fold in folds)):
            raise EegxError(f"{self!r} gave no Fold. Its method `folds` must yield at least one.")
        for fold in folds:
            _check_positions(fold, len(groups))
        if not self.allow_trial_overlap and "trial" in groups:
            trials = trial_codes(groups)
            for fold in folds:
                if shares_trials(fold, trials):
                    raise overlap_error(fold.name)
        return folds

    def split(self, X: Any = None, y: Any = None, groups: Any = None) -> Iterator[tuple[Any, Any]]:
        """Yield the positions of each fold's training and test samples."""
        return ((fold.train, fold.test) for fold in self.checked_folds(y, groups))

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """The number of folds."""
        return len(self.checked_folds(y, groups))

    def __repr__(self) -> str:
        if not is_dataclass(self):
            return str(super().__repr__())
        settings = ((item.name, getattr(self, item.name), item.default) for item in fields(self))
        shown = (f"{name}={value!r}" for name, value, default in settings if repr(value) != repr(default))
        return f"{type(self).__name__}({', '.join(shown)})"


@dataclass(repr=False)
class _UnitSplit(Split):
    dim: Names
    _: KW_ONLY
    within: Names | None = None
    allow_trial_overlap: bool = False

    def _deal(self, units: _Units, random: np.random.Generator) -> Iterator[Fold]:
        """Folds of units, not of samples."""
        raise NotImplementedError

    def _scope(self) -> str:
        return f", within each {' and '.join(_tuple(self.within))}" if self.within else ""

    def folds(self, coords: pd.DataFrame, y: np.ndarray | None) -> Iterator[Fold]:
        dims, within = _tuple(self.dim), _tuple(self.within)
        for name in (*dims, *within):
            if name not in coords:
                raise unknown_name("coordinate", name, coords.columns)
        if not dims or set(dims) & set(within):
            raise EegxError(f"{self!r} needs a coordinate to split by, other than those it stays within.")
        if "window" in dims and not self.allow_trial_overlap:
            raise overlap_error("it splits by window")
        scopes = [_units(coords, name, None) for name in within]
        blocks = group_rows(coords, [part for name in within for part in _IDENTITY.get(name, (name,))])
        random = np.random.default_rng(getattr(self, "seed", 0))
        for rows in blocks:
            place = [f"{scope.dim} {scope.values[scope.codes[rows[0]]]}" for scope in scopes]
            units = [_units(coords.iloc[rows], dim, None if y is None else y[rows]) for dim in dims]
            try:
                dealt = [list(self._deal(dim_units, random)) for dim_units in units]
            except EegxError as error:
                raise EegxError(f"In {', '.join(place)}: {error}" if place else str(error)) from None
            for parts in self._combine(dealt):
                sides = {
                    side: rows[
                        np.logical_and.reduce(
                            [np.isin(u.codes, getattr(p, side)) for u, p in zip(units, parts, strict=True)]
                        )
                    ]
                    for side in _SETS
                }
                name = ", ".join([*place, *dict.fromkeys(part.name for part in parts)])
                if len(sides["test"]) and not len(sides["train"]):
                    raise EegxError(f"Holding out {name} leaves nothing to train on. Choose another split.")
                if len(sides["test"]):
                    yield Fold(name, sides["train"], sides["test"], sides["validation"])

    def _combine(self, dealt: list[list[Fold]]) -> Iterator[tuple[Fold, ...]]:
        return itertools.product(*dealt)


def _too_few(units: _Units, needed: int) -> EegxError:
    return EegxError(
        f"The split needs at least {needed} {_plural(units.dim)}, and the data has {len(units)} "
        f"({listing(units.values)}). Split by another coordinate, or into fewer parts."
    )


@dataclass(repr=False)
class LeaveOut(_UnitSplit):
    """Test each value of a coordinate in turn, and train on the others.

    ``LeaveOut("subject")`` is leave-one-subject-out (LOSO) cross-validation.

    Parameters
    ----------
    dim
        A dimension or coordinate, such as ``"subject"`` or ``"sex"``. With several, a fold tests one
        combination and trains on the samples that share none of its values.
    within
        Split each subject, say, separately, so that each has models of its own.
    allow_trial_overlap
        Allow one trial in both the training and the test set. That is data leakage, and every output
        says so.
    """

    def describe(self) -> str:
        return f"leaving out one {' and one '.join(_tuple(self.dim))} at a time{self._scope()}"

    def _deal(self, units: _Units, random: np.random.Generator) -> Iterator[Fold]:
        if len(units) < 2:
            raise _too_few(units, 2)
        codes = np.arange(len(units))
        return (Fold(name, codes != code, codes == code) for code, name in enumerate(units.names))


@dataclass(repr=False)
class KFold(_UnitSplit):
    """Divide a coordinate's values into `k` random folds, stratified by class if each value has one class.

    Parameters
    ----------
    dim, within, allow_trial_overlap
        As in `LeaveOut`. Two coordinates give ``k * k`` folds.
    k, seed
        The number of folds, and the seed of the deal.
    """

    k: int = 5
    seed: int = field(default=0, kw_only=True)

    def describe(self) -> str:
        return f"with {self.k} folds of {' and of '.join(map(_plural, _tuple(self.dim)))}{self._scope()}"

    def _deal(self, units: _Units, random: np.random.Generator) -> Iterator[Fold]:
        if not (isinstance(self.k, Integral) and self.k >= 2):
            raise EegxError(f"The number of folds is {self.k!r}. Give 2 or more.")
        if len(units) < self.k:
            raise _too_few(units, self.k)
        order = np.concatenate(units.shuffle_by_class(random))
        for index in range(self.k):
            test = order[index :: self.k]
            yield Fold(f"{units.dim} fold {index + 1}", np.setdiff1d(order, test), test)


@dataclass(repr=False)
class Fixed(_UnitSplit):
    """Train and test on listed values of one coordinate.

    Parameters
    ----------
    dim, within, allow_trial_overlap
        As in `LeaveOut`.
    train, test
        The values of each set. A set that is left out takes all the other values. A value matches with or
        without leading zeros and ``sub-``, and a range such as ``"1-9"`` takes the values that lie in it.
    validation
        Values that are neither trained on nor scored: `eegx.evaluate` tunes on them.
    """

    train: Sequence[Any] | None = field(default=None, kw_only=True)
    test: Sequence[Any] | None = field(default=None, kw_only=True)
    validation: Sequence[Any] | None = field(default=None, kw_only=True)

    def _values_by_set(self) -> dict[str, list[str]]:
        given = {name: getattr(self, name) for name in _SETS if getattr(self, name) is not None}
        return {
            name: [as_text(value) for value in np.atleast_1d(np.array(values, dtype=object))]
            for name, values in given.items()
        }

    def describe(self) -> str:
        texts = {
            name: f"{_tuple(self.dim)[0]} {listing(values, 15)}"
            for name, values in self._values_by_set().items()
        }
        validation = f", validating on {texts['validation']}" if "validation" in texts else ""
        train, test = (texts.get(name, "the rest") for name in ("train", "test"))
        return f"training on {train}{validation} and testing on {test}{self._scope()}"

    def folds(self, coords: pd.DataFrame, y: np.ndarray | None) -> Iterator[Fold]:
        listed = self._values_by_set()
        if len(_tuple(self.dim)) != 1 or not (listed.get("train") or listed.get("test")):
            raise EegxError("A fixed split takes one coordinate, and the values to train on or to test.")
        dim = _tuple(self.dim)[0]
        if dim not in coords:
            raise unknown_name("coordinate", dim, coords.columns)
        known = [as_text(value) for value in coords[dim].unique()]
        matched: dict[str, Any] = {name: _match_labels(values, known, dim) for name, values in listed.items()}
        for first, second in itertools.combinations(matched, 2):
            if both := [value for value in matched[first] if value in matched[second]]:
                uses = " and ".join("training" if name == "train" else name for name in (first, second))
                raise EegxError(f"{dim} {listing(both)} is listed for both {uses}. Keep it in one.")
        return _UnitSplit.folds(replace(self, **matched), coords, y)

    def _deal(self, units: _Units, random: np.random.Generator) -> Iterator[Fold]:
        masks = {name: np.isin(units.values, values) for name, values in self._values_by_set().items()}
        rest = ~np.any(list(masks.values()), axis=0)
        train, test = masks.get("train", rest), masks.get("test", rest)
        if not (train.any() and test.any()):
            raise EegxError(
                f"{'Testing' if train.any() else 'Training'} gets none of {units.dim} "
                f"{listing(dict.fromkeys(units.values))}. Change the lists, or select other data."
            )
        name = f"{units.dim} {listing(dict.fromkeys(np.array(units.values)[test]), 6)}"
        yield Fold(name, train, test, masks.get("validation", _no_rows()))


def _match_labels(values: Sequence[str], known: Sequence[str], dim: str) -> list[str]:
    matches = (
        [value] if value in known else select_labels(value, known, dim, "The data") for value in values
    )
    return list(dict.fromkeys(itertools.chain.from_iterable(matches)))


@dataclass(repr=False)
class RandomDraws(_UnitSplit):
    """Draw the sets at random several times, stratified by class if each value has one class.

    Parameters
    ----------
    dim, within, allow_trial_overlap
        As in `LeaveOut`.
    test, train, validation
        A number of values, or a share below 1. Training takes the rest by default. The validation
        set is never trained on or scored: `eegx.evaluate` tunes on it.
    repeats, seed
        The number of draws, and their seed.
    """

    test: float = field(default=0.2, kw_only=True)
    train: float | None = field(default=None, kw_only=True)
    validation: float | None = field(default=None, kw_only=True)
    repeats: int = field(default=10, kw_only=True)
    seed: int = field(default=0, kw_only=True)

    def describe(self) -> str:
        sizes = {"training": self.train, "validation": self.validation, "test": self.test}
        parts = [f"{n:.0%} for {use}" if n < 1 else f"{n:g} for {use}" for use, n in sizes.items() if n]
        dims = " and ".join(map(_plural, _tuple(self.dim)))
        return f"with {counted(self.repeats, 'random draw')} of {dims} ({', '.join(parts)}){self._scope()}"

    def _combine(self, dealt: list[list[Fold]]) -> Iterator[tuple[Fold, ...]]:
        return zip(*dealt, strict=True)

    def _deal(self, units: _Units, random: np.random.Generator) -> Iterator[Fold]:
        def count(size: float | None) -> int:
            if size is not None and not (
                isinstance(size, Real) and (0 < size < 1 or (size >= 1 and size % 1 == 0))
            ):
                raise EegxError(f"A set's size is {size!r}. Give a whole number, or a share below 1.")
            return 0 if size is None else max(1, round(size * len(units))) if size < 1 else int(size)

        if not (isinstance(self.repeats, Integral) and self.repeats >= 1):
            raise EegxError(f"The number of draws is {self.repeats!r}. Give 1 or more.")
        held_out = count(self.test) + count(self.validation)
        train = count(self.train) or max(1, len(units) - held_out)
        if self.train and self.train < 1 and held_out + train == len(units) + 1:
            train = max(1, train - 1)  # Each share was rounded on its own.
        if held_out + train > len(units):
            raise _too_few(units, held_out + train)
        for repeat in range(self.repeats):
            classes = units.shuffle_by_class(random)
            # Spacing each class evenly along the order keeps every stretch of it in proportion.
            places = [(np.arange(len(group)) + random.random()) / len(group) for group in classes]
            order = np.concatenate(classes)[np.argsort(np.concatenate(places))]
            test, validation, rest = np.split(order, [count(self.test), held_out])
            yield Fold(f"draw {repeat + 1}", rest[:train], test, validation)
