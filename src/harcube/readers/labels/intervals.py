"""Labels that are given apart from the samples: by intervals, or by timestamps."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from harcube.errors import InputError
from harcube.readers.columns.unit_names import UNITS
from harcube.readers.log import Log
from harcube.readers.opening.dates import DAY_S, Calendar
from harcube.readers.spelling import identifier
from harcube.signals.uniform import Uniform
from harcube.signals.zones import offset_at


@dataclass(frozen=True, order=True)
class LabelledSpan:
    start_s: float
    end_s: float
    """Infinite for a label that holds to the end."""
    activity: str
    file: str
    subject: str
    clock: str
    """`wall` for dates with no zone, `day` for times with no date, `samples`, or a bare number's unit."""
    part: str = ""
    """Such as `#s1`, where it is for one of a file's recordings."""


def intervals_of(rows: list[dict[str, str]]) -> list[LabelledSpan]:
    """From rows that have a start, and perhaps an end or a duration."""
    is_open = not rows[0].keys() & {"end", "duration"}
    by_recording = defaultdict(list)
    for number, row in enumerate(rows, 1):
        start_s = float(row["start"])
        end_s = float(row["end"]) if "end" in row else start_s + float(row.get("duration", "inf"))
        if not start_s <= end_s:
            raise InputError(f"interval {number} lacks a time or ends before it starts. Fix that row.")
        owner = (row.get("file", ""), identifier(row.get("subject", "")))
        by_recording[owner].append(LabelledSpan(start_s, end_s, row["activity"], *owner, row["clock"]))
    return [one for own in by_recording.values() for one in (_closed(sorted(own)) if is_open else own)]


def _closed(points: list[LabelledSpan]) -> Iterator[LabelledSpan]:
    """A label holds until the next. Where labels are sampled, and so repeat, the nearest one holds."""
    repeats = sum(one.activity == other.activity for one, other in pairwise(points))
    if repeats < max(3, len(points) / 2):
        ends_s = [*(point.start_s for point in points[1:]), math.inf]
        yield from (replace(point, end_s=end_s) for point, end_s in zip(points, ends_s, strict=True))
        return
    times_s = np.array([point.start_s for point in points])
    step_s = float(np.median(np.diff(times_s)))
    joined = np.diff(times_s) <= 5 * step_s
    middles_s = (times_s[:-1] + times_s[1:]) / 2
    starts_s = np.append(times_s[0] - step_s / 2, np.where(joined, middles_s, times_s[1:] - step_s / 2))
    ends = np.append(np.where(joined, middles_s, times_s[:-1] + step_s), times_s[-1] + step_s)
    first = 0
    for place, point in enumerate(points):
        if place == len(joined) or not joined[place] or points[place + 1].activity != point.activity:
            yield replace(point, start_s=float(starts_s[first]), end_s=float(ends[place]))
            first = place + 1


def _fits_only_scaled(spans: np.ndarray, scale: float, origins: list[float], length_s: float) -> bool:
    """Whether the last time lies far outside the recording on every clock, and near it once scaled."""
    last = spans[np.isfinite(spans)].max()
    is_far = all(abs(last - origin) > 30 * length_s for origin in origins)
    return is_far and any(-0.01 < (last * scale - origin) / length_s < 2 for origin in origins)


def label_intervals(
    uniform: Uniform,
    intervals: Sequence[LabelledSpan],
    calendar: Calendar | None,
    zone: str | None,
    unit_s: float,
    log: Log,
) -> bool:
    """Returns whether any interval falls within the recording. `unit_s` is that of the file's clock."""
    last = uniform.segments[-1]
    length_s = last.start_s + (last.stop - last.start) / uniform.rate_hz
    intervals = sorted(intervals)
    spans = np.array([(interval.start_s, interval.end_s) for interval in intervals])
    if intervals[0].clock == "samples":
        spans /= uniform.rate_hz
    if intervals[0].clock == "wall" and zone and calendar and calendar.absolute:
        known = np.isfinite(spans)
        spans[known] = [wall - offset_at(zone, wall - offset_at(zone, wall)) for wall in spans[known]]
    # Seconds count from the first sample, as on a timeline, unless the file's own clock fits them better.
    origins = [0.0, uniform.origin_s, *([uniform.origin_s + calendar.shift_s] if calendar else [])]
    is_of_day = intervals[0].clock == "day" and calendar and (zone or not calendar.absolute)
    if calendar and is_of_day:
        offset_s = offset_at(zone, origins[-1]) if zone and calendar.absolute else 0
        origins.append((origins[-1] + offset_s) % DAY_S)
    assumed_s = UNITS["time"].get(intervals[0].clock)
    if assumed_s and unit_s < 1 and _fits_only_scaled(spans, unit_s / assumed_s, origins, length_s):
        log.warnings.append("The labels' times have no unit, and are read in that of the file's clock.")
        spans *= unit_s / assumed_s
    starts, ends = spans.T
    inside = {
        origin: float(np.sum(np.clip(ends - origin, 0, length_s) - np.clip(starts - origin, 0, length_s)))
        for origin in origins
        if np.isfinite(ends[-1]) or abs(starts[-1] - origin) < length_s + 86400
    }
    origin = max(
        inside, key=lambda own: inside[own] - (min(abs(own), 1) if inside.get(0.0) else 0), default=0.0
    )
    if not np.isfinite(ends[-1]) and inside:  # the last label would fit any clock that starts after it
        counts = {own: np.count_nonzero((starts >= own - 1) & (starts < own + length_s)) for own in inside}
        origin = max(inside, key=lambda own: (counts[own], abs(starts[0] - own) < 0.5 / uniform.rate_hz))
    if not inside.get(origin):
        return False
    if is_of_day and not origin and 0 < origins[-1] <= starts[0] <= starts[-1] < origins[-1] + length_s:
        log.warnings.append(
            "The labels' times count from the first sample. If they are of the day, add the date."
        )
    log.notes.append(
        f"Labelled intervals count {'on the file’s clock' if origin else 'from the first sample'}."
    )
    if outside := np.count_nonzero((starts - origin >= length_s) | (ends - origin <= 0)):
        log.warnings.append(f"{outside} labelled intervals lie outside the recording.")
    if np.max(ends, where=np.isfinite(ends), initial=starts.max()) - origin > 10 * length_s:
        log.warnings.append("A labelled interval ends long after the recording. Are its times in seconds?")
    if (starts[1:] < np.maximum.accumulate(ends)[:-1] - 1e-6).any():
        log.warnings.append("Labelled intervals overlap; there the one that starts later holds.")
    for interval, (start_s, end_s) in zip(intervals, spans + (uniform.origin_s - origin), strict=True):
        uniform.label(start_s, end_s, log.code(interval.activity))
    return True
