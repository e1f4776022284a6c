"""A network of rectified layers in plain arrays. Unlike scikit-learn's, it learns with inputs hidden."""

import numpy as np

from harcube.numerics.probabilities import softmax

Layers = list[np.ndarray]
"""Weights and biases in turn."""

_BATCH_ROWS = 128
_LEARNING_RATE = 3e-3
_WEIGHT_DECAY = 0.1
_FAMILY_DROPOUT = 0.3
_NOISE = 0.7
_LABEL_SMOOTHING = 0.15


def logits(layers: Layers, table: np.ndarray) -> np.ndarray:
    return _activations(layers, table)[-1]


def _activations(layers: Layers, table: np.ndarray) -> list[np.ndarray]:
    values = [table]
    for index in range(0, len(layers), 2):
        sums = values[-1] @ layers[index] + layers[index + 1]
        values.append(sums if index + 2 == len(layers) else np.maximum(sums, 0))
    return values


def gradients(layers: Layers, table: np.ndarray, targets: np.ndarray) -> Layers:
    """Of the mean cross-entropy."""
    *inputs, outputs = _activations(layers, table)
    error = (softmax(outputs) - targets) / len(table)
    result: Layers = []
    for depth in reversed(range(len(inputs))):
        result[:0] = [inputs[depth].T @ error, error.sum(axis=0)]
        if depth:
            error = (error @ layers[2 * depth].T) * (inputs[depth] > 0)
    return result


def train(
    table: np.ndarray,
    codes: np.ndarray,
    shares: np.ndarray,
    families: np.ndarray,
    sizes: tuple[int, ...],
    n_steps: int,
    rng: np.random.Generator,
) -> Layers:
    """AdamW on batches of rows drawn by their `shares`. Columns of one family are hidden together."""
    n_classes = sizes[-1]
    layers = []
    for n_in, n_out in zip((table.shape[1], *sizes), sizes, strict=False):
        layers += [
            rng.standard_normal((n_in, n_out), np.float32) * 0.5 / n_in**0.5,
            np.zeros(n_out, np.float32),
        ]
    means = [np.zeros_like(layer) for layer in layers]
    squares = [np.zeros_like(layer) for layer in layers]
    targets = np.eye(n_classes, dtype=np.float32) * (1 - _LABEL_SMOOTHING) + _LABEL_SMOOTHING / n_classes
    # Drawing fresh noise would cost more than the rest of a step.
    noise = _NOISE * rng.standard_normal((16 * _BATCH_ROWS, table.shape[1]), np.float32)
    for step, batch in enumerate(rng.choice(len(table), (n_steps, _BATCH_ROWS), p=shares)):
        shown = rng.random((_BATCH_ROWS, families.max() + 1)) >= _FAMILY_DROPOUT
        inputs = table[batch] + noise[rng.integers(len(noise), size=_BATCH_ROWS)]
        inputs *= (shown / np.float32(1 - _FAMILY_DROPOUT))[:, families]
        rate = _LEARNING_RATE * min((step + 1) / 30, 1 - step / n_steps)
        changes = gradients(layers, inputs, targets[codes[batch]])
        for layer, change, mean, square in zip(layers, changes, means, squares, strict=True):
            # The small constant keeps the averages of idle units clear of slow subnormal numbers.
            change += 1e-12
            mean += 0.1 * (change - mean)
            square += max(0.01, 1 / (step + 1)) * (change * change - square)
            layer *= 1 - rate * _WEIGHT_DECAY
            layer -= rate * mean / (np.sqrt(square) + 1e-8)
    return layers
