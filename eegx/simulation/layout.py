"""Simulated files in a publisher's layout."""

import os
from typing import Any

from eegx._utils.files import atomic_folder, is_vacant
from eegx._utils.paths import local_path
from eegx.conversion.registry import named_converter
from eegx.errors import EegxError, OccupiedPathError

_NOTICE = "SIMULATED DATA, written by eegx in the layout of {title}. No person was recorded.\n"


def write_layout(dataset: str, folder: str | os.PathLike[str], **options: Any) -> None:
    """Write simulated files as a dataset's publisher lays them out, ready for `eegx.convert`.

    The files say that they are simulated, and so does everything that eegx makes from them.

    Parameters
    ----------
    dataset
        A name that ``eegx datasets`` lists.
    folder
        A new or empty folder.
    **options
        ``subjects`` and ``sessions`` (how many), ``duration`` (seconds of the longest trial; by default
        the publisher's lengths), and the ``effect``, spreads and ``seed`` of `eegx.simulate`.
    """
    converter = named_converter(dataset)
    if converter.simulate is None:
        raise EegxError(
            f"The converter for '{dataset}' cannot simulate its files. Use eegx.simulate for a cube."
        )
    target = local_path(folder, "folder")
    if not is_vacant(target):
        raise OccupiedPathError(f"{target} already holds something. Choose a new or empty folder.")
    with atomic_folder(target) as draft:
        (draft / "SIMULATED.txt").write_text(_NOTICE.format(title=converter.title), encoding="utf-8")
        converter.simulate(draft, **options)
