from functools import partial
from pathlib import Path
from typing import Any

import click

from eegx._utils.lists import split_list
from eegx.cli.computing import computing
from eegx.cube.describing import describe
from eegx.errors import EegxError, warn


def _list_features(context: click.Context, parameter: click.Parameter, wanted: bool) -> None:
    if wanted:
        from eegx.features.registry import feature_listing

        click.echo(feature_listing())
        context.exit()


def _expanded(specs: tuple[str, ...]) -> list[str]:
    if "auto" not in specs:
        return list(specs)
    from eegx._samples.recommended import AUTO_FEATURES

    return [part for spec in specs for part in (AUTO_FEATURES if spec == "auto" else [spec])]


def _preparations(options: dict[str, Any]) -> list[Any]:
    from eegx import features, ssa

    steps: list[Any] = []
    if options["sample"] or options["balance"]:
        steps.append(
            partial(
                features.sample_windows,
                per_trial=options["sample"],
                by=options["balance"],
                seed=options["seed"],
            )
        )
    length, count, rank, energy = (
        options[name] for name in ("ssa", "ssa_components", "ssa_rank", "ssa_energy")
    )
    n_given = sum(value is not None for value in (count, rank, energy))
    if n_given > (length is not None):
        raise click.UsageError(
            "Give --ssa, and at most one of --ssa-components, --ssa-rank and --ssa-energy."
        )
    if rank is not None or energy is not None:
        steps.append(partial(ssa.denoise, window_length=length, rank=rank, energy=energy))
    elif length is not None:
        steps.append(partial(ssa.decompose, window_length=length, n_components=count))
    return steps


def _warn_of_undefined(out: Path) -> None:
    import eegx

    for name, (undefined, total) in eegx.features.count_undefined(eegx.open(out)).items():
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
@click.option(
    "--list",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_list_features,
    help="List the features and their parameters.",
)
@click.option("--window", type=float, default=2.0, show_default=True, help="Window length in seconds.")
@click.option("--step", type=float, help="Seconds between window starts.  [default: the window's length]")
@click.option("--bands", metavar="NAME=LOW-HIGH,...", help="Bands in hertz, such as alpha=8-13,beta=14-30.")
@click.option("--region", multiple=True, metavar="NAME", help="Keep a scalp region, such as left or frontal.")
@click.option(
    "--sample", type=click.IntRange(min=1), metavar="N", help="Keep N random windows of each trial."
)
@click.option(
    "--balance",
    metavar="COORDINATE",
    help="Keep equally many trials and windows of each class, e.g. of label.",
)
@click.option("--seed", type=int, default=0, show_default=True, help="Seed of --sample and --balance.")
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
@click.option("--overwrite", is_flag=True, help="Replace a feature cube at OUT.")
@computing
def command(cube: str, out: Path, **options: Any) -> None:
    """Compute features of every window of a cube.

    CUBE is a folder written by `eegx convert`, or a .zarr store. OUT is the feature cube to write.
    The steps run in the order of the options below, and all features share one reading of the cube.
    """
    import eegx
    from eegx._utils import progress
    from eegx.cube.summary import summarize
    from eegx.features.registry import Extraction
    from eegx.features.specs import parse_bands, parse_settings

    preparations = _preparations(options)
    signals = eegx.open(cube)
    if "eeg" not in signals:
        raise EegxError(f"{cube} holds features and no `eeg`. Give the cube that `eegx convert` wrote.")
    if (out / "eeg").is_dir():
        raise EegxError(f"{out} holds signals, which features would replace. Choose another path.")
    try:
        eeg = (
            eegx.features.select_region(signals.eeg, options["region"]) if options["region"] else signals.eeg
        )
        bands = None if options["bands"] is None else parse_bands(options["bands"])
        extraction = Extraction(eeg, options["window"], options["step"], bands, preparations)
        features = extraction.feature_cube(_expanded(options["specs"]))
        if spec := options["smooth"]:
            settings = parse_settings(spec, eegx.features.smooth)
            features = eegx.features.smooth(features, spec.partition(":")[0], **settings)
        if options["zscore"]:
            features = eegx.features.zscore(features, split_list(options["zscore"]))
    except EegxError as error:
        raise EegxError(f"{cube}: {error}") from error
    with progress.stage("Computing features"):
        eegx.save(features, out, overwrite=options["overwrite"], resume=True)
    click.echo(describe(summarize(features)))
    _warn_of_undefined(out)
    click.echo(f"The features are in {out}")
