"""A tree-augmented Bayesian network (Friedman, Geiger and Goldszmidt 1997)."""

from typing import Any, Self

import numpy as np

from harcube.classifiers.base import ProbabilisticClassifier
from harcube.numerics.checks import encoded, matching_table, positive_number, training_table
from harcube.numerics.probabilities import softmax
from harcube.selection.discretise import BinnedEntropies


class BayesNetClassifier(ProbabilisticClassifier):
    """A Bayesian network in which each feature depends on the class and on one other feature.

    Features are cut into bins by supervised MDL discretisation. The links form the tree with the most mutual
    information given the class. P(bin | class) adds half a count to each bin.

    Parameters
    ----------
    prior_windows : float, default 5.0
        The weight, in windows, of P(bin | class) within P(bin | parent's bin, class). A rare pair of bins
        thus falls back on naive Bayes. It must be above 0.

    Attributes
    ----------
    classes_ : ndarray, shape (classes,)
        The labels, in the order of `predict_proba`.
    n_features_in_ : int
        The number of columns in training.
    parents_ : ndarray, shape (features,)
        The feature that each one depends on; −1 for the root of the tree.

    References
    ----------
    Friedman, Geiger and Goldszmidt (1997). Bayesian Network Classifiers. Machine Learning 29.

    Saeedi and El-Sheimy (2015). Activity Recognition Using Fusion of Low-Cost Sensors on a Smartphone for
    Mobile Navigation Application. Micromachines.

    Examples
    --------
    >>> import numpy as np
    >>> from harcube.estimators import BayesNetClassifier
    >>> labels = np.repeat(["sitting", "walking"], 30)
    >>> features = np.random.default_rng(0).normal(size=(60, 2)) + 6 * (labels == "walking")[:, None]
    >>> model = BayesNetClassifier().fit(features, labels)
    >>> model.predict([[0, 0], [6, 6]]).tolist()
    ['sitting', 'walking']
    """

    def __init__(self, *, prior_windows: float = 5.0) -> None:
        self.prior_windows = prior_windows

    def fit(self, X: Any, y: Any) -> Self:
        """Learn from `X`, windows × features, and a label `y` for each window. Returns the classifier."""
        positive_number("prior_windows", self.prior_windows)
        table = training_table(self, X)
        self.classes_, labels = encoded(y, len(table))
        entropies = BinnedEntropies(table, labels)
        self.discretiser_ = entropies.discretiser
        self.parents_ = _widest_tree(
            _information_given_class(entropies, labels), int(entropies.gains.argmax())
        )
        self.log_prior_ = np.log(np.bincount(labels) / len(labels))
        n_bins = self.discretiser_.n_bins_
        n_classes = len(self.classes_)
        tables = []
        for feature, parent in enumerate(self.parents_):
            shape = (n_bins[parent] if parent >= 0 else 1, n_bins[feature], n_classes)
            cells = (entropies.bins[parent] if parent >= 0 else 0, entropies.bins[feature], labels)
            counts = np.bincount(np.ravel_multi_index(cells, shape), minlength=np.prod(shape)).reshape(shape)
            chances = counts.sum(axis=0, keepdims=True) + 0.5
            chances /= chances.sum(axis=1, keepdims=True)
            if parent >= 0:
                chances = counts + self.prior_windows * chances
                chances /= chances.sum(axis=1, keepdims=True)
            tables.append(np.log(chances).reshape(-1, n_classes).astype(np.float32))
        # A feature's table starts at its offset, with a row for each parent's bin and bin.
        self.offsets_ = np.cumsum([0, *map(len, tables[:-1])])
        self.log_chances_ = np.concatenate(tables)
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """The probability of each of `classes_` for each row of `X`: windows × classes."""
        table = matching_table(self, X)
        bins = self.discretiser_.transform(table)
        parents_bins = bins[:, self.parents_] * (self.parents_ >= 0)
        rows = self.offsets_ + bins + parents_bins * self.discretiser_.n_bins_
        scores = [chances[rows].sum(axis=1, dtype=float) for chances in self.log_chances_.T]
        return softmax(self.log_prior_ + np.column_stack(scores))


def _information_given_class(entropies: BinnedEntropies, labels: np.ndarray) -> np.ndarray:
    """Features × features: I(a; b | class) = H(a, class) + H(b, class) − H(a, b, class) − H(class)."""
    own = entropies.with_labels
    information = np.zeros((len(own), len(own)))
    for first, bins in enumerate(entropies.bins[:-1]):
        # Numbering only the pairs that occur keeps the count tables small.
        pairs = np.unique(bins * (labels.max() + 1) + labels, return_inverse=True)[1]
        shared = own[first] + own[first + 1 :] - entropies.paired_with(pairs, first + 1) - entropies.of_labels
        information[first, first + 1 :] = information[first + 1 :, first] = shared
    return information


def _widest_tree(weights: np.ndarray, root: int) -> np.ndarray:
    """Each node's parent in the maximum spanning tree, by Prim's method; −1 for the root."""
    parents = np.full(len(weights), root)
    link = weights[root].copy()
    outside = np.arange(len(weights)) != root
    while outside.any():
        node = np.where(outside, link, -np.inf).argmax()
        outside[node] = False
        closer = outside & (weights[node] > link + 1e-12)
        parents[closer] = node
        link[closer] = weights[node, closer]
    parents[root] = -1
    return parents
