"""Measures one file. The result depends on that file and the model alone, so it can be cached."""

import json
import zlib
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np

from harcube.daily.quality import Correction, inspected
from harcube.errors import InputError
from harcube.inference.labelling import label
from harcube.inference.on_foot import chosen_on_foot
from harcube.inference.prediction import Model
from harcube.inference.sources import noting, recording_name
from harcube.inference.stretches import stretches_of
from harcube.inference.timeline import Interval, LabelledRecording, Stretch, Timeline
from harcube.signals.recording import GRAVITY, Recording

EPOCH_S = 5.0
_EPOCHS_AT_ONCE = 200


@dataclass(frozen=True)
class MeasuredRecording:
    """What is kept of one recording. Times are real seconds from its start."""

    labelled: LabelledRecording
    epochs: np.ndarray
    """The middle, the length and the ENMO in mg of each epoch."""
    faults_s: dict[str, np.ndarray]
    """The starts and ends of each fault."""
    calibration: str


@dataclass
class Measured:
    """What is kept of one file."""

    labels: list[str]
    on_foot: list[str]
    recordings: list[MeasuredRecording] = field(default_factory=list)
    errors: dict[str, str] = field(default_factory=dict)
    """The recordings that have no label, and why."""

    @property
    def subjects(self) -> dict[str, str | None]:
        """By recording, the subject that it names."""
        return {own.labelled.name: own.labelled.subject for own in self.recordings}

    def to_bytes(self) -> bytes:
        return zlib.compress(json.dumps(self, default=_plain).encode(), 1)

    @classmethod
    def from_bytes(cls, content: bytes) -> "Measured":
        fields = json.loads(zlib.decompress(content))
        return cls(**fields | {"recordings": [_restored(**own) for own in fields["recordings"]]})


def measure(
    model: Model, recordings: Iterable[Recording], format: str = "", *, on_foot: Collection[str] | None = None
) -> Measured:
    """Label recordings as `predict` does, and add their intensity and their faults."""
    measured = Measured(model.labels, chosen_on_foot(model.labels, on_foot))
    for recording in recordings:
        name = recording_name(recording, format)
        timeline = Timeline(on_foot=measured.on_foot)
        with noting(measured.errors, name):
            if recording.start is None:
                raise InputError(
                    "its times have no date, so it belongs to no day. Export it with the clock time."
                )
            label(model._trained, recording, name, timeline)
        measured.recordings += [_measured(recording, labelled) for labelled in timeline.recordings]
    return measured


def enmo_epochs(recording: Recording, correction: Correction) -> np.ndarray:
    """The middle, length and mean of max(|acc| − 1 g, 0) in mg, for every 5 s of each stretch."""
    found = [np.empty((0, 3))]
    size = max(1, round(EPOCH_S * recording.rate_hz))
    for samples in stretches_of(recording) if "acc" in recording.sensors else ():
        for first in range(0, samples.length, size * _EPOCHS_AT_ONCE):
            values = samples.sensors["acc"][first : first + size * _EPOCHS_AT_ONCE]
            values = correction.applied(values, samples.first_row + first)
            excess = np.maximum(np.sqrt(np.einsum("ij,ij->i", values, values)) - GRAVITY, 0)
            starts = np.arange(0, len(excess), size)
            counts = np.minimum(size, len(excess) - starts)
            epochs = np.empty((len(starts), 3))
            epochs[:, 0] = (
                samples.start_s + samples.paused_s + (first + starts + counts / 2) / recording.rate_hz
            )
            epochs[:, 1] = counts / recording.rate_hz
            epochs[:, 2] = np.add.reduceat(excess, starts) / counts * (1000 / GRAVITY)
            found.append(epochs)
    return np.concatenate(found).round(3)


def _measured(recording: Recording, labelled: LabelledRecording) -> MeasuredRecording:
    faults, correction = inspected(recording)
    return MeasuredRecording(
        replace(labelled, stretches=[replace(own, trace=None) for own in labelled.stretches]),
        enmo_epochs(recording, correction),
        {name: recording.spans_s(rows, with_pauses=True) for name, rows in faults.items() if len(rows)},
        correction.method,
    )


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist()
    return value.isoformat() if isinstance(value, datetime) else vars(value)


def _restored(
    labelled: dict[str, Any], epochs: list[Any], faults_s: dict[str, Any], calibration: str
) -> MeasuredRecording:
    for own in labelled["stretches"]:
        own["bouts"] = [Interval(*bout) for bout in own["bouts"]]
        own["steps_s"] = np.array(own["steps_s"])
        own["untouched_s"] = [(start_s, end_s) for start_s, end_s in own["untouched_s"]]
    labelled["stretches"] = [Stretch(**own) for own in labelled["stretches"]]
    labelled["start"] = datetime.fromisoformat(labelled["start"])
    labelled["sensors"] = tuple(labelled["sensors"])
    return MeasuredRecording(
        LabelledRecording(**labelled),
        np.reshape(epochs, (-1, 3)),
        {name: np.array(spans_s) for name, spans_s in faults_s.items()},
        calibration,
    )
