"""Ordinal logistic regression of the score's band on the factors, each tested by likelihood ratio."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import chdtrc, expit, logit

from harcube.analysis.anova import Observations

# Bad, low, medium, good, very good, excellent (Saylam, Shoaib and Durmaz İncel 2020).
BAND_EDGES = (0.5, 0.6, 0.7, 0.8, 0.9)


def ordinal_table(scores: np.ndarray, names: Sequence[str]) -> list[dict[str, Any]]:
    """One row a factor, largest statistic first; none if the scores lie in one band or are too few."""
    data = Observations(scores, names)
    present, bands = np.unique(np.digitize(data.values, BAND_EDGES), return_inverse=True)
    terms = data.terms(1)
    if len(present) < 2 or not terms or len(bands) < 2 * (data.coefficients(terms) + len(present)):
        return []
    full = data.design(terms)
    rows = []
    best = _log_likelihood(full[:, 1:], bands)
    rank = np.linalg.matrix_rank(full)
    for term, name in zip(terms, data.names, strict=True):
        reduced = data.design([other for other in terms if other != term])
        statistic = max(2 * (best - _log_likelihood(reduced[:, 1:], bands)), 0.0)
        df = int(rank - np.linalg.matrix_rank(reduced))
        p = float(chdtrc(df, statistic)) if df else None
        rows.append({"factor": name, "df": df, "likelihood_ratio": statistic, "p": p})
    return sorted(rows, key=lambda row: -row["likelihood_ratio"])


def _log_likelihood(design: np.ndarray, bands: np.ndarray) -> float:
    """The maximum of the proportional-odds likelihood, by Newton's method.

    Only the likelihood is used: it converges even where a level separates the bands and its weight does not.
    """
    cuts = np.arange(bands.max())
    # A score lies between two cuts, each linear in the parameters: the cut points, then the weights.
    upper = np.hstack([bands[:, None] == cuts, -design])
    lower = np.hstack([bands[:, None] - 1 == cuts, -design])

    def cumulative(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        high = np.where(bands == len(cuts), 1.0, expit(upper @ parameters))
        return high, np.where(bands == 0, 0.0, expit(lower @ parameters))

    def likelihood(parameters: np.ndarray) -> float:
        high, low = cumulative(parameters)
        return float(np.log(high - low).sum()) if (high > low).all() else -np.inf

    start = logit(np.cumsum(np.bincount(bands))[:-1] / len(bands))
    parameters = np.concatenate([start, np.zeros(design.shape[1])])
    reached = likelihood(parameters)
    for _ in range(100):
        high, low = cumulative(parameters)
        up = high * (1 - high) / (high - low)
        down = low * (1 - low) / (high - low)
        gradients = upper * up[:, None] - lower * down[:, None]
        curvature = (upper.T * (up * (1 - 2 * high))) @ upper - (lower.T * (down * (1 - 2 * low))) @ lower
        step = np.linalg.lstsq(gradients.T @ gradients - curvature, gradients.sum(axis=0), rcond=1e-12)[0]
        for _ in range(30):
            if (gain := likelihood(parameters + step) - reached) > 0:
                break
            step /= 2
        if gain < 1e-8:
            break
        parameters = parameters + step
        reached = reached + gain
    return reached
