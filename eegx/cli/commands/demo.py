import shlex
from pathlib import Path

import click

from eegx._utils.files import is_vacant
from eegx._utils.outputs import check_output
from eegx._utils.paths import local_path

_MARKER = ".eegx-demo"
_PARTS = ("download", "bids", "de.zarr", "results")


@click.command("demo")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    default="eegx-demo",
    show_default=True,
    help="The folder to write. An earlier demo there is run again.",
)
@click.pass_context
def command(context: click.Context, out: Path) -> None:
    """Run convert, features and evaluate on simulated data."""
    from eegx.simulation import write_layout

    out = local_path(out, "--out")
    check_output(out, "an eegx demo", lambda path: (path / _MARKER).is_file(), overwrite=True, is_folder=True)
    # Each step replaces its own earlier output, and so spares what the user has added.
    again = [] if is_vacant(out) else ["--overwrite"]
    out.mkdir(parents=True, exist_ok=True)
    (out / _MARKER).touch()
    # A leading dash would make the path an option of the steps.
    base = out.absolute() if str(out).startswith("-") else out
    download, bids, features, results = (str(base / part) for part in _PARTS)
    if is_vacant(Path(download)):
        click.echo(
            f"Writing SIMULATED recordings of 6 subjects, laid out like SEED's download, to {download}"
        )
        write_layout("seed", download, subjects=6, duration=20, effect=0.4)

    root = context.find_root()
    assert isinstance(root.command, click.Group)
    protocol = ["--model", "logistic", "--leave-out", "subject", "--normalize", "subject"]
    for name, *arguments in (
        ["convert", "seed", download, bids],
        ["features", bids, features, "--feature", "de", "--window", "2", *again],
        ["evaluate", features, *protocol, "--out", results, *again],
    ):
        click.secho(f"\n$ {shlex.join(['eegx', name, *arguments])}", bold=True)
        step = root.command.get_command(root, name)
        assert step is not None
        with step.make_context(name, arguments, parent=root) as step_context:
            step.invoke(step_context)
    click.echo("\nThe data are simulated, so the score says nothing about SEED or any real recording.")
    click.echo(f"Open the report: {Path(results, 'report.html').resolve()}")
