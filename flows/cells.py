"""The cells of a planned study: which the cache holds, and when the rest run within a budget."""

import math
import time
from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache as remembered
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from harcube.errors import InputError
from harcube.evaluation.metrics import scorer
from harcube.evaluation.outcome import Outcome
from harcube.flows.executor import Executor, Future
from harcube.flows.preparation import InputJobs, Preparation, ranking_jobs, sample_at
from harcube.storage.cache import Cache
from harcube.studies.batches import Group, group_cells, pack, pack_in_order
from harcube.studies.early_answer import CellOrder, Phase, Score, parse_budget
from harcube.studies.plan import Plan, PlannedCell
from harcube.tasks.evaluation import CellGroup, CellsJob, cell_key, evaluate
from harcube.tasks.publishing import PublishingJob

PUBLISHING_S = 2.0
_KILLED = "It killed its workers, perhaps for lack of memory. Try less data or fewer workers."


@dataclass(frozen=True)
class Limits:
    """The share of cells, or the time, that an early answer may take."""

    fraction: float | None = None
    deadline: float | None = None
    """On the monotonic clock."""

    @classmethod
    def of(cls, budget: str | float | None, fraction: float | None, started: float) -> Self:
        if fraction is not None and not 0 < fraction <= 1:
            raise InputError(f"--fraction {fraction:g} is no share. Give one above 0 and up to 1.")
        return cls(fraction, None if budget is None else started + parse_budget(budget) - PUBLISHING_S)


class Cells:
    """The outcomes of a plan's cells, from the cache and as they are computed."""

    def __init__(self, plan: Plan, cache: Cache, limits: Limits) -> None:
        self.plan = plan
        self.deadline = limits.deadline
        self._cache = cache
        self.runnable = [plan.cells[number] for number in plan.runnable]
        stored = cache.read_many(sorted(cache.present(cell_key(planned.key) for planned in self.runnable)))
        self.outcomes = {key.partition("/")[2]: Outcome(**entry.facts) for key, entry in stored.items()}
        self._reused = set(self.outcomes)
        can_run = np.reshape([not planned.skipped for planned in plan.cells], plan.shape)
        self.order = CellOrder(can_run, plan.study.seed, self._score, limits.fraction, limits.deadline)
        self._rankings = ranking_jobs(plan)
        ranked = cache.read_many([job.key for job in self._rankings])
        self._unranked = [job for job in self._rankings if job.key not in ranked]
        self._sample_at = remembered(partial(sample_at, plan))

    def _score(self, number: int) -> Score | None:
        if (outcome := self.outcomes.get(self.plan.cells[number].key)) is None:
            return None
        is_scored = outcome.status == "ok" and self.order.is_partial
        value = scorer(self.plan.study.metric, outcome.labels)(outcome.confusion) if is_scored else np.nan
        return Score(float(value), outcome.flatters)

    def missing(self, cells: Iterable[PlannedCell] | None = None) -> list[PlannedCell]:
        return [p for p in (self.runnable if cells is None else cells) if p.key not in self.outcomes]

    def has_work(self) -> bool:
        phases = self.order if self.deadline is None else [Phase(self.plan.runnable)]
        return bool(self._unranked) or any(not all(map(self.order.is_done, phase.cells)) for phase in phases)

    def inputs(self) -> InputJobs:
        return Preparation(self.plan, self.missing(), self._unranked).jobs(self._cache)

    def batches(self, phase: Phase, workers: int) -> list[list[Group]]:
        """A phase's missing cells in batches: by need under a time limit, else the longest first."""
        cells = self.missing(map(self.plan.cells.__getitem__, phase.cells))
        if phase.until:
            return pack_in_order(self.plan, cells)
        by_position: dict[tuple[str, ...], list[Group]] = {}  # So that none waits for another's features.
        for group in group_cells(self.plan, cells):
            by_position.setdefault(group.cells[0].cell.split.positions_read, []).append(group)
        batches = [batch for groups in by_position.values() for batch in pack(groups, workers)]
        return sorted(batches, key=_seconds, reverse=True)

    def job(self, batch: list[Group], number: int) -> CellsJob:
        samples = [self._sample_at(group.cells[0].cell.split.positions_read) for group in batch]
        places = "+".join(dict.fromkeys(unit.position for sample in samples for unit in sample.units))
        count = sum(len(group.cells) for group in batch)
        return CellsJob(
            label=f"{places}, batch {number} ({count} cell{'s' * (count > 1)})",
            groups=tuple(
                CellGroup(sample, {planned.key: planned.cell for planned in group.cells})
                for sample, group in zip(samples, batch, strict=True)
            ),
        )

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

    @cached_property
    def cache_keys(self) -> list[str]:
        """The keys of the entries that the cube, or a further cell of it, would read."""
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
            cache_keys=self.cache_keys,
        )


def evaluate_cells(executor: Executor, cells: Cells, *, after: list[Future]) -> list[Future]:
    """Scores the missing cells in batches, and waits for them.

    An early answer has several phases, each chosen by the scores of those before. A batch starts only when a
    worker is free, so that a time limit can stop the rest.
    """
    if cells.deadline:  # What is then left of the time is shared among the phases.
        executor.results(after)
    futures: list[Future] = []
    for number, phase in enumerate(cells.order):
        waiting = deque(cells.batches(phase, executor.slots))
        running: dict[Future, list[Group]] = {}
        whole_s, done_s = sum(map(_seconds, waiting)), 0.0
        while waiting or running:
            left_s = phase.until - time.monotonic() if phase.until else math.inf
            if left_s <= 0 and (futures or number):  # However late, one batch runs, to give an answer.
                waiting.clear()
            if waiting and len(running) < executor.slots:
                batch = waiting.popleft()
                job = replace(cells.job(batch, len(futures) + 1), seconds=left_s)
                futures += executor.map(evaluate, [job], after=after)
                running[futures[-1]] = batch
            elif running:
                done = len(cells.runnable) - len(cells.missing())
                share = done / cells.order.count if cells.order.is_partial else done_s / (whole_s or 1)
                executor.progress.recount(CellsJob.stage, done, cells.order.count, share, cells.deadline)
                future = executor.first_done(running)
                batch = running.pop(future)
                done_s += _seconds(batch)
                waiting += _record(cells, batch, future)
    return futures


def _record(cells: Cells, batch: list[Group], future: Future) -> list[list[Group]]:
    """Gives the batches to run again: one for each cell of a batch that killed its workers."""
    planned = [one for group in batch for one in group.cells]
    if not future.killed_workers:
        cells.outcomes |= future.value
    elif len(planned) > 1:
        return [[Group([one], 0)] for one in planned]
    else:
        cells.outcomes[planned[0].key] = Outcome(status="failed", reason=_KILLED)
    return []


def _seconds(batch: list[Group]) -> float:
    return sum(group.seconds for group in batch)
