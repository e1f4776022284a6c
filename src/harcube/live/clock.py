"""Carries a session's time on when its phone's clock is put back.

The times alone cannot tell that from a late message. The messages' numbers can.
"""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from harcube.live.messages import Message, Readings

_LEAST_STEP_BACK_NS = 10**8
_REMEMBERED_STEPS = 16


class _Extent(NamedTuple):
    """A message's times on the phone's clock."""

    number: int
    middle_ns: int
    last_ns: int


class SteadyClock:
    def __init__(self) -> None:
        self.put_back_s = 0.0
        """By how much the phone's clock has been put back in all."""
        self._newest: _Extent | None = None
        self._ends_ns: dict[str, int] = {}
        self._shifts: deque[tuple[int, int]] = deque(maxlen=_REMEMBERED_STEPS)
        """From which message on, how many nanoseconds to add."""

    def corrected(self, message: Message) -> Message:
        """The message, with its times on the clock with which the session began."""
        if (number := message.number) is None:
            return message
        newest = self._newest
        if newest is None or number > newest.number:
            if newest and self._falls_back(message):
                message = self._step_back(message, number, newest)
            self._ends_ns |= {name: _end_ns(message, name) for name in message.rows}
            last_s = max(float(rows.times_s.max()) for rows in message.rows.values())
            self._newest = _Extent(number, message.origin_ns, message.origin_ns + round(last_s * 1e9))
        return replace(message, origin_ns=message.origin_ns + self._shift_ns(number))

    def _falls_back(self, message: Message) -> bool:
        """By its fullest sensor's own earlier times, since one sensor's rows may lag behind another's."""
        name = max(message.rows, key=lambda name: len(message.rows[name].times_s))
        return _end_ns(message, name) < self._ends_ns.get(name, 0) - _LEAST_STEP_BACK_NS

    def _shift_ns(self, number: int) -> int:
        return next((shift_ns for first, shift_ns in reversed(self._shifts) if number >= first), 0)

    def _step_back(self, message: Message, number: int, newest: _Extent) -> Message:
        """Joins the new times to the old. The message may begin with rows from before the step."""
        old_end_s = (newest.last_ns - message.origin_ns) / 1e9
        times_s = np.unique(np.concatenate([rows.times_s for rows in message.rows.values()]))
        interval_s = float(np.median(np.diff(times_s))) if len(times_s) > 2 else 0.01
        missing_s = (number - newest.number - 1) * ((newest.last_ns - newest.middle_ns) * 2 / 1e9)
        step_s = max(old_end_s + missing_s, times_s[-1]) + interval_s - times_s[0]
        self._shifts.append((number, self._shift_ns(newest.number) + round(step_s * 1e9)))
        self.put_back_s += step_s
        self._ends_ns.clear()
        middle_s = float(np.median(times_s - step_s * (times_s > old_end_s)))
        rows = {
            name: Readings(own.times_s - step_s * (own.times_s > old_end_s) - middle_s, own.values)
            for name, own in message.rows.items()
        }
        return replace(message, origin_ns=message.origin_ns + round(middle_s * 1e9), rows=rows)


def _end_ns(message: Message, name: str) -> int:
    """The time of the rows of a sensor that it lists last. One wrong time among them does not move it."""
    return message.origin_ns + round(float(np.median(message.rows[name].times_s[-3:])) * 1e9)
