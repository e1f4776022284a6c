"""Moments, extremes and medians of many short series, 16 at a time: one in each lane of a vector."""

from functools import lru_cache

import numpy as np

from harcube.numerics.lanes import aligned_zeros, kernel, load16, maximum, minimum, store, transpose16, widen

_LANES = 16


@lru_cache(maxsize=16)
def _median_network(size: int) -> np.ndarray:
    """The comparisons of Batcher's merge exchange sort that the middle values depend on."""
    index = np.arange(size)
    top = 1 << (size - 1).bit_length() >> 1
    stages = []
    bit = top
    while bit:
        reach = top
        wanted = 0
        distance = bit
        while distance:
            low = index[(index & bit == wanted) & (index + distance < size)]
            stages.append(np.column_stack([low, low + distance]))
            reach, wanted, distance = reach >> 1, bit, reach - bit
        bit >>= 1
    needed = np.isin(index, [(size - 1) // 2, size // 2])
    kept = [np.empty((0, 2), int)]
    for pairs in reversed(stages):
        kept.append(pairs[needed[pairs].any(axis=1)])
        needed[kept[-1]] = True
    return (np.concatenate(kept[::-1]) * _LANES).astype(np.uint32)


@kernel
def _summarise(
    series: np.ndarray, network: np.ndarray, lanes: np.ndarray, moments: np.ndarray, order: np.ndarray
) -> None:
    count, size = series.shape
    for first in range(0, count, _LANES):
        if size >= _LANES and count - first >= _LANES:
            for start in range(0, size, _LANES):
                t = min(start, size - _LANES)
                transpose16(series, first * size + t, size, lanes, t * _LANES)
        else:
            for k in range(min(_LANES, count - first)):
                for t in range(size):
                    lanes[t * _LANES + k] = series[first + k, t]
        low = high = load16(lanes, 0)
        total = squares = distances = widen(low) * 0
        for i in range(0, size * _LANES, _LANES):
            value = load16(lanes, i)
            low = minimum(low, value)
            high = maximum(high, value)
            total = total + widen(value)
        mean = total / size
        for i in range(0, size * _LANES, _LANES):
            centred = widen(load16(lanes, i)) - mean
            squares = squares + centred * centred
            distances = distances + maximum(centred, 0 - centred)
        for pair in range(len(network)):
            i = network[pair, 0]
            j = network[pair, 1]
            one = load16(lanes, i)
            other = load16(lanes, j)
            store(lanes, i, minimum(one, other))
            store(lanes, j, maximum(one, other))
        middle = load16(lanes, (size - 1) // 2 * _LANES) + load16(lanes, size // 2 * _LANES)
        width = moments.shape[1]
        store(moments, first, mean)
        store(moments, width + first, squares / size)
        store(moments, 2 * width + first, distances / size)
        store(order, first, low)
        store(order, width + first, high)
        store(order, 2 * width + first, middle / 2)


def summaries(values: np.ndarray, *, with_median: bool) -> tuple[np.ndarray, np.ndarray]:
    """Along the last axis: (mean, variance, mean distance from the mean) in float64, and (min, max, median).

    The median costs most; without `with_median` it is NaN.
    """
    *shape, size = values.shape
    series = np.ascontiguousarray(values, np.float32).reshape(-1, size)
    width = -(-len(series) // _LANES) * _LANES
    moments = np.empty((3, width))
    order = np.empty((3, width), np.float32)
    _summarise(
        series, _median_network(size if with_median else 1), aligned_zeros(size * _LANES), moments, order
    )
    if not with_median:
        order[2] = np.nan
    return moments[:, : len(series)].reshape(3, *shape), order[:, : len(series)].reshape(3, *shape)
