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


def posture_features(steady: np.ndarray, up: np.ndarray, operators: Operators) -> Features:
    """`steady` is windows × sensors × 3 × samples of acc, and of any gyro, in the fixed frame of `up`."""
    with_gyro = steady.shape[1] == 2
    spectra = [frame.through(steady[:, 0], operators.quick_cosines)]
    if with_gyro:
        spectra += [frame.through(steady[:, 1], own) for own in (operators.cosines, operators.slope_cosines)]
    products = _band_products(np.concatenate(spectra, axis=1), operators.cosine_hz)
    own = np.einsum("nbsisj->nbsij", products)
    energy = np.einsum("nbsii->nbs", own) + FLOOR**2
    up = up[:, None, None]
    shape = (own / energy[..., None, None])[:, :, :2]
    ellipsoids, lean = _ellipsoids(shape, energy[:, :, :2], up)
    if with_gyro:
        alignment = np.einsum("nbij,nbij->nb", shape[:, :, 0], shape[:, :, 1])
        joint_lean = np.vecdot(lean[:, :, 0], lean[:, :, 1])
        levers = _levers(products[:, :, 0, :, 1:].swapaxes(2, 3), np.sqrt(energy), up)
    features: Features = {}
    for b, band in enumerate(_BANDS_HZ):
        for s, sensor in enumerate(("acc", "gyro")[: 1 + with_gyro]):
            features |= {f"{sensor}_posture_{band}.{key}": v[:, b, s] for key, v in ellipsoids.items()}
        if with_gyro:
            name = f"gyro_posture_{band}_lever"
            features |= {f"{name}.alignment": alignment[:, b], f"{name}.lean": joint_lean[:, b]}
            for k, kind in enumerate(("rate", "spin_up")):
                features |= {f"{name}.{kind}_{key}": v[:, b, k] for key, v in levers.items()}
    return features


def _band_products(spectra: np.ndarray, hertz: np.ndarray) -> np.ndarray:
    """Windows × bands × vectors × 3 × vectors × 3: the sum, over a band, of each two components' product."""
    bands = [spectra[:, :, (hertz > low) & (hertz <= high)] for low, high in _BANDS_HZ.values()]
    products = np.stack([band @ band.swapaxes(1, 2) for band in bands], axis=1)
    return products.reshape(*products.shape[:2], *(spectra.shape[1] // 3, 3) * 2)


def _ellipsoids(shape: np.ndarray, energy: np.ndarray, up: np.ndarray) -> tuple[Features, np.ndarray]:
    """Describes covariances of unit size. Also returns the direction in which each leans."""
    pulled = frame.dot(shape, up)
    upward = np.clip(np.vecdot(pulled, up), 0, 1)
    lean = (pulled - upward[..., None] * up) / np.sqrt(upward * (1 - upward) + 1e-4)[..., None]
    return {
        "size": np.log(energy),
        "upward": np.log((upward + 0.01) / (1.01 - upward)),
        "lean": np.linalg.norm(lean, axis=-1),
        "straightness": np.einsum("...ij,...ij->...", shape, shape),
        "volume": np.log(np.abs(np.linalg.det(shape)) + 1e-5),
    }, lean


def _levers(products: np.ndarray, sizes: np.ndarray, up: np.ndarray) -> Features:
    """Where the pivot lies that would turn each rotation into the acceleration, whose size comes first."""
    linear_size = sizes[:, :, :1]
    angular_size = sizes[:, :, 1:]
    products = products / (linear_size * angular_size)[..., None, None]
    arm = products[..., [1, 2, 0], [2, 0, 1]] - products[..., [2, 0, 1], [1, 2, 0]]
    upward = np.vecdot(arm, up)
    return {
        "upward": upward,
        "level": np.linalg.norm(arm - upward[..., None] * up, axis=-1),
        "height": np.arcsinh(10 * upward * linear_size / angular_size),
        "coherence": np.linalg.norm(products, axis=(-2, -1)),
    }
