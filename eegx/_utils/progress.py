"""Progress bars for Dask and for loops. The library names its stages; only the command shows them."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

_shown: ContextVar[bool] = ContextVar("progress_shown", default=False)
# The display of the stage that is running. Dask's threads do not inherit a context variable.
_displays: list[Any] = []
_LOG_SECONDS = 30


@contextmanager
def show_bars() -> Iterator[None]:
    token = _shown.set(True)
    try:
        yield
    finally:
        _shown.reset(token)


@contextmanager
def _display() -> Iterator[Any]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    columns = TextColumn("{task.description:<22}", markup=False), BarColumn(), TaskProgressColumn()
    with Progress(*columns, TimeElapsedColumn(), console=console, disable=not console.is_terminal) as bar:
        _displays.append(bar)
        try:
            yield bar
        finally:
            _displays.remove(bar)


@contextmanager
def steps(name: str, total: int) -> Iterator[Callable[[str], None]]:
    """Follow a loop, also one inside a stage's task. Call what this yields after each step, with a status."""
    with ExitStack() as stack:
        if not (_displays or _shown.get()):
            yield lambda status: None
            return
        bar = _displays[-1] if _displays else stack.enter_context(_display())
        task, logged_at = bar.add_task(name, total=total), time.monotonic()
        stack.callback(bar.remove_task, task)

        def advance(status: str) -> None:
            nonlocal logged_at
            bar.update(task, advance=1, description=f"{name}: {status}")
            if bar.disable and time.monotonic() - logged_at >= _LOG_SECONDS:
                logged_at = time.monotonic()
                bar.console.out(f"{name}: {status}")

        yield advance


@contextmanager
def stage(description: str) -> Iterator[None]:
    """Follow the Dask computation that runs inside the block."""
    if not _shown.get():
        yield
        return
    from dask.callbacks import Callback

    with _display() as bar:
        task, console = bar.add_task(description, total=None), bar.console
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
