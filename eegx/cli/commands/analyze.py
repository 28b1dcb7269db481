from pathlib import Path
from typing import Any

import click

from eegx.cli.computing import computing, list_option, out_option, seed_option


@click.command("analyze")
@click.argument("cube", metavar="FEATURES")
@out_option()
@click.option(
    "--target", default="label", show_default=True, metavar="NAME", help="The coordinate of the emotions."
)
@list_option("--classes", "Keep only these classes.", metavar="A,B")
@list_option("--feature", "Use only these features of the cube.", "features")
@seed_option("sampling and k-means")
@click.option("--overwrite", is_flag=True, help="Replace another analysis in that folder.")
@computing
def command(cube: str, out: Path, **options: Any) -> None:
    """Show what the samples cluster by.

    FEATURES is a cube written by `eegx features`. DIR gets report.html, with measures for subject, session,
    emotion and trial, t-SNE views, and scalp maps of energy and weights.
    """
    from eegx.analysis import analyze
    from eegx.analysis.sections import measures_table, verdict
    from eegx.cube.describing import SIMULATED_NOTICE

    measures = analyze(cube, out, **options)
    if measures.attrs["simulated"]:
        click.echo(SIMULATED_NOTICE)
    table = measures_table(measures).set_axis(
        ["variance", "difference ratio", "aggregation", "if shuffled"], axis=1
    )
    click.echo(table.rename_axis(None).to_string())
    click.echo(verdict(measures))
    click.echo(f"The report is {out / 'report.html'}")
