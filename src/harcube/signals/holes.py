"""Bridges holes of under a second, so that they cost no labels and no steps. Stored signals keep them."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

LONGEST_HOLE_S = 1.0
"""A hole is bridged if it is shorter."""
HISTORY_S = 3.5
"""What `bridge` reads before a hole: a slow stride, and the part that is matched."""
_MATCHED_S = 0.6
_BLEND_S = 0.1
_SHORTEST_STRIDE_S = 0.5
_MATCHED_HZ = 25.0
_MOST_CREDIT_S = 5.0


def bridge(before: np.ndarray, count: int, after: np.ndarray, rate_hz: float) -> np.ndarray:
    """The `count` × 3 samples between one sensor's samples `before` a hole and its first one `after` it.

    A straight line would erase a step or two. So the hole repeats what followed when the signal last looked
    as it does just before the hole, blended into both ends.
    """
    before = before[-round(HISTORY_S * rate_hz) :]
    matched = max(1, min(round(_MATCHED_S * rate_hz), len(before) // 3))
    shortest = max(2, round(_SHORTEST_STRIDE_S * rate_hz))
    if len(before) < matched + shortest:
        return np.linspace(before[-1], after, count + 2)[1:-1]
    windows = sliding_window_view(before, matched, axis=0)[..., :: max(1, int(rate_hz / _MATCHED_HZ))]
    distances = np.square(windows[:-shortest] - windows[-1]).sum(axis=(1, 2))
    period = len(windows) - 1 - int(distances.argmin())
    course = before[-period - 1 :][np.append(0, 1 + np.arange(count + 1) % period)]
    # Briefly: an end may lie in a heel's strike, whose height must not spread over the hole.
    fade = np.clip(1 - np.arange(count + 2) / min(count + 1, _BLEND_S * rate_hz), 0, 1)[:, None]
    return (course + fade * (before[-1] - course[0]) + fade[::-1] * (after - course[-1]))[1:-1]


def bridged_groups(lengths_s: Sequence[float], holes_s: Sequence[float]) -> Iterator[range]:
    """The runs of pieces that bridges join. `holes_s` lie between the pieces.

    No more is bridged than was measured in the seconds before, so mere scraps of samples get no label.
    """
    first = 0
    credit_s = 0.0
    for index, (length_s, hole_s) in enumerate(zip(lengths_s, [*holes_s, np.inf], strict=False)):
        credit_s = min(credit_s + length_s, _MOST_CREDIT_S) - hole_s
        if hole_s >= LONGEST_HOLE_S or credit_s < 0:
            yield range(first, index + 1)
            first = index + 1
            credit_s = 0.0
