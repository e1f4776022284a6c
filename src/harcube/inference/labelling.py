"""Labels one recording: each stretch with the best sensors that it has."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from heapq import merge
from operator import attrgetter

from harcube.errors import InputError
from harcube.inference.batches import LONGEST_BATCHED_S, can_batch, label_many
from harcube.inference.streaming import Stream
from harcube.inference.stretches import Samples, stretches_of
from harcube.inference.summary import summarise
from harcube.inference.timeline import Interval, Timeline
from harcube.pipeline.trained import Trained
from harcube.signals.clock import SLOWEST_HZ
from harcube.signals.recording import Recording

_LOW_RATE_SHARE = 0.75
# A phone asked for 15 Hz gives 14.9.
_CLOCK_TOLERANCE = 0.98
CONTEXT_S = 15.0
"""What a model reads around a moment. A sensor that is usable for less does more harm than good."""


def least_rate_hz(trained: Trained) -> float:
    """Slower samples get no label. A model that was trained at a low rate takes that rate."""
    return min(SLOWEST_HZ, _LOW_RATE_SHARE * trained.recipe.signal.rate_hz)


def label(
    trained: Trained, recording: Recording, name: str, timeline: Timeline, *, smooth: bool = True
) -> None:
    """Add the recording to the timeline, or raise `InputError` if none of it can be labelled.

    One that is only too slow is added as well, since the days count its time as unlabelled.
    """
    least_hz = least_rate_hz(trained)
    rates_hz = dict.fromkeys(recording.sensors, recording.rate_hz) | getattr(recording, "native_rates_hz", {})
    best = _usable(trained, recording.sensors)
    with suppress(InputError):
        best = _usable(trained, [sensor for sensor in recording.sensors if rates_hz[sensor] >= least_hz])
    required = [sensor for sensor in best if not _can_spare(trained, best, sensor)]
    stretches = stretches_of(recording, required, least_hz)
    labeller = _Labeller(trained, recording.rate_hz, name, smooth)
    windows = labeller.windows(stretches, best)
    unlabelled_s = Counter[str]()
    for samples, own in zip(stretches, windows, strict=True):
        if not own:
            unlabelled_s[samples.fault] += samples.length / recording.rate_hz  # type: ignore[assignment]
    if not any(windows) and "" in unlabelled_s:
        longest_s = max(samples.length for samples in stretches if not samples.fault) / recording.rate_hz
        fewest_s = trained.for_sensors(best).fewest_samples / trained.recipe.signal.rate_hz
        raise InputError(
            f"It has at most {longest_s:.3g} s without a gap, and the model needs {fewest_s:.3g} s. "
            "Record for longer."
        )
    timeline.add(summarise(recording, name, windows, labeller.read, timeline.on_foot, stretches), windows)
    if not any(windows):
        slowest = (
            f". It was recorded at {recording.rate_hz:.3g} Hz: record faster"
            if recording.rate_hz < least_hz
            else ""
        )
        raise InputError(f"None of it can be labelled: {' or '.join(unlabelled_s)}{slowest}.")
    warnings = [
        *recording.warnings,
        *trained.for_sensors(best).notes(best),
        *_rate_warnings(trained.for_sensors(best), {sensor: rates_hz[sensor] for sensor in best}),
        *(
            f"{seconds:.1f} s have no label: {fault or 'they lie in stretches shorter than a window'}."
            for fault, seconds in unlabelled_s.items()
            if seconds >= 0.05
        ),
    ]
    if (bridged_s := sum(own.length for own in stretches) / recording.rate_hz - recording.duration_s) > 0.1:
        warnings.append(f"Holes of under a second were bridged: {bridged_s:.1f} s in all.")
    timeline.warnings += [f"{name}: {warning}" for warning in dict.fromkeys(warnings)]


class _Labeller:
    def __init__(self, trained: Trained, rate_hz: float, name: str, smooth: bool) -> None:
        self._trained = trained
        self._rate_hz = rate_hz
        self._name = name
        self._smooth = smooth
        self._step_s = trained.recipe.signal.step / trained.recipe.signal.rate_hz
        self.read: set[str] = set()
        """The sensors that gave a window."""

    def windows(self, stretches: Sequence[Samples], best: set[str]) -> list[list[Interval]]:
        """Of each stretch."""
        batched: dict[int, list[Interval]] = {}
        if can_batch(self._trained):
            longest = LONGEST_BATCHED_S * self._rate_hz
            short = {
                index: own
                for index, own in enumerate(stretches)
                if own.length <= longest and not own.fault and best.isdisjoint(own.usable)
            }
            found = label_many(
                self._trained,
                list(short.values()),
                best,
                self._rate_hz,
                smooth=self._smooth,
                recording=self._name,
            )
            batched = dict(zip(short, found, strict=True))
            self.read |= best if any(found) else set()
        return [
            batched[index] if index in batched else [] if own.fault else self._of_stretch(own, best)
            for index, own in enumerate(stretches)
        ]

    def _of_stretch(self, samples: Samples, best: set[str]) -> list[Interval]:
        """From the best sensors where they last, and elsewhere from those that the stretch has throughout."""
        if best.isdisjoint(samples.usable):
            return self._stream(samples, best, 0, samples.length)
        context = round(CONTEXT_S * self._rate_hz)
        ranges = [(0, samples.length)]
        for own in (samples.usable[sensor] for sensor in best & samples.usable.keys()):
            ranges = [
                (max(a, c), min(b, d)) for a, b in ranges for c, d in own if min(b, d) - max(a, c) >= context
            ]
        runs = [run for start, stop in ranges if (run := self._stream(samples, best, start, stop))]
        lesser = _usable(self._trained, samples.sensors.keys() - samples.usable.keys())
        edges_s = [-math.inf, *(middle_s(run[end]) for run in runs for end in (0, -1)), math.inf]
        between = []
        for after_s, before_s in zip(edges_s[::2], edges_s[1::2], strict=True):
            start = round(max(0, (after_s - samples.start_s) * self._rate_hz - context))
            stop = round(min(samples.length, (before_s - samples.start_s) * self._rate_hz + context))
            between += [
                window
                for window in self._stream(samples, lesser, start, stop)
                if after_s + 0.01 < middle_s(window) < before_s - 0.01
            ]
        return list(merge(*runs, between, key=attrgetter("start_s")))

    def _stream(self, samples: Samples, sensors: set[str], start: int, stop: int) -> list[Interval]:
        """The windows of some rows. They lie where those of the whole stretch would."""
        steps = math.ceil(start / self._rate_hz / self._step_s)
        start = round(steps * self._step_s * self._rate_hz)
        if stop < samples.length:
            stop = round(stop / self._rate_hz // self._step_s * self._step_s * self._rate_hz)
        start_s = samples.start_s + steps * self._step_s
        stream = Stream(
            self._trained, self._rate_hz, start_s=start_s, smooth=self._smooth, recording=self._name
        )
        windows = (
            stream.push(**{name: samples.sensors[name][start:stop] for name in sensors}) + stream.finish()
        )
        self.read |= sensors if windows else set()
        return windows


def middle_s(window: Interval) -> float:
    return (window.start_s + window.end_s) / 2


def _usable(trained: Trained, available: Collection[str]) -> set[str]:
    return trained.for_sensors(available).usable(available)


def _can_spare(trained: Trained, sensors: set[str], sensor: str) -> bool:
    try:
        return bool(_usable(trained, sensors - {sensor}))
    except InputError:
        return False


def _rate_warnings(trained: Trained, rates_hz: dict[str, float]) -> Iterator[str]:
    model_hz = trained.recipe.signal.rate_hz
    for sensor in trained.required(rates_hz):
        if (rate_hz := rates_hz[sensor]) < _LOW_RATE_SHARE * model_hz * _CLOCK_TOLERANCE:
            yield (
                f"{sensor} was recorded at {rate_hz:.3g} Hz, far below the model's {model_hz:.3g} Hz, so "
                "labels may be wrong. Record faster."
            )
