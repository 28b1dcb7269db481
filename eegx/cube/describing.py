"""What a cube holds, read from its coordinates alone.

Commands import this module before they run, so it imports the scientific stack only inside functions.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from eegx.errors import EegxError, counted, listing

if TYPE_CHECKING:
    import xarray as xr

    from eegx.cube.sources import Cube

SIMULATED_NOTICE = "SIMULATED data: no person was recorded."


def _list_places(places: list[dict[str, Any]]) -> str:
    return listing(
        ("(" + ", ".join(f"{dim} {label}" for dim, label in place.items()) + ")" for place in places), 4
    )


def describe(summary: Mapping[str, Any]) -> str:
    rows = {
        "dataset": str(summary["dataset"] or "unnamed")
        + (f" ({SIMULATED_NOTICE[:-1]})" if summary["simulated"] else ""),
        "sizes": " × ".join(f"{size} {dim}" for dim, size in summary["sizes"].items()),
        "variables": ", ".join(summary["variables"]),
        "rate": f"{summary['sfreq']:g} Hz" if summary["sfreq"] else "",
        "channels": listing(summary.get("channels", []), 10),
    }
    if (seconds := summary.get("trial_seconds")) and None not in seconds.values():
        span = dict.fromkeys(f"{seconds[end]:.4g}" for end in ("min", "max"))
        rows["trials"] = (
            f"{summary['n_trials']:,} of {' to '.join(span)} s, {seconds['total'] / 60:,.1f} min in all"
        )
    if "n_windows" in summary:
        rows["windows"] = f"{summary['n_windows']:,}"
    rows["classes"] = ", ".join(
        f"{label or '(none)'} {count} ({count / summary['n_trials']:.0%})"
        for label, count in summary.get("classes", {}).items()
    )
    if absent := summary.get("absent_trials"):
        rows["absent"] = f"{counted(len(absent), 'trial')}: {_list_places(absent)}"
    elif "absent_trials" in summary:
        rows["absent"] = "none"
    lists = [step["skipped"] for step in summary["history"] if isinstance(step.get("skipped"), list)]
    if skipped := [place for places in lists for place in places if isinstance(place, dict)]:
        rows["skipped"] = f"{_list_places(skipped)}, whose files could not be read"
    rows["licence"] = summary["license"]
    rows["history"] = ", ".join(str(step.get("operation")) for step in summary["history"])
    return "\n".join(f"{name:<10} {text}" for name, text in rows.items() if text)


def _summarize_trials(cube: xr.Dataset) -> dict[str, Any]:
    import xarray as xr

    from eegx.cube.layout import FILE_DIMS
    from eegx.cube.schema import TRIAL_DIMS
    from eegx.cube.timing import real_lengths, sampling_rate

    sizes = {dim: cube.sizes[dim] for dim in FILE_DIMS if dim in cube.dims}

    def is_by_trial(name: str, kinds: str) -> bool:
        return name in cube.coords and set(cube[name].dims) <= set(sizes) and cube[name].dtype.kind in kinds

    def by_trial(name: str) -> Any:
        return cube[name].variable.set_dims(sizes).to_numpy().ravel()

    if not (set(TRIAL_DIMS) <= set(sizes) and is_by_trial("n_samples", "iuf")):
        return {}
    n_samples = by_trial("n_samples")
    present = n_samples > 0
    expected = xr.Variable((), True)
    if "dataset" in sizes:
        # Datasets share one grid, so a place that one of them never uses is not a gap in it.
        used = (cube["n_samples"].variable > 0).set_dims(sizes)
        for dim in TRIAL_DIMS:
            expected = expected & used.any([other for other in TRIAL_DIMS if other != dim])
    absent = expected.set_dims(sizes).to_numpy().ravel() & ~present
    places = zip(*(by_trial(dim)[absent].tolist() for dim in sizes), strict=True)
    facts: dict[str, Any] = {
        "n_trials": int(present.sum()),
        "absent_trials": [dict(zip(sizes, place, strict=True)) for place in places],
    }
    if is_by_trial("label", "OUTbiuf"):
        facts["classes"] = dict(sorted(Counter(map(str, by_trial("label")[present])).items()))
    rate = cube["n_samples"].attrs.get("sfreq") or cube.attrs.get("sfreq")
    if is_by_trial("sfreq", "iuf"):
        rate = by_trial("sfreq")[present]
    if rate is not None and present.any() and not isinstance(rate, str):
        seconds = n_samples[present] / rate
        signals = [array for array in cube.data_vars.values() if "time" in array.dims]
        if signals and "valid" not in cube.coords:
            # A selection along time leaves `n_samples` as it was. An unusable axis leaves only that.
            with suppress(EegxError, TypeError):
                lengths = real_lengths(signals[0]).set_dims(sizes).to_numpy().ravel()
                seconds = lengths[present] / sampling_rate(signals[0])
        facts["trial_seconds"] = {"min": seconds.min(), "max": seconds.max(), "total": seconds.sum()}
    return facts


class Summary(dict[str, Any]):
    """A dict of JSON values that prints as a table."""

    def __repr__(self) -> str:
        return describe(self)


def info(cube: Cube) -> Summary:
    """Summarize a cube from its coordinates, without reading its signals.

    Parameters
    ----------
    cube
        A cube, one of its variables, or its path or URL.

    Returns
    -------
    dict
        JSON values: the cube's provenance, ``sizes`` and ``variables``, and where they apply ``channels``,
        ``n_trials``, ``absent_trials``, ``classes``, ``trial_seconds`` and ``n_windows``.
        It prints as the table of ``eegx info``.

    Examples
    --------
    >>> import eegx
    >>> eegx.info(eegx.simulate(subjects=2, trials=3, duration=2))["classes"]
    {'negative': 2, 'neutral': 2, 'positive': 2}
    """
    from eegx._utils.json_values import to_json_value
    from eegx.cube import provenance
    from eegx.cube.schema import with_trial_dims
    from eegx.cube.sources import resolve_cube

    cube = with_trial_dims(resolve_cube(cube, default_name=None))
    names = sorted(cube.data_vars, key=lambda name: name != "eeg")
    order = dict.fromkeys([*(dim for name in names for dim in cube[name].dims), *cube.dims])
    summary = provenance.gather(cube) | {
        "sizes": {str(dim): cube.sizes[dim] for dim in order},
        "variables": {str(name): list(map(str, cube[name].dims)) for name in names},
    }
    if "channel" in cube.coords:
        summary["channels"] = list(map(str, cube["channel"].to_numpy().flat))
    summary |= _summarize_trials(cube)
    if "valid" in cube.coords:
        summary["n_windows"] = int((cube["valid"] == 1).sum())
    return Summary(to_json_value(summary))
