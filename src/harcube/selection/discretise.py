"""Supervised discretisation by minimum description length (Fayyad and Irani 1993)."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin

from harcube.numerics.checks import encoded, matching_table, training_table


class MDLDiscretiser(TransformerMixin, BaseEstimator):
    """Cuts each feature where the labels' entropy falls most, while a cut saves more bits than it costs.

    `transform` gives bin numbers. A feature that says nothing about the labels has one bin.
    """

    def fit(self, X: Any, y: Any) -> Self:
        from harcube.selection.entropy_kernels import count_log_count, mdl_cuts

        table = training_table(self, X)
        classes, labels = encoded(y, len(table))
        xlogx = count_log_count(len(table))
        cuts = []
        for column in table.T:
            order = np.argsort(column)
            values = column[order].astype(np.float64)
            firsts = np.flatnonzero(mdl_cuts(values, labels[order], len(classes), xlogx))
            below = values[firsts - 1]
            above = values[firsts]
            middle = below / 2 + above / 2
            cuts.append(np.where(middle < above, middle, below))
        self.n_bins_ = np.array([len(column_cuts) + 1 for column_cuts in cuts])
        # Features × cuts, padded with infinity.
        self.cuts_ = np.full((len(cuts), self.n_bins_.max() - 1), np.inf)
        for row, column_cuts in zip(self.cuts_, cuts, strict=True):
            row[: len(column_cuts)] = column_cuts
        return self

    def transform(self, X: Any) -> np.ndarray:
        table = matching_table(self, X)
        bins = np.zeros(table.shape, np.int32)
        for cuts in self.cuts_.T:
            bins += table > cuts
        return bins


class BinnedEntropies:
    """Entropies in bits of a training table's MDL bins."""

    def __init__(self, table: np.ndarray, labels: np.ndarray) -> None:
        from harcube.selection.entropy_kernels import count_log_count

        self.discretiser = MDLDiscretiser().fit(table, labels)
        self.bins = np.ascontiguousarray(self.discretiser.transform(table).T)
        self._xlogx = count_log_count(len(table))
        self.of_features = self.paired_with(np.zeros_like(labels))
        self.of_labels = float((self._xlogx[-1] - self._xlogx[np.bincount(labels)].sum()) / len(labels))
        self.with_labels = self.paired_with(labels)
        self.gains = np.maximum(self.of_features + self.of_labels - self.with_labels, 0) * (
            self.of_features > 0
        )

    def paired_with(self, codes: np.ndarray, first_feature: int = 0) -> np.ndarray:
        """The joint entropy of `codes` and each feature from `first_feature` on."""
        from harcube.selection.entropy_kernels import joint_entropies

        sizes = self.discretiser.n_bins_[first_feature:]
        return joint_entropies(codes.astype(np.int64), self.bins[first_feature:], sizes, self._xlogx)
