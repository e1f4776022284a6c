"""Recursive elimination with a linear SVM (Guyon, Weston, Barnhill and Vapnik 2002)."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from harcube.errors import unknown_name
from harcube.numerics.checks import whole_number
from harcube.numerics.standardisation import standardisation
from harcube.selection.columns import ColumnSelector, Units, columns_of, validation_folds

_CRITERIA = ("weights", "validation_error")
_ONE_AT_A_TIME_FROM = 20
_C = 0.1
_NEAR_THE_MARGIN = 0.03
"""Roughly this share of the windows bends the loss. It changes the speed, not the solution."""


class SVMEliminationSelector(ColumnSelector):
    """Drops the features that matter least to a linear SVM, and fits it again.

    A fifth go at a time, and the last 20 one by one. The SVMs are one against the rest, with C = 0.1, on
    standardised features. Where a third of the windows is held out and `fit` is given `groups`, that third
    is whole subjects.

    Parameters
    ----------
    n_features : int, optional
        How many to keep. By default, the fewest within a standard error of the best held-out accuracy.
    by_type : bool, default False
        Count feature types, and keep every column of a type. The type is the second part of a feature's
        name: "mean" in "acc_x.mean".
    feature_names : sequence of str, optional
        One for each column. `by_type` needs them, unless X is a DataFrame.
    criterion : {"weights", "validation_error"}, default "weights"
        Drop the least squared weight, or the feature without which the fitted SVM makes the fewest errors on
        the held-out third. Weights break ties.
    max_windows : int, default 1500
        It learns from a random sample of this many windows.
    random_state : int or None, default 0
        The seed of the sample and of the held-out third.

    Attributes
    ----------
    support_ : ndarray of bool, shape (n_features_in_,)
        The columns that are kept.
    n_features_in_ : int
        The number of columns in training.

    References
    ----------
    Guyon, Weston, Barnhill and Vapnik (2002). Gene selection for cancer classification using support vector
    machines. Machine Learning 46, 389–422.

    Saeedi and El-Sheimy (2015). Activity Recognition Using Fusion of Low-Cost Sensors on a Smartphone for
    Mobile Navigation Application. Micromachines 6, Table 4.

    Examples
    --------
    >>> import numpy as np
    >>> from harcube.estimators import SVMEliminationSelector
    >>> labels = np.arange(200) % 2
    >>> table = np.random.default_rng(0).normal(size=(200, 5))
    >>> table[:, 3] += 8 * labels
    >>> selector = SVMEliminationSelector(criterion="validation_error").fit(table, labels)
    >>> selector.get_support(indices=True).tolist()
    [3]
    """

    def __init__(
        self,
        n_features: int | None = None,
        *,
        by_type: bool = False,
        feature_names: Sequence[str] | None = None,
        criterion: str = "weights",
        max_windows: int = 1500,
        random_state: int | None = 0,
    ) -> None:
        super().__init__(n_features, by_type=by_type, feature_names=feature_names)
        self.criterion = criterion
        self.max_windows = max_windows
        self.random_state = random_state

    def _choose(
        self, table: np.ndarray, labels: np.ndarray, subjects: np.ndarray | None, units: Units
    ) -> list[int]:
        whole_number("max_windows", self.max_windows)
        if self.criterion not in _CRITERIA:
            raise unknown_name("criterion of the elimination", self.criterion, _CRITERIA)
        by_errors = self.criterion == "validation_error"
        rng = np.random.default_rng(self.random_state)
        rows = rng.permutation(len(table))[: self.max_windows]
        mean, scale = standardisation(table)
        # The last column is constant: its weights are the intercepts.
        table = np.column_stack([(table[rows] - mean) / scale, np.ones(len(rows))])
        labels = labels[rows]
        held_out = np.zeros(len(rows), bool)
        if self.n_features is None or by_errors:
            held_out = validation_folds(None if subjects is None else subjects[rows], len(rows), rng) == 0
        classes = np.unique(labels[~held_out])
        if len(classes) < 2:  # Nothing to tell apart, so no reason to drop any.
            return list(range(self.n_features or len(units)))
        signs = np.where(labels[~held_out, None] == classes, 1.0, -1.0)
        validation = _Validation(table[held_out], labels[held_out], classes)

        def importance(weights: np.ndarray, kept: Units) -> list[tuple[int, float]]:
            errors = validation.errors_without(weights, kept) if by_errors else [0] * len(kept)
            return list(zip(errors, [(weights[columns] ** 2).sum() for columns in kept], strict=True))

        path = list(_eliminate(table[~held_out], signs, units, self.n_features or 1, importance))
        if self.n_features is not None:
            return path[-1][0]
        scores = [1 - validation.errors(validation.table @ weights) / held_out.sum() for _, weights in path]
        best = max(scores)
        good_enough = best - np.sqrt(best * (1 - best) / held_out.sum())
        return [kept for (kept, _), score in zip(path, scores, strict=True) if score >= good_enough][-1]


@dataclass(frozen=True)
class _Validation:
    """The windows that the SVMs do not learn from."""

    table: np.ndarray
    labels: np.ndarray
    classes: np.ndarray

    def errors(self, margins: np.ndarray) -> int:
        return int((self.classes[margins.argmax(axis=1)] != self.labels).sum())

    def errors_without(self, weights: np.ndarray, units: Units) -> list[int]:
        """With each unit in turn left out of the kernel, and no new fit (Saeedi and El-Sheimy, Table 4)."""
        margins = self.table @ weights
        return [self.errors(margins - self.table[:, columns] @ weights[columns]) for columns in units]


def _eliminate(
    table: np.ndarray,
    signs: np.ndarray,
    units: Units,
    fewest: int,
    importance: Callable[[np.ndarray, Units], list[tuple[int, float]]],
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
        scores = dict(zip(kept, importance(weights, [units[unit] for unit in kept]), strict=True))
        ranked = sorted(kept, key=scores.__getitem__, reverse=True)
        kept = sorted(ranked[: min(count, len(kept) - 1)])


def _linear_svms(table: np.ndarray, signs: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The weights of scikit-learn's `LinearSVC`, which can neither resume nor fit the classes together."""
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
