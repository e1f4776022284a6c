"""How sure a score is. People are the independent units: one person's windows are much alike.

Confusions have the shape (..., subject or fold, true, predicted), with NaN or zeros where there is no test.
"""

import numpy as np

from harcube.evaluation.metrics import Metric

CONFIDENCE = 0.95
_MIN_SUBJECTS = 3


def _without_each(counts: np.ndarray, metric: Metric) -> np.ndarray:
    return metric(counts.sum(axis=-3, keepdims=True) - counts)


def _jackknife_margin(left_out: np.ndarray, present: np.ndarray) -> np.ndarray:
    from scipy.special import stdtrit

    n = present.sum(axis=-1)
    n = np.where(n >= _MIN_SUBJECTS, n, np.nan)
    centre = np.where(present, left_out, 0).sum(axis=-1) / n
    squares = np.where(present, (left_out - centre[..., None]) ** 2, 0).sum(axis=-1)
    return np.asarray(stdtrit(n - 1, (1 + CONFIDENCE) / 2) * np.sqrt(squares * (n - 1) / n))


def margins(confusions: np.ndarray, metric: Metric) -> np.ndarray:
    """Half the 95% interval of the pooled score: a jackknife over subjects. NaN with fewer than three."""
    counts = np.nan_to_num(confusions)
    return _jackknife_margin(_without_each(counts, metric), counts.any(axis=(-2, -1)))


def tied_with(confusions: np.ndarray, best: np.ndarray, metric: Metric) -> np.ndarray:
    """Whether the 95% interval of each cell's difference from `best`, paired by subject, includes zero."""
    counts = np.nan_to_num(confusions)
    best = np.nan_to_num(best)
    present = counts.any(axis=(-2, -1)) | best.any(axis=(-2, -1))
    margin = _jackknife_margin(_without_each(best, metric) - _without_each(counts, metric), present)
    return np.asarray(metric(best.sum(axis=-3)) - metric(counts.sum(axis=-3)) <= margin + 1e-12)


def score_of_choosing(confusions: np.ndarray, best: np.ndarray, metric: Metric) -> float | None:
    """The pooled score when each fold is labelled by the cell that is best on the other folds.

    Only cells with the same folds as `best` compete. None unless there are two such cells and two folds.
    """
    folds = np.nan_to_num(best).any(axis=(-2, -1))
    counts = np.nan_to_num(confusions).reshape(-1, *best.shape)
    counts = counts[(counts.any(axis=(-2, -1)) == folds).all(axis=1)][:, folds]
    if len(counts) < 2 or folds.sum() < 2:
        return None
    chosen = _without_each(counts, metric).argmax(axis=0)
    return float(metric(counts[chosen, np.arange(len(chosen))].sum(axis=0)))
