"""Rotation matrices that take device vectors to the earth's frame, and seeded turns of a recording."""

from dataclasses import replace

import numpy as np

from harcube.signals.recording import Recording


def unit(vectors: np.ndarray) -> np.ndarray:
    """Vectors along the last axis at length one. A zero vector points up."""
    length = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.where(length > 1e-12, vectors / np.maximum(length, 1e-12), [0.0, 0.0, 1.0])


def from_quaternions(quaternions: np.ndarray) -> np.ndarray:
    w, x, y, z = quaternions.T
    rows = [
        [0.5 - y * y - z * z, x * y - w * z, x * z + w * y],
        [x * y + w * z, 0.5 - x * x - z * z, y * z - w * x],
        [x * z - w * y, y * z + w * x, 0.5 - x * x - y * y],
    ]
    return 2 * np.moveaxis(np.array(rows), -1, 0)


def tilt(up: np.ndarray) -> np.ndarray:
    """The shortest rotations that take the unit vectors `up` to z, so the heading stays the phone's own."""
    quaternions = np.column_stack([1 + up[:, 2], up[:, 1], -up[:, 0], np.zeros(len(up))])
    quaternions[quaternions[:, 0] < 1e-12] = (0, 1, 0, 0)
    return from_quaternions(quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True))


def compass(up: np.ndarray, mag: np.ndarray) -> np.ndarray:
    """The rotations to north, west and up."""
    west = np.cross(up, mag)
    has_heading = np.linalg.norm(west, axis=1) > 1e-9
    west = unit(west)
    return np.where(has_heading[:, None, None], np.stack([np.cross(west, up), west, up], axis=1), tilt(up))


def turned(recording: Recording, how: str, rng: np.random.Generator) -> Recording:
    """The recording as if the phone had been carried turned.

    `random` turns it in any way, `heading` about its mean vertical, and `sideways` from portrait to
    landscape.
    """
    quaternion = rng.normal(size=4)
    if how == "sideways":  # A quarter turn about the screen's normal, to the left or to the right.
        quaternion = np.array([1.0, 0.0, 0.0, rng.choice([-1.0, 1.0])])
    if how == "heading":
        vertical = recording.sensors["acc"].mean(axis=0, dtype=float)
        half_angle = rng.uniform(0, np.pi)
        quaternion = np.array([np.cos(half_angle), *np.sin(half_angle) * unit(vertical)])
    matrix = from_quaternions(quaternion[None] / np.linalg.norm(quaternion))[0]
    return replace(recording, sensors={name: values @ matrix.T for name, values in recording.sensors.items()})
