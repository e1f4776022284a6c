"""From a recording's samples and labelled windows to what is kept of it: bouts, steps and movement."""

from collections.abc import Collection, Sequence

import numpy as np

from harcube.inference import movement
from harcube.inference.steps import LEAST_RATE_HZ, StepCounter, step_sensor
from harcube.inference.stretches import Samples, stretches_of
from harcube.inference.timeline import Interval, LabelledRecording, Stretch, bouts_of
from harcube.signals.recording import SENSOR_UNITS, Recording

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
    for samples, own in zip(stretches or stretches_of(recording), windows, strict=True):
        start_s = round(samples.start_s, 4)
        end_s = round(samples.start_s + samples.length / rate_hz, 4)
        bouts = bouts_of(own)
        steps_s = np.empty(0)
        if sensor and counts_steps and any(bout.activity in on_foot for bout in bouts):
            counter = StepCounter(rate_hz, start_s=samples.start_s, on_foot=on_foot)
            steps_s = np.concatenate([counter.push({sensor: samples.sensors[sensor]}, own), counter.finish()])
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


def _untouched_s(recording: Recording, sensor: str | None) -> np.ndarray:
    """Starts and ends. The rule looks across gaps, for loggers that record 10 s in every 20."""
    if sensor is None:
        return np.empty((0, 2))
    rows = movement.untouched(recording.sensors[sensor], recording.rate_hz, has_gravity=sensor == "acc")
    return recording.spans_s(rows)
