"""Telling whether an array still holds the values that its history describes.

xarray keeps attributes through arithmetic, so a history proves nothing by itself. Each operation of eegx
therefore seals its result, and the next one checks the seal:

- A lazy array is intact if its Dask graph leads back to sealed arrays through selections alone.
- An array in memory is intact if its values are among those sealed. Features are digested as they are
  computed. A lazy signal is not, as that would slow every pipeline, so two trials are computed again.

This guards against mistakes, not against forgery.
"""

import hashlib
import math
import weakref
from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import dask.array as da
import dask.local
import numpy as np
import xarray as xr
from dask.utils import key_split

from eegx.cube import seal_values
from eegx.cube.schema import TRIAL_DIMS, time_dims, with_trial_dims
from eegx.cube.seal_values import Digests

# xarray keeps `encoding` through selection and `compute`, and never stores keys that it does not know.
_KEY = "eegx_seal"
_SELECTIONS = {
    *("getitem", "shuffle", "vindex", "blocks", "transpose", "rechunk", "reshape", "broadcast_to"),
    *("concatenate", "stack", "astype", "copy"),
}
_FROM_MEMORY = {"xarray", "array"}
_MAX_SAMPLED_SIGNAL = 2**22
_MAX_RECOMPUTED = 2**26
_MAX_NAMES, _MAX_RECORDS, _MAX_RECORD_BYTES = 2**14, 256, 64 * 2**20

# `where` and `concat` drop the seal and leave the values. These find it again, by (steps, array's name).
_sealed_names: OrderedDict[tuple[str, str], None] = OrderedDict()
_records: weakref.WeakValueDictionary[tuple[str, str], Digests] = weakref.WeakValueDictionary()
_recent_records: OrderedDict[Digests, None] = OrderedDict()


@dataclass(frozen=True, eq=False)
class _Seal:
    steps: str
    name: str
    digests: Digests | None = None
    signal: xr.DataArray | None = None
    trial_samples: dict[str, np.ndarray] = field(default_factory=dict)

    def __deepcopy__(self, memo: Any) -> "_Seal":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickle of computed values should not drag along the graph that made them.
        return _Seal, (self.steps, self.name, self.digests)

    def __repr__(self) -> str:
        return "<eegx seal>"


@dataclass(frozen=True)
class _Recorder:
    """A Dask task that digests a block on its way through."""

    name: str
    digests: Digests | None = None
    axes: tuple[int, ...] = ()

    def __call__(self, block: np.ndarray) -> np.ndarray:
        if self.digests is not None:
            self.digests.add(block, self.axes)
        return block

    def __dask_tokenize__(self) -> str:
        return self.name

    def __reduce__(self) -> tuple[Any, ...]:
        # The task is leaving for a cluster, from which no digest comes back.
        if self.digests is not None:
            self.digests.is_computed_elsewhere = True
        return _Recorder, (self.name,)


def _remember_name(steps: str, name: str) -> None:
    _sealed_names[steps, name] = _sealed_names.pop((steps, name), None)
    if len(_sealed_names) > _MAX_NAMES:
        _sealed_names.popitem(last=False)


def _remember_record(steps: str, name: str, digests: Digests) -> Digests:
    digests = _records.setdefault((steps, name), digests)
    _recent_records[digests] = _recent_records.pop(digests, None)
    total = 0
    for count, record in enumerate(reversed(list(_recent_records))):
        total += record.nbytes
        if count >= _MAX_RECORDS or total > _MAX_RECORD_BYTES:
            _recent_records.pop(record, None)
    return digests


def attach_seal(array: xr.DataArray, steps: str) -> xr.Variable:
    """The array's variable, sealed as the result of the steps that `steps` stands for."""
    variable = array.variable.copy(deep=False)
    variable.encoding.pop(_KEY, None)
    data, axes = variable.data, seal_values.column_axes(variable)
    if variable.dtype.kind not in "fiub":
        return variable
    digests = Digests(seal_values.row_width(variable), seal_values.sample_limit(variable.size))
    if not isinstance(data, da.Array):
        if time_dims(variable.dims) and variable.size > _MAX_SAMPLED_SIGNAL:
            digests.limit = None
        digests.add(variable.to_numpy(), axes)
        name = f"memory-{id(digests)}"
        variable.encoding[_KEY] = _Seal(steps, name, _remember_record(steps, name, digests))
        return variable
    if time_dims(variable.dims):
        source = xr.DataArray(data, array.coords, array.dims)
        seal = _Seal(steps, data.name, signal=source)
    else:
        if any(data.numblocks[axis] > 1 for axis in axes):
            digests.width = None
        name = f"seal-{hashlib.sha256(repr((steps, data.name)).encode()).hexdigest()[:32]}"
        seal = _Seal(steps, name, _remember_record(steps, name, digests))
        index = tuple(range(data.ndim))
        recorder = _Recorder(name, seal.digests, axes)
        meta = np.empty((0,) * data.ndim, data.dtype)
        variable.data = da.blockwise(recorder, index, data, index, name=name, meta=meta)
    _remember_name(steps, seal.name)
    variable.encoding[_KEY] = seal
    return variable


def _annotations(graph: Any, name: Any) -> dict[str, Any]:
    return (isinstance(name, str) and graph.layers[name].collection_annotations) or {}


def _blanks_single_values(mask_shape: tuple[int, ...] | None, variable: xr.Variable) -> bool:
    """Whether a mask varies over both windows and columns. A model fills such values in, and sees it."""
    if time_dims(variable.dims):
        return False
    if mask_shape is None:
        return True
    n_leading = max(len(mask_shape) - len(seal_values.column_axes(variable)), 0)
    return math.prod(mask_shape[:n_leading]) > 1 and math.prod(mask_shape[n_leading:]) > 1


def _masked_input(graph: Any, name: str, variable: xr.Variable) -> str | None:
    """The array in which a `where` layer blanks whole rows or columns, or None if it does anything else."""
    arguments = [argument for argument, _ in getattr(graph.layers[name], "indices", ())]
    if len(arguments) != 3 or not isinstance(arguments[1], str):
        return None
    if isinstance(arguments[0], str) and _blanks_single_values(
        _annotations(graph, arguments[0]).get("shape"), variable
    ):
        return None
    fill = np.asarray(arguments[2])
    return arguments[1] if fill.dtype.kind == "f" and np.isnan(fill).all() else None


def _is_graph_intact(array: xr.DataArray, steps: str, seal: _Seal | None) -> bool:
    graph = array.data.__dask_graph__()
    pending, visited, stored = [array.data.name], set(), []
    while pending:
        name = pending.pop()
        if name in visited or (steps, name) in _sealed_names or (seal and name == seal.name):
            continue
        visited.add(name)
        operation, inputs = key_split(name).split("-")[0], graph.dependencies.get(name, ())
        if operation in _FROM_MEMORY or (operation in _SELECTIONS and not inputs):
            stored.extend(
                graph.layers[name].values()
            )  # After `chunk` or `persist`, the graph holds values and no steps.
        elif operation in _SELECTIONS and _annotations(graph, name).get("dtype", array.dtype).kind == "f":
            pending.extend(inputs)
        elif operation == "where" and (masked := _masked_input(graph, name, array.variable)):
            pending.append(masked)
        else:
            return False
    if not stored:
        return True
    if array.size > _MAX_RECOMPUTED or not all(isinstance(block, np.ndarray) for block in stored):
        return seal is not None
    # This only copies within memory, so it is no work for a cluster.
    return _are_values_intact(array.compute(scheduler=dask.local.get_sync), steps, seal)


def _outer_trials(array: xr.DataArray) -> list[dict[Hashable, Any]]:
    """The labels of the first and the last trial that is present."""
    sizes = {dim: array.sizes[dim] for dim in ("dataset", *TRIAL_DIMS) if dim in array.indexes}
    counts = array["n_samples"].variable if "n_samples" in array.coords else xr.Variable((), 1)
    present = (counts > 0).any([dim for dim in counts.dims if dim not in sizes]).set_dims(sizes)
    places = np.argwhere(present.to_numpy())
    return [
        {dim: array.indexes[dim][index] for dim, index in zip(sizes, place, strict=True)}
        for place in [*places[:1], *places[1:][-1:]]
    ]


def _is_signal_intact(array: xr.DataArray, seal: _Seal) -> bool:
    source = seal.signal
    if source is None:
        return True
    array = with_trial_dims(array)
    for labels in _outer_trials(array):
        key = repr(labels)
        try:
            original = source.sel({dim: label for dim, label in labels.items() if dim in source.indexes})
            if original.size > _MAX_RECOMPUTED:
                continue
            limit = seal_values.sample_limit(original.size)
            if key not in seal.trial_samples:
                seal.trial_samples[key] = seal_values.sample_values(original.to_numpy(), limit)
        except (KeyError, ValueError, OSError):
            # The trial was renamed, or its file has gone. Only added parts would still show.
            if array.size > source.size:
                return False
            continue
        sample = seal_values.sample_values(array.sel(labels).to_numpy(), limit)
        # Computed again, a few values may differ in their last bit.
        if sample.size and seal_values.is_among(sample, seal.trial_samples[key]).mean() < 0.99:
            return False
    return True


def _are_values_intact(array: xr.DataArray, steps: str, seal: _Seal | None) -> bool:
    if seal is not None and seal.digests is None:
        return _is_signal_intact(array, seal)
    variable, width = array.variable, seal_values.row_width(array.variable)
    same_steps = [record for (key, _), record in list(_records.items()) if key == steps]
    if seal is None or seal.digests is None:
        same_width = [record for record in same_steps if record.width == width]
        return seal_values.has_known_rows(variable, same_width)
    digests = seal.digests
    if digests.is_computed_elsewhere or (digests.width != width and digests.limit is None):
        return True
    matches = seal_values.has_known_rows if digests.width == width else seal_values.has_known_values
    # `concat` keeps only its first part's seal. The other parts may have come from the same steps.
    return matches(variable, [digests]) or matches(variable, [digests, *same_steps])


def is_intact(array: xr.DataArray, steps: str) -> bool:
    """Whether the values are a selection of values that were sealed with these steps."""
    seal = array.encoding.get(_KEY)
    if not isinstance(seal, _Seal) or seal.steps != steps:
        seal = None
    if array.dtype.kind not in "fiub":
        return False
    check = _is_graph_intact if isinstance(array.data, da.Array) else _are_values_intact
    return check(array, steps, seal)
