"""Motion along axes that the motion itself defines, so that the phone's orientation drops out.

Vectors are windows × 3 × samples, signals are windows × samples, and both are float64.
"""

import numpy as np

from harcube.errors import UnavailableError
from harcube.features.windows import Windows
from harcube.numerics.shortcuts import fill_rows

_TINY = 1e-12
_MIN_SAMPLES = 8


def dot(vectors: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """The component along one axis a window (windows × 3)."""
    return np.einsum("nit,ni->nt", vectors, axis)


def length(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("nit,nit->nt", vectors, vectors))


def unit(axis: np.ndarray) -> np.ndarray:
    return axis / (np.linalg.norm(axis, axis=1, keepdims=True) + _TINY)


def centred(values: np.ndarray) -> np.ndarray:
    return values - values.mean(axis=-1, keepdims=True)


def across(vectors: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """What is left without the component along a unit axis."""
    return vectors - axis[:, :, None] * dot(vectors, axis)[:, None]


def tapered_mean(values: np.ndarray) -> np.ndarray:
    """A mean over time that the broken strides at a window's ends hardly disturb."""
    taper = np.hanning(values.shape[-1] + 2)[1:-1]
    return values @ (taper / taper.sum())


def principal_axes(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variances along the principal axes, largest first, and the first axis, of arbitrary sign."""
    variances, axes = np.linalg.eigh(vectors @ vectors.transpose(0, 2, 1) / vectors.shape[-1])
    return np.maximum(variances[:, ::-1], 0), axes[:, :, -1]


def sign_of(evidence: np.ndarray) -> np.ndarray:
    """Windows × 1: the sign of each signal's mean, to settle which way an axis points."""
    return np.where(tapered_mean(evidence) < 0, -1.0, 1.0)[:, None]


def attitudes(gyro: np.ndarray, rate_hz: float) -> np.ndarray:
    """3 × 3 × samples × windows: rotations from the turning phone's frame to its frame at the start."""
    n_windows, _, n_samples = gyro.shape
    turns = np.ascontiguousarray((gyro[:, :, 1:] + gyro[:, :, :-1]).transpose(1, 2, 0)) / (4 * rate_hz)
    # The tangent of each half angle to third order.
    turns *= 1 + (turns * turns).sum(axis=0) / 3
    quaternions = np.zeros((4, n_samples, n_windows))
    quaternions[0, 0] = 1
    for sample in range(n_samples - 1):
        (w, x, y, z) = quaternions[:, sample]
        (i, j, k) = turns[:, sample]
        following = np.array(
            [
                w - x * i - y * j - z * k,
                x + w * i + y * k - z * j,
                y + w * j + z * i - x * k,
                z + w * k + x * j - y * i,
            ]
        )
        quaternions[:, sample + 1] = following / np.sqrt((following * following).sum(axis=0))
    w, x, y, z = quaternions
    return 2 * np.array(
        [
            [0.5 - y * y - z * z, x * y - w * z, x * z + w * y],
            [x * y + w * z, 0.5 - x * x - z * z, y * z - w * x],
            [x * z - w * y, y * z + w * x, 0.5 - x * x - y * y],
        ]
    )


def turned(rotations: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Applies `attitudes`; with their first two axes swapped, undoes them."""
    result = np.einsum("ijtn,jtn->itn", rotations, np.ascontiguousarray(vectors.transpose(1, 2, 0)))
    return np.ascontiguousarray(result.transpose(2, 0, 1))


def limb_accelerations(gyro: np.ndarray, rate_hz: float) -> np.ndarray:
    """Windows × 3 arms × 3 × samples: what turning adds at the end of a 1 m arm along each device axis."""
    x, y, z = gyro.swapaxes(0, 1)
    dx, dy, dz = np.gradient(gyro, axis=2).swapaxes(0, 1) * rate_hz
    return np.array(
        [
            [-y * y - z * z, x * y + dz, x * z - dy],
            [x * y - dz, -x * x - z * z, y * z + dx],
            [x * z + dy, y * z - dx, -x * x - y * y],
        ]
    ).transpose(2, 0, 1, 3)


def repeat_lags(values: np.ndarray, present: np.ndarray) -> np.ndarray:
    """The lag, from a third to two thirds of a window, after which the present samples repeat best."""
    n_samples = values.shape[-1]
    lags = np.arange(max(n_samples // 3, 1), 2 * n_samples // 3 + 1)

    def products(signals: np.ndarray) -> np.ndarray:
        spectrum = np.fft.rfft(signals, 2 * n_samples)
        return np.fft.irfft((spectrum.real**2 + spectrum.imag**2).sum(axis=1))[:, lags]

    weights = present[:, None].astype(float)
    deviations = (values - _mean_where(values, weights)) * weights
    return lags[(products(deviations) / (products(weights) + 1)).argmax(axis=1)]


def _mean_where(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (values * weights).sum(axis=2, keepdims=True) / np.maximum(weights.sum(axis=2, keepdims=True), 1)


def without_dropouts(motion: np.ndarray) -> np.ndarray:
    """`filled_dropouts`, for only the windows that have any."""
    filled = motion.copy()
    fill_rows(filled, (motion == 0).all(axis=1).any(axis=1), filled_dropouts, motion)
    return filled


def filled_dropouts(values: np.ndarray) -> np.ndarray:
    """Fills samples that are zero in every channel, as lost packets are, from a stride before or after."""
    present = np.asarray(values.any(axis=1))
    filled = np.broadcast_to(_mean_where(values, present[:, None]), values.shape)
    lags = repeat_lags(values, present)[:, None]
    samples = np.arange(values.shape[-1])
    for source in (samples + lags, samples - lags, samples + 0 * lags):
        inside = np.clip(source, 0, samples[-1])
        usable = (inside == source) & np.take_along_axis(present, inside, axis=1)
        filled = np.where(usable[:, None], np.take_along_axis(values, inside[:, None], axis=2), filled)
    return filled


def device_motion(windows: Windows) -> np.ndarray:
    """Windows × 3 × samples of `acc`, or × 6 with `gyro`, still in float32."""
    acc = windows.xyz("acc")
    gyro = windows.xyz("gyro")
    if acc is None:
        raise UnavailableError(
            "The robust features and their augmentation need acc's x, y and z: "
            "put acc among the sensors and keep the device frame."
        )
    if acc.shape[-1] < _MIN_SAMPLES:
        raise UnavailableError(
            f"The robust features and augmentation need {_MIN_SAMPLES} samples a window: raise window_s."
        )
    return acc if gyro is None else np.concatenate([acc, gyro], axis=1)
