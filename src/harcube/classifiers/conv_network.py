"""A small convolutional network over time, with summaries joined to its pooled output. NumPy alone."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

Layers = list[np.ndarray]
"""Weights and biases in turn: of each convolution, then of the hidden and of the output layer."""

CONVOLUTIONS = ((5, 2), (5, 2), (3, 2), (3, 1))
"""Taps and stride. None is padded. A weight's rows run over the taps, and within a tap over the channels."""
FEWEST_SAMPLES = 37
_WIDTHS = (1.0, 1.5, 2.0, 2.0)
_WEIGHT_DECAY = 0.05
_DROPOUT = 0.15


def initial_layers(
    n_channels: int, n_summaries: int, width: int, n_classes: int, rng: np.random.Generator
) -> Layers:
    shapes = []
    for (taps, _), factor in zip(CONVOLUTIONS, _WIDTHS, strict=True):
        shapes.append((taps * n_channels, round(factor * width)))
        n_channels = shapes[-1][1]
    shapes += [(n_channels + n_summaries, 4 * width), (4 * width, n_classes)]
    layers = []
    for n_in, n_out in shapes:
        layers.append(rng.standard_normal((n_in, n_out), np.float32) * (1.5 / n_in) ** 0.5)
        layers.append(np.zeros(n_out, np.float32))
    return layers


@dataclass(frozen=True)
class _Pass:
    """What each layer took and gave, with a row for each window and time."""

    inputs: list[np.ndarray]
    outputs: list[np.ndarray]


def logits(layers: Layers, channels: np.ndarray, summaries: np.ndarray) -> np.ndarray:
    """From windows × samples × channels and windows × summaries to windows × classes."""
    return _forward(layers, channels, summaries, None).outputs[-1]


def _forward(layers: Layers, channels: np.ndarray, summaries: np.ndarray, kept: np.ndarray | None) -> _Pass:
    done = _Pass([], [])

    def apply(rows: np.ndarray) -> np.ndarray:
        depth = 2 * len(done.inputs)
        sums = rows @ layers[depth]
        sums += layers[depth + 1]
        done.inputs.append(rows)
        done.outputs.append(sums if depth + 2 == len(layers) else np.maximum(sums, 0, out=sums))
        return sums

    values = channels
    for taps, stride in CONVOLUTIONS:
        n_windows, _, width = values.shape
        patches = sliding_window_view(values.reshape(n_windows, -1), taps * width, axis=1)
        patches = patches[:, :: stride * width]
        values = apply(patches.reshape(-1, taps * width)).reshape(n_windows, patches.shape[1], -1)
    joined = np.concatenate([values.mean(axis=1), summaries], axis=1)
    apply(apply(joined if kept is None else joined * kept))
    return done


def gradients(
    layers: Layers,
    channels: np.ndarray,
    summaries: np.ndarray,
    allowed: np.ndarray,
    smoothing: float,
    kept: np.ndarray,
) -> Layers:
    """Of the mean of −log P(any `allowed` class), mixed with the cross-entropy against even chances.

    `allowed` is windows × classes, so that a coarse label can allow several. `kept` is the dropout's factors.
    """
    done = _forward(layers, channels, summaries, kept)
    n_windows = len(channels)
    scores = done.outputs[-1]
    chances = np.exp(scores - scores.max(axis=1, keepdims=True)) + 1e-20
    targets = chances * allowed
    targets *= (1 - smoothing) / targets.sum(axis=1, keepdims=True)
    error = (chances / chances.sum(axis=1, keepdims=True) - targets - smoothing / scores.shape[1]) / n_windows
    result: Layers = []
    for depth in reversed(range(len(done.inputs))):
        result[:0] = [done.inputs[depth].T @ error, np.ones(len(error), error.dtype) @ error]
        if not depth:
            break
        error = error @ layers[2 * depth].T
        below = done.outputs[depth - 1]
        n_times = len(below) // n_windows
        if depth == len(CONVOLUTIONS):
            error = np.repeat((error * kept)[:, : below.shape[1]] / n_times, n_times, axis=0)
        elif depth < len(CONVOLUTIONS):
            taps, stride = CONVOLUTIONS[depth]
            patches = error.reshape(n_windows, -1, taps * below.shape[1])
            spread = np.zeros((n_windows, n_times * below.shape[1]), error.dtype)
            for time in range(patches.shape[1]):
                start = time * stride * below.shape[1]
                spread[:, start : start + patches.shape[2]] += patches[:, time]
            error = spread.reshape(below.shape)
        error *= below > 0
    return result


class Learner:
    """AdamW, with a rate that warms up and then falls in a line to zero after `n_steps`."""

    def __init__(self, layers: Layers, n_steps: int, rate: float, smoothing: float) -> None:
        self.layers = layers
        self._n_steps = n_steps
        self._rate = rate
        self._smoothing = smoothing
        self._step = 0
        self._means = [np.zeros_like(layer) for layer in layers]
        self._squares = [np.zeros_like(layer) for layer in layers]

    def learn(
        self, channels: np.ndarray, summaries: np.ndarray, allowed: np.ndarray, rng: np.random.Generator
    ) -> None:
        draws = rng.random((len(channels), len(self.layers[-4])), np.float32)
        kept = (draws >= _DROPOUT) / np.float32(1 - _DROPOUT)
        changes = gradients(self.layers, channels, summaries, allowed, self._smoothing, kept)
        rate = self._rate * min((self._step + 1) / 50, 1 - self._step / self._n_steps)
        self._step += 1
        for layer, change, mean, square in zip(self.layers, changes, self._means, self._squares, strict=True):
            # The small constant keeps the averages of idle units clear of slow subnormal numbers.
            change += 1e-12
            mean += 0.1 * (change - mean)
            square += max(0.01, 1 / self._step) * (change * change - square)
            layer *= 1 - rate * _WEIGHT_DECAY
            layer -= rate * mean / (np.sqrt(square) + 1e-8)
