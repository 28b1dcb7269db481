"""What the classifiers share. They hold weights as NumPy arrays, and build the network when it is needed."""

import math
import warnings
from collections.abc import Iterator
from functools import cache, partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from eegx._samples import streaming
from eegx._samples.codes import class_codes, trial_codes
from eegx._samples.rows import Samples
from eegx._utils.checks import positive_number, true_or_false, whole_number
from eegx._utils.quiet import quiet_mne
from eegx.errors import EegxError, warn
from eegx.models.deep.inputs import Layout, find_layout, fit_scaling, hold_out, scale_inputs
from eegx.models.deep.probing import check_trained, is_off_scale

_INSTALL = 'Install the extra `deep`: run `pip install ".[deep]"` in the folder of eegx.'
# Without a given batch size, an epoch has this many steps, as far as these sizes allow.
_STEPS, _SMALLEST_BATCH, _LARGEST_BATCH = 16, 8, 64


def import_backend(module: str, package: str, user: str) -> Any:
    if find_spec(package) is None:
        raise EegxError(f"{user} needs {package}, which is not installed. {_INSTALL}")
    try:
        return _import_quietly(f"eegx.models.deep.{module}")
    except (ImportError, OSError) as error:
        raise EegxError(f"{user} needs {package}, which cannot be imported ({error}). {_INSTALL}") from error


@cache
def _import_quietly(name: str) -> Any:
    with quiet_mne(), warnings.catch_warnings(action="ignore"):
        return import_module(name)


def _as_rows(X: Any) -> tuple[Any, tuple[int, ...]]:
    """A matrix, and the shape of one sample."""
    if isinstance(X, streaming.LazyRows):
        return streaming.keep_if_small(X), X.shape[1:]
    X = np.asarray(X)
    if X.ndim < 2 or not X.size or X.dtype.kind not in "fiub":
        raise EegxError(f"X has the shape {X.shape} and type {X.dtype}. Give numbers, as (sample, ...).")
    return X.reshape(len(X), -1), X.shape[1:]


class NetworkClassifier(ClassifierMixin, BaseEstimator):
    # Evaluation leaves the samples of such a model in their cube.
    streams = True
    # A published network is known to draw only in its dropout layers, and to keep all in its state_dict.
    _is_published = False

    epochs: int
    patience: int | None
    batch_size: int | None
    learning_rate: float
    standardize: bool
    device: str | None
    random_state: int | None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        return tags

    @property
    def reads(self) -> tuple[str]:
        raise NotImplementedError

    def _build(self, layout: Layout, n_classes: int) -> Any:
        raise NotImplementedError

    def _arrange(self, layout: Layout) -> Layout:
        return layout

    def _backend(self) -> Any:
        return import_backend("_training", "torch", type(self).__name__)

    def _inputs(self, rows: np.ndarray) -> np.ndarray:
        values = rows[:, self.positions_]
        if self.standardize:
            return scale_inputs(values, self.mean_, self.gain_, is_signal=self.is_signal_)
        return np.where(np.isfinite(values), values, 0)

    def _make_runner(self) -> Any:
        """The seed is that of training, since a module may hold random values besides its weights."""
        layout, n_classes = Layout(self.positions_, self.channels_, self.sfreq_), len(self.classes_)
        build = partial(self._build, layout, n_classes)
        runner = self._backend().Runner(build, self.seed_, self.device, only_dropout_draws=self._is_published)
        runner.check_output(np.zeros((2, *self.positions_.shape)), n_classes)
        return runner

    def _restore_runner(self) -> Any:
        runner = self._make_runner()
        runner.set_weights(self.weights_)
        return runner

    def _in_order(self, X: Any) -> Iterator[np.ndarray]:
        for buffer in streaming.read_in_order(X):
            for start in range(0, len(buffer), _LARGEST_BATCH):
                yield self._inputs(buffer[start : start + _LARGEST_BATCH])

    def _validation_batches(self, X: Any, codes: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for inputs in self._in_order(X):
            yield inputs, codes[: len(inputs)]
            codes = codes[len(inputs) :]

    def _training_batches(
        self, X: Any, codes: np.ndarray, rows: np.ndarray, trials: np.ndarray, random: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        size = self.batch_size or np.clip(len(rows) // _STEPS, _SMALLEST_BATCH, _LARGEST_BATCH)
        for buffer in streaming.shuffle_buffers(X, rows, trials, random):
            values = np.asarray(X[buffer])
            # Batches are of even size, since batch normalisation cannot learn from a single sample.
            n_batches = max(1, min(math.ceil(len(buffer) / size), len(buffer) // 2))
            for batch in np.array_split(np.arange(len(buffer)), n_batches):
                yield self._inputs(values[batch]), codes[buffer[batch]]
            del values

    def _check_settings(self) -> None:
        whole_number("epochs", self.epochs)
        positive_number("learning_rate", self.learning_rate, most=1)
        true_or_false("standardize", self.standardize)
        for name, least in (("patience", 1), ("batch_size", 2), ("random_state", 0)):
            if getattr(self, name) is not None:
                whole_number(name, getattr(self, name), least)

    def fit(
        self,
        X: Any,
        y: Any,
        coords: pd.DataFrame | None = None,
        columns: pd.DataFrame | None = None,
        validation: Samples | None = None,
    ) -> Self:
        """Train on the rows of `X`. `eegx.evaluate` gives the other arguments.

        `columns` gives the rows their shape; without it, `X` has that shape itself. Early stopping uses
        `validation`, or else subjects or trials from `coords`; without it, each row counts as a trial.
        """
        self._check_settings()
        backend, (X, shape) = self._backend(), _as_rows(X)
        self.classes_, codes = np.unique(y, return_inverse=True)
        if codes.shape != (len(X),) or len(self.classes_) < 2:
            raise EegxError(f"Give one class for each of the {len(X):,} samples, and two or more classes.")
        layout = Layout(np.arange(X.shape[1]).reshape(shape)) if columns is None else find_layout(columns)
        layout = self._arrange(layout)
        self.positions_, self.channels_, self.sfreq_ = layout.positions, layout.channels, layout.sfreq
        self.n_features_in_ = X.shape[1]
        is_plain_signal = columns is None and len(shape) > 1 and self.reads == ("eeg",)
        self.is_signal_ = is_plain_signal or layout.sfreq is not None

        self.seed_ = seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        coords = pd.DataFrame({"trial": np.arange(len(X))}) if coords is None else coords
        rows, validated_on, validation_batches = np.arange(len(X)), "none", None
        if self.patience and validation and (is_known := np.isin(validation.y, self.classes_)).any():
            validated_on, validation = "validation set", validation.take(is_known)
            held_out = streaming.keep_if_small(validation.X), class_codes(validation.y, self.classes_)
        elif self.patience:
            rows, others, validated_on = hold_out(coords, codes, seed)
            held_out = streaming.keep_if_small(X[others]), codes[others]
        if validated_on != "none":
            validation_batches = partial(self._validation_batches, *held_out)

        random, trials = np.random.default_rng([seed, 1]), trial_codes(coords)
        self.mean_, self.gain_ = fit_scaling(
            np.asarray(X[streaming.shuffle_buffers(X, rows, trials, random)[0]]),
            self.positions_,
            is_signal=self.is_signal_,
        )
        with backend.one_thread():
            runner = self._make_runner()
            self.weights_, epoch, self.loss_curve_ = runner.train(
                partial(self._training_batches, X, codes, rows, trials, random),
                validation_batches,
                epochs=self.epochs,
                patience=self.patience,
                rate=self.learning_rate,
            )
            if not self._is_published:
                runner.set_weights(self.weights_)
                probed = np.asarray(X[random.permutation(rows)[:_SMALLEST_BATCH]])
                check_trained(runner, self._restore_runner(), self._inputs(probed))
        self.best_params_ = {"epoch": epoch, "early stopping": validated_on}
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """Each sample's probabilities, in the order of `classes_`."""
        check_is_fitted(self, "weights_")
        X = _as_rows(X)[0]
        if X.shape[1] != self.n_features_in_:
            raise EegxError(
                f"A sample has {X.shape[1]:,} values, and the network takes {self.n_features_in_:,}. "
                "Give the same channels and the same length of window."
            )
        batches, n_off_scale = [], 0
        with self._backend().one_thread():
            runner = self._restore_runner()
            for inputs in self._in_order(X):
                batches.append(runner.log_probabilities(inputs))
                n_off_scale += is_off_scale(inputs, is_signal=self.is_signal_).sum()
        if self.standardize and n_off_scale > len(X) / 2:
            warn(
                "Most samples to classify are far larger or smaller than those that the network was "
                "trained on, so its answers mean little. Check the recordings' unit."
            )
        scores = np.concatenate(batches)
        if np.isnan(scores).any():
            raise EegxError("The network's output is not a number. Check its layers, and train it anew.")
        return np.exp(scores)

    def predict(self, X: Any) -> np.ndarray:
        """Each sample's likeliest class."""
        probabilities = self.predict_proba(X)
        return self.classes_[probabilities.argmax(axis=1)]
