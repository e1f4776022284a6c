"""Brings sensors on their own uneven clocks to one even clock while their rows still come.

It cuts and interpolates as `signals.uniform` does for a file. A file's rate is measured over all of it, and
here it is measured over the opening seconds of each stretch.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from harcube.errors import InputError
from harcube.live.messages import Rows
from harcube.signals.clock import GAP_INTERVALS, GAP_S, Stream, median_step
from harcube.signals.recording import SENSOR_UNITS
from harcube.signals.uniform import fill, oversampling, to_uniform

OPENING_S = 10.0
FASTEST_HZ = 2000.0
LOOK_AHEAD_S = 1.0
"""Working up to some time reads the rows up to this much after it."""
LOOK_BACK_S = 10.0
_LEAD_S = 1.0
_RETURN_S = 3.0
"""A sensor that gives a row after this long without one has been switched on."""


@dataclass(frozen=True)
class Stretch:
    """A time without gaps, in which the same sensors give rows."""

    start_s: float
    rate_hz: float
    native_hz: dict[str, float]
    gaps_s: dict[str, float]
    """For each sensor, the longest silence that is no gap."""

    def __deepcopy__(self, memo: object) -> "Stretch":
        return self


@dataclass(frozen=True)
class Block:
    stretch: Stretch
    samples: dict[str, np.ndarray]
    is_last: bool


class Grid:
    """The result depends on the rows alone, not on how they were cut into messages."""

    def __init__(self) -> None:
        self.done_s = -math.inf
        """Rows before this have been used."""
        self.problem: str | None = None
        self._stretch: Stretch | None = None
        self._given = 0

    def advance(self, rows: Mapping[str, Rows], until_s: float) -> Iterator[Block]:
        """The samples up to about `until_s`. If that is infinite, the recording ends with these rows."""
        while stretch := self._stretch or self._open(rows, until_s):
            spans = {name: _span(rows[name], stretch, name, self.done_s) for name in stretch.gaps_s}
            end_s = max(self.done_s, _end_s(stretch, spans, rows, self.done_s))
            is_last = end_s < until_s
            size = math.ceil(stretch.rate_hz)
            stop = int((min(end_s, until_s) - stretch.start_s) * stretch.rate_hz + 0.5) + 1
            stop = max(self._given, stop if is_last else (stop - 1) // size * size)
            samples = {name: _resampled(spans[name], stretch, name, self._given, stop) for name in spans}
            self._stretch = None if is_last else stretch
            self._given = 0 if is_last else stop
            self.done_s = end_s if is_last else stretch.start_s + max(stop - 1, 0) / stretch.rate_hz
            yield Block(stretch, samples, is_last)
            if not is_last:
                return

    def _open(self, rows: Mapping[str, Rows], until_s: float) -> Stretch | None:
        while True:
            later = {name: _between(own, self.done_s, math.inf) for name, own in rows.items()}
            first_s = min((own.times_s[0] for own in later.values() if len(own.times_s)), default=math.inf)
            if first_s + OPENING_S >= until_s:
                return None
            opening = {name: _between(own, self.done_s, first_s + OPENING_S) for name, own in later.items()}
            try:
                stretch = _stretch_of({name: own for name, own in opening.items() if len(own.times_s)})
            except InputError as error:
                self.problem = str(error) if any(len(own.times_s) > 100 for own in opening.values()) else None
                self.done_s = first_s + OPENING_S / 2
                continue
            self.problem = None
            if stretch.start_s < first_s + 2 * _LEAD_S:
                self.done_s = stretch.start_s
                return stretch
            self.done_s = stretch.start_s - _LEAD_S  # Stray rows came first, and cut its opening short.


def _between(rows: Rows, after_s: float, last_s: float) -> Rows:
    return rows.where(slice(*np.searchsorted(rows.times_s, [after_s, last_s], side="right")))


def _stretch_of(opening: Mapping[str, Rows]) -> Stretch:
    """The first stretch that a file of these rows would have."""
    ordered = {name: Stream(*opening[name]) for name in SENSOR_UNITS if name in opening}
    steps_s = {name: median_step(own.times_s) for name, own in ordered.items()}
    if any(0 < step_s < 1 / FASTEST_HZ for step_s in steps_s.values()):
        raise InputError(
            f"The times give over {FASTEST_HZ:g} Hz. Record at 100 Hz, with times in nanoseconds."
        )
    uniform = to_uniform(ordered, name="The samples cannot be read")
    gaps_s = {name: max(GAP_S, GAP_INTERVALS * steps_s[name]) for name in uniform.sensors}
    return Stretch(uniform.origin_s, uniform.rate_hz, uniform.native_rates_hz, gaps_s)


def _slack_s(stretch: Stretch, name: str) -> float:
    """A sensor other than the leading one may start or end one of its samples short."""
    return 0.0 if name == next(iter(stretch.gaps_s)) else 1.01 / stretch.native_hz[name]


def _span(rows: Rows, stretch: Stretch, name: str, at_s: float) -> Rows:
    """The sensor's rows without a gap around `at_s`."""
    edges = np.flatnonzero(np.diff(rows.times_s, prepend=-np.inf, append=np.inf) > stretch.gaps_s[name])
    row = max(0, int(np.searchsorted(rows.times_s, at_s + _slack_s(stretch, name), side="right")) - 1)
    place = int(np.searchsorted(edges, row, side="right"))
    return rows.where(slice(edges[place - 1], edges[place]))


def _end_s(stretch: Stretch, spans: Mapping[str, Rows], rows: Mapping[str, Rows], after_s: float) -> float:
    """The leading sensor's last row before a sensor falls silent, or one more joins."""
    end_s = min(span.times_s[-1] + _slack_s(stretch, name) for name, span in spans.items())
    for name in rows.keys() - spans.keys():
        times_s = rows[name].times_s
        returns_s = times_s[(np.diff(times_s, prepend=-np.inf) > _RETURN_S) & (times_s > after_s)]
        end_s = min([end_s, *returns_s[:1] - 1e-6])
    leading_s = next(iter(spans.values())).times_s
    return float(leading_s[max(0, np.searchsorted(leading_s, end_s, side="right") - 1)])


def _resampled(span: Rows, stretch: Stretch, name: str, first: int, stop: int) -> np.ndarray:
    """A second at a time, counted from the stretch's start, so that every way of cutting gives the same."""
    samples = np.empty((stop - first, 3), np.float32)
    size = math.ceil(stretch.rate_hz)
    factor = oversampling(stretch.native_hz[name], stretch.rate_hz)
    for start in range(0, len(samples), size):
        start_s = stretch.start_s + (first + start) / stretch.rate_hz
        block = samples[start : start + size]
        fill(block, span.times_s, span.values, start_s, stretch.rate_hz, factor)
    return samples
