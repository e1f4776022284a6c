"""Labels samples as they come. Batch prediction pushes a whole recording through the same object."""

import copy
import math
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from harcube.errors import InputError, unknown_name
from harcube.inference.samples import as_vectors
from harcube.inference.timeline import Interval
from harcube.numerics.threads import map_ahead
from harcube.pipeline.decisions import Decider, Verdicts, judge
from harcube.pipeline.rows import Rows
from harcube.pipeline.trained import Trained
from harcube.recipes.recipe import UNKNOWN
from harcube.signals.recording import SENSOR_UNITS
from harcube.signals.spec import SignalSpec
from harcube.signals.stream import WindowStream, chunks


class Stream:
    """One stretch of evenly spaced samples. After a gap, finish it and start another."""

    def __init__(
        self, trained: Trained, rate_hz: float, *, start_s: float, smooth: bool, recording: str = ""
    ) -> None:
        if not 0 < rate_hz < math.inf:
            raise InputError(f"rate_hz is {rate_hz!r}: give the samples a second, above 0.")
        self._trained = trained
        self._rate_hz = rate_hz
        self._start_s = start_s
        self._recording = recording
        smoothing = trained.recipe.smoothing if smooth else "none"
        self._decider = Decider(trained.chain.classes_, len(trained.classes), smoothing, trained.hmm)
        self._streams: dict[SignalSpec, WindowStream] = {}
        self._read: set[str] = set()
        self._given = 0
        self._n_pushed = 0
        self._has_window = False
        self._is_finished = False

    def push(self, **samples: ArrayLike) -> list[Interval]:
        """Takes `acc=`, `gyro=` and so on, each one sample or samples × 3, in SI units with Android's axes.

        Returns the windows whose labels are now final.
        """
        if self._is_finished:
            raise InputError("The stream is finished. Start another with the model's stream().")
        arrays = {name: _vectors(name, values) for name, values in samples.items()}
        if len(lengths := {len(values) for values in arrays.values()}) != 1:
            raise InputError("Give as many samples of each sensor, as in push(acc=acc, gyro=gyro).")
        if not self._streams:
            self._open(arrays)
        if missing := self._read - arrays.keys():
            raise InputError(f"The stream began with {min(missing)}. Give it in every push.")
        (length,) = lengths
        self._n_pushed += length
        pieces = chunks(self._trained.recipe.signal, 0, length)
        rows = (self._rows({name: arrays[name][start:stop] for name in self._read}) for start, stop in pieces)
        judged = map_ahead(self._judge, rows) if len(pieces) > 2 else map(self._judge, rows)
        return [window for verdicts in judged if len(verdicts.codes) for window in self._decide(verdicts)]

    def finish(self) -> list[Interval]:
        """Returns the windows that were waiting for later samples.

        The built-in model gives one shorter window for a stream that lasted only half a window or more.
        """
        is_open = self._streams and not self._is_finished
        self._is_finished = True
        if not is_open:
            return []
        rows = self._rows(dict.fromkeys(self._read, np.empty((0, 3))), last=True)
        n_samples = next(iter(self._streams.values())).n_waiting
        if self._has_window or n_samples < self._trained.fewest_samples:
            return self._decide(self._judge(rows), last=True)
        rows = self._trained.rows({spec: own.remainder() for spec, own in self._streams.items()})
        (window,) = self._decide(self._judge(rows), last=True)
        return [window._replace(end_s=round(self._start_s + self._n_pushed / self._rate_hz, 4))]

    def __deepcopy__(self, memo: dict[int, Any]) -> "Stream":
        """The copy goes on by itself, and shares the model."""
        memo[id(self._trained)] = self._trained
        other = copy.copy(self)
        vars(other).update(copy.deepcopy(vars(self), memo))
        return other

    def _open(self, available: Collection[str]) -> None:
        self._trained = self._trained.for_sensors(available)
        usable = self._trained.usable(available)
        for spec, sensors in self._trained.signals.items():
            self._streams[spec] = WindowStream(spec, sensors, self._rate_hz, usable)
            self._read.update(self._streams[spec].inputs)

    def _rows(self, samples: dict[str, np.ndarray], *, last: bool = False) -> Rows:
        rows = self._trained.rows({spec: own.push(samples, last=last) for spec, own in self._streams.items()})
        self._has_window |= len(rows) > 0
        return rows

    def _judge(self, rows: Rows) -> Verdicts:
        """It changes nothing in the stream, so several may run at once."""
        chain = self._trained.chain
        if len(rows):
            return judge(chain, rows, with_probabilities=True)
        return Verdicts(np.zeros(0, int), np.zeros(0, bool), np.zeros((0, len(chain.classes_))))

    def _decide(self, verdicts: Verdicts, *, last: bool = False) -> list[Interval]:
        codes, confidence = self._decider.push(verdicts, last=last)
        spec = self._trained.recipe.signal
        names = (*self._trained.classes, UNKNOWN)
        starts_s = self._start_s + (self._given + np.arange(len(codes))) * spec.step / spec.rate_hz
        self._given += len(codes)
        numbers = np.round([starts_s, starts_s + spec.size / spec.rate_hz, confidence], 4).T.tolist()
        return [
            Interval(self._recording, start_s, end_s, names[code], share)
            for code, (start_s, end_s, share) in zip(codes, numbers, strict=True)
        ]


def _vectors(sensor: str, values: ArrayLike) -> np.ndarray:
    if sensor not in SENSOR_UNITS:
        raise unknown_name("sensor", sensor, SENSOR_UNITS)
    return as_vectors(sensor, values)
