import click

from eegx.cli.computing import computing


@click.command("diff")
@click.argument("first")
@click.argument("second")
@computing
def command(first: str, second: str) -> None:
    """Say how two cubes differ in content.

    Each is a cube, or a manifest from `eegx fingerprint --manifest`. The exit status is 1 if they differ
    in more than the optional coordinates that earlier releases of eegx did not record.
    """
    import eegx
    from eegx._utils import progress
    from eegx.cube.comparing import SAME_VALUES

    with progress.stage("Comparing"):
        differences = eegx.diff(first, second)
    click.echo("\n".join(differences) or "The two have the same content.")
    if differences and differences[0] != SAME_VALUES:
        raise SystemExit(1)
