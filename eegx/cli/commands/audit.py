from typing import Any

import click

from eegx.cli.computing import computing
from eegx.cli.evaluating import pipeline_options, run_and_report, split_options

_LEAK_STATUS = 3


@click.command("audit")
@pipeline_options
@split_options
@click.option(
    "--shuffles",
    type=click.IntRange(min=5),
    default=20,
    show_default=True,
    metavar="N",
    help="Reruns for each permutation test.",
)
@computing
def command(shuffles: int, **flags: Any) -> None:
    """Evaluate, then set the score beside controls that show what it rests on.

    It takes the options of `eegx evaluate`. The controls are labels shuffled between trials and between
    stimuli, unseen stimuli, the order of trials alone, and no adaptation. The exit status is 3 if a pipeline
    scores above chance on labels shuffled between trials, which means that it leaks.
    """
    import eegx

    if run_and_report(eegx.audit, flags, shuffles=shuffles)["leaks"].any():
        raise click.exceptions.Exit(_LEAK_STATUS)
