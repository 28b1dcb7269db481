import importlib

import numba
import pytest


@pytest.fixture(scope="session")
def antropy():
    """The reference, interpreted: importing it would otherwise compile all its kernels, for ten seconds."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(numba.config, "DISABLE_JIT", True)
        return importlib.import_module("antropy")
