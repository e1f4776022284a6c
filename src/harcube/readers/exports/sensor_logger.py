"""Sensor Logger's conventions, for its files and for the messages that it pushes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from harcube.readers.columns.names import sensor_of, squash
from harcube.signals.recording import GRAVITY

_WORN = {"watch": "watch.*|wristmotion", "headphone": "headphone.*"}


@dataclass(frozen=True)
class Convention:
    """What one of the app's sensors is to harcube."""

    sensor: str
    """`acc`, `linacc`, `gravity`, `gyro` or `mag`."""
    rank: int
    """The lowest is preferred. For `acc`, the sum of `linacc` and `gravity` has rank 1."""
    factor: float
    """Gives SI units with Android's signs."""


def convention(name: str, ios: bool) -> Convention | None:
    """A motion sensor's convention, or None. `ios` is an iPhone with "Standardise" off."""
    meaning = sensor_of(squash(name)) if len(name) > 5 else None
    if meaning is None:
        return None
    sensor, rank = ("linacc", 1) if meaning == ("acc", 1) else meaning
    if not ios or sensor in ("gyro", "mag"):
        return Convention(sensor, rank, 1.0)
    return Convention(sensor, rank, -GRAVITY if meaning == ("acc", 2) else -1.0)


def guess_ios(readings: Mapping[str, np.ndarray]) -> bool | None:
    """Whether these samples, by the app's names, have an iPhone's signs. None if they do not show it.

    Only an iPhone gives an acceleration with gravity in g, and it gives none in m/s² unless standardised.
    """
    for name, values in readings.items():
        if (meaning := convention(name, False)) and meaning.sensor == "acc" and len(values):
            return bool(np.median(np.linalg.norm(values, axis=1)) < GRAVITY / 3)
    return None


def device_of(name: str) -> str:
    """`watch` or `headphone` for the file or sensor of such a device, and empty for the phone's."""
    stem = squash(name.rpartition("/")[2].partition(".")[0])
    return next((device for device, pattern in _WORN.items() if re.fullmatch(pattern, stem)), "")
