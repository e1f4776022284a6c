"""Recursive elimination with a linear SVM (Guyon, Weston, Barnhill and Vapnik 2002)."""

from collections.abc import Iterator, Sequence

import numpy as np

from harcube.numerics.checks import whole_number
from harcube.numerics.standardisation import standardisation
from harcube.selection.columns import ColumnSelector, Units, columns_of, validation_folds

_ONE_AT_A_TIME_FROM = 20
_C = 0.1
_NEAR_THE_MARGIN = 0.03
"""Roughly this share of the windows bends the loss. It changes the speed, not the solution."""


class SVMEliminationSelector(ColumnSelector):
    """Drops the features with the least squared weight in a linear SVM, and fits it again.

    A fifth go at a time, and the last 20 one by one. Without `n_features`, it keeps the fewest whose
    accuracy on a held-out third is within a standard error of the best. It learns from a random
    `max_windows` of the windows.
    """

    def __init__(
        self,
        n_features: int | None = None,
        *,
        by_type: bool = False,
        feature_names: Sequence[str] | None = None,
        max_windows: int = 1500,
        random_state: int | None = 0,
    ) -> None:
        super().__init__(n_features, by_type=by_type, feature_names=feature_names)
        self.max_windows = max_windows
        self.random_state = random_state

    def _choose(
        self, table: np.ndarray, labels: np.ndarray, subjects: np.ndarray | None, units: Units
    ) -> list[int]:
        whole_number("max_windows", self.max_windows)
        rng = np.random.default_rng(self.random_state)
        rows = rng.permutation(len(table))[: self.max_windows]
        mean, scale = standardisation(table)
        # The last column is constant: its weights are the intercepts.
        table = np.column_stack([(table[rows] - mean) / scale, np.ones(len(rows))])
        labels = labels[rows]
        held_out = np.zeros(len(rows), bool)
        if self.n_features is None:
            held_out = validation_folds(None if subjects is None else subjects[rows], len(rows), rng) == 0
        classes = np.unique(labels[~held_out])
        if len(classes) < 2:  # Nothing to tell apart, so no reason to drop any.
            return list(range(self.n_features or len(units)))
        signs = np.where(labels[~held_out, None] == classes, 1.0, -1.0)
        path = list(_eliminate(table[~held_out], signs, units, self.n_features or 1))
        if self.n_features is not None:
            return path[-1][0]
        scores = [
            (classes[(table[held_out] @ weights).argmax(axis=1)] == labels[held_out]).mean()
            for _, weights in path
        ]
        best = max(scores)
        good_enough = best - np.sqrt(best * (1 - best) / held_out.sum())
        return [kept for (kept, _), score in zip(path, scores, strict=True) if score >= good_enough][-1]


def _eliminate(
    table: np.ndarray, signs: np.ndarray, units: Units, fewest: int
) -> Iterator[tuple[list[int], np.ndarray]]:
    """Ever fewer units, each time with the weights (columns × classes) of the SVMs fitted on them."""
    kept = list(range(len(units)))
    weights = np.zeros((table.shape[1], signs.shape[1]))
    while True:
        columns = np.append(columns_of(units, kept), -1)
        start = weights[columns]
        weights = np.zeros_like(weights)
        weights[columns] = _linear_svms(table[:, columns], signs, start)
        yield kept, weights
        if len(kept) <= fewest:
            return
        count = max(len(kept) * 4 // 5, _ONE_AT_A_TIME_FROM, fewest)
        ranked = sorted(kept, key=lambda unit: -(weights[units[unit]] ** 2).sum())
        kept = sorted(ranked[: min(count, len(kept) - 1)])


def _linear_svms(table: np.ndarray, signs: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The weights of scikit-learn's `LinearSVC`, which can neither resume nor fit the classes together."""
    from scipy.optimize import minimize

    # In these axes the problem is nearly round, however much the features repeat each other.
    variances, vectors = np.linalg.eigh(table.T @ table)
    stretch = np.sqrt(1 + 2 * _C * _NEAR_THE_MARGIN * variances)[:, None]
    turned = (table @ vectors / stretch.T).astype(np.float32)
    signs = signs.astype(np.float32)

    def loss_and_gradient(flat: np.ndarray) -> tuple[float, np.ndarray]:
        own = flat.reshape(start.shape)
        slack = np.maximum(1 - signs * (turned @ own.astype(np.float32)), 0)
        loss = ((own / stretch) ** 2).sum() / 2 + _C * np.square(slack).sum(dtype=float)
        return loss, (own / stretch**2 - 2 * _C * (turned.T @ (signs * slack))).ravel()

    first = (vectors.T @ start * stretch).ravel()
    found = minimize(
        loss_and_gradient, first, jac=True, method="L-BFGS-B", options={"ftol": 1e-5, "maxcor": 5}
    )
    return np.asarray(vectors @ (found.x.reshape(start.shape) / stretch))
