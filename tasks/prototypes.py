"""Distances from every window to a pool of candidate prototypes, in one block a subject and position.

The pool is drawn blind to class and fold. A fold chooses only among its own training windows in it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from harcube.features.extract import Inputs
from harcube.fingerprint import code_digest
from harcube.recipes.recipe import Cell, Recipe, digest
from harcube.shape.pool import draw_pool, pooled_input, queries_of, shape_channel
from harcube.signals.spec import Frozen
from harcube.storage.cache import Cache, Entry
from harcube.tasks.features import FeatureBlock, read_block
from harcube.tasks.job import Sample, SampleJob
from harcube.tasks.preprocessing import unit_indices

_DEFAULT_CANDIDATES = 1000
_DISTANCES = "harcube.shape.dtw"


class Pool(Frozen):
    windows: FeatureBlock
    channel: int
    size: int
    step_pattern: str
    seed: int

    def key(self, sample: Sample) -> str:
        return f"pools/{digest(sample.unit_keys, self, self.windows.key, code_digest(__name__))}"

    def distance_keys(self, sample: Sample) -> list[str]:
        own = digest(self.key(sample), code_digest(_DISTANCES))
        return [f"distances/{own}-{number}.zarr" for number in range(len(sample.units))]


def pool_of(recipe: Recipe) -> Pool | None:
    part = recipe.representation
    if part is None or part.kind != "shape" or recipe.augment:
        return None
    size = part.options.get("max_candidates", _DEFAULT_CANDIDATES)
    channels = [(sensor, axis) for sensor in recipe.sensors for axis in recipe.signal.axes(sensor)]
    sensor, axis = channels[shape_channel(["_".join(channel) for channel in channels])]
    return Pool(
        windows=FeatureBlock(signal=recipe.signal, sensors=(sensor,)),
        channel=recipe.signal.axes(sensor).index(axis),
        size=size if isinstance(size, int) and size > 0 else _DEFAULT_CANDIDATES,
        step_pattern="symmetric" if part.options.get("step_pattern") == "symmetric" else "asymmetric",
        seed=recipe.seed,
    )


def inputs_of(cells: Iterable[Cell], sample: Sample) -> frozenset[str]:
    """What the cells wait for, as a job's `reads`: their subjects and positions, and their pools."""
    pools = (pool_of(recipe) for cell in cells for recipe in cell.recipe.readers())
    return sample.stores | {pool.key(sample) for pool in pools if pool}


def pooled_inputs(cache: Cache, sample: Sample, pool: Pool, windows: Inputs) -> Inputs:
    """The windows' shape channel with their distances, as `ShapeFeatures` takes them."""
    drawn = _drawn(cache, sample, pool)
    blocks = _distances(cache, sample, pool, drawn, range(len(sample.units)))
    rows = drawn.arrays["rows"]
    values = pooled_input(windows.values[:, shape_channel(windows.names)], rows, np.concatenate(blocks))
    return Inputs(values, windows.names, windows.cost_us, pooled=len(rows))


def _drawn(cache: Cache, sample: Sample, pool: Pool) -> Entry:
    if (entry := cache.read(pool.key(sample))) is None:
        indices = unit_indices(cache, sample, pool.windows.signal)
        labelled = np.flatnonzero(np.concatenate([index.shares.sum(axis=1) > 0.5 for index in indices]))
        rows = labelled[draw_pool(len(labelled), pool.size, pool.seed)]
        queries = queries_of(read_block(cache, sample, pool.windows).values[rows, pool.channel])
        entry = Entry({"windows": [len(index) for index in indices]}, {"rows": rows, "queries": queries})
        cache.write(pool.key(sample), entry)
    return entry


def _distances(
    cache: Cache, sample: Sample, pool: Pool, drawn: Entry, units: Sequence[int]
) -> list[np.ndarray]:
    from harcube.shape.dtw import subsequence_dtw  # keyed with its part

    keys = pool.distance_keys(sample)
    blocks = []
    for number in units:
        if (block := cache.read_matrix(keys[number])) is None:
            block = np.empty((0, len(drawn.arrays["rows"])), np.float32)
            if drawn.facts["windows"][number]:
                own = Sample(units=(sample.units[number],), selection=sample.selection)
                series = read_block(cache, own, pool.windows).values[:, pool.channel]
                block = subsequence_dtw(series, drawn.arrays["queries"], step_pattern=pool.step_pattern)
            cache.write_matrix(keys[number], block)
        blocks.append(block)
    return blocks


@dataclass(frozen=True, kw_only=True)
class CandidatesJob(SampleJob):
    stage: ClassVar[str] = "Candidate prototypes"
    pool: Pool

    @property
    def writes(self) -> frozenset[str]:
        return frozenset([self.pool.key(self.sample)])


def select_prototypes(cache: Cache, job: CandidatesJob) -> None:
    """Draws the candidate prototypes of a shape recipe. A fold chooses from its training side."""
    _drawn(cache, job.sample, job.pool)


@dataclass(frozen=True, kw_only=True)
class DistancesJob(SampleJob):
    stage: ClassVar[str] = "Distances"
    pool: Pool
    unit: int
    """Its place in the sample."""

    @property
    def reads(self) -> frozenset[str]:
        return frozenset([self.pool.key(self.sample)])


def measure_distances(cache: Cache, job: DistancesJob) -> None:
    """Computes the DTW distances from the windows of one subject and position to the candidates."""
    _distances(cache, job.sample, job.pool, _drawn(cache, job.sample, job.pool), [job.unit])
