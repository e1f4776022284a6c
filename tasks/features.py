"""Features of one subject and position, computed once and shared by every cell that reads them."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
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
from harcube.tasks.job import Sample, SampleJob
from harcube.tasks.preprocessing import seeded, unit_recordings


class FeatureBlock(Frozen):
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


def feature_blocks(recipe: Recipe, *, rotation: str = "none", augmented: int = 0) -> list[FeatureBlock]:
    """A recipe's blocks, sensor by sensor where possible, so that sets of sensors share them."""
    seed = recipe.seed if augmented or rotation != "none" else 0
    blocks = []
    for part in (None,) if recipe.takes_windows else recipe.features:
        apart = not augmented and (part is None or part.entry.takes == "sensor")
        for sensors in [(sensor,) for sensor in recipe.sensors] if apart else [recipe.sensors]:
            blocks.append(
                FeatureBlock(
                    signal=recipe.signal,
                    sensors=sensors,
                    part=part,
                    rotation=rotation,
                    augmented=augmented,
                    seed=seed,
                )
            )
    return blocks


def unit_folder(unit: Unit, selection: Selection) -> str:
    return f"features/{unit.key(selection)}"


def read_block(cache: Cache, sample: Sample, block: FeatureBlock) -> Inputs:
    """Reads a block for every window of the sample, and computes what the cache lacks."""
    keys = [f"{unit_folder(unit, sample.selection)}/{block.key}" for unit in sample.units]
    stored = cache.read_many(keys)
    entries = []
    for unit, key in zip(sample.units, keys, strict=True):
        if key not in stored:
            stored[key] = _entries(unit_recordings(cache, unit, sample.selection), [block])[0]
            cache.write(key, stored[key])
        entries += [stored.pop(key)]
    entries = [entry for entry in entries if entry.arrays]
    names = entries[0].facts["names"]
    if any(entry.facts["names"] != names for entry in entries):
        raise ValueError("the features must have the same names for every recording")
    # The least time, since a worker's first call also imports and compiles.
    cost_us = min(entry.facts["cost_us"] for entry in entries)
    return Inputs(np.concatenate([entry.arrays["values"] for entry in entries]), tuple(names), cost_us)


@dataclass(frozen=True, kw_only=True)
class FeaturesJob(SampleJob):
    stage: ClassVar[str] = "Features"
    blocks: tuple[FeatureBlock, ...]


def extract_features(cache: Cache, job: FeaturesJob) -> None:
    """Filters, frames and windows one subject and position, and computes each block of features."""
    (unit,) = job.sample.units
    folder = unit_folder(unit, job.sample.selection)
    # Dask runs a task again when the worker that ran it dies.
    missing = [block for block in job.blocks if not cache.holds(f"{folder}/{block.key}")]
    recordings = unit_recordings(cache, unit, job.sample.selection) if missing else []
    same_windows: dict[str, list[FeatureBlock]] = {}
    for block in missing:
        turn = block.rotation != "none" and (block.rotation, block.seed)
        same_windows.setdefault(digest(block.signal, turn), []).append(block)

    def store(blocks: Sequence[FeatureBlock]) -> None:
        for block, entry in zip(blocks, _entries(recordings, blocks), strict=True):
            cache.write(f"{folder}/{block.key}", entry)

    for blocks in same_windows.values():
        try:
            store(blocks)
        except StorageError:
            raise
        except Exception:
            # A faulty feature fails again in the cells that read it, where it is reported.
            for block in blocks:
                with suppress(Exception):
                    store([block])


def _entries(recordings: Sequence[Recording], blocks: Sequence[FeatureBlock]) -> list[Entry]:
    """Computes blocks that share their signal and rotation, in one pass over the recordings."""
    from harcube.signals.rotation import turned
    from harcube.signals.stream import segment_windows

    spec = blocks[0].signal
    rotation = blocks[0].rotation
    sensors = sorted({sensor for block in blocks for sensor in block.sensors})
    values: list[list[Inputs]] = [[] for _ in blocks]
    seconds = np.zeros(len(blocks))
    for recording in recordings:
        identity = (recording.subject, recording.position, recording.name)
        if rotation != "none":
            recording = turned(recording, rotation, seeded(blocks[0].seed, identity))
        rngs = [
            seeded(block.seed, block.augmented, identity) if block.augmented else None for block in blocks
        ]
        clock = time.thread_time()
        for by_sensor in (
            w for s in recording.segments for w in segment_windows(recording, s, spec, sensors)
        ):
            signal_s = (time.thread_time() - clock) / len(sensors)
            for number, (block, rng) in enumerate(zip(blocks, rngs, strict=True)):
                windows = as_windows(spec, {sensor: by_sensor[sensor] for sensor in block.sensors})
                windows = windows if rng is None else load(AUGMENTER)(windows, rng)
                clock = time.thread_time()
                values[number].append(extract(block.part, windows))
                seconds[number] += time.thread_time() - clock + signal_s * len(block.sensors)
            clock = time.thread_time()
    return [_entry(own, spent) for own, spent in zip(values, seconds, strict=True)]


def _entry(batches: list[Inputs], seconds: float) -> Entry:
    if not batches:
        return Entry({})
    if any(batch.names != batches[0].names for batch in batches):
        raise ValueError("the features must have the same names for every batch of windows")
    values = np.concatenate([batch.values for batch in batches])
    return Entry(
        {"names": list(batches[0].names), "cost_us": 1e6 * seconds / len(values)}, {"values": values}
    )
