"""An entropy tree with the error-based pruning of C4.5 (Quinlan 1993)."""

from typing import Any, Self

import numpy as np

from harcube.classifiers.portable.trees import TreeNodes, join_trees
from harcube.classifiers.tree_classifier import TreeClassifier
from harcube.errors import InputError
from harcube.numerics.checks import encoded, training_table, whole_number


class PrunedTreeClassifier(TreeClassifier):
    """A tree grown by information gain, in which each branch that would not err less than a leaf becomes one.

    A leaf's errors are estimated by their upper binomial limit. Unlike C4.5, splits are not chosen by gain
    ratio, and no branch is raised.

    Parameters
    ----------
    confidence : float, default 0.25
        The chance that a leaf's error rate is above that limit: over 0 and up to 0.5. Lower prunes more.
    min_samples_leaf : int, default 2
        The fewest training windows in a leaf.
    random_state : int or None, default 0
        The seed that chooses among equally good splits.

    Attributes
    ----------
    classes_ : ndarray, shape (classes,)
        The labels, in the order of `predict_proba`.
    n_features_in_ : int
        The number of columns in training.
    shares_ : ndarray, shape (nodes, classes)
        The share of each class among the training windows at each node that pruning left.

    References
    ----------
    Quinlan (1993). C4.5: Programs for Machine Learning, on error-based pruning.

    Examples
    --------
    >>> import numpy as np
    >>> from harcube.estimators import PrunedTreeClassifier
    >>> labels = np.repeat(["sitting", "walking"], 30)
    >>> features = np.random.default_rng(0).normal(size=(60, 2)) + 6 * (labels == "walking")[:, None]
    >>> model = PrunedTreeClassifier(confidence=0.1).fit(features, labels)
    >>> model.predict([[0, 0], [6, 6]]).tolist()
    ['sitting', 'walking']
    """

    def __init__(
        self, *, confidence: float = 0.25, min_samples_leaf: int = 2, random_state: int | None = 0
    ) -> None:
        self.confidence = confidence
        self.min_samples_leaf = min_samples_leaf
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Learn from `X`, windows × features, and a label `y` for each window. Returns the classifier."""
        from sklearn.tree import DecisionTreeClassifier

        if not 0 < self.confidence <= 0.5:
            raise InputError(f"confidence is {self.confidence!r}: give a number above 0 and up to 0.5.")
        whole_number("min_samples_leaf", self.min_samples_leaf)
        table = training_table(self, X)
        self.classes_, labels = encoded(y, len(table))
        grower = DecisionTreeClassifier(
            criterion="entropy", min_samples_leaf=self.min_samples_leaf, random_state=self.random_state
        )
        tree = grower.fit(table, labels).tree_
        shares = tree.value[:, 0] / tree.value[:, 0].sum(axis=1, keepdims=True)
        children = np.column_stack([tree.children_left, tree.children_right])
        errors = _pessimistic_errors(np.rint(shares * tree.n_node_samples[:, None]), self.confidence)
        is_leaf = children[:, 0] < 0
        for node in np.flatnonzero(~is_leaf)[::-1]:  # Children come after their parent.
            branch_errors = errors[children[node]].sum()
            is_leaf[node] = errors[node] <= branch_errors
            errors[node] = min(errors[node], branch_errors)
        kept = np.arange(len(children)) == 0
        for node in np.flatnonzero(~is_leaf):
            kept[children[node]] = kept[node]
        left, right = (np.cumsum(kept) - 1)[children[kept]].T
        self.shares_ = shares[kept]
        nodes = TreeNodes(is_leaf[kept], left, right, tree.feature[kept], tree.threshold[kept], self.shares_)
        self.trees_ = join_trees(self.n_features_in_, [nodes], single_precision=True)
        return self


def _pessimistic_errors(counts: np.ndarray, confidence: float) -> np.ndarray:
    """For nodes × classes, each node's windows times the upper limit of its error rate as a leaf."""
    from scipy.special import betaincinv

    windows = counts.sum(axis=1)
    right = counts.max(axis=1)
    return windows * betaincinv(windows - right + 1, right, 1 - confidence)
