"""Channel names: their standard spelling, what they measure, and where they lie."""

import re
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np

MONTAGE = "colin27_1005"
TEN_TWENTY = (
    *("Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T7", "C3", "Cz"),
    *("C4", "T8", "P7", "P3", "Pz", "P4", "P8", "O1", "O2"),
)

_OLD_NAMES = {"t3": "T7", "t4": "T8", "t5": "P7", "t6": "P8"}
# The 10-05 system lacks NeuroScan's CB1 and CB2. Cap files put them between PO7 and O1, PO8 and O2.
_STAND_INS = {"CB1": "POO7", "CB2": "POO8"}
_EARS = r"(?:a1|a2|m1|m2)"
_REFERENCES = rf"(?:{_EARS}|ref\d?|le|lm|rm|avg?|car|ar|a1a2|m1m2|a1\+a2|m1\+m2)"
_VENDOR_PREFIX = re.compile(r"^(?:eeg|raw|pol)[\s_:.-]+", re.IGNORECASE)
_BANDS = r"(delta|theta|alpha|beta|gamma)"
# A pattern that ends in this also takes a number or further words, as in "Marker0" or "Gyro X (deg/s)".
_MORE = r"([\W\d_].*)?"
_CLOCK = (
    r"t|(original|or|unix|lsl|local|device|system|elapsed|date)?[\W_]?(times?|time[\W_]?stamps?)"
    rf"{_MORE}|sec(ond)?s?|ms|millis(econds)?|clock"
)
_OTHER_SENSORS = {
    "ecg": r".*(ecg|ekg).*",
    "eog": rf".*eog.*|[hv]eo[lru]?|[lr]oc|[il]o[12]|(left|right)?[\W_]?eye{_MORE}",
    "emg": rf".*emg.*|chin{_MORE}",
    "resp": rf"resp(?!onse).*|(air)?flow{_MORE}|(thor(ax)?|chest|abd(o|omen)?|nasal|breath(ing)?){_MORE}",
    "gsr": rf"(gsr|eda){_MORE}",
    "temperature": rf"temp(erature)?{_MORE}",
    "stim": r"status|sti\W?\d+|elements|marker[\W_]?(value([\W_]?int)?|hardware)|"
    r"(?!(marker|event)[\W_]?(index|date|dur|time|onset)|markertype)"
    rf"(trig(ger)?s?|trg|ttl|stim(ulus)?|mark(er)?s?|mrk|events?|annotations?|digital|din){_MORE}",
    "misc": "|".join(
        [
            rf"{_REFERENCES}(-{_REFERENCES})?|gnd|ground|cms|drl|reference",
            # Spare inputs.
            rf"(exg|erg|ergo|misc|bip|dc)[\W_]?\d*|(.*[\W_])?(aux|analog|other|unused|not used|ergo){_MORE}",
            rf"plet.*|photic.*|(ppg|pulse|spo2|sao2|hr|heart|bvp|optics|snore|mic|audio|photo|light){_MORE}",
            # Motion.
            rf"(acc|accel|accelerometer|gyro?|gyroscope|mag|magnetometer)[xyz]?{_MORE}|[xyz]_dir|mot\..*",
            # Bookkeeping.
            rf"{_CLOCK}|(counter|count|index|idx|samples?|packet|package|frame)(index|num(ber)?)?{_MORE}",
            rf"(epoch|trial|block|run|session|subject|labels?|class|target|condition|response){_MORE}",
            r"id|marker.*|event[\W_].*|battery.*|interpolated|sync|validation.*",
            r"fw(buffer|clock).*|unnamed: \d+",
            # Contact quality, and what a headset computes.
            r"(raw_?)?cq|(cq|eq|hsi|pow|pm|mc|fe)[\W_].*|.*(quality|impedance).*|.*[\W_]cq|headbandon",
            rf"(.*[\W_]|low|high|mid)?{_BANDS}{_MORE}|attention|meditation|mellow|concentration|blink.*",
        ]
    ),
}
_NUMBERED = re.compile(r"(eeg|exg(?=[\W_]*ch))?[\W_]*(ch|chan|channel|e|v|var)?[\W_]*\d+", re.IGNORECASE)
# Sites that the template lacks, such as T1, Sp2 or FFC1h.
_SITE = re.compile(r"(fp|sp|pg|cb|[afctpo]{1,3}|[in])(\d{1,2}h?|z)", re.IGNORECASE)
# BioSemi's large caps number their electrodes in banks: A1 to A32, B1 to B32 and so on.
_BANKED = re.compile(r"[A-I]\d{1,2}")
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


def _bare(name: str) -> str:
    # EDF+ puts the sensor's type before its name, which gives "ECG ECG".
    return _VENDOR_PREFIX.sub("", re.sub(r"^(\w+) \1$", r"\1", name.strip()).rstrip("."))


def _without_reference(bare: str) -> str:
    return re.sub(rf"\s?[-:]\s?{_REFERENCES}$", "", bare, flags=re.IGNORECASE)


def _pair(name: str) -> tuple[str, str] | None:
    """The standard names of both electrodes in a name such as `Fp1-F7`."""
    sites = [_spellings().get(part.strip().lower(), "") for part in re.split("[-:]", _bare(name))]
    return (sites[0], sites[1]) if len(sites) == 2 and all(sites) else None


def standard_name(name: str) -> str:
    """`EEG T3`, `t7.`, `RAW_T7` and `T7-Ref` all give `T7`. A name that is no known electrode is kept."""
    bare = _bare(name)
    if re.fullmatch(rf"{_REFERENCES}-{_REFERENCES}", bare, flags=re.IGNORECASE) and _pair(bare):
        return bare
    return _spellings().get(_without_reference(bare).lower(), re.sub(r"^(\w+) \1$", r"\1", name.strip()))


def _shared_reference(names: Sequence[str]) -> str | None:
    """The electrode that all pairs such as `Fp1-Cz` and `O2-Cz` end in, if there are several."""
    pairs = [pair for name in names if (pair := _pair(name)) and not re.fullmatch(_EARS, pair[0].lower())]
    references = {reference for _, reference in pairs}
    return references.pop() if len(references) == 1 and len(pairs) > 1 and not _banked(names) else None


def standard_names(names: Sequence[str]) -> list[str]:
    """`standard_name` for all the channels of one recording, which show what a name like `T4-A2` means.

    A reference that they share is dropped. In a bipolar montage, every pair stays a pair.
    """
    standard = [standard_name(name) for name in names]
    pairs = {row: pair for row, name in enumerate(names) if (pair := _pair(name))}
    to_ears = [row for row, pair in pairs.items() if standard[row] == pair[0]]
    reference = _shared_reference(names)
    bipolar = not reference and 2 * len(to_ears) <= len(pairs)
    proposed = [
        pairs[row][0] if row in pairs and pairs[row][1] == reference else name
        for row, name in enumerate(standard)
    ]
    return [
        names[row].strip()
        if row in pairs and ((bipolar and row in to_ears) or proposed.count(name) > 1)
        else name
        for row, name in enumerate(proposed)
    ]


def channel_kind(name: str) -> str:
    """MNE's channel type for a name. Unknown names count as `eeg`; ears and mastoids do not."""
    bare = _bare(standard_name(name)).lower()
    spellings = {bare, _without_reference(bare)}
    for kind, pattern in _OTHER_SENSORS.items():
        if any(re.fullmatch(pattern, spelling) for spelling in spellings):
            return kind
    return "eeg"


def is_clock(name: str) -> bool:
    """Whether a channel's name is that of a timestamp."""
    return bool(re.fullmatch(_CLOCK, _bare(name).lower()))


def is_site(name: str) -> bool:
    """Whether a name is that of a place on the head, or of a pair of them."""
    parts = re.split("[-:]", _without_reference(_bare(name)))
    return all(part.strip().lower() in _spellings() or _SITE.fullmatch(part.strip()) for part in parts)


def numbered_rows(names: Sequence[str]) -> list[int]:
    """The electrodes that have only a number: `ch1`, `EXG Channel 0`, or a place in a cap's banks."""
    banked = _banked(names)
    return [
        row
        for row, name in enumerate(names)
        if name in banked or _NUMBERED.fullmatch(_without_reference(name))
    ]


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
