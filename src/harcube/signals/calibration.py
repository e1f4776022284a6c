"""Bias and scale of one phone's sensors, from still poses (Saeedi and El-Sheimy 2015).

The model is `measured = scale × true + bias` on each axis. In a still pose the true acceleration has the
length of gravity, and the true rotation is too slow for a phone's gyroscope to sense.
"""

import json
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from harcube.documents import parse_json
from harcube.errors import InputError
from harcube.outputs import CALIBRATION, write_output
from harcube.signals.clock import BLOCK, blocks
from harcube.signals.recording import GRAVITY, Recording

_FORMAT = "harcube-calibration"
_FORMAT_VERSION = 1

_BLOCK_S = 0.5
_MIN_STILL_BLOCKS = 4
_STILL_ACC_SD = 0.15
_STILL_ACC_DRIFT = 0.2
_STILL_GYRO_SD = 0.06
_SAME_POSE_DEG = 15
_MIN_POSES = 6
# How much the poses may magnify an error in one of them. The six faces give 0.7.
_MAX_MAGNIFICATION = 5.0
_MAX_STANDARD_ERROR = 0.004 * GRAVITY
_MAX_RESIDUAL = 0.01 * GRAVITY
_LEAST_REACH = 0.3 * GRAVITY
_MAX_ACC_BIAS = 3.0
_MAX_GYRO_BIAS = 0.5
_MAX_SCALE_ERROR = 0.25
_ADVICE = "Rest the phone on each of its six faces for five seconds, in one recording."

_Vector = tuple[float, float, float]


@dataclass(frozen=True, kw_only=True)
class Calibration:
    acc_bias_m_s2: _Vector
    acc_scale: _Vector
    gyro_bias_rad_s: _Vector | None
    """None if the poses were recorded without a gyroscope."""
    method: str
    """`six-position` if the poses were the six faces, otherwise `multi-position`."""
    poses: int
    residual_m_s2: float
    """Root mean square distance of the corrected poses from gravity. Six poses always fit exactly."""

    def apply(self, recording: Recording, *, overwrite: bool = False) -> Recording:
        """A copy with `acc` and `gyro` corrected. `linacc` and `mag` come out of the phone's own fusion.

        With `overwrite`, the recording is used up: a long one is corrected in its own memory.
        """
        corrected = {}
        errors = {"acc": (self.acc_bias_m_s2, self.acc_scale), "gyro": (self.gyro_bias_rad_s, 1.0)}
        for sensor, (bias, scale) in errors.items():
            if sensor in recording.sensors and bias is not None:
                values = recording.sensors[sensor]
                reuse = overwrite and len(values) > BLOCK and values.flags.writeable
                corrected[sensor] = values if reuse else np.empty_like(values)
                for rows in blocks(len(values)):
                    corrected[sensor][rows] = (values[rows] - bias) / scale
        notes = list(recording.notes)
        warnings = list(recording.warnings)
        if corrected:
            notes.append(f"Calibrated: {' and '.join(corrected)}.")
        else:
            warnings.append("The calibration covers none of this recording's sensors.")
        return replace(recording, sensors=recording.sensors | corrected, notes=notes, warnings=warnings)

    def as_dict(self) -> dict[str, Any]:
        """What the file holds."""
        fields = {name: list(v) if isinstance(v, tuple) else v for name, v in asdict(self).items()}
        return {"format": _FORMAT, "format_version": _FORMAT_VERSION, **fields}

    def save(self, path: str | Path) -> None:
        write_output(path, (json.dumps(self.as_dict(), indent=2) + "\n").encode(), CALIBRATION)

    @classmethod
    def load(cls, path: str | Path) -> "Calibration":
        advice = "Make one with `harcube calibrate`."
        try:
            data = parse_json(Path(path).expanduser().read_bytes(), path)
        except OSError as error:
            raise InputError(f"{path} cannot be read ({error.strerror}). {advice}") from error
        except ValueError as error:
            raise InputError(f"{path} is not a calibration file. {advice}") from error
        if not isinstance(data, dict) or data.get("format") != _FORMAT:
            raise InputError(f"{path} is not a calibration file. {advice}")
        version = data.get("format_version")
        if isinstance(version, int) and version > _FORMAT_VERSION:
            raise InputError(f"{path} has format {version}, newer than this harcube reads. Upgrade harcube.")
        try:
            if version != _FORMAT_VERSION:
                raise KeyError("format_version")
            has_gyro = data["gyro_bias_rad_s"] is not None
            return cls(
                acc_bias_m_s2=_checked(data, "acc_bias_m_s2", 0, _MAX_ACC_BIAS),
                acc_scale=_checked(data, "acc_scale", 1, _MAX_SCALE_ERROR),
                gyro_bias_rad_s=_checked(data, "gyro_bias_rad_s", 0, _MAX_GYRO_BIAS) if has_gyro else None,
                method=str(data["method"]),
                poses=int(data["poses"]),
                residual_m_s2=float(data["residual_m_s2"]),
            )
        except KeyError as error:
            raise InputError(f"{path} has no valid {error.args[0]}. {advice}") from error
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{path} is a damaged calibration file. {advice}") from error


class _Rest(NamedTuple):
    acc: np.ndarray
    acc_standard_error: float
    gyro_blocks: np.ndarray
    """The mean of each block; no rows without a gyroscope."""


def calibrate(recordings: Iterable[Recording]) -> Calibration:
    """Finds the still poses in one phone's recordings, and the bias and scale that explain them."""
    stretches = [stretch for recording in _of_one_phone(recordings) for stretch in _still(recording)]
    means = np.array([stretch.acc for stretch in stretches]).reshape(-1, 3)
    poses = _distinct_directions(means)
    _require_spread(poses, stretches)
    bias, scale = _fit(means)
    residuals = np.linalg.norm((means - bias) / scale, axis=1) - GRAVITY
    if not (np.abs(bias).max() <= _MAX_ACC_BIAS and np.abs(scale - 1).max() <= _MAX_SCALE_ERROR):
        raise InputError(
            "The poses give a bias or scale that no working accelerometer has. "
            "Check with `harcube inspect` that acc includes gravity and is in m/s²."
        )
    if np.abs(residuals).max() > _MAX_RESIDUAL:
        raise InputError(
            f"The poses disagree by up to {np.abs(residuals).max():.2f} m/s², "
            f"as if the phone moved or there were several phones. {_ADVICE}"
        )
    # The median ignores a steady turn on the table, which the accelerometer cannot see.
    gyro = np.concatenate([stretch.gyro_blocks for stretch in stretches])
    gyro_bias = np.median(gyro, axis=0) if len(gyro) else None
    if gyro_bias is not None and np.abs(gyro_bias).max() > _MAX_GYRO_BIAS:
        raise InputError("The gyroscope shows a fast turn in still poses. Check that gyro is in rad/s.")
    faces = len(poses) == 6 and (np.abs(poses).max(axis=1) > np.cos(np.radians(_SAME_POSE_DEG))).all()
    return Calibration(
        acc_bias_m_s2=_rounded(bias),
        acc_scale=_rounded(scale),
        gyro_bias_rad_s=None if gyro_bias is None else _rounded(gyro_bias),
        method="six-position" if faces else "multi-position",
        poses=len(poses),
        residual_m_s2=round(float(np.sqrt(np.mean(residuals**2))), 6),
    )


def fit_to_rests(means: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The bias and scale from the mean `acc` of rests in daily life, by the criteria of van Hees et al. 2014.

    None unless the rests reach 0.3 g on both sides of each axis, and end up within 10 mg of gravity.
    """
    if not len(means) or min(*means.max(axis=0), *-means.min(axis=0)) < _LEAST_REACH:
        return None
    # A night on one table is one pose, and must not outweigh the others.
    _, places, counts = np.unique(
        np.rint(means / _STILL_ACC_DRIFT), axis=0, return_inverse=True, return_counts=True
    )
    poses = np.column_stack([np.bincount(places.ravel(), axis) for axis in means.T]) / counts[:, None]
    directions = _distinct_directions(poses)
    if len(directions) < _MIN_POSES or _magnification(directions).max() > _MAX_MAGNIFICATION:
        return None
    bias, scale = _fit(poses)
    errors = np.abs(np.linalg.norm((means - bias) / scale, axis=1) - GRAVITY)
    return (bias, scale) if errors.mean() < _MAX_RESIDUAL else None


def _of_one_phone(recordings: Iterable[Recording]) -> list[Recording]:
    usable = [recording.complete() for recording in recordings if "acc" in recording.sensors]
    if not usable:
        raise InputError("Calibration needs the accelerometer with gravity (acc). Record that sensor.")
    for attribute in ("device", "model"):
        if len({r.attributes[attribute] for r in usable if attribute in r.attributes}) > 1:
            raise InputError(f"The recordings come from more than one {attribute}. Calibrate each one alone.")
    return usable


def _still(recording: Recording) -> Iterator[_Rest]:
    size = max(2, round(_BLOCK_S * recording.rate_hz))
    for segment in recording.segments:
        count = (segment.stop - segment.start) // size
        blocks = {
            name: values[segment.start : segment.start + count * size].reshape(count, size, 3).astype(float)
            for name, values in recording.sensors.items()
            if name in ("acc", "gyro")
        }
        acc = blocks["acc"]
        gyro = blocks.get("gyro")
        means = acc.mean(axis=1)
        quiet = (acc.std(axis=1).max(axis=1) < _STILL_ACC_SD) & means.any(axis=1)
        if gyro is not None:
            quiet &= gyro.std(axis=1).max(axis=1) < _STILL_GYRO_SD
        start = 0
        for i in range(count + 1):
            if i < count and quiet[i] and np.linalg.norm(means[i] - means[start]) < _STILL_ACC_DRIFT:
                continue
            if i - start >= _MIN_STILL_BLOCKS:
                samples = acc[start:i].reshape(-1, 3)
                yield _Rest(
                    samples.mean(axis=0),
                    samples.std(axis=0).max() / np.sqrt(len(samples)),
                    np.empty((0, 3)) if gyro is None else gyro[start:i].mean(axis=1),
                )
            start = i if i < count and quiet[i] else i + 1


def _distinct_directions(means: np.ndarray) -> np.ndarray:
    poses = np.empty((0, 3))
    for direction in means / np.linalg.norm(means, axis=1, keepdims=True):
        if (poses @ direction < np.cos(np.radians(_SAME_POSE_DEG))).all():
            poses = np.vstack([poses, direction])
    return poses


def _require_spread(poses: np.ndarray, stretches: list[_Rest]) -> None:
    if len(poses) < _MIN_POSES:
        raise InputError(
            f"Too few still poses: found {len(poses)}, and calibration needs {_MIN_POSES} that last "
            f"{_BLOCK_S * _MIN_STILL_BLOCKS:g} s and differ by {_SAME_POSE_DEG}° or more. {_ADVICE}"
        )
    magnification = _magnification(poses)
    noise = np.median([stretch.acc_standard_error for stretch in stretches])
    if magnification.max() > _MAX_MAGNIFICATION or magnification.max() * noise > _MAX_STANDARD_ERROR:
        raise InputError(
            f"The {len(poses)} still poses are too similar or too short to tell bias from scale "
            f"on the {'xyz'[magnification.argmax() % 3]} axis. {_ADVICE}"
        )


def _magnification(poses: np.ndarray) -> np.ndarray:
    """A pose's length changes with the bias by its direction, and with the scale by its square."""
    _, strengths, axes = np.linalg.svd(np.hstack([poses, poses**2]), full_matrices=False)
    return np.linalg.norm(axes / np.maximum(strengths, 1e-9)[:, None], axis=0)


def _fit(means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from scipy.optimize import least_squares

    def excess(parameters: np.ndarray) -> np.ndarray:
        return np.linalg.norm((means - parameters[:3]) / parameters[3:], axis=1) - GRAVITY

    solution = least_squares(excess, [0, 0, 0, 1, 1, 1], method="lm").x
    return solution[:3], solution[3:]


def _rounded(values: np.ndarray) -> _Vector:
    x, y, z = (round(float(value), 6) for value in values)
    return x, y, z


def _checked(data: dict[str, Any], key: str, ideal: float, tolerance: float) -> _Vector:
    values = np.asarray(data[key], float)
    if values.shape != (3,) or not (np.abs(values - ideal) <= tolerance).all():
        raise KeyError(key)
    return _rounded(values)
