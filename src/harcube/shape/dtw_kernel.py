"""Asymmetric subsequence DTW on 16 pairs of series at once.

Each lane of a vector holds one pair, so the recurrence needs no shuffles and several rows stay in registers.
"""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numba import njit

from harcube.numerics import lanes
from harcube.numerics.compiling import cached_njit
from harcube.numerics.lanes import absolute, full16, least_size, load16, store

LANES = 16


def _named_for_lanes(function: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's cache watches this file alone. `lanes.kernel` does the same, but forbids allocation."""
    function.__qualname__ += f"_{zlib.crc32(Path(lanes.__file__).read_bytes()):08x}"
    return function


@njit(inline="always")
def _load(block: np.ndarray, row: int) -> Any:
    return load16(block, row * LANES)


@njit(inline="always")
def _store(block: np.ndarray, row: int, vector: Any) -> None:
    store(block, row * LANES, vector)


@njit(inline="always")
def _two_cells(z: Any, x0: Any, x1: Any, left: Any, above: Any) -> Any:
    """Two neighbours in a row, from the pair above them and the pair to its left. They share one minimum."""
    shared = least_size(left[1], above[0])
    return least_size(shared, left[0]) + absolute(z - x0), least_size(shared, above[1]) + absolute(z - x1)


@njit(inline="always")
def _sweep(x: np.ndarray, z: np.ndarray, row: np.ndarray) -> Any:
    """The distance of each lane. `x` has an even length; `row` is scratch space of the same shape."""
    infinite = full16(np.float32(np.inf))
    wall = (infinite, infinite)
    for j in range(len(x)):
        _store(row, j, full16(np.float32(0)))
    single_rows = len(z) % 4
    for i in range(single_rows):
        z0 = _load(z, i)
        left0 = wall
        for j in range(0, len(x), 2):
            row0 = (_load(row, j), _load(row, j + 1))
            row1 = _two_cells(z0, _load(x, j), _load(x, j + 1), left0, row0)
            left0 = row0
            _store(row, j, row1[0])
            _store(row, j + 1, row1[1])
    for i in range(single_rows, len(z), 4):
        z0 = _load(z, i)
        z1 = _load(z, i + 1)
        z2 = _load(z, i + 2)
        z3 = _load(z, i + 3)
        left0 = left1 = left2 = left3 = wall
        for j in range(0, len(x), 2):
            x0 = _load(x, j)
            x1 = _load(x, j + 1)
            row0 = (_load(row, j), _load(row, j + 1))
            row1 = _two_cells(z0, x0, x1, left0, row0)
            row2 = _two_cells(z1, x0, x1, left1, row1)
            row3 = _two_cells(z2, x0, x1, left2, row2)
            row4 = _two_cells(z3, x0, x1, left3, row3)
            left0 = row0
            left1 = row1
            left2 = row2
            left3 = row3
            _store(row, j, row4[0])
            _store(row, j + 1, row4[1])
    best = infinite
    for j in range(len(x)):
        best = least_size(best, _load(row, j))
    return best


@cached_njit()
def _aligned(rows: int) -> np.ndarray:
    """Rows × lanes of infinity, each row on one cache line."""
    space = np.empty((rows + 1) * LANES, np.float32)
    space[:] = np.inf
    skip = (-np.int64(space.ctypes.data) % 64) // 4
    return space[skip : skip + rows * LANES].reshape(rows, LANES)


@cached_njit(nogil=True)
@_named_for_lanes
def asymmetric_distances(windows: np.ndarray, queries: np.ndarray, lanes_hold_windows: bool) -> np.ndarray:
    """Windows × queries. The lanes hold 16 series of one kind, and all face one series of the other."""
    even = windows.shape[1] + windows.shape[1] % 2  # No path ends in the padding, which is infinite.
    x = _aligned(even)
    row = _aligned(even)
    z = _aligned(queries.shape[1])
    best = _aligned(1)
    distances = np.empty((len(windows), len(queries)), np.float32)
    spread, spread_block = (windows, x) if lanes_hold_windows else (queries, z)
    repeated, repeated_block = (queries, z) if lanes_hold_windows else (windows, x)
    for start in range(0, len(spread), LANES):
        used = min(LANES, len(spread) - start)
        for sample in range(spread.shape[1]):
            for lane in range(LANES):
                spread_block[sample, lane] = spread[start + min(lane, used - 1), sample]
        for other in range(len(repeated)):
            for sample in range(repeated.shape[1]):
                _store(repeated_block, sample, full16(repeated[other, sample]))
            _store(best, 0, _sweep(x, z, row))
            for lane in range(used):
                if lanes_hold_windows:
                    distances[start + lane, other] = best[0, lane]
                else:
                    distances[other, start + lane] = best[0, lane]
    return distances
