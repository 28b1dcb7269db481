from pathlib import Path

import click

from eegx.cli.computing import computing
from eegx.cube.describing import SIMULATED_NOTICE


@click.command("fingerprint")
@click.argument("cube")
@click.option(
    "--manifest",
    type=click.Path(path_type=Path),
    metavar="FILE.json",
    help="Also write a digest per trial, for `eegx diff`.",
)
@click.option("--overwrite", is_flag=True, help="Replace a manifest that is already there.")
@computing
def command(cube: str, manifest: Path | None, overwrite: bool) -> None:
    """Print a digest of a cube's content.

    Two labs with the same fingerprint hold the same cube, however each has stored it.
    """
    from eegx._utils import progress
    from eegx.cube.fingerprints import load_manifest, write_manifest

    with progress.stage("Fingerprinting"):
        content = write_manifest(cube, manifest, overwrite=overwrite) if manifest else load_manifest(cube)
    if content["attributes"]["simulated"]:
        click.echo(SIMULATED_NOTICE, err=True)
    click.echo(content["fingerprint"])
