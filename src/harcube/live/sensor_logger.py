"""Sensor Logger's HTTP push. Only the motion sensors are read: location and all else is passed over."""

import json
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from harcube.live.messages import (
    GRAVITY,
    LINEAR,
    NAMES,
    TOTAL,
    UNCALIBRATED,
    Message,
    Readings,
    RefusedError,
    motion,
    valid_rows,
)
from harcube.live.phones import Phone, Phones, missing_sensors
from harcube.readers.exports.sensor_logger import convention, guess_ios
from harcube.signals import recording

LONGEST_NAME = 200
WATCH = "watch"
_READ = {*NAMES.values(), GRAVITY, UNCALIBRATED}
_WRIST_MOTION = {LINEAR: "acceleration", GRAVITY: "gravity", NAMES["gyro"]: "rotationRate"}
"""An Apple Watch sends its sensors in one entry. These start their fields' names."""
_LATEST_NS = 2**62
_LONGEST_MESSAGE_NS = 86_400 * 10**9
_MESSAGES_WITHOUT_MOTION = 3
"""The battery or a location may report before the motion sensors have started."""
_SWITCHES = {"gyro": "Gyroscope", "mag": "Magnetometer"}
_SHAPE = "Expected Sensor Logger's JSON: sessionId, deviceId, and a payload with name, time and values."

_Columns = tuple[np.ndarray, np.ndarray]


class MalformedError(RefusedError):
    """The message is not Sensor Logger's."""


class Push(NamedTuple):
    phone: Message
    watch: Message
    names: set[str]
    """Of all its entries, those without values too."""


def receive(phones: Phones, body: bytes, *, is_ios: bool) -> str | None:
    """Takes a pushed message, and gives what its sender should be told."""
    push = _parse(body, is_ios)
    if not push.names - {"test"}:
        phones.notify("A test push arrived, so the address works. Start recording.", is_good=True)
        return None
    phone = phones.admit(push.phone.device)
    try:
        phones.take(phone, push.phone)
        if push.watch.rows:
            phones.take(phones.admit(push.watch.device, WATCH), push.watch)
    except RefusedError as refusal:
        phone.advice = str(refusal)
        raise
    phone.advice = _advice(phones, phone, push)
    return phone.advice


def _advice(phones: Phones, phone: Phone, push: Push) -> str | None:
    """Nothing while the phone, or else its watch, sends what the model needs."""
    session = push.phone.session
    phone.pushes = (session, phone.pushes[1] + 1 if phone.pushes[0] == session else 1)
    heard = phones.rows_of(phone.device, None, session)
    missing = missing_sensors(phones.settings.trained, motion(heard))
    worn = phones.rows_of(phone.device, WATCH, session)
    if not missing or not missing_sensors(phones.settings.trained, motion(worn)):
        return None
    without_values = (push.names & _READ) - heard.keys()
    if (without_values or not heard) and phone.pushes[1] < _MESSAGES_WITHOUT_MOTION:
        return None
    if without_values:
        return f"{min(without_values).title()} sends no numbers. Start the recording again."
    return _switches(missing, heard)


def _parse(body: bytes, is_ios: bool) -> Push:
    try:
        document = json.loads(body)
        device = _name(document["deviceId"])
        session = _name(document["sessionId"])
        number = document.get("messageId")
        if not isinstance(document["payload"], list):
            raise TypeError
        entries = defaultdict(list)
        for entry in document["payload"]:
            entries[entry["name"].lower().replace(" ", "")].append(entry)
        phone = {name: _columns(entries[name]) for name in _READ if name in entries}
        watch = {name: _columns(entries[WATCH + name]) for name in _READ if WATCH + name in entries}
        wrist = _wrist_columns(entries.get("wristmotion", []))
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError):
        raise MalformedError(_SHAPE) from None

    def message(columns: Mapping[str, _Columns], is_ios: bool) -> Message:
        origin_ns, rows = _rows(columns)
        known = number if isinstance(number, int) and 0 <= number < 2**32 else None
        return Message(device, session, origin_ns, _standardised(rows, is_ios), known)

    return Push(message(phone, is_ios), message(wrist or watch, False), set(entries))


def _wrist_columns(entries: list[Any]) -> dict[str, _Columns]:
    """In SI units with Android's signs. Without "Standardise" they come in g, negated."""
    if not entries:
        return {}
    columns = {
        name: _columns(entries, [start + axis for axis in "XYZ"]) for name, start in _WRIST_MOTION.items()
    }
    if (np.linalg.norm(columns[GRAVITY][1], axis=1) < recording.GRAVITY / 3).mean() > 0.5:
        for name in (LINEAR, GRAVITY):
            columns[name][1][:] *= -recording.GRAVITY
    return columns


def _rows(columns: Mapping[str, _Columns]) -> tuple[int, dict[str, Readings]]:
    """The middle time, and the rows with their seconds from it."""
    if not columns:
        return 0, {}
    every_ns = np.concatenate([times_ns for times_ns, _ in columns.values()])
    origin_ns = int(np.sort(every_ns)[len(every_ns) // 2])
    if not 0 <= origin_ns < _LATEST_NS:
        raise MalformedError("The times are not nanoseconds since 1970.")
    rows = {}
    for name, (times_ns, values) in columns.items():
        is_near = (times_ns > origin_ns - _LONGEST_MESSAGE_NS) & (times_ns < origin_ns + _LONGEST_MESSAGE_NS)
        rows[name] = valid_rows((times_ns[is_near] - origin_ns) / 1e9, values[is_near])
        is_measured = np.count_nonzero(rows[name].values, axis=1) > 0
        if name in (TOTAL, UNCALIBRATED, GRAVITY) and is_measured.any():  # Zeros stand for a missing reading.
            rows[name] = rows[name].where(is_measured)
    return origin_ns, rows


def _standardised(rows: dict[str, Readings], is_ios: bool) -> dict[str, Readings]:
    """In SI units with Android's signs. Where the samples show the platform, they overrule `is_ios`."""
    shown = guess_ios({name: rows[name].values for name in (UNCALIBRATED,) if name in rows})
    is_ios = False if TOTAL in rows else is_ios if shown is None else shown
    return {
        name: Readings(own.times_s, own.values * meaning.factor)
        for name, own in rows.items()
        if len(own.times_s) and (meaning := convention(name, is_ios))
    }


def _name(value: Any) -> str:
    if not isinstance(value, str | int) or len(str(value)) > LONGEST_NAME:
        raise TypeError
    return str(value).encode(errors="replace").decode()


def _columns(entries: list[Any], fields: Sequence[str] = "xyz") -> _Columns:
    times_ns = np.array([int(entry["time"]) for entry in entries], np.int64)
    vector_of = itemgetter(*fields)
    values = np.array([vector_of(entry["values"]) for entry in entries], float)
    return times_ns, values.reshape(len(entries), 3)


def _switches(missing: Collection[str], heard: Collection[str]) -> str:
    """What the app's user has to do. `missing` has harcube's names, and `heard` the app's."""
    names = [_SWITCHES[sensor] for sensor in _SWITCHES if sensor in missing]
    if {"acc", "linacc"} & set(missing):
        names[:0] = [name.title() for name in (LINEAR, GRAVITY) if name not in heard]
    listed = " and ".join([", ".join(names[:-1]), names[-1]]) if len(names) > 1 else names[0]
    return f"Turn on {listed} in Sensor Logger, and start the recording again."
