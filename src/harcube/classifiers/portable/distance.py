"""The models that compare a window with stored ones, in NumPy: SVMs and nearest neighbours."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from harcube.classifiers.portable.base import PortableClassifier, PortableEstimator, damaged

KERNELS = ("rbf", "linear", "poly", "sigmoid")
METRICS = ("euclidean", "cityblock", "chebyshev", "cosine")


class _SquaredDistances:
    def __init__(self, stored: np.ndarray) -> None:
        # Centring keeps |a|² + |b|² − 2ab accurate far from the origin.
        self._centre = stored.mean(axis=0, dtype=float)
        self._stored = stored - self._centre
        self._norms = (self._stored**2).sum(axis=1)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        rows = rows - self._centre
        squares = (-2 * rows) @ self._stored.T
        squares += self._norms
        squares += (rows**2).sum(axis=1, keepdims=True)
        return np.maximum(squares, 0, out=squares)


@dataclass(eq=False, repr=False)
class Kernel(PortableEstimator):
    vectors: np.ndarray
    name: str
    gamma: float
    coef0: float
    degree: int

    def __post_init__(self) -> None:
        self._check_shapes(vectors="vd", gamma="", coef0="", degree="")
        self._check_choice("name", KERNELS)
        if self.gamma < 0 or not len(self.vectors):
            raise damaged("its kernel has a negative gamma or no vectors")

    @cached_property
    def _squared_distances(self) -> _SquaredDistances:
        return _SquaredDistances(self.vectors)

    def similarities(self, rows: np.ndarray) -> np.ndarray:
        if self.name == "rbf":
            return np.exp(-self.gamma * self._squared_distances(rows))
        products = rows @ self.vectors.T
        if self.name == "linear":
            return products
        products = self.gamma * products + self.coef0
        return products**self.degree if self.name == "poly" else np.tanh(products)


class PairwiseVoting:
    """One machine for each pair of classes, as in scikit-learn's `SVC`."""

    classes_: np.ndarray
    pairwise: bool
    """Whether `decision_function` gives a column a pair, not a column a class."""
    break_ties: bool

    def _margins(self, X: Any) -> np.ndarray:
        """Rows × pairs of classes. A positive margin votes for the first."""
        raise NotImplementedError

    def _tally(self, margins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each class's votes, and a share below a third of a vote that grows with its margins."""
        first, second = np.eye(len(self.classes_))[np.array(np.triu_indices(len(self.classes_), 1))]
        summed = margins @ (first - second)
        return (margins > 0) @ first + (margins <= 0) @ second, summed / (3 * (np.abs(summed) + 1))

    def decision_function(self, X: Any) -> np.ndarray:
        margins = self._margins(X)
        if len(self.classes_) == 2:
            return -margins[:, 0]
        return margins if self.pairwise else np.add(*self._tally(margins))

    def predict(self, X: Any) -> np.ndarray:
        votes, confidence = self._tally(self._margins(X))
        return self.classes_[(votes + confidence if self.break_ties else votes).argmax(axis=1)]


@dataclass(eq=False, repr=False)
class SupportVectors(PairwiseVoting, PortableClassifier):
    """A support vector machine, laid out as in LIBSVM."""

    kernel: Kernel
    vectors_per_class: np.ndarray
    weights: np.ndarray
    """Other classes × vectors."""
    bias: np.ndarray
    pairwise: bool
    break_ties: bool

    def __post_init__(self) -> None:
        c = self._class_sizes()["c"]
        v = len(self.kernel.vectors)
        sizes = {"c": c, "v": v, "o": c - 1, "p": c * (c - 1) // 2}
        self._check_shapes(sizes, vectors_per_class="c", weights="ov", bias="p")
        self._check_indices("vectors_per_class", v + 1)
        if self.vectors_per_class.sum() != v:
            raise damaged("its support vectors do not add up")

    def _margins(self, X: Any) -> np.ndarray:
        first, second = np.triu_indices(len(self.classes_), 1)
        ends = np.cumsum(self.vectors_per_class)
        spans = [slice(end - count, end) for end, count in zip(ends, self.vectors_per_class, strict=True)]

        def margins(rows: np.ndarray) -> np.ndarray:
            near = self.kernel.similarities(rows)
            pulls = np.stack([near[:, span] @ self.weights[:, span].T for span in spans], axis=1)
            return pulls[:, first, second - 1] + pulls[:, second, first] + self.bias

        return self._in_blocks(X, len(self.kernel.vectors) + 2 * len(first), margins)


@dataclass(eq=False, repr=False)
class OneClass(PortableEstimator):
    kernel: Kernel
    weights: np.ndarray
    offset: float

    def __post_init__(self) -> None:
        self._check_shapes({"v": len(self.kernel.vectors)}, weights="v", offset="")

    def score_samples(self, X: Any) -> np.ndarray:
        return self._in_blocks(
            X, len(self.weights), lambda rows: self.kernel.similarities(rows) @ self.weights
        )

    def decision_function(self, X: Any) -> np.ndarray:
        return self.score_samples(X) - self.offset

    def predict(self, X: Any) -> np.ndarray:
        return np.where(self.decision_function(X) > 0, 1, -1)


@dataclass(eq=False, repr=False)
class Neighbours(PortableClassifier):
    """k nearest neighbours. Ties in distance are broken arbitrarily, as in scikit-learn."""

    stored: np.ndarray
    labels: np.ndarray
    n_neighbours: int
    metric: str
    by_distance: bool

    def __post_init__(self) -> None:
        self._check_shapes(stored="nd", labels="n")
        self._check_indices("labels", self._class_sizes()["c"])
        self._check_choice("metric", METRICS)
        if not 1 <= self.n_neighbours <= len(self.stored):
            raise damaged("it asks for more neighbours than it holds, or none")

    @cached_property
    def _squared_distances(self) -> _SquaredDistances:
        return _SquaredDistances(self.stored)

    def _shares(self, rows: np.ndarray) -> np.ndarray:
        if self.metric == "euclidean":
            distances = self._squared_distances(rows)
        else:
            from scipy.spatial.distance import cdist

            distances = np.nan_to_num(cdist(rows, self.stored, self.metric), nan=1.0)  # Cosine of zeros.
        nearest = np.argpartition(distances, self.n_neighbours - 1, axis=1)[:, : self.n_neighbours]
        weights = np.ones(nearest.shape)
        if self.by_distance:
            distances = np.take_along_axis(distances, nearest, axis=1)
            if self.metric == "euclidean":  # Afresh, so that a stored window is at exactly 0.
                distances = np.linalg.norm(self.stored[nearest] - rows[:, None], axis=2)
            exact = distances == 0
            weights = np.where(exact.any(axis=1, keepdims=True), exact, 1 / np.where(exact, 1, distances))
        is_class = self.labels[nearest][:, :, None] == np.arange(len(self.classes_))
        votes = (weights[:, :, None] * is_class).sum(axis=1)
        return votes / votes.sum(axis=1, keepdims=True)

    def predict_proba(self, X: Any) -> np.ndarray:
        return self._in_blocks(X, len(self.stored) + self.n_neighbours * self.n_features_in_, self._shares)
