"""Motion along axes that the motion itself defines, so that the phone's orientation drops out.

Vectors are windows × 3 × samples, signals are windows × samples, and both are float64. Either may have more
axes after the windows, so that several are handled in one operation.
"""

import numpy as np

from harcube.errors import UnavailableError
from harcube.features.windows import Windows
from harcube.numerics.shortcuts import fill_rows

_TINY = 1e-12
_MIN_SAMPLES = 8
_CROSS = np.cross(np.eye(3)[:, None], np.eye(3))
"""Component k of the cross product of the axes i and j."""


def _quaternion_products() -> np.ndarray:
    """Component i of the product of the unit quaternions j and k."""
    table = np.zeros((4, 4, 4))
    table[:, 0] = table[:, :, 0] = np.eye(4)
    table[0, 1:, 1:] = -np.eye(3)
    table[1:, 1:, 1:] = _CROSS
    return table


_PRODUCTS = _quaternion_products()
_ROTATIONS = np.einsum("imb,b,maj->ijab", _PRODUCTS, [1, -1, -1, -1], _PRODUCTS)[1:, 1:].reshape(9, 16)
"""From the products of each two parts of a quaternion q to the matrix of v ↦ q v q*."""


def dot(vectors: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """The component along one axis a window (windows × 3)."""
    return np.einsum("...it,...i->...t", vectors, axis)


def length(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...it,...it->...t", vectors, vectors))


def unit(axis: np.ndarray) -> np.ndarray:
    return axis / (np.linalg.norm(axis, axis=-1, keepdims=True) + _TINY)


def centred(values: np.ndarray) -> np.ndarray:
    return values - values.mean(axis=-1, keepdims=True)


def across(vectors: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """What is left without the component along a unit axis."""
    return vectors - axis[..., None] * dot(vectors, axis)[..., None, :]


def through(values: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """`values @ matrix` as one product. NumPy's `@` makes one a window, which takes three times as long."""
    return np.tensordot(values, matrix, 1)


def tapered_mean(values: np.ndarray) -> np.ndarray:
    """A mean over time that the broken strides at a window's ends hardly disturb."""
    taper = np.hanning(values.shape[-1] + 2)[1:-1]
    return values @ (taper / taper.sum())


def principal_axes(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variances along the principal axes, largest first, and the first axis, of arbitrary sign.

    It uses the closed form for 3 × 3 matrices (Smith 1961). Without any motion, the axis is z.
    """
    covariance = vectors @ vectors.swapaxes(-1, -2) / vectors.shape[-1]
    mean = np.einsum("...ii->...", covariance)[..., None] / 3
    deviation = covariance - mean[..., None] * np.eye(3)
    spread = np.sqrt(np.einsum("...ij,...ij->...", deviation, deviation) / 6)[..., None]
    standard = deviation / np.maximum(spread[..., None], 1e-100)
    squared = standard @ standard
    half_determinant = np.einsum("...ij,...ij->...", squared, standard)[..., None] / 6
    roots = 2 * np.cos(np.arccos(np.clip(half_determinant, -1, 1)) / 3 - np.arange(3) * (2 * np.pi / 3))
    # The adjugate of `standard` less its first root: every row is a multiple of the first axis.
    first = roots[..., :1, None]
    rows = squared + first * standard + (first * first - 3 + _TINY) * np.eye(3)
    longest = (np.einsum("...ii->...i", rows) + np.arange(3) * _TINY).argmax(axis=-1)
    axis = np.einsum("...ij,...i->...j", rows, longest[..., None] == np.arange(3))
    return np.maximum(mean + spread * roots, 0), axis / np.linalg.norm(axis, axis=-1, keepdims=True)


def sign_of(evidence: np.ndarray) -> np.ndarray:
    """Windows × 1: the sign of each signal's mean, to settle which way an axis points."""
    return np.where(tapered_mean(evidence) < 0, -1.0, 1.0)[..., None]


def attitudes(gyro: np.ndarray, rate_hz: float) -> np.ndarray:
    """Windows × 3 × 3 × samples: rotations from the turning phone's frame to its frame at the start."""
    n_windows, _, n_samples = gyro.shape
    turns = (gyro[:, :, 1:] + gyro[:, :, :-1]) / (4 * rate_hz)
    steps = np.zeros((n_windows, 4, n_samples))
    steps[:, 0] = 1
    # The tangent of each half angle to third order.
    steps[:, 1:, 1:] = turns * (1 + np.einsum("nit,nit->nt", turns, turns)[:, None] / 3)
    quaternions = steps / length(steps)[:, None]

    def pairs(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return (left[:, :, None] * right[:, None]).reshape(n_windows, 16, n_samples)

    # The running product doubles its reach each time. The first quaternion is 1.
    for power in range((n_samples - 2).bit_length()):
        earlier = quaternions.take(np.maximum(np.arange(n_samples) - 2**power, 0), axis=2)
        quaternions = _PRODUCTS.reshape(4, 16) @ pairs(earlier, quaternions)
    return (_ROTATIONS @ pairs(quaternions, quaternions)).reshape(n_windows, 3, 3, n_samples)


def turned(rotations: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Applies `attitudes`; with their two axes of 3 swapped, undoes them."""
    return np.einsum("nijt,n...jt->n...it", rotations, vectors)


def limb_accelerations(gyro: np.ndarray, rate_hz: float) -> np.ndarray:
    """Windows × 3 arms × 3 × samples: what turning adds at the end of a 1 m arm along each device axis."""
    n_windows, _, n_samples = gyro.shape
    pairs = (gyro[:, :, None] * gyro[:, None]).reshape(n_windows, 9, n_samples)
    centripetal = (np.eye(9) - np.outer(np.eye(3), np.eye(3))) @ pairs
    tangential = (rate_hz * _CROSS.reshape(9, 3)) @ np.gradient(gyro, axis=2)
    return (centripetal + tangential).reshape(n_windows, 3, 3, n_samples)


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
