import dask
import pytest

import eegx


@pytest.fixture(autouse=True)
def one_fold_at_a_time():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture(scope="session")
def simulate():
    """Small signal cubes in memory, of two classes."""

    def build(**options):
        defaults = {"subjects": 6, "trials": 6, "duration": 4, "labels": ["calm", "tense"], "sfreq": 64}
        defaults |= {"channels": ["F3", "F4", "Cz", "P3", "P4"], "effect": 10, "subject_spread": 0.05}
        return eegx.simulate(**defaults | options).compute()

    return build


@pytest.fixture(scope="session")
def cube(simulate):
    return simulate()
