"""The size and shape of the signals in a few windows, for the robust features.

Each measure is taken of all signals at once, which keeps both the calls to NumPy and the ONNX graph few.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harcube.features.body_frame import centred, through
from harcube.features.windows import Features

FLOOR = 1e-4
"""Below any sensor's noise and above float32's rounding of gravity, in m/s² or rad/s."""

_BANDS_HZ = (0.4, 0.8, 1.2, 1.6, 2.0, 2.5, 3.2, 4.0, 5.2, 7.0, 9.5)
_PERCENTILES = (0, 10, 25, 50, 75, 90, 100)
_SHAPES = ("moment.skew", "moment.kurtosis", "slope.skew", "slope.kurtosis", "slope.rising", "slope.at_peaks")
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
        self.gait_band = self.quick @ self.smooth
        self.taper = np.sqrt(np.hanning(n_samples + 2)[1:-1])
        self.taper /= self.taper.sum()
        self.steps = self.integral @ self._waves(_STEP_HZ) / FLOOR
        self.cosine_hz = np.arange(n_samples) * rate_hz / (2 * n_samples)
        angles = 2 * np.pi * (self.time_s[:, None] + 0.5 / rate_hz) * self.cosine_hz
        self.cosines = np.cos(angles) * np.sqrt(2) / n_samples
        self.quick_cosines = self.quick @ self.cosines
        self.slope_cosines = self.slope @ self.cosines

        # The rest meet signals without their mean, for which float32 is enough, and twice as fast.
        hertz = np.fft.rfftfreq(n_samples * 3 // 2, 1 / rate_hz)
        bands = np.column_stack([np.interp(hertz, _BANDS_HZ, row) for row in np.eye(len(_BANDS_HZ))])
        self.fourier = _single(self._waves(hertz))
        self.bands = _single(np.tile(bands, (2, 1)))
        self.stride_lags = [min(round(lag_s * rate_hz), n_samples * 2 // 3) for lag_s in _STRIDE_S]
        lags = np.arange(self.stride_lags[1] + 1)
        padded = np.fft.rfft(identity, n_samples + lags[-1])
        self.padded_fourier = _single(np.hstack([padded.real, padded.imag]))
        products = np.fft.irfft(np.eye(padded.shape[1]), n_samples + lags[-1])[:, lags]
        self.autocovariance = _single(np.tile(products / (n_samples - lags), (2, 1)))
        self.single_slope, self.single_slow, self.single_taper = map(
            _single, (self.slope, self.slow, self.taper)
        )

    def _blur(self, width_s: float) -> np.ndarray:
        weights = np.exp(-0.5 * ((self.time_s[:, None] - self.time_s) / width_s) ** 2)
        return weights / weights.sum(axis=0)

    def _waves(self, hertz: np.ndarray) -> np.ndarray:
        angles = 2 * np.pi * self.time_s[:, None] * hertz
        return np.hstack([np.cos(angles), np.sin(angles)]) * self.taper[:, None]

    def step_hz(self, vertical: np.ndarray) -> np.ndarray:
        """The cadence: the body rises and falls once a step, wherever the phone is carried."""
        squares = np.square(through(vertical, self.steps))
        power = squares[..., : len(_STEP_HZ)] + squares[..., len(_STEP_HZ) :]
        weights = np.square(np.square(power)) + 1e-12
        return weights @ _STEP_HZ / weights.sum(axis=-1)


operators_for = lru_cache(maxsize=4)(Operators)


def _single(values: np.ndarray) -> np.ndarray:
    return values.astype(np.float32)


class Waveforms:
    """A list of features of named signals. `measure` computes them."""

    def __init__(self) -> None:
        self._places: dict[str, tuple[str, Any]] = {}
        """By feature: its measure, and its index there."""
        self._signals: list[str] = []
        self._peaked: list[int] = []
        self._coupled: list[tuple[int, int]] = []
        self._repeating: list[str] = []
        self._stepping: list[int] = []
        self._clocks: list[tuple[int, int, float]] = []

    def _list(self, feature: str, measure: str, *index: int) -> None:
        self._places[feature] = (measure, (slice(None), *index))

    def add(self, name: str, *, signed: bool = True) -> None:
        """Size and spectrum, and the distribution too unless the signal's sign is arbitrary."""
        row = len(self._signals)
        self._signals.append(name)
        for measure in ("size.relative", "size", "size.slope")[row == 0 :]:
            self._list(f"{name}.{measure}", measure, row)
        for column, hertz in enumerate(_BANDS_HZ):
            self._list(f"{name}.band.{round(hertz * 1000)}mhz", "band", row, column)
        if signed:
            for measure in _SHAPES:
                self._list(f"{name}.{measure}", measure, row)
            for column, percent in enumerate(_PERCENTILES):
                self._list(f"{name}.percentile.{percent}", "percentile", row, column)

    def peaks(self, name: str) -> None:
        """The mean course before and after peaks and dips. Going down is much like going up in reverse."""
        for side, extreme in enumerate(("peak", "dip")):
            for column, lag in enumerate(_lag_names(_PEAK_LAGS_S), 1):
                self._list(f"{name}.{extreme}.{lag}", "peaks", len(self._peaked), side, column)
        self._peaked.append(self._signals.index(name))

    def coupling(self, name: str, other: str) -> None:
        for column, lag in enumerate(["", *(f"_{lag}" for lag in _lag_names(_LAGS_S))]):
            self._list(f"{name}.correlation.{other}{lag}", "coupling", len(self._coupled), 0, column)
        self._coupled.append((self._signals.index(name), self._signals.index(other)))

    def rhythm(self, name: str) -> None:
        """How well the motion repeats after a stride."""
        for measure in ("rhythm.best", "rhythm.worst"):
            self._list(f"{name}.{measure}", measure, len(self._repeating))
        self._repeating.append(name)

    def cadence(self, name: str) -> None:
        self._list(f"{name}.cadence", "cadence", len(self._stepping))
        self._stepping.append(self._signals.index(name))

    def cycle(self, cycle: str, clock: str, vertical: str, names: list[str]) -> None:
        """Mean waveforms, as Fourier coefficients, over `clock`'s step or stride at `vertical`'s cadence."""
        cadence = self._stepping.index(self._signals.index(vertical))
        key = (self._signals.index(clock), cadence, {"step": 1, "stride": 0.5}[cycle])
        if key not in self._clocks:
            self._clocks.append(key)
        parts = [f"{part}{harmonic + 1}" for harmonic in range(_HARMONICS) for part in ("cos", "sin")]
        for column, part in enumerate(parts):
            for name in names:
                index = (self._clocks.index(key), column, self._signals.index(name))
                self._list(f"{name}.{cycle}.{part}", "cycle", *index)

    def measure(
        self, signals: Mapping[str, np.ndarray], vectors: Mapping[str, np.ndarray], operators: Operators
    ) -> Features:
        """Rhythms are those of `vectors`, each windows × components × samples."""
        raw = np.stack([signals[name] for name in self._signals], axis=1)
        taper = operators.single_taper
        standard, size = _standardised(_single(raw - (raw @ operators.taper)[..., None]), taper)
        measures = _shapes(standard, operators) | {"size": size, "size.relative": size - size[:, :1]}
        measures |= _rhythms([vectors[name] for name in self._repeating], operators)

        peaked = standard[:, self._peaked]
        extremes = np.square(np.stack([np.maximum(peaked, 0), np.minimum(peaked, 0)], axis=2))
        measures["peaks"] = _lagged(peaked, extremes * taper, _PEAK_LAGS_S, operators.rate_hz)
        first, second = (standard[:, list(rows)] for rows in zip(*self._coupled, strict=True))
        measures["coupling"] = _lagged(first, second[:, :, None] * taper, _LAGS_S, operators.rate_hz)

        cadences = measures["cadence"] = operators.step_hz(raw[:, self._stepping])
        clocks, cadence, share = map(list, zip(*self._clocks, strict=True))
        waves = _harmonics(standard[:, clocks], cadences[:, cadence] * np.array(share), operators)
        measures["cycle"] = waves @ standard[:, None].swapaxes(2, 3)
        return {name: measures[measure][index] for name, (measure, index) in self._places.items()}


def _standardised(deviations: np.ndarray, taper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Signals without their mean at unit size, and the logarithm of their size."""
    spread = np.sqrt(np.square(deviations) @ taper) + FLOOR
    return deviations / spread[..., None], np.log(spread)


def _shapes(standard: np.ndarray, operators: Operators) -> dict[str, np.ndarray]:
    """The spectrum and the distribution of signals of unit size, and of their slopes."""
    taper = operators.single_taper
    slope = through(standard, operators.single_slope)
    slope, slope_size = _standardised(slope - (slope @ taper)[..., None], taper)
    both = np.stack([standard, slope], axis=1)
    squares = np.square(both)
    skew = np.arcsinh((squares * both) @ taper)
    kurtosis = np.log1p(np.square(squares) @ taper)
    ranks = [round(percent / 100 * (standard.shape[-1] - 1)) for percent in _PERCENTILES]
    return {
        "size.slope": slope_size,
        "band": np.log(through(np.square(through(standard, operators.fourier)), operators.bands) + 1e-3),
        "moment.skew": skew[:, 0],
        "moment.kurtosis": kurtosis[:, 0],
        "slope.skew": skew[:, 1],
        "slope.kurtosis": kurtosis[:, 1],
        "slope.rising": (slope / (np.abs(slope) + 0.3)) @ taper,
        "slope.at_peaks": np.arcsinh((squares[:, 1] * standard) @ taper),
        "percentile": np.sort(standard, axis=-1)[..., ranks],
    }


def _lag_names(lags_s: tuple[float, ...]) -> list[str]:
    return [f"{side}_{round(lag_s * 1000)}ms" for lag_s in lags_s for side in ("after", "before")]


def _lagged(
    signals: np.ndarray, weights: np.ndarray, lags_s: tuple[float, ...], rate_hz: float
) -> np.ndarray:
    """Windows × signals × their weights × lags: weighted sums at no lag, then at those of `_lag_names`."""
    n_samples = signals.shape[-1]
    lags = [0, *(side * min(round(lag_s * rate_hz), n_samples - 1) for lag_s in lags_s for side in (1, -1))]
    margin = np.zeros((*signals.shape[:-1], max(lags)), np.float32)
    shifted = sliding_window_view(np.concatenate([margin, signals, margin], axis=-1), n_samples, axis=-1)
    return weights @ shifted[:, :, np.add(lags, max(lags))].swapaxes(2, 3)


def _rhythms(vectors: list[np.ndarray], operators: Operators) -> dict[str, np.ndarray]:
    """The extremes of each vector's autocorrelation."""
    owners = np.repeat(np.eye(len(vectors), dtype=np.float32), [own.shape[1] for own in vectors], axis=1)
    spectra = through(_single(centred(np.concatenate(vectors, axis=1))), operators.padded_fourier)
    products = through(owners @ np.square(spectra), operators.autocovariance)
    correlation = products / (products[..., :1] + FLOOR**2)
    best = correlation[..., operators.stride_lags[0] :].max(axis=-1)
    return {"rhythm.best": best, "rhythm.worst": correlation.min(axis=-1)}


def _harmonics(clocks: np.ndarray, hertz: np.ndarray, operators: Operators) -> np.ndarray:
    """Windows × clocks × (cosine, sine) of each harmonic × samples, following each clock's phase."""
    angles = _single(hertz[..., None] * (2 * np.pi * operators.time_s))
    cosine = np.cos(angles)
    sine = np.sin(angles)
    in_phase = through(clocks * cosine, operators.single_slow)
    lagging = through(clocks * sine, operators.single_slow)
    size = np.sqrt(in_phase * in_phase + lagging * lagging) + 0.01
    x = (cosine * in_phase + sine * lagging) / size
    y = (sine * in_phase - cosine * lagging) / size
    waves = [x * operators.single_taper, y * operators.single_taper]
    for _ in range(_HARMONICS - 1):
        waves += [waves[-2] * x - waves[-1] * y, waves[-2] * y + waves[-1] * x]
    return np.stack(waves, axis=2)
