"""Faults of a user's network, or of its input, that would otherwise give wrong answers and no error."""

from typing import Any

import numpy as np

from eegx.errors import EegxError, warn
from eegx.models.deep.inputs import CLIP

# The RMS of a standardised sample is about 1. A wrong unit changes it by a factor of 1,000 or more.
_LOUD, _FAINT = CLIP / 2, 0.005


def _agree(first: np.ndarray, second: np.ndarray) -> bool:
    return np.allclose(first, second, rtol=1e-4, atol=1e-5, equal_nan=True)


def _answers(runner: Any, inputs: np.ndarray, seed: int = 0) -> np.ndarray:
    runner.reseed(seed)
    return runner.log_probabilities(inputs)


def check_trained(trained: Any, rebuilt: Any, inputs: np.ndarray) -> None:
    """Compare the runner that was trained with the one that will predict, on two or more training samples."""
    name, expected = type(trained.module).__name__, _answers(trained, inputs)
    if not _agree(_answers(trained, inputs, seed=1), expected):
        warn(
            f"{name} draws random numbers while it predicts, so its answers are noisy. If it calls "
            "torch.nn.functional.dropout, pass training=self.training."
        )
        return
    if not _agree(_answers(trained, inputs[[-1] * len(inputs)])[-1], expected[-1]):
        warn(
            f"{name}'s answer for a sample depends on the others in its batch, so it uses unlabelled test "
            "signals. If that is not meant, give recurrent and attention layers batch_first=True, and batch "
            "normalisation its running statistics."
        )
    if not _agree(_answers(rebuilt, inputs), expected):
        raise EegxError(
            f"{name} answers differently once it is built again from its state_dict, so a part of it is not "
            "there. Keep its layers in nn.ModuleList, and its other values with register_buffer."
        )


def is_off_scale(inputs: np.ndarray, *, is_signal: bool) -> np.ndarray:
    """Which standardised samples are far larger, or as a signal far smaller, than those of training."""
    rms = np.sqrt(np.square(inputs).reshape(len(inputs), -1).mean(axis=1))
    return (rms > _LOUD) | (is_signal & (rms > 0) & (rms < _FAINT))
