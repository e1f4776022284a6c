"""What every source gives: some rows of a phone's motion sensors."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

TOTAL = "totalacceleration"
LINEAR = "accelerometer"
GRAVITY = "gravity"
UNCALIBRATED = "accelerometeruncalibrated"
NAMES = {"acc": TOTAL, "linacc": LINEAR, "gyro": "gyroscope", "mag": "magnetometer"}
"""Messages name sensors as Sensor Logger does."""
_LARGEST_VALUE = 1e4


class Readings(NamedTuple):
    times_s: np.ndarray
    values: np.ndarray
    """Rows × 3 in float32, in SI units with Android's signs."""

    def where(self, chosen: np.ndarray | slice) -> "Readings":
        return Readings(self.times_s[chosen], self.values[chosen])


@dataclass(frozen=True)
class Message:
    device: str
    session: str
    origin_ns: int
    """The UTC time from which the rows' times count."""
    rows: dict[str, Readings] = field(default_factory=dict)
    number: int | None = None
    """Its place in the order in which the phone made its messages."""


class RefusedError(Exception):
    """A message is not taken. The text is for the phone's user."""


def valid_rows(times_s: np.ndarray, values: np.ndarray) -> Readings:
    """The rows, without those that lack a value or hold one that no sensor gives."""
    is_valid = np.isfinite(times_s) & (np.abs(values) < _LARGEST_VALUE).all(axis=1)
    return Readings(times_s[is_valid], values[is_valid].astype(np.float32))


def motion(rows: Mapping[str, Readings]) -> dict[str, Readings]:
    """By harcube's names. `acc` comes from the same sensors as in an export of the app."""
    sensors = {sensor: rows[name] for sensor, name in NAMES.items() if name in rows}
    if TOTAL not in rows and LINEAR in rows and GRAVITY in rows:
        sensors["acc"] = _with_gravity(rows[LINEAR], rows[GRAVITY])
    elif TOTAL not in rows and UNCALIBRATED in rows:
        sensors["acc"] = rows[UNCALIBRATED]
    return sensors


def _with_gravity(linear: Readings, gravity: Readings) -> Readings:
    if np.array_equal(linear.times_s, gravity.times_s) or not len(linear.times_s):
        return Readings(linear.times_s, linear.values + gravity.values[: len(linear.values)])
    if not len(gravity.times_s):
        return gravity
    linear = linear.where((linear.times_s >= gravity.times_s[0]) & (linear.times_s <= gravity.times_s[-1]))
    axes = [np.interp(linear.times_s, gravity.times_s, axis) for axis in gravity.values.T]
    return Readings(linear.times_s, linear.values + np.stack(axes, axis=1, dtype=np.float32))
