import logging
from pathlib import Path
from typing import Any

import click

from eegx.cli.computing import computing
from eegx.cube.describing import info


class _EchoNotes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        click.echo(record.getMessage())


@click.command("convert")
@click.argument("paths", nargs=-1, metavar="DATASET SOURCE OUT")
@click.option(
    "--form", metavar="NAME", help="Which of the publisher's forms to read; see `eegx datasets NAME`."
)
@click.option("--subjects", metavar="LIST", multiple=True, help="Only these subjects, as in 1,2,5-8.")
@click.option("--resample", type=float, metavar="HZ", help="A new rate for both outputs.")
@click.option(
    "--skip-bad", is_flag=True, help="Go on without files that cannot be used, and record the gaps."
)
@click.option("--overwrite", is_flag=True, help="Redo an earlier conversion of this dataset in OUT.")
@click.option("--dry-run", is_flag=True, help="Show the plan and the disk that it needs, and write nothing.")
@click.option("--inspect", is_flag=True, help="Given SOURCE alone, describe its files and draft a recipe.")
@click.option(
    "--label", metavar="COLUMN", help="For bids: the events column of classes.  [default: trial_type]"
)
@click.option(
    "--classes",
    metavar="LIST",
    multiple=True,
    help="For bids: only these events, as in joy,fear or 1=joy,2=fear.",
)
@click.option("--task", metavar="NAME", help="For bids: read this task only.")
@click.option("--duration", type=float, metavar="SECONDS", help="For bids: the length of every trial.")
@computing
def command(
    paths: tuple[str, ...],
    subjects: tuple[str, ...],
    classes: tuple[str, ...],
    dry_run: bool,
    inspect: bool,
    **options: Any,
) -> None:
    """Convert a dataset's files to BIDS and a cube.

    DATASET is a name that `eegx datasets` lists, or the path of a recipe. SOURCE is the folder with the
    files, or one above it. OUT becomes a BIDS root, with the cube in OUT/derivatives/eegx/cube.zarr.
    The same command resumes an interrupted conversion and adds new subjects.

    For files of your own, start with: eegx convert --inspect SOURCE > recipe.toml
    """
    if len(paths) not in ((1, 2, 3) if inspect else (3,)):
        raise click.UsageError("Give DATASET SOURCE OUT, or --inspect SOURCE.")
    from eegx.conversion.engine import convert
    from eegx.conversion.preview import draft_recipe, preview_conversion
    from eegx.cube.schema import STORE_IN_BIDS

    options |= {"subjects": subjects or None, "classes": classes or None}
    if inspect:
        click.echo(draft_recipe(*reversed(paths[:2])), nl=False)
    elif dry_run:
        click.echo(preview_conversion(*paths, **options))
    else:
        logging.getLogger("eegx").addHandler(notes := _EchoNotes())
        try:
            click.echo(info(convert(*paths, **options)))
        finally:
            logging.getLogger("eegx").removeHandler(notes)
        click.echo(f"BIDS is in {Path(paths[2])}, and the cube in {Path(paths[2], STORE_IN_BIDS)}")
