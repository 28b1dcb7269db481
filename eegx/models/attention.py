"""Decoding which of two speakers a listener attends to. Only fitting and predicting import torch."""

from collections.abc import Iterator
from importlib import import_module
from importlib.util import find_spec
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_array, check_is_fitted, check_X_y

from eegx._utils.checks import positive_number, whole_number
from eegx.errors import EegxError, listing
from eegx.models.ems import column_grid

NEEDS_TORCH = "the attention decoder needs PyTorch, which the extra eegx[torch] installs"


def has_torch() -> bool:
    return find_spec("torch") is not None


def _network() -> Any:
    if not has_torch():
        raise EegxError(f"torch is not installed, and {NEEDS_TORCH}.")
    return import_module("eegx.models._attention_network")


class AttentionDecoder(ClassifierMixin, BaseEstimator):
    """An LSTM network that tells, from EEG and two speech envelopes, which speaker is attended.

    An attended and an unattended decoder each have three LSTM levels, which read the EEG and one envelope,
    fuse them, and are averaged over time. Two dense layers join the decoders. Which envelope is the attended
    one is the answer, so the network scores both ways of assigning them, and the likelier wins.

    A cube needs the variable ``envelope``, with the dimension ``speaker`` in place of ``channel``, and each
    trial's label is the name of its attended speaker. A plain `X` is (window, channel + 2, time), whose last
    two rows are the envelopes in the sorted order of the classes. Resample to about 32 Hz first: the cost
    grows with the number of time points. Needs ``eegx[torch]``.

    Parameters
    ----------
    units
        The size of each level.
    epochs, batch_size, learning_rate
        The settings of Adam.
    random_state
        The seed of the first weights and of the batches.

    Attributes
    ----------
    weights_ : numpy.ndarray
        (epoch, weight): the network after each pass over the training windows.
    loss_curve_ : numpy.ndarray
        The training loss of each pass.
    """

    reads = ("eeg", "envelope")

    def __init__(
        self,
        units: int = 16,
        epochs: int = 45,
        batch_size: int = 64,
        learning_rate: float = 0.005,
        random_state: int | None = None,
    ) -> None:
        self.units = units
        self.epochs = epochs
        self.batch_size = batch_size
        self.learning_rate = learning_rate
        self.random_state = random_state

    def _windows(self, X: np.ndarray, columns: pd.DataFrame | None) -> np.ndarray:
        """(window, time, channel + 2), each series less its mean."""
        if columns is not None:
            eeg, speech = (np.flatnonzero(columns["feature"] == name) for name in self.reads)
            speakers = columns["speaker"].iloc[speech].astype(str).unique() if "speaker" in columns else []
            if sorted(speakers) != sorted(names := self.classes_.astype(str).tolist()):
                raise EegxError(
                    f"The classes are {listing(names)}, and the speakers of `envelope` are "
                    f"{listing(speakers) or 'absent'}. Label each trial with its attended speaker."
                )
            envelopes = speech[column_grid(columns.iloc[speech], "speaker")]
            order = [list(speakers).index(name) for name in names]
            X = X[:, np.vstack([eeg[column_grid(columns.iloc[eeg], "channel")], envelopes[order]])]
        if X.ndim != 3 or X.shape[1] < 3 or X.shape[2] < 2:
            raise EegxError(f"X has shape {X.shape}. Give (window, channel + 2, time), envelopes last.")
        return (X - X.mean(axis=2, keepdims=True)).swapaxes(1, 2)

    def fit(self, X: Any, y: Any, columns: pd.DataFrame | None = None) -> Self:
        """Train the network. `columns` are those of `eegx.evaluation.Samples`."""
        network = _network()
        settings: dict[str, Any] = {
            name: whole_number(name, getattr(self, name)) for name in ("units", "epochs", "batch_size")
        }
        rate = positive_number("learning_rate", self.learning_rate, "a step size")
        X, y = check_X_y(X, y, dtype=[np.float32, np.float64], allow_nd=True)
        self.classes_, codes = np.unique(y, return_inverse=True)
        if len(self.classes_) != 2:
            raise EegxError(f"The classes are {listing(self.classes_)}. Give the names of two speakers.")
        windows = self._windows(X, columns)
        # A median keeps a few windows with artefacts from shrinking the rest.
        sds = windows.std(axis=1)
        self._scale = np.append(np.median(sds[:, :-2], axis=0), [np.median(sds[:, -2:])] * 2)
        self._scale[self._scale == 0] = 1
        random = np.random.default_rng(self.random_state)
        self.weights_, self.loss_curve_ = network.train(
            windows / self._scale, codes, random, rate, **settings
        )
        return self

    def _probabilities(self, X: Any, columns: pd.DataFrame | None, epochs: slice) -> Iterator[np.ndarray]:
        check_is_fitted(self, "weights_")
        windows = self._windows(check_array(X, dtype=[np.float32, np.float64], allow_nd=True), columns)
        if windows.shape[2] != len(self._scale):
            raise EegxError(
                f"The windows have {windows.shape[2] - 2} channels, and the decoder was trained on "
                f"{len(self._scale) - 2}. Select the same ones."
            )
        windows = windows / self._scale
        return (_network().probabilities(windows, weights, self.units) for weights in self.weights_[epochs])

    def predict_proba(self, X: Any, columns: pd.DataFrame | None = None) -> np.ndarray:
        """The probability that each speaker is attended. Windows may have any length."""
        return next(self._probabilities(X, columns, slice(-1, None)))

    def predict(self, X: Any, columns: pd.DataFrame | None = None) -> np.ndarray:
        """The attended speaker of each window."""
        best = self.predict_proba(X, columns).argmax(axis=1)
        return self.classes_[best]

    def staged_predict(self, X: Any, columns: pd.DataFrame | None = None) -> Iterator[np.ndarray]:
        """The predictions after each pass of training."""
        return (self.classes_[p.argmax(axis=1)] for p in self._probabilities(X, columns, slice(None)))
