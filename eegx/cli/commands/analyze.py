from pathlib import Path

import click

from eegx._utils.lists import split_list
from eegx.cli.computing import computing, seed_option


def _names(given: tuple[str, ...]) -> list[str] | None:
    return split_list(given) or None


@click.command("analyze")
@click.argument("cube", metavar="FEATURES")
@click.option(
    "--out", type=click.Path(path_type=Path), required=True, metavar="DIR", help="Folder for the results."
)
@click.option(
    "--target", default="label", show_default=True, metavar="NAME", help="The coordinate of the emotions."
)
@click.option("--classes", multiple=True, metavar="A,B", help="Keep only these classes.")
@click.option(
    "--feature", "features", multiple=True, metavar="NAME", help="Use only these features of the cube."
)
@seed_option("sampling and k-means")
@click.option("--overwrite", is_flag=True, help="Replace another analysis in that folder.")
@computing
def command(
    cube: str,
    out: Path,
    target: str,
    classes: tuple[str, ...],
    features: tuple[str, ...],
    seed: int,
    overwrite: bool,
) -> None:
    """Show what the samples cluster by.

    FEATURES is a cube written by `eegx features`. DIR gets report.html, with measures for subject, session,
    emotion and trial, t-SNE views, and scalp maps of energy and weights.
    """
    from eegx.analysis import analyze
    from eegx.analysis.sections import measures_table, verdict
    from eegx.cube.describing import SIMULATED_NOTICE

    measures = analyze(
        cube,
        out,
        target=target,
        classes=_names(classes),
        features=_names(features),
        seed=seed,
        overwrite=overwrite,
    )
    if measures.attrs["simulated"]:
        click.echo(SIMULATED_NOTICE)
    table = measures_table(measures).set_axis(
        ["variance", "difference ratio", "aggregation", "if shuffled"], axis=1
    )
    click.echo(table.rename_axis(None).to_string())
    click.echo(verdict(measures))
    click.echo(f"The report is {out / 'report.html'}")
