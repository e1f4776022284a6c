"""Numba kernels for entropies of counts, in bits."""

import numpy as np

from harcube.numerics.compiling import cached_njit


def count_log_count(largest: int) -> np.ndarray:
    """The `xlogx` of the kernels: n log2 n for each count up to `largest`."""
    counts = np.arange(largest + 1.0)
    return counts * np.log2(np.maximum(counts, 1))


@cached_njit()
def _entropy_and_classes(counts: np.ndarray, xlogx: np.ndarray) -> tuple[float, int]:
    total = 0
    summed = 0.0
    classes = 0
    for count in counts:
        total += count
        summed += xlogx[count]
        classes += count > 0
    return (xlogx[total] - summed) / total, classes


@cached_njit()
def mdl_cuts(values: np.ndarray, labels: np.ndarray, n_classes: int, xlogx: np.ndarray) -> np.ndarray:
    """For sorted values, true at the first value of each bin but the first (Fayyad and Irani 1993)."""
    is_cut = np.zeros(len(values), np.bool_)
    pending = [(0, len(values))]
    while pending:
        start, stop = pending.pop()
        n = stop - start
        whole = np.zeros(n_classes, np.int64)
        for i in range(start, stop):
            whole[labels[i]] += 1
        left = np.zeros(n_classes, np.int64)
        summed = 0.0
        for count in whole:
            summed += xlogx[count]
        best = -1
        best_bits = np.inf
        for i in range(start + 1, stop):
            label = labels[i - 1]
            before = left[label]
            after = whole[label] - left[label]
            summed += xlogx[before + 1] - xlogx[before] + xlogx[after - 1] - xlogx[after]
            left[label] += 1
            bits = xlogx[i - start] + xlogx[stop - i] - summed
            if values[i] > values[i - 1] and bits < best_bits - 1e-7:
                best = i
                best_bits = bits
        if best < 0:
            continue
        for i in range(best, stop - 1):
            left[labels[i]] -= 1
        for label in range(n_classes):
            whole[label] -= left[label]
        left_entropy, left_classes = _entropy_and_classes(left, xlogx)
        right_entropy, right_classes = _entropy_and_classes(whole, xlogx)
        for label in range(n_classes):
            whole[label] += left[label]
        entropy, classes = _entropy_and_classes(whole, xlogx)
        # log2(3^k − 2), without overflow
        delta = classes * np.log2(3.0) + np.log2(1 - 2 * 3.0**-classes)
        delta -= classes * entropy - left_classes * left_entropy - right_classes * right_entropy
        if n * entropy - best_bits > np.log2(n - 1) + delta + 1e-7:
            is_cut[best] = True
            pending.append((start, best))
            pending.append((best, stop))
    return is_cut


@cached_njit()
def joint_entropies(
    first: np.ndarray, others: np.ndarray, sizes: np.ndarray, xlogx: np.ndarray
) -> np.ndarray:
    """The entropy of the codes `first` paired with each row of `others`, whose codes lie below `sizes`."""
    n = len(first)
    first_size = 0
    for code in first:
        first_size = max(first_size, code + 1)
    entropies = np.empty(len(others))
    for row in range(len(others)):
        counts = np.zeros(first_size * sizes[row], np.int32)
        for i in range(n):
            counts[others[row, i] * first_size + first[i]] += 1
        summed = 0.0
        for count in counts:
            summed += xlogx[count]
        entropies[row] = (xlogx[n] - summed) / n
    return entropies
