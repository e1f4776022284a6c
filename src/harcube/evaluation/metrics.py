"""Scores from confusion matrices (true × predicted), over any leading axes. An empty matrix scores NaN."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from harcube.recipes.recipe import UNKNOWN

Metric = Callable[[np.ndarray], np.ndarray]


def ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """NaN where `whole` is zero."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(whole > 0, part / whole, np.nan)


def _mean_of_defined(values: np.ndarray) -> np.ndarray:
    return ratio(np.nansum(values, axis=-1), np.isfinite(values).sum(axis=-1))


def _hits(confusion: np.ndarray) -> np.ndarray:
    return np.diagonal(confusion, axis1=-2, axis2=-1)


def recalls(confusion: np.ndarray) -> np.ndarray:
    return ratio(_hits(confusion), confusion.sum(axis=-1))


def f1_scores(confusion: np.ndarray) -> np.ndarray:
    """Of each class; NaN for one that is neither true nor predicted."""
    return ratio(2 * _hits(confusion), confusion.sum(axis=-1) + confusion.sum(axis=-2))


def _averaged(confusion: np.ndarray, labels: Sequence[str]) -> np.ndarray:
    """Whether each class counts in a mean. Where nothing is unknown, a rejection costs only its recall."""
    is_true = confusion.sum(axis=-1) > 0
    is_class = np.not_equal(labels, UNKNOWN) if len(labels) else True
    return np.asarray(is_true | ((confusion.sum(axis=-2) > 0) & is_class))


def f1_macro(confusion: np.ndarray, labels: Sequence[str] = ()) -> np.ndarray:
    """The mean F1 of the classes that are true or predicted at least once, as in scikit-learn.

    Parameters
    ----------
    confusion : ndarray, shape (..., true, predicted)
        Counts of windows, with the classes in the same order along both axes.
    labels : sequence of str, optional
        The classes' names. The class `unknown` counts only if some window is truly unknown.

    Returns
    -------
    ndarray, shape (...)
        From 0 to 1; NaN for a matrix without windows.

    Examples
    --------
    >>> import numpy as np
    >>> from harcube.evaluation.metrics import f1_macro
    >>> float(f1_macro(np.array([[6, 4], [0, 30]])).round(3))
    0.844
    """
    return _mean_of_defined(np.where(_averaged(confusion, labels), f1_scores(confusion), np.nan))


def f_measure(confusion: np.ndarray, labels: Sequence[str] = ()) -> np.ndarray:
    """The harmonic mean of mean precision and mean recall (Saeedi and El-Sheimy 2015, Eq. 23–25).

    The classes are those of `f1_macro`. One that is never predicted, or never true, scores 0 on that side.
    """
    predicted = confusion.sum(axis=-2)
    classes = _averaged(confusion, labels).sum(axis=-1)
    precision = ratio(np.nansum(ratio(_hits(confusion), predicted), axis=-1), classes)
    recall = ratio(np.nansum(recalls(confusion), axis=-1), classes)
    return np.where(recall == 0, 0.0, ratio(2 * precision * recall, precision + recall))


def accuracy(confusion: np.ndarray) -> np.ndarray:
    """The share of windows that are labelled rightly.

    Parameters
    ----------
    confusion : ndarray, shape (..., true, predicted)
        Counts of windows, with the classes in the same order along both axes.

    Returns
    -------
    ndarray, shape (...)
        From 0 to 1; NaN for a matrix without windows.

    Examples
    --------
    >>> import numpy as np
    >>> from harcube.evaluation.metrics import accuracy
    >>> float(accuracy(np.array([[6, 4], [0, 30]])).round(3))
    0.9
    """
    return ratio(_hits(confusion).sum(axis=-1), confusion.sum(axis=(-2, -1)))


def balanced_accuracy(confusion: np.ndarray) -> np.ndarray:
    """The mean recall of the classes that are true at least once.

    Parameters
    ----------
    confusion : ndarray, shape (..., true, predicted)
        Counts of windows, with the classes in the same order along both axes.

    Returns
    -------
    ndarray, shape (...)
        From 0 to 1; NaN for a matrix without windows.

    Examples
    --------
    >>> import numpy as np
    >>> from harcube.evaluation.metrics import balanced_accuracy
    >>> float(balanced_accuracy(np.array([[6, 4], [0, 30]])).round(3))
    0.8
    """
    return _mean_of_defined(recalls(confusion))


def sensitivity_and_specificity(confusion: np.ndarray, labels: list[str]) -> tuple[float, float]:
    """Of the one class against `other` where that is the task, else the means over the classes."""
    negatives = confusion.sum() - confusion.sum(axis=1)
    false_alarms = confusion.sum(axis=0) - _hits(confusion)
    sensitivity = recalls(confusion)
    specificity = 1 - ratio(false_alarms, negatives)
    counted = np.isfinite(sensitivity)
    if counted.sum() == 2:
        counted &= np.array(labels) != "other"
    return float(_mean_of_defined(sensitivity[counted])), float(_mean_of_defined(specificity[counted]))


METRICS: dict[str, Callable[..., np.ndarray]] = {
    "f1_macro": f1_macro,
    "accuracy": accuracy,
    "balanced_accuracy": balanced_accuracy,
    "f_measure": f_measure,
}


def scorer(name: str, labels: Sequence[str]) -> Metric:
    """The metric of that name, for confusion matrices over `labels`."""
    return partial(METRICS[name], labels=labels) if name in ("f1_macro", "f_measure") else METRICS[name]


def scores(confusion: np.ndarray, labels: Sequence[str]) -> dict[str, float]:
    """Every metric of one confusion matrix."""
    return {name: float(scorer(name, labels)(confusion)) for name in METRICS}
