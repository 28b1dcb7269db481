import dask
import pytest


@pytest.fixture(autouse=True)
def _one_thread():
    # On cubes this small, threads only wait for one another.
    with dask.config.set(scheduler="sync"):
        yield
