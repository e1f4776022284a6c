"""When the phone was worn, and how much time each moment stands for where a logger records in turns."""

from typing import NamedTuple

import numpy as np

from harcube.signals.holes import LONGEST_HOLE_S

_NON_WEAR_S = 3600.0
_INTERRUPTION_S = 120.0
_LONGEST_OFF_S = 900.0
_FEWEST_CYCLES = 5
_CYCLE_TOLERANCE = 0.25


class DutyCycle(NamedTuple):
    on_s: float
    off_s: float
    weights: np.ndarray
    """For each span, the seconds that one of its seconds stands for."""

    @property
    def longest_gap_s(self) -> float:
        """That belongs to the cycle, and so breaks no run."""
        return LONGEST_HOLE_S + (1 + _CYCLE_TOLERANCE) * self.off_s


def runs_of(starts_s: np.ndarray, ends_s: np.ndarray, is_joined: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The start and end of each run of spans, and each span's run. `is_joined` lies between the spans."""
    is_first = np.append(True, ~is_joined)[: len(starts_s)]
    return np.column_stack([starts_s[is_first], ends_s[np.roll(is_first, -1)]]), is_first.cumsum() - 1


def is_laid_aside(starts_s: np.ndarray, ends_s: np.ndarray, is_untouched: np.ndarray) -> np.ndarray:
    """Which spans lie untouched for an hour or more, but for interruptions of two minutes."""
    own = np.flatnonzero(is_untouched)
    between_s = starts_s[own[1:]] - ends_s[own[:-1]]
    is_joined = between_s <= np.where(np.diff(own) == 1, _LONGEST_OFF_S, _INTERRUPTION_S)
    runs_s, run = runs_of(starts_s[own], ends_s[own], is_joined)
    found = np.zeros(len(starts_s), bool)
    found[own] = (runs_s[:, 1] - runs_s[:, 0])[run] >= _NON_WEAR_S - LONGEST_HOLE_S
    return found


def duty_cycle(starts_s: np.ndarray, ends_s: np.ndarray) -> DutyCycle:
    """Of a day's spans. Without one, `on_s` and `off_s` are 0 and all weights are 1."""
    runs_s, run = runs_of(starts_s, ends_s, starts_s[1:] - ends_s[:-1] < LONGEST_HOLE_S)
    ons_s = runs_s[:, 1] - runs_s[:, 0]
    offs_s = runs_s[1:, 0] - runs_s[:-1, 1]
    is_short = offs_s <= _LONGEST_OFF_S
    if is_short.sum() >= _FEWEST_CYCLES:
        on_s, off_s = np.median(ons_s[:-1][is_short]), np.median(offs_s[is_short])
        is_off = np.abs(offs_s / off_s - 1) <= _CYCLE_TOLERANCE
        is_cycle = is_off & (np.abs(ons_s[:-1] / on_s - 1) <= _CYCLE_TOLERANCE)
        if is_cycle.sum() >= max(_FEWEST_CYCLES, 0.6 * is_short.sum()):
            on_s, off_s = ons_s[:-1][is_cycle].mean(), offs_s[is_cycle].mean()
            is_on = (np.append(is_off, False) | np.append(False, is_off)) & (ons_s <= 2 * on_s)
            return DutyCycle(float(on_s), float(off_s), np.where(is_on, 1 + off_s / on_s, 1.0)[run])
    return DutyCycle(0.0, 0.0, np.ones(len(starts_s)))
