import json

import click

from eegx.cube.describing import describe


@click.command("info")
@click.argument("cube")
@click.option("--json", "as_json", is_flag=True, help="Print everything, as JSON.")
def command(cube: str, as_json: bool) -> None:
    """Show a cube's sizes, class balance and absent trials.

    CUBE is a folder written by `eegx convert`, or a .zarr store.
    """
    import eegx
    from eegx.cube.summary import summarize

    summary = summarize(eegx.open(cube))
    click.echo(json.dumps(summary, indent=2) if as_json else describe(summary))
