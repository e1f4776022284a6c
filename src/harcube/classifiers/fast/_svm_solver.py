"""Memory and precision for the SVM's kernels."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from harcube.classifiers.fast._svm_kernels import BLOCK, FAR, LANES, Problem, optimise, recompute_residuals
from harcube.errors import InputError
from harcube.numerics.lanes import aligned_zeros

_FLOAT32_ROUNDING = 2.0**-24
_LARGEST_VALUE = 1e15  # squared distances stay finite in float32
_STEPS_A_CALL = 2000
_FIRST_CACHE_STRETCHES = 512


class Solver:
    """Solves the pairs of classes of a table whose rows are sorted by class."""

    def __init__(self, table: np.ndarray, codes: np.ndarray, gamma: float, cache_mb: float) -> None:
        sizes = np.bincount(codes)
        n_features = table.shape[1]
        widths = -(-sizes // BLOCK) * BLOCK
        starts = np.concatenate([[0], np.cumsum(widths)])
        n_padded = int(starts[-1])
        widest = int(widths.max())
        scaled = (table - table.mean(axis=0)) * np.sqrt(gamma / np.log(2))
        if not np.abs(scaled).max() < _LARGEST_VALUE or n_padded > 2**24:
            raise InputError("The table is too large for FastSVC: scale it, or use backend = 'sklearn'.")
        self._rows = [start + np.arange(size) for start, size in zip(starts, sizes, strict=False)]
        padded = np.zeros((n_padded, n_features), np.float32)
        padded[np.concatenate(self._rows)] = scaled
        blocks = aligned_zeros(padded.size).reshape(-1, n_features, BLOCK)
        blocks[:] = padded.reshape(-1, BLOCK, n_features).transpose(0, 2, 1)

        # Most kernel values are used once, and fresh memory costs more than they do: start small.
        self._full_cache = max(min(int(cache_mb * 2**18), len(codes) * n_padded) // BLOCK * BLOCK, 8 * widest)
        cache = aligned_zeros(min(self._full_cache, _FIRST_CACHE_STRETCHES * widest))
        self._problem = Problem(
            blocks=blocks,
            starts=starts,
            cache=cache,
            cached_at=np.full((n_padded, len(sizes)), -self._full_cache, np.int64),
            widest=widest,
            written=np.zeros(1, np.int64),
            coefficient=np.zeros(n_padded),
            residual=aligned_zeros(n_padded),
            bar_rise=aligned_zeros(n_padded),
            bar_fall=aligned_zeros(n_padded),
            lane_numbers=np.arange(LANES, dtype=np.float32),
        )

    def coefficients(self, label: int) -> np.ndarray:
        """Of the class's rows, in the pair solved last."""
        return self._problem.coefficient[self._rows[label]]

    def solve(self, pair: tuple[int, int], C: float, tol: float) -> float:
        """Returns the intercept."""
        problem = self._problem
        (first, second) = (self._rows[label] for label in pair)
        both = np.concatenate([first, second])
        labels = np.zeros(len(problem.residual))
        labels[first] = 1
        labels[second] = -1
        problem.coefficient[:] = 0
        problem.residual[:] = labels
        problem.bar_rise[:] = np.where(labels > 0, 0, FAR)
        problem.bar_fall[:] = np.where(labels < 0, 0, FAR)
        steps_left = max(10**7, 100 * len(both))
        intercept = 0.0
        while True:
            converged, steps, squares = self._optimise(pair, C, tol, 10 * len(both))
            residual = problem.residual[both].astype(float)
            rising = problem.bar_rise[both] == 0
            falling = problem.bar_fall[both] == 0
            free = residual[rising & falling]
            middle = free.mean() if len(free) else (residual[rising].max() + residual[falling].min()) / 2
            intercept = intercept + middle
            steps_left = steps_left - steps
            # Steps add up in float32. Where that may have cost a quarter of `tol`, go on from exact sums.
            drift = _FLOAT32_ROUNDING * np.sqrt(squares + steps * (1 + middle**2))
            if converged and drift < tol / 4:
                return intercept
            if steps_left <= 0:
                message = "The SVM did not converge: scale the features or lower C."
                warnings.warn(message, ConvergenceWarning, stacklevel=3)
                return intercept
            exact = labels - intercept
            recompute_residuals(self._problem, pair, exact)
            problem.residual[both] = exact[both]

    def _optimise(self, pair: tuple[int, int], C: float, tol: float, limit: int) -> tuple[bool, int, float]:
        """Whether the pair converged within about `limit` steps, the steps, and the sum of their squares."""
        steps = 0
        squares = 0.0
        while steps < limit:
            more_steps, more_squares = optimise(self._problem, pair, C, tol, _STEPS_A_CALL)
            steps = steps + more_steps
            squares = squares + more_squares
            if more_steps < _STEPS_A_CALL:
                return True, steps, squares
            rows_come_back = steps > 2 * np.count_nonzero(self._problem.coefficient)
            if rows_come_back and len(self._problem.cache) < self._full_cache:
                self._problem.written[0] = 0
                self._problem.cached_at[:] = -self._full_cache
                self._problem = self._problem._replace(cache=aligned_zeros(self._full_cache))
        return False, steps, squares
