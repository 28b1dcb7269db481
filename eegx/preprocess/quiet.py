"""Keeping MNE's log and warnings out of Dask's threads."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_lock = threading.Lock()
_levels: list[int] = []


@contextmanager
def quiet_mne() -> Iterator[None]:
    """MNE's `verbose` sets one level for the process, and overlapping calls would restore the wrong one."""
    import mne  # noqa: F401  (importing it sets its level)

    logger = logging.getLogger("mne")
    with _lock:
        _levels.append(logger.level)
        logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        with _lock:
            logger.setLevel(_levels.pop())
