"""Sends windows down decision trees that are held as plain arrays."""

import numpy as np

from harcube.errors import InputError

_LEVELS_BETWEEN_SWEEPS = 4


def check_trees(children: np.ndarray, feature: np.ndarray, n_features: int) -> None:
    """Refuses nodes that would send a walk astray or round in circles.

    `children` is nodes × 2 (left, right). A leaf is its own child; any other node's children come after it.
    """
    nodes = np.arange(len(feature))[:, None]
    if (
        children.shape != (len(feature), 2)
        or not (
            (children == nodes).all(axis=1) | ((children > nodes) & (children < len(nodes))).all(axis=1)
        ).all()
        or not ((feature >= 0) & (feature < n_features)).all()
    ):
        raise InputError("The model's trees are damaged: train it again.")


def find_leaves(
    table: np.ndarray, roots: np.ndarray, children: np.ndarray, feature: np.ndarray, threshold: np.ndarray
) -> np.ndarray:
    """Trees × windows: the leaf that each window reaches, going right where it is above the threshold."""
    values = np.ascontiguousarray(table).ravel()
    next_node = children.ravel()
    nodes = np.repeat(roots.astype(np.intp), len(table))
    row_starts = np.tile(np.arange(len(table)) * table.shape[1], len(roots))
    leaves = np.empty_like(nodes)
    walkers = np.arange(len(nodes))
    while len(walkers):
        for _ in range(_LEVELS_BETWEEN_SWEEPS):
            goes_right = values.take(row_starts + feature.take(nodes)) > threshold.take(nodes)
            nodes = next_node.take(2 * nodes + goes_right)
        leaves[walkers] = nodes
        walking = np.flatnonzero(next_node.take(2 * nodes) != nodes)
        walkers = walkers.take(walking)
        nodes = nodes.take(walking)
        row_starts = row_starts.take(walking)
    return leaves.reshape(len(roots), len(table))
