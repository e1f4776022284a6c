"""From a recording's samples and labelled windows to what is kept of it: bouts, steps and movement."""

from collections.abc import Collection, Sequence

import numpy as np

from harcube.inference import movement
from harcube.inference.batches import LONGEST_BATCHED_S
from harcube.inference.steps import LEAST_RATE_HZ, StepCounter, count_many, step_sensor
from harcube.inference.stretches import Samples, stretches_of
from harcube.inference.timeline import Interval, LabelledRecording, Stretch, bouts_of
from harcube.signals.recording import SENSOR_UNITS, Recording

_STRETCHES_AT_ONCE = 500
_UNNAMED_SUBJECTS = ("", "unknown")


def summarise(
    recording: Recording,
    name: str,
    windows: Sequence[Sequence[Interval]],
    sensors: Collection[str],
    on_foot: Collection[str],
    stretches: Sequence[Samples] = (),
) -> LabelledRecording:
    """`windows` are those of each stretch, perhaps none. `sensors` are those that the model read."""
    rate_hz = recording.rate_hz
    sensor = step_sensor(recording.sensors)
    counts_steps = bool(on_foot) and rate_hz >= LEAST_RATE_HZ
    untouched_s = _untouched_s(recording, sensor)
    duration_s = recording.duration_s
    found = []
    stretches = stretches or stretches_of(recording)
    all_bouts = [bouts_of(own) for own in windows]
    steps = _steps_s(stretches, all_bouts, sensor, rate_hz, on_foot) if sensor and counts_steps else {}
    for index, (samples, bouts) in enumerate(zip(stretches, all_bouts, strict=True)):
        start_s = round(samples.start_s, 4)
        end_s = round(samples.start_s + samples.length / rate_hz, 4)
        steps_s = steps.get(index, np.empty(0))
        near = untouched_s[
            untouched_s[:, 1].searchsorted(start_s, "right") : untouched_s[:, 0].searchsorted(end_s)
        ]
        lying_s = [] if samples.fault else [(max(a, start_s), min(b, end_s)) for a, b in near.tolist()]
        trace = movement.trace(samples.sensors[sensor], rate_hz).fitted(duration_s) if sensor else None
        found.append(Stretch(start_s, end_s, samples.paused_s, bouts, steps_s, lying_s, trace))
    return LabelledRecording(
        name=name,
        subject=None if recording.subject in _UNNAMED_SUBJECTS else recording.subject,
        sensors=tuple(sensor for sensor in SENSOR_UNITS if sensor in sensors),
        step_sensor=sensor if counts_steps else None,
        start=recording.start,
        zone=recording.zone,
        stretches=found,
    )


def _steps_s(
    stretches: Sequence[Samples],
    bouts: Sequence[list[Interval]],
    sensor: str,
    rate_hz: float,
    on_foot: Collection[str],
) -> dict[int, np.ndarray]:
    """Of each stretch with a bout on foot, by its place."""
    found = {}
    short = {}
    for index, (samples, own) in enumerate(zip(stretches, bouts, strict=True)):
        if not any(bout.activity in on_foot for bout in own):
            continue
        if samples.length <= LONGEST_BATCHED_S * rate_hz:
            short[index] = samples.start_s, samples.sensors[sensor], own
            continue
        counter = StepCounter(rate_hz, start_s=samples.start_s, on_foot=on_foot)
        found[index] = np.concatenate(
            [counter.push({sensor: samples.sensors[sensor]}, own), counter.finish()]
        )
    places = list(short)
    for first in range(0, len(places), _STRETCHES_AT_ONCE):
        batch = places[first : first + _STRETCHES_AT_ONCE]
        found.update(
            zip(batch, count_many([short[index] for index in batch], sensor, rate_hz, on_foot), strict=True)
        )
    return found


def _untouched_s(recording: Recording, sensor: str | None) -> np.ndarray:
    """Starts and ends. The rule looks across gaps, for loggers that record 10 s in every 20."""
    if sensor is None:
        return np.empty((0, 2))
    rows = movement.untouched(recording.sensors[sensor], recording.rate_hz, has_gravity=sensor == "acc")
    return recording.spans_s(rows)
