"""A sensor's channels from windows of its three axes."""

import numpy as np

from harcube.signals.rotation import unit


def channels_of(vectors: np.ndarray, axes: tuple[str, ...], up: np.ndarray | None) -> np.ndarray:
    """Windows × 3 × samples to windows × channels × samples.

    Three more axes, where given, are the same vectors in the earth's frame. `up` is each window's vertical in
    the device; None where the last axis is the vertical already.
    """
    x = vectors[:, 0]
    y = vectors[:, 1]
    z = vectors[:, 2]
    found = {"x": x, "y": y, "z": z, "earth_x": vectors[:, -3], "earth_y": vectors[:, -2]}
    if "magnitude" in axes:
        found["magnitude"] = np.sqrt(x * x + y * y + z * z)
    if {"vertical", "horizontal"} & set(axes):
        if up is None:
            found |= {"vertical": vectors[:, -1], "horizontal": np.hypot(found["earth_x"], found["earth_y"])}
        else:
            vertical = np.einsum("nat,na->nt", vectors, up)
            level = vectors - up[:, :, None] * vertical[:, None]
            found |= {"vertical": vertical, "horizontal": np.linalg.norm(level, axis=1)}
    if {"pitch", "roll"} & set(axes):
        found |= {"pitch": np.arctan2(y, z), "roll": np.arctan2(x, z)}
    if "inclination_td" in axes:
        # Adding zero turns −0.0 into 0.0, which atan2 would tell apart.
        found["inclination_td"] = np.arctan2(y + 0.0, z + 0.0)
        found["inclination_lr"] = np.arctan2(x + 0.0, z + 0.0)
    channels = np.empty((len(vectors), len(axes), vectors.shape[2]), np.float32)
    for column, axis in enumerate(axes):
        channels[:, column] = found[axis]
    return channels


def window_vertical(acc: np.ndarray) -> np.ndarray:
    """The vertical by Mizell's estimate: gravity is the window's mean acceleration."""
    return unit(acc.mean(axis=2))
