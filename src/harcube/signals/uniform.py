"""Sensors on their own uneven clocks, brought to one uniform rate and split at gaps."""

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from harcube.errors import InputError, rounded
from harcube.signals.clock import BLOCK, Stream, Track, median_step, to_track
from harcube.signals.recording import GRAVITY, SENSOR_UNITS, UNLABELLED, Segment

MAX_SAMPLES = 300_000_000
"""In one recording: five weeks at 100 Hz."""
RATE_RANGE_HZ = (0.5, 5000.0)
GAIT_RATE_HZ = 15.0
_LEAST_COVER = 0.5
_FILTER_PERIODS = 12
_CLIPS_FROM = {"acc": 15.0, "gyro": 4.0}
"""Just below the smallest ranges that sensors have: 2 g and 250 deg/s."""

_Spans = list[tuple[float, float]]


@dataclass
class Uniform:
    """The fields of a `Recording` that depend on time."""

    rate_hz: float
    sensors: dict[str, np.ndarray]
    labels: np.ndarray
    segments: tuple[Segment, ...]
    origin_s: float
    """The first sample's time on the streams' clock. `Segment.start_s` counts from it."""
    native_rates_hz: dict[str, float]
    notes: list[str]
    warnings: list[str]

    def label(self, start_s: float, end_s: float, code: int) -> None:
        """Give `code` to the samples from `start_s` up to `end_s` on the streams' clock."""
        for segment in self.segments:
            offsets = (np.array([start_s, end_s]) - self.origin_s - segment.start_s) * self.rate_hz
            first, last = np.clip(np.ceil(offsets - 1e-3), 0, segment.stop - segment.start).astype(int)
            self.labels[segment.start + first : segment.start + last] = code


def to_uniform(
    streams: Mapping[str, Stream] | Iterable[tuple[str, Stream]],
    *,
    rate_hz: float | None = None,
    breaks_s: Sequence[float] = (),
    name: str = "recording",
) -> Uniform:
    """Resample streams, in SI units, over the times that all of them cover.

    The leading sensor (the first of acc, linacc, gyro, mag) gives the default rate and the labels.
    `breaks_s` are joins that the clock does not show, such as pauses. `name` starts each error.
    Streams given as pairs, not as a mapping, are used up: their arrays are overwritten, to save memory.
    """
    tracks: dict[str, Track] = {}
    warnings: list[str] = []
    if isinstance(streams, Mapping):
        streams = [(sensor, stream.copy()) for sensor, stream in streams.items()]
    try:
        for sensor, stream in streams:
            if any(np.may_share_memory(stream.times_s, other.times_s) for other in tracks.values()):
                stream = stream.lent()
            if track := to_track(sensor, stream, breaks_s):
                track.times_s = _shared_clock(track.times_s, tracks)
                tracks[sensor] = track
            else:
                warnings.append(f"{sensor}: left out, as it has no three samples in a row.")
            del stream, track
        return _merge(tracks, rate_hz, breaks_s, warnings)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _shared_clock(times_s: np.ndarray, tracks: dict[str, Track]) -> np.ndarray:
    """Another sensor's times if they are the same, so that they are kept only once."""
    return next((t.times_s for t in tracks.values() if np.array_equal(t.times_s, times_s)), times_s)


def _merge(
    tracks: dict[str, Track], rate_hz: float | None, breaks_s: Sequence[float], warnings: list[str]
) -> Uniform:
    if not tracks:
        raise InputError("no sensor has three samples in a row. Record for longer.")
    lead = min(tracks, key=list(SENSOR_UNITS).index)
    if not RATE_RANGE_HZ[0] <= tracks[lead].rate_hz <= RATE_RANGE_HZ[1]:
        raise InputError(
            f"the timestamps give {rounded(tracks[lead].rate_hz)} Hz, outside {RATE_RANGE_HZ[0]:g} to "
            f"{RATE_RANGE_HZ[1]:g} Hz. If their unit is misread, name it with --units."
        )
    rate = float(rate_hz or tracks[lead].rate_hz)
    spans = _shared_spans(tracks, lead, warnings)
    counts = [int((end - start) * rate + 0.5) + 1 for start, end in spans]
    if sum(counts) > MAX_SAMPLES:
        raise InputError(f"{sum(counts):,} samples are over the limit of {MAX_SAMPLES:,}. Split the file.")
    stops = np.cumsum(counts).tolist()
    origin_s = spans[0][0]
    segments = tuple(
        Segment(stop - count, stop, round(start_s - origin_s, 6))
        for (start_s, _), count, stop in zip(spans, counts, stops, strict=True)
    )
    label_changes = tracks[lead].label_changes
    uniform = Uniform(rate, {}, np.empty(0, np.int16), segments, origin_s, {}, [], warnings)
    for sensor in [sensor for sensor in SENSOR_UNITS if sensor in tracks]:
        track = tracks.pop(sensor)  # frees each sensor's rows before the next is resampled
        uniform.native_rates_hz[sensor] = track.rate_hz
        uniform.notes += track.notes
        warnings += track.warnings + _quality(sensor, track)
        uniform.sensors[sensor] = _resample(track, spans, segments, rate)
        del track
    uniform.labels = _labels(label_changes, spans, segments, rate)  # last, when there is most room
    native = ", ".join(f"{sensor} {value:.6g} Hz" for sensor, value in uniform.native_rates_hz.items())
    uniform.notes.append(f"Rates: {native}; read on one clock at {rate:.6g} Hz.")
    warnings += _joins(spans, breaks_s)
    return uniform


def _length_s(spans: _Spans) -> float:
    return sum(end - start for start, end in spans)


def _shared_spans(tracks: dict[str, Track], lead: str, warnings: list[str]) -> _Spans:
    """The stretches that every sensor covers. A sensor that would cost most of them is removed."""
    spans = tracks[lead].spans_s
    times = tracks[lead].times_s
    for sensor in [sensor for sensor in tracks if sensor != lead]:
        shared = []
        for start, end in _intersect(spans, tracks[sensor].spans_s, 1.01 / tracks[sensor].rate_hz):
            first = np.searchsorted(times, start)
            last = np.searchsorted(times, end, side="right") - 1
            if last > first:
                shared.append((float(times[first]), float(times[last])))
        lost_s = _length_s(spans) - _length_s(shared)
        if _length_s(shared) < _LEAST_COVER * _length_s(spans):
            warnings.append(f"{sensor}: left out, as it covers under half of the time that {lead} does.")
            del tracks[sensor]
            continue
        if lost_s > 1:
            warnings.append(f"Left out {lost_s:.1f} s in which {sensor} has a gap or no samples.")
        spans = shared
    return spans


def _intersect(spans: _Spans, others: _Spans, slack_s: float) -> _Spans:
    starts, ends = np.array(others).T
    shared = []
    for start, end in spans:
        for index in range(np.searchsorted(ends, start, side="right"), np.searchsorted(starts, end)):
            shared.append((max(start, starts[index] - slack_s), min(end, ends[index] + slack_s)))
    return shared


def _labels(
    changes: tuple[np.ndarray, np.ndarray] | None,
    spans: _Spans,
    segments: tuple[Segment, ...],
    rate_hz: float,
) -> np.ndarray:
    labels = np.full(segments[-1].stop, UNLABELLED, np.int16)
    if changes is not None:
        from_s, codes = changes
        for (start_s, _), segment in zip(spans, segments, strict=True):
            for first in range(segment.start, segment.stop, BLOCK):
                rows = np.arange(first, min(first + BLOCK, segment.stop))
                grid = start_s + (rows - segment.start) / rate_hz
                labels[rows] = codes[np.searchsorted(from_s, grid, side="right") - 1]
    return labels


def _resample(track: Track, spans: _Spans, segments: tuple[Segment, ...], rate_hz: float) -> np.ndarray:
    """In the track's own memory where there is room: a block is written once its rows have been read."""
    length = segments[-1].stop
    room = track.values if track.room is None else track.room
    in_place = 0.9 * len(room) < length <= len(room) and room.dtype == np.float32
    result = room[:length] if in_place else np.empty((length, 3), np.float32)
    waiting: deque[tuple[int, np.ndarray]] = deque()
    own = np.array(track.spans_s)
    for (start_s, end_s), segment in zip(spans, segments, strict=True):
        # Only the sensor's own stretch is used, so that nothing leaks over a gap or a pause.
        index = max(0, int(np.searchsorted(own[:, 0], (start_s + end_s) / 2, side="right")) - 1)
        low = np.searchsorted(track.times_s, own[index, 0])
        high = np.searchsorted(track.times_s, own[index, 1], side="right")
        times = track.times_s[low:high]
        values = track.values[low:high]
        factor = oversampling(track.rate_hz, rate_hz)
        size = max(1, BLOCK // factor)
        for first in range(segment.start, segment.stop, size):
            block = np.empty((min(size, segment.stop - first), 3), np.float32)
            read_from = low + fill(
                block, times, values, start_s + (first - segment.start) / rate_hz, rate_hz, factor
            )
            waiting.append((first, block))
            while waiting and (not in_place or waiting[0][0] + len(waiting[0][1]) <= read_from):
                place, done = waiting.popleft()
                result[place : place + len(done)] = done
    for place, done in waiting:
        result[place : place + len(done)] = done
    return result


def oversampling(native_hz: float, rate_hz: float) -> int:
    """The `factor` of `fill` that keeps a faster sensor from aliasing."""
    return math.ceil(native_hz / rate_hz) if native_hz > 1.1 * rate_hz else 1


def fill(
    block: np.ndarray, times: np.ndarray, values: np.ndarray, start_s: float, rate_hz: float, factor: int
) -> int:
    """Interpolate at `factor` times the rate; above 1, low-pass and keep every `factor`th sample.

    Returns the first row that it needed.
    """
    margin = _FILTER_PERIODS * factor if factor > 1 else 0
    grid = np.arange(-margin, (len(block) - 1) * factor + margin + 1) / (rate_hz * factor)
    near_s = 0.1 / rate_hz
    low, high = np.searchsorted(times, [start_s + grid[0] - near_s, start_s + grid[-1] + near_s])
    if factor == 1 and high - low == len(grid) and np.abs(times[low:high] - start_s - grid).max() < near_s:
        block[:] = values[low:high]  # already uniform but for the rounding of its stamps
        return max(int(low) - 1, 0)
    rows = slice(max(low - 1, 0), high + 1)
    offsets_s = times[rows] - start_s
    taps = np.sinc(0.85 * np.arange(-margin, margin + 1) / factor) * np.kaiser(2 * margin + 1, 6.0)
    for axis in range(3):
        fine = np.interp(grid, offsets_s, values[rows, axis])
        block[:, axis] = np.convolve(fine, taps / taps.sum(), "valid")[::factor] if margin else fine
    return rows.start


def _quality(sensor: str, track: Track) -> list[str]:
    found = []
    if sensor != "mag" and track.rate_hz < GAIT_RATE_HZ:
        found.append(
            f"{sensor}: a rate of {rounded(track.rate_hz)} Hz is too low for gait. Record at 50 Hz or more."
        )
    if not 0.5 < median_step(track.times_s) * track.rate_hz < 2:
        found.append(f"{sensor}: the rate is very uneven; {rounded(track.rate_hz)} Hz is its mean.")
    if sensor == "acc":
        length = np.median(np.linalg.norm(track.values[:: 1 + len(track.values) // 1000], axis=1))
        if not GRAVITY / 3 < length < 5 * GRAVITY:
            found.append(f"acc: its length is {rounded(length)} m/s^2, far from gravity. Check its unit.")
    if sensor in ("acc", "linacc") and track.rate_hz >= GAIT_RATE_HZ and _alternates(track.values):
        found.append(
            f"{sensor}: its rows alternate between unlike values. If several people or devices are mixed in "
            "them, add a column that tells them apart."
        )
    if sensor in _CLIPS_FROM:
        clipped = 0
        for axis in track.values.T:
            for limit in (axis.min(), axis.max()):
                if abs(limit) >= _CLIPS_FROM[sensor]:
                    at_limit = np.flatnonzero(axis == limit)
                    clipped += len(at_limit) if np.count_nonzero(np.diff(at_limit) == 1) >= 3 else 0
        if clipped:
            found.append(f"{sensor}: clipping; {clipped} values lie at the end of the sensor's range.")
    return found


def _alternates(values: np.ndarray) -> bool:
    """Whether, in a fifth of the rows, samples are much nearer to those a few on than to their neighbours."""
    length = min(len(values), 250)
    if length < 50:
        return False
    pieces = values[: len(values) // length * length].reshape(-1, length, 3)
    pieces = pieces[:: 1 + len(pieces) // 20]
    apart = [np.abs(pieces[:, lag:] - pieces[:, :-lag]).sum(axis=2) for lag in range(1, 5)]
    steps = np.array([np.median(own, axis=1) for own in apart])
    return bool(np.mean((steps[0] > 1) & (steps[1:].min(axis=0) < 0.4 * steps[0])) >= 0.2)


def _joins(spans: _Spans, breaks_s: Sequence[float]) -> list[str]:
    starts, ends = np.array(spans).T
    breaks = np.sort(breaks_s)
    paused = np.searchsorted(breaks, starts[1:], side="right") > np.searchsorted(breaks, ends[:-1])
    gaps_s = (starts[1:] - ends[:-1])[~paused]
    found = []
    if paused.any():
        found.append(f"Split at {paused.sum()} pause(s), during which the recording's clock stood still.")
    if len(gaps_s):
        found.append(
            f"Split at {len(gaps_s)} gap(s): {rounded(gaps_s.sum())} s in all, "
            f"longest {rounded(gaps_s.max())} s."
        )
    if (ends - starts).max() < 2 < ends[-1] - starts[0]:
        found.append("No stretch between gaps lasts 2 s, which is too short for most windows.")
    return found
