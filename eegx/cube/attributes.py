"""Attributes as a store holds them: valid JSON that xarray leaves alone, and that reads back as it was."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from eegx._utils.json_values import parse_json, to_json_value
from eegx.cube import limits
from eegx.cube.schema import Labelled, check_cube
from eegx.errors import EegxError

ESCAPED = "eegx_attributes"
# xarray takes these as instructions to rescale, mask or convert the values.
_INSTRUCTIONS = {
    *("scale_factor", "add_offset", "missing_value", "_FillValue", "_Unsigned", "_Encoding"),
    *("dtype", "coordinates", "calendar", "bounds", "_ARRAY_DIMENSIONS"),
}


def _to_python(value: Any) -> Any:
    if not isinstance(value, np.ndarray | np.generic) or value.dtype.kind in "mM":
        value = np.asarray(value) if hasattr(value, "__array__") else None
    if value is None or value.dtype.kind not in "biufOUT" or value.dtype == np.longdouble:
        raise TypeError
    return value.tolist()


def _check_provenance(attrs: dict[str, Any], owner: str) -> None:
    if isinstance(steps := attrs.get("history"), list):
        limits.check_size(f"The history of {owner}", len(steps), limits.HISTORY_STEPS, "steps")
    for key in ("dataset", "sfreq", "license", "redistributable", "citation", "simulated", "history_gap"):
        value = attrs.get(key)
        if key in ("dataset", "license", "citation") and isinstance(value, list):
            attrs[key] = ("\n" if key == "citation" else "; ").join(map(str, value))
        elif isinstance(value, list | dict):
            raise EegxError(f"The attribute `{key}` of {owner} must be a single value. Correct or remove it.")
    try:
        float(attrs.get("sfreq") or 0)
    except (ValueError, OverflowError):
        raise EegxError(f"The attribute `sfreq` of {owner} must be a number of hertz. Correct it.") from None


def restore_attrs(stored: Mapping[Any, Any], owner: str) -> dict[str, Any]:
    """The attributes as they were before `escape_attrs` or `flatten_attrs`. One edited since stays edited."""
    attrs = dict(stored)
    try:
        escaped = dict(parse_json(attrs.pop(ESCAPED, "{}")))
    except (ValueError, TypeError):
        raise EegxError(f"The attribute `{ESCAPED}` of {owner} is not as eegx wrote it. Remove it.") from None
    attrs |= {
        key: value for key, value in escaped.items() if key not in attrs or attrs[key] == to_json_value(value)
    }
    _check_provenance(attrs, owner)
    return attrs


def normalize_attrs(attrs: Mapping[Any, Any], owner: str) -> dict[str, Any]:
    """The attributes in Python's JSON types, in which a float may be NaN or infinite."""
    plain = {}
    for key, value in attrs.items():
        try:
            # The lists stand for the levels at which a store's description holds an attribute.
            [[[[[[plain[str(key)]]]]]]] = parse_json(json.dumps([[[[[[value]]]]]], default=_to_python))
        except (TypeError, ValueError, RecursionError):
            raise EegxError(
                f"An attribute of {owner}, `{key}`, is not text, a number, or a list or dict of these. "
                "Convert it with str, or remove it."
            ) from None
    return restore_attrs(plain, owner)


def _with_escaped(kept: dict[str, Any], escaped: Mapping[str, Any]) -> dict[str, Any]:
    return kept | {ESCAPED: json.dumps(escaped)} if escaped else kept


def escape_attrs(attrs: Mapping[str, Any], *, holds_times: bool = False) -> dict[str, Any]:
    """Normalized attributes for a store. What JSON or xarray would change goes into one attribute of text."""

    def is_instruction(key: str, value: Any) -> bool:
        is_time_unit = key == "units" and (holds_times or not isinstance(value, str) or "since" in value)
        return key in _INSTRUCTIONS or key.lower().startswith("_nc") or is_time_unit

    kept = {key: to_json_value(value) for key, value in attrs.items() if not is_instruction(key, value)}
    return _with_escaped(
        kept, {key: value for key, value in attrs.items() if key not in kept or kept[key] != value}
    )


def _flatten(attrs: Mapping[Any, Any], owner: str, *, holds_times: bool = False) -> dict[str, Any]:
    plain = normalize_attrs(attrs, owner)
    kept = {
        key: int(value) if isinstance(value, bool) else value
        for key, value in escape_attrs(plain, holds_times=holds_times).items()
        if key.isidentifier() and key.isascii() and key != ESCAPED
        if isinstance(value, str | float) or (isinstance(value, int) and abs(value) < 2**31)
    }
    return _with_escaped(
        kept, {key: value for key, value in plain.items() if key not in kept or isinstance(value, bool)}
    )


def flatten_attrs(cube: Labelled) -> Labelled:
    """Make the attributes fit for ``to_netcdf``, which takes only text and numbers.

    The others, such as ``history``, go into the attribute ``eegx_attributes`` as JSON. `save` restores them.

    Parameters
    ----------
    cube
        A cube, features, the results of an evaluation, or one variable of these.

    Examples
    --------
    >>> import eegx
    >>> flat = eegx.flatten_attrs(eegx.simulate(subjects=1, duration=2))
    >>> flat.attrs["simulated"], "history" in flat.attrs
    (1, False)
    """
    check_cube(cube)
    cube = cube.copy()
    cube.attrs = _flatten(cube.attrs, "the cube")
    for name, variable in (cube.variables if isinstance(cube, xr.Dataset) else cube.coords.variables).items():
        variable.attrs = _flatten(variable.attrs, f"`{name}`", holds_times=variable.dtype.kind in "mM")
    return cube
