"""The work of a planned study: what the cache holds, and the jobs for the rest."""

import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from harcube.errors import HarcubeError
from harcube.evaluation.metrics import METRICS
from harcube.evaluation.outcome import Outcome
from harcube.flows.preparation import Preparation, ranking_jobs
from harcube.flows.runner import Lost, Runner
from harcube.flows.runtime.progress import Progress
from harcube.storage.cache import Cache
from harcube.studies.batches import Group, group_cells, pack, pack_in_order
from harcube.studies.early_answer import Round, Rounds, Score
from harcube.studies.plan import Plan, PlannedCell
from harcube.tasks.evaluation import CellsJob, cell_key
from harcube.tasks.job import Job, Sample


class Computation:
    def __init__(
        self, plan: Plan, cache: Cache, progress: Progress, fraction: float | None, deadline: float | None
    ) -> None:
        self.plan = plan
        self._cache = cache
        self._progress = progress
        self._deadline = deadline
        self.runnable = [plan.cells[number] for number in plan.runnable]
        stored = cache.read_many(sorted(cache.present(cell_key(planned.key) for planned in self.runnable)))
        self.outcomes = {key.partition("/")[2]: Outcome(**entry.facts) for key, entry in stored.items()}
        self.reused = set(self.outcomes)
        can_run = np.reshape([not planned.skipped for planned in plan.cells], plan.shape)
        self.rounds = Rounds(can_run, plan.study.seed, self._score, fraction, deadline)
        self.rankings = ranking_jobs(plan)
        ranked = cache.read_many([job.key for job in self.rankings])
        self._unranked = [job for job in self.rankings if job.key not in ranked]
        self._batches = 0
        self._started = time.monotonic()

    def _score(self, number: int) -> Score | None:
        if (outcome := self.outcomes.get(self.plan.cells[number].key)) is None:
            return None
        is_scored = outcome.status == "ok" and self.rounds.is_partial
        value = METRICS[self.plan.study.metric](outcome.confusion) if is_scored else np.nan
        return Score(float(value), outcome.flatters)

    def missing(self, cells: Iterable[PlannedCell] | None = None) -> list[PlannedCell]:
        return [p for p in (self.runnable if cells is None else cells) if p.key not in self.outcomes]

    def has_work(self) -> bool:
        rounds = self.rounds if self._deadline is None else [Round(self.plan.runnable)]
        return bool(self._unranked) or any(not all(map(self.rounds.is_done, r.cells)) for r in rounds)

    def stages(self) -> dict[str, list[Job]]:
        preparation = Preparation(self.plan, self.missing(), self._unranked)
        return preparation.stages(self._cache.present(preparation.keys()))

    def by_cell(self) -> list[Outcome]:
        pending = Outcome(status="pending", reason="Not computed yet: run the study again without a limit.")
        return [
            Outcome(status="skipped", reason=p.skipped) if p.skipped else self.outcomes.get(p.key, pending)
            for p in self.plan.cells
        ]

    def attributes(self) -> dict[str, Any]:
        """Of the cube."""
        ranked = self._cache.read_many([job.key for job in self.rankings])
        votes = {job.label: ranked[job.key].facts for job in self.rankings if job.key in ranked}
        attrs = {"feature_ranking": votes or None, "balanced_cells": self.rounds.balanced_cells()}
        return {name: value for name, value in attrs.items() if value is not None}

    def needs(self) -> list[str]:
        """The cache entries that the cube, or a cell more of it, would read."""
        cells = (cell_key(planned.key) for planned in self.runnable)
        inputs = Preparation(self.plan, self.runnable, self.rankings).keys()
        return list({*cells, *inputs, *(job.key for job in self.rankings)})

    def prepare(self, runner: Runner) -> None:
        """Fills the cache with what the cells read."""
        for stage, jobs in self.stages().items():
            self._run_stage(runner, stage, jobs)

    def run(self, runner: Runner) -> None:
        self.prepare(runner)
        if self._unranked:
            self._run_stage(runner, "Feature ranking", self._unranked)
        self._started = time.monotonic()
        for next_round in self.rounds:
            self._run_round(runner, next_round)

    def _run_stage(self, runner: Runner, stage: str, jobs: Sequence[Job]) -> None:
        self._progress.show(stage, 0, f"0 of {len(jobs)}")
        for done, (job, result) in enumerate(runner.map(jobs), 1):
            if isinstance(result, Lost):
                raise HarcubeError(f"The task for the {job.stage} of {job.label} failed. {result.reason}")
            self._progress.show(stage, done / len(jobs), f"{done} of {len(jobs)}")

    def _run_round(self, runner: Runner, this: Round) -> None:
        cells = self.missing(map(self.plan.cells.__getitem__, this.cells))
        if this.until is None:
            waiting = deque(pack(group_cells(self.plan, cells), runner.slots))
        else:
            waiting = deque(pack_in_order(self.plan, cells))
        whole = sum(group.seconds for batch in waiting for group in batch)
        sent: dict[str, list[Group]] = {}

        def jobs() -> Iterator[CellsJob]:
            # However late, the first batch runs, so that there is an answer.
            while waiting and (this.until is None or time.monotonic() < this.until or not self._batches):
                job = self._job(waiting[0], this.until)
                sent[job.label] = waiting.popleft()
                yield job

        self._show(0)
        spent = 0.0
        while True:
            again: list[list[Group]] = []
            for job, result in runner.map(jobs()):
                batch = sent.pop(job.label)
                own = list(chain.from_iterable(group.cells for group in batch))
                if not isinstance(result, Lost):
                    self.outcomes |= {key: Outcome(**outcome) for key, outcome in result.items()}
                    spent += sum(group.seconds for group in batch)
                elif len(own) == 1:
                    self.outcomes[own[0].key] = Outcome(status="failed", reason=result.reason)
                else:
                    again += [[Group([planned], 0)] for planned in own]
                self._show(spent / whole)
            if not again:
                return
            waiting.extend(again)

    def _show(self, share_of_round: float) -> None:
        done = len(self.runnable) - len(self.missing())
        count = self.rounds.count
        share = min(1, done / count) if self.rounds.is_partial else share_of_round
        left_s = None
        if self._deadline is not None:
            left_s = max(0.0, self._deadline - time.monotonic())
            share = max(share, 1 - left_s / max(self._deadline - self._started, 1e-9))
        self._progress.show("Cells", share, f"{done:,} of {max(done, count):,}", most_s=left_s)

    def _job(self, batch: list[Group], until: float | None) -> CellsJob:
        self._batches += 1
        scope = self.plan.scope
        by_group = [scope.at(group.cells[0].cell.split.positions_read) for group in batch]
        places = {unit: place for place, unit in enumerate(dict.fromkeys(chain.from_iterable(by_group)))}
        groups = [
            (tuple(map(places.__getitem__, units)), {planned.key: planned.cell for planned in group.cells})
            for units, group in zip(by_group, batch, strict=True)
        ]
        return CellsJob(
            label=f"batch {self._batches}, {sum(len(group.cells) for group in batch)} cells",
            sample=Sample(units=tuple(places), selection=scope.selection),
            groups=tuple(groups),
            seconds=until and until - time.monotonic(),
        )
