"""Python values as JSON."""

import json
import math
from pathlib import Path
from typing import Any

MAX_JSON_BYTES = 256 * 2**20
MAX_JSON_DEPTH = 64


def parse_json(text: bytes | str) -> Any:
    """Like `json.loads`, with ValueError for nesting so deep that a copy could overflow the stack."""
    try:
        level = [value := json.loads(text)]
        for _ in range(MAX_JSON_DEPTH):
            nested = (
                item.values() if isinstance(item, dict) else item
                for item in level
                if isinstance(item, dict | list)
            )
            if not (level := [item for items in nested for item in items]):
                return value
    except RecursionError:
        pass
    raise ValueError(f"it is nested more than {MAX_JSON_DEPTH} levels deep")


def read_json_object(path: Path) -> dict[str, Any]:
    """The JSON object in a regular file, or an empty one if there is none, as when asking whose a file is."""
    try:
        value = (
            parse_json(path.read_bytes()) if path.is_file() and path.stat().st_size <= MAX_JSON_BYTES else {}
        )
    except (OSError, ValueError):
        return {}
    return value if isinstance(value, dict) else {}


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
