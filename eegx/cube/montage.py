"""MNE's description of a set of channels, with their template positions."""

from collections.abc import Sequence
from typing import Any

from eegx.cube.channels import positions, standard_names, template


def unplaced_channels(names: Sequence[str]) -> list[str]:
    """The channels of one recording that have no template position, such as bipolar pairs."""
    standard = standard_names(names)
    known = positions(standard)
    return [name for name, site in zip(names, standard, strict=True) if site not in known]


def make_montage(names: Sequence[str]) -> Any:
    """MNE's montage of those channels that the template places, or None if it places none."""
    import mne

    standard = standard_names(names)
    known = positions(standard)
    places = {name: known[site] for name, site in zip(names, standard, strict=True) if site in known}
    return mne.channels.make_dig_montage(**template() | {"ch_pos": places}) if places else None


def make_info(names: Sequence[str], sfreq: float) -> Any:
    import mne

    return mne.create_info(list(names), sfreq, "eeg").set_montage(make_montage(names), on_missing="ignore")
