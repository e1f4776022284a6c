"""What prediction gives: labelled windows, and the bouts and totals that follow from them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from statistics import fmean
from typing import NamedTuple

import numpy as np

_LONGEST_STEP_S = 1.5


class Interval(NamedTuple):
    """A window or a bout. Times count from the start of the recording."""

    recording: str
    start_s: float
    end_s: float
    activity: str
    confidence: float


@dataclass
class Timeline:
    windows: list[Interval] = field(default_factory=list, repr=False)
    bouts: list[Interval] = field(default_factory=list, repr=False)
    """Neighbouring windows of one activity, merged. Bouts neither overlap nor cross a gap."""
    warnings: list[str] = field(default_factory=list)
    errors: dict[str, str] = field(default_factory=dict)
    """The recordings of a folder that could not be labelled, and why."""

    @property
    def activities_s(self) -> dict[str, float]:
        """Seconds of each activity, the longest first."""
        totals: dict[str, float] = {}
        for bout in self.bouts:
            totals[bout.activity] = totals.get(bout.activity, 0.0) + bout.end_s - bout.start_s
        return {activity: round(seconds, 3) for activity, seconds in Counter(totals).most_common()}


def bouts_of(windows: Sequence[Interval]) -> Iterator[Interval]:
    """Of one gap-free run. Where two windows disagree, the change is put in the middle of their overlap."""
    groups = [list(group) for _, group in groupby(windows, key=lambda window: window.activity)]
    changes = [change_s(before[-1], after[0]) for before, after in pairwise(groups)]
    edges = [windows[0].start_s, *changes, windows[-1].end_s] if windows else []
    for group, (start_s, end_s) in zip(groups, pairwise(edges), strict=True):
        confidence = round(fmean(window.confidence for window in group), 4)
        yield group[0]._replace(start_s=start_s, end_s=end_s, confidence=confidence)


def change_s(before: Interval, after: Interval) -> float:
    """When one window's activity gives way to the next's."""
    return round((before.end_s + after.start_s) / 2, 4)


def cadence_spm(steps_s: np.ndarray) -> float:
    """Steps a minute, without the pauses. 0 where no step follows another."""
    intervals_s = np.diff(steps_s)
    intervals_s = intervals_s[intervals_s < _LONGEST_STEP_S]
    return round(60 / float(intervals_s.mean()), 1) if len(intervals_s) else 0.0


def clock(seconds: float) -> str:
    """Such as 4:05, or 1:04:05."""
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{rest:02d}" if minutes >= 60 else f"{minutes}:{rest:02d}"
