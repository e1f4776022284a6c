"""A recording as a model meets it: stretches with their short holes bridged, and the time it cannot label."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from harcube.signals.holes import bridge, bridged_groups
from harcube.signals.recording import SENSOR_UNITS, Recording, Segment


@dataclass(frozen=True)
class Samples:
    """One stretch of evenly spaced samples."""

    start_s: float
    first_row: int
    """In the recording."""
    length: int
    paused_s: float
    sensors: dict[str, np.ndarray]
    usable: dict[str, list[tuple[int, int]]] = field(default_factory=dict)
    """The rows that may be read, for each sensor that lacks some."""
    fault: str = ""
    """Why it gets no label."""


def stretches_of(
    recording: Recording, required: Collection[str] = (), least_hz: float = 0.0
) -> list[Samples]:
    """All of the recording's time, in order. Time without a required sensor, or too slow, has a `fault`."""
    segments = recording.segments
    rate_hz = recording.rate_hz
    needed = {min(recording.sensors, key=list(SENSOR_UNITS).index), *required}
    faults = [_fault(segment, needed, rate_hz, least_hz) for segment in segments]
    good = [index for index, fault in enumerate(faults) if not fault]
    lengths_s = [len(segments[index]) / rate_hz for index in good]
    holes_s = [
        _hole_s(segments[first], segments[second], second - first, rate_hz)
        for first, second in pairwise(good)
    ]
    ends = {good[group[0]]: good[group[-1]] + 1 for group in bridged_groups(lengths_s, holes_s)}
    stretches = []
    index = 0
    while index < len(segments):
        end = ends.get(index, index + 1)
        own = _joined(recording, segments[index:end])
        stretches.append(replace(own, fault=faults[index]) if faults[index] else own)
        index = end
    return stretches


def _fault(segment: Segment, needed: set[str], rate_hz: float, least_hz: float) -> str:
    if (segment.slow_hz or rate_hz) < least_hz:
        return f"the rate is under {least_hz:.3g} Hz"
    for sensor in needed.intersection(segment.without):
        return f"{sensor} is {'stuck' if sensor in segment.stuck else 'missing'}"
    return ""


def _hole_s(first: Segment, second: Segment, places_apart: int, rate_hz: float) -> float:
    hole_s = first.hole_s(second, rate_hz)
    is_alike = (first.without, first.stuck, first.slow_hz) == (second.without, second.stuck, second.slow_hz)
    # Nothing but a join of two takes would have cut such segments apart.
    return np.inf if is_alike and places_apart == 1 and hole_s < 0.5 / rate_hz else hole_s


def _joined(recording: Recording, segments: Sequence[Segment]) -> Samples:
    first = segments[0]
    if len(segments) == 1:
        sensors = {name: values[first.start : first.stop] for name, values in recording.sensors.items()}
        return Samples(
            first.start_s,
            first.start,
            len(first),
            first.paused_s,
            sensors,
            {name: [] for name in first.without},
        )
    rate_hz = recording.rate_hz
    places = [round((segment.start_s - first.start_s) * rate_hz) for segment in segments]
    length = max(place + len(segment) for place, segment in zip(places, segments, strict=True))
    joined = Samples(first.start_s, first.start, length, first.paused_s, {})
    for name, values in recording.sensors.items():
        own = joined.sensors[name] = np.zeros((length, 3), np.float32)
        pieces = []
        for place, segment in zip(places, segments, strict=True):
            if name not in segment.without:
                own[place : place + len(segment)] = values[segment.start : segment.stop]
                pieces.append((place, place + len(segment)))
        if (usable := _bridged(own, pieces, rate_hz)) != [(0, length)]:
            joined.usable[name] = usable
    return joined


def _bridged(values: np.ndarray, pieces: list[tuple[int, int]], rate_hz: float) -> list[tuple[int, int]]:
    """Fill the short holes between the pieces, and give the rows that are then usable."""
    lengths_s = [(stop - start) / rate_hz for start, stop in pieces]
    holes_s = [(start - stop) / rate_hz for (_, stop), (start, _) in pairwise(pieces)]
    usable = []
    for group in bridged_groups(lengths_s, holes_s):
        first = pieces[group[0]][0]
        for (_, stop), (start, _) in pairwise(pieces[group.start : group.stop]):
            if start > stop:
                values[stop:start] = bridge(values[first:stop], start - stop, values[start], rate_hz)
        usable.append((first, pieces[group[-1]][1]))
    return usable
