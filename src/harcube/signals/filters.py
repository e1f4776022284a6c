"""Causal filters that keep their state, so that live prediction matches the batch."""

import math
from typing import Self

import numpy as np

from harcube.signals.spec import SignalSpec

_BUTTERWORTH_ORDER = 10
_TRAILING_MEAN_S = 2.5


class Smoother:
    """A low-pass filter that starts settled on the first sample. It takes second-order sections or taps."""

    def __init__(self, coefficients: np.ndarray) -> None:
        self._coefficients = coefficients
        self._offset: np.ndarray | None = None
        self._state = np.empty(0)

    @classmethod
    def butterworth(cls, cutoff_hz: float, rate_hz: float) -> Self:
        from scipy.signal import butter

        return cls(butter(_BUTTERWORTH_ORDER, cutoff_hz, fs=rate_hz, output="sos"))

    @classmethod
    def first_order(cls, cutoff_hz: float, rate_hz: float) -> Self:
        memory = math.exp(-2 * math.pi * cutoff_hz / rate_hz)
        return cls(np.array([[1 - memory, 0, 0, 1, -memory, 0]]))

    @classmethod
    def gaussian(cls, cutoff_hz: float, rate_hz: float) -> Self:
        """Half the power passes at `cutoff_hz`."""
        sigma = math.sqrt(math.log(2)) * rate_hz / (2 * math.pi * cutoff_hz)
        reach = math.ceil(4 * sigma)
        taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
        return cls(taps / taps.sum())

    @classmethod
    def trailing_mean(cls, seconds: float, rate_hz: float) -> Self:
        length = max(2, round(seconds * rate_hz))
        return cls(np.full(length, 1 / length))

    def push(self, samples: np.ndarray) -> np.ndarray:
        from scipy.signal import lfilter, sosfilt

        sections = self._coefficients.ndim == 2
        if self._offset is None:
            self._offset = samples[0].copy()
            shape = (len(self._coefficients), 2) if sections else (len(self._coefficients) - 1,)
            self._state = np.zeros((*shape, samples.shape[1]))
        change = samples - self._offset
        if sections:
            smooth, self._state = sosfilt(self._coefficients, change, axis=0, zi=self._state)
        else:
            smooth, self._state = lfilter(self._coefficients, 1.0, change, axis=0, zi=self._state)
        return smooth + self._offset


class SensorFilter:
    """The recipe's `filter` for one sensor. Where the spec centres its magnitude, that is one more column."""

    def __init__(self, spec: SignalSpec, sensor: str) -> None:
        self._adds_magnitude = spec.centres_magnitude(sensor)
        self._low_pass: Smoother | None = None
        self._trend: Smoother | None = None
        if spec.filter == "gaussian":
            self._low_pass = Smoother.gaussian(spec.low_pass_hz, spec.rate_hz)
        elif spec.filter != "none":
            self._low_pass = Smoother.butterworth(spec.low_pass_hz, spec.rate_hz)
        if spec.filter == "walking":
            self._trend = Smoother.trailing_mean(_TRAILING_MEAN_S, spec.rate_hz)

    def push(self, samples: np.ndarray) -> np.ndarray:
        if self._low_pass:
            samples = self._low_pass.push(samples)
        if self._adds_magnitude:
            # Centring takes gravity out of the axes, and their norm would then fold each trough into a peak.
            samples = np.column_stack([samples, np.linalg.norm(samples[:, :3], axis=1)])
        return samples - self._trend.push(samples) if self._trend else samples
