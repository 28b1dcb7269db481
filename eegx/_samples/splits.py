"""Splits described by the names of coordinates. Saved models name them by this module."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from eegx._samples.codes import TRIAL, as_text, first_rows, group_codes, group_rows, has_one_label
from eegx._samples.split_base import SETS, Fold, Split, overlap_error
from eegx._utils.checks import check_known, whole_number
from eegx._utils.lists import select_labels
from eegx.errors import EegxError, counted, listing

Names = str | Sequence[str]
# Trial 1 of two sessions are two trials. Any other coordinate is compared by its value alone.
_IDENTITY = {"subject": ("dataset", "subject"), "trial": TRIAL, "window": (*TRIAL, "window")}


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
        check_known("coordinate", coords.columns, *dims, *within)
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
                    for side in SETS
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
        if len(units) < whole_number("The number of folds", self.k, least=2):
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
        given = {name: getattr(self, name) for name in SETS if getattr(self, name) is not None}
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
        check_known("coordinate", coords.columns, dim)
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
        yield Fold(name, train, test, masks.get("validation", np.zeros_like(rest)))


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

        whole_number("The number of draws", self.repeats)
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
