"""Python values as JSON."""

import math
from typing import Any


def to_json_value(value: Any) -> Any:
    """The value in JSON's types, with null for NaN."""
    if isinstance(value, dict):
        return {str(key): to_json_value(item) for key, item in value.items()}
    if hasattr(value, "__array__"):
        return to_json_value(value.__array__().tolist())
    if isinstance(value, list | tuple | range):
        return [to_json_value(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else repr(value)
