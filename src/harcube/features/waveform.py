"""The size and shape of the signals in a few windows, for the robust features."""

from functools import lru_cache

import numpy as np

from harcube.features.body_frame import centred
from harcube.features.windows import Features

FLOOR = 1e-4
"""Below any sensor's noise and above float32's rounding of gravity, in m/s² or rad/s."""

_BANDS_HZ = (0.4, 0.8, 1.2, 1.6, 2.0, 2.5, 3.2, 4.0, 5.2, 7.0, 9.5)
_PERCENTILES = (0, 10, 25, 50, 75, 90, 100)
_LAGS_S = (0.04, 0.08, 0.16, 0.24)
_PEAK_LAGS_S = (*_LAGS_S, 0.32, 0.44)
_STEP_HZ = np.arange(1.0, 3.45, 0.05)
_STRIDE_S = (0.6, 1.7)
_HARMONICS = 4


class Operators:
    """Filters and transforms as matrices, for `signal @ matrix`: on short windows that beats an FFT."""

    def __init__(self, n_samples: int, rate_hz: float) -> None:
        self.rate_hz = rate_hz
        self.time_s = np.arange(n_samples) / rate_hz
        identity = np.eye(n_samples)
        self.slope = np.asarray(np.gradient(identity, axis=1)) * rate_hz
        self.slow = self._blur(0.35)
        self.smooth = self._blur(0.05)
        self.quick = identity - self.slow
        self.integral = (
            centred(identity) @ (np.cumsum(identity, axis=1) - identity / 2) @ self.quick / rate_hz
        )
        self.taper = np.sqrt(np.hanning(n_samples + 2)[1:-1])
        self.taper /= self.taper.sum()
        hertz = np.fft.rfftfreq(n_samples * 3 // 2, 1 / rate_hz)
        self.fourier = self._waves(hertz)
        self.bands = np.column_stack([np.interp(hertz, _BANDS_HZ, row) for row in np.eye(len(_BANDS_HZ))])
        self.steps = self._waves(_STEP_HZ)
        self.cosine_hz = np.arange(n_samples) * rate_hz / (2 * n_samples)
        angles = 2 * np.pi * (self.time_s[:, None] + 0.5 / rate_hz) * self.cosine_hz
        self.cosines = np.cos(angles) * np.sqrt(2) / n_samples

    def _blur(self, width_s: float) -> np.ndarray:
        weights = np.exp(-0.5 * ((self.time_s[:, None] - self.time_s) / width_s) ** 2)
        return weights / weights.sum(axis=0)

    def _waves(self, hertz: np.ndarray) -> np.ndarray:
        angles = 2 * np.pi * self.time_s[:, None] * hertz
        return np.hstack([np.cos(angles), np.sin(angles)]) * self.taper[:, None]

    def step_hz(self, vertical: np.ndarray) -> np.ndarray:
        """The cadence: the body rises and falls once a step, wherever the phone is carried."""
        weights = _power(vertical @ self.integral / FLOOR, self.steps) ** 4 + 1e-12
        return weights @ _STEP_HZ / weights.sum(axis=1)


operators_for = lru_cache(maxsize=4)(Operators)


def _power(signal: np.ndarray, waves: np.ndarray) -> np.ndarray:
    cosine, sine = np.split(signal @ waves, 2, axis=1)
    return cosine * cosine + sine * sine


class Waveforms:
    """Named signals at unit size, and the features that have been taken from them."""

    def __init__(self, operators: Operators) -> None:
        self.operators = operators
        self.features: Features = {}
        self._standard: dict[str, np.ndarray] = {}

    def _mean(self, signal: np.ndarray) -> np.ndarray:
        return signal @ self.operators.taper

    def _standardised(self, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        deviation = signal - self._mean(signal)[:, None]
        spread = np.sqrt(self._mean(deviation * deviation)) + FLOOR
        return deviation / spread[:, None], np.log(spread)

    def add(self, name: str, signal: np.ndarray, *, signed: bool = True) -> None:
        """Size and spectrum, and the distribution too unless the signal's sign is arbitrary."""
        features = self.features
        operators = self.operators
        standard, size = self._standardised(signal)
        if self._standard:
            features[f"{name}.size.relative"] = size - features[f"{next(iter(self._standard))}.size"]
        self._standard[name] = standard
        features[f"{name}.size"] = size
        slope, features[f"{name}.size.slope"] = self._standardised(standard @ operators.slope)
        bands = np.log(_power(standard, operators.fourier) @ operators.bands + 1e-3)
        for hertz, values in zip(_BANDS_HZ, bands.T, strict=True):
            features[f"{name}.band.{round(hertz * 1000)}mhz"] = values
        if not signed:
            return
        for part, values in (("moment", standard), ("slope", slope)):
            square = values * values
            features[f"{name}.{part}.skew"] = np.arcsinh(self._mean(square * values))
            features[f"{name}.{part}.kurtosis"] = np.log1p(self._mean(square * square))
        features[f"{name}.slope.rising"] = self._mean(slope / (np.abs(slope) + 0.3))
        features[f"{name}.slope.at_peaks"] = np.arcsinh(self._mean(slope * slope * standard))
        ordered = np.sort(standard, axis=1)
        for percent in _PERCENTILES:
            features[f"{name}.percentile.{percent}"] = ordered[
                :, round(percent / 100 * (signal.shape[1] - 1))
            ]

    def peaks(self, name: str) -> None:
        """The mean course before and after peaks and dips. Going down is much like going up in reverse."""
        signal = self._standard[name]
        self._lagged(f"{name}.peak.", signal, np.maximum(signal, 0) ** 2, _PEAK_LAGS_S)
        self._lagged(f"{name}.dip.", signal, np.minimum(signal, 0) ** 2, _PEAK_LAGS_S)

    def coupling(self, name: str, other: str) -> None:
        prefix = f"{name}.correlation.{other}"
        self.features[prefix] = self._mean(self._standard[name] * self._standard[other])
        self._lagged(f"{prefix}_", self._standard[name], self._standard[other], _LAGS_S)

    def _lagged(self, prefix: str, signal: np.ndarray, other: np.ndarray, lags_s: tuple[float, ...]) -> None:
        n_samples = signal.shape[1]
        weighted = other * self.operators.taper
        for lag_s in lags_s:
            lag = min(round(lag_s * self.operators.rate_hz), n_samples - 1)
            early = slice(n_samples - lag)
            late = slice(lag, None)
            name = f"{round(lag_s * 1000)}ms"
            self.features[f"{prefix}after_{name}"] = np.vecdot(signal[:, late], weighted[:, early])
            self.features[f"{prefix}before_{name}"] = np.vecdot(signal[:, early], weighted[:, late])

    def rhythm(self, name: str, vectors: np.ndarray) -> None:
        """How well the motion repeats after a stride."""
        n_samples = vectors.shape[-1]
        spectrum = np.fft.rfft(centred(vectors), 2 * n_samples)
        products = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).sum(axis=1))[:, :n_samples]
        products /= n_samples - np.arange(n_samples)
        correlation = products / (products[:, :1] + FLOOR**2)
        first, last = (min(round(lag_s * self.operators.rate_hz), n_samples * 2 // 3) for lag_s in _STRIDE_S)
        self.features[f"{name}.rhythm.best"] = correlation[:, first : last + 1].max(axis=1)
        self.features[f"{name}.rhythm.worst"] = correlation[:, : last + 1].min(axis=1)

    def cycle(self, cycle: str, clock: str, hertz: np.ndarray, names: list[str]) -> None:
        """Mean waveforms, as Fourier coefficients, over the cycle that `clock` has near `hertz`."""
        signal = self._standard[clock]
        slow = self.operators.slow
        carrier = np.exp(2j * np.pi * hertz[:, None] * self.operators.time_s)
        phase = carrier * ((signal * carrier.real) @ slow - 1j * ((signal * carrier.imag) @ slow))
        phase /= np.abs(phase) + 0.01
        wave = phase * self.operators.taper
        for harmonic in range(1, _HARMONICS + 1):
            for part, weights in (("cos", wave.real.copy()), ("sin", wave.imag.copy())):
                for name in names:
                    self.features[f"{name}.{cycle}.{part}{harmonic}"] = np.vecdot(
                        self._standard[name], weights
                    )
            wave = wave * phase
