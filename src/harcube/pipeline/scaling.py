"""Scaling of a feature table."""

from typing import Self

import numpy as np

_ROWS_AT_ONCE = 64


def _down_columns(extreme: np.ufunc, X: np.ndarray) -> np.ndarray:
    """Each column's extreme. NumPy alone is several times slower for short rows."""
    whole = len(X) - len(X) % _ROWS_AT_ONCE
    if whole:
        X = np.concatenate([extreme.reduce(X[:whole].reshape(-1, _ROWS_AT_ONCE, *X.shape[1:])), X[whole:]])
    return np.asarray(extreme.reduce(X))


class Scaler:
    """scikit-learn's `MinMaxScaler` or `StandardScaler` as two arrays. A constant column is only shifted."""

    def __init__(self, method: str = "minmax") -> None:
        self.method = method

    def fit(self, X: np.ndarray) -> Self:
        if self.method == "minmax":
            self.offset_ = _down_columns(np.minimum, X).astype(float)
            spread = _down_columns(np.maximum, X) - self.offset_
        else:
            self.offset_ = X.mean(axis=0, dtype=float)
            spread = X.std(axis=0, dtype=float)
        self.spread_ = np.where(spread > 1e-12, spread, 1.0)
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        scaled = X - self.offset_
        scaled /= self.spread_
        return scaled
