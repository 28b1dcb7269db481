"""Sex and age from a participants table."""

from eegx._tables.reading import Row
from eegx.cube.schema import Fact

_SEXES = {
    **dict.fromkeys(["f", "female", "woman", "女"], "F"),
    **dict.fromkeys(["m", "male", "man", "男"], "M"),
    **dict.fromkeys(["o", "other", "non-binary", "nonbinary", "diverse"], "O"),
}
_UNSTATED = {"u", "unknown", "xx", "?", "-"}


def person(row: Row) -> dict[str, Fact]:
    """`sex` (F, M or O) and `age` in years, where a row of a participants table states them."""
    facts: dict[str, Fact] = {}
    if "sex" in row and (word := row.text("sex").lower()) not in _UNSTATED:
        if word not in _SEXES:
            raise row.error(f"the sex is '{row.text('sex')}'. Write F, M or O, or n/a.")
        facts["sex"] = _SEXES[word]
    if "age" in row and row.text("age").lower() not in _UNSTATED:
        # BIDS writes every age from 89 on as 89+.
        facts["age"] = age = 89.0 if row.text("age") == "89+" else row.number("age")
        if not 0 <= age <= 130:
            raise row.error(f"the age is {age:g}. Write a number of years, or n/a.")
    return facts
