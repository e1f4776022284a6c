"""The 21 features of Casado et al. (2020), section 4.1.1."""

import numpy as np

from harcube.errors import UnavailableError
from harcube.features.body_frame import centred
from harcube.features.windows import Features, Windows

_SPREAD_AXES = ("x", "y", "z", "earth_x", "earth_y", "vertical")


def walking_features(windows: Windows, *, candidates: bool = False) -> Features:
    """All 21 where the acceleration comes in both the device's frame and the earth's, beside a gyroscope.

    Features whose channel is absent are left out. Without a vertical channel, z takes its place.
    `candidates` gives 41 to select from: each of the paper's types on the vertical and on both norms.
    """
    have = set(windows.channels)
    verticals = [f"{sensor}_{axis}" for sensor in ("acc", "linacc") for axis in ("vertical", "z")]
    vertical = next((name for name in verticals if name in have), None)
    if vertical is None:
        raise UnavailableError("The walking features need an acceleration: add acc or linacc to the sensors.")
    if windows.values.shape[2] < 4:
        raise UnavailableError(
            "The walking features need windows of at least 4 samples: lengthen the window."
        )
    sensor = vertical.partition("_")[0]

    def read(channel: str) -> np.ndarray:
        return windows.channel(channel).astype(np.float64)

    spread_channels = [f"{sensor}_{axis}" for axis in _SPREAD_AXES]
    features = {f"{name}.std": read(name).std(axis=1) for name in spread_channels if name in have}
    for channel, extract in (
        (vertical, _of_vertical),
        (f"{sensor}_magnitude", _of_acceleration_norm),
        ("gyro_magnitude", _of_gyroscope_norm),
    ):
        if channel in have:
            found = (_of_any if candidates else extract)(read(channel), windows.rate_hz)
            features |= {f"{channel}.{kind}": values for kind, values in found.items()}
    return features


def _of_vertical(series: np.ndarray, rate_hz: float) -> Features:
    frequencies_hz, shares = _spectrum(series, rate_hz)
    mean_hz = (shares * frequencies_hz).sum(axis=1)
    skewness, kurtosis = _skewness_and_kurtosis(series)
    return {
        "mean_absolute": np.abs(series).mean(axis=1),
        "peak_count": _peak_count(series),
        "skewness": skewness,
        "kurtosis": kurtosis,
        "mean_frequency": mean_hz,
        "frequency_std": np.sqrt((shares * (frequencies_hz - mean_hz[:, None]) ** 2).sum(axis=1)),
        "median_frequency": frequencies_hz[(shares.cumsum(axis=1) >= 0.5).argmax(axis=1)],
        "modal_frequency": frequencies_hz[shares.argmax(axis=1)],
        "spectral_kurtosis": _skewness_and_kurtosis(shares[:, 1:])[1],
    }


def _of_acceleration_norm(series: np.ndarray, rate_hz: float) -> Features:
    frequencies_hz, shares = _spectrum(series, rate_hz)
    above = centred(series) >= 0  # Not every filter centres the norm.
    return {
        "zero_crossing_rate": (above[:, 1:] != above[:, :-1]).sum(axis=1) / series.shape[1],
        "peak_count": _peak_count(series),
        "modal_frequency": frequencies_hz[shares.argmax(axis=1)],
    }


def _of_gyroscope_norm(series: np.ndarray, rate_hz: float) -> Features:
    return {
        "mean_absolute": np.abs(series).mean(axis=1),
        "variance": series.var(axis=1),
        "skewness": _skewness_and_kurtosis(series)[0],
    }


def _of_any(series: np.ndarray, rate_hz: float) -> Features:
    features = {"std": series.std(axis=1)}
    for extract in (_of_vertical, _of_acceleration_norm, _of_gyroscope_norm):
        features |= extract(series, rate_hz)
    return features


def _spectrum(series: np.ndarray, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and each one's share of the summed amplitudes without DC; all 0 on a flat window."""
    amplitudes = np.abs(np.fft.rfft(centred(series), axis=1))
    amplitudes[:, 0] = 0
    total = amplitudes.sum(axis=1, keepdims=True)
    return np.fft.rfftfreq(series.shape[1], 1 / rate_hz), amplitudes / np.where(total > 0, total, 1)


def _skewness_and_kurtosis(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """b1 and b2 of Joanes and Gill (1998); 0 on a flat window."""
    spread = series.std(axis=1, ddof=1)
    scores = centred(series) / np.where(spread > 0, spread, 1)[:, None]
    squares = scores * scores
    return (squares * scores).mean(axis=1), np.where(spread > 0, (squares * squares).mean(axis=1) - 3, 0)


def _peak_count(series: np.ndarray) -> np.ndarray:
    """Local maxima. A flat top counts once."""
    slopes = np.sign(np.diff(series, axis=1))
    last_change = np.maximum.accumulate(np.where(slopes != 0, np.arange(slopes.shape[1]), 0), axis=1)
    slopes = np.take_along_axis(slopes, last_change, axis=1)
    return ((slopes[:, :-1] > 0) & (slopes[:, 1:] < 0)).sum(axis=1).astype(np.float64)
