"""Gradient boosting on histograms (Ke et al. 2017), with scikit-learn's parameters and defaults."""

from numbers import Real
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.utils import check_random_state

from harcube.classifiers.base import ProbabilisticClassifier
from harcube.classifiers.portable.trees import Boosting, TreeNodes, join_trees
from harcube.errors import InputError
from harcube.numerics.checks import (
    encoded,
    is_count,
    matching_table,
    positive_number,
    require,
    training_table,
    whole_number,
)
from harcube.numerics.probabilities import softmax

if TYPE_CHECKING:
    from harcube.classifiers.fast._boosting_kernels import BoostingTree

_BINS = 255
_EARLY_STOPPING_ROWS = 10_000
_HELD_OUT_SHARE = 0.1
_PATIENCE = 10
_LEAST_PROGRESS = 1e-7


class FastBoostingClassifier(ProbabilisticClassifier):
    """The method of scikit-learn's `HistGradientBoostingClassifier`.

    With over 10,000 rows, it holds out a tenth, and stops when ten rounds have not lowered their loss.
    """

    backend = "harcube"

    def __init__(
        self,
        *,
        learning_rate: float = 0.1,
        max_iter: int = 100,
        max_leaf_nodes: int = 31,
        max_depth: int | None = None,
        min_samples_leaf: int = 20,
        l2_regularization: float = 0.0,
        random_state: Any = None,
    ) -> None:
        self.learning_rate = learning_rate
        self.max_iter = max_iter
        self.max_leaf_nodes = max_leaf_nodes
        self.max_depth = max_depth
        self.min_samples_leaf = min_samples_leaf
        self.l2_regularization = l2_regularization
        self.random_state = random_state

    def _check_parameters(self) -> None:
        positive_number("learning_rate", self.learning_rate)
        whole_number("max_iter", self.max_iter)
        whole_number("min_samples_leaf", self.min_samples_leaf)
        leaves, depth, ridge = self.max_leaf_nodes, self.max_depth, self.l2_regularization
        require("max_leaf_nodes", leaves, is_count(leaves, 2) and leaves <= 256, "2 to 256")
        require("max_depth", depth, depth is None or is_count(depth), "1 or more")
        require("l2_regularization", ridge, isinstance(ridge, Real) and 0 <= ridge < np.inf, "0 or more")

    def fit(self, X: Any, y: Any) -> Self:
        self._check_parameters()
        table = training_table(self, X, np.float64)
        self.classes_, codes = encoded(y, len(table))
        if len(self.classes_) < 2:
            raise InputError("The training data holds one class: boosting needs two or more.")
        counted = self._training_rows(codes)
        thresholds = np.array([_thresholds(column) for column in table[counted].T])
        tree = _buffers(table, thresholds, counted, self.max_leaf_nodes)
        is_class = (np.arange(len(self.classes_))[:, None] == codes).T
        baseline = np.log(is_class[counted].mean(axis=0))
        scored = slice(1, None) if len(baseline) == 2 else slice(None)  # Two classes share one score.
        scores = np.asfortranarray(np.tile(baseline - baseline[0], (len(table), 1)))
        baseline = scores[0, scored].copy()
        grown = []
        losses: list[float] = []
        for _ in range(self.max_iter):
            chances = softmax(scores)
            if not counted.all():
                losses.append(-np.log(np.maximum(chances[~counted, codes[~counted]], 1e-300)).mean())
                if (
                    len(losses) > _PATIENCE
                    and min(losses[-_PATIENCE:]) >= losses[-_PATIENCE - 1] - _LEAST_PROGRESS
                ):
                    break
            gradients = (chances - is_class).T[scored] * counted
            hessians = (chances * (1 - chances)).T[scored] * counted
            for column, *own in zip(
                np.eye(len(baseline)), gradients, hessians, scores.T[scored], strict=True
            ):
                nodes = self._grow(tree, thresholds, *own)
                grown.append(nodes._replace(outputs=np.outer(nodes.outputs, column)))
        trees = join_trees(table.shape[1], grown, single_precision=False)
        self.model_ = Boosting(table.shape[1], self.classes_, trees, baseline, 1.0)
        return self

    def _training_rows(self, codes: np.ndarray) -> np.ndarray:
        counted = np.ones(len(codes), bool)
        if len(codes) > _EARLY_STOPPING_ROWS:
            shuffled = check_random_state(self.random_state).permutation(len(codes))
            for code in range(len(self.classes_)):
                rows = shuffled[codes[shuffled] == code]
                counted[rows[: round(_HELD_OUT_SHARE * len(rows))]] = False
        return counted

    def _grow(
        self,
        tree: "BoostingTree",
        thresholds: np.ndarray,
        gradients: np.ndarray,
        hessians: np.ndarray,
        scores: np.ndarray,
    ) -> TreeNodes:
        """Grows one tree, and adds its outputs to `scores`."""
        from harcube.classifiers.fast._boosting_kernels import grow_boosting_tree

        # Every sum must fit 31 bits.
        units = [max(np.abs(values).sum(), 1e-12) / 2**30 for values in (gradients, hessians)]
        tree.packed[:] = (np.rint(gradients / units[0]).astype(np.int64) << 32) + np.rint(
            hessians / units[1]
        ).astype(np.int64)
        ridge = float(self.l2_regularization) + 1e-15
        depth = int(self.max_depth or self.max_leaf_nodes)
        size = grow_boosting_tree(tree, depth, int(self.min_samples_leaf), units[1], ridge)
        first, end, _, _, feature, cut, left = tree.nodes[:size].T.copy()
        leaves = np.flatnonzero(left == 0)
        leaves = leaves[np.argsort(first[leaves])]
        gradient, hessian = (
            np.add.reduceat(own.take(tree.rows), first[leaves]) for own in (gradients, hessians)
        )
        outputs = np.zeros(size)
        outputs[leaves] = -self.learning_rate * gradient / (hessian + ridge) if size > 1 else 0
        scores[tree.rows] += np.repeat(outputs[leaves], (end - first)[leaves])
        return TreeNodes(left == 0, left, left + 1, feature, thresholds[feature, cut], outputs)

    def portable(self) -> Boosting:
        """What a model file holds in its place."""
        return self.model_

    def predict_proba(self, X: Any) -> np.ndarray:
        table = matching_table(self, X)
        return self.model_.predict_proba(table)


def _thresholds(column: np.ndarray) -> np.ndarray:
    """A column's cuts: between its values or, if they are many, at quantiles. Infinity pads them."""
    distinct = np.unique(column)
    if len(distinct) <= _BINS:
        found = (distinct[:-1] + distinct[1:]) / 2
    else:
        percents = np.linspace(0, 100, _BINS + 1)[1:-1]
        found = np.unique(np.percentile(np.sort(column), percents, method="averaged_inverted_cdf"))
    return np.pad(found, (0, _BINS - 1 - len(found)), constant_values=np.inf)


def _buffers(table: np.ndarray, thresholds: np.ndarray, counted: np.ndarray, n_leaves: int) -> "BoostingTree":
    from harcube.classifiers.fast._boosting_kernels import LEFT_CHILD, BoostingTree

    n_rows, n_features = table.shape
    bins = np.column_stack(list(map(np.searchsorted, thresholds, table.T))).astype(np.uint8)
    histograms = (n_leaves, (int(bins.max()) + 1) * n_features)
    return BoostingTree(
        bins=bins,
        counted=counted,
        packed=np.zeros(n_rows, np.int64),
        rows=np.zeros(n_rows, np.uint32),
        spare_rows=np.zeros(n_rows, np.uint32),
        sums=np.zeros(histograms, np.int64),
        counts=np.zeros(histograms, np.int32),
        running=np.zeros(n_features, np.int64),
        left=np.zeros(n_features, np.int32),
        scores=np.zeros(n_features, np.float32),
        cuts=np.zeros(n_features, np.int32),
        nodes=np.zeros((2 * n_leaves - 1, LEFT_CHILD + 1), np.int64),
        gains=np.zeros(2 * n_leaves - 1),
    )
