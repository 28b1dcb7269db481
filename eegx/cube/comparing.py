"""How two cubes differ, told from their manifests."""

from collections.abc import Collection, Iterator
from typing import Any

from eegx.cube.fingerprints import Manifest, hash_manifest, load_manifest
from eegx.cube.sources import Cube
from eegx.errors import counted, listing

SAME_VALUES = "Every value that the two share is equal."
# Earlier releases wrote the same cube without these.
_OPTIONAL = ("recording", "onset", "order")


def _list_variables(manifest: Manifest) -> list[str]:
    return [*manifest["axes"], *manifest["shared"], *next(iter(manifest["trials"].values()), {})]


def _drop_variables(manifest: Manifest, names: Collection[str]) -> Manifest:
    def keep(digests: dict[str, str]) -> dict[str, str]:
        return {name: digest for name, digest in digests.items() if name not in names}

    trials = {trial: keep(digests) for trial, digests in manifest["trials"].items()}
    return manifest | {"shared": keep(manifest["shared"]), "trials": trials}


def _name_one_sided(what: str, first: list[str], second: list[str]) -> Iterator[str]:
    for side, items, others in (("first", first, set(second)), ("second", second, set(first))):
        if extra := [item for item in items if item not in others]:
            yield f"Only the {side} has {what} {listing(extra, 20)}."


def _name_differences(first: Manifest, second: Manifest) -> Iterator[str]:
    def common(part: str) -> Iterator[tuple[str, Any, Any]]:
        return ((key, value, second[part][key]) for key, value in first[part].items() if key in second[part])

    for key in first["attributes"] | second["attributes"]:
        if (left := first["attributes"].get(key)) != (right := second["attributes"].get(key)):
            yield f"{key} is {left} in the first and {right} in the second."
    yield from _name_one_sided("the variable", _list_variables(first), _list_variables(second))
    for dim, left, right in common("axes"):
        yield from _name_one_sided(dim, left, right)
        both = set(left) & set(right)
        if [label for label in left if label in both] != [label for label in right if label in both]:
            yield f"The order along `{dim}` differs."
    yield from (f"`{name}` differs." for name, left, right in common("shared") if left != right)
    changed: dict[str, list[str]] = {}
    for trial, left, right in common("trials"):
        for name, digest in left.items():
            if right.get(name, digest) != digest:
                changed.setdefault(name, []).append(f"({trial})")
    for name, trials in changed.items():
        yield f"`{name}` differs in {counted(len(trials), 'trial')}: {listing(trials, 10)}."


def diff(first: Cube, second: Cube) -> list[str]:
    """How two cubes differ in content: one sentence each, and none if their fingerprints are equal.

    The optional coordinates ``recording``, ``onset`` and ``order`` are compared where both cubes have them.
    If adding them is the only change, the first sentence is "Every value that the two share is equal."

    Parameters
    ----------
    first, second
        Each a cube, or the path or URL of a cube or of a ``.json`` manifest.
    """
    manifests = load_manifest(first), load_manifest(second)
    if manifests[0]["fingerprint"] == manifests[1]["fingerprint"]:
        return []
    optional = [[name for name in _OPTIONAL if name in _list_variables(manifest)] for manifest in manifests]
    added = list(_name_one_sided("the optional coordinates", *optional))
    left, right = (_drop_variables(manifest, set(optional[0]) ^ set(optional[1])) for manifest in manifests)
    if hash_manifest(left) == hash_manifest(right):
        return [SAME_VALUES, *added]
    return (
        list(_name_differences(left, right)) or ["The cubes differ in how their variables are laid out."]
    ) + added
