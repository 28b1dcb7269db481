"""Training and applying a PyTorch module, repeatably, while other threads do the same."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch import nn

from eegx._utils import progress
from eegx.errors import EegxError

Batches = Callable[[], Iterable[tuple[np.ndarray, np.ndarray]]]

_GLOBAL_GENERATOR = threading.RLock()
_BATCH_NORMS = (nn.BatchNorm1d, nn.BatchNorm2d, nn.BatchNorm3d)


def choose_device(name: str | None) -> torch.device:
    try:
        device = torch.device(name or ("cuda" if torch.cuda.is_available() else "cpu"))
        return torch.empty(0, device=device).device
    except (AssertionError, ImportError, RuntimeError, TypeError) as error:
        cause = str(error).partition("\n")[0]
        raise EegxError(f"PyTorch cannot use the device {name!r} ({cause}). Give 'cpu' or 'cuda'.") from None


@contextmanager
def one_thread() -> Iterator[None]:
    """Folds already run side by side, and sums on one thread come out the same on any number of cores."""
    torch.get_num_threads()  # A thread's first call sets torch's own default, which would undo the limit.
    with threadpool_limits(1, "openmp"):
        yield


class Runner:
    """A module on its device, with a stream of random numbers of its own.

    PyTorch has one generator for all threads. Whatever may draw from it takes its turn, and seeds it first.
    If `only_dropout_draws`, the other layers run freely.
    """

    def __init__(
        self, build: Callable[[], Any], seed: int, device: str | None, *, only_dropout_draws: bool
    ) -> None:
        self.device, self._random = choose_device(device), np.random.default_rng(seed)
        with self._seeded():
            module = build()
        if not isinstance(module, nn.Module):
            raise EegxError(f"Building the network gave a {type(module).__name__}. Give a torch.nn.Module.")
        self.module = module.to(self.device)
        self._turn: Callable[[], Any] = nullcontext if only_dropout_draws else self._seeded
        for layer in module.modules():
            if only_dropout_draws and isinstance(layer, nn.Dropout):
                layer.forward = self._seeded()(layer.forward)  # type: ignore[method-assign]

    def reseed(self, seed: int) -> None:
        self._random = np.random.default_rng(seed)

    @contextmanager
    def _seeded(self) -> Iterator[None]:
        gpus = [self.device.index] if self.device.type == "cuda" else []
        with _GLOBAL_GENERATOR, torch.random.fork_rng(gpus):
            for generator in (torch.default_generator, *(torch.cuda.default_generators[gpu] for gpu in gpus)):
                generator.manual_seed(int(self._random.integers(2**63)))
            yield

    def _logits(self, inputs: np.ndarray) -> torch.Tensor:
        with self._turn():
            return self.module(torch.tensor(inputs, dtype=torch.float32, device=self.device))

    def check_output(self, inputs: np.ndarray, n_classes: int) -> None:
        """Run the module once, which also gives lazy layers their weights."""
        name, expected = type(self.module).__name__, (len(inputs), n_classes)
        self.module.eval()
        try:
            with torch.no_grad():
                logits = self._logits(inputs)
        except (IndexError, RuntimeError, TypeError, ValueError) as error:
            raise EegxError(
                f"{name} failed on a batch of the shape {inputs.shape} ({error}). Build it for this shape."
            ) from error
        returned = tuple(logits.shape) if isinstance(logits, torch.Tensor) else type(logits).__name__
        if returned != expected:
            raise EegxError(
                f"{name} returned {returned} for a batch of the shape {inputs.shape}. It must return one "
                f"logit for each sample and class: {expected}."
            )
        if (logits >= 0).all() and ((logits.sum(dim=1) - 1).abs() < 1e-6).all():
            raise EegxError(
                f"{name} returns probabilities, and the loss would take their softmax again. "
                "Remove its last softmax, so that it returns logits."
            )
        for key, value in self.module.state_dict().items():
            if not (isinstance(value, torch.Tensor) and value.layout == torch.strided):
                raise EegxError(
                    f"`{key}` of {name} is not a dense tensor, and weights are kept as arrays. Make it one, "
                    "or keep it out of the state_dict, as with register_buffer(..., persistent=False)."
                )

    def log_probabilities(self, inputs: np.ndarray) -> np.ndarray:
        self.module.eval()
        # A module that calls squeeze() would lose the axis of a batch of one.
        batch = inputs if len(inputs) > 1 else inputs.repeat(2, axis=0)
        with torch.no_grad():
            return self._logits(batch)[: len(inputs)].cpu().double().log_softmax(dim=1).numpy()

    def get_weights(self) -> dict[str, np.ndarray]:
        return {name: value.cpu().numpy().copy() for name, value in self.module.state_dict().items()}

    def set_weights(self, weights: dict[str, np.ndarray]) -> None:
        try:
            self.module.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})
        except RuntimeError as error:
            cause = " ".join(str(error).split())[:300]
            raise EegxError(
                f"The weights do not fit {type(self.module).__name__} ({cause}). "
                "The network's code may have changed. Train the model anew."
            ) from None

    def _train_epoch(self, batches: Batches, optimizer: torch.optim.Optimizer) -> float:
        self.module.train()
        norms = [layer for layer in self.module.modules() if isinstance(layer, _BATCH_NORMS)]
        momenta = {layer: layer.momentum for layer in norms if layer.momentum}
        total, count = 0.0, 0
        for step, (inputs, codes) in enumerate(batches(), 1):
            # A running mean that forgets slowly would still hold its initial value after a short epoch.
            for layer, momentum in momenta.items():
                layer.momentum = max(momentum, 1 / step)
            optimizer.zero_grad()
            loss = nn.functional.cross_entropy(self._logits(inputs), torch.tensor(codes, device=self.device))
            loss.backward()
            optimizer.step()
            total, count = total + loss.item() * len(codes), count + len(codes)
        for layer, momentum in momenta.items():
            layer.momentum = momentum
        return total / count

    def _loss(self, batches: Batches) -> float:
        losses = [
            -self.log_probabilities(inputs)[np.arange(len(codes)), codes] for inputs, codes in batches()
        ]
        return float(np.concatenate(losses).mean())

    def train(
        self, batches: Batches, validation: Batches | None, *, epochs: int, patience: int, rate: float
    ) -> tuple[dict[str, np.ndarray], int, np.ndarray]:
        """The best epoch's weights, its number, and each epoch's training and validation loss."""
        name = type(self.module).__name__
        if not (parameters := [value for value in self.module.parameters() if value.requires_grad]):
            raise EegxError(f"{name} has no weights to train. Give a module with trainable layers.")
        optimizer = torch.optim.Adam(parameters, lr=rate)
        weights, best_epoch, best_loss, losses = {}, 0, math.inf, []
        with progress.steps(name, epochs) as advance:
            for epoch in range(1, epochs + 1):
                training_loss = self._train_epoch(batches, optimizer)
                loss = self._loss(validation) if validation else training_loss
                losses.append((training_loss, loss if validation else np.nan))
                advance(f"epoch {epoch}, {'validation' if validation else 'training'} loss {loss:.3f}")
                if not math.isfinite(loss + training_loss):
                    break
                if loss < best_loss or not validation:
                    weights, best_epoch, best_loss = self.get_weights(), epoch, loss
                elif epoch - best_epoch >= patience:
                    break
        if not best_epoch:
            raise EegxError(f"The loss of {name} is not finite. Lower `learning_rate`, or check the network.")
        return weights, best_epoch, np.array(losses)
