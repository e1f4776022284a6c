"""Hidden-Markov smoothing of a classifier's probabilities, the same in a batch and in a stream."""

from collections.abc import Iterable
from typing import Self

import numpy as np

from harcube.errors import InputError

# No single window may rule an activity out.
_PROBABILITY_FLOOR = 1e-3
# Recording protocols fix the order and length of activities, and life does not. So the chance to stay is
# bounded, and half of the chance to leave is spread evenly over the other activities.
_STAY_RANGE = (0.8, 0.98)
_EVEN_SHARE = 0.5
# Neighbouring windows share samples and mistakes, so each counts as less than one observation.
_EVIDENCE_WEIGHT = 0.5


class HiddenMarkovSmoother:
    """Gives each window the probabilities that follow from all earlier windows and `lag` later ones."""

    def __init__(self, *, lag: int = 4) -> None:
        self.lag = lag

    def fit(self, sequences: Iterable[np.ndarray], n_classes: int) -> Self:
        """Learns transitions from class codes of consecutive windows. Negative codes are left out."""
        if self.lag < 0:
            raise InputError(f"The smoother's lag is {self.lag}: give a number of windows, 0 or more.")
        counts = np.zeros((n_classes, n_classes))
        visits = np.zeros(n_classes)
        for sequence in sequences:
            codes = np.asarray(sequence, np.int64)
            codes = codes[codes >= 0]
            if len(codes) and codes.max() >= n_classes:
                raise InputError(f"Class code {codes.max()} is too high: give codes below {n_classes}.")
            np.add.at(counts, (codes[:-1], codes[1:]), 1)
            visits += np.bincount(codes, minlength=n_classes)
        # Dividing by visits makes the end of a sequence count as leaving, as it is in one-activity files.
        stay = np.clip(np.diag(counts) / np.maximum(visits, 1), *_STAY_RANGE)
        others = 1 - np.eye(n_classes)
        leave = _EVEN_SHARE * _shares(others) + (1 - _EVEN_SHARE) * _shares((counts + 1) * others)
        self.transitions_ = _shares(np.diag(stay) + (1 - stay)[:, None] * leave)
        return self

    def fit_evenly(self, n_classes: int) -> Self:
        """For sources whose protocols differ: every activity lasts as long, and any may follow it."""
        stay = _STAY_RANGE[1]
        same = np.eye(n_classes)
        self.transitions_ = _shares(stay * same + (1 - stay) * _shares(1 - same))
        return self

    def smooth(self, probabilities: np.ndarray) -> np.ndarray:
        """Windows × classes, for one run of windows without a gap."""
        stream = self.stream()
        return np.concatenate([stream.push(probabilities), stream.finish()])

    def stream(self) -> "SmoothingStream":
        return SmoothingStream(self.transitions_, self.lag)


class SmoothingStream:
    """Takes windows as they come, and gives each back `lag` windows later."""

    def __init__(self, transitions: np.ndarray, lag: int) -> None:
        self._transitions = transitions
        self._lag = lag
        self._expected = np.ones(len(transitions))
        self._beliefs = np.zeros((0, len(transitions)))
        self._evidence = np.zeros((0, len(transitions)))

    def push(self, probabilities: np.ndarray) -> np.ndarray:
        """Takes one row or several, and returns the rows that are now final: windows × classes."""
        rows = np.atleast_2d(np.asarray(probabilities, np.float64))
        n_classes = len(self._transitions)
        if rows.shape[1:] != (n_classes,) or not np.isfinite(rows).all():
            raise InputError(f"Cannot smooth these probabilities: give {n_classes} finite numbers a window.")
        evidence = np.maximum(rows, _PROBABILITY_FLOOR) ** _EVIDENCE_WEIGHT
        beliefs = evidence.copy()
        for belief in beliefs:
            total = belief.dot(self._expected)
            belief *= self._expected
            belief /= total
            self._expected = belief.dot(self._transitions)
        self._beliefs = np.concatenate([self._beliefs, beliefs])
        self._evidence = np.concatenate([self._evidence, evidence])
        return self._release(max(len(self._beliefs) - self._lag, 0))

    def finish(self) -> np.ndarray:
        """Returns the rows still waiting. The next `push` starts a new run."""
        self._expected = np.ones(len(self._transitions))
        return self._release(len(self._beliefs))

    def _release(self, count: int) -> np.ndarray:
        future = np.ones((count, len(self._transitions)))
        for ahead in range(self._lag, 0, -1):
            later = self._evidence[ahead : ahead + count]
            # Not a matrix product, whose rounding would depend on how many rows came at once.
            terms = (later * future[: len(later)])[:, None] * self._transitions
            future[: len(later)] = _shares(terms.sum(axis=2))
        smoothed = _shares(self._beliefs[:count] * future)
        self._beliefs = self._beliefs[count:]
        self._evidence = self._evidence[count:]
        return smoothed


def _shares(counts: np.ndarray) -> np.ndarray:
    return counts / np.maximum(counts.sum(axis=1, keepdims=True), np.finfo(float).tiny)
