"""The 15 feature types and seven feature sets of Saylam, Shoaib and Durmaz İncel (2020)."""

from collections.abc import Sequence
from functools import cached_property, reduce
from itertools import combinations

import numpy as np

from harcube.errors import unknown_name
from harcube.features.windows import Features, Windows
from harcube.numerics.shortcuts import UncompiledBudget

TYPES = (
    *("mean", "median", "std", "variance", "range", "min", "max", "integration", "correlation"),
    *("absolute_difference", "rms", "zero_crossings", "spectral_energy", "fft_sum", "entropy"),
)
_FROM_SAMPLES = {"correlation", "zero_crossings", "fft_sum", "entropy"}
"""The other types follow from a window's summaries."""
_FFT_COEFFICIENTS = 5
_BLOCK_VALUES = 100_000
"""A block of this many samples stays in the processor's cache between the passes."""
_WITHOUT_KERNEL = UncompiledBudget(30_000_000)


def _numpy_summaries(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`basic_kernels.summaries`, bit for bit: it too adds the samples one after the other."""
    size = values.shape[2]
    by_sample = np.ascontiguousarray(values.transpose(2, 0, 1), float)
    mean = reduce(np.add, by_sample) / size
    centred = by_sample - mean
    moments = [mean, reduce(np.add, centred * centred) / size, reduce(np.add, np.abs(centred)) / size]
    ordered = np.sort(values.astype(np.float32, copy=False), axis=2)
    median = (ordered[..., (size - 1) // 2] + ordered[..., size // 2]) / 2
    return np.array(moments), np.array([ordered[..., 0], ordered[..., -1], median])


def _summaries(values: np.ndarray, *, with_median: bool) -> tuple[np.ndarray, np.ndarray]:
    if _WITHOUT_KERNEL.covers(values.size):
        moments, order = zip(*(_numpy_summaries(values[rows]) for rows in _blocks(values)), strict=True)
        return np.concatenate(moments, axis=1), np.concatenate(order, axis=1)
    from harcube.features.basic_kernels import summaries

    return summaries(values, with_median=with_median)


def _blocks(values: np.ndarray) -> list[slice]:
    rows = max(1, _BLOCK_VALUES // (values.shape[1] * values.shape[2]))
    return [slice(start, start + rows) for start in range(0, max(1, len(values)), rows)]


class _Statistics:
    """One attribute a feature type, windows × channels, each computed at most once."""

    def __init__(self, values: np.ndarray, rate_hz: float, moments: np.ndarray, order: np.ndarray) -> None:
        self._values = values
        self._rate_hz = rate_hz
        self._samples = values.shape[2]
        self.mean, self.variance, self.absolute_difference = moments
        self.min, self.max, self.median = order

    @cached_property
    def _centred(self) -> np.ndarray:
        return self._values - self.mean[..., None]

    @cached_property
    def _spectrum(self) -> np.ndarray:
        """Magnitudes without DC. Centring first keeps a flat window's spectrum exactly zero."""
        return np.abs(np.fft.rfft(self._centred, axis=2)[..., 1:])

    @cached_property
    def _mean_square(self) -> np.ndarray:
        return self.variance + self.mean**2

    @property
    def std(self) -> np.ndarray:
        return np.sqrt(self.variance)

    @property
    def range(self) -> np.ndarray:
        return self.max - self.min

    @property
    def integration(self) -> np.ndarray:
        """The area under the signal, by trapezoids."""
        ends = (self._values[..., 0] + self._values[..., -1]) / 2
        return (self.mean * self._samples - ends) / self._rate_hz

    @property
    def rms(self) -> np.ndarray:
        return np.sqrt(self._mean_square)

    @property
    def zero_crossings(self) -> np.ndarray:
        above = self._centred > 0
        return np.count_nonzero(above[..., 1:] != above[..., :-1], axis=2)

    @property
    def spectral_energy(self) -> np.ndarray:
        """The squared FFT magnitudes, summed and divided by their number: by Parseval, the sum of squares."""
        return self._samples * self._mean_square

    @property
    def fft_sum(self) -> np.ndarray:
        return np.abs(self.mean) * self._samples + self._spectrum[..., : _FFT_COEFFICIENTS - 1].sum(axis=2)

    @property
    def entropy(self) -> np.ndarray:
        """Of the magnitudes' shares, from 0 (one frequency, or none) to 1 (all alike)."""
        shares = self._spectrum / np.maximum(self._spectrum.sum(axis=2, keepdims=True), 1e-300)
        information = -np.einsum("ncf,ncf->nc", shares, np.log(np.maximum(shares, 1e-300)))
        return information / np.log(max(2, shares.shape[2]))

    def correlation(self, first: int, second: int) -> np.ndarray:
        covariance = np.einsum("nt,nt->n", self._centred[:, first], self._centred[:, second]) / self._samples
        return covariance / np.maximum(np.sqrt(self.variance[:, first] * self.variance[:, second]), 1e-300)


def basic_features(windows: Windows, *, types: Sequence[str] = TYPES) -> Features:
    """`types` of every channel; correlation is between the axes of a sensor."""
    for name in types:
        if name not in TYPES:
            raise unknown_name("feature type", name, TYPES)
    values = windows.values
    moments, order = _summaries(values, with_median="median" in types)
    blocks = [
        _named(_Statistics(values[rows], windows.rate_hz, moments[:, rows], order[:, rows]), windows, types)
        for rows in ([slice(None)] if _FROM_SAMPLES.isdisjoint(types) else _blocks(values))
    ]
    if len(blocks) == 1:
        return blocks[0]
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def _named(statistics: _Statistics, windows: Windows, types: Sequence[str]) -> Features:
    features: Features = {}
    for name in types:
        if name != "correlation":
            columns = getattr(statistics, name)
            features |= {f"{channel}.{name}": columns[:, i] for i, channel in enumerate(windows.channels)}
            continue
        for (i, first), (j, second) in combinations(enumerate(windows.channels), 2):
            sensor, _, axis = second.partition("_")
            if first.startswith(f"{sensor}_") and not first.endswith("magnitude") and axis != "magnitude":
                features[f"{first}.correlation.{axis}"] = statistics.correlation(i, j)
    return features
