from pathlib import Path

import click

from eegx._utils.files import write_text
from eegx._utils.outputs import check_output
from eegx._utils.paths import local_path
from eegx.cli.computing import computing, out_option
from eegx.cli.scores import print_findings
from eegx.cube.describing import SIMULATED_NOTICE
from eegx.errors import counted, listing


def _holds_predictions(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return {b"predicted", b"test_access"} <= set(file.readline(100_000).split(b"\t"))


@click.command("predict")
@click.argument("model", type=click.Path(path_type=Path))
@click.argument("features")
@out_option("FILE", "The TSV table to write.")
@click.option(
    "--reference",
    metavar="WHICH",
    help="For a model trained with one: a feature cube of baselines, or trials such as label=rest.",
)
@click.option("--overwrite", is_flag=True, help="Replace predictions at FILE.")
@computing
def command(model: Path, features: str, out: Path, reference: str | None, overwrite: bool) -> None:
    """Classify every window of a cube with a saved model.

    MODEL is a file written by `eegx train`. FEATURES must be computed as the model's were.
    """
    from eegx._utils.tsv import tsv_text
    from eegx.evaluation.trained import load_model

    out = local_path(out, "--out")
    check_output(out, "a table of predictions", _holds_predictions, overwrite=overwrite)
    table = load_model(model).predict(features, reference=reference)
    write_text(out, tsv_text(table))
    if table["simulated"].any():
        click.echo(f"{SIMULATED_NOTICE[:-1]} for the model, the cube or both.")
    counts = listing(
        f"{name or 'no class'} {count:,}" for name, count in table["predicted"].value_counts().items()
    )
    click.echo(
        f"Classified {counted(len(table), 'sample')}: {counts}; test access: {table['test_access'].iloc[0]}"
    )
    print_findings(table.attrs["findings"])
    click.echo(f"The predictions are in {out}")
