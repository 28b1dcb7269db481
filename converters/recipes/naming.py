"""Guessing a pattern from names that follow one."""

import re
from collections import Counter
from collections.abc import Sequence

_DATE = r"(?:(?:19|20)\d\d[-_.]?[01]\d[-_.]?[0-3]\d|[0-3]\d[-_.][0-3]\d[-_.](?:19|20)\d\d)"
_MOMENT = rf"{_DATE}[-_.T ]{{0,2}}[0-2]\d[-_.:]?[0-5]\d(?:[-_.:]?[0-5]\d)?(?:[.]\d+|Z|[-+.]\d\d\.\d\d)*"
_TOKEN = re.compile(rf"{_MOMENT}(?!\d)|{_DATE}(?!\d)|\d+|[^\W\d_]+|.", re.DOTALL)
_CUES = {
    "subject": r"s|sub|subj|subject|p|participant|pp|vp",
    "session": r"ses|sess|session|day|visit",
    "trial": r"t|trial|r|run|clip|video|block",
}
_PLAIN_WORD = re.compile(
    "|".join([*_CUES.values(), "eeg|data|trials|raw|signal|segment|arr|x"]), re.IGNORECASE
)


def _shape(tokens: Sequence[str]) -> tuple[str, ...]:
    return tuple("0" if token[0].isdigit() else "a" if token.isalpha() else token for token in tokens)


def _cued_role(word: str, after: str) -> str | None:
    return next(
        (role for role, cue in _CUES.items() if re.fullmatch(cue, word, re.IGNORECASE) and after.isdigit()),
        None,
    )


def _with_whole_names(columns: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """Join neighbouring words that vary together, as a family and a given name do. A class is crossed."""
    for index, (first, gap, second) in enumerate(zip(columns, columns[1:], columns[2:], strict=False)):
        sizes = len(set(first)), len(set(second))
        words = first[0].isalpha() and second[0].isalpha() and gap[0] in "_- " and min(sizes) > 1
        if words and len(set(zip(first, second, strict=True))) <= sizes[0] * sizes[1] / 2:
            joined = tuple(map("".join, zip(first, second, strict=True)))
            return _with_whole_names([*columns[:index], joined, *columns[index + 3 :]])
    return columns


def _entity_pattern(paths: Sequence[str]) -> str | None:
    """For names in the style of BIDS, as LabRecorder writes them."""
    entity = re.compile(r"(?<![^/_])(sub|ses|task|acq|run)-([A-Za-z0-9]+)(?![^/_])")
    roles = {"sub": "{subject}", "ses": "{session}", "run": "{trial}"}
    if len({match[2] for path in paths for match in entity.finditer(path) if match[1] == "task"}) > 1:
        roles["task"] = "{label}"
    patterns = {entity.sub(lambda match: f"{match[1]}-{roles.get(match[1], '*')}", path) for path in paths}
    return patterns.pop() if len(patterns) == 1 and "{subject}" in min(patterns) else None


def file_pattern(paths: Sequence[str], ending: str, *, trials_inside: bool) -> str:
    """The pattern of the commonest shape among paths, given without their ending. It always has a subject."""
    if by_entities := _entity_pattern(paths):
        return by_entities + ending
    rows = [_TOKEN.findall(path) for path in paths]
    shape = Counter(map(_shape, rows)).most_common(1)[0][0]
    columns = list(zip(*(row for row in rows if _shape(row) == shape), strict=True))
    columns = _with_whole_names(columns)
    roles: dict[tuple[str, ...], str] = {}
    word = ""
    for column in columns:
        if (role := _cued_role(word, column[0])) and role not in roles.values():
            roles.setdefault(column, role)
        word = (
            column[0] if column[0].isalpha() and len(set(column)) == 1 else word if column[0] in "-_ " else ""
        )
    roles |= {column: "*" for column in columns if re.fullmatch(_MOMENT, column[0]) and column not in roles}
    varying = list(
        dict.fromkeys(column for column in columns if len(set(column)) > 1 and column not in roles)
    )
    if "subject" not in roles.values():
        # The subject usually has the most values. With one person, the name's first word stands for them.
        slash = max((index for index, column in enumerate(columns) if column[0] == "/"), default=-1)
        first = next((column for column in columns[slash + 1 :] if column[0].isalnum()), columns[-1])
        undated = [column for column in varying if not re.fullmatch(rf"\d{{8}}|{_DATE}", column[0])]
        # Where a folder's name varies, it is more likely a person than a word that all files share.
        has_folder = any(column in undated for column in columns[: slash + 1])
        if first[0].isalpha() and not has_folder and not any(column[0].isdigit() for column in undated):
            undated = [first]
        roles[max(undated, key=lambda column: len(set(column)), default=first)] = "subject"
    for column in varying:
        order = (
            ["session"]
            if trials_inside or re.fullmatch(rf"\d{{8}}|{_DATE}", column[0])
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
    prefix, word, mark = re.split(r"([^_.]*)([_.]?)$", commonest[0], maxsplit=1)[:3]
    if not _PLAIN_WORD.fullmatch(word):
        return f"*{mark}{{trial}}"
    return f"{'*' + prefix[-1] if prefix else ''}{word}{mark}{{trial}}"


def without_names(pattern: str) -> str:
    """Put * for each free-standing word that could be someone's name."""
    stem, dot, ending = re.split(r"(\.)(?=[^.]*(?:\.gz)?$)", pattern, maxsplit=1)
    words = r"(?<![^\W_]|[{}])[^\W\d_]{2,}(?![^\W_]|[{}])"
    return re.sub(words, lambda word: word[0] if _PLAIN_WORD.fullmatch(word[0]) else "*", stem) + dot + ending
