"""Finds a recording's faults, and corrects its accelerometer from its own rests."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harcube.inference.gait import LEAST_RATE_HZ
from harcube.inference.movement import MOST_NOISE, block_statistics
from harcube.inference.steps import step_sensor
from harcube.signals.calibration import fit_to_rests
from harcube.signals.faults import clipped_rows, is_stuck
from harcube.signals.recording import GRAVITY, Recording
from harcube.signals.track import fresh_rows, holds

_BLOCK_S = 5.0
_SCALE_CHECK_S = 3600.0
_FEWEST_BLOCKS = 3
_MOST_SCALE_ERROR = 0.07
"""At rest. The offsets of working phones reach 5% of gravity."""
_MOST_CALM_ERROR = 0.1
_MOST_CALM_NOISE = 1.0
"""m/s². In a walk, the swing of an arm adds up to 45% to the mean, as a wrong scale would."""
_FROZEN_S = 60.0
_COARSE_REPEATS = 0.05
"""The share of rows that repeat the one before, from which a sensor may stand still by rounding alone."""


@dataclass(frozen=True)
class Correction:
    """corrected = (measured − bias) / scale"""

    bias: np.ndarray
    scale: np.ndarray
    """For each axis, in each run of `rows` rows."""
    rows: int
    method: str = "none"

    def applied(self, values: np.ndarray, first_row: int) -> np.ndarray:
        if self.method == "none":
            return values
        places = ((first_row + np.arange(len(values))) // self.rows).clip(0, len(self.scale) - 1)
        return (values - self.bias) / self.scale[places]


def inspected(recording: Recording) -> tuple[dict[str, np.ndarray], Correction]:
    """The starts and stops of the rows that have each fault, and the correction of `acc`."""
    sensor = step_sensor(recording.sensors)
    segments = recording.segments
    lead_stuck = [(own.start, own.stop) for own in segments if sensor in own.stuck]
    stuck = _spans(lead_stuck + (_frozen(recording, sensor) if sensor else []))
    wrong_scale, correction = _scale(recording, stuck)
    clipped = clipped_rows("acc", recording.sensors[sensor]) if sensor else np.empty(0, int)
    faults = {
        "wrong_scale": wrong_scale,
        "stuck": stuck,
        "stuck_gyro": _spans([(own.start, own.stop) for own in segments if "gyro" in own.stuck]),
        "clipping": _spans(np.column_stack([clipped, clipped + 1])[~_within(clipped, stuck)]),
        "low_rate": _spans(
            [(own.start, own.stop) for own in segments if (own.slow_hz or recording.rate_hz) < LEAST_RATE_HZ]
        ),
    }
    return faults, correction


def _spans(pairs: Sequence[tuple[int, int]] | np.ndarray) -> np.ndarray:
    """Sorted, with those that touch or overlap made one."""
    starts, stops = np.sort(np.reshape(pairs, (-1, 2)).astype(int), axis=0).T
    is_first = np.append(True, starts[1:] > stops[:-1])[: len(starts)]
    return np.column_stack([starts[is_first], stops[np.roll(is_first, -1)]])


def _within(rows: np.ndarray, spans: np.ndarray) -> np.ndarray:
    return spans.ravel().searchsorted(rows, "right") % 2 == 1


def _frozen(recording: Recording, sensor: str) -> list[tuple[int, int]]:
    """Where the sensor holds one value for a minute, although it is too fine to do so at rest."""
    values = recording.sensors[sensor]
    moves = fresh_rows(values)
    held = holds(moves).T + np.array([0, 1])
    length = round(_FROZEN_S * recording.rate_hz)
    # An ActiGraph sleeps when it lies still, and its last value stands for that time.
    sleeps = getattr(recording, "format", "") == "actigraph"
    found = []
    for start, stop in held[held[:, 1] - held[:, 0] >= min(length, len(values))].tolist():
        around = np.concatenate([moves[max(0, start - length) : start], moves[stop : stop + length]])
        is_coarse = len(around) > 0 and 1 - around.mean() >= _COARSE_REPEATS
        if is_stuck(sensor, values[start], values[:0]) or not (is_coarse or sleeps):
            found.append((start, stop))
    return found


def _scale(recording: Recording, stuck: np.ndarray) -> tuple[np.ndarray, Correction]:
    """The rows with a wrong scale, and the correction. Each hour is checked alone."""
    size = max(2, round(_BLOCK_S * recording.rate_hz))
    per_check = round(_SCALE_CHECK_S / _BLOCK_S)
    rows = size * per_check
    if "acc" not in recording.sensors or len(recording) < size:
        return _spans([]), Correction(np.zeros(3), np.ones((1, 3)), rows)
    means, noise = block_statistics(recording.sensors["acc"], size)
    noise[_within(np.arange(len(means)) * size + size // 2, stuck)] = np.inf
    lengths = np.linalg.norm(means, axis=1) / GRAVITY
    errors = np.array(
        [
            _scale_error(lengths[first : first + per_check], noise[first : first + per_check])
            for first in range(0, len(means), per_check)
        ]
    )
    wrong = np.flatnonzero(errors != 1) * rows
    spans = _spans(np.column_stack([wrong, np.minimum(wrong + rows, len(recording))]))
    if fitted := fit_to_rests(means[noise < MOST_NOISE]):
        return spans, Correction(fitted[0], fitted[1][None], rows, "scale and offset")
    return spans, Correction(
        np.zeros(3), np.outer(errors, np.ones(3)), rows, "scale" if len(wrong) else "none"
    )


def _scale_error(lengths: np.ndarray, noise: np.ndarray) -> float:
    """The factor by which gravity is plainly off, or else 1. Rests tell best, and calm time roughly."""
    for most_noise, most_error in (
        (MOST_NOISE, _MOST_SCALE_ERROR),
        (_MOST_CALM_NOISE, _MOST_CALM_ERROR),
    ):
        if len(own := lengths[noise < most_noise]) >= _FEWEST_BLOCKS:
            factor = float(np.median(own))
            return factor if abs(factor - 1) > most_error and factor > 0 else 1.0
    return 1.0
