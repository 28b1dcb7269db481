import shutil

import pytest

import eegx
from eegx.cube import layout


def simulate():
    seconds = [[[4, 9, 5]], [[0, 6, 3]]]
    return eegx.simulate(subjects=2, trials=3, duration=seconds, channels=["Fz", "Cz", "Pz", "O1"])


@pytest.fixture
def cube():
    """Ragged, with subject 2's first trial absent."""
    return simulate().compute()


@pytest.fixture(scope="session")
def pristine_store(tmp_path_factory):
    path = tmp_path_factory.mktemp("pristine") / "cube.zarr"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(layout, "_CHUNK_BYTES", 3200)
        eegx.save(simulate(), path)
    return path


@pytest.fixture
def store(pristine_store, tmp_path):
    """The cube on disk, in chunks of one second."""
    return shutil.copytree(pristine_store, tmp_path / "cube.zarr")
