"""What the small motions of a resting body say about its posture, whichever way the phone is turned.

A standing body sways about the ankles, a sitting one about the hips, and the heartbeat shakes each along its
length. So in each frequency band, the motion has its own shape in space and its own angle to gravity.
"""

import numpy as np

from harcube.features import body_frame as frame
from harcube.features.waveform import FLOOR, Operators
from harcube.features.windows import Features

_BANDS_HZ = {"sway": (0.1, 1.25), "pulse": (1.25, 2.75), "recoil": (2.75, 6.1), "tremor": (6.1, 13.0)}
_USUAL_GRAVITY_ERROR = 0.1
_USUAL_GYRO_BIAS = 0.01


def offset_features(acc: np.ndarray, gyro: np.ndarray | None) -> Features:
    """A sensor's own errors. They vary with its attitude, so on one device they hint at posture."""
    gravity = frame.tapered_mean(acc)
    error = np.linalg.norm(gravity, axis=1) - 9.81
    features = {"acc_offset.gravity": np.arcsinh(error / _USUAL_GRAVITY_ERROR)}
    if gyro is not None:
        bias = gyro.mean(axis=2)
        features["gyro_offset.size"] = np.log(np.linalg.norm(bias, axis=1) + FLOOR)
        features["gyro_offset.upward"] = np.arcsinh(np.vecdot(bias, frame.unit(gravity)) / _USUAL_GYRO_BIAS)
    return features


def posture_features(
    acc: np.ndarray, gyro: np.ndarray | None, up: np.ndarray, operators: Operators
) -> Features:
    """`acc`, `gyro` and `up` share a frame that does not turn."""
    features: Features = {}
    linear = acc @ (operators.quick @ operators.cosines)
    if gyro is not None:
        turning = {"rate": gyro @ operators.cosines, "spin_up": gyro @ (operators.slope @ operators.cosines)}
    for band, (low, high) in _BANDS_HZ.items():
        inside = (operators.cosine_hz > low) & (operators.cosine_hz <= high)
        shape, lean = _ellipsoid(features, f"acc_posture_{band}", linear[:, :, inside], up)
        if gyro is None:
            continue
        gyro_shape, gyro_lean = _ellipsoid(
            features, f"gyro_posture_{band}", turning["rate"][:, :, inside], up
        )
        name = f"gyro_posture_{band}_lever"
        features[f"{name}.alignment"] = (shape * gyro_shape).sum(axis=(1, 2))
        features[f"{name}.lean"] = np.vecdot(lean, gyro_lean)
        for kind, angular in turning.items():
            _lever(features, f"{name}.{kind}", linear[:, :, inside], angular[:, :, inside], up)
    return features


def _energy(vectors: np.ndarray) -> np.ndarray:
    return (vectors * vectors).sum(axis=(1, 2)) + FLOOR**2


def _ellipsoid(
    features: Features, name: str, vectors: np.ndarray, up: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Describes the covariance; returns it at unit size, and the direction in which it leans."""
    energy = _energy(vectors)
    shape = vectors @ vectors.transpose(0, 2, 1) / energy[:, None, None]
    pulled = np.vecdot(shape, up[:, None])
    upward = np.clip(np.vecdot(pulled, up), 0, 1)
    lean = (pulled - upward[:, None] * up) / np.sqrt(upward * (1 - upward) + 1e-4)[:, None]
    features[f"{name}.size"] = np.log(energy)
    features[f"{name}.upward"] = np.log((upward + 0.01) / (1.01 - upward))
    features[f"{name}.lean"] = np.linalg.norm(lean, axis=1)
    features[f"{name}.straightness"] = (shape * shape).sum(axis=(1, 2))
    features[f"{name}.volume"] = np.log(np.abs(np.linalg.det(shape)) + 1e-5)
    return shape, lean


def _lever(features: Features, name: str, linear: np.ndarray, angular: np.ndarray, up: np.ndarray) -> None:
    """Where the pivot lies that would turn this rotation into this acceleration."""
    linear_size = np.sqrt(_energy(linear))
    angular_size = np.sqrt(_energy(angular))
    products = linear @ angular.transpose(0, 2, 1) / (linear_size * angular_size)[:, None, None]
    arm = (products - products.transpose(0, 2, 1))[:, [1, 2, 0], [2, 0, 1]]
    upward = np.vecdot(arm, up)
    features[f"{name}_upward"] = upward
    features[f"{name}_level"] = np.linalg.norm(arm - upward[:, None] * up, axis=1)
    features[f"{name}_height"] = np.arcsinh(10 * upward * linear_size / angular_size)
    features[f"{name}_coherence"] = np.linalg.norm(products, axis=(1, 2))
