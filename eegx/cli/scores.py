"""An evaluation's scores in the terminal."""

from typing import Any

import click

from eegx.cube.describing import SIMULATED_NOTICE


def print_scores(results: Any) -> None:
    from eegx.report import wording

    lines = [SIMULATED_NOTICE] if results.attrs["simulated"] else []
    lines.append(f"Classified {results.attrs['protocol']}")
    lines += [wording.OVERLAP] if results.attrs["trial_overlap"] else []
    width = max(map(len, results.attrs["models"]))
    for name in results.attrs["models"]:
        own = results.sel(model=name)
        span = wording.span(own.sel(level="window", metric="accuracy"))
        interval = f" (subjects' 95% interval {span})" if results.sizes["subject"] > 1 else ""
        lines.append(
            f"{name:<{width}}  accuracy {wording.percent(own['accuracy'].item())}{interval}, "
            f"chance {wording.percent(own['chance'].item())}, test access: {own['test_access'].item()}"
        )
    if "leaks" in results:
        lines += [wording.verdict(results.sel(model=name)) for name in results.attrs["models"]]
    click.echo("\n".join(lines))
