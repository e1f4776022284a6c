"""Prototypes from an SVM's support vectors, and two ways to cut them down. Each returns sorted indices."""

import numpy as np

from harcube.errors import UnavailableError

_BINS = 10
_RIDGE_PER_WINDOW = 0.01


def support_vectors(series: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The support vectors of an RBF SVM on the raw windows."""
    from sklearn.svm import SVC

    if len(np.unique(labels)) < 2:
        raise UnavailableError("Support vectors need candidates of two classes: add data or candidates.")
    return np.sort(SVC().fit(series, labels).support_)


def relevance(distances: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Information gain in nats and chi-squared of each column, cut at its deciles, against the classes."""
    classes = labels.max() + 1
    gains = np.empty(distances.shape[1])
    chi_squared = np.empty(distances.shape[1])
    for index, column in enumerate(np.ascontiguousarray(distances.T)):
        edges = np.sort(column)[np.arange(1, _BINS) * len(column) // _BINS]
        cells = np.searchsorted(edges, column, side="right") * classes + labels
        counts = np.bincount(cells, minlength=_BINS * classes).reshape(_BINS, classes)
        expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / len(column)
        seen = counts > 0
        possible = expected > 0
        gains[index] = (counts[seen] * np.log(counts[seen] / expected[seen])).sum() / len(column)
        chi_squared[index] = ((counts - expected)[possible] ** 2 / expected[possible]).sum()
    return gains, chi_squared


def filtered(distances: np.ndarray, labels: np.ndarray, k: int) -> np.ndarray:
    """The k columns with the best sum of their ranks by information gain and by chi-squared."""
    ranks = np.argsort(np.argsort(-np.array(relevance(distances, labels)), kind="stable"), kind="stable")
    return np.sort(np.argsort(ranks.sum(axis=0), kind="stable")[:k])


def eliminated(distances: np.ndarray, labels: np.ndarray, k: int) -> np.ndarray:
    """Recursive elimination: refit a ridge classifier and drop its weakest column, until k are left."""
    columns = distances - distances.mean(axis=0, dtype=np.float64)
    spread = columns.std(axis=0)
    columns /= np.where(spread > 0, spread, 1)
    # Every refit solves a part of the same normal equations, so the windows are read only once.
    gram = columns.T @ columns + _RIDGE_PER_WINDOW * len(columns) * np.eye(columns.shape[1])
    moments = columns.T @ (labels[:, None] == np.unique(labels))
    kept = np.arange(columns.shape[1])
    while len(kept) > k:
        weights = np.linalg.solve(gram[np.ix_(kept, kept)], moments[kept])
        kept = np.delete(kept, np.argmin((weights**2).sum(axis=1)))
    return kept
