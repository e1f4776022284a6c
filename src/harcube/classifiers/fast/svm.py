"""The RBF support vector machine of libsvm (Chang and Lin 2011), with scikit-learn's parameters."""

from itertools import combinations
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin

from harcube.classifiers.fast._training_rows import rows_by_class
from harcube.classifiers.portable.distance import PairwiseVoting
from harcube.errors import InputError
from harcube.numerics.checks import is_positive, matching_table, require

_KERNEL_BLOCK_VALUES = 2**17


class FastSVC(PairwiseVoting, ClassifierMixin, BaseEstimator):
    """The method of scikit-learn's `SVC` with the RBF kernel: a machine for each pair of classes votes.

    `cache_size` bounds the memory for kernel values, in MB. `dual_coef_` and `intercept_` have libsvm's
    layout and signs: a pair's value is positive for its first class.
    """

    backend = "harcube"
    pairwise = False
    break_ties = False

    def __init__(
        self, *, C: float = 1.0, gamma: float | str = "scale", tol: float = 1e-3, cache_size: float = 200
    ) -> None:
        self.C = C
        self.gamma = gamma
        self.tol = tol
        self.cache_size = cache_size

    def _check_parameters(self) -> None:
        require("C", self.C, is_positive(self.C) and self.C <= 1e6, "a positive number up to 1e6")
        valid = is_positive(self.gamma) or self.gamma in ("scale", "auto")
        require("gamma", self.gamma, valid, "'scale', 'auto' or a positive number")
        require("tol", self.tol, is_positive(self.tol) and self.tol >= 1e-5, "1e-5 or more")
        require("cache_size", self.cache_size, is_positive(self.cache_size), "a positive number of MB")

    def fit(self, X: Any, y: Any) -> Self:
        from harcube.classifiers.fast._svm_solver import Solver

        self._check_parameters()
        table, codes = rows_by_class(self, X, y, np.float64)
        n_classes = len(self.classes_)
        if n_classes < 2:
            raise InputError("The training data holds one class: an SVM needs two or more.")
        if isinstance(self.gamma, str):
            self.gamma_ = 1 / table.shape[1]
            if self.gamma == "scale":
                self.gamma_ = float(self.gamma_ / variance) if (variance := table.var()) else 1.0
        else:
            self.gamma_ = float(self.gamma)
        solver = Solver(table, codes, self.gamma_, self.cache_size)
        members = [np.flatnonzero(codes == label) for label in range(n_classes)]
        coefficients = np.zeros((n_classes - 1, len(codes)))
        intercepts = []
        for first, second in combinations(range(n_classes), 2):
            intercepts.append(solver.solve((first, second), float(self.C), float(self.tol)))
            coefficients[second - 1, members[first]] = solver.coefficients(first)
            coefficients[first, members[second]] = solver.coefficients(second)
        support = coefficients.any(axis=0)
        self.support_vectors_ = table[support]
        self.dual_coef_ = coefficients[:, support]
        self.n_support_ = np.bincount(codes[support], minlength=n_classes)
        self.intercept_ = np.array(intercepts)
        return self

    def _margins(self, X: Any) -> np.ndarray:
        table = np.ascontiguousarray(matching_table(self, X, np.float64))
        n_classes = len(self.classes_)
        centre = self.support_vectors_.sum(axis=0) / max(len(self.support_vectors_), 1)
        table, vectors = ((rows - centre) * np.sqrt(self.gamma_) for rows in (table, self.support_vectors_))
        # Two more columns make one matrix product give minus the squared distances.
        table = table.clip(-1e16, 1e16)
        norms = (vectors**2).sum(axis=1)
        table = np.column_stack([2 * table, -(table**2).sum(axis=1), np.ones(len(table))])
        vectors = np.column_stack([vectors, np.ones(len(vectors)), -norms])
        weights = self.dual_coef_.T
        # The product's rounding grows with the norms; up to here, float32 keeps it well below `tol`.
        single = max(norms.max(initial=0), 1) * max(self.C, 1) < 1e5 * self.tol
        table, vectors, weights = (
            part.astype("f4" if single else "f8") for part in (table, vectors, weights)
        )
        sums = np.zeros((len(table), n_classes, n_classes - 1))
        ends = np.cumsum(self.n_support_)
        for label, end in enumerate(ends):
            own = slice(end - self.n_support_[label], end)
            step = max(16, _KERNEL_BLOCK_VALUES // max(self.n_support_[label], 1))
            for start in range(0, len(table), step):
                values = table[start : start + step] @ vectors[own].T
                sums[start : start + step, label] = np.exp(values, out=values) @ weights[own]
        first, second = np.triu_indices(n_classes, 1)
        return sums[:, first, second - 1] + sums[:, second, first] + self.intercept_

    def predict_from(self, decision: np.ndarray) -> np.ndarray:
        """What `predict` gives, from the result of `decision_function`, whose whole parts are the votes."""
        return self.classes_[
            (decision >= 0).astype(int) if decision.ndim == 1 else np.rint(decision).argmax(axis=1)
        ]
