from pathlib import Path
from typing import Any

import click

from eegx.cli.computing import computing, list_option, listing_option, out_option, seed_option
from eegx.cli.scores import print_findings


def _print_studies() -> None:
    from eegx.studies import available

    for name, about in available().items():
        options = ", ".join(f"{key}={value}" for key, value in about["options"].items())
        click.secho(f"{name}: {about['title']}", bold=True)
        for text in (about["summary"], f"Needs: {about['needs']}", f"Options: {options or 'none'}"):
            click.echo(click.wrap_text(text, 100, initial_indent="  ", subsequent_indent="  "))
        click.echo()


def _settings(context: click.Context, option: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    if wrong := [text for text in given if "=" not in text]:
        raise click.UsageError(f"--set takes NAME=VALUE and got '{wrong[0]}'. --list shows the names.")
    return dict(text.split("=", 1) for text in given)


@click.command("reproduce")
@click.argument("study")
@click.argument("cubes", metavar="CUBE...", nargs=-1, required=True)
@listing_option("Describe the studies and their options.", _print_studies)
@out_option()
@list_option("--classes", "Use only the trials with these labels.", metavar="A,B")
@click.option(
    "--set",
    "options",
    multiple=True,
    callback=_settings,
    metavar="NAME=VALUE",
    help="An option of the study.",
)
@seed_option("splits, searches and models")
@click.option("--overwrite", is_flag=True, help="Replace another run in that folder.")
@computing
def command(study: str, cubes: tuple[str, ...], out: Path, **arguments: Any) -> None:
    """Run a published study's method on your cubes.

    CUBE is a signal cube, as `eegx convert` writes it; zhu2015 also takes differential entropy. DIR gets
    report.html with the study's tables and figures, and results.json.
    """
    from eegx.cube.describing import SIMULATED_NOTICE
    from eegx.report.wording import percent
    from eegx.studies import reproduce
    from eegx.studies._study import in_plain_words

    results = reproduce(study, cubes, out, **arguments)
    if results["simulated"]:
        click.echo(SIMULATED_NOTICE)
    names = [in_plain_words(score["name"]) for score in results["scores"]]
    for name, score in zip(names, results["scores"], strict=True):
        click.echo(
            f"{name:<{max(map(len, names))}}  accuracy {percent(score['accuracy'])}, "
            f"chance {percent(score['chance'])}, test access: {score['test_access']}"
        )
    print_findings(results["findings"])
    if results["findings"]:
        click.echo(
            "A study keeps its paper's protocol. Those options are for `eegx evaluate` and `eegx audit`."
        )
    click.echo(f"The report is {out / 'report.html'}")
