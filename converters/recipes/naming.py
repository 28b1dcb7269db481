"""Guessing a pattern from names that follow one."""

import re
from collections import Counter
from collections.abc import Sequence

_TOKEN = re.compile(r"\d+|[^\W\d_]+|.", re.DOTALL)
_CUES = {
    "subject": r"s|sub|subj|subject|p|participant|pp|vp",
    "session": r"ses|sess|session|day|visit",
    "trial": r"t|trial|r|run|clip|video|block",
}


def _shape(tokens: Sequence[str]) -> tuple[str, ...]:
    return tuple("0" if token.isdigit() else "a" if token.isalpha() else token for token in tokens)


def _cued_role(word: str, after: str) -> str | None:
    return next(
        (role for role, cue in _CUES.items() if re.fullmatch(cue, word, re.IGNORECASE) and after.isdigit()),
        None,
    )


def file_pattern(paths: Sequence[str], ending: str, *, trials_inside: bool) -> str:
    """The pattern of the commonest shape among paths, given without their ending. It always has a subject."""
    rows = [_TOKEN.findall(path) for path in paths]
    shape = Counter(map(_shape, rows)).most_common(1)[0][0]
    columns = list(zip(*(row for row in rows if _shape(row) == shape), strict=True))
    roles: dict[tuple[str, ...], str] = {}
    word = ""
    for column in columns:
        if (role := _cued_role(word, column[0])) and role not in roles.values():
            roles.setdefault(column, role)
        word = (
            column[0] if column[0].isalpha() and len(set(column)) == 1 else word if column[0] in "-_ " else ""
        )
    varying = list(
        dict.fromkeys(column for column in columns if len(set(column)) > 1 and column not in roles)
    )
    if "subject" not in roles.values():
        # The subject usually has the most values. With one person, the name's first word stands for them.
        slash = max((index for index, mark in enumerate(shape) if mark == "/"), default=-1)
        first = next((column for column in columns[slash + 1 :] if column[0].isalnum()), columns[-1])
        undated = [column for column in varying if not re.fullmatch(r"\d{8}", column[0])]
        if first[0].isalpha() and not any(column[0].isdigit() for column in undated):
            undated = [first]
        roles[max(undated, key=lambda column: len(set(column)), default=first)] = "subject"
    for column in varying:
        order = (
            ["session"]
            if trials_inside or re.fullmatch(r"\d{8}", column[0])
            else ["label", "trial", "session"]
        )
        roles.setdefault(column, next((role for role in order if role not in roles.values()), "*"))
    parts = [
        column[0] if column not in roles else "*" if roles[column] == "*" else f"{{{roles[column]}}}"
        for column in columns
    ]
    # Two placeholders cannot touch, and folders that are the same for every file say nothing.
    pattern = re.sub(r"(\{\w+\})\{subject\}", "{subject}", "".join(parts))
    pattern = re.sub(r"(\{\w+\})(\{\w+\}|\*)+", r"\1", pattern)
    return re.sub(r"^([^{*/]*/)+", "", pattern) + ending


def variable_pattern(names: Sequence[str]) -> str | None:
    """For numbered variables. A prefix such as the ab of ab_eeg1 may be someone's initials, and becomes *."""
    stems = Counter(match[1] for name in names if (match := re.fullmatch(r"(.*?)\d+", name)))
    if not stems or (commonest := stems.most_common(1)[0])[1] < 2:
        return None
    _, separator, word = commonest[0].rstrip("_").rpartition("_")
    if not re.fullmatch(r"(?i)eeg|data|trial|clip|raw|signal|segment|arr|x|", word):
        return "*{trial}" if not commonest[0].endswith("_") else "*_{trial}"
    return f"{'*_' if separator else ''}{word}{'_' * commonest[0].endswith('_')}{{trial}}"
