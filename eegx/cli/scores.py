"""An evaluation's findings and scores in the terminal."""

from collections.abc import Iterable, Mapping
from typing import Any

import click

from eegx.cube.describing import SIMULATED_NOTICE


def print_findings(findings: Iterable[Mapping[str, Any]]) -> None:
    from eegx.report.wording import unique_findings

    for finding in unique_findings(findings):
        click.echo(f"Finding {finding['name']}: {finding['message']}")


def print_scores(results: Any) -> None:
    from eegx.report import verdicts, wording

    attrs, percent = results.attrs, wording.percent
    if attrs["simulated"]:
        click.echo(SIMULATED_NOTICE)
    click.echo(f"Classified {attrs['protocol']}")
    if attrs["trial_overlap"]:
        click.echo(wording.OVERLAP)
    width = max(map(len, attrs["models"]))
    for name in attrs["models"]:
        model = results.sel(model=name)
        interval = (
            f" (95% interval {wording.headline_interval(model)})" if results.sizes["subject"] > 1 else ""
        )
        click.echo(
            f"{name:<{width}}  accuracy {percent(model['accuracy'].item())}{interval}, "
            f"chance {percent(model['chance'].item())}, test access: {model['test_access'].item()}"
        )
    if preset := attrs.get("preset"):
        for name, scores in preset["scores"].items():
            accuracy, f1 = percent(scores["accuracy"]), percent(scores["f1"])
            click.echo(f"{name:<{width}}  by the metric of {preset['name']}: accuracy {accuracy}, F1 {f1}")
    print_findings(attrs.get("findings", ()))
    if "leaks" in results:
        for name in attrs["models"]:
            verdict = verdicts.judge(results.sel(model=name))
            click.echo("\n  ".join([verdict.headline, *verdict.details]))
