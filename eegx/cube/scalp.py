"""Where a channel lies, read from its 10-05 name."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from eegx.cube.channels import standard_names

_LOBES = {
    "frontal": ("N", "NFp", "Fp", "AFp", "AF", "AFF", "F", "FFC", "FFT"),
    "central": ("FC", "FCC", "C", "CCP", "CP"),
    "temporal": ("FT", "FTT", "T", "TTP", "TP"),
    "parietal": ("CPP", "TPP", "P", "PPO"),
    "occipital": ("PO", "POO", "O", "OI", "I", "CB"),
}
_LOBE_OF_ROW = {row: lobe for lobe, rows in _LOBES.items() for row in rows}
_ANTERIOR_ROWS = {*_LOBES["frontal"], "FC", "FT", "FCC", "FTT", "C", "T"}
_BEHIND = {"Fp": "O", "AF": "PO", "F": "P", "FC": "CP", "FT": "TP"}

REGIONS = (
    *("anterior", "posterior", "left", "right"),
    *("left-anterior", "right-anterior", "left-posterior", "right-posterior"),
    *("midline", *_LOBES),
)


class _Site(NamedTuple):
    row: str
    number: int  # odd on the left, even on the right and 0 on the midline
    suffix: str


def _site(name: str) -> _Site | None:
    match = re.fullmatch(r"([A-Za-z]+?)(z|\d+)(h?)", name)
    if match is None or match[1] not in _LOBE_OF_ROW:
        return None
    return _Site(match[1], 0 if match[2] == "z" else int(match[2]), match[3])


def _sites(names: Iterable[str]) -> dict[_Site, str]:
    names = list(names)
    sites = map(_site, standard_names(names))
    return {site: name for name, site in zip(names, sites, strict=True) if site}


def regions_of(name: str) -> set[str]:
    """Every region that holds the channel; none if its name is not a 10-05 name."""
    site = _site(standard_names([name])[0])
    if site is None:
        return set()
    side = "midline" if site.number == 0 else "left" if site.number % 2 else "right"
    half = "anterior" if site.row in _ANTERIOR_ROWS else "posterior"
    return {side, half, f"{side}-{half}", _LOBE_OF_ROW[site.row]}


def lateral_pairs(names: Iterable[str]) -> list[tuple[str, str]]:
    """Each left channel with its mirror image."""
    sites = _sites(names)
    mirrors = {name: site._replace(number=site.number + 1) for site, name in sites.items() if site.number % 2}
    return [(name, sites[mirror]) for name, mirror in mirrors.items() if mirror in sites]


def caudal_pairs(names: Iterable[str]) -> list[tuple[str, str]]:
    """Each frontal channel with its mirror image behind the central row."""
    sites = _sites(names)
    pairs = []
    for site, name in sites.items():
        mirror = site._replace(row=_BEHIND.get(site.row, ""))
        # On the 62-channel cap, custom pairs AF3 and AF4 with CB1 and CB2.
        if site.row == "AF" and site.number in (3, 4) and _Site("CB", site.number - 2, "") in sites:
            mirror = _Site("CB", site.number - 2, "")
        if mirror in sites:
            pairs.append((name, sites[mirror]))
    return pairs
