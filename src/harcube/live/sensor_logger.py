"""Sensor Logger's HTTP push. Only the motion sensors are read: location and all else is passed over."""

import json
from collections import defaultdict
from collections.abc import Collection
from typing import Any

import numpy as np

from harcube.live.messages import (
    GRAVITY,
    LINEAR,
    NAMES,
    TOTAL,
    UNCALIBRATED,
    Message,
    RefusedError,
    Rows,
    sound_rows,
)
from harcube.readers.exports.sensor_logger import convention, guess_ios

LONGEST_NAME = 200
_READ = {*NAMES.values(), GRAVITY, UNCALIBRATED}
_LATEST_NS = 2**62
_LONGEST_MESSAGE_NS = 86_400 * 10**9
_SWITCHES = {"gyro": "Gyroscope", "mag": "Magnetometer"}
_SHAPE = "Expected Sensor Logger's JSON: sessionId, deviceId, and a payload with name, time and values."


def parse(body: bytes, *, is_ios: bool) -> tuple[Message, bool]:
    """The message, and whether it holds any sensor's readings. The app's test of the address does not."""
    try:
        document = json.loads(body)
        device = _name(document["deviceId"])
        session = _name(document["sessionId"])
        if not isinstance(document["payload"], list):
            raise TypeError
        entries = defaultdict(list)
        for entry in document["payload"]:
            entries[entry["name"].lower()].append(entry)
        columns = {name: _columns(entries[name]) for name in entries.keys() & _READ}
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError):
        raise RefusedError(400, _SHAPE) from None
    has_readings = bool(entries.keys() - {"test"})
    if not columns:
        return Message(device, session, 0), has_readings
    every_ns = np.concatenate([times_ns for times_ns, _ in columns.values()])
    origin_ns = int(np.sort(every_ns)[len(every_ns) // 2])
    if not 0 <= origin_ns < _LATEST_NS:
        raise RefusedError(400, "The times are not nanoseconds since 1970.")
    rows = {}
    for name, (times_ns, values) in columns.items():
        is_near = (times_ns > origin_ns - _LONGEST_MESSAGE_NS) & (times_ns < origin_ns + _LONGEST_MESSAGE_NS)
        rows[name] = sound_rows((times_ns[is_near] - origin_ns) / 1e9, values[is_near])
        is_measured = np.count_nonzero(rows[name].values, axis=1) > 0
        if name in (TOTAL, UNCALIBRATED, GRAVITY) and is_measured.any():  # Zeros stand for a missing reading.
            rows[name] = rows[name].where(is_measured)
    return Message(device, session, origin_ns, _standardised(rows, is_ios)), has_readings


def _standardised(rows: dict[str, Rows], is_ios: bool) -> dict[str, Rows]:
    """In SI units with Android's signs. Where the samples show the platform, they overrule `is_ios`."""
    shown = guess_ios({name: rows[name].values for name in (UNCALIBRATED,) if name in rows})
    is_ios = False if TOTAL in rows else is_ios if shown is None else shown
    return {
        name: Rows(own.times_s, own.values * meaning.factor)
        for name, own in rows.items()
        if len(own.times_s) and (meaning := convention(name, is_ios))
    }


def _name(value: Any) -> str:
    if not isinstance(value, str | int) or len(str(value)) > LONGEST_NAME:
        raise TypeError
    return str(value).encode(errors="replace").decode()


def _columns(entries: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    times_ns = np.array([int(entry["time"]) for entry in entries], np.int64)
    vectors = (entry["values"] for entry in entries)
    values = np.array([(vector["x"], vector["y"], vector["z"]) for vector in vectors], float)
    return times_ns, values.reshape(len(entries), 3)


def switches(missing: Collection[str], heard: Collection[str]) -> str:
    """What the app's user has to do. `missing` has harcube's names, and `heard` the app's."""
    names = [_SWITCHES[sensor] for sensor in _SWITCHES if sensor in missing]
    if {"acc", "linacc"} & set(missing):
        names[:0] = [name.title() for name in (LINEAR, GRAVITY) if name not in heard]
    listed = " and ".join([", ".join(names[:-1]), names[-1]]) if len(names) > 1 else names[0]
    return f"Turn on {listed} in Sensor Logger, and start the recording again."
