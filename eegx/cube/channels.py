"""Channel names: their standard spelling, what they measure, and where they lie."""

import re
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np

MONTAGE = "colin27_1005"

_OLD_NAMES = {"t3": "T7", "t4": "T8", "t5": "P7", "t6": "P8"}
# The 10-05 system lacks NeuroScan's CB1 and CB2. Cap files put them between PO7 and O1, PO8 and O2.
_STAND_INS = {"CB1": "POO7", "CB2": "POO8"}
_REFERENCES = r"(?:a1|a2|m1|m2|ref|le|lm|rm|avg|car|a1a2|a1\+a2|m1\+m2)"
_OTHER_SENSORS = {
    "ecg": r".*(ecg|ekg).*",
    "eog": r".*eog.*|[hv]eo[lru]?|[lr]oc|[il]o[12]",
    "emg": r".*emg.*|chin\d*",
    "resp": r"resp.*",
    "gsr": r"(gsr|eda)\W?\d*",
    "temperature": r"temp(erature)?\W?\d*",
    "stim": r"status|trig(ger)?\W?\d*|sti\W?\d+|stim|markers?|events?",
    "misc": rf"{_REFERENCES}(-{_REFERENCES})?|(exg|erg|aux|misc|bip)\W?\d*|plet.*|ppg|pulse|spo2|photic"
    r"|(acc|accel|gyro)[\W_]?[xyz]|[xyz]_dir|counter|(time|times|timestamps?)([\W_].*)?|gnd|cms|drl"
    r"|t|index|samples?|epoch|label|class|battery",
}
# BioSemi's large caps number their electrodes in banks: A1 to A32, B1 to B32 and so on.
_BANKED = re.compile(r"[A-H]\d{1,2}")
_FIRST_BANK = {f"A{number}" for number in range(3, 33)}


@cache
def template() -> dict[str, Any]:
    """The montage's electrodes and landmarks, as `make_dig_montage` takes them."""
    import mne

    return mne.channels.make_standard_montage(MONTAGE).get_positions()


@cache
def _montage_positions() -> dict[str, np.ndarray]:
    places = dict(template()["ch_pos"])
    return places | {name: places[stand_in] for name, stand_in in _STAND_INS.items()}


@cache
def _spellings() -> dict[str, str]:
    return {name.lower(): name for name in _montage_positions()} | _OLD_NAMES


def standard_name(name: str) -> str:
    """`EEG T3`, `t7.` and `T7-Ref` all give `T7`. A name that is no known electrode is kept."""
    # EDF+ puts the sensor's type before its name, which gives "ECG ECG".
    name = re.sub(r"^(\w+) \1$", r"\1", name.strip())
    bare = re.sub(r"^eeg[\s_:-]+", "", name.rstrip("."), flags=re.IGNORECASE)
    if re.fullmatch(rf"{_REFERENCES}-{_REFERENCES}", bare, flags=re.IGNORECASE):
        return bare
    electrode = re.sub(rf"-{_REFERENCES}$", "", bare.lower())
    return _spellings().get(electrode, name)


def channel_kind(name: str) -> str:
    """MNE's channel type for a name. Unknown names count as `eeg`; ears and mastoids do not."""
    bare = standard_name(name).lower()
    return next((kind for kind, pattern in _OTHER_SENSORS.items() if re.fullmatch(pattern, bare)), "eeg")


def _banked(names: Sequence[str]) -> set[str]:
    """The names that count a cap's electrodes, and so are neither mastoids (A1) nor 10-05 sites (C3)."""
    return set(filter(_BANKED.fullmatch, names)) if len(_FIRST_BANK.intersection(names)) > 2 else set()


def channel_kinds(names: Sequence[str]) -> list[str]:
    """`channel_kind` for all the channels of one cap, which show what a name like A1 means."""
    banked = _banked(names)
    return ["eeg" if name in banked else channel_kind(name) for name in names]


def positions(names: Iterable[str]) -> dict[str, np.ndarray]:
    """Template positions, in metres in the montage's frame, of the names that have one."""
    names = list(names)
    known, banked = _montage_positions(), _banked(names)
    return {name: known[name] for name in names if name in known and name not in banked}
