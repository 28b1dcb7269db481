import pytest

import eegx


@pytest.fixture(scope="session")
def features(tmp_path_factory):
    """The path of a small simulated DE cube with a clear class effect, ragged trials and an absent one."""
    duration = [[[8, 6, 8, 4, 8, 6]]] * 3 + [[[8, 6, 8, 4, 8, 0]]]
    cube = eegx.simulate(
        duration=duration, channels=["Fp1", "F4", "T7", "Cz", "P4", "O1"], effect=5, sfreq=128
    )
    path = tmp_path_factory.mktemp("simulated") / "de.zarr"
    eegx.save(eegx.features.differential_entropy(eegx.windows(cube.eeg, 2)).to_dataset(), path)
    return path
