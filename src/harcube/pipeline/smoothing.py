"""Smoothing of labels along a gap-free run."""

import numpy as np

VOTERS = 6
"""A window and the five before it."""
ABSTAINS = -1
"""The code of a window that has no prediction, and so no vote."""


def majority_vote(labels: np.ndarray) -> np.ndarray:
    """Each window's label by a vote of the latest ones. A tie goes to the most recent."""
    values, codes = np.unique(labels, return_inverse=True)
    votes = np.zeros((len(labels), len(values)))
    rows = np.arange(len(labels))
    for age in range(min(VOTERS, len(labels))):
        # The fractions halve with age, so they order tied labels and never add up to a vote.
        votes[rows[age:], codes[: len(labels) - age]] += 1 + 0.5 ** (age + 1)
    votes[:, values == ABSTAINS] = 0
    return values[votes.argmax(axis=1)] if len(labels) else labels


def by_run(values: np.ndarray, runs: np.ndarray) -> list[np.ndarray]:
    """Rows in time order, cut wherever the run changes."""
    return np.split(values, np.flatnonzero(np.diff(runs)) + 1)
