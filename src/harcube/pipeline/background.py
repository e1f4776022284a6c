"""None of these: the built-in model tells that a window is an everyday activity that was not taught."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harcube.features.extract import Inputs
from harcube.recipes.recipe import Recipe
from harcube.signals.resample import Resampler

EVERYDAY = {
    "rest": ("still", "sitting", "standing", "lying"),
    # One kind, since a walk in a new carrying position is often taken for stairs.
    "walking or stairs": ("walking", "upstairs", "downstairs", "stairs"),
    "running": ("running",),
    "biking": ("biking",),
}
"""The kinds of everyday activity, each with the labels that stand for it."""

_SHORTEST_WINDOW_S = 2.5
_SLOWEST_HZ = 15.0
_WINDOWS_A_CLASS = 1000
_PERCENTILE = 90
_MARGIN = 0.5
_LEAST_THRESHOLD = 0.4
"""Both in log-odds."""
NEIGHBOURS = 2


def window_reader(recipe: Recipe) -> Recipe | None:
    """The recipe that reads the same windows as plain samples, or None if the built-in model cannot."""
    signal = recipe.signal
    is_plain = (signal.frame, signal.filter) == ("device", "none") and "acc" in recipe.sensors
    is_enough = signal.window_s >= _SHORTEST_WINDOW_S and signal.rate_hz >= _SLOWEST_HZ
    if is_plain and is_enough and "x" in signal.axes("acc"):
        return recipe.model_copy(update={"features": (), "augment": 0})
    return None


@dataclass(eq=False, repr=False)
class BackgroundCheck:
    """A copy of the built-in classifier, and how like each everyday activity the taught classes were."""

    classifier: Any
    rates_hz: tuple[float, float]
    """Of the windows, and of the classifier."""
    kinds: tuple[str, ...]
    """Those of `EVERYDAY` that it refuses."""
    members: np.ndarray
    """The classifier's classes × kinds."""
    thresholds: np.ndarray
    """By kind, in log-odds."""

    def margins(self, windows: Inputs) -> np.ndarray:
        """Windows × kinds: above 0 where a window is more like that kind than any taught class was."""
        values = windows.values[:, [windows.names.index(name) for name in self.classifier.channels]]
        resampling = Resampler(*self.rates_hz).push(np.eye(values.shape[2]), last=True)
        chances = self.classifier.predict_proba(values @ resampling.T.astype(np.float32)) @ self.members
        chances = np.clip(chances, 1e-3, 1 - 1e-3)
        return np.log(chances / (1 - chances)) - self.thresholds


def fit_background(
    classifier: Any, labels: Sequence[str], rates_hz: tuple[float, float], windows: Inputs, taught: np.ndarray
) -> BackgroundCheck | None:
    """`labels` are the classifier's, and `taught` has each window's own. None if all kinds are taught."""
    members = np.column_stack([np.isin(labels, own) for own in EVERYDAY.values()]).astype(float)
    check = BackgroundCheck(classifier, rates_hz, tuple(EVERYDAY), members, np.zeros(len(EVERYDAY)))
    percentiles = []
    for label in np.unique(taught):
        rows = np.flatnonzero(taught == label)
        log_odds = check.margins(
            replace(windows, values=windows.values[rows[:: len(rows) // _WINDOWS_A_CLASS + 1]])
        )
        percentiles.append(np.percentile(log_odds, [50, _PERCENTILE], axis=0))
    usual, high = np.max(percentiles, axis=0)
    is_named = np.array([np.isin(own, taught).any() for own in EVERYDAY.values()])
    untaught = (usual < _LEAST_THRESHOLD) & ~is_named
    if not untaught.any():
        return None
    return replace(
        check,
        kinds=tuple(np.array(check.kinds)[untaught].tolist()),
        members=members[:, untaught],
        thresholds=np.maximum(high + _MARGIN, _LEAST_THRESHOLD)[untaught],
    )


class SustainedMargins:
    """Judges each window with two neighbours on each side: a gait lasts, and a chance likeness does not."""

    def __init__(self) -> None:
        self._rows: list[np.ndarray] = []
        self._judged = 0

    def push(self, margins: np.ndarray | None, count: int) -> np.ndarray:
        """Whether each of the next `count` windows is unknown. Later ones must be in, if there are any."""
        rows = self._rows + ([] if margins is None else list(margins))
        if not rows:
            return np.zeros(count, bool)
        end = self._judged + count
        sums = (sum(rows[max(i - NEIGHBOURS, 0) : i + NEIGHBOURS + 1]) for i in range(self._judged, end))
        unknown = np.array([np.max(own) > 0 for own in sums], bool)
        self._judged = min(end, NEIGHBOURS)
        self._rows = rows[end - self._judged :]
        return unknown
