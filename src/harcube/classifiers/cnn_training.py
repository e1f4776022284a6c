"""Training of the CNNs: the only module that imports JAX."""

from functools import partial
from math import ceil
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from harcube.classifiers.cnn_layers import Architecture, logits

_ADAM = optax.adam(1e-3)


def train(
    net: Architecture,
    weights: list[np.ndarray],
    series: np.ndarray,
    codes: np.ndarray,
    rows: np.ndarray,
    *,
    epochs: int,
    batch_size: int,
    dropout: float,
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """Minimise the cross-entropy on `rows`, which may repeat."""
    state = jax.tree.map(jnp.array, (weights, _ADAM.init(weights)))
    features = weights[4].shape[1] if net.drops_features else 0
    for _ in range(epochs):
        # The last batch is filled from the first, so that one compiled step serves all.
        for batch in np.resize(rng.permutation(rows), (ceil(len(rows) / batch_size), batch_size)):
            # On a CPU, NumPy draws the dropout noise many times faster than JAX does.
            count = (features + net.hidden) * batch_size
            noise = rng.bit_generator.random_raw(ceil(count / 4)).view(np.uint16)[:count]
            state = _step(net, state, series[batch].T, codes[batch], noise.reshape(-1, batch_size), dropout)
    return [np.array(values) for values in state[0]]


@partial(jax.jit, static_argnums=0, donate_argnums=1)
def _step(net: Architecture, state: Any, series: Any, codes: Any, noise: Any, dropout: float) -> Any:
    weights, moments = state
    factors = (noise >= dropout * 2**16) / (1 - dropout)
    masks = (factors[net.hidden :] if net.drops_features else 1, factors[: net.hidden])

    def loss(weights: list[Any]) -> Any:
        scores = logits(jnp, net, weights, series, masks)
        return optax.softmax_cross_entropy_with_integer_labels(scores.T, codes).mean()

    updates, moments = _ADAM.update(jax.grad(loss)(weights), moments)
    return optax.apply_updates(weights, updates), moments
