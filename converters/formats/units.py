"""Voltage units as files and people spell them."""

import re
import unicodedata

_MICROVOLTS = {"": 1e6, "m": 1e3, "milli": 1e3, "u": 1.0, "micro": 1.0, "mikro": 1.0, "n": 1e-3, "nano": 1e-3}
_MICROVOLTS |= {"mu": 1.0, "mc": 1.0, "?": 1.0}


def microvolts_per(unit: str) -> float | None:
    """How many microvolts one `unit` is, or None if it is no voltage."""
    text = unit.strip("\0 \t[]()").lower()
    match = re.fullmatch(r"(.*?)[ _-]?v(olts?)?", unicodedata.normalize("NFKC", text))
    if match and match[1] in _MICROVOLTS:
        return _MICROVOLTS[match[1]]
    # Of the prefixes, only µ is not ASCII. A wrong code page turns it into a few other such characters.
    return 1.0 if re.fullmatch(r"[^\0-\x7f]{1,5} ?v(olts?)?|мкв|㎶", text) else None
