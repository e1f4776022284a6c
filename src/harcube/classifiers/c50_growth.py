"""c50py's classifier, which spends nine tenths of a fit trying one feature after another, made quicker."""

from typing import Any

import numpy as np
from c50py import C5Classifier

_BLOCK_VALUES = 2**15
_TIE = 1e-9


class C5Grower(C5Classifier):
    """Finds a node's best numeric features all at once, and leaves c50py to choose among only those.

    Build it with `gain_ratio_avg_gain=False`, since that rule is applied here.
    """

    def _best_split(self, X: np.ndarray, y: np.ndarray, w: np.ndarray) -> tuple[Any, ...]:
        """The best gain ratio among the features of at least average gain, as in C4.5."""
        total = w.sum()
        least_side = max(self.min_samples_leaf, min(25.0, 0.1 * total / len(self.classes_)))
        blocks = np.array_split(X.T, min(X.size // _BLOCK_VALUES + 1, X.shape[1]))
        cuts = [_best_cuts(np.ascontiguousarray(block), y, w, least_side) for block in blocks]
        gain, share = map(np.concatenate, zip(*cuts, strict=True))
        found = np.isfinite(gain)
        eligible = np.flatnonzero((gain > 1e-12) & (gain >= gain[found].sum() / max(found.sum(), 1) - 1e-12))
        if not len(eligible):
            return (None,) * 5
        ratios = gain[eligible] / -(_x_log_x(share[eligible]) + _x_log_x(1 - share[eligible]))
        best = eligible[ratios >= ratios.max() - _TIE]
        column, *split = super()._best_split(X[:, best], y, w)
        return None if column is None else int(best[column]), *split


def _x_log_x(values: np.ndarray) -> np.ndarray:
    return values * np.log2(np.maximum(values, 1e-12))


def _best_cuts(
    columns: np.ndarray, y: np.ndarray, w: np.ndarray, least_side: float
) -> tuple[np.ndarray, ...]:
    """Each column's best cut: its gain in bits (−∞ if none), and the share of weight on the left."""
    order = np.argsort(columns, axis=1)
    values = np.take_along_axis(columns, order, axis=1)
    labels = y[order]
    weights = w[order]
    totals = np.bincount(y, w)
    total = totals.sum()
    # Moving a row to the left changes only its own class's terms in the entropy of each side.
    by_class = np.argsort(labels.astype(np.min_scalar_type(len(totals))), axis=1, kind="stable")
    running = np.take_along_axis(weights, by_class, axis=1).cumsum(axis=1)
    own = np.empty_like(running)
    np.put_along_axis(own, by_class, running - np.repeat(totals.cumsum() - totals, np.bincount(y)), axis=1)
    rest = totals[labels] - own
    changes = _x_log_x(own) - _x_log_x(own - weights) + _x_log_x(rest) - _x_log_x(rest + weights)
    left = weights.cumsum(axis=1)
    gain = (changes.cumsum(axis=1) + _x_log_x(total) - _x_log_x(left) - _x_log_x(total - left))[:, :-1]
    left = left[:, :-1]
    is_cut = values[:, :-1] < values[:, 1:]
    # Quinlan (1996) charges the bits that name one of a feature's cuts.
    gain -= np.log2(np.maximum(is_cut.sum(axis=1, keepdims=True), 1))
    gain = np.where(is_cut & (left >= least_side) & (total - left >= least_side), gain / total, -np.inf)
    return gain.max(axis=1), left[np.arange(len(columns)), gain.argmax(axis=1)] / total
