import pytest

import eegx
from eegx.cube import layout, provenance


@pytest.fixture
def cube():
    """Ragged, with subject 2's first trial absent."""
    seconds = [[[4, 9, 5]], [[0, 6, 3]]]
    return provenance.seal(
        eegx.simulate(subjects=2, trials=3, duration=seconds, channels=["Fz", "Cz", "Pz", "O1"]).compute()
    )


@pytest.fixture
def store(cube, tmp_path, monkeypatch):
    """The cube on disk, in chunks of one second."""
    with monkeypatch.context() as patch:
        patch.setattr(layout, "_CHUNK_BYTES", 3200)
        eegx.save(cube, tmp_path / "cube.zarr")
    return tmp_path / "cube.zarr"
