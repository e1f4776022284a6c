"""Subsequence dynamic time warping: how well a short query fits anywhere inside a window."""

from math import ceil
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from harcube.errors import InputError, unknown_name

STEP_PATTERNS = ("asymmetric", "symmetric")


def subsequence_dtw(
    windows: ArrayLike, queries: ArrayLike, *, step_pattern: str = "asymmetric"
) -> np.ndarray:
    """Unnormalised distances, windows × queries, as float32.

    `windows` and `queries` each hold one series a row, or are lists of series of any lengths. A distance is
    the least sum of |query − window| along a path that covers the whole query and any stretch of the window.
    An `asymmetric` path takes each sample of the query once and advances 0, 1 or 2 samples in the window. A
    `symmetric` path advances one sample in either series or in both, and is far slower to find.
    """
    check_step_pattern(step_pattern)
    measure = _asymmetric if step_pattern == "asymmetric" else _symmetric
    window_blocks = _blocks(windows, "windows")
    query_blocks = _blocks(queries, "queries")
    shape = [sum(len(rows) for rows, _ in blocks) for blocks in (window_blocks, query_blocks)]
    if len(window_blocks) == len(query_blocks) == 1:
        return measure(window_blocks[0][1], query_blocks[0][1])
    distances = np.empty(shape, np.float32)
    for rows, some_windows in window_blocks:
        for columns, some_queries in query_blocks:
            distances[np.ix_(rows, columns)] = measure(some_windows, some_queries)
    return distances


def warping_path(window: ArrayLike, query: ArrayLike, *, step_pattern: str = "asymmetric") -> np.ndarray:
    """The best path of one query through one window, as rows of (query sample, window sample)."""
    check_step_pattern(step_pattern)
    x = _one_series(window, "window")
    z = _one_series(query, "query")
    if step_pattern == "symmetric":
        from dtaidistance import dtw

        _, totals = dtw.warping_paths_fast(z, x, psi_neg=False, **_open_ends(len(x)))
        return np.array(dtw.best_path(totals, col=1 + int(np.argmin(totals[-1, 1:]))))
    totals = np.full((len(z), len(x) + 2), np.inf)  # Two columns of wall on the left.
    totals[:, 2:] = np.abs(z[:, None] - x)
    for i in range(1, len(z)):
        above = totals[i - 1]
        totals[i, 2:] += np.minimum(np.minimum(above[2:], above[1:-1]), above[:-2])
    columns = [int(np.argmin(totals[-1]))]
    for above in totals[-2::-1]:
        steps = columns[-1] - np.array([1, 0, 2])
        columns.append(int(steps[np.argmin(above[steps])]))
    return np.column_stack([np.arange(len(z)), np.array(columns[::-1]) - 2])


def check_step_pattern(step_pattern: str) -> None:
    if step_pattern not in STEP_PATTERNS:
        raise unknown_name("step pattern", step_pattern, STEP_PATTERNS)


def _asymmetric(windows: np.ndarray, queries: np.ndarray) -> np.ndarray:
    from harcube.shape.dtw_kernel import LANES, asymmetric_distances

    # A phone labels one window at a time: then it is the queries that fill the vector.
    by_windows = ceil(len(windows) / LANES) * len(queries) <= ceil(len(queries) / LANES) * len(windows)
    return asymmetric_distances(windows, queries, by_windows)


def _symmetric(windows: np.ndarray, queries: np.ndarray) -> np.ndarray:
    from dtaidistance import dtw

    series = [*queries.astype(np.float64), *windows.astype(np.float64)]
    block = ((0, len(queries)), (len(queries), len(series)))
    flat = dtw.distance_matrix_fast(
        series, block=block, compact=True, parallel=False, use_pruning=False, **_open_ends(windows.shape[1])
    )
    return np.ascontiguousarray(np.reshape(flat, (len(queries), len(windows))).T, np.float32)


def _open_ends(window_samples: int) -> dict[str, Any]:
    return {"psi": (0, 0, window_samples, window_samples), "inner_dist": "euclidean"}


def _blocks(series: Any, name: str) -> list[tuple[np.ndarray, np.ndarray]]:
    """The series of each length, with their places in the input."""
    if isinstance(series, list | tuple) and all(hasattr(one, "__len__") for one in series):
        lengths = np.array([len(one) for one in series])
        places = [np.flatnonzero(lengths == length) for length in np.unique(lengths)]
        return [(rows, _matrix([series[row] for row in rows], name)) for rows in places]
    matrix = _matrix(series, name)
    return [(np.arange(len(matrix)), matrix)] if len(matrix) else []


def _matrix(series: Any, name: str) -> np.ndarray:
    try:
        with np.errstate(over="ignore"):
            matrix = np.atleast_2d(np.asarray(series).astype(np.float32, casting="same_kind", copy=False))
    except (TypeError, ValueError) as error:
        raise InputError(f"The {name} must be real numbers, one series a row.") from error
    if matrix.ndim != 2 or not matrix.shape[1]:
        raise InputError(
            f"The {name} must be series × samples, not of shape {matrix.shape}: pass one channel."
        )
    if not np.isfinite(matrix).all():
        raise InputError(f"Found NaN or infinite values in the {name}: drop or fill them first.")
    return np.require(matrix, requirements=["C", "A", "W"])  # One layout, so one compiled kernel.


def _one_series(series: ArrayLike, name: str) -> np.ndarray:
    matrix = _matrix(series, name)
    if len(matrix) != 1:
        raise InputError(f"A warping path needs one {name}, not {len(matrix)}.")
    return matrix[0].astype(np.float64)
