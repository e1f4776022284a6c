"""Features of one subject and position, computed once and shared by every cell that reads them."""

import time
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import ClassVar

import numpy as np

from harcube.errors import StorageError
from harcube.features.extract import Inputs, as_windows, extract
from harcube.fingerprint import code_digest
from harcube.recipes.parts import AUGMENTER, load, target_digest
from harcube.recipes.recipe import Part, Recipe, Selection, digest
from harcube.signals.recording import Recording
from harcube.signals.spec import Frozen, SignalSpec
from harcube.storage.cache import Cache, Entry
from harcube.studies.scope import Unit
from harcube.tasks.job import Job, Sample
from harcube.tasks.preprocessing import index_key, seeded, store_index, unit_recordings


class Need(Frozen):
    """One block of a recipe's inputs."""

    signal: SignalSpec
    sensors: tuple[str, ...]
    part: Part | None = None
    """None for the windows themselves."""
    rotation: str = "none"
    augmented: int = 0
    """The number of the altered copy, or 0 for the original."""
    seed: int = 0

    @cached_property
    def key(self) -> str:
        code = [
            self.part and self.part.entry.code,
            self.augmented and target_digest(AUGMENTER),
        ]
        return digest(code_digest(__name__), self, code)


def needs_of(recipe: Recipe, *, rotation: str = "none", augmented: int = 0) -> list[Need]:
    """Sensor by sensor where a feature set allows it, so that sets of sensors share their blocks."""
    seed = recipe.seed if augmented or rotation != "none" else 0
    needs = []
    for part in (None,) if recipe.takes_windows else recipe.features:
        apart = not augmented and (part is None or part.entry.takes == "sensor")
        for sensors in [(sensor,) for sensor in recipe.sensors] if apart else [recipe.sensors]:
            needs.append(
                Need(
                    signal=recipe.signal,
                    sensors=sensors,
                    part=part,
                    rotation=rotation,
                    augmented=augmented,
                    seed=seed,
                )
            )
    return needs


def unit_folder(unit: Unit, selection: Selection) -> str:
    return f"features/{digest(unit.stores, selection)}"


def read_block(cache: Cache, sample: Sample, need: Need) -> Inputs:
    """Of every window of the sample. What the cache lacks is computed here."""
    keys = [f"{unit_folder(unit, sample.selection)}/{need.key}" for unit in sample.units]
    stored = cache.read_many(keys)
    entries = []
    for unit, key in zip(sample.units, keys, strict=True):
        if key not in stored:
            stored[key] = _entries(unit_recordings(cache, unit, sample.selection), [need])[0]
            cache.write(key, stored[key])
        entries += [stored.pop(key)]
    entries = [entry for entry in entries if entry.arrays]
    names = entries[0].facts["names"]
    if any(entry.facts["names"] != names for entry in entries):
        raise ValueError("the features must have the same names for every recording")
    # The least time, since a worker's first call also imports and compiles.
    cost_us = min(entry.facts["cost_us"] for entry in entries)
    return Inputs(np.concatenate([entry.arrays["values"] for entry in entries]), tuple(names), cost_us)


class FeaturesJob(Job):
    stage: ClassVar[str] = "features"
    specs: tuple[SignalSpec, ...]
    """Whose windows to index."""
    needs: tuple[Need, ...]

    def run(self, cache: Cache) -> None:
        (unit,) = self.sample.units
        selection = self.sample.selection
        recordings = unit_recordings(cache, unit, selection)
        for spec in self.specs:
            store_index(cache, index_key(unit, selection, spec), recordings, spec)
        same_windows: dict[str, list[Need]] = {}
        for need in self.needs:
            turn = need.rotation != "none" and (need.rotation, need.seed)
            same_windows.setdefault(digest(need.signal, turn), []).append(need)

        def store(needs: Sequence[Need]) -> None:
            for need, entry in zip(needs, _entries(recordings, needs), strict=True):
                cache.write(f"{unit_folder(unit, selection)}/{need.key}", entry)

        for needs in same_windows.values():
            try:
                store(needs)
            except StorageError:
                raise
            except Exception:
                # A faulty feature fails again in the cells that read it, where it is reported.
                for need in needs:
                    with suppress(Exception):
                        store([need])


def _entries(recordings: Sequence[Recording], needs: Sequence[Need]) -> list[Entry]:
    """The needs share their signal and rotation, so one pass over the recordings serves them all."""
    from harcube.signals.rotation import turned
    from harcube.signals.stream import segment_windows

    spec = needs[0].signal
    rotation = needs[0].rotation
    sensors = sorted({sensor for need in needs for sensor in need.sensors})
    blocks: list[list[Inputs]] = [[] for _ in needs]
    seconds = np.zeros(len(needs))
    for recording in recordings:
        identity = (recording.subject, recording.position, recording.name)
        if rotation != "none":
            recording = turned(recording, rotation, seeded(needs[0].seed, identity))
        rngs = [seeded(need.seed, need.augmented, identity) if need.augmented else None for need in needs]
        clock = time.thread_time()
        for by_sensor in (
            w for s in recording.segments for w in segment_windows(recording, s, spec, sensors)
        ):
            signal_s = (time.thread_time() - clock) / len(sensors)
            for number, (need, rng) in enumerate(zip(needs, rngs, strict=True)):
                windows = as_windows(spec, {sensor: by_sensor[sensor] for sensor in need.sensors})
                windows = windows if rng is None else load(AUGMENTER)(windows, rng)
                clock = time.thread_time()
                blocks[number].append(extract(need.part, windows))
                seconds[number] += time.thread_time() - clock + signal_s * len(need.sensors)
            clock = time.thread_time()
    return [_entry(own, spent) for own, spent in zip(blocks, seconds, strict=True)]


def _entry(blocks: list[Inputs], seconds: float) -> Entry:
    if not blocks:
        return Entry({})
    if any(block.names != blocks[0].names for block in blocks):
        raise ValueError("the features must have the same names for every batch of windows")
    values = np.concatenate([block.values for block in blocks])
    return Entry({"names": list(blocks[0].names), "cost_us": 1e6 * seconds / len(values)}, {"values": values})
