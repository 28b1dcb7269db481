"""A store of format 1, frozen as text: each zarr.json as JSON, each other file as hexadecimal.

Never regenerate format1.json. It stands for the stores that users already have.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import eegx


@pytest.fixture
def frozen(tmp_path):
    for key, content in json.loads(Path(__file__).with_name("format1.json").read_text()).items():
        (tmp_path / key).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / key).write_bytes(
            bytes.fromhex(content) if isinstance(content, str) else json.dumps(content).encode()
        )
    return tmp_path


def test_a_format_1_store_opens_whole(frozen):
    cube = eegx.open(frozen)
    lengths = [[[8, 3]], [[0, 5]]]
    is_real = np.arange(8) < np.array(lengths)[..., None, None]
    np.testing.assert_array_equal(cube.eeg, np.where(is_real, np.arange(64).reshape(2, 1, 2, 2, 8), np.nan))
    np.testing.assert_equal(
        {name: coordinate.values.tolist() for name, coordinate in cube.coords.items()},
        {
            "subject": ["1", "10"],
            "session": ["1"],
            "trial": [1, 2],
            "channel": ["Fp1", "Cz"],
            "time": [0, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 1.75],
            "n_samples": lengths,
            "label": [[["joy", "sad"]], [["", "sad"]]],
            "polarity": [[["positive", "negative"]], [["", "negative"]]],
            "age": [np.nan, 30],
        },
    )
    assert (cube.attrs["dataset"], cube.attrs["sfreq"], cube.attrs["simulated"]) == ("counting", 4, True)
    assert eegx.verify(frozen) == []


def test_its_fingerprint_never_changes(frozen):
    assert eegx.fingerprint(frozen) == "a8193f5c61af53302766f792ab1155186d38bc2ede7cd6c5aa4815cefb02a187"
