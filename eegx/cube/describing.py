"""A cube's summary as text."""

from typing import Any

from eegx.errors import counted, listing

SIMULATED_NOTICE = "SIMULATED data: no person was recorded."


def _places(places: list[dict[str, Any]]) -> str:
    return listing(
        ("(" + ", ".join(f"{dim} {label}" for dim, label in place.items()) + ")" for place in places), 4
    )


def describe(summary: dict[str, Any]) -> str:
    rows = {
        "dataset": (summary["dataset"] or "unnamed")
        + (f" ({SIMULATED_NOTICE[:-1]})" if summary["simulated"] else ""),
        "sizes": " × ".join(f"{size} {dim}" for dim, size in summary["sizes"].items()),
        "variables": ", ".join(summary["variables"]),
        "rate": f"{summary['sfreq']:g} Hz" if summary["sfreq"] else "",
        "channels": listing(summary.get("channels", []), 10),
    }
    if seconds := summary.get("trial_seconds"):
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
        rows["absent"] = f"{counted(len(absent), 'trial')}: {_places(absent)}"
    elif "absent_trials" in summary:
        rows["absent"] = "none"
    if skipped := [place for step in summary["history"] for place in step.get("skipped", [])]:
        rows["skipped"] = f"{_places(skipped)}, whose files could not be read"
    rows["licence"] = summary["license"]
    rows["history"] = ", ".join(str(step.get("operation")) for step in summary["history"])
    return "\n".join(f"{name:<10} {text}" for name, text in rows.items() if text)
