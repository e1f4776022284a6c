"""Dense rectified layers in plain arrays, and the optimiser that every NumPy network learns with."""

import numpy as np

Layers = list[np.ndarray]
"""Weights and biases in turn."""


def initial_layers(shapes: list[tuple[int, int]], gain: float, rng: np.random.Generator) -> Layers:
    """Random weights for layers of these inputs × outputs, and biases of zero."""
    layers = []
    for n_in, n_out in shapes:
        layers += [
            rng.standard_normal((n_in, n_out), np.float32) * gain / n_in**0.5,
            np.zeros(n_out, np.float32),
        ]
    return layers


def activations(layers: Layers, table: np.ndarray) -> list[np.ndarray]:
    """The table, and what each layer makes of it. The last layer is not rectified."""
    values = [table]
    for index in range(0, len(layers), 2):
        sums = values[-1] @ layers[index] + layers[index + 1]
        values.append(sums if index + 2 == len(layers) else np.maximum(sums, 0))
    return values


def logits(layers: Layers, table: np.ndarray) -> np.ndarray:
    return activations(layers, table)[-1]


def gradients(layers: Layers, inputs: list[np.ndarray], error: np.ndarray) -> tuple[Layers, np.ndarray]:
    """Backpropagate the loss's gradient at the output: to each layer, and to the first layer's sums."""
    result: Layers = []
    for depth in reversed(range(len(inputs))):
        result[:0] = [inputs[depth].T @ error, error.sum(axis=0)]
        if depth:
            error = (error @ layers[2 * depth].T) * (inputs[depth] > 0)
    return result, error


class AdamW:
    """Changes `layers` in place, at a rate that warms up and then falls in a line to zero after `n_steps`."""

    def __init__(self, layers: Layers, n_steps: int, *, rate: float, decay: float, warm_up: int) -> None:
        self.layers = layers
        self._decay = decay
        self._rates = (rate * min((step + 1) / warm_up, 1 - step / n_steps) for step in range(n_steps))
        self._step = 0
        self._means = [np.zeros_like(layer) for layer in layers]
        self._squares = [np.zeros_like(layer) for layer in layers]

    def step(self, changes: Layers) -> None:
        rate = next(self._rates)
        self._step += 1
        for layer, change, mean, square in zip(self.layers, changes, self._means, self._squares, strict=True):
            # The small constant keeps the averages of idle units clear of slow subnormal numbers.
            change += 1e-12
            mean += 0.1 * (change - mean)
            square += max(0.01, 1 / self._step) * (change * change - square)
            layer *= 1 - rate * self._decay
            layer -= rate * mean / (np.sqrt(square) + 1e-8)
