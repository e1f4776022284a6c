"""Signals and summaries of a window that stay the same however the phone is turned.

Vectors are windows × 3 × samples in float32. Only sums, products and roots are used, so that the whole
computation has an ONNX form. Stored `phone` models depend on every number here.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from harcube.signals.recording import GRAVITY

N_CHANNELS = 14
N_LAGS = 32
_N_SIZES = 17
N_SUMMARIES = _N_SIZES + 3 * N_LAGS

# Slower changes are posture and the route; quicker ones are the movement itself.
_POSTURE_HZ = 0.3
# The longest lag of the autocorrelations holds a slow stride.
_LONGEST_LAG_S = 1.6
# Signals are divided by their size, but not below these, so that noise is not blown up into a gait.
ACC_FLOOR = 0.3
GYRO_FLOOR = 0.15
TINY = 1e-12
_GAIT_HZ = 3.5
# In (rad/s²)²: a phone that turns less than this gives no evidence of a limb.
_LIMB_RIDGE = 3.0
AXIS_SQUARINGS = 3
_POWERS = np.zeros((N_CHANNELS, 3), np.float32)
"""Adds up the squared channels of vertical motion, level motion and turning."""
_POWERS[[0, 3, 7, 8, 9], [0, 1, 2, 2, 2]] = 1
_SIZES = np.repeat(np.array([[1, 1, 0], [0, 0, 1]], np.float32), 3, axis=0)
"""Adds up, for each of those three, the summaries that its channels were divided by."""


@dataclass(frozen=True)
class Filters:
    """Matrices that act on a window's samples from the right."""

    hertz: np.ndarray
    cosines: np.ndarray
    """Samples × `hertz`: the orthonormal cosine transform."""
    slow: np.ndarray
    """Keeps what is below 0.3 Hz."""
    integral: np.ndarray
    """Integrates over time what is above 0.3 Hz."""
    gait: np.ndarray
    """Keeps what is below 3.5 Hz."""
    gait_slope: np.ndarray
    """The rate of change of that."""
    fourier: np.ndarray
    """To the real and then the imaginary parts of the zero-padded spectrum."""
    lagged: np.ndarray
    """From the squares of those parts to the mean products at lag 0 and `N_LAGS` more."""


@cache
def filters_for(n_samples: int, rate_hz: float) -> Filters:
    samples = np.arange(n_samples)
    hertz = samples * rate_hz / (2 * n_samples)
    cosines = np.cos(np.pi * np.outer(samples + 0.5, samples) / n_samples)
    cosines /= np.linalg.norm(cosines, axis=0)
    slow = cosines / (1 + (hertz / _POSTURE_HZ) ** 4) @ cosines.T
    quick = np.eye(n_samples) - slow
    # Sines integrate the cosines exactly, where a running sum would lose the higher frequencies.
    sines = np.sin(np.pi * np.outer(samples[1:], samples + 0.5) / n_samples) * np.sqrt(2 / n_samples)
    integral = quick @ (cosines[:, 1:] / (2 * np.pi * hertz[1:])) @ sines @ quick
    gait = cosines / (1 + (hertz / _GAIT_HZ) ** 4) @ cosines.T
    gait_slope = np.gradient(gait, axis=1) * rate_hz

    lags = np.minimum(np.linspace(0, _LONGEST_LAG_S * rate_hz, N_LAGS + 1), n_samples - 1)
    half = int(np.ceil((n_samples + lags[-1]) / 2))
    angles = np.pi * np.arange(half + 1) / half
    fourier = np.hstack([np.cos(np.outer(samples, angles)), np.sin(np.outer(samples, angles))])
    counted = np.r_[0.5, np.ones(half - 1), 0.5][:, None]
    lagged = np.tile(counted * np.cos(np.outer(angles, lags)) / (half * (n_samples - lags)), (2, 1))
    matrices = (hertz, cosines, slow, integral, gait, gait_slope, fourier, lagged)
    return Filters(*(np.ascontiguousarray(matrix, np.float32) for matrix in matrices))


def through(values: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """`values @ matrix` as one product, which is many times quicker than one for each window."""
    return (values.reshape(-1, values.shape[-1]) @ matrix).reshape(*values.shape[:-1], matrix.shape[1])


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Windows × 1 × samples."""
    return np.einsum("nit,nit->nt", first, second)[:, None]


def cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    product = np.empty(np.broadcast_shapes(first.shape, second.shape), np.float32)
    for axis, (one, other) in enumerate(((1, 2), (2, 0), (0, 1))):
        np.subtract(first[:, one] * second[:, other], first[:, other] * second[:, one], out=product[:, axis])
    return product


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.sqrt(dot(vectors, vectors) + TINY)


def mean(values: np.ndarray) -> np.ndarray:
    return np.einsum("nit->ni", values)[:, :, None] / values.shape[2]


def rotated(vectors: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Turned about the rotation vectors `angles`, in radians, by Cayley's formula."""
    half = angles * (0.5 + dot(angles, angles) / 24)
    first = cross(half, vectors)
    return vectors + (first + cross(half, first)) * (2 / (1 + dot(half, half)))


def without_gravity(acc: np.ndarray, gyro: np.ndarray, rate_hz: float) -> np.ndarray:
    """The linear acceleration, much as a phone would estimate it."""
    filters = filters_for(acc.shape[2], rate_hz)
    swing = through(gyro, filters.integral)
    steady = rotated(acc, swing)
    return rotated(steady - through(steady, filters.slow), -swing)


def with_some_gravity(linacc: np.ndarray) -> np.ndarray:
    """Add gravity along the main axis of the shaking, which in a gait is mostly the vertical."""
    return linacc + np.float32(GRAVITY) * main_axis(linacc, dot(linacc, linacc))


def main_axis(vectors: np.ndarray, evidence: np.ndarray) -> np.ndarray:
    """Windows × 3 × 1: near the principal axis, pointing where the vectors do when `evidence` is high."""
    spread = vectors @ vectors.transpose(0, 2, 1)
    spread /= np.einsum("nii->n", spread)[:, None, None] + TINY
    for _ in range(AXIS_SQUARINGS):
        spread = spread @ spread
    return unit(spread @ unit(vectors @ evidence.transpose(0, 2, 1)))


def limb(gyro: np.ndarray, linear: np.ndarray, filters: Filters) -> tuple[np.ndarray, np.ndarray]:
    """The rigid arm (windows × 3 × 1, in metres) whose turning best explains `linear`, and what it explains.

    What is left is closer to the motion of the hip or shoulder, and so depends less on the carrying position.
    """
    n_windows, _, n_samples = gyro.shape
    x, y, z = through(gyro, filters.gait).transpose(1, 0, 2)
    dx, dy, dz = through(gyro, filters.gait_slope).transpose(1, 0, 2)
    xx, yy, zz, xy, xz, yz = x * x, y * y, z * z, x * y, x * z, y * z
    terms = [-yy - zz, xy + dz, xz - dy, xy - dz, -xx - zz, yz + dx, xz + dy, yz - dx, -xx - yy]
    effects = np.stack(terms, axis=1)
    effects = (effects - mean(effects)).reshape(n_windows, 3, 3 * n_samples)
    normal = effects @ effects.transpose(0, 2, 1) + _LIMB_RIDGE * n_samples * np.eye(3, dtype=np.float32)
    arm_m = np.linalg.solve(normal, effects @ linear.reshape(n_windows, 3 * n_samples, 1))
    return arm_m, (arm_m.transpose(0, 2, 1) @ effects).reshape(gyro.shape)


def describe(
    acc: np.ndarray, gyro: np.ndarray | None, rate_hz: float, *, with_gravity: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Windows × samples × `N_CHANNELS`, and windows × `N_SUMMARIES`. What needs an absent sensor is zero."""
    n_windows, _, n_samples = acc.shape
    filters = filters_for(n_samples, rate_hz)
    channels = np.zeros((n_windows, N_CHANNELS, n_samples), np.float32)
    summaries = np.zeros((n_windows, N_SUMMARIES), np.float32)
    rhythms = summaries[:, _N_SIZES:].reshape(n_windows, 3, N_LAGS)

    swing = None if gyro is None else through(gyro, filters.integral)
    steady = acc if swing is None else rotated(acc, swing)
    posture = through(steady, filters.slow)
    linear = steady - posture
    if with_gravity:
        up = unit(posture)
    else:
        # Steps shake a phone most along the vertical, and their impacts point up.
        up = np.broadcast_to(main_axis(linear, dot(linear, linear)), linear.shape)
    vertical = dot(linear, up)
    lift = through(vertical, filters.integral)
    level = linear - up * vertical
    # A walker vaults over the standing leg, so brakes while rising: that tells front from back.
    ahead = np.broadcast_to(main_axis(level, -lift), level.shape)
    forward = dot(level, ahead)
    sideways = dot(level, cross(up, ahead))
    magnitude = np.sqrt(dot(acc, acc))
    magnitude -= through(magnitude, filters.slow)
    signals = [vertical, forward, sideways, np.sqrt(dot(level, level)), magnitude, 10 * lift]
    size = np.sqrt(mean(dot(linear, linear)) + ACC_FLOOR**2)
    channels[:, :6] = np.concatenate(signals, axis=1) / size
    channels[:, 6] = with_gravity
    drift = posture - mean(posture)
    powers = [vertical**2, forward**2, sideways**2, (10 * lift) ** 2, dot(drift, drift)]
    summaries[:, :5] = _log_size(powers, ACC_FLOOR / 3)
    summaries[:, 5] = with_gravity
    rhythms[:, 0] = _autocorrelation(vertical, filters, ACC_FLOOR / 3)
    rhythms[:, 1] = _autocorrelation(level, filters, ACC_FLOOR / 3)

    if gyro is not None and swing is not None:
        yaw = dot(gyro, up)
        tilting = gyro - up * yaw
        # A leg swings forwards faster than it moves back.
        hinge = np.broadcast_to(main_axis(tilting, dot(tilting, tilting)), level.shape)
        across = cross(up, hinge)
        pitch = dot(tilting, hinge)
        roll = dot(tilting, across)
        angle = 5 * dot(swing, hinge)
        turning = np.sqrt(mean(dot(gyro, gyro)) + GYRO_FLOOR**2)
        channels[:, 7:11] = np.concatenate([pitch, roll, yaw, angle], axis=1) / turning
        arm_m, of_limb = limb(gyro, rotated(linear, -swing), filters)
        trunk = linear - rotated(of_limb, swing)
        of_trunk = [dot(trunk, up), dot(trunk, across)]
        channels[:, 11:] = np.concatenate([dot(level, across), *of_trunk], axis=1) / size
        summaries[:, 12:14] = _log_size([signal**2 for signal in of_trunk], ACC_FLOOR / 3)
        axes = np.concatenate([mean(up), mean(across), mean(hinge)], axis=2)
        summaries[:, 14:17] = 8 * (arm_m * axes).sum(axis=1)
        summaries[:, 6:11] = _log_size([pitch**2, roll**2, yaw**2, angle**2, mean(yaw) ** 2], GYRO_FLOOR / 3)
        summaries[:, 11] = 1
        rhythms[:, 2] = _autocorrelation(tilting, filters, GYRO_FLOOR / 3)
    return np.ascontiguousarray(channels.transpose(0, 2, 1)), summaries


def around_seconds(channels: np.ndarray, summaries: np.ndarray, n_seconds: int) -> np.ndarray:
    """Windows × seconds × numbers: how strongly the phone moves in each quarter of a second nearby.

    It takes what `describe` gave. At a window's ends, the first or the last quarter is repeated.
    """
    n_windows, n_samples, _ = channels.shape
    powers = (channels * channels).reshape(n_windows * n_samples, -1) @ _POWERS
    powers = powers.reshape(n_windows, n_samples, -1).transpose(0, 2, 1)
    quarters = through(powers, _quarters(n_samples, n_seconds))
    # Undo the division by the window's size, which its summaries hold.
    squares = np.exp(3 * summaries[:, [0, 1, 2, 6, 7, 8]]) - 1
    sizes = squares @ _SIZES + 9
    logs = np.log(1 + quarters * sizes[:, :, None]) / 3
    near = np.clip(4 * np.arange(n_seconds)[:, None] + np.arange(-3, 7), 0, 4 * n_seconds - 1)
    return (
        logs[:, :, near.ravel()]
        .reshape(n_windows, 3, n_seconds, -1)
        .transpose(0, 2, 1, 3)
        .reshape(n_windows, n_seconds, -1)
    )


@cache
def _quarters(n_samples: int, n_seconds: int) -> np.ndarray:
    """Samples × quarters of a second: the weights of their means."""
    inside = (np.arange(n_samples) * 4 * n_seconds // n_samples)[:, None] == np.arange(4 * n_seconds)
    return (inside / np.maximum(inside.sum(axis=0), 1)).astype(np.float32)


def _log_size(powers: list[np.ndarray], floor: float) -> np.ndarray:
    """Zero for no motion, and about 2 for a walk."""
    means = np.concatenate([mean(power) for power in powers], axis=1)[:, :, 0]
    return np.log(1 + means / floor**2) / 3


def _autocorrelation(signals: np.ndarray, filters: Filters, floor: float) -> np.ndarray:
    parts = through(signals, filters.fourier)
    products = dot(parts, parts)[:, 0] @ filters.lagged
    return products[:, 1:] / (products[:, :1] + floor**2)
