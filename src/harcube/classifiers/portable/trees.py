"""The one layout of decision trees, and the forests and boosted models that are made of it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from harcube.classifiers.portable.base import PortableClassifier, PortableEstimator, damaged, flat_if_single
from harcube.numerics.probabilities import softmax
from harcube.numerics.shortcuts import UncompiledBudget

_UNCOMPILED_WALKS = UncompiledBudget(5_000_000)
# Many windows through a few trees at a time keeps the nodes in the processor's cache.
_BLOCK_ROWS = 1024
_BLOCK_WALKS = 16_384
_LEVELS_BETWEEN_SWEEPS = 4


@dataclass(eq=False, repr=False)
class Trees(PortableEstimator):
    """The nodes of all trees in flat arrays. A window goes right where its feature is above the threshold."""

    roots: np.ndarray
    children: np.ndarray
    """Nodes × (left, right). A leaf is its own child; any other node's children come after it."""
    feature: np.ndarray
    threshold: np.ndarray
    output_row: np.ndarray
    """A leaf's output is `outputs[output_row]`."""
    outputs: np.ndarray
    single_precision: bool
    """Whether features are rounded to float32 before they meet a threshold."""

    def __post_init__(self) -> None:
        shapes = {"roots": "t", "children": "nk", "feature": "n", "threshold": "n", "output_row": "n"}
        self._check_shapes({"k": 2}, outputs="rs", **shapes)
        self._check_indices("roots", len(self.feature))
        self._check_indices("children", len(self.feature))
        self._check_indices("feature", self.n_features_in_)
        self._check_indices("output_row", len(self.outputs))
        left, right = np.sign(self.children.T - np.arange(len(self.feature)))
        if (left != right).any() or (left < 0).any():
            raise damaged("its trees go round in circles")

    def summed(self, X: Any) -> np.ndarray:
        """For each window, the sum of the outputs of the leaves that it reaches."""
        dtype = np.float32 if self.single_precision else np.float64
        return summed_leaves(self, np.ascontiguousarray(self._table(X), dtype))


def summed_leaves(trees: Trees, table: np.ndarray) -> np.ndarray:
    """Adds tree by tree, so that rounding settles a tie the same way in any batch, compiled or not."""
    sums = np.zeros((len(table), trees.outputs.shape[1]))
    if not _UNCOMPILED_WALKS.covers(len(table) * len(trees.roots)):
        from harcube.classifiers.fast._tree_kernels import add_leaves

        indices = (trees.roots, trees.children.ravel(), trees.feature, trees.output_row)
        numbers = (np.asarray(values, float) for values in (trees.threshold, trees.outputs))
        add_leaves(table, *(np.asarray(values, np.int32) for values in indices), *numbers, sums)
        return sums
    for start in range(0, len(table), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        n_trees = _BLOCK_WALKS // len(table[rows])
        for first in range(0, len(trees.roots), n_trees):
            leaves = _find_leaves(trees, table[rows], trees.roots[first : first + n_trees])
            outputs = trees.outputs.take(trees.output_row.take(leaves), axis=0)
            outputs[0] += sums[rows]
            sums[rows] = outputs.sum(axis=0)
    return sums


def _find_leaves(trees: Trees, table: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """Trees × windows: the leaf that each window reaches."""
    nodes = np.repeat(roots, len(table))
    row_starts = np.tile(np.arange(len(table)) * table.shape[1], len(roots))
    leaves = np.empty_like(nodes)
    walks = np.arange(len(nodes))
    while len(walks):
        for _ in range(_LEVELS_BETWEEN_SWEEPS):
            goes_right = table.take(row_starts + trees.feature.take(nodes)) > trees.threshold.take(nodes)
            nodes = trees.children.take(2 * nodes + goes_right)
        leaves[walks] = nodes
        unfinished = np.flatnonzero(trees.children.take(2 * nodes) != nodes)
        walks, nodes, row_starts = (values.take(unfinished) for values in (walks, nodes, row_starts))
    return leaves.reshape(len(roots), len(table))


class TreeNodes(NamedTuple):
    """One tree as its grower gives it, the root first. Only `outputs` is read at a leaf."""

    is_leaf: np.ndarray
    left: np.ndarray
    right: np.ndarray
    feature: np.ndarray
    threshold: np.ndarray
    outputs: np.ndarray


def join_trees(n_features: int, trees: Iterable[TreeNodes], *, single_precision: bool) -> Trees:
    trees = list(trees)
    sizes = [len(tree.left) for tree in trees]
    roots = np.cumsum([0, *sizes[:-1]])
    nodes = TreeNodes(*map(np.concatenate, zip(*trees, strict=True)))
    children = np.column_stack([nodes.left, nodes.right]) + np.repeat(roots, sizes)[:, None]
    children[nodes.is_leaf] = np.flatnonzero(nodes.is_leaf)[:, None]
    output_row = np.zeros(len(children), np.int32)
    # Most leaves of a forest are pure, so few rows are distinct.
    outputs, output_row[nodes.is_leaf] = np.unique(nodes.outputs[nodes.is_leaf], axis=0, return_inverse=True)
    return Trees(
        n_features,
        roots=roots,
        children=children.astype(np.int32),
        feature=np.where(nodes.is_leaf, 0, nodes.feature).astype(np.int32),
        # An infinite threshold parts missing values from the rest.
        threshold=np.nan_to_num(np.where(nodes.is_leaf, 0.0, nodes.threshold)),
        output_row=output_row,
        outputs=outputs,
        single_precision=single_precision,
    )


@dataclass(eq=False, repr=False)
class Forest(PortableClassifier):
    trees: Trees

    def __post_init__(self) -> None:
        if self.trees.outputs.shape[1] != self._class_sizes()["c"]:
            raise damaged("its leaves do not fit the classes")

    def predict_proba(self, X: Any) -> np.ndarray:
        return self.trees.summed(X) / len(self.trees.roots)


@dataclass(eq=False, repr=False)
class Boosting(PortableClassifier):
    trees: Trees
    baseline: np.ndarray
    log_odds_per_score: float

    def __post_init__(self) -> None:
        self._check_shapes(self._class_sizes(), baseline="s", log_odds_per_score="")
        if self.trees.outputs.shape[1] != len(self.baseline):
            raise damaged("its leaves do not fit the classes")

    def decision_function(self, X: Any) -> np.ndarray:
        return flat_if_single(self.trees.summed(X) + self.baseline)

    def predict_proba(self, X: Any) -> np.ndarray:
        return softmax(self.log_odds_per_score * self.decision_function(X))

    def predict(self, X: Any) -> np.ndarray:
        return self._best(self.decision_function(X))
