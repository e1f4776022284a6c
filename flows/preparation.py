"""What cells read, as jobs: windows and features by subject and position, then candidates, then distances."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from harcube.recipes.recipe import Part, digest
from harcube.signals.spec import SignalSpec
from harcube.storage.cache import Cache
from harcube.studies.plan import Plan, PlannedCell
from harcube.studies.scope import Unit
from harcube.tasks.features import FeatureBlock, FeaturesJob, feature_blocks, unit_folder
from harcube.tasks.job import Sample
from harcube.tasks.preprocessing import WindowsJob, index_key
from harcube.tasks.prototypes import CandidatesJob, DistancesJob, pool_of
from harcube.tasks.ranking import RankingJob

Positions = tuple[str, ...]


def sample_at(plan: Plan, positions: Positions) -> Sample:
    return Sample(units=tuple(plan.scope.at(positions)), selection=plan.scope.selection)


def ranking_jobs(plan: Plan) -> list[RankingJob]:
    """A job for each position, over all 15 feature types, on its first cell's windows."""
    if not plan.study.feature_ranking:
        return []
    by_position: dict[Positions, list[PlannedCell]] = {}
    for planned in map(plan.cells.__getitem__, plan.runnable):
        by_position.setdefault(planned.cell.split.positions_read, []).append(planned)
    jobs = []
    for positions, cells in by_position.items():
        first = cells[0].cell
        part = Part(role="features", kind="basic")
        signal = first.recipe.signal
        sensors = sorted({s for p in cells if p.cell.recipe.signal == signal for s in p.cell.recipe.sensors})
        jobs.append(
            RankingJob(
                label=positions_label(positions),
                sample=sample_at(plan, positions),
                blocks=tuple(FeatureBlock(signal=signal, sensors=(sensor,), part=part) for sensor in sensors),
                labelling=first.labelling,
                seed=plan.study.seed,
            )
        )
    return jobs


@dataclass
class InputJobs:
    """What cells read and the cache lacks, stage by stage."""

    windows: list[WindowsJob] = field(default_factory=list)
    features: list[FeaturesJob] = field(default_factory=list)
    candidates: list[CandidatesJob] = field(default_factory=list)
    distances: list[DistancesJob] = field(default_factory=list)
    rankings: list[RankingJob] = field(default_factory=list)
    parts: list[Part] = field(default_factory=list)
    """Of the cells' recipes."""

    @property
    def count(self) -> int:
        return len([*self.windows, *self.features, *self.candidates, *self.distances, *self.rankings])


@dataclass
class _Wanted:
    """What is read of one subject and position, by cache key."""

    specs: dict[str, SignalSpec] = field(default_factory=dict)
    blocks: dict[str, FeatureBlock] = field(default_factory=dict)


class Preparation:
    """Everything that some cells and rankings read."""

    def __init__(self, plan: Plan, cells: Iterable[PlannedCell], rankings: Iterable[RankingJob] = ()) -> None:
        self._selection = plan.scope.selection
        self._wanted: dict[Unit, _Wanted] = {}
        self._pools: dict[str, CandidatesJob] = {}
        self._rankings = list(rankings)
        self._cells = list(cells)
        seen: set[str] = set()
        for planned in self._cells:
            split = planned.cell.split
            for recipe in planned.cell.recipe.readers():
                pool = pool_of(recipe)
                features = not recipe.takes_windows and recipe.features
                inputs = (recipe.signal, recipe.sensors, features, recipe.augment, recipe.seed, pool)
                if (key := digest(split.positions_read, split.test_rotation, inputs)) in seen:
                    continue
                seen.add(key)
                sample = sample_at(plan, split.positions_read)
                copies = [feature_blocks(recipe, augmented=copy) for copy in range(recipe.augment + 1)]
                for blocks in (*copies, feature_blocks(recipe, rotation=split.test_rotation)):
                    self._want(sample, blocks)
                if pool:
                    label = f"{positions_label(split.positions_read)}, {pool.size} windows"
                    self._pools[pool.key(sample)] = CandidatesJob(label=label, sample=sample, pool=pool)
        for job in self._rankings:
            self._want(job.sample, list(job.blocks))

    def _want(self, sample: Sample, blocks: list[FeatureBlock]) -> None:
        for unit in sample.units:
            wanted = self._wanted.setdefault(unit, _Wanted())
            folder = unit_folder(unit, self._selection)
            wanted.specs[index_key(unit, self._selection, blocks[0].signal)] = blocks[0].signal
            wanted.blocks |= {f"{folder}/{block.key}": block for block in blocks}

    def keys(self) -> Iterator[str]:
        """The key of every cache entry that the cells read."""
        for wanted in self._wanted.values():
            yield from (*wanted.specs, *wanted.blocks)
        for key, job in self._pools.items():
            yield from (key, *job.pool.distance_keys(job.sample))

    def jobs(self, cache: Cache) -> InputJobs:
        present = cache.present(self.keys())
        parts = [part for planned in self._cells for part in planned.cell.recipe.parts()]
        jobs = InputJobs(rankings=self._rankings, parts=parts)
        for unit, wanted in self._wanted.items():
            sample = Sample(units=(unit,), selection=self._selection)
            if specs := tuple(spec for key, spec in wanted.specs.items() if key not in present):
                jobs.windows.append(WindowsJob(label=_label(unit), sample=sample, specs=specs))
            if blocks := tuple(block for key, block in wanted.blocks.items() if key not in present):
                jobs.features.append(FeaturesJob(label=_label(unit), sample=sample, blocks=blocks))
        jobs.candidates = [job for key, job in self._pools.items() if key not in present]
        jobs.distances = [
            DistancesJob(
                label=_label(job.sample.units[number]), sample=job.sample, pool=job.pool, unit=number
            )
            for job in self._pools.values()
            for number, key in enumerate(job.pool.distance_keys(job.sample))
            if key not in present
        ]
        return jobs


def positions_label(positions: Positions) -> str:
    return "+".join(positions) or "all"


def _label(unit: Unit) -> str:
    return f"subject {unit.subject}, {unit.position}"
