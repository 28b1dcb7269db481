"""Slips in a cube's labels that would change what is evaluated, without an error."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import xarray as xr

from eegx._samples.codes import as_text
from eegx.cube.schema import TRIAL_DIMS, natural_key
from eegx.errors import EegxError, listing, warn


def check_facts_are_coordinates(cube: xr.Dataset, target: Any, features: Sequence[str] | None) -> None:
    """`cube["valence"] = ...` makes a variable, and by default every variable is a feature."""
    if isinstance(target, str) and target in cube.data_vars:
        raise EegxError(
            f"`{target}` is a variable, and a target must be a coordinate. Use cube.set_coords('{target}')."
        )
    facts = [name for name, array in cube.items() if set(array.dims) <= set(TRIAL_DIMS)]
    if features is None and facts and "window" in cube.dims:
        warn(
            f"{listing(facts)} is read as a feature, though it has no windows or channels. A label or rating "
            "would leak the answer: make it a coordinate with cube.set_coords, or name the features to use."
        )


def naming_notes(cube: xr.Dataset, coords: pd.DataFrame) -> list[str]:
    """Samples are grouped by name, so two things under one name, or one under two, change a split."""
    notes = [
        f"`{dim}` has {listing(index[index.duplicated()].unique())} more than once, which counts as one "
        f"{dim}. If they are different, give each a label of its own."
        for dim, index in cube.indexes.items()
        if dim in TRIAL_DIMS and index.has_duplicates
    ]
    for name in coords.filter(["subject", "stimulus", "label"]).select_dtypes(exclude="number"):
        spellings: dict[str, list[str]] = {}
        for text in map(as_text, coords[name].unique()):
            spellings.setdefault(repr(natural_key(text.strip())[0]), []).append(repr(text))
        if alike := [" and ".join(texts) for texts in spellings.values() if len(texts) > 1]:
            notes.append(
                f"`{name}` has {listing(alike, 3)}, which count as different. Spell one thing one way."
            )
    return notes
