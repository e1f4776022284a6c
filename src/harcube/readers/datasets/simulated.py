"""Seeded recordings of an imagined phone on a swinging limb: for demos and tests, never for accuracy claims.

All three sensors follow from one rigid motion, so sensor fusion works on them as it does on real ones.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from harcube.errors import InputError
from harcube.readers.part import SourcePart
from harcube.signals.recording import GRAVITY, Recording

_RATE_HZ = 50.0
# The world's axes are east, north and up. The person's are right (x), forward (y) and up (z).
_X, _Y, _Z = range(3)
_EARTH_FIELD_UT = np.array([0.0, 20.0, -44.0])
_POSITIONS = ("pocket", "wrist", "belt")
_LEVER_M = (0.22, 0.45, 0.08)
_MOUNT_SPREAD_RAD = (0.16, 0.28, 0.14)


class _Gait(NamedTuple):
    stride_hz: float
    bounce_m_s2: float
    impact: float
    """The heel strike's share of the bounce."""
    swing_rad: tuple[float, float, float]
    """This and `lean_rad` have a value for each position."""
    lean_rad: tuple[float, float, float]


_GAITS = {
    "walking": _Gait(0.92, 2.3, 0.35, (0.36, 0.30, 0.045), (0.08, 0.10, 0.00)),
    "upstairs": _Gait(0.80, 2.1, 0.18, (0.40, 0.23, 0.070), (0.48, 0.25, -0.12)),
    "downstairs": _Gait(0.98, 3.0, 0.60, (0.23, 0.22, 0.050), (0.24, 0.22, 0.03)),
    "running": _Gait(1.35, 7.0, 0.40, (0.50, 0.36, 0.090), (0.22, 1.20, -0.12)),
    "biking": _Gait(1.10, 0.5, 0.20, (0.33, 0.02, 0.030), (0.90, 1.00, -0.32)),
    "sitting": _Gait(0.25, 0.02, 0.0, (0.004, 0.02, 0.004), (1.35, 0.95, 0.20)),
    "standing": _Gait(0.30, 0.03, 0.0, (0.012, 0.03, 0.010), (0.03, 0.30, 0.00)),
}


def simulate(subjects: int = 6, seconds: float = 30, seed: int = 0) -> list[SourcePart]:
    """One part a subject, with `seconds` of each activity at each position."""
    if subjects < 1 or seconds < 1 or seed < 0:
        raise InputError("Simulate at least one subject and one second, with a seed of zero or more.")
    names = [f"{number:0{max(2, len(str(subjects)))}d}" for number in range(1, subjects + 1)]
    return [SourcePart(name, (), partial(_subject, name, seconds, seed)) for name in names]


def simulated_outing() -> Recording:
    """One person with a phone on the belt, who sits, walks, stands, runs and sits again."""
    order = ("sitting", "walking", "standing", "running", "sitting")
    parts = {own.name: own for own in _subject("02", 30, 0) if own.position == "belt"}
    first = parts[order[0]]
    sensors = {name: np.vstack([parts[own].sensors[name] for own in order]) for name in first.sensors}
    labels = np.repeat([order.index(own) for own in order], len(first))
    return Recording("simulated", "", "belt", _RATE_HZ, sensors, labels, order[:-1], warnings=first.notes)


def _subject(subject: str, seconds: float, seed: int) -> list[Recording]:
    number = int(subject) - 1
    rng = np.random.default_rng([seed, number])
    # One sample more at each end, for the differences.
    time_s = np.arange(-1, round(seconds * _RATE_HZ) + 1) / _RATE_HZ
    pace, vigour = rng.lognormal(0, (0.06, 0.12))
    gaits = {
        activity: gait._replace(
            stride_hz=gait.stride_hz * pace * rng.lognormal(0, 0.04),
            bounce_m_s2=gait.bounce_m_s2 * vigour * rng.lognormal(0, 0.10),
            impact=gait.impact * rng.lognormal(0, 0.2),
            swing_rad=tuple(gait.swing_rad * rng.lognormal(0, (0.10, 0.22, 0.18))),
            lean_rad=tuple(gait.lean_rad + rng.normal(0, (0.07, 0.18, 0.05))),
        )
        for activity, gait in _GAITS.items()
    }
    device = number % 4
    recordings = []
    for place, position in enumerate(_POSITIONS):
        turned = (number // 2 + number + place) % 2
        mount = _rotation(_X, np.pi / 2) @ _rotation(_Y, 0.7 * turned)
        for axis in (_X, _Y, _Z):
            mount = mount @ _rotation(axis, rng.normal(0, _MOUNT_SPREAD_RAD[place]))
        for activity, gait in gaits.items():
            ideal = _sense(*_move(gait, place, time_s, rng), mount)
            recordings.append(
                Recording(
                    name=activity,
                    subject=subject,
                    position=position,
                    rate_hz=_RATE_HZ,
                    sensors=_with_faults(ideal, device, seed, rng),
                    labels=np.zeros(len(time_s) - 2),
                    activities=(activity,),
                    attributes={
                        "device": f"phone_{device + 1}",
                        "model": f"model_{'ab'[device % 2]}",
                        "orientation": "turned" if turned else "upright",
                    },
                    notes=["Simulated: no person was measured."],
                )
            )
    return recordings


def _move(
    gait: _Gait, place: int, time_s: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The limb's orientation and the phone's acceleration, in the world's axes."""

    def wander(hz: float) -> np.ndarray:
        """Smooth noise around a frequency, with a standard deviation of about one."""
        angles = 2 * np.pi * (hz * rng.uniform(0.3, 1.7, (6, 1)) * time_s + rng.random((6, 1)))
        return np.sin(angles).sum(axis=0) / np.sqrt(3)

    phase = 2 * np.pi * (rng.random() + np.cumsum(gait.stride_hz * (1 + 0.04 * wander(0.15))) / _RATE_HZ)
    effort = np.exp(0.12 * wander(0.12))
    fidget_rad = (0.02, 0.09, 0.015)[place]
    swing = gait.swing_rad[place] * effort
    pitch = gait.lean_rad[place] + fidget_rad * wander(0.15)
    pitch += swing * (np.sin(phase) + 0.25 * np.sin(2 * phase + rng.normal(0.8, 0.4)))
    roll = (0.2, 0.2, 0.8)[place] * swing * np.sin(phase + rng.normal(1.2, 0.4)) + fidget_rad * wander(0.2)
    twist = (0.35, 0.4, 1.4)[place] * swing * np.sin(phase + rng.normal(2.0, 0.4))
    route_rad = 0.6 if gait.stride_hz > 0.5 else 0.06
    heading = _rotation(_Z, rng.uniform(0, 2 * np.pi) + route_rad * wander(0.04))
    limb = heading @ _rotation(_Z, twist) @ _rotation(_X, pitch) @ _rotation(_Y, roll)

    strike = sum(np.sin(2 * k * phase + rng.normal(0.5 * k, 0.3)) / (k - 1) for k in (2, 3, 4))
    shake = gait.bounce_m_s2 * effort * (1.0, 0.75, 0.9)[place]
    body = shake[:, None] * np.column_stack(
        [
            0.25 * np.sin(phase + 0.6) + 0.10 * wander(5),
            0.45 * np.sin(2 * phase + 1.4) + 0.10 * wander(5),
            np.sin(2 * phase) + gait.impact * (1.2, 0.4, 0.9)[place] * strike + 0.12 * wander(6),
        ]
    )
    offset_m = -_LEVER_M[place] * limb[:, :, _Z]
    return limb, np.einsum("tij,tj->ti", heading, body)[1:-1] + np.diff(offset_m, 2, axis=0) * _RATE_HZ**2


def _sense(limb: np.ndarray, acceleration: np.ndarray, mount: np.ndarray) -> dict[str, np.ndarray]:
    phone = limb @ mount
    turn = phone[:-2].transpose(0, 2, 1) @ phone[2:]
    skew = (turn - turn.transpose(0, 2, 1)) / 2
    return {
        "acc": np.einsum("tji,tj->ti", phone[1:-1], acceleration + np.array([0, 0, GRAVITY])),
        "gyro": skew[:, [2, 0, 1], [1, 2, 0]] * _RATE_HZ / 2,
        "mag": _EARTH_FIELD_UT @ phone[1:-1],
    }


def _with_faults(
    ideal: dict[str, np.ndarray], device: int, seed: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Each device has its own bias and scale, and each model its own noise."""
    factory = np.random.default_rng([seed, device, 1])
    bias_and_noise = {"acc": (0.08, 0.04), "gyro": (0.003, 0.008), "mag": (1.5, 0.6)}
    return {
        sensor: ideal[sensor] * factory.normal(1, 0.01, 3)
        + factory.normal(0, bias, 3)
        + rng.normal(0, noise * (1.0, 1.6)[device % 2], ideal[sensor].shape)
        for sensor, (bias, noise) in bias_and_noise.items()
    }


def _rotation(axis: int, angle_rad: float | np.ndarray) -> np.ndarray:
    first = (axis + 1) % 3
    second = (axis + 2) % 3
    matrix = np.zeros((*np.shape(angle_rad), 3, 3))
    matrix[..., axis, axis] = 1
    matrix[..., first, first] = matrix[..., second, second] = np.cos(angle_rad)
    matrix[..., second, first] = np.sin(angle_rad)
    matrix[..., first, second] = -np.sin(angle_rad)
    return matrix
