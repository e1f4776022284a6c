"""One recording of one phone. Its result is that of all the rows so far, in whatever order they came.

Nothing waits for a missing message. The labeller's state is saved every few seconds, and a late row sends it
back to the last state from before that row.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from harcube.live.clock import SteadyClock
from harcube.live.grid import LOOK_AHEAD_S, LOOK_BACK_S
from harcube.live.labeller import LiveLabeller, LiveSettings
from harcube.live.messages import Message, Readings, motion

LATEST_S = 60.0
"""A message may arrive this long after the ones that follow it."""
MOST_ROWS = 300_000
"""Kept for a session, of all its sensors together: 6 MB."""
_CHECKPOINT_EVERY_S = 5.0
_LATE_MESSAGES_TO_WARN = 3
_NO_ROWS = Readings(np.empty(0), np.empty((0, 3), np.float32))


@dataclass(frozen=True)
class _Checkpoint:
    labeller: LiveLabeller
    read_until_s: float
    """On the phone's clock."""
    made_s: float
    """On this computer's."""


class Session:
    def __init__(self, name: str, origin_ns: int, settings: LiveSettings) -> None:
        self.name = name
        self.origin_ns = origin_ns
        self.rows: dict[str, Readings] = {}
        """Of the last minute or so, by the app's names for its sensors. Times count from `origin_ns`."""
        self.rows_too_late = 0
        self.clock = SteadyClock()
        self._late_messages = 0
        """How many in a row have come too late."""
        self._checkpoints = deque([_Checkpoint(LiveLabeller(settings), -math.inf, -math.inf)])
        self._reached_s = -math.inf
        self._result: LiveLabeller | None = None

    @property
    def held(self) -> int:
        return sum(len(rows.times_s) for rows in self.rows.values())

    @property
    def warning(self) -> str | None:
        if self._late_messages >= _LATE_MESSAGES_TO_WARN:
            return "Its latest samples are over a minute behind, and get no label. Start the recording again."
        if self.clock.put_back_s:
            return (
                f"Its clock was put back by {self.clock.put_back_s:,.0f} s. Times go on from the old clock."
            )
        return None

    def add(self, message: Message) -> None:
        rows_too_late = self.rows_too_late
        shift_ns = message.origin_ns - self.origin_ns
        for name, rows in message.rows.items():
            # Through whole nanoseconds, so that a row has the same time in whichever message it comes.
            times_s, firsts = np.unique((np.rint(rows.times_s * 1e9) + shift_ns) / 1e9, return_index=True)
            self._insert(name, Readings(times_s, rows.values[firsts]))
        self._reached_s = shift_ns / 1e9
        self._late_messages = self._late_messages + 1 if self.rows_too_late > rows_too_late else 0

    def _insert(self, name: str, rows: Readings) -> None:
        held = self.rows.get(name, _NO_ROWS)
        places = np.searchsorted(held.times_s, rows.times_s)
        is_new = np.searchsorted(held.times_s, rows.times_s, side="right") == places
        in_time = is_new & (rows.times_s > self._checkpoints[0].read_until_s)
        self.rows_too_late += int(np.count_nonzero(is_new & ~in_time))
        if in_time.any():
            taken = rows.where(in_time)
            columns = zip(held, taken, strict=True)
            self.rows[name] = Readings(
                *(np.insert(old, places[in_time], new, axis=0) for old, new in columns)
            )
            while self._checkpoints[-1].read_until_s >= taken.times_s[0]:
                self._checkpoints.pop()
            self._result = None

    def result(self) -> LiveLabeller:
        """As if the recording ended with the rows so far."""
        if self._result is None:
            self._result = self._checkpoints[-1].labeller.advanced(motion(self.rows), math.inf)
        return self._result

    def tidy(self, now_s: float) -> None:
        """Saves the labeller's state if that is due, and forgets what no late message can change any more."""
        last = self._checkpoints[-1]
        # By the latest message's origin, which one wrong time among its rows does not move.
        until_s = self._reached_s - LOOK_AHEAD_S
        if until_s >= last.read_until_s + _CHECKPOINT_EVERY_S - LOOK_AHEAD_S:
            labeller = last.labeller.advanced(motion(self.rows), until_s)
            self._checkpoints.append(_Checkpoint(labeller, until_s + LOOK_AHEAD_S, now_s))
        while len(self._checkpoints) > 1 and (
            now_s - self._checkpoints[1].made_s > LATEST_S or self.held > 0.8 * MOST_ROWS
        ):
            self._checkpoints.popleft()
            self._forget(self._checkpoints[0].labeller.grid.done_s - LOOK_BACK_S)

    def _forget(self, before_s: float) -> None:
        for name, rows in self.rows.items():
            first = max(0, int(np.searchsorted(rows.times_s, before_s)) - 1)
            self.rows[name] = Readings(rows.times_s[first:].copy(), rows.values[first:].copy())
