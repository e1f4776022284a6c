"""Runs a model's stream and the step counter on one recording's rows, as `predict` does on a file's."""

import copy
from collections import defaultdict, deque
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from harcube.errors import InputError
from harcube.inference.steps import LEAST_RATE_HZ, StepCounter, step_sensor
from harcube.inference.streaming import Stream
from harcube.inference.timeline import Interval, change_s
from harcube.live.grid import Block, Grid, Stretch
from harcube.live.messages import Rows
from harcube.pipeline.trained import Trained

MOST_BOUTS = 200
_SHORTEST_S = 2.0


@dataclass(frozen=True)
class Settings:
    trained: Trained
    on_foot: Collection[str]
    smooth: bool = True

    def __deepcopy__(self, memo: object) -> "Settings":
        return self


class Bout(NamedTuple):
    start_s: float
    end_s: float
    activity: str

    def __deepcopy__(self, memo: object) -> "Bout":
        return self


class Labeller:
    """Times count from the recording's first sample. What it keeps does not grow with the recording."""

    def __init__(self, settings: Settings) -> None:
        self.grid = Grid()
        self.stretch: Stretch | None = None
        self.window: Interval | None = None
        """The latest."""
        self.bouts: deque[Bout] = deque(maxlen=MOST_BOUTS)
        self.activities_s: dict[str, float] = defaultdict(float)
        self.steps: int | None = 0 if settings.on_foot else None
        self.cadence_spm: float | None = None
        self.problem: str | None = None
        self._settings = settings
        self._origin_s: float | None = None
        self._stream: Stream | None = None
        self._counter: StepCounter | None = None
        self._is_open = False
        self._follows_gap = True

    def advanced(self, rows: Mapping[str, Rows], until_s: float) -> "Labeller":
        """A copy that has read the rows up to about `until_s`. This one can still read other rows."""
        other = copy.deepcopy(self)
        for block in other.grid.advance(rows, until_s):
            other._take(block)
        return other

    def _take(self, block: Block) -> None:
        if not self._is_open:
            self._open(block)
        self._is_open = not block.is_last
        if self._stream is None:
            return
        windows = self._stream.push(**block.samples) + (self._stream.finish() if block.is_last else [])
        self._add(windows)
        if self._counter is not None and self.steps is not None:
            self.steps += len(self._counter.push(block.samples, windows))
            self.steps += len(self._counter.finish()) if block.is_last else 0
            self.cadence_spm = self._counter.cadence_spm

    def _open(self, block: Block) -> None:
        stretch = block.stretch
        settings = self._settings
        self._origin_s = stretch.start_s if self._origin_s is None else self._origin_s
        self._follows_gap = True
        self._stream = None
        self._counter = None
        length_s = len(next(iter(block.samples.values()))) / stretch.rate_hz
        # One sensor's last rows are often ahead of another's.
        if block.is_last and length_s < min(_SHORTEST_S, settings.trained.recipe.signal.window_s / 2):
            return
        self.stretch = stretch
        try:
            trained = settings.trained.for_sensors(block.samples)
            trained.usable(block.samples)
        except InputError as error:
            self.problem = str(error)
            return
        self.problem = None
        start_s = round(stretch.start_s - self._origin_s, 6)
        self._stream = Stream(trained, stretch.rate_hz, start_s=start_s, smooth=settings.smooth)
        if settings.on_foot and step_sensor(block.samples) and stretch.rate_hz >= LEAST_RATE_HZ:
            self._counter = StepCounter(stretch.rate_hz, start_s=start_s, on_foot=settings.on_foot)

    def _add(self, windows: Sequence[Interval]) -> None:
        """The bouts are those of `timeline.bouts_of`, built a window at a time."""
        for window in windows:
            start_s = window.start_s
            if self.window and not self._follows_gap:
                last = self.bouts.pop()
                self.activities_s[last.activity] -= last.end_s - last.start_s
                start_s = last.start_s
                if last.activity != window.activity:
                    start_s = change_s(self.window, window)
                    self._append(Bout(last.start_s, start_s, last.activity))
            self._append(Bout(start_s, window.end_s, window.activity))
            self.window = window
            self._follows_gap = False

    def _append(self, bout: Bout) -> None:
        self.bouts.append(bout)
        self.activities_s[bout.activity] += bout.end_s - bout.start_s
