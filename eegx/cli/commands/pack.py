from pathlib import Path

import click

from eegx._utils.paths import local_path
from eegx.cli.computing import computing


@click.command("pack")
@click.argument("cube")
@click.argument("out", type=click.Path(path_type=Path))
@click.option("--subjects", metavar="LIST", help="Only these subjects, as in 1,2,5-8.")
@click.option("--sessions", metavar="LIST", help="Only these sessions.")
@click.option("--trials", metavar="LIST", help="Only these trials.")
@click.option("--channels", metavar="LIST", help="Only these channels.")
@click.option(
    "--allow-restricted", is_flag=True, help="Pack a cube whose licence does not allow redistribution."
)
@click.option("--overwrite", is_flag=True, help="Replace a packed cube at OUT.")
@computing
def command(cube: str, out: Path, allow_restricted: bool, overwrite: bool, **selection: str | None) -> None:
    """Write a cube as one zip that opens without unpacking.

    The archive OUT holds checksums, licence, citation, history and a data card.
    """
    import eegx
    from eegx.cube.describing import info

    out = local_path(out, "OUT")
    fingerprint = eegx.pack(cube, out, allow_restricted=allow_restricted, overwrite=overwrite, **selection)
    click.echo(info(out))
    click.echo(f"Packed into {out} ({out.stat().st_size / 1e6:,.1f} MB), with the fingerprint {fingerprint}")
