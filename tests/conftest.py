import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

from support import PROJECT

# With the scientific stack loaded, collecting at the default rate takes much of the run.
gc.set_threshold(100_000, 20, 20)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of open recordings."""
    folder = Path(os.environ.get("EEGX_TEST_DATA", PROJECT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the open recordings are absent; set EEGX_TEST_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def converted(real_data, tmp_path_factory):
    """`converted(name)` is the BIDS root of eegmat, sam40 or faced, made once per run. Only read it."""
    from filelock import FileLock

    import eegx

    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    def root_of(name):
        root = shared / f"converted-{name}"
        with FileLock(shared / f"converted-{name}.lock"):
            if not root.exists():
                recipe = PROJECT / "catalog" / "recipes" / f"{name}.toml"
                eegx.convert(recipe if recipe.exists() else name, real_data / name, root)
        return root

    return root_of


@pytest.fixture(scope="session")
def features(tmp_path_factory):
    """The path of a small simulated DE cube with a clear class effect, ragged trials and an absent one."""
    import eegx

    duration = [[[8, 6, 8, 4, 8, 6]]] * 3 + [[[8, 6, 8, 4, 8, 0]]]
    cube = eegx.simulate(
        duration=duration, channels=["Fp1", "F4", "T7", "Cz", "P4", "O1"], effect=5, sfreq=128
    )
    path = tmp_path_factory.mktemp("simulated") / "de.zarr"
    eegx.save(eegx.features.differential_entropy(eegx.windows(cube.eeg, 2)).to_dataset(), path)
    return path


def pytest_collection_modifyitems(items):
    """The slowest files start first, so that no core idles at the end."""
    slowest = {"test_cluster.py", "test_contract.py", "test_docs.py", "test_packaging.py", "test_studies.py"}
    items.sort(key=lambda item: item.path.name not in slowest)
