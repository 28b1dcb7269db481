import click

from eegx.cli.computing import computing
from eegx.errors import EegxError, counted


@click.command("verify")
@click.argument("path")
@computing
def command(path: str) -> None:
    """Check a cube's schema and every chunk.

    PATH is a BIDS root, a store, an archive or a URL. Each damaged trial is named; the exit status is then 1.
    """
    import eegx
    from eegx._utils import progress
    from eegx.cube.stores import REMEDY

    with progress.stage("Checking"):
        faults = eegx.verify(path)
    for fault in faults:
        click.echo(fault)
    if faults:
        raise EegxError(f"{path} has {counted(len(faults), 'fault')}, listed above. {REMEDY}")
    click.echo(f"{path} is sound.")
