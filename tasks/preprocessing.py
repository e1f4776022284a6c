"""The recordings of one subject and position as a study sees them, and the index of their windows."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from harcube.evaluation.copies import without_copies
from harcube.evaluation.index import WindowIndex, index_windows, joined, selected
from harcube.fingerprint import code_digest
from harcube.recipes.recipe import Selection, digest
from harcube.signals.recording import UNLABELLED, Recording
from harcube.signals.spec import SignalSpec
from harcube.storage.cache import Cache, Entry
from harcube.storage.signals import read_recordings
from harcube.studies.scope import Unit
from harcube.tasks.job import Sample, SampleJob


@dataclass(frozen=True, kw_only=True)
class WindowsJob(SampleJob):
    stage: ClassVar[str] = "Windows"
    specs: tuple[SignalSpec, ...]


def preprocess(cache: Cache, job: WindowsJob) -> None:
    """Cuts one subject and position into labelled windows, at each rate and length."""
    (unit,) = job.sample.units
    recordings = unit_recordings(cache, unit, job.sample.selection)
    for spec in job.specs:
        _store_index(cache, index_key(unit, job.sample.selection, spec), recordings, spec)


def unit_recordings(cache: Cache, unit: Unit, selection: Selection) -> list[Recording]:
    recordings = [recording for store in unit.stores for recording in read_recordings(cache.workspace, store)]
    renames = selection.renames(unit.dataset)
    if renames or selection.optional_sensors:
        recordings = [_as_used(recording, renames, selection.optional_sensors) for recording in recordings]
    return selected(recordings, selection)


def _as_used(recording: Recording, renames: dict[str, str], optional_sensors: tuple[str, ...]) -> Recording:
    names = [renames.get(activity, activity) for activity in recording.activities]
    activities = tuple(dict.fromkeys(filter(None, names)))
    codes = [activities.index(name) if name else UNLABELLED for name in names]
    absent = {name: np.zeros((len(recording), 3), np.float32) for name in optional_sensors}
    labels = np.array([*codes, UNLABELLED])[recording.labels]
    return replace(recording, sensors=absent | recording.sensors, labels=labels, activities=activities)


def seeded(*content: object) -> np.random.Generator:
    """A generator seeded by content, which draws the same on any worker and in any order."""
    return np.random.default_rng(int(digest(*content), 16))


def index_key(unit: Unit, selection: Selection, spec: SignalSpec) -> str:
    code = code_digest(__name__)
    return f"windows/{digest(code, unit.key(selection), spec.rate_hz, spec.size, spec.step)}"


def _store_index(cache: Cache, key: str, recordings: list[Recording], spec: SignalSpec) -> Entry:
    entry = Entry(*index_windows(recordings, spec).stored())
    cache.write(key, entry)
    return entry


def unit_indices(cache: Cache, sample: Sample, spec: SignalSpec) -> list[WindowIndex]:
    keys = [index_key(unit, sample.selection, spec) for unit in sample.units]
    stored = cache.read_many(keys)
    indices = []
    for unit, key in zip(sample.units, keys, strict=True):
        entry = stored.get(key) or _store_index(
            cache, key, unit_recordings(cache, unit, sample.selection), spec
        )
        index = WindowIndex(**{**entry.facts, **entry.arrays})
        identity = {"dataset": unit.dataset, "subject": unit.subject, "position": unit.position}
        indices.append(replace(index, recordings=[own | identity for own in entry.facts["recordings"]]))
    return indices


def window_index(cache: Cache, sample: Sample, spec: SignalSpec) -> WindowIndex:
    return without_copies(joined(unit_indices(cache, sample, spec), spec))
