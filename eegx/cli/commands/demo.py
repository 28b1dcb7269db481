import shlex
import shutil
from pathlib import Path

import click

from eegx._utils.files import is_vacant, list_contents
from eegx.errors import OccupiedPathError

_MARKER = ".eegx-demo"
_PARTS = ("download", "bids", "de.zarr", "results")


def _prepare(folder: Path) -> None:
    """Make room for the demo, removing only what an earlier demo wrote."""
    if not (is_vacant(folder) or (folder / _MARKER).exists()):
        raise OccupiedPathError(
            f"{folder} holds something that is not an eegx demo. Choose another with --out."
        )
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _MARKER).touch()
    for part in list_contents(folder):
        if part.name in _PARTS:
            shutil.rmtree(part)


@click.command("demo")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    default="eegx-demo",
    show_default=True,
    help="The folder to write. An earlier demo there is replaced.",
)
@click.pass_context
def command(context: click.Context, out: Path) -> None:
    """Run convert, features and evaluate on simulated data."""
    from eegx.simulation import write_layout

    _prepare(out)
    download, bids, features, results = (str(out / part) for part in _PARTS)
    click.echo(f"Writing SIMULATED recordings of 6 subjects, laid out like SEED's download, to {download}")
    write_layout("seed", download, subjects=6, duration=20, effect=0.4)

    root = context.find_root()
    assert isinstance(root.command, click.Group)
    for name, *arguments in (
        ["convert", "seed", download, bids],
        ["features", bids, features, "--feature", "de", "--window", "2"],
        [
            "evaluate",
            features,
            "--model",
            "logistic",
            "--leave-out",
            "subject",
            "--normalize",
            "subject",
            "--out",
            results,
        ],
    ):
        click.secho(f"\n$ {shlex.join(['eegx', name, *arguments])}", bold=True)
        step = root.command.get_command(root, name)
        assert step is not None
        with step.make_context(name, arguments, parent=root) as step_context:
            step.invoke(step_context)
    click.echo("\nThe data are simulated, so the score says nothing about SEED or any real recording.")
    click.echo(f"Open the report: {Path(results, 'report.html').resolve()}")
