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
    """Find how well each query fits anywhere inside each window, by subsequence dynamic time warping.

    A distance is the least sum of |query − window| along a path that covers the whole query and any stretch
    of the window. It is not divided by the path's length.

    Parameters
    ----------
    windows, queries : array_like
        One series a row, or a list of series of any lengths. Both are in the same unit, such as m/s².
    step_pattern : {"asymmetric", "symmetric"}
        An asymmetric path takes each sample of the query once and advances 0, 1 or 2 samples in the window.
        A symmetric path advances one sample in either series or in both, and is slower to find.

    Returns
    -------
    numpy.ndarray
        The distances, windows × queries, as float32, in the series' unit.

    Raises
    ------
    InputError
        If a series is empty, has several channels, or holds anything but finite real numbers.

    References
    ----------
    Casado et al. (2020), Sensors, compare windows with prototypes by the asymmetric distance.

    Examples
    --------
    >>> from harcube.shape import subsequence_dtw
    >>> subsequence_dtw([[7, 1, 9, 3, 8]], [[1, 3, 4]]).tolist()
    [[1.0]]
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
    """Find the path along which one query fits one window best.

    Parameters
    ----------
    window, query : array_like
        One series each, in the same unit.
    step_pattern : {"asymmetric", "symmetric"}
        As in `subsequence_dtw`, whose distance is the sum of |query − window| along this path.

    Returns
    -------
    numpy.ndarray
        Rows of (index in the query, index in the window), from the query's first sample to its last.

    Examples
    --------
    >>> from harcube.shape import warping_path
    >>> warping_path([7, 1, 9, 3, 8], [1, 3, 4]).tolist()
    [[0, 1], [1, 3], [2, 3]]
    """
    check_step_pattern(step_pattern)
    x = _one_series(window, "window")
    z = _one_series(query, "query")
    return _asymmetric_path(x, z) if step_pattern == "asymmetric" else _symmetric_path(x, z)


def check_step_pattern(step_pattern: str) -> None:
    if step_pattern not in STEP_PATTERNS:
        raise unknown_name("step pattern", step_pattern, STEP_PATTERNS)


def _asymmetric(windows: np.ndarray, queries: np.ndarray) -> np.ndarray:
    from harcube.shape.dtw_kernel import LANES, asymmetric_distances

    # A phone labels one window at a time: then it is the queries that fill the vector.
    by_windows = ceil(len(windows) / LANES) * len(queries) <= ceil(len(queries) / LANES) * len(windows)
    return asymmetric_distances(windows, queries, by_windows)


def _symmetric(windows: np.ndarray, queries: np.ndarray) -> np.ndarray:
    from harcube.shape.dtw_symmetric import symmetric_distances

    return symmetric_distances(windows, queries)


def _asymmetric_path(x: np.ndarray, z: np.ndarray) -> np.ndarray:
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


def _symmetric_path(x: np.ndarray, z: np.ndarray) -> np.ndarray:
    costs = np.abs(z[:, None] - x)
    totals = np.full((len(z) + 1, len(x) + 1), np.inf)  # A row of free starts above, a wall on the left.
    totals[0] = 0
    for diagonal in range(len(z) + len(x) - 1):  # The cells of one depend only on the two before it.
        i = np.arange(max(0, diagonal - len(x) + 1), min(diagonal + 1, len(z)))
        j = diagonal - i
        cheapest = np.minimum.reduce([totals[i, j], totals[i, j + 1], totals[i + 1, j]])
        totals[i + 1, j + 1] = costs[i, j] + cheapest
    path = [(len(z), int(np.argmin(totals[-1])))]
    while path[-1][0] > 1:
        row, column = path[-1]
        path.append(min((row - 1, column - 1), (row - 1, column), (row, column - 1), key=totals.item))
    return np.array(path[::-1]) - 1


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
