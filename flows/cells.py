"""The cells of a planned study: which the cache holds, and the batches for the rest."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache as remembered
from functools import partial
from typing import Any

import numpy as np

from harcube.evaluation.metrics import METRICS
from harcube.evaluation.outcome import Outcome
from harcube.flows.preparation import InputJobs, Preparation, ranking_jobs, sample_at
from harcube.flows.runtime.progress import Progress
from harcube.storage.cache import Cache
from harcube.studies.batches import Group, group_cells, pack, pack_in_order
from harcube.studies.early_answer import CellOrder, Phase, Score
from harcube.studies.plan import Plan, PlannedCell
from harcube.tasks.evaluation import CellGroup, CellsJob, cell_key
from harcube.tasks.publishing import PublishingJob

_KILLED = "It killed its workers, perhaps for want of memory. Try less data or fewer workers."


class Computation:
    def __init__(
        self,
        plan: Plan,
        cache: Cache,
        progress: Progress,
        fraction: float | None = None,
        deadline: float | None = None,
    ) -> None:
        self.plan = plan
        self.deadline = deadline
        """On the monotonic clock."""
        self._cache = cache
        self._progress = progress
        self.runnable = [plan.cells[number] for number in plan.runnable]
        stored = cache.read_many(sorted(cache.present(cell_key(planned.key) for planned in self.runnable)))
        self.outcomes = {key.partition("/")[2]: Outcome(**entry.facts) for key, entry in stored.items()}
        self._reused = set(self.outcomes)
        can_run = np.reshape([not planned.skipped for planned in plan.cells], plan.shape)
        self.order = CellOrder(can_run, plan.study.seed, self._score, fraction, deadline)
        self._rankings = ranking_jobs(plan)
        ranked = cache.read_many([job.key for job in self._rankings])
        self._unranked = [job for job in self._rankings if job.key not in ranked]
        self._sample_at = remembered(partial(sample_at, plan))
        self._batches = 0
        self._started = time.monotonic()

    def _score(self, number: int) -> Score | None:
        if (outcome := self.outcomes.get(self.plan.cells[number].key)) is None:
            return None
        is_scored = outcome.status == "ok" and self.order.is_partial
        value = METRICS[self.plan.study.metric](outcome.confusion) if is_scored else np.nan
        return Score(float(value), outcome.flatters)

    def missing(self, cells: Iterable[PlannedCell] | None = None) -> list[PlannedCell]:
        return [p for p in (self.runnable if cells is None else cells) if p.key not in self.outcomes]

    def has_work(self) -> bool:
        phases = self.order if self.deadline is None else [Phase(self.plan.runnable)]
        return bool(self._unranked) or any(not all(map(self.order.is_done, phase.cells)) for phase in phases)

    def inputs(self) -> InputJobs:
        return Preparation(self.plan, self.missing(), self._unranked).jobs(self._cache)

    def phases(self, workers: int) -> Iterator["Batches"]:
        """One, or for an early answer several, each chosen by the scores of those before."""
        self._started = time.monotonic()
        for number, phase in enumerate(self.order):
            cells = self.missing(map(self.plan.cells.__getitem__, phase.cells))
            packed = pack_in_order(self.plan, cells) if phase.until else self._longest_first(cells, workers)
            # However late, the first batch runs, so that there is an answer.
            yield Batches(
                self, [self.batch(groups) for groups in packed], phase.until, at_least_one=not number
            )

    def _longest_first(self, cells: list[PlannedCell], workers: int) -> list[list[Group]]:
        """A batch keeps to one position, so that it waits for no other's features."""
        by_position: dict[tuple[str, ...], list[Group]] = {}
        for group in group_cells(self.plan, cells):
            by_position.setdefault(group.cells[0].cell.split.positions_read, []).append(group)
        batches = [batch for groups in by_position.values() for batch in pack(groups, workers)]
        return sorted(batches, key=lambda batch: -sum(group.seconds for group in batch))

    def batch(self, groups: list[Group]) -> "Batch":
        self._batches += 1
        samples = [self._sample_at(group.cells[0].cell.split.positions_read) for group in groups]
        places = "+".join(dict.fromkeys(unit.position for sample in samples for unit in sample.units))
        count = sum(len(group.cells) for group in groups)
        job = CellsJob(
            label=f"{places}, batch {self._batches} ({count} cell{'s' * (count > 1)})",
            groups=tuple(
                CellGroup(sample, {planned.key: planned.cell for planned in group.cells})
                for sample, group in zip(samples, groups, strict=True)
            ),
        )
        return Batch(job, groups)

    def show(self, share_of_phase: float) -> None:
        done = len(self.runnable) - len(self.missing())
        count = self.order.count
        share = min(1, done / count) if self.order.is_partial else share_of_phase
        left_s = None
        if self.deadline is not None:
            left_s = max(0.0, self.deadline - time.monotonic())
            share = max(share, 1 - left_s / max(self.deadline - self._started, 1e-9))
        self._progress.show(CellsJob.stage, share, f"{done:,} of {max(done, count):,}", most_s=left_s)

    def by_cell(self) -> list[Outcome]:
        pending = Outcome(status="pending", reason="Not computed yet: run the study again without a limit.")
        return [
            Outcome(status="skipped", reason=p.skipped) if p.skipped else self.outcomes.get(p.key, pending)
            for p in self.plan.cells
        ]

    def counts(self) -> dict[str, int]:
        counts = Counter(dict.fromkeys(("computed", "reused", "skipped", "failed", "pending"), 0))
        for planned, outcome in zip(self.plan.cells, self.by_cell(), strict=True):
            origin = "reused" if planned.key in self._reused else "computed"
            counts[origin if outcome.status == "ok" else outcome.status] += 1
        return dict(counts)

    def cache_keys(self) -> list[str]:
        """Of the entries that the cube, or a cell more of it, would read."""
        cells = (cell_key(planned.key) for planned in self.runnable)
        inputs = Preparation(self.plan, self.runnable, self._rankings).keys()
        return list({*cells, *inputs, *(job.key for job in self._rankings)})

    def publishing_job(self) -> PublishingJob:
        ranked = self._cache.read_many([job.key for job in self._rankings])
        votes = {job.label: ranked[job.key].facts for job in self._rankings if job.key in ranked}
        attributes: dict[str, Any] = {"feature_ranking": votes or None}
        attributes["balanced_cells"] = self.order.balanced_cells()
        return PublishingJob(
            label=self.plan.study.name,
            plan=self.plan,
            outcomes=self.by_cell(),
            attributes={name: value for name, value in attributes.items() if value is not None},
            cache_keys=self.cache_keys(),
        )


@dataclass(frozen=True)
class Batch:
    job: CellsJob
    groups: list[Group]

    @property
    def seconds(self) -> float:
        return sum(group.seconds for group in self.groups)


class Batches:
    """Those of one phase. One is taken only when a worker is free, so a time limit can stop the rest."""

    def __init__(
        self, computation: Computation, batches: list[Batch], until: float | None, *, at_least_one: bool
    ) -> None:
        self._computation = computation
        self._waiting = batches
        self._until = until
        self._must_start = at_least_one
        self._taken: dict[str, Batch] = {}
        self._whole_s = sum(batch.seconds for batch in batches)
        self._spent_s = 0.0

    def __bool__(self) -> bool:
        """Whether any is still to start."""
        is_in_time = self._until is None or time.monotonic() < self._until
        return bool(self._waiting) and (is_in_time or self._must_start)

    def take(self, is_ready: Callable[[CellsJob], bool] = lambda _: True) -> CellsJob | None:
        """The first whose inputs are ready."""
        for place, batch in enumerate(self._waiting if self else ()):
            if is_ready(batch.job):
                self._must_start = False
                self._taken[batch.job.label] = self._waiting.pop(place)
                return (
                    replace(batch.job, seconds=self._until - time.monotonic()) if self._until else batch.job
                )
        return None

    def record(self, job: CellsJob, outcomes: dict[str, Outcome]) -> None:
        self._computation.outcomes |= outcomes
        self._spent_s += self._taken.pop(job.label).seconds

    def record_loss(self, job: CellsJob) -> None:
        """It killed its workers. Its cells run again one by one, so that the culprit fails alone."""
        cells = [planned for group in self._taken.pop(job.label).groups for planned in group.cells]
        if len(cells) == 1:
            self._computation.outcomes[cells[0].key] = Outcome(status="failed", reason=_KILLED)
        else:
            self._waiting += [self._computation.batch([Group([planned], 0)]) for planned in cells]

    def show(self) -> None:
        self._computation.show(self._spent_s / self._whole_s if self._whole_s else 0)
