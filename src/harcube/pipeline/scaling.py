"""Scaling of a feature table."""

from typing import Self

import numpy as np


class Scaler:
    """scikit-learn's `MinMaxScaler` or `StandardScaler` as two arrays. A constant column is only shifted."""

    def __init__(self, method: str = "minmax") -> None:
        self.method = method

    def fit(self, X: np.ndarray) -> Self:
        if self.method == "minmax":
            self.offset_ = X.min(axis=0).astype(float)
            spread = X.max(axis=0) - self.offset_
        else:
            self.offset_ = X.mean(axis=0, dtype=float)
            spread = X.std(axis=0, dtype=float)
        self.spread_ = np.where(spread > 1e-12, spread, 1.0)
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        scaled = X - self.offset_
        scaled /= self.spread_
        return scaled
