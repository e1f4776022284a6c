"""Ranking by gain ratio (Quinlan 1993)."""

import numpy as np

from harcube.selection.columns import ColumnSelector, Units
from harcube.selection.discretise import BinnedEntropies


class GainRatioSelector(ColumnSelector):
    """Keeps the features whose supervised MDL bins tell most about the label, per bit of their own entropy.

    A feature type scores the mean of its columns. One whose bins repeat those of an earlier one, as a
    variance repeats a standard deviation, scores 0.

    Parameters
    ----------
    n_features : int, optional
        How many to keep. By default, those above the mean score.
    by_type : bool, default False
        Count feature types, and keep every column of a type. The type is the second part of a feature's
        name: "mean" in "acc_x.mean".
    feature_names : sequence of str, optional
        One for each column. `by_type` needs them, unless X is a DataFrame.

    Attributes
    ----------
    support_ : ndarray of bool, shape (n_features_in_,)
        The columns that are kept.
    n_features_in_ : int
        The number of columns in training.
    ratios_ : ndarray, shape (n_features_in_,)
        Each column's gain ratio, from 0 to 1. It is absent where there was nothing to drop.

    References
    ----------
    Quinlan (1993). C4.5: Programs for Machine Learning. Morgan Kaufmann.

    Examples
    --------
    >>> import numpy as np
    >>> from harcube.estimators import GainRatioSelector
    >>> labels = np.arange(200) % 2
    >>> table = np.random.default_rng(0).normal(size=(200, 5))
    >>> table[:, 3] += 8 * labels
    >>> selector = GainRatioSelector(n_features=1).fit(table, labels)
    >>> selector.ratios_.round(2).tolist()
    [0.0, 0.0, 0.0, 1.0, 0.0]
    """

    def _choose(
        self, table: np.ndarray, labels: np.ndarray, subjects: np.ndarray | None, units: Units
    ) -> list[int]:
        entropies = BinnedEntropies(table, labels)
        self.ratios_ = entropies.gains / np.maximum(entropies.of_features, 1e-12)
        firsts: dict[bytes, int] = {}
        for index, columns in enumerate(units):
            firsts.setdefault(entropies.bins[columns].tobytes(), index)
        scores = np.zeros(len(units))
        for index in firsts.values():
            scores[index] = self.ratios_[units[index]].mean()
        count = self.n_features or max(int((scores >= scores.mean() - 1e-12)[scores > 0].sum()), 1)
        return np.argsort(-scores, kind="stable")[:count].tolist()
