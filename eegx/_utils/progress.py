"""Progress bars for Dask and for loops. The library names its stages; only the command shows them."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

_shown: ContextVar[bool] = ContextVar("progress_shown", default=False)
# Each open display, and when it last logged a step. Dask's threads may not inherit a context variable.
_displays: dict[Any, float] = {}
_LOG_SECONDS = 30


@contextmanager
def show_bars() -> Iterator[None]:
    token = _shown.set(True)
    try:
        yield
    finally:
        _shown.reset(token)


def say(message: str) -> None:
    """A remark on how the work is going, which like the bars only the command shows."""
    if _shown.get():
        print(message, file=sys.stderr)


@contextmanager
def _display() -> Iterator[Any]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    columns = TextColumn("{task.description:<22}", markup=False), BarColumn(), TaskProgressColumn()
    with Progress(*columns, TimeElapsedColumn(), console=console, disable=not console.is_terminal) as bar:
        _displays[bar] = float("-inf")
        try:
            yield bar
        finally:
            del _displays[bar]


@contextmanager
def steps(name: str, total: int) -> Iterator[Callable[[str], None]]:
    """Follow a loop, also one inside a stage's task. Call what this yields after each step, with a status."""
    with ExitStack() as stack:
        if not (_displays or _shown.get()):
            yield lambda status: None
            return
        bar = list(_displays)[-1] if _displays else stack.enter_context(_display())
        task = bar.add_task(name, total=total)
        stack.callback(bar.remove_task, task)

        def advance(status: str) -> None:
            bar.update(task, advance=1, description=f"{name}: {status}")
            # After an interrupt, a task may outlive the display.
            if bar.disable and time.monotonic() - _displays.get(bar, float("inf")) >= _LOG_SECONDS:
                _displays[bar] = time.monotonic()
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
