from pathlib import Path
from typing import Any

import click

from eegx.cli.computing import computing
from eegx.cube.describing import describe


def _inspect(source: Path, dataset: str | None) -> None:
    """The findings are comments, so that the whole output is a recipe."""
    from eegx.conversion.job import source_folder
    from eegx.conversion.registry import converter_for, recipe_converter

    draft = (
        dataset and not dataset.endswith(".toml") and converter_for(dataset).draft
    ) or recipe_converter().draft
    assert draft is not None
    findings, recipe = draft(source_folder(source.expanduser()))
    click.echo("".join(f"# {line}\n" for line in findings.splitlines()) + f"\n{recipe}", nl=False)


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
@click.option("--task", metavar="NAME", help="For bids: read this task only.")
@click.option("--duration", type=float, metavar="SECONDS", help="For bids: the length of every trial.")
@computing
def command(
    paths: tuple[str, ...],
    subjects: tuple[str, ...],
    resample: float | None,
    skip_bad: bool,
    overwrite: bool,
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
    if inspect:
        dataset, source = paths[:2] if len(paths) > 1 else (None, paths[0])
        _inspect(Path(source), dataset)
        return
    from eegx.bids.sources import Request
    from eegx.conversion.engine import run_job
    from eegx.conversion.job import Job
    from eegx.conversion.preview import preview
    from eegx.cube.summary import summarize

    dataset, source, out = paths
    job = Job(
        request=Request(dataset=dataset, source=Path(source).expanduser(), **options),
        root=Path(out).expanduser(),
        subjects=subjects or None,
        resample=resample,
        skip_bad=skip_bad,
        overwrite=overwrite,
    )
    if dry_run:
        click.echo("\n".join(preview(job)))
        return
    click.echo(describe(summarize(run_job(job, click.echo))))
    click.echo(f"BIDS is in {job.root}, and the cube in {job.store}")
