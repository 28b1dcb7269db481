"""MNE's description of a set of channels, with their template positions."""

from collections.abc import Sequence
from typing import Any

from eegx.cube.channels import positions, standard_name, template


def is_placed(name: str) -> bool:
    return bool(positions([standard_name(name)]))


def make_montage(names: Sequence[str]) -> Any:
    """MNE's montage of those channels that the template places, or None if it places none."""
    import mne

    known = positions(map(standard_name, names))
    places = {name: known[standard_name(name)] for name in names if standard_name(name) in known}
    return mne.channels.make_dig_montage(**template() | {"ch_pos": places}) if places else None


def make_info(names: Sequence[str], sfreq: float) -> Any:
    import mne

    return mne.create_info(list(names), sfreq, "eeg").set_montage(make_montage(names), on_missing="ignore")
