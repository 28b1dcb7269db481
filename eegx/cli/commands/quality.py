from pathlib import Path

import click

from eegx.cli.computing import computing, out_option


@click.command("quality")
@click.argument("cube")
@out_option(text="Folder for the page.")
@click.option(
    "--feature", metavar="NAME", help="The variable to look at.  [default: eeg, de, psd, or the first]"
)
@click.option("--overwrite", is_flag=True, help="Replace the page of another cube in that folder.")
@computing
def command(cube: str, out: Path, feature: str | None, overwrite: bool) -> None:
    """Look at a cube, and name the subjects that stand out.

    CUBE holds signals or features. DIR gets report.html, with traces, spectra, line noise, amplitudes, bad
    channels, trial lengths, the classes' balance and order, and the conversion's problems.
    """
    from eegx.cube.describing import SIMULATED_NOTICE
    from eegx.quality import write_report

    summary = write_report(cube, out, feature=feature, overwrite=overwrite)
    if summary["simulated"]:
        click.echo(SIMULATED_NOTICE)
    click.echo("\n".join(summary["notes"]))
    click.echo(f"The report is {out / 'report.html'}")
