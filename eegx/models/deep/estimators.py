"""The published networks, and a user's own, as classifiers."""

import copy
import inspect
from collections.abc import Mapping
from typing import Any

from eegx._utils.checks import check_known
from eegx.errors import EegxError
from eegx.models.deep._base import NetworkClassifier, import_backend
from eegx.models.deep.inputs import (
    Layout,
    order_by_hemisphere,
)
from eegx.models.deep.named import NAMED


class DeepClassifier(NetworkClassifier):
    """A published network from braindecode, with settings of your own. Needs the extra ``deep``.

    Parameters
    ----------
    architecture
        ``"eegnet"``, ``"shallow-convnet"`` or ``"tsception"``, which read a signal cube, or ``"dgcnn"``,
        which reads DE.
    epochs, patience, batch_size, learning_rate, device, random_state
        As in `TorchClassifier`, whose fitted attributes it has too.

    Examples
    --------
    >>> import eegx
    >>> eegx.models.DeepClassifier("dgcnn", epochs=200).reads
    ('de',)
    """

    standardize = True
    _is_published = True

    def __init__(
        self,
        architecture: str = "eegnet",
        *,
        epochs: int = 50,
        patience: int | None = 10,
        batch_size: int | None = None,
        learning_rate: float = 0.001,
        device: str | None = None,
        random_state: int | None = None,
    ) -> None:
        self.architecture = architecture
        self.epochs = epochs
        self.patience = patience
        self.batch_size = batch_size
        self.learning_rate = learning_rate
        self.device = device
        self.random_state = random_state

    @property
    def reads(self) -> tuple[str]:
        return ("de",) if self.architecture == "dgcnn" else ("eeg",)

    def _architectures(self) -> Any:
        check_known("architecture", NAMED, self.architecture)
        return import_backend("_architectures", "braindecode", f"The model {self.architecture}")

    def _backend(self) -> Any:
        self._architectures()
        return super()._backend()

    def _arrange(self, layout: Layout) -> Layout:
        return order_by_hemisphere(layout) if self.architecture == "tsception" else layout

    def _build(self, layout: Layout, n_classes: int) -> Any:
        return self._architectures().build_network(self.architecture, layout, n_classes)


def named_network(architecture: str) -> DeepClassifier:
    """A missing extra is reported now, before any cube is read."""
    network = DeepClassifier(architecture)
    network._backend()
    return network


class TorchClassifier(NetworkClassifier):
    """Your own PyTorch module as a classifier, with early stopping that holds out whole subjects or trials.

    The module gets float32 batches in the cube's shape, such as (sample, channel, time) or (sample, channel,
    band), and returns logits as (sample, class). It is trained with Adam on the cross-entropy.

    Parameters
    ----------
    module
        A class or function that builds the module. It gets those of ``n_chans``, ``n_times`` (the length of
        the last axis), ``n_outputs``, ``sfreq``, ``input_shape`` and ``channels`` that it has a parameter
        for. A module that is already built is copied, and each fit starts from its weights.
    variable
        The cube's variable to read, such as ``"de"``. With ``"eeg"``, a plain array's last axis is time.
    arguments
        Further keyword arguments for `module`.
    epochs
        The most passes over the training set.
    patience
        Stop after this many epochs without a lower validation loss, and keep the best epoch's weights.
        With None, nothing is held out and all epochs run.
    batch_size
        By default 64, and down to 8 for small training sets.
    learning_rate
        Adam's step size.
    standardize
        Scale the inputs by the training set's statistics. Otherwise they keep the cube's units.
    device
        Such as ``"cpu"`` or ``"cuda:1"``. By default a CUDA GPU if there is one. GPUs are untested.
    random_state
        The seed of the first weights, dropout, the batches and the validation set.

    Attributes
    ----------
    weights_ : dict of numpy.ndarray
        The module's ``state_dict`` at the best epoch.
    loss_curve_ : numpy.ndarray
        (epoch, 2): the training loss and the validation loss.
    best_params_ : dict
        The best ``epoch``, and what ``early stopping`` was validated on.
    channels_ : list of str or None
        The channels in the order in which the module gets them.
    """

    def __init__(
        self,
        module: Any,
        variable: str = "eeg",
        *,
        arguments: Mapping[str, Any] | None = None,
        epochs: int = 50,
        patience: int | None = 10,
        batch_size: int | None = None,
        learning_rate: float = 0.001,
        standardize: bool = True,
        device: str | None = None,
        random_state: int | None = None,
    ) -> None:
        self.module = module
        self.variable = variable
        self.arguments = arguments
        self.epochs = epochs
        self.patience = patience
        self.batch_size = batch_size
        self.learning_rate = learning_rate
        self.standardize = standardize
        self.device = device
        self.random_state = random_state

    @property
    def reads(self) -> tuple[str]:
        return (str(self.variable),)

    def _build(self, layout: Layout, n_classes: int) -> Any:
        if isinstance(self.module, self._backend().nn.Module):
            return copy.deepcopy(self.module)
        if not callable(self.module):
            raise EegxError(f"module is {self.module!r}. Give a PyTorch module, or what builds one.")
        if not isinstance(self.arguments, Mapping | None):
            raise EegxError(f"arguments is {self.arguments!r}. Give a dict of keyword arguments.")
        shape, signature = layout.positions.shape, inspect.signature(self.module)
        offered = {"n_chans": shape[0], "n_times": shape[-1], "n_outputs": n_classes, "input_shape": shape}
        offered |= {"sfreq": layout.sfreq, "channels": layout.channels}
        arguments = {name: offered[name] for name in offered if name in signature.parameters}
        arguments |= self.arguments or {}
        try:
            signature.bind(**arguments)
        except TypeError as error:
            raise EegxError(
                f"The module cannot be built ({error}). eegx gives {', '.join(offered)} to parameters of "
                "these names. Give any others in `arguments`."
            ) from None
        try:
            return self.module(**arguments)
        except (RuntimeError, ValueError) as error:
            raise EegxError(
                f"The module cannot be built for samples of the shape {shape} ({error}). "
                "Check its `arguments`, or give longer windows."
            ) from error
