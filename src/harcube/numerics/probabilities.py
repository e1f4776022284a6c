"""From a classifier's scores to probabilities."""

import numpy as np


def softmax(scores: np.ndarray) -> np.ndarray:
    """Windows × classes, from as many scores, or from the second class's log-odds."""
    if scores.ndim == 1:
        scores = np.column_stack([np.zeros_like(scores), scores])
    odds = np.exp(scores - scores.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)


def from_margins(margins: np.ndarray) -> np.ndarray:
    """Windows × classes, from a `decision_function`. Two classes share one margin, with opposite signs."""
    return softmax(np.column_stack([-margins, margins]) if margins.ndim == 1 else margins)
