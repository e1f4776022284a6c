"""Trees, forests and gradient boosting, in NumPy."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from harcube.classifiers.portable.base import (
    PortableClassifier,
    PortableEstimator,
    damaged,
    flat_if_single,
    softmax,
)
from harcube.classifiers.tree_walk import check_trees, find_leaves

# Many windows through a few trees at a time keeps the nodes in the processor's cache.
_BLOCK_ROWS = 1024
_BLOCK_WALKERS = 16_384


@dataclass(eq=False, repr=False)
class Trees(PortableEstimator):
    """The nodes of all trees, as `tree_walk` takes them. A leaf's output is `outputs[output_row]`."""

    roots: np.ndarray
    children: np.ndarray
    feature: np.ndarray
    threshold: np.ndarray
    output_row: np.ndarray
    outputs: np.ndarray
    single_precision: bool
    """Whether features are rounded to float32 before they meet a threshold."""

    def __post_init__(self) -> None:
        self._check_shapes(roots="t", children="nk", feature="n", threshold="n", output_row="n", outputs="rs")
        self._check_indices("roots", len(self.feature))
        self._check_indices("children", len(self.feature))
        self._check_indices("feature", self.n_features_in_)
        self._check_indices("output_row", len(self.outputs))
        check_trees(self.children, self.feature, self.n_features_in_)

    @cached_property
    def _nodes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """With indices as wide as NumPy's own, which it would otherwise convert at every step."""
        return self.children.astype(np.intp), self.feature.astype(np.intp), self.threshold

    def summed(self, X: Any) -> np.ndarray:
        table = self._table(X)
        sums = np.zeros((len(table), self.outputs.shape[1]))
        for start in range(0, len(table), _BLOCK_ROWS):
            rows = table[start : start + _BLOCK_ROWS]
            rows = np.ascontiguousarray(rows, np.float32 if self.single_precision else np.float64)
            n_trees = _BLOCK_WALKERS // len(rows)
            for first in range(0, len(self.roots), n_trees):
                leaves = find_leaves(rows, self.roots[first : first + n_trees], *self._nodes)
                outputs = self.outputs.take(self.output_row.take(leaves), axis=0)
                # Tree by tree, so that rounding settles a tie the same way in any batch.
                outputs[0] += sums[start : start + _BLOCK_ROWS]
                sums[start : start + _BLOCK_ROWS] = outputs.sum(axis=0)
        return sums


@dataclass(eq=False, repr=False)
class Forest(PortableClassifier):
    trees: Trees

    def __post_init__(self) -> None:
        if self.trees.outputs.shape[1] != self._class_sizes()["c"]:
            raise damaged("its leaves do not fit the classes")

    def predict_proba(self, X: Any) -> np.ndarray:
        return self.trees.summed(X) / len(self.trees.roots)

    def predict(self, X: Any) -> np.ndarray:
        return self._best(self.predict_proba(X))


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


def single_trees(step: Any) -> list[Trees]:
    """The trees of a `C50Classifier`, or the one of a `PrunedTreeClassifier`."""

    def tree(children: np.ndarray, feature: np.ndarray, threshold: np.ndarray, shares: np.ndarray) -> Trees:
        nodes = (children, feature, threshold, np.arange(len(feature)), shares)
        return Trees(step.n_features_in_, np.zeros(1, int), *nodes, single_precision=not is_c50)

    if not (is_c50 := hasattr(step, "trees_")):
        return [tree(step.children_, step.feature_, step.threshold_, step.shares_)]
    trees = []
    for own in step.trees_:
        left = own["left"]
        children = np.where(left == 0, np.arange(len(left)), [left, left + 1]).T
        trees.append(tree(children, own["feature"], own["threshold"], own["shares"]))
    return trees
