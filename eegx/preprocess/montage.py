"""MNE's description of a set of channels, with their template positions."""

from collections.abc import Sequence
from typing import Any

from eegx.cube.channels import MONTAGE, positions, standard_name


def is_placed(name: str) -> bool:
    return bool(positions([standard_name(name)]))


def placed_info(names: Sequence[str], sfreq: float) -> Any:
    import mne

    template = mne.channels.make_standard_montage(MONTAGE).get_positions()
    known = positions(map(standard_name, names))
    montage = mne.channels.make_dig_montage(
        {name: known[standard_name(name)] for name in names},
        **{key: template[key] for key in ("nasion", "lpa", "rpa", "coord_frame")},
    )
    return mne.create_info(list(names), sfreq, "eeg").set_montage(montage)
