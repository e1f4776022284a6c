"""From a recording's samples and labelled windows to what is kept of it: bouts, steps and movement."""

from collections.abc import Collection, Sequence

import numpy as np

from harcube.inference import movement
from harcube.inference.steps import LEAST_RATE_HZ, StepCounter, step_sensor
from harcube.inference.timeline import Interval, LabelledRecording, Stretch, bouts_of
from harcube.signals.recording import SENSOR_UNITS, Recording, Segment

_UNNAMED_SUBJECTS = ("", "unknown")


def summarise(
    recording: Recording,
    name: str,
    windows: Sequence[Sequence[Interval]],
    sensors: Collection[str],
    on_foot: Collection[str],
) -> LabelledRecording:
    """`windows` are those of each segment, perhaps none. `sensors` are those that the model read."""
    counts_steps = bool(on_foot) and recording.rate_hz >= LEAST_RATE_HZ
    return LabelledRecording(
        name=name,
        subject=None if recording.subject in _UNNAMED_SUBJECTS else recording.subject,
        sensors=tuple(sensor for sensor in SENSOR_UNITS if sensor in sensors),
        step_sensor=step_sensor(recording.sensors) if counts_steps else None,
        start=recording.start,
        zone=recording.zone,
        stretches=[
            _stretch(recording, segment, own, on_foot if counts_steps else ())
            for segment, own in zip(recording.segments, windows, strict=True)
        ],
    )


def _stretch(
    recording: Recording, segment: Segment, windows: Sequence[Interval], on_foot: Collection[str]
) -> Stretch:
    rate_hz = recording.rate_hz
    start_s = round(segment.start_s, 4)
    end_s = round(segment.start_s + (segment.stop - segment.start) / rate_hz, 4)
    bouts = list(bouts_of(windows))
    steps_s = np.empty(0)
    sensor = step_sensor(recording.sensors)
    if sensor is None:
        return Stretch(start_s, end_s, segment.paused_s, bouts, steps_s, [])
    vectors = recording.sensors[sensor][segment.start : segment.stop]
    if any(bout.activity in on_foot for bout in bouts):
        counter = StepCounter(rate_hz, start_s=segment.start_s, on_foot=on_foot)
        steps_s = np.concatenate([counter.push({sensor: vectors}, windows), counter.finish()])
    untouched_s = [
        (round(segment.start_s + first_s, 4), round(segment.start_s + last_s, 4))
        for first_s, last_s in movement.untouched(vectors, rate_hz, has_gravity=sensor == "acc")
    ]
    trace = movement.trace(vectors, rate_hz, movement.trace_step_s(recording.duration_s))
    return Stretch(start_s, end_s, segment.paused_s, bouts, steps_s, untouched_s, trace)
