import json

import click

from eegx.cube.describing import info


@click.command("info")
@click.argument("cube")
@click.option("--json", "as_json", is_flag=True, help="Print everything, as JSON.")
def command(cube: str, as_json: bool) -> None:
    """Show a cube's sizes, class balance and absent trials.

    CUBE is a folder written by `eegx convert`, a .zarr store, an archive or a URL.
    """
    summary = info(cube)
    click.echo(json.dumps(summary, indent=2) if as_json else summary)
