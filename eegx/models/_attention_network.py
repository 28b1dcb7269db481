"""The attention decoder's network. Windows are (window, time, channel + 2), and weights one flat array."""

import numpy as np
import torch
from torch import nn
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from eegx.models.deep._training import one_thread

_MAX_TIME_POINTS = 2**16


class _Decoder(nn.Module):
    def __init__(self, channels: int, units: int) -> None:
        super().__init__()
        self.eeg = nn.LSTM(channels, units, batch_first=True)
        self.speech = nn.LSTM(1, units, batch_first=True)
        self.fused = nn.LSTM(units, units, num_layers=2, batch_first=True)
        self.norm = nn.LayerNorm(units, elementwise_affine=False)

    def forward(self, eeg: torch.Tensor, envelopes: torch.Tensor) -> torch.Tensor:
        """(speaker, window, unit). Fusing by a product makes agreement with the envelope easy to learn."""
        brain, speech = self.norm(self.eeg(eeg)[0]), self.norm(self.speech(envelopes.flatten(0, 1))[0])
        fused = self.fused(brain.repeat(2, 1, 1) * speech)[0]
        return fused.mean(dim=1).unflatten(0, (2, -1))


class _Network(nn.Module):
    def __init__(self, channels: int, units: int) -> None:
        super().__init__()
        self.attended, self.unattended = _Decoder(channels, units), _Decoder(channels, units)
        self.joined = nn.Sequential(nn.Linear(2 * units, units), nn.Tanh(), nn.Linear(units, 1, bias=False))

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        eeg, envelopes = windows[..., :-2], windows[..., -2:].movedim(-1, 0).unsqueeze(-1)
        both = [self.attended(eeg, envelopes), self.unattended(eeg, envelopes).flip(0)]
        return self.joined(torch.cat(both, dim=-1)).squeeze(-1).T


def _tensor(values: np.ndarray) -> torch.Tensor:
    return torch.tensor(np.ascontiguousarray(values), dtype=torch.float32)


def train(
    windows: np.ndarray,
    codes: np.ndarray,
    random: np.random.Generator,
    rate: float,
    *,
    units: int,
    epochs: int,
    batch_size: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The weights and the loss after each epoch."""
    network = _Network(windows.shape[2] - 2, units)
    # torch's own generator is shared by all threads, so it would not repeat.
    size = sum(weights.numel() for weights in network.parameters())
    vector_to_parameters(_tensor(random.uniform(-1, 1, size) / np.sqrt(units)), network.parameters())
    optimiser = torch.optim.Adam(network.parameters(), lr=rate)
    inputs, targets = _tensor(windows), torch.tensor(codes)
    weights, losses = np.empty((epochs, size), dtype=np.float32), np.zeros(epochs)
    with one_thread():
        for epoch in range(epochs):
            for rows in torch.tensor(random.permutation(len(codes))).split(batch_size):
                optimiser.zero_grad()
                loss = nn.functional.cross_entropy(network(inputs[rows]), targets[rows])
                loss.backward()
                nn.utils.clip_grad_norm_(network.parameters(), 1.0)
                optimiser.step()
                losses[epoch] += loss.item() * len(rows) / len(codes)
            weights[epoch] = parameters_to_vector(network.parameters()).detach().numpy()
    return weights, losses


def probabilities(windows: np.ndarray, weights: np.ndarray, units: int) -> np.ndarray:
    network = _Network(windows.shape[2] - 2, units)
    vector_to_parameters(_tensor(weights), network.parameters())
    with one_thread(), torch.no_grad():
        batches = _tensor(windows).split(max(1, _MAX_TIME_POINTS // windows.shape[1]))
        return torch.cat([network(batch) for batch in batches]).double().softmax(dim=1).numpy()
