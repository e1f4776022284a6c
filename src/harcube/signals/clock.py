"""One sensor's own clock: its order, repeated stamps, gaps, held values and rate."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from harcube.errors import InputError

GAP_S = 0.25
"""A silence is a gap if it is longer than this and than `GAP_INTERVALS` usual intervals."""
GAP_INTERVALS = 5
BLOCK = 1 << 18
"""Rows handled at once, so that a day-long recording needs no day-long temporaries."""
_FEWEST_ROWS = 3
_RESTART_S = 1.0
_RESTART_ROWS = 10


class Stream(NamedTuple):
    """A sensor's rows as they were logged."""

    times_s: np.ndarray
    values: np.ndarray
    """Rows × 3. Rows with a NaN are left out."""
    labels: np.ndarray | None = None
    """An integer code for each row."""

    def lent(self) -> "Stream":
        """With read-only times, as another sensor needs them too."""
        times_s = self.times_s.view()
        times_s.flags.writeable = False
        return self._replace(times_s=times_s)

    def copy(self) -> "Stream":
        labels = None if self.labels is None else np.array(self.labels)
        return Stream(np.array(self.times_s, np.float64), np.array(self.values, np.float32), labels)


@dataclass
class Track:
    """A sensor's rows on a rising clock."""

    times_s: np.ndarray
    values: np.ndarray
    spans_s: list[tuple[float, float]]
    """The first and last time of each stretch without a gap."""
    rate_hz: float
    label_changes: tuple[np.ndarray, np.ndarray] | None
    """The times from which each code holds, and the codes."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    room: np.ndarray | None = None
    """The array that `values` lie at the start of, which may be longer."""


def median_step(times: np.ndarray) -> float:
    """The usual forward step of a clock, or 0 if it never advances."""
    stride = max(1, len(times) // BLOCK) | 1
    steps = times[1::stride] - times[:-1:stride]
    if not (steps > 0).any():
        steps = np.diff(times)
    steps = steps[steps > 0]
    return float(np.median(steps)) if len(steps) else 0.0


def falls(times: np.ndarray, by: float) -> np.ndarray:
    """The rows whose time is more than `by` before that of the last row that has one."""
    found = [np.empty(0, np.intp)]
    last = np.nan
    for rows in blocks(len(times)):
        block = times[rows]
        known = None if np.isfinite(block).all() else np.flatnonzero(np.isfinite(block))
        block = block if known is None else block[known]
        fallen = np.flatnonzero(np.diff(block, prepend=last) < -by)
        found.append(rows.start + (fallen if known is None else known[fallen]))
        last = block[-1] if len(block) else last
    return np.concatenate(found)


def restarts(stream: Stream) -> list[int]:
    """The rows at which a clock starts again, over times that other samples already hold."""
    times_s, values, labels = stream

    def sample(row: int) -> tuple[float, bytes, int]:
        return times_s[row], values[row].tobytes(), 0 if labels is None else labels[row]

    fallen = falls(times_s, _RESTART_S)
    edges = np.append(fallen, len(times_s))
    long_enough = np.diff(edges) >= _RESTART_ROWS
    found: list[int] = []
    for start, stop in zip(fallen[long_enough], edges[1:][long_enough], strict=True):
        first = found[-1] if found else 0
        began_s = np.sort(times_s[first : first + 3])[:2][-1]
        probe = start + np.flatnonzero(times_s[start:stop] >= began_s)[: 8 * _RESTART_ROWS]
        if len(probe) < _RESTART_ROWS:
            continue
        probe = probe[np.argsort(times_s[probe])][len(probe) // 4 : -len(probe) // 4]  # without wrong stamps
        before = times_s[first:start]
        earlier = first + np.flatnonzero((before >= times_s[probe[0]]) & (before <= times_s[probe[-1]]))
        # Rows that merely lie between two late blocks do not hold their times.
        probe_s = times_s[probe]
        after = np.searchsorted(probe_s, times_s[earlier]).clip(1, len(probe) - 1)
        apart_s = np.minimum(probe_s[after] - times_s[earlier], times_s[earlier] - probe_s[after - 1])
        earlier = earlier[apart_s <= 0.75 * median_step(probe_s)]
        seen = set(map(sample, earlier.tolist()))
        copies = sum(sample(row) in seen for row in probe)
        # Sorting mends late rows, and a block sent twice is dropped. Two takes must not be interleaved.
        if len(earlier) >= 0.5 * len(probe) > copies:
            found.append(int(start))
    return found


def to_track(sensor: str, stream: Stream, breaks_s: Sequence[float] = ()) -> Track | None:
    """Clean a stream's clock. None if no stretch of it has three rows.

    The stream is used up: its arrays are rearranged in place, as a day of them is large. Times that
    are read-only are copied if they need mending.
    """
    notes: list[str] = []
    warnings: list[str] = []
    room = stream.values
    usable = np.isfinite(stream.times_s)
    for rows in blocks(len(usable)):
        if not (known := np.isfinite(stream.values[rows])).all():
            usable[rows] &= known.all(axis=1)
    if not usable.all():
        notes.append(
            f"{sensor}: left out {len(usable) - np.count_nonzero(usable)} rows without a time or a value."
        )
        stream = _keep(stream, usable)
    del usable
    if len(stream.times_s) < _FEWEST_ROWS:
        return None
    stream = _put_in_order(sensor, stream, notes)
    stream = _gather_bursts(sensor, stream, notes)
    stream = _settle_repeats(sensor, stream, notes)
    times = stream.times_s
    values = stream.values
    gap_s = max(GAP_S, GAP_INTERVALS * median_step(times))
    cuts = np.union1d(np.flatnonzero(_steps_over(times, gap_s)), np.searchsorted(times, breaks_s))
    edges = np.union1d(cuts, [0, len(times)]).astype(int).tolist()
    pieces = [(start, stop) for start, stop in pairwise(edges) if stop - start >= _FEWEST_ROWS]
    if not pieces:
        return None
    if strays := len(times) - sum(stop - start for start, stop in pieces):
        warnings.append(f"{sensor}: left out {strays} stray rows, cut off from the rest by a gap in time.")
    spans = [(float(times[start]), float(times[stop - 1])) for start, stop in pieces]
    track = Track(times, values, spans, _rate(times, pieces), _label_changes(stream), notes, warnings, room)
    _release_held(sensor, track, pieces)
    return track


def blocks(rows: int) -> Iterator[slice]:
    return (slice(start, min(start + BLOCK, rows)) for start in range(0, rows, BLOCK))


def _steps_over(times: np.ndarray, step_s: float) -> np.ndarray:
    """Which rows come more than `step_s` after the row before. The first does."""
    over = np.ones(len(times), bool)
    for rows in blocks(len(times) - 1):
        over[1:][rows] = times[1:][rows] - times[:-1][rows] > step_s
    return over


def _compact(array: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """`array[wanted]`, in the array's own memory unless that is read-only."""
    if not array.flags.writeable:
        return array[wanted]
    filled = 0
    for rows in blocks(len(array)):
        kept = array[rows].compress(wanted[rows], axis=0)
        array[filled : filled + len(kept)] = kept
        filled += len(kept)
    return array[:filled]


def _keep(stream: Stream, wanted: np.ndarray) -> Stream:
    labels = None if stream.labels is None else _compact(stream.labels, wanted)
    return Stream(_compact(stream.times_s, wanted), _compact(stream.values, wanted), labels)


def _owned(stream: Stream) -> Stream:
    return stream if stream.times_s.flags.writeable else stream._replace(times_s=stream.times_s.copy())


def _put_in_order(sensor: str, stream: Stream, notes: list[str]) -> Stream:
    times = stream.times_s
    late = np.count_nonzero(times[1:] < times[:-1])
    if not late:
        return stream
    if found := restarts(stream):
        raise InputError(
            f"the clock of {sensor} starts again at its row {found[0] + 1}. Put each take in its own file."
        )
    notes.append(f"{sensor}: time steps back {late} times, so the rows were sorted.")
    stream = _owned(stream)
    times = stream.times_s
    backwards = not (times[1:] > times[:-1]).any()
    # Late rows seldom move far, so the stretches that no row leaves are sorted one by one.
    starts = np.arange(0, len(times), 1024)
    latest = np.maximum.accumulate(np.maximum.reduceat(times, starts))
    earliest = np.minimum.accumulate(np.minimum.reduceat(times, starts)[::-1])[::-1]
    edges = [] if backwards else starts[1:][latest[:-1] <= earliest[1:]].tolist()
    columns = [times, *stream.values.T] + ([] if stream.labels is None else [stream.labels])
    for start, stop in pairwise([0, *edges, len(times)]):
        order = slice(None, None, -1) if backwards else np.argsort(times[start:stop], kind="stable")
        for column in columns:
            column[start:stop] = column[start:stop][order]
    return stream


def _gather_bursts(sensor: str, stream: Stream, notes: list[str]) -> Stream:
    """Samples stamped on delivery come in bursts. Give each burst one stamp, to be spread like a repeat."""
    times = stream.times_s
    steps = np.diff(times[:BLOCK])
    step = median_step(times[:BLOCK])
    waits = steps[steps > 8 * step]
    if step > 0.0025 or not 8 <= len(waits) <= len(steps) / 4:
        return stream
    wait_s = float(np.median(waits))
    if wait_s > 1.2 or wait_s * len(waits) < 2 * steps[steps <= 8 * step].sum():
        return stream
    notes.append(f"{sensor}: rows are stamped in bursts, every {wait_s:.2g} s.")
    stream = _owned(stream)
    times = stream.times_s
    times[~_steps_over(times, 8 * step)] = -np.inf
    np.maximum.accumulate(times, out=times)
    return stream


def _settle_repeats(sensor: str, stream: Stream, notes: list[str]) -> Stream:
    """Drop rows that were written twice, and space out different samples that share a stamp."""
    copied = _steps_over(stream.times_s, 0)
    np.logical_not(copied, out=copied)
    repeats = np.count_nonzero(copied)
    for rows in blocks(len(copied) - 1) if repeats else ():
        copied[1:][rows] &= ~_moved(stream.values, rows).any(axis=0)
    copies = np.count_nonzero(copied)
    tick_s = median_step(stream.times_s)
    if not tick_s or (repeats - copies > len(copied) / 2 and tick_s > 1.5):
        raise InputError(
            "the timestamps are too coarse to give a rate. Pass --columns time=none and --rate-hz."
        )
    # Under a coarse clock, a still sensor repeats itself by chance: those rows are real samples.
    if copies and (copies == repeats or tick_s < 0.05):
        notes.append(f"{sensor}: left out {copies} rows that repeat the time and values of another.")
        stream = _keep(stream, ~copied)
        repeats = repeats - copies
    if repeats:
        notes.append(f"{sensor}: {repeats} rows share a timestamp and were spaced evenly.")
        stream = _owned(stream)
        _spread(stream.times_s, tick_s)
    return stream


def _moved(values: np.ndarray, steps: slice) -> np.ndarray:
    """For each axis, and each of these steps from one row to the next, whether its value changes."""
    return np.array([axis[1:][steps] != axis[:-1][steps] for axis in values.T])


def _spread(times: np.ndarray, tick_s: float) -> None:
    start = 0
    after_gap = True
    usual = 0.0
    while start < len(times):
        last_s = times[min(start + BLOCK, len(times)) - 1]
        stop = start + int(np.searchsorted(times[start:], last_s, side="right"))
        block = times[start:stop]
        firsts = np.flatnonzero(_steps_over(block, 0))
        counts = np.diff(firsts, append=len(block))
        room_s = np.diff(block[firsts], append=times[stop] if stop < len(times) else np.inf)
        ends = room_s > max(1.5 * tick_s, min(2.5 * tick_s, GAP_S))
        begins = np.append(after_gap, ends[:-1])
        usual = usual or float(np.median(counts))
        # The first and the last tick of a stretch are only partly filled.
        slots = np.where(begins | ends, np.maximum(counts, usual), counts)
        spacing_s = np.where(ends, tick_s, room_s) / slots
        skipped = np.where(begins & ~ends, slots - counts, 0)
        block += (np.arange(len(block)) + np.repeat(skipped - firsts, counts)) * np.repeat(spacing_s, counts)
        start = stop
        after_gap = ends[-1]


def _rate(times: np.ndarray, pieces: list[tuple[int, int]]) -> float:
    """Intervals over time. The median interval would be wrong for rounded stamps."""
    step = median_step(times)
    count = regular_count = 0
    span = regular_span = 0.0
    for start, stop in pieces:
        for first in range(start, stop - 1, BLOCK):
            steps = np.diff(times[first : min(first + BLOCK + 1, stop)])
            regular = steps[(steps > 0.4 * step) & (steps < 1.75 * step)]
            count = count + len(steps)
            span = span + steps.sum()
            regular_count = regular_count + len(regular)
            regular_span = regular_span + regular.sum()
    start, stop = max(pieces, key=lambda piece: piece[1] - piece[0])
    sample = times[start : min(stop, start + BLOCK)]
    wander_s = np.ptp(sample - np.linspace(sample[0], sample[-1], len(sample)))
    # A few lost samples do not lower a sensor's rate; long steps that recur evenly are rounding.
    rounded = wander_s < 1.25 * step and count - regular_count > 2 * len(pieces)
    if regular_count > 0.85 * count and regular_span > 0.7 * span and not rounded:
        count = regular_count
        span = regular_span
    if span <= 0:
        raise InputError("the timestamps do not advance. Pass --columns time=none and --rate-hz.")
    rate = float(count / span)
    doubt = rate * min(max(len(pieces) * min(wander_s, step), 1e-6) / span, 1e-3)
    return next((round(rate, n) for n in range(6) if abs(round(rate, n) - rate) <= doubt), rate)


def _label_changes(stream: Stream) -> tuple[np.ndarray, np.ndarray] | None:
    if stream.labels is None:
        return None
    labels = stream.labels
    rows = np.flatnonzero(labels[1:] != labels[:-1]) + 1
    between_s = (stream.times_s[rows - 1] + stream.times_s[rows]) / 2
    return np.append(-np.inf, between_s), labels[np.append(0, rows)]


def _release_held(sensor: str, track: Track, pieces: list[tuple[int, int]]) -> None:
    """Where a logger repeats a slow sensor's last value, keep the updates and take their rate."""
    fresh = np.ones(len(track.values), bool)
    holds = 0
    whole = 0
    for steps in blocks(len(fresh) - 1):
        moved = _moved(track.values, steps)
        fresh[1:][steps] = moved.any(axis=0)
        after_hold = fresh[1:][steps] & ~fresh[:-1][steps]
        holds += int(np.count_nonzero(after_hold))
        # A still, coarsely rounded sensor repeats too, but then seldom moves on all its axes at once.
        whole += int(np.count_nonzero(after_hold & moved[moved.any(axis=1)].all(axis=0)))
    updates = np.count_nonzero(fresh)
    if updates == 1:
        track.warnings.append(f"{sensor}: one value is held throughout; the sensor may be absent.")
        return
    is_held = holds >= max(5, 0.2 * updates) and whole >= 0.5 * holds
    lasts_s = np.diff(track.times_s[fresh]) if is_held else np.empty(0)
    if not len(lasts_s) or np.median(lasts_s) > 1.5:
        _warn_of_freezes(sensor, track, fresh)
        return
    longest_s = max(GAP_S, GAP_INTERVALS * float(np.median(lasts_s)))
    rate = float(f"{1 / lasts_s[lasts_s <= longest_s].mean():.4g}")
    track.warnings.append(
        f"{sensor}: values are held; it changes at about {rate:.3g} Hz in {track.rate_hz:.3g} rows a second."
    )
    rows = np.flatnonzero(fresh)
    fresh[rows[1:][lasts_s > longest_s] - 1] = True
    fresh[[row for start, stop in pieces for row in (start, stop - 1)]] = True
    track.times_s = _compact(track.times_s, fresh)
    track.values = _compact(track.values, fresh)
    track.rate_hz = min(rate, track.rate_hz)


def _warn_of_freezes(sensor: str, track: Track, fresh: np.ndarray) -> None:
    longest = 0
    last = 0
    for rows in blocks(len(fresh)):
        updates = np.append(last, rows.start + np.flatnonzero(fresh[rows]))
        longest = max(longest, np.diff(updates).max(initial=0), rows.stop - updates[-1])
        last = updates[-1]
    longest_s = (longest - 1) / track.rate_hz
    if longest_s >= 2:
        track.warnings.append(f"{sensor}: one value is held for {longest_s:.1f} s; the sensor may be stuck.")
