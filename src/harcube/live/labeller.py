"""Runs a model's stream and the step counter on one recording's rows, as `predict` does on a file's."""

import copy
import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from harcube.errors import InputError
from harcube.inference.labelling import CONTEXT_S, least_rate_hz, middle_s
from harcube.inference.steps import LEAST_RATE_HZ, StepCounter, step_sensor
from harcube.inference.streaming import Stream
from harcube.inference.timeline import Interval, extended
from harcube.live.grid import LiveGrid, Piece, Timebase
from harcube.live.messages import Readings
from harcube.pipeline.trained import Trained
from harcube.signals.recording import SENSOR_UNITS

MOST_BOUTS = 200
_SHORTEST_S = 2.0
_STUCK = "Its accelerometer is stuck at one value, which gets no label. Start the recording again."


@dataclass(frozen=True)
class LiveSettings:
    trained: Trained
    on_foot: Collection[str]
    smooth: bool = True

    def __deepcopy__(self, memo: object) -> "LiveSettings":
        return self


class LiveLabeller:
    """Times count from the recording's first sample. What it keeps does not grow with the recording."""

    def __init__(self, settings: LiveSettings) -> None:
        self.grid = LiveGrid(least_rate_hz(settings.trained))
        self.rate_hz: float | None = None
        self.sensors: list[str] = []
        """Those that were usable last."""
        self.window: Interval | None = None
        """The latest."""
        self.bouts: tuple[Interval, ...] = ()
        self.activities_s: dict[str, float] = defaultdict(float)
        self.steps: int | None = 0 if settings.on_foot else None
        self.cadence_spm: float | None = None
        self.problem: str | None = None
        self._settings = settings
        self._origin_s: float | None = None
        self._timebase: Timebase | None = None
        self._given = 0
        self._history: dict[str, np.ndarray] = {}
        """The latest samples of each sensor since it became usable, to start another stream with."""
        self._read: set[str] = set()
        self._stream: Stream | None = None
        self._counter: StepCounter | None = None
        self._follows_gap = True

    def advanced(self, rows: Mapping[str, Readings], until_s: float) -> "LiveLabeller":
        """A copy that has read the rows up to about `until_s`. This one can still read other rows."""
        other = copy.deepcopy(self, {id(self.bouts): self.bouts})
        for piece in other.grid.advance(rows, until_s):
            other._take(piece)
        return other

    def _take(self, piece: Piece) -> None:
        timebase = piece.timebase
        length = piece.length
        self._origin_s = timebase.start_s if self._origin_s is None else self._origin_s
        if self._timebase is None:
            # One sensor's last rows are often ahead of another's.
            shortest_s = min(_SHORTEST_S, self._settings.trained.recipe.signal.window_s / 2)
            if piece.is_last and length < shortest_s * timebase.rate_hz:
                return
            self._timebase = timebase
            self._given = 0
            self._history = {}
            self.rate_hz = timebase.rate_hz
        context = round(CONTEXT_S * timebase.rate_hz)
        # A sensor that has joined is read from the moment at which it has lasted long enough.
        cuts = (context - len(self._history.get(name, ())) for name in piece.samples)
        for start, stop in pairwise(sorted({0, length, *(cut for cut in cuts if cut < length)})):
            samples = {name: values[start:stop] for name, values in piece.samples.items()}
            self._push(samples, timebase, context)
            self._given += stop - start
        if piece.is_last:
            self._finish()
            self._timebase = None

    def _push(self, samples: dict[str, np.ndarray], timebase: Timebase, context: int) -> None:
        self.sensors = [name for name in SENSOR_UNITS if name in samples]
        self._history = {name: self._history.get(name, own[:0]) for name, own in samples.items()}
        lasting = [name for name in samples if len(self._history[name]) >= min(context, self._given)]
        wanted = self._usable(lasting) or self._usable(samples)
        windows = self._change_sensors(wanted, timebase) if wanted != self._read else []
        if self._stream:
            windows += self._add(self._stream.push(**{name: samples[name] for name in wanted}))
        if self._counter:
            self._count(self._counter.push({timebase.leading: samples[timebase.leading]}, windows))
        self._history = {name: np.vstack([self._history[name], samples[name]])[-context:] for name in samples}

    def _usable(self, available: Collection[str]) -> set[str]:
        try:
            usable = self._settings.trained.for_sensors(available).usable(available)
        except InputError as error:
            self.problem = str(error) if available else _STUCK
            return set()
        self.problem = None
        return usable

    def _change_sensors(self, wanted: set[str], timebase: Timebase) -> list[Interval]:
        """Goes on with another stream, which reads the last seconds first. The steps are not interrupted."""
        if not wanted:
            self._finish()
            return []
        settings = self._settings
        rate_hz = timebase.rate_hz
        has_lost_one = self._stream and not self._read <= self._history.keys()
        windows = self._add(self._stream.finish()) if self._stream and has_lost_one else []
        # Its windows lie where the last stream's did.
        signal = settings.trained.recipe.signal
        step = signal.step / signal.rate_hz * rate_hz
        known = min(len(self._history[name]) for name in wanted) if self._stream else 0
        first = min(self._given, math.ceil((self._given - known) / step) * step)
        start_s = round(timebase.start_s - (self._origin_s or 0) + first / rate_hz, 6)
        if (
            not self._stream
            and settings.on_foot
            and step_sensor([timebase.leading])
            and rate_hz >= LEAST_RATE_HZ
        ):
            self._counter = StepCounter(rate_hz, start_s=start_s, on_foot=settings.on_foot)
        self._read = wanted
        self._stream = Stream(settings.trained, rate_hz, start_s=start_s, smooth=settings.smooth)
        if past := self._given - round(first):
            windows += self._add(self._stream.push(**{name: self._history[name][-past:] for name in wanted}))
        return windows

    def _finish(self) -> None:
        windows = self._add(self._stream.finish()) if self._stream else []
        if self._counter:
            self._count(self._counter.finish(windows))
        self._read = set()
        self._stream = None
        self._counter = None
        self._follows_gap = True

    def _count(self, steps_s: np.ndarray) -> None:
        self.steps = (self.steps or 0) + len(steps_s)
        self.cadence_spm = self._counter.cadence_spm if self._counter else None

    def _add(self, windows: Sequence[Interval]) -> list[Interval]:
        """Extends the bouts by the windows that are new, and gives those."""
        after_s = middle_s(self.window) + 0.01 if self.window else -math.inf
        new = [window for window in windows if middle_s(window) > after_s]
        bouts = list(self.bouts)
        for window in new:
            added = [window]
            if self.window and not self._follows_gap:
                last = bouts.pop()
                self.activities_s[last.activity] -= last.end_s - last.start_s
                added = extended(last, self.window, window)
            for bout in added:
                self.activities_s[bout.activity] += bout.end_s - bout.start_s
            bouts += added
            self.window = window
            self._follows_gap = False
        self.bouts = tuple(bouts[-MOST_BOUTS:])
        return new
