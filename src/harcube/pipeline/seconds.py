"""Which window labels which second, for a classifier that scores each second of its window."""

import numpy as np

from harcube.signals.spec import SignalSpec


def middle_seconds(spec: SignalSpec) -> slice | None:
    """The seconds of a window that no other window has nearer its middle.

    None unless the window and the step between windows are whole seconds.
    """
    window_s, step_s = spec.size / spec.rate_hz, spec.step / spec.rate_hz
    if window_s % 1 or step_s % 1:
        return None
    first = int(window_s - step_s) // 2
    return slice(first, first + int(step_s))


def in_a_row(scores: np.ndarray, middle: slice, *, is_first: bool) -> np.ndarray:
    """Seconds × classes, from windows × seconds × classes. A stretch's first window gives its start too."""
    kept = scores[:, middle].reshape(-1, scores.shape[2])
    return np.vstack([*scores[:1, : middle.start * is_first], kept])
