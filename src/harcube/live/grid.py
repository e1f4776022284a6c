"""Brings sensors on their own uneven clocks to one even clock while their rows still come.

It cuts and interpolates as `signals.uniform` does for a file. A file's rate is measured over all of it, and
here it is measured over the opening seconds of each stretch.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from harcube.errors import InputError
from harcube.live.messages import Readings
from harcube.live.repairs import repaired
from harcube.signals.clock import GAP_INTERVALS, GAP_S, SLOWEST_HZ, LoggedRows, median_step
from harcube.signals.faults import LEADING_STUCK_S, is_stuck
from harcube.signals.recording import SENSOR_UNITS
from harcube.signals.track import STUCK_S
from harcube.signals.uniform import RAGGED_S, fill, oversampling, to_uniform

OPENING_S = 10.0
FASTEST_HZ = 2000.0
LOOK_AHEAD_S = 2.0
"""Working up to some time reads the rows up to this much after it."""
LOOK_BACK_S = 10.0
_LEAD_S = 1.0
_RETURN_S = 3.0
"""A sensor that gives a row after this long without one has been switched on."""


@dataclass(frozen=True)
class Timebase:
    """The even clock of one stretch, which lasts until its leading sensor has a gap."""

    start_s: float
    rate_hz: float
    leading: str
    native_hz: dict[str, float]
    """Of the sensors that it began with."""

    def __deepcopy__(self, memo: object) -> "Timebase":
        return self


@dataclass(frozen=True)
class Piece:
    """The next samples of a stretch, of the sensors that are usable throughout them."""

    timebase: Timebase
    length: int
    samples: dict[str, np.ndarray]
    """Empty while the leading sensor is stuck."""
    is_last: bool


class LiveGrid:
    """The result depends on the rows alone, not on how they were cut into messages."""

    def __init__(self, least_hz: float = SLOWEST_HZ) -> None:
        self.done_s = -math.inf
        """Rows before this have been used."""
        self.problem: str | None = None
        self._least_hz = least_hz
        self._timebase: Timebase | None = None
        self._given = 0

    def advance(self, rows: Mapping[str, Readings], until_s: float) -> Iterator[Piece]:
        """The samples up to about `until_s`. If that is infinite, the recording ends with these rows."""
        rows = {
            name: repaired(_since(rows[name], self.done_s - LOOK_BACK_S), self._least_hz * (name != "mag"))
            for name in SENSOR_UNITS
            if name in rows
        }
        while timebase := self._timebase or self._open(rows, until_s):
            sensors = {name: _Sensor(name, own, timebase) for name, own in rows.items() if len(own.times_s)}
            end_s, resume_s = _end_s(timebase, sensors, self.done_s)
            is_last = end_s < until_s
            size = math.ceil(timebase.rate_hz)
            stop = int((min(end_s, until_s) - timebase.start_s) * timebase.rate_hz + 0.5) + 1
            stop = max(self._given, stop if is_last else (stop - 1) // size * size)
            # By whole seconds from the stretch's start, so that every way of cutting gives the same.
            firsts = range(self._given, stop, size)
            counts = {first: min(size, stop - first) for first in firsts}
            seconds = ((count, _second(timebase, sensors, first, count)) for first, count in counts.items())
            runs = [list(run) for _, run in groupby(seconds, key=lambda second: list(second[1]))]
            self._timebase = None if is_last else timebase
            self._given = 0 if is_last else stop
            self.done_s = resume_s if is_last else timebase.start_s + max(stop - 1, 0) / timebase.rate_hz
            for run in runs or [[(0, {})]]:
                lengths, parts = zip(*run, strict=True)
                samples = {name: np.vstack([part[name] for part in parts]) for name in parts[0]}
                yield Piece(timebase, sum(lengths), samples, is_last and (not runs or run is runs[-1]))
            if not is_last:
                return

    def _open(self, rows: Mapping[str, Readings], until_s: float) -> Timebase | None:
        while True:
            later = {name: _between(own, self.done_s, math.inf) for name, own in rows.items()}
            first_s = min((own.times_s[0] for own in later.values() if len(own.times_s)), default=math.inf)
            if first_s + OPENING_S >= until_s:
                return None
            opening = {name: _between(own, self.done_s, first_s + OPENING_S) for name, own in later.items()}
            try:
                timebase = _timebase_of({name: own for name, own in opening.items() if len(own.times_s)})
            except InputError as error:
                self.problem = str(error) if any(len(own.times_s) > 100 for own in opening.values()) else None
                self.done_s = first_s + OPENING_S / 2
                continue
            self.problem = None
            if timebase.start_s < first_s + 2 * _LEAD_S:
                self.done_s = timebase.start_s
                return timebase
            self.done_s = timebase.start_s - _LEAD_S  # Stray rows came first, and cut its opening short.


def _between(rows: Readings, after_s: float, last_s: float) -> Readings:
    return rows.where(slice(*np.searchsorted(rows.times_s, [after_s, last_s], side="right")))


def _since(rows: Readings, time_s: float) -> Readings:
    """With the row before, which shows a gap."""
    return rows.where(slice(max(0, int(np.searchsorted(rows.times_s, time_s)) - 1), None))


def _timebase_of(opening: Mapping[str, Readings]) -> Timebase:
    """Of the first stretch that a file of these rows would have."""
    if any(0 < median_step(own.times_s) < 1 / FASTEST_HZ for own in opening.values()):
        raise InputError(
            f"The times give over {FASTEST_HZ:g} Hz. Record at 100 Hz, with times in nanoseconds."
        )
    streams = {name: LoggedRows(*own) for name, own in opening.items()}
    uniform = to_uniform(streams, name="The samples cannot be read", partial=True)
    return Timebase(uniform.origin_s, uniform.rate_hz, next(iter(uniform.sensors)), uniform.native_rates_hz)


class _Sensor:
    """One sensor's rows, cut at their gaps."""

    def __init__(self, name: str, rows: Readings, timebase: Timebase) -> None:
        self.rows = rows
        self.native_hz = timebase.native_hz.get(name) or round(1 / (median_step(rows.times_s) or 1)) or 1
        self.slack_s = 0.0 if name == timebase.leading else 1.01 / self.native_hz
        """A sensor other than the leading one may start or end one of its samples short."""
        gap_s = max(GAP_S, GAP_INTERVALS / self.native_hz)
        self._edges = np.flatnonzero(np.diff(rows.times_s, prepend=-np.inf, append=np.inf) > gap_s)

    def span(self, at_s: float) -> Readings:
        """The rows without a gap around `at_s`, or else the last such rows before it."""
        row = max(0, int(np.searchsorted(self.rows.times_s, at_s + self.slack_s, side="right")) - 1)
        place = int(np.searchsorted(self._edges, row, side="right"))
        return self.rows.where(slice(self._edges[place - 1], self._edges[place]))


def _end_s(timebase: Timebase, sensors: Mapping[str, _Sensor], after_s: float) -> tuple[float, float]:
    """When the stretch ends, and from when the next may begin."""
    if timebase.leading not in sensors:
        return after_s, after_s
    leading_s = sensors[timebase.leading].span(after_s).times_s
    end_s = resume_s = max(after_s, leading_s[-1])
    for name in list(sensors)[: list(sensors).index(timebase.leading)]:  # A better one has been switched on.
        times_s = sensors[name].rows.times_s
        returns_s = times_s[(np.diff(times_s, prepend=-np.inf) > _RETURN_S) & (times_s > after_s)]
        end_s = resume_s = min([end_s, *returns_s[:1] - 1e-6])
    for sensor in sensors.values():  # Sensors never stop at quite the same moment.
        last_s = sensor.span(resume_s - RAGGED_S).times_s[-1] + sensor.slack_s
        end_s = min(end_s, last_s) if last_s > resume_s - RAGGED_S else end_s
    last = max(0, int(np.searchsorted(leading_s, end_s, side="right")) - 1)
    return max(after_s, float(leading_s[last])), float(resume_s)


def _second(
    timebase: Timebase, sensors: Mapping[str, _Sensor], first: int, count: int
) -> dict[str, np.ndarray]:
    """The samples of each sensor that covers this second and is not stuck in it. All need the leading one."""
    start_s = timebase.start_s + first / timebase.rate_hz
    end_s = start_s + (count - 1) / timebase.rate_hz
    samples: dict[str, np.ndarray] = {}
    for name in sorted(sensors, key=lambda name: name != timebase.leading):
        sensor = sensors[name]
        # The even clock runs up to half a sample beyond the leading rows.
        slack_s = sensor.slack_s + 0.5 / timebase.rate_hz
        span = sensor.span(start_s + 0.5 / timebase.rate_hz)
        if not samples:
            gyro = sensors["gyro"].rows if "gyro" in sensors and name == "acc" else span
            if _is_stuck(name, span, gyro, end_s - LEADING_STUCK_S, end_s):
                return {}
        elif (
            span.times_s[0] > start_s + slack_s
            or span.times_s[-1] < end_s - slack_s
            or _is_stuck(name, span, sensors[timebase.leading].rows, end_s - STUCK_S, end_s)
        ):
            continue
        samples[name] = np.empty((count, 3), np.float32)
        factor = oversampling(sensor.native_hz, timebase.rate_hz)
        fill(samples[name], span.times_s, span.values, start_s, timebase.rate_hz, factor)
    return samples


def _is_stuck(name: str, span: Readings, witness: Readings, since_s: float, end_s: float) -> bool:
    held = _between(span, since_s, end_s).values
    is_held = len(held) > 2 and not np.ptp(held, axis=0).any()
    return is_held and is_stuck(name, held[0], _between(witness, since_s, end_s).values)
