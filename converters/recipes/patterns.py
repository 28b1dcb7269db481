"""A recipe's patterns for file and variable names."""

import re
from collections.abc import Sequence

from eegx.errors import EegxError, unknown_name


def compile_pattern(pattern: str, fields: Sequence[str]) -> re.Pattern[str]:
    """`{field}` captures text and `*` skips text, each within one folder's or file's name."""
    expression, seen = "", set()
    # Matching takes time that grows steeply with the number of wildcards.
    if len(pattern) > 1000 or any(len(re.findall(r"\{|\*+", name)) > 6 for name in pattern.split("/")):
        raise EegxError(
            "A pattern has more than 1,000 characters, or 6 wildcards in one name. Use a trials table."
        )
    for part in re.split(r"(\{[^{}]*\}|\*+)", pattern.replace("\\", "/").removeprefix("./")):
        if part.startswith("*"):
            expression += "[^/]*?"
        elif part.startswith("{") and part.endswith("}"):
            name = part[1:-1].lower()
            if name not in fields:
                raise unknown_name("placeholder", part, [f"{{{field}}}" for field in fields])
            # Straight after a wildcard, only a number can be told from what the wildcard skips.
            text = r"(?<!\d)\d+" if expression.endswith("*?") else "[^/]+?"
            expression += f"(?P={name})" if name in seen else f"(?P<{name}>{text})"
            seen.add(name)
        elif "{" in part or "}" in part:
            raise EegxError(f"'{pattern}' has an unmatched brace. Write placeholders like {{subject}}.")
        else:
            expression += re.escape(part)
    if "}{" in pattern:
        raise EegxError(f"'{pattern}' has two placeholders with no text between them, so it cannot be split.")
    return re.compile(expression, re.IGNORECASE)
