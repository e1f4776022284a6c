"""Quinlan's C5.0, grown by c50py and kept as plain arrays."""

from typing import Any, Self

import numpy as np

from harcube.classifiers.portable.trees import TreeNodes, join_trees
from harcube.classifiers.tree_classifier import TreeClassifier
from harcube.numerics.checks import encoded, positive_number, require, training_table, whole_number


class C50Classifier(TreeClassifier):
    """A gain-ratio tree with pessimistic and global pruning, or a boosted set of them.

    Fitting needs c50py; predicting needs only NumPy.

    Parameters
    ----------
    trials : int, default 1
        The most trees that boosting may grow; 1 gives a single tree.
    confidence : float, default 0.25
        The confidence factor of pruning, between 0 and 1. Smaller values prune more.
    min_cases : int, default 2
        The fewest training windows in a branch.
    winnow : bool, default False
        Whether to drop unhelpful features first.

    Attributes
    ----------
    classes_ : ndarray, shape (classes,)
        The labels, in the order of `predict_proba`.
    n_features_in_ : int
        The number of columns in training.
    trees_ : Trees
        The nodes of all trees, as the arrays `roots`, `children`, `feature` and `threshold`.

    References
    ----------
    Quinlan (1993). C4.5: Programs for Machine Learning. C5.0 is its successor.

    Casado, Rodríguez, Iglesias, Regueiro, Barro and Canedo-Rodríguez (2020). Walking Recognition in Mobile
    Devices. Sensors 20.

    Examples
    --------
    >>> import numpy as np
    >>> from harcube.estimators import C50Classifier
    >>> labels = np.repeat(["sitting", "walking"], 30)
    >>> features = np.random.default_rng(0).normal(size=(60, 2)) + 6 * (labels == "walking")[:, None]
    >>> model = C50Classifier(trials=3).fit(features, labels)
    >>> model.predict([[0, 0], [6, 6]]).tolist()
    ['sitting', 'walking']
    """

    def __init__(
        self, *, trials: int = 1, confidence: float = 0.25, min_cases: int = 2, winnow: bool = False
    ) -> None:
        self.trials = trials
        self.confidence = confidence
        self.min_cases = min_cases
        self.winnow = winnow

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        """Learn from `X`, windows × features, and a label `y` for each window. Returns the classifier."""
        from harcube.classifiers.c50_growth import C5Grower

        whole_number("trials", self.trials)
        whole_number("min_cases", self.min_cases)
        require("confidence", self.confidence, positive_number("confidence", self.confidence) < 1, "under 1")
        table = training_table(self, X, np.float64)
        self.classes_, codes = encoded(y, len(table))
        grown = C5Grower(
            trials=self.trials,
            cf=self.confidence,
            min_samples_leaf=self.min_cases,
            winnow=self.winnow,
            gain_ratio_avg_gain=False,
        ).fit(table, codes)
        trees = (_nodes(root, len(self.classes_)) for root in grown.ensemble_ or [grown.tree_])
        self.trees_ = join_trees(self.n_features_in_, trees, single_precision=False)
        return self


def _nodes(root: Any, classes: int) -> TreeNodes:
    """A tree's nodes in breadth-first order, so that a right child follows its left one."""
    nodes = [root]
    lefts = []
    for node in nodes:
        lefts.append(0 if node.is_leaf else len(nodes))
        if not node.is_leaf:
            nodes += [node.children["left"], node.children["right"]]
    counts = np.array(
        [[node.class_distribution.get(code, 0) for code in range(classes)] for node in nodes], float
    )
    counts[counts.sum(axis=1) <= 0] = 1
    left = np.array(lefts)
    feature = np.array([0 if node.is_leaf else node.feature_index for node in nodes])
    threshold = np.array([0.0 if node.is_leaf else node.threshold for node in nodes])
    return TreeNodes(
        left == 0, left, left + 1, feature, threshold, counts / counts.sum(axis=1, keepdims=True)
    )
