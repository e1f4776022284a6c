"""Principal components as a selector."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin

from harcube.numerics.checks import matching_table, training_table, whole_number
from harcube.numerics.standardisation import standardisation

_VARIANCE_KEPT = 0.95


class PCASelector(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """The first `n_features` principal components of the standardised features.

    Without `n_features`, as many as hold 95% of the variance. Every component mixes all the features, so
    none is spared from being computed, and there is no selection rate.
    """

    def __init__(self, n_features: int | None = None) -> None:
        self.n_features = n_features

    def fit(self, X: Any, y: Any = None) -> Self:
        table = training_table(self, X)
        if self.n_features is not None:
            whole_number("n_features", self.n_features)
        self.mean_, self.scale_ = standardisation(table)
        standard = (table - self.mean_) / self.scale_
        variances, vectors = np.linalg.eigh(standard.T @ standard)
        held = np.cumsum(np.maximum(variances[::-1], 0))
        count = self.n_features or int(np.searchsorted(held, _VARIANCE_KEPT * held[-1])) + 1
        components = vectors.T[::-1][:count]
        # An eigenvector's sign is arbitrary: make its largest loading positive.
        largest = np.take_along_axis(components, np.abs(components).argmax(axis=1)[:, None], axis=1)
        self.components_ = components * np.sign(largest)
        return self

    def transform(self, X: Any) -> np.ndarray:
        return (matching_table(self, X) - self.mean_) / self.scale_ @ self.components_.T

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)
