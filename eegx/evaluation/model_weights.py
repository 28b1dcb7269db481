"""The rules for a network in a saved model.

The file holds weights as plain arrays, and a name. A published network is built from the shape of its input
and the number of classes alone, so bounding those bounds what it allocates. A user's module is code: the
file holds only its name, which the reader must trust.
"""

import inspect
import sys
from collections.abc import Collection, Iterator
from numbers import Real
from typing import Any

import numpy as np

from eegx.errors import EegxError
from eegx.evaluation.model_state import require
from eegx.models.deep.estimators import DeepClassifier, TorchClassifier
from eegx.models.deep.named import NAMED

_MAX_CLASSES = 1000


def _import_name(builder: Any) -> str | None:
    """The full name of a class or function, if it can be found again by that name."""
    if not (isinstance(builder, type) or inspect.isfunction(builder)):
        return None
    is_found = getattr(sys.modules.get(builder.__module__), builder.__name__, None) is builder
    return f"{builder.__module__}.{builder.__name__}" if is_found else None


def _networks_in(value: Any) -> Iterator[DeepClassifier | TorchClassifier]:
    """The networks at any depth, since an ensemble may hold some."""
    pending, seen = [value], set()
    while pending:
        if id(value := pending.pop()) in seen:
            continue
        seen.add(id(value))
        if isinstance(value, DeepClassifier | TorchClassifier):
            yield value
        elif isinstance(value, dict):
            pending.extend(value.values())
        elif isinstance(value, list | tuple | set):
            pending.extend(value)
        elif isinstance(value, np.ndarray) and value.dtype == object:
            pending.extend(value.flat)
        elif not (isinstance(value, type) or inspect.isroutine(value)):
            pending.extend(getattr(value, "__dict__", {}).values())


def check_saveable(steps: list[Any]) -> None:
    for network in _networks_in(steps):
        if isinstance(network, TorchClassifier) and _import_name(network.module) is None:
            raise EegxError(
                "A saved model holds a network's weights and the name of what builds it, never its code. "
                "Give TorchClassifier a class or function from the top level of a Python file, not a built "
                "module or a lambda."
            )


def _is_array(value: Any, kinds: str) -> bool:
    return type(value) is np.ndarray and value.dtype.kind in kinds


def _has_valid_input(network: Any) -> bool:
    positions, channels, sfreq = network.positions_, network.channels_, network.sfreq_
    if not (_is_array(positions, "i") and positions.ndim and positions.size):
        return False
    scales = (*positions.shape[:-1], 1 if network.is_signal_ else positions.shape[-1])
    return (
        # No column is read twice, so an input is never larger than the caller's own sample.
        len(np.unique(positions)) == positions.size
        and 0 <= positions.min() <= positions.max() < network.n_features_in_
        and (sfreq is None or (isinstance(sfreq, Real) and 0 < float(sfreq) < np.inf))
        and (channels is None or (isinstance(channels, list) and len(set(channels)) == len(positions)))
        and (channels is None or (len(channels) == len(positions) and {*map(type, channels)} == {str}))
        and all(_is_array(part, "f") and part.shape == scales for part in (network.mean_, network.gain_))
    )


def _check_fitted(network: Any) -> None:
    classes, seed, weights = network.classes_, network.seed_, network.weights_
    require(_is_array(classes, "UOiufb") and classes.ndim == 1, "its network has no list of classes")
    require(2 <= len(classes) <= _MAX_CLASSES, f"its network does not have 2 to {_MAX_CLASSES:,} classes")
    require(type(seed) is int and 0 <= seed < 2**31, "its network has no seed")
    require(_has_valid_input(network), "its network's input is described wrongly")
    require(
        isinstance(weights, dict) and all(_is_array(part, "fiubc") for part in weights.values()),
        "its network's weights are not arrays of numbers",
    )


def check_networks(steps: list[Any], trusted: Collection[str]) -> None:
    """Refuse a network among these stored steps that must not be used. Each gets the reader's own device."""
    for network in _networks_in(steps):
        network.device = None
        if isinstance(network, TorchClassifier):
            is_trusted = _import_name(network.module) in trusted
            require(is_trusted, "its network is built by something that was not named as trusted")
        else:
            require(network.architecture in NAMED, "its network is unknown to this version of eegx")
        if hasattr(network, "weights_"):  # An ensemble keeps an unfitted copy, which cannot predict.
            _check_fitted(network)
