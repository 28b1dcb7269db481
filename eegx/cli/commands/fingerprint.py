import json
from pathlib import Path

import click

from eegx.cli.computing import computing
from eegx.errors import EegxError, OccupiedPathError


@click.command("fingerprint")
@click.argument("cube")
@click.option(
    "--manifest",
    type=click.Path(path_type=Path),
    metavar="FILE.json",
    help="Also write a digest per trial, for `eegx diff`.",
)
@computing
def command(cube: str, manifest: Path | None) -> None:
    """Print a digest of a cube's content.

    Two labs with the same fingerprint hold the same cube, however each has stored it.
    """
    from eegx._utils import progress
    from eegx._utils.files import write_text
    from eegx.cube.describing import SIMULATED_NOTICE
    from eegx.cube.fingerprints import load_manifest

    if manifest is not None and manifest.suffix.lower() != ".json":
        raise EegxError(f"{manifest} does not end in .json. Give the manifest a name that does.")
    if manifest is not None and manifest.exists():
        raise OccupiedPathError(f"{manifest} already exists. Choose another path, or delete it.")
    with progress.stage("Fingerprinting"):
        content = load_manifest(cube)
    if manifest is not None:
        manifest.parent.mkdir(parents=True, exist_ok=True)
        write_text(manifest, json.dumps(content, indent=1) + "\n")
    if content["attributes"]["simulated"]:
        click.echo(SIMULATED_NOTICE, err=True)
    click.echo(content["fingerprint"])
