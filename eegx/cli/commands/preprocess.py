from pathlib import Path
from typing import Any

import click

from eegx._utils.lists import split_list
from eegx.cli.computing import computing, seed_option
from eegx.cube.describing import info
from eegx.errors import counted, listing, warn

_STEPS = (
    "baseline",
    "notch",
    "bandpass",
    "interpolate",
    "eog",
    "ica",
    "reference",
    "resample",
    "split-bands",
)


def _steps(options: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `clean`, with None where the preset decides."""

    def names(text: str | None) -> list[str] | None:
        return None if text is None else split_list(text)

    def flag_or_value(flag: str, value: str) -> Any:
        return (options[flag] or None) if options[value] is None else options[value]

    edges = options["bandpass"]
    steps = {
        "baseline": flag_or_value("baseline", "baseline_segment"),
        "notch": list(options["notch"]) or None,
        "bandpass": edges and (edges[0] or None, edges[1] or None),
        "interpolate": options["interpolate"] or None,
        "eog": names(options["eog"]),
        "ica": flag_or_value("ica", "ica_threshold"),
        "reference": "average" if options["reference"] == "average" else names(options["reference"]),
        "sfreq": options["resample"],
        "bands": options["split_bands"],
        "align": options["align"],
    }
    return steps | {
        {"resample": "sfreq", "split-bands": "bands"}.get(name, name): False for name in options["skip"]
    }


def _report_cleaning(cube: Any, out: Path) -> None:
    import eegx

    if "interpolated" in cube:
        marks = cube["interpolated"].compute()
        counts = marks.sum([dim for dim in marks.dims if dim != "channel"]).to_series().astype(int)
        named = (
            f"{name} ({count})" for name, count in counts[counts > 0].sort_values(ascending=False).items()
        )
        click.echo(f"Bad channels, with their number of trials: {listing(named) or 'none'}")
    if "removed_components" in cube:
        removed = cube["removed_components"].compute()
        totals = removed.sum([dim for dim in removed.dims if dim != "artefact"]).to_series()
        named = (f"{total:.0f} {kind}" for kind, total in totals[totals > 0].items())
        click.echo(f"Components removed by ICA, in all: {listing(named) or 'none'}")
    undefined, total = eegx.features.count_undefined(cube["eeg"])["eeg"]
    if undefined:
        warn(
            f"{undefined:,} of {total:,} samples in {out} are NaN: the source held NaN, or too many channels "
            "were bad to interpolate. --quality shows which trials."
        )


def _is_quality_table(path: Path) -> bool:
    with path.open("rb") as file:
        header = file.readline(4096)
    return not header or b"\tnoisy_seconds\t" in header


def _write_quality(cube: Any, path: Path) -> None:
    import eegx
    from eegx._utils.files import write_text
    from eegx._utils.tsv import tsv_text

    table = eegx.preprocess.quality_table(cube)
    if cube.attrs.get("simulated"):
        table["simulated"] = True
    write_text(path, tsv_text(table))
    noisy = int((table["noisy_seconds"] > 0.5).sum())
    click.echo(
        f"{noisy} of {counted(len(table), 'trial')} pass 100 µV in most seconds. The table is in {path}"
    )


@click.command("preprocess")
@click.argument("cube")
@click.argument("out", required=False, type=click.Path(path_type=Path))
@click.option(
    "--preset",
    metavar="NAME",
    help="wcmf: 1-50 Hz, interpolation, EOG from Fpz, ICA, average reference, 200 Hz.",
)
@click.option(
    "--skip",
    multiple=True,
    type=click.Choice(_STEPS),
    metavar="STEP",
    help="Leave out a step of the preset, such as ica.",
)
@click.option("--baseline", is_flag=True, help="Subtract the mean of each trial's baseline.")
@click.option(
    "--baseline-segment", type=float, metavar="SECONDS", help="Subtract the baseline's mean segment instead."
)
@click.option(
    "--notch",
    multiple=True,
    type=float,
    metavar="HZ",
    help="Remove this mains frequency. Repeat it for several.",
)
@click.option(
    "--bandpass",
    nargs=2,
    type=float,
    metavar="LOW HIGH",
    help="Keep this band, in hertz. 0 leaves a side open.",
)
@click.option("--interpolate", is_flag=True, help="Find bad channels and interpolate them.")
@click.option(
    "--eog", metavar="CHANNEL,...", help="Regress out these channels; `eog` means the cube's own EOG sensors."
)
@click.option("--ica", is_flag=True, help="Remove the components that ICLabel takes for artefacts.")
@click.option(
    "--ica-threshold", type=float, metavar="P", help="The same, from this probability up.  [default: 0.8]"
)
@click.option("--reference", metavar="average|CHANNEL,...", help="Subtract this reference.")
@click.option("--resample", type=float, metavar="HZ", help="Change the sampling rate.")
@click.option(
    "--split-bands", metavar="default|NAME=LOW-HIGH,...", help="Add a dimension of band-passed signals."
)
@click.option(
    "--align",
    type=click.Choice(["session", "subject"]),
    help="Euclidean alignment of each session or subject.",
)
@click.option(
    "--per",
    type=click.Choice(["session", "trial"]),
    default="session",
    show_default=True,
    help="What bad channels, regression and ICA are fitted on.",
)
@seed_option("ICA")
@click.option(
    "--quality",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE.tsv",
    help="Write a table of each trial's quality: of OUT, or without OUT of CUBE.",
)
@click.option("--overwrite", is_flag=True, help="Replace a cube at OUT, and the quality table.")
@computing
def command(cube: str, out: Path | None, quality: Path | None, overwrite: bool, **options: Any) -> None:
    """Filter, clean, re-reference and resample a cube.

    CUBE is a folder written by `eegx convert`, or a .zarr store. OUT is the cube to write.
    The steps run in the order of the options below. No filter crosses a trial's edge.
    """
    import eegx
    from eegx._utils import progress
    from eegx._utils.outputs import check_output
    from eegx.cube.sources import name_file_in_errors

    steps = _steps(options)
    has_steps = bool(options["preset"]) or any(
        value is not None and value is not False for value in steps.values()
    )
    if has_steps != (out is not None) or not (has_steps or quality):
        raise click.UsageError("Give OUT and at least one step, such as --bandpass 1 50, or --quality alone.")
    if quality:
        check_output(quality, "a quality table", _is_quality_table, overwrite=overwrite)
    signals = eegx.open(cube)
    with name_file_in_errors(cube):
        cleaned = eegx.preprocess.clean(
            signals, options["preset"], per=options["per"], seed=options["seed"], **steps
        )
    if out is not None:
        if left_out := [name for name in signals.data_vars if name not in cleaned]:
            click.echo(f"Not carried over from {cube}, as no step applies to them: {listing(left_out)}")
        with progress.stage("Preprocessing"):
            eegx.save(cleaned, out, overwrite=overwrite, resume=True)
        signals = eegx.open(out)
        click.echo(info(signals))
        _report_cleaning(signals, out)
        click.echo(f"The cube is in {out}")
    if quality:
        _write_quality(signals, quality)
