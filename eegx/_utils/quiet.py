"""Keeping MNE's log and warnings out of Dask's threads."""

import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_turn = threading.RLock()
_level_lock = threading.Lock()
_levels: list[int] = []


@contextmanager
def quiet_mne(*, concurrent: bool = False) -> Iterator[None]:
    """Call MNE in silence.

    Python's warning filters are global, so threads take turns. Long work is `concurrent`, and silences only
    MNE's log. That has one level for the process, which overlapping calls restore from a shared stack.
    """
    import mne  # noqa: F401  (importing it sets its level)

    logger = logging.getLogger("mne")
    with ExitStack() as stack:
        if not concurrent:
            stack.enter_context(_turn)
            stack.enter_context(warnings.catch_warnings(action="ignore", category=RuntimeWarning))
        with _level_lock:
            _levels.append(logger.level)
            logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            with _level_lock:
                logger.setLevel(_levels.pop())
