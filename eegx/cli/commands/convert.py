from pathlib import Path

import click

from eegx.cli.computing import computing
from eegx.cli.describing import describe


@click.command("convert")
@click.argument("dataset")
@click.argument("source", type=click.Path(path_type=Path))
@click.argument("out", type=click.Path(path_type=Path))
@click.option("--overwrite", is_flag=True, help="Redo an earlier conversion of this dataset in OUT.")
@computing
def command(dataset: str, source: Path, out: Path, overwrite: bool) -> None:
    """Convert a dataset's files to BIDS and a cube.

    DATASET is a name that `eegx datasets` lists, or the path of a recipe. SOURCE is the folder with the
    files, or one above it. OUT becomes a BIDS root, with the cube in OUT/derivatives/eegx/cube.zarr.
    The same command resumes an interrupted conversion and adds new subjects.
    """
    import eegx
    from eegx.cube.schema import STORE_IN_BIDS
    from eegx.cube.summary import summarize

    cube = eegx.convert(dataset, source, out, overwrite=overwrite)
    click.echo(describe(summarize(cube)))
    click.echo(f"BIDS is in {out}, and the cube in {out / STORE_IN_BIDS}")
