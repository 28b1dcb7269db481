"""Voltage units as files and people spell them."""

_MICROVOLTS = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3}
_PREFIXES = {
    "milli": "m",
    "micro": "u",
    "nano": "n",
    "âµ": "u",
    "µ": "u",
    "μ": "u",
    "volts": "v",
    "volt": "v",
}


def microvolts_per(unit: str) -> float | None:
    """How many microvolts one `unit` is, or None if it is no voltage."""
    text = unit.strip().lower()
    for word, letter in _PREFIXES.items():
        text = text.replace(word, letter)
    return _MICROVOLTS.get(text)
