"""Principal components as a selector."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin

from harcube.numerics.checks import matching_table, training_table, whole_number
from harcube.numerics.standardisation import standardisation

_VARIANCE_KEPT = 0.95


class PCASelector(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """The first principal components of the standardised features.

    It ignores the labels. Every component mixes all the features, so none is spared from being computed, and
    there is no selection rate.

    Parameters
    ----------
    n_features : int, optional
        How many components. By default, as many as hold 95% of the variance.

    Attributes
    ----------
    components_ : ndarray, shape (components, n_features_in_)
        Unit vectors, the strongest first, each with its largest loading positive.
    mean_, scale_ : ndarray, shape (n_features_in_,)
        Each column's mean and standard deviation in training. A constant column's scale is 1.
    n_features_in_ : int
        The number of columns in training.

    References
    ----------
    Saeedi and El-Sheimy (2015). Activity Recognition Using Fusion of Low-Cost Sensors on a Smartphone for
    Mobile Navigation Application. Micromachines 6, Table 4.

    Examples
    --------
    >>> import numpy as np
    >>> from harcube.estimators import PCASelector
    >>> table = np.random.default_rng(0).normal(size=(200, 2))
    >>> PCASelector().fit_transform(np.hstack([table, 10 * table])).shape
    (200, 2)
    """

    def __init__(self, n_features: int | None = None) -> None:
        self.n_features = n_features

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learns the principal components of X, windows × features. y is ignored."""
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
        """Windows × components, that with the most variance first."""
        return (matching_table(self, X) - self.mean_) / self.scale_ @ self.components_.T

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)
