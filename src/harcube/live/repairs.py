"""What `predict` repairs in a file, done on one sensor's rows as they come: stalls, slow rows and holes."""

import numpy as np

from harcube.live.messages import Readings
from harcube.signals.clock import GAP_INTERVALS, GAP_S, median_step, restamp_stalls
from harcube.signals.holes import HISTORY_S, bridge, bridged_groups

_STEPS_AROUND = 6


def repaired(rows: Readings, least_hz: float) -> Readings:
    """Without the rows that come at under `least_hz`, and with short holes filled."""
    if len(rows.times_s) < 3:
        return rows
    rows = Readings(rows.times_s.copy(), rows.values)
    restamp_stalls(rows.times_s)
    rows = rows.where(~is_slow(rows.times_s, least_hz))
    return _bridged(rows) if len(rows.times_s) > 1 else rows


def is_slow(times_s: np.ndarray, least_hz: float) -> np.ndarray:
    """The rows with mostly long steps around them. One long step is a hole."""
    is_long = np.pad(np.diff(times_s) * least_hz > 1, _STEPS_AROUND // 2, "reflect")
    return np.convolve(is_long, np.ones(_STEPS_AROUND), "valid") > _STEPS_AROUND / 2


def _bridged(rows: Readings) -> Readings:
    times_s = rows.times_s
    step_s = median_step(times_s)
    firsts = 1 + np.flatnonzero(np.diff(times_s) > max(GAP_S, GAP_INTERVALS * step_s))
    starts_s = times_s[np.append(0, firsts)]
    ends_s = times_s[np.append(firsts, len(times_s)) - 1]
    holes_s = (starts_s[1:] - ends_s[:-1] - step_s).round(6)
    for group in bridged_groups((ends_s - starts_s + step_s).tolist(), holes_s.tolist()):
        for piece in group[1:]:
            rows = _filled(rows, starts_s[group[0]], ends_s[piece - 1], step_s)
    return rows


def _filled(rows: Readings, since_s: float, last_s: float, step_s: float) -> Readings:
    """Fills the hole after the row at `last_s`, from the rows since `since_s`."""
    after = int(np.searchsorted(rows.times_s, last_s, side="right"))
    even_s = last_s - step_s * np.arange(round(min(HISTORY_S, last_s - since_s) / step_s), -1, -1)
    before = np.column_stack([np.interp(even_s, rows.times_s, axis) for axis in rows.values.T])
    count = round((rows.times_s[after] - last_s) / step_s) - 1
    times_s = np.linspace(last_s, rows.times_s[after], count + 2)[1:-1]
    values = bridge(before, count, rows.values[after], 1 / step_s)
    return Readings(np.insert(rows.times_s, after, times_s), np.insert(rows.values, [after], values, axis=0))
