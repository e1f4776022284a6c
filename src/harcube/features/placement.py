"""The features of Saeedi and El-Sheimy (2015), Micromachines 6(8): their Table 1 and section 4.2."""

import time
from collections.abc import Callable
from functools import cached_property
from itertools import combinations

import numpy as np
import pywt

from harcube.errors import InputError
from harcube.features.windows import Features, Windows

_WALKING_BAND_HZ = (2.0, 5.0)
_HISTOGRAM_PERCENTS = (25, 50, 75)
_FFT_COEFFICIENTS = 5
_WAVELET_LEVELS = 8
_WAVELET_NUMERATOR_LEVELS = (3, 4)
_SHORTEST_STEP_S = 0.25
_STEP_HEIGHT_M_S2 = 1.0
_TINY = 1e-20


def placement_features(windows: Windows, *, keep_dc: bool = False) -> Features:
    """Time, frequency and wavelet features of each channel, and the paper's features of a whole sensor.

    `spectral_energy` is the mean squared magnitude of the Fourier coefficients. With `keep_dc` the constant
    term counts, as in Eq. 17, and it equals the sum of the squared samples. Without, they are centred first.
    """
    batch = _SensorWindows(windows, keep_dc)
    return {name: values for kind in _TYPES for name, values in _extract(batch, kind).items()}


def feature_costs(windows: Windows) -> dict[str, float]:
    """Microseconds a window that each feature type takes on all the channels, when it is the only one.

    A spectrum that several types share is charged to each of them. The figure is the best of three runs.
    """
    if not len(windows):
        raise InputError("The cost of features cannot be measured on no windows: pass at least one.")
    costs: dict[str, float] = {}
    for kind in _TYPES:
        for _ in range(3):
            batch = _SensorWindows(windows, keep_dc=True)
            start = time.perf_counter()
            applies = bool(_extract(batch, kind))
            cost_us = (time.perf_counter() - start) * 1e6 / len(windows)
            if applies:
                costs[kind] = min(cost_us, costs.get(kind, np.inf))
    return costs


class _SensorWindows:
    """Windows × channels × samples, with the intermediate results that feature types share."""

    def __init__(self, windows: Windows, keep_dc: bool) -> None:
        self.keep_dc = keep_dc
        self.channels = windows.channels
        self.rate_hz = windows.rate_hz
        self.values = windows.values.astype(np.float64)
        self.samples = self.values.shape[2]
        self.axes: dict[str, list[int]] = {}
        for index, channel in enumerate(self.channels):
            sensor, _, axis = channel.rpartition("_")
            if axis in ("roll", "yaw"):  # A turn through ±π is no jump.
                self.values[:, index] = np.unwrap(self.values[:, index], axis=1)
            if axis != "magnitude":
                self.axes.setdefault(sensor, []).append(index)

    @cached_property
    def centred(self) -> np.ndarray:
        return self.values - self.values.mean(axis=2, keepdims=True)

    @cached_property
    def variance(self) -> np.ndarray:
        return (self.centred**2).sum(axis=2) / max(self.samples - 1, 1)

    @cached_property
    def power(self) -> np.ndarray:
        """The one-sided power spectrum without DC, scaled to sum to the mean square about the mean."""
        power = 2 * np.abs(np.fft.rfft(self.centred, axis=2)[..., 1:] / self.samples) ** 2
        if self.samples % 2 == 0:
            power[..., -1] /= 2
        return power

    @cached_property
    def power_shares(self) -> np.ndarray:
        return self.power / np.maximum(self.power.sum(axis=2, keepdims=True), _TINY)

    @cached_property
    def frequencies_hz(self) -> np.ndarray:
        return np.arange(1, self.samples // 2 + 1) * self.rate_hz / self.samples

    @cached_property
    def is_peak(self) -> np.ndarray:
        """For the inner samples: a local maximum above the window's mean."""
        inner = self.centred[..., 1:-1]
        return (inner > self.centred[..., :-2]) & (inner >= self.centred[..., 2:]) & (inner > 0)


def _cumulative_histogram(batch: _SensorWindows) -> dict[str, np.ndarray]:
    low = batch.values.min(axis=2, keepdims=True)
    high = batch.values.max(axis=2, keepdims=True)
    return {
        str(percent): (batch.values <= low + (high - low) * percent / 100).mean(axis=2)
        for percent in _HISTOGRAM_PERCENTS
    }


def _zero_crossing_rate(batch: _SensorWindows) -> np.ndarray:
    return (batch.centred[..., 1:] * batch.centred[..., :-1] < 0).sum(axis=2) / max(batch.samples - 1, 1)


def _peak_amplitude(batch: _SensorWindows) -> np.ndarray:
    return (batch.centred[..., 1:-1] * batch.is_peak).sum(axis=2) / np.maximum(batch.is_peak.sum(axis=2), 1)


def _fft(batch: _SensorWindows) -> dict[str, np.ndarray]:
    # Sums over a slice are 0 where a short window lacks the coefficient.
    return {str(k + 1): np.sqrt(batch.power[..., k : k + 1].sum(axis=2)) for k in range(_FFT_COEFFICIENTS)}


def _spectral_energy(batch: _SensorWindows) -> np.ndarray:
    constant = batch.values.mean(axis=2) ** 2 if batch.keep_dc else 0
    return (batch.power.sum(axis=2) + constant) * batch.samples


def _spectral_entropy(batch: _SensorWindows) -> np.ndarray:
    return -(batch.power_shares * np.log2(np.maximum(batch.power_shares, _TINY))).sum(axis=2)


def _band_power(batch: _SensorWindows) -> np.ndarray:
    low_hz, high_hz = _WALKING_BAND_HZ
    return batch.power[..., (batch.frequencies_hz >= low_hz) & (batch.frequencies_hz <= high_hz)].sum(axis=2)


def _wavelet_ratio(batch: _SensorWindows) -> np.ndarray:
    """Eq. 22: the share of db8 detail power at levels 3 and 4, of as many levels as halve the window."""
    approximation = batch.centred
    chosen = np.zeros(approximation.shape[:2])
    total = np.zeros(approximation.shape[:2])
    for level in range(1, min(_WAVELET_LEVELS, int(np.log2(batch.samples))) + 1):
        approximation, detail = pywt.dwt(approximation, "db8", mode="periodization", axis=2)
        power = (detail**2).sum(axis=2)
        total += power
        if level in _WAVELET_NUMERATOR_LEVELS:
            chosen += power
    return chosen / np.maximum(total, _TINY)


def _signal_magnitude_area(batch: _SensorWindows) -> Features:
    return {
        f"{sensor}.signal_magnitude_area": np.abs(batch.values[:, axes]).mean(axis=2).sum(axis=1)
        for sensor, axes in batch.axes.items()
    }


def _correlation(batch: _SensorWindows) -> Features:
    features = {}
    for axes in batch.axes.values():
        for a, b in combinations(axes, 2):
            covariance = (batch.centred[:, a] * batch.centred[:, b]).sum(axis=1) / max(batch.samples - 1, 1)
            spread = np.sqrt(batch.variance[:, a] * batch.variance[:, b])
            name = f"{batch.channels[a]}.correlation.{batch.channels[b].rpartition('_')[2]}"
            features[name] = covariance / np.maximum(spread, _TINY)
    return features


def _step_rate(batch: _SensorWindows) -> Features:
    """Steps a second: peaks of the acceleration's magnitude that top everything within a step's time."""
    features = {}
    for index, channel in enumerate(batch.channels):
        if channel in ("acc_magnitude", "linacc_magnitude"):
            signal = batch.values[:, index] - batch.values[:, index].mean(axis=1, keepdims=True)
            is_step = signal > _STEP_HEIGHT_M_S2
            is_step[:, [0, -1]] = False
            for lag in range(1, max(round(_SHORTEST_STEP_S * batch.rate_hz), 1) + 1):
                is_step[:, lag:] &= signal[:, lag:] > signal[:, :-lag]
                is_step[:, :-lag] &= signal[:, :-lag] >= signal[:, lag:]
            features[f"{channel}.step_rate"] = is_step.sum(axis=1) * batch.rate_hz / batch.samples
    return features


def _projection(batch: _SensorWindows) -> Features:
    """Eq. 14 and 15: the RMS of movement along and across the window's mean acceleration."""
    if not {"acc_x", "acc_y", "acc_z"} <= set(batch.channels):
        return {}
    xyz = batch.values[:, [batch.channels.index(f"acc_{axis}") for axis in "xyz"]]
    gravity = xyz.mean(axis=2, keepdims=True)
    up = gravity / np.maximum(np.linalg.norm(gravity, axis=1, keepdims=True), _TINY)
    vertical = ((xyz - gravity) * up).sum(axis=1, keepdims=True)
    horizontal = xyz - gravity - vertical * up
    return {
        "acc.projection.vertical": np.sqrt((vertical**2).sum(axis=1).mean(axis=1)),
        "acc.projection.horizontal": np.sqrt((horizontal**2).sum(axis=1).mean(axis=1)),
    }


# Each gives windows × channels, or several of those by their detail.
_CHANNEL_TYPES: dict[str, Callable[[_SensorWindows], np.ndarray | dict[str, np.ndarray]]] = {
    "mean": lambda batch: batch.values.mean(axis=2),
    "variance": lambda batch: batch.variance,
    "std": lambda batch: np.sqrt(batch.variance),
    "mean_absolute_deviation": lambda batch: np.abs(batch.centred).mean(axis=2),
    "rms": lambda batch: np.sqrt((batch.values**2).mean(axis=2)),
    "cumulative_histogram": _cumulative_histogram,
    "zero_crossing_rate": _zero_crossing_rate,
    "peak_rate": lambda batch: batch.is_peak.sum(axis=2) * batch.rate_hz / batch.samples,
    "peak_amplitude": _peak_amplitude,
    "upper_quartile": lambda batch: np.percentile(batch.values, 75, axis=2),
    "fft": _fft,
    "spectral_centroid": lambda batch: (batch.power_shares * batch.frequencies_hz).sum(axis=2),
    "spectral_energy": _spectral_energy,
    "spectral_entropy": _spectral_entropy,
    "band_power": _band_power,
    "wavelet_ratio": _wavelet_ratio,
}
_SENSOR_TYPES: dict[str, Callable[[_SensorWindows], Features]] = {
    "signal_magnitude_area": _signal_magnitude_area,
    "correlation": _correlation,
    "step_rate": _step_rate,
    "projection": _projection,
}
_TYPES = (*_CHANNEL_TYPES, *_SENSOR_TYPES)


def _extract(batch: _SensorWindows, kind: str) -> Features:
    if kind in _SENSOR_TYPES:
        return _SENSOR_TYPES[kind](batch)
    result = _CHANNEL_TYPES[kind](batch)
    parts = {f"{kind}.{d}": v for d, v in result.items()} if isinstance(result, dict) else {kind: result}
    return {
        f"{channel}.{name}": values[:, index]
        for name, values in parts.items()
        for index, channel in enumerate(batch.channels)
    }
