from pathlib import Path

import click

from eegx.cli.computing import computing
from eegx.cli.describing import describe
from eegx.errors import EegxError


@click.command("features")
@click.argument("cube")
@click.argument("out", type=click.Path(path_type=Path))
@click.option(
    "--feature",
    "names",
    multiple=True,
    default=["de"],
    metavar="NAME",
    help="de (the default), sample-entropy, covariance or auto. Repeat it for several.",
)
@click.option("--window", type=float, default=2.0, show_default=True, help="Window length in seconds.")
@click.option("--step", type=float, help="Seconds between window starts.  [default: the window's length]")
@click.option("--overwrite", is_flag=True, help="Replace a feature cube at OUT.")
@computing
def command(
    cube: str, out: Path, names: tuple[str, ...], window: float, step: float | None, overwrite: bool
) -> None:
    """Compute features of every window of a cube.

    CUBE is a folder written by `eegx convert`, or a .zarr store. OUT is the feature cube to write.
    """
    import eegx
    from eegx import _progress
    from eegx.cube.summary import summarize
    from eegx.features.registry import named_features

    signals = eegx.open(cube)
    if "eeg" not in signals:
        raise EegxError(f"{cube} holds features and no `eeg`. Give the cube that `eegx convert` wrote.")
    if "auto" in names:
        from eegx.evaluation.recommended import AUTO_FEATURES

        names = tuple(part for name in names for part in (AUTO_FEATURES if name == "auto" else [name]))
    features = named_features(signals.eeg, names, window, step)
    with _progress.stage("Computing features"):
        eegx.save(features, out, overwrite=overwrite)
    click.echo(describe(summarize(features)))
    click.echo(f"The features are in {out}")
