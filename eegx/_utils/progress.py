"""Progress bars for Dask computations. The library names its stages; only the command shows them."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_shown: ContextVar[bool] = ContextVar("progress_shown", default=False)


@contextmanager
def show_bars() -> Iterator[None]:
    token = _shown.set(True)
    try:
        yield
    finally:
        _shown.reset(token)


@contextmanager
def stage(description: str) -> Iterator[None]:
    """Follow the Dask computation that runs inside the block."""
    if not _shown.get():
        yield
        return
    from dask.callbacks import Callback
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    columns = TextColumn("{task.description:<22}", markup=False), BarColumn(), TaskProgressColumn()
    with Progress(*columns, TimeElapsedColumn(), console=console, disable=not console.is_terminal) as bar:
        task = bar.add_task(description, total=None)
        logged = 0

        def advance(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
            nonlocal logged
            done = len(state["finished"])
            total = done + sum(len(state[group]) for group in ("ready", "waiting", "running"))
            bar.update(task, completed=done, total=total)
            # A log file gets a line for each quarter, in place of the bar.
            if bar.disable and done < total and 4 * done // total > logged:
                logged = 4 * done // total
                console.out(f"{description}: {25 * logged}%")

        with Callback(posttask=advance):
            yield
        bar.update(task, completed=1, total=1)
        if bar.disable:
            console.out(f"{description}: 100%")
