import ast
import itertools

import numpy as np
import pytest

from eegx.conversion.published_features import _read
from eegx_converters.formats.numpy_files import read_variable

VALUES = np.arange(12, dtype=np.float32).reshape(4, 3)


def fail_parsing(monkeypatch, pattern):
    parse, failures = ast.literal_eval, itertools.cycle(pattern)

    def literal_eval(text):
        if next(failures):
            raise SystemError("AST constructor recursion depth mismatch")
        return parse(text)

    monkeypatch.setattr(ast, "literal_eval", literal_eval)


def test_arrays_are_read_although_threads_disturb_pythons_parser(tmp_path, monkeypatch):
    np.save(tmp_path / "one.npy", VALUES)
    np.savez_compressed(tmp_path / "many.npz", de_1=VALUES)
    fail_parsing(monkeypatch, [True, True, False])
    np.testing.assert_array_equal(read_variable(tmp_path / "one.npy", "array"), VALUES)
    np.testing.assert_array_equal(read_variable(tmp_path / "many.npz", "de_1"), VALUES)
    np.testing.assert_array_equal(_read(tmp_path / "many.npz", "de", 1, 4), VALUES)


def test_a_lasting_fault_of_the_parser_is_raised(tmp_path, monkeypatch):
    np.savez(tmp_path / "many.npz", de_1=VALUES)
    fail_parsing(monkeypatch, [True])
    with pytest.raises(SystemError):
        _read(tmp_path / "many.npz", "de", 1, 4)
