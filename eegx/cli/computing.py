"""The options that the computing commands share."""

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import click

from eegx._utils import progress
from eegx._utils.lists import split_list
from eegx.errors import EegxError

_CONNECT_SECONDS = 10


@contextmanager
def _dask_settings(workers: int | None, scheduler: str | None) -> Iterator[None]:
    import dask
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded before it can be limited)
    from threadpoolctl import threadpool_limits

    with ExitStack() as stack:
        stack.enter_context(progress.show_bars())
        if scheduler is None:
            # Dask has the cores; BLAS threads on top of its own would only compete.
            stack.enter_context(threadpool_limits(1))
            stack.enter_context(dask.config.set(scheduler="threads", num_workers=workers))
        else:
            from distributed import Client

            try:
                stack.enter_context(Client(scheduler, timeout=_CONNECT_SECONDS))
            except (OSError, ValueError) as error:
                raise EegxError(
                    f"No Dask scheduler answers at {scheduler} ({error}). "
                    "Start it, or leave out --scheduler to use this machine."
                ) from error
        yield


def computing(function: Callable[..., None]) -> Callable[..., None]:
    """Give a command --workers and --scheduler, and show its progress."""

    @click.option(
        "--workers", type=click.IntRange(min=1), metavar="N", help="Threads to use.  [default: one per core]"
    )
    @click.option(
        "--scheduler", metavar="ADDRESS", help="Run on the dask.distributed scheduler at this address."
    )
    @functools.wraps(function)
    def run(workers: int | None, scheduler: str | None, **options: Any) -> None:
        if workers and scheduler:
            raise click.UsageError("--workers is for this machine, and --scheduler for a cluster. Give one.")
        with _dask_settings(workers, scheduler):
            function(**options)

    return run


def list_option(flag: str, text: str, *names: str, metavar: str = "NAME") -> Callable[[Any], Any]:
    """Names, given with commas or by repeating the flag. The command gets a list, or None."""

    def parse(context: click.Context, option: click.Parameter, given: Sequence[str]) -> list[str] | None:
        return split_list(given) or None

    return click.option(flag, *names, multiple=True, callback=parse, metavar=metavar, help=text)


def listing_option(text: str, print_listing: Callable[[], None]) -> Callable[[Any], Any]:
    """--list, which like --help prints and exits, and needs no other argument."""

    def show(context: click.Context, option: click.Parameter, wanted: bool) -> None:
        if wanted and not context.resilient_parsing:
            print_listing()
            context.exit()

    return click.option("--list", is_flag=True, is_eager=True, expose_value=False, callback=show, help=text)


def out_option(metavar: str = "DIR", text: str = "Folder for the results.") -> Callable[[Any], Any]:
    return click.option("--out", type=click.Path(path_type=Path), required=True, metavar=metavar, help=text)


def seed_option(purpose: str) -> Callable[[Any], Any]:
    seeds = click.IntRange(0, 2**32 - 1)
    return click.option(
        "--seed", type=seeds, default=0, show_default=True, metavar="N", help=f"Seed of {purpose}."
    )
