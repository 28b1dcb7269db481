"""A channel's network: 100 rectified units, trained as scikit-learn's `MLPClassifier` is by default.

With so few inputs, that class spends its time between NumPy calls, so an epoch is compiled here.
A network is one array, (feature + 3, unit): the input weights, the hidden biases, the output weights,
and a row that starts with the output bias.
"""

import math

import numpy as np
import scipy.special

from eegx._utils.compiling import fastmath_kernel
from eegx.errors import EegxError

UNITS = 100
_BATCH = 200
_RATE = 1e-3
_PENALTY = 1e-4
_MAX_EPOCHS = 200
_TOLERANCE = 1e-4
_PATIENCE = 10
_SCORED_AT_ONCE = 2048
_ZERO = np.float32(0)
_SURE = np.float32(30)
_TINY = 1e-16


@fastmath_kernel
def _forward(network: np.ndarray, batch: np.ndarray, hidden: np.ndarray, logits: np.ndarray) -> None:
    """Loops run along the batch, (feature, sample), where they vectorise."""
    inputs, size = batch.shape
    for row in range(size):
        logits[row] = network[inputs + 2, 0]
    for unit in range(network.shape[1]):
        weight, bias, out = network[0, unit], network[inputs, unit], network[inputs + 1, unit]
        if inputs == 1:
            for row in range(size):
                logits[row] += out * max(bias + weight * batch[0, row], _ZERO)
            continue
        for row in range(size):
            hidden[unit, row] = bias + weight * batch[0, row]
        for feature in range(1, inputs):
            weight = network[feature, unit]
            for row in range(size):
                hidden[unit, row] += weight * batch[feature, row]
        for row in range(size):
            logits[row] += out * max(hidden[unit, row], _ZERO)


@fastmath_kernel
def _backward(
    network: np.ndarray, batch: np.ndarray, hidden: np.ndarray, errors: np.ndarray, gradient: np.ndarray
) -> None:
    inputs, size = batch.shape
    for unit in range(network.shape[1]):
        bias, out = network[inputs, unit], network[inputs + 1, unit]
        total, through = _ZERO, _ZERO
        for feature in range(inputs):
            weight, total, moment = network[feature, unit], _ZERO, _ZERO
            if inputs == 1:
                for row in range(size):
                    error = errors[row] * np.float32(bias + weight * batch[0, row] > _ZERO)
                    total += error
                    moment += error * batch[0, row]
            else:
                for row in range(size):
                    error = errors[row] * np.float32(hidden[unit, row] > _ZERO)
                    total += error
                    moment += error * batch[feature, row]
            gradient[feature, unit] = out * moment
            through += weight * moment
        gradient[inputs, unit] = out * total
        gradient[inputs + 1, unit] = through + bias * total


@fastmath_kernel
def _epoch(state: np.ndarray, batches: np.ndarray, y: np.ndarray, hidden: np.ndarray, done: int) -> float:
    """One pass of Adam. `state` is the network, its gradient and Adam's two moments. Returns the loss."""
    network, gradient, first, second = state[0], state[1], state[2], state[3]
    inputs, errors, loss = batches.shape[1], hidden[-1], 0.0
    for index in range(len(batches)):
        start = index * batches.shape[2]
        size = min(_BATCH, len(y) - start)
        _forward(network, batches[index], hidden, errors)
        gradient[inputs + 2, 0], product = 0, 1.0
        for row in range(size):
            logit, target = errors[row], y[start + row]
            small = math.exp(-min(abs(logit), _SURE))
            loss += max(logit, _ZERO) - target * logit
            product *= 1 + small  # At most 2 ** 200, and one logarithm serves the whole batch.
            errors[row] = (1 if logit > 0 else small) / (1 + small) - target
            gradient[inputs + 2, 0] += errors[row]
        loss += math.log(product)
        for row in range(size, len(errors)):
            errors[row] = 0
        _backward(network, batches[index], hidden, errors, gradient)
        done += 1
        rate = _RATE * math.sqrt(1 - 0.999**done) / (1 - 0.9**done)
        for layer in range(inputs + 3):
            penalty = 0.0 if layer == inputs or layer == inputs + 2 else _PENALTY
            for unit in range(network.shape[1]):
                weight = network[layer, unit]
                loss += 0.5 * penalty * weight * weight
                slope = (gradient[layer, unit] + penalty * weight) / size
                # Dead units decay to subnormal numbers, which are a hundred times slower.
                slope = slope if abs(slope) > _TINY else _TINY
                first[layer, unit] = 0.9 * first[layer, unit] + 0.1 * slope
                second[layer, unit] = 0.999 * second[layer, unit] + 0.001 * slope * slope
                network[layer, unit] -= rate * first[layer, unit] / (math.sqrt(second[layer, unit]) + 1e-8)
    return loss / len(y)


def _batches(X: np.ndarray) -> np.ndarray:
    """(batch, feature, sample), the last batch filled up with zeros."""
    size = min(_BATCH, len(X))
    filled = np.zeros((-(-len(X) // size) * size, X.shape[1]), dtype=np.float32)
    filled[: len(X)] = X
    return np.ascontiguousarray(filled.reshape(-1, size, X.shape[1]).swapaxes(1, 2))


def initial_network(n_features: int, random: np.random.Generator) -> np.ndarray:
    """Glorot's uniform draw."""
    network = random.uniform(-1, 1, (n_features + 3, UNITS))
    network[:-2] *= math.sqrt(6 / (n_features + UNITS))
    network[-2:] *= math.sqrt(6 / (UNITS + 1))
    network[-1, 1:] = 0
    return network.astype(np.float32)


def train_network(
    network: np.ndarray, X: np.ndarray, y: np.ndarray, random: np.random.Generator | None
) -> np.ndarray:
    """Train on classes 0 and 1 until the loss stalls. Without a generator, rows keep their order."""
    state = np.zeros((4, *network.shape), dtype=np.float32)
    state[0] = network
    X, y = X.astype(np.float32), y.astype(np.float32)
    batches = _batches(X)
    hidden = np.empty((network.shape[1] + 1, batches.shape[2]), dtype=np.float32)
    # Applying one permutation again and again shuffles as well as drawing a new one, which costs more.
    order = random.permutation(len(y)) if random is not None and len(batches) > 1 else None
    best, stalled = math.inf, 0
    for epoch in range(_MAX_EPOCHS):
        if order is not None:
            X, y = X.take(order, axis=0), y.take(order)
            batches = _batches(X)
        loss = _epoch(state, batches, y, hidden, epoch * len(batches))
        best, stalled = min(best, loss), stalled + 1 if loss > best - _TOLERANCE else 0
        if stalled > _PATIENCE:
            break
    return state[0].copy()


def network_scores(network: np.ndarray, X: np.ndarray) -> np.ndarray:
    """The probability of class 1."""
    network, logits = np.array(network, dtype=np.float32, order="C"), np.empty(len(X), dtype=np.float32)
    # The kernel does not check its bounds, and the network may come from another lab's file.
    if network.ndim != 2 or len(network) != X.shape[1] + 3 or not network.size or not X.shape[1]:
        raise EegxError("A channel's network does not fit the channel's features. Train the model anew.")
    hidden = np.empty((network.shape[1], min(_SCORED_AT_ONCE, len(X))), dtype=np.float32)
    for start in range(0, len(X), _SCORED_AT_ONCE):
        rows = slice(start, start + _SCORED_AT_ONCE)
        _forward(network, np.array(X[rows].T, dtype=np.float32, order="C"), hidden, logits[rows])
    return scipy.special.expit(logits, dtype=np.float64)
