"""What the selectors that keep columns share."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags, TransformerTags
from sklearn.utils.validation import check_is_fitted

from harcube.errors import InputError
from harcube.numerics.checks import encoded, matching_table, training_table, whole_number

Units = list[np.ndarray]
"""What a selector takes or leaves: single columns, or all the columns of a feature type."""


class ColumnSelector(TransformerMixin, BaseEstimator):
    """Keeps `n_features` columns or, with `by_type`, every column of that many feature types.

    A feature's type is the second part of its name: `mean` in `acc_x.mean`.
    """

    def __init__(
        self,
        n_features: int | None = None,
        *,
        by_type: bool = False,
        feature_names: Sequence[str] | None = None,
    ) -> None:
        self.n_features = n_features
        self.by_type = by_type
        self.feature_names = feature_names

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.transformer_tags = TransformerTags(preserves_dtype=["float64", "float32"])
        return tags

    def _choose(
        self, table: np.ndarray, labels: np.ndarray, subjects: np.ndarray | None, units: Units
    ) -> Sequence[int]:
        """The indices of the units to keep: at least one."""
        raise NotImplementedError

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Chooses columns of X, windows × features, by the labels y.

        With `groups`, the subject of each window, a selector that scores a classifier holds subjects out.
        """
        table = training_table(self, X)
        labels = encoded(y, len(table))[1]
        subjects = None if groups is None else encoded(groups, len(table), "group")[1]
        if self.n_features is not None:
            whole_number("n_features", self.n_features)
        units = self._units()
        if len(units) <= (self.n_features or 1):
            chosen: Sequence[int] = range(len(units))
        else:
            chosen = self._choose(table, labels, subjects, units)
        self.support_ = np.zeros(table.shape[1], bool)
        self.support_[columns_of(units, chosen)] = True
        return self

    def transform(self, X: Any) -> np.ndarray:
        """The kept columns of X, windows × features."""
        return matching_table(self, X)[:, self.support_]

    def get_support(self, indices: bool = False) -> np.ndarray:
        """Whether each column is kept or, with `indices`, the numbers of those that are."""
        check_is_fitted(self)
        return np.flatnonzero(self.support_) if indices else self.support_.copy()

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The names of the kept columns. Without any names, the first column is "x0"."""
        names = self._names if input_features is None else input_features
        kept = self.get_support(indices=True)
        return np.array([f"x{i}" if names is None else names[i] for i in kept], dtype=object)

    @property
    def _names(self) -> Any:
        return getattr(self, "feature_names_in_", None) if self.feature_names is None else self.feature_names

    def _units(self) -> Units:
        width = self.n_features_in_
        if not self.by_type:
            return list(np.arange(width)[:, None])
        names = self._names
        if names is None or len(names) != width:
            raise InputError(f"by_type needs feature_names: give one for each of the {width} columns.")
        types = np.array([str(name).split(".")[:2][-1] for name in names])
        return [np.flatnonzero(types == kind) for kind in dict.fromkeys(types)]


def columns_of(units: Units, chosen: Sequence[int]) -> np.ndarray:
    return np.concatenate([units[unit] for unit in chosen])


def validation_folds(subjects: np.ndarray | None, n_windows: int, rng: np.random.Generator) -> np.ndarray:
    """A fold from 0 to 2 for each window, keeping subjects whole where there are several."""
    if subjects is None or len(np.unique(subjects)) < 2:
        return rng.permutation(n_windows) % 3
    codes = np.unique(subjects, return_inverse=True)[1]
    return rng.permutation(codes.max() + 1)[codes] % 3
