import pytest

import eegx


@pytest.fixture(scope="session")
def personal():
    """Simulated power in which each subject has five informative channels of their own."""
    cube = eegx.simulate(
        subjects=8,
        sessions=3,
        trials=8,
        duration=8,
        sfreq=100,
        labels=["happy", "sad"],
        effect=1.5,
        informative_channels=5,
    )
    return eegx.features.power(eegx.windows(cube.eeg.compute(), 1))
