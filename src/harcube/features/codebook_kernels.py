"""Soft assignment of subsequences to codewords, compiled."""

import numpy as np

from harcube.numerics.compiling import cached_njit

# Against the nearest word's weight of 1, exp(−40) is below float64's resolution.
_NEGLIGIBLE_EXPONENT = 40.0


@cached_njit()
def _shift(values: np.ndarray, window: int, channels: np.ndarray, length: int) -> int:
    """By how many samples a window follows the one before; its whole length if they share no subsequence."""
    samples = values.shape[2]
    for shift in range(samples - length + 1):
        same = True
        for channel in channels:
            sample = 0
            while same and sample < samples - shift:
                same = values[window, channel, sample] == values[window - 1, channel, sample + shift]
                sample += 1
            if not same:
                break
        if same:
            return shift
    return samples


@cached_njit()
def soft_histograms(
    values: np.ndarray, channels: np.ndarray, words: np.ndarray, sigma: float, step: int, out: np.ndarray
) -> int:
    """Fills `out` (windows × words) with each window's mean assignment, and counts the assignments made.

    `words` is (channels · length) × words, so that the inner loop runs along memory. Overlap is found by
    comparing samples, and a ring keeps the assignments of the last window's length of signal.
    """
    samples = values.shape[2]
    size = words.shape[1]
    length = words.shape[0] // len(channels)
    count = (samples - length) // step + 1
    ring = np.zeros((samples, size))
    ring_position = np.full(samples, -1)
    distances = np.empty(size)
    total = np.empty(size)
    origin = assigned = 0
    for window in range(len(values)):
        if window:
            origin += _shift(values, window, channels, length)
        total[:] = 0.0
        for start in range(0, count * step, step):
            slot = (origin + start) % samples
            if ring_position[slot] != origin + start:
                ring_position[slot] = origin + start
                assigned += 1
                distances[:] = 0.0
                for part in range(len(channels)):
                    for sample in range(length):
                        value = np.float64(values[window, channels[part], start + sample])
                        row = part * length + sample
                        for word in range(size):
                            difference = value - words[row, word]
                            distances[word] += difference * difference
                # In log space, relative to the nearest word: the kernel itself underflows at small sigma.
                nearest = np.inf
                weights = 0.0
                scale = 0.5 / sigma / sigma
                for word in range(size):
                    nearest = min(nearest, distances[word])
                for word in range(size):
                    exponent = (distances[word] - nearest) * scale if distances[word] > nearest else 0.0
                    ring[slot, word] = np.exp(-exponent) if exponent < _NEGLIGIBLE_EXPONENT else 0.0
                    weights += ring[slot, word]
                for word in range(size):
                    ring[slot, word] /= weights
            for word in range(size):
                total[word] += ring[slot, word]
        for word in range(size):
            out[window, word] = total[word] / count
    return assigned
