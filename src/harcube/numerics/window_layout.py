"""What the learned representations share: which channels belong to a sensor, and checks of their input."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from harcube.errors import InputError

ACCELEROMETERS = ("acc", "linacc")


def channel_names(channels: Sequence[str] | None, count: int) -> list[str]:
    """Without names, the channels count as the axes of one unnamed sensor."""
    names = [f"signal_{index}" for index in range(count)] if channels is None else list(map(str, channels))
    if len(names) != count or len(set(names)) != count:
        raise InputError(f"The windows have {count} channels: give `channels` that many distinct names.")
    return names


def sensor_axes(channels: Sequence[str]) -> dict[str, list[str]]:
    """Each sensor's channels. Its magnitude is derived from them, so it counts only where it stands alone."""
    sensors: dict[str, list[str]] = {}
    for name in channels:
        sensors.setdefault(name.partition("_")[0], []).append(name)
    return {
        sensor: [name for name in names if name != f"{sensor}_magnitude"] or names
        for sensor, names in sensors.items()
    }


def whole_number(name: str, value: Any, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{name} is {value!r}: give a whole number of at least {minimum}.")
    return int(value)


def positive_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float | np.number) or not 0 < value < np.inf:
        raise InputError(f"{name} is {value!r}: give a number above 0.")
    return float(value)


def _checked(values: np.ndarray, axes: tuple[str, ...], fitted: Sequence[int | None] | None) -> np.ndarray:
    if values.ndim != len(axes) or 0 in values.shape[1:] or (fitted is None and not len(values)):
        raise InputError(f"The input has shape {values.shape}: give an array of {' × '.join(axes)}.")
    for axis, size, expected in zip(axes[1:], values.shape[1:], fitted or (), strict=False):
        if expected is not None and size != expected:
            raise InputError(f"The input has {size} {axis}: give {expected}, as in training.")
    # A sum needs no temporary array of the input's size.
    if not np.isfinite(values.sum(dtype=np.float64)):
        raise InputError("The input holds values that are not finite numbers: drop or mend those windows.")
    return values


def as_windows(X: Any, fitted: Sequence[int | None] | None = None) -> np.ndarray:
    """`fitted` is the channels and samples seen in training; None in it allows any number."""
    return _checked(np.asarray(X, np.float32), ("windows", "channels", "samples"), fitted)


def as_table(X: Any, columns: int | None = None) -> np.ndarray:
    return _checked(
        np.asarray(X, np.float64), ("windows", "features"), None if columns is None else [columns]
    )
