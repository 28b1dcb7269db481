import dask
import pytest

from eegx.models import published, registry


@pytest.fixture(autouse=True)
def _one_thread_and_named_models(monkeypatch):
    for name, entry in published.NAMED.items():
        monkeypatch.setitem(registry.MODELS, name, entry)
    # On cubes this small, threads only wait for one another.
    with dask.config.set(scheduler="sync"):
        yield
