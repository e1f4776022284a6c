"""Branches that only save time or refuse bad input. An ONNX graph cannot branch, so tracing replaces them."""

import sys
from collections.abc import Callable

import numpy as np

_BLOCK_ROWS = 4096


class UncompiledBudget:
    """How much work to do without Numba, which takes most of a second to load."""

    def __init__(self, amount: int) -> None:
        """`amount` of work takes about as long as the loading."""
        self._left = amount

    def covers(self, amount: int) -> bool:
        """Whether to do this much more the slow way."""
        self._left -= amount
        return self._left >= 0 and "numba" not in sys.modules


def all_finite(values: np.ndarray) -> bool:
    # A sum needs no temporary array of the input's size.
    return bool(np.isfinite(values.sum(dtype=np.float64)))


def fill_rows(
    target: np.ndarray, chosen: np.ndarray, work: Callable[[np.ndarray], np.ndarray], values: np.ndarray
) -> None:
    """`target[chosen] = work(values[chosen])`, a block of rows at a time."""
    rows = np.flatnonzero(chosen)
    for start in range(0, len(rows), _BLOCK_ROWS):
        block = rows[start : start + _BLOCK_ROWS]
        target[block] = work(values[block])
