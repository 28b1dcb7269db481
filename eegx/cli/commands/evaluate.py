from typing import Any

import click

from eegx.cli.computing import computing
from eegx.cli.evaluating import pipeline_options, run_and_report, split_options


@click.command("evaluate")
@pipeline_options
@split_options
@computing
def command(**flags: Any) -> None:
    """Score models on held-out data, and write a report.

    FEATURES is a cube written by `eegx features`; several are aligned by name. Repeat --model to compare
    models on the same folds. DIR gets report.html, results.json and predictions.tsv.
    """
    import eegx

    run_and_report(eegx.evaluate, flags)
