"""What cells read, as jobs: features by subject and position, then candidates, then distances."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from harcube.recipes.recipe import Part, digest
from harcube.signals.spec import SignalSpec
from harcube.studies.plan import Plan, PlannedCell
from harcube.studies.scope import Unit
from harcube.tasks.features import FeaturesJob, Need, needs_of, unit_folder
from harcube.tasks.job import Job, Sample
from harcube.tasks.preprocessing import index_key
from harcube.tasks.prototypes import DistancesJob, Pool, PoolJob, pool_of
from harcube.tasks.ranking import RankingJob

Positions = tuple[str, ...]


def sample_at(plan: Plan, positions: Positions) -> Sample:
    return Sample(units=tuple(plan.scope.at(positions)), selection=plan.scope.selection)


def ranking_jobs(plan: Plan) -> list[RankingJob]:
    """One a position, over all 15 feature types of the study's sensors, on its first cell's windows."""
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
                label="+".join(positions) or "all",
                sample=sample_at(plan, positions),
                needs=tuple(Need(signal=signal, sensors=(sensor,), part=part) for sensor in sensors),
                labelling=first.labelling,
                seed=plan.study.seed,
            )
        )
    return jobs


@dataclass
class _Wanted:
    specs: dict[str, SignalSpec] = field(default_factory=dict)
    needs: dict[str, Need] = field(default_factory=dict)


class Preparation:
    def __init__(self, plan: Plan, cells: Iterable[PlannedCell], rankings: Iterable[RankingJob] = ()) -> None:
        self._selection = plan.scope.selection
        self._wanted: dict[Unit, _Wanted] = {}
        self._pools: dict[str, tuple[Sample, Pool]] = {}
        seen: set[str] = set()
        for planned in cells:
            split = planned.cell.split
            for recipe in planned.cell.recipe.readers():
                pool = pool_of(recipe)
                features = not recipe.takes_windows and recipe.features
                inputs = (recipe.signal, recipe.sensors, features, recipe.augment, recipe.seed, pool)
                if (key := digest(split.positions_read, split.test_rotation, inputs)) in seen:
                    continue
                seen.add(key)
                sample = sample_at(plan, split.positions_read)
                copies = [needs_of(recipe, augmented=copy) for copy in range(recipe.augment + 1)]
                for needs in (*copies, needs_of(recipe, rotation=split.test_rotation)):
                    self._want(sample, needs)
                if pool:
                    self._pools[pool.key(sample)] = sample, pool
        for job in rankings:
            self._want(job.sample, list(job.needs))

    def _want(self, sample: Sample, needs: list[Need]) -> None:
        for unit in sample.units:
            wanted = self._wanted.setdefault(unit, _Wanted())
            folder = unit_folder(unit, self._selection)
            wanted.specs[index_key(unit, self._selection, needs[0].signal)] = needs[0].signal
            wanted.needs |= {f"{folder}/{need.key}": need for need in needs}

    def keys(self) -> Iterator[str]:
        """Of every cache entry that the cells read."""
        for wanted in self._wanted.values():
            yield from (*wanted.specs, *wanted.needs)
        for key, (sample, pool) in self._pools.items():
            yield from (key, *pool.distance_keys(sample))

    def stages(self, present: set[str]) -> dict[str, list[Job]]:
        """The jobs for what is not `present`. Each stage needs the one before."""
        features: list[Job] = []
        for unit, wanted in self._wanted.items():
            specs = tuple(spec for key, spec in wanted.specs.items() if key not in present)
            needs = tuple(need for key, need in wanted.needs.items() if key not in present)
            if specs or needs:
                sample = Sample(units=(unit,), selection=self._selection)
                features.append(FeaturesJob(label=_label(unit), sample=sample, specs=specs, needs=needs))
        pools: list[Job] = [
            PoolJob(label=f"{pool.size} windows", sample=sample, pool=pool)
            for key, (sample, pool) in self._pools.items()
            if key not in present
        ]
        distances: list[Job] = [
            DistancesJob(label=_label(sample.units[number]), sample=sample, pool=pool, units=(number,))
            for sample, pool in self._pools.values()
            for number, key in enumerate(pool.distance_keys(sample))
            if key not in present
        ]
        stages = {"Features": features, "Candidate prototypes": pools, "Distances": distances}
        return {name: jobs for name, jobs in stages.items() if jobs}


def _label(unit: Unit) -> str:
    return f"{unit.subject}, {unit.position}"
