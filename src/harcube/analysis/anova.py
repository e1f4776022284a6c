"""Analysis of variance of a grid of scores, in which NaN marks the cells without one.

Axes beyond the named ones are replicates.
"""

from collections.abc import Sequence
from itertools import combinations
from math import prod
from typing import Any

import numpy as np

Term = tuple[int, ...]

# With gaps in the grid, interactions are fitted only where this many cells back each coefficient.
_CELLS_PER_COEFFICIENT = 3
_MAX_COEFFICIENTS = 2500
_ROUNDING = 1e-9


class Observations:
    """The scored cells as a list, without the levels and factors that do not vary among them."""

    def __init__(self, scores: np.ndarray, names: Sequence[str]) -> None:
        scored = np.isfinite(scores)
        self.values = scores[scored].reshape(-1)
        where = np.argwhere(scored)
        coded = {name: np.unique(where[:, axis], return_inverse=True) for axis, name in enumerate(names)}
        self.names = [name for name in names if len(coded[name][0]) > 1]
        self.sizes = [len(coded[name][0]) for name in self.names]
        self.codes = [coded[name][1] for name in self.names]
        self.centred = self.values - (self.values.mean() if self.values.size else 0.0)
        self.total = float(self.centred @ self.centred)
        self.varies = bool(self.names) and float(np.ptp(self.values)) > 1e-12

    def terms(self, order: int) -> list[Term]:
        return [term for k in range(1, order + 1) for term in combinations(range(len(self.names)), k)]

    def coefficients(self, terms: Sequence[Term]) -> int:
        return 1 + sum(prod(self.sizes[axis] - 1 for axis in term) for term in terms)

    def groups(self, term: Term) -> np.ndarray:
        return np.asarray(np.ravel_multi_index([self.codes[a] for a in term], [self.sizes[a] for a in term]))

    def is_complete(self) -> bool:
        counts = np.bincount(self.groups(tuple(range(len(self.names)))), minlength=prod(self.sizes))
        return bool(counts.min() == counts.max())

    def dummies(self, term: Term) -> np.ndarray:
        """Treatment-coded columns; the empty term is the intercept."""
        columns = np.ones((len(self.values), 1))
        for axis in term:
            own = self.codes[axis][:, None] == np.arange(1, self.sizes[axis])
            columns = (columns[:, :, None] * own[:, None, :]).reshape(len(columns), -1)
        return columns

    def design(self, terms: Sequence[Term]) -> np.ndarray:
        return np.hstack([self.dummies(term) for term in [(), *terms]])


def _whitener(gram: np.ndarray) -> np.ndarray:
    """Maps a design to orthonormal columns, as many as its rank."""
    values, vectors = np.linalg.eigh(gram)
    kept = values > values[-1] * 1e-11
    return np.asarray(vectors[:, kept] / np.sqrt(values[kept]))


def _fitted_terms(data: Observations) -> list[Term]:
    pairs = data.terms(2)
    needed = data.coefficients(pairs)
    enough = needed + 1 if data.is_complete() else _CELLS_PER_COEFFICIENT * needed
    return pairs if len(data.values) >= enough and needed <= _MAX_COEFFICIENTS else data.terms(1)


def anova_table(scores: np.ndarray, names: Sequence[str]) -> list[dict[str, Any]]:
    """Type II sums of squares of the factors and, where the cells allow, their pairs; largest first."""
    from scipy.special import fdtrc

    data = Observations(scores, names)
    if not data.varies:
        return []
    terms = _fitted_terms(data)
    design = data.design(terms)
    gram = design.T @ design
    moments = design.T @ data.centred
    owner = np.repeat(np.arange(-1, len(terms)), [1, *(data.coefficients([term]) - 1 for term in terms)])

    def explained(included: Sequence[int]) -> tuple[float, int]:
        columns = np.flatnonzero(np.isin(owner, [-1, *included]))
        projected = moments[columns] @ _whitener(gram[np.ix_(columns, columns)])
        return float(projected @ projected), len(projected)

    model, rank = explained(range(len(terms)))
    residual = data.total - model if data.total - model > _ROUNDING * data.total else 0.0
    residual_df = len(data.values) - rank

    def row(term: str, df: int, squares: float, *, tested: bool) -> dict[str, Any]:
        f = squares / df / (residual / residual_df) if tested and df and residual and residual_df else None
        return {
            "term": term,
            "df": df,
            "sum_of_squares": squares,
            "F": f,
            "p": None if f is None else float(fdtrc(df, residual_df, f)),
            "share": squares / data.total,
            "partial_eta_squared": None if f is None else squares / (squares + residual),
        }

    rows = []
    for own, term in enumerate(terms):
        rest = [i for i, other in enumerate(terms) if not set(term) <= set(other)]
        before, rank_before = explained(rest)
        after, rank_after = (model, rank) if len(rest) + 1 == len(terms) else explained([*rest, own])
        name = " × ".join(data.names[axis] for axis in term)
        df = rank_after - rank_before
        rows.append(row(name, df, max(after - before, 0.0) if df else 0.0, tested=True))
    if not any(entry["df"] for entry in rows):  # So few cells that no factor can be told from the others.
        return []
    rows.sort(key=lambda entry: -entry["share"])
    return [*rows, row("residual", residual_df, residual, tested=False)]


def subset_table(scores: np.ndarray, names: Sequence[str]) -> list[dict[str, Any]]:
    """Adjusted and predicted (PRESS) R² of each subset of factors with all its interactions, best first."""
    data = Observations(scores, names)
    if not data.varies:
        return []
    count = len(data.values)
    rows = []
    for term in data.terms(len(data.names)):
        _, group, sizes = np.unique(data.groups(term), return_inverse=True, return_counts=True)
        residuals = data.centred - (np.bincount(group, data.centred) / sizes)[group]
        leverage = 1.0 / sizes[group]
        if len(sizes) == count and len(term) == len(data.names) > 1:
            residuals, leverage = _without_highest_interaction(data)
        df = count - round(float(leverage.sum()))
        adjusted = 1 - float(residuals @ residuals) / df / (data.total / (count - 1)) if df else None
        # A cell that alone fixes a coefficient cannot be predicted from the others.
        press = float(np.sum((residuals / (1 - leverage)) ** 2)) if leverage.max() < 1 - 1e-7 else None
        rows.append(
            {
                "factors": " × ".join(data.names[axis] for axis in term),
                "r2_adjusted": adjusted,
                "r2_predicted": None if press is None else 1 - press / data.total,
            }
        )
    return sorted(rows, key=lambda row: np.inf if row["r2_adjusted"] is None else -row["r2_adjusted"])


def _without_highest_interaction(data: Observations) -> tuple[np.ndarray, np.ndarray]:
    """Residuals and leverages. With one score a cell, the full model would fit every score exactly."""
    count = len(data.values)
    if data.is_complete():
        residuals = data.centred.reshape(data.sizes)
        for axis in range(residuals.ndim):
            residuals = residuals - residuals.mean(axis=axis, keepdims=True)
        return residuals.reshape(-1), np.full(count, 1 - prod(1 - 1 / size for size in data.sizes))
    terms = data.terms(len(data.names) - 1)
    if data.coefficients(terms) > _MAX_COEFFICIENTS:
        return np.zeros(count), np.ones(count)
    design = data.design(terms)
    basis = design @ _whitener(design.T @ design)
    return data.centred - basis @ (basis.T @ data.centred), (basis**2).sum(axis=1)


def level_means(scores: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """The mean at each combination of levels of `axes` (ascending), NaN where it has no score.

    Gaps are first filled from an additive model, so that a level does not gain from lacking its hard cells.
    """
    scored = np.isfinite(scores)
    others = tuple(axis for axis in range(scores.ndim) if axis not in axes)
    if scored.all() or not scored.any():
        return np.asarray(scores.mean(axis=others))
    where = np.argwhere(scored)
    design = np.hstack([where[:, [axis]] == np.arange(size) for axis, size in enumerate(scores.shape)])
    centre = scores[scored].mean()
    weights = np.linalg.lstsq(design.astype(float), scores[scored] - centre, rcond=None)[0]
    additive = np.full(scores.shape, centre)
    counted = np.ones(scores.shape, bool)
    for axis, own in enumerate(np.split(weights, np.cumsum(scores.shape)[:-1])):
        rest = tuple(other for other in range(scores.ndim) if other != axis)
        additive = additive + np.expand_dims(own, rest)
        counted &= scored.any(axis=rest, keepdims=True)
    seen = scored.any(axis=others)
    errors = np.where(scored, scores - additive, 0).sum(axis=others) / np.maximum(scored.sum(axis=others), 1)
    means = (additive * counted).sum(axis=others) / np.maximum(counted.sum(axis=others), 1) + errors
    return np.where(seen, means, np.nan)
