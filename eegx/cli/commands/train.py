from pathlib import Path
from typing import Any

import click

from eegx._utils.paths import local_path
from eegx.cli.computing import computing, out_option
from eegx.cli.evaluating import pipeline_arguments, pipeline_options
from eegx.cube.describing import SIMULATED_NOTICE
from eegx.errors import counted, listing


@click.command("train")
@pipeline_options
@out_option("FILE", "The model's file.")
@click.option("--overwrite", is_flag=True, help="Replace a model at FILE.")
@computing
def command(out: Path, overwrite: bool, **flags: Any) -> None:
    """Fit one model on a whole cube, and save it.

    FEATURES is a cube written by `eegx features`. FILE, such as model.skops, holds no pickle.
    Apply it with `eegx predict`; measure it with `eegx evaluate`.
    """
    from eegx.evaluation.trained import check_model_path, train

    check_model_path(local_path(out, "--out"), overwrite=overwrite)
    model = train(**pipeline_arguments(flags))
    model.save(out, overwrite=overwrite)
    attrs = model.attrs
    if attrs["simulated"]:
        click.echo(SIMULATED_NOTICE)
    click.echo(
        f"Trained {attrs['model']} on {counted(attrs['n_samples'], 'sample')} "
        f"of {listing(attrs['classes'])}; test access: {attrs['test_access']}"
    )
    click.echo(f"The model is {out}")
