from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

from eegx._utils.paths import local_path, real_path
from eegx.cli.computing import computing, listing_option, seed_option
from eegx.cube.describing import info
from eegx.errors import EegxError, counted, warn


def _print_features() -> None:
    from eegx.features.registry import feature_listing

    click.echo(feature_listing())


def _report_losses(out: Path) -> None:
    import eegx

    saved = eegx.open(out)
    if "rejected" in saved.coords:
        n_rejected, n_kept = (int(saved[name].sum().compute()) for name in ("rejected", "valid"))
        click.echo(f"Rejected {counted(n_rejected, 'window')} and kept {n_kept:,}.")
    for name, (undefined, total) in eegx.features.count_undefined(saved).items():
        if undefined:
            warn(
                f"{undefined:,} of {total:,} values of {name} in {out} are NaN or infinite. Their "
                "windows are flat, hold NaN or are too short for it. Try a longer --window, or "
                "`eegx preprocess --interpolate`."
            )


@click.command("features")
@click.argument("cube")
@click.argument("out", type=click.Path(path_type=Path))
@click.option(
    "--feature",
    "specs",
    multiple=True,
    default=["de"],
    metavar="NAME[:KEY=VALUE,...]",
    help="Such as de (the default), covariance, auto or sample-entropy:m=2,r=0.15. Repeat it for several.",
)
@listing_option("List the features and their parameters.", _print_features)
@click.option("--window", type=float, default=2.0, show_default=True, help="Window length in seconds.")
@click.option("--step", type=float, help="Seconds between window starts.  [default: the window's length]")
@click.option("--bands", metavar="NAME=LOW-HIGH,...", help="Bands in hertz, such as alpha=8-13,beta=14-30.")
@click.option("--drop-channels", metavar="NAME,...", help="Leave out these channels.")
@click.option("--region", multiple=True, metavar="NAME", help="Keep a scalp region, such as left or frontal.")
@click.option(
    "--reject", type=float, metavar="UV", help="Reject windows in which a channel exceeds this, peak to peak."
)
@click.option(
    "--flat",
    type=float,
    metavar="UV",
    help="Reject windows in which a channel stays below this, peak to peak.",
)
@click.option(
    "--mask",
    metavar="FILE.tsv",
    help="Reject the stretches in this table: subject, session, trial, onset, duration.",
)
@click.option(
    "--sample", type=click.IntRange(min=1), metavar="N", help="Keep N random windows of each trial."
)
@click.option(
    "--balance",
    metavar="COORDINATE",
    help="Keep equally many trials and windows of each class, e.g. of label.",
)
@seed_option("--sample and --balance")
@click.option(
    "--ssa", type=int, metavar="SAMPLES", help="Take features of SSA components, with this window length."
)
@click.option("--ssa-components", type=int, metavar="N", help="Of only the first N components.")
@click.option("--ssa-rank", type=int, metavar="N", help="Of the sum of the first N.")
@click.option(
    "--ssa-energy", type=float, metavar="SHARE", help="Of the sum of those that hold this share of energy."
)
@click.option(
    "--smooth",
    metavar="METHOD[:KEY=VALUE,...]",
    help="Smooth in each trial: lds, lds:causal=true, moving-average:width=5.",
)
@click.option(
    "--zscore", metavar="DIM,...", help="Z-score over these dimensions; trial,window scales each session."
)
@click.option(
    "--variable",
    default="eeg",
    show_default=True,
    metavar="NAME",
    help="The signal to use, such as baseline.",
)
@click.option("--overwrite", is_flag=True, help="Replace a feature cube at OUT.")
@computing
def command(cube: str, out: Path, specs: tuple[str, ...], overwrite: bool, **options: Any) -> None:
    """Compute features of every window of a cube.

    CUBE is a folder written by `eegx convert`, or a .zarr store. OUT is the feature cube to write.
    The steps run in the order of the options below, and all features share one reading of the cube.
    """
    import eegx
    from eegx._utils import progress
    from eegx.cube.sources import name_file_in_errors

    signals = eegx.open(cube)
    if (real_path(local_path(out, "OUT")) / "eeg").is_dir():
        raise EegxError(f"{out} holds signals, which features would replace. Choose another path.")
    reads_signal = options["reject"] or options["flat"]
    measuring = progress.stage("Measuring amplitudes") if reads_signal else nullcontext()
    with name_file_in_errors(cube), measuring:
        features = eegx.features.extract(signals, specs, **options)
    with progress.stage("Computing features"):
        eegx.save(features, out, overwrite=overwrite, resume=True)
    click.echo(info(features))
    _report_losses(out)
    click.echo(f"The features are in {out}")
