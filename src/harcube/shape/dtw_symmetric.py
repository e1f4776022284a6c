"""Symmetric subsequence DTW, in float64, on many windows at once."""

import numpy as np

from harcube.numerics.compiling import cached_njit

# Few enough that a row of totals stays in the processor's cache.
_WINDOWS_AT_ONCE = 32


@cached_njit(nogil=True)
def symmetric_distances(windows: np.ndarray, queries: np.ndarray) -> np.ndarray:
    """Windows × queries. The innermost loop runs over windows, which are independent, so it is vectorised."""
    distances = np.empty((len(windows), len(queries)), np.float32)
    for start in range(0, len(windows), _WINDOWS_AT_ONCE):
        x = np.ascontiguousarray(windows[start : start + _WINDOWS_AT_ONCE].T).astype(np.float64)
        samples, count = x.shape
        # Row 0 is a wall before the window's first sample.
        above = np.full((samples + 1, count), np.inf)
        totals = np.full((samples + 1, count), np.inf)
        for query in range(len(queries)):
            totals[1:] = 0
            for z in queries[query]:
                above, totals = totals, above
                for j in range(samples):
                    for k in range(count):
                        cheapest = min(above[j, k], above[j + 1, k], totals[j, k])
                        totals[j + 1, k] = cheapest + abs(z - x[j, k])
            for k in range(count):
                distances[start + k, query] = totals[1:, k].min()
    return distances
