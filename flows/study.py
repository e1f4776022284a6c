"""From a study and its sources to a cube and a report: as a flow, in this process, or as a preview."""

import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from harcube.flows import inline
from harcube.flows.cells import Computation
from harcube.flows.run import Execution, Run
from harcube.flows.runtime.processes import Processes
from harcube.readers.options import ReadOptions
from harcube.storage.cubes import check_publishable
from harcube.storage.workspace import Workspace
from harcube.studies.batches import group_cells
from harcube.studies.costs import feature_seconds
from harcube.studies.early_answer import parse_budget
from harcube.studies.factors import check_levels
from harcube.studies.plan import make_plan
from harcube.studies.study import Study
from harcube.tasks.publishing import publish_cube

if TYPE_CHECKING:
    import xarray as xr

_START_UP_S = 5.0
_TASK_S = 0.05
_PUBLISHING_S = 2.0
_READ_MEANWHILE_BYTES = 20_000_000


@dataclass
class Result:
    cells: dict[str, int]
    """How many were computed, reused, skipped, failed or left pending."""
    cube: "xr.Dataset"
    report: str
    messages: list[str] = field(default_factory=list)

    def described_cube(self) -> "xr.Dataset":
        return self.cube.assign_attrs(cells=self.cells, cube=self.cube.encoding["source"], report=self.report)


class StudyRun(Run):
    """The steps of a study, which `study_flow` gives to workers and `run_study` may take itself."""

    result: Result

    def open(self, study: Study, sources: Sequence[str | Path], options: ReadOptions) -> None:
        check_levels(study)
        check_publishable(self.workspace, study.name)
        self.study = study
        budget = self.how.budget
        self._deadline = None if budget is None else time.monotonic() + parse_budget(budget) - _PUBLISHING_S
        self.open_sources(sources, options)

    @cached_property
    def work(self) -> Computation:
        """Only a valid plan moves the signals into the workspace."""
        plan = make_plan(self.study, self.catalogues())
        self.commit(plan)
        work = Computation(plan, self.cache, self.progress, self.how.fraction, self._deadline)
        if work.has_work():
            self.claim(work.cache_keys())
        return work

    def needs_workers(self) -> bool:
        if self.how.inline:
            return False
        if self.staging.unread:
            self.start_processes()
            # A little is read here while the workers import, unless the user may be watching the flow.
            is_little = self.unread_bytes() < _READ_MEANWHILE_BYTES
            if self.processes.user_server or self.processes.has_forked or not is_little:
                return True
        return self.work.has_work()

    def finish(self, cube: "xr.Dataset", report: str) -> Result:
        for message in self.cache.messages:
            self.say(message)
        self.result = Result(self.work.counts(), cube, report, self.messages)
        return self.result


def run_study(
    study: Study,
    sources: Sequence[str | Path],
    workspace: Workspace,
    options: ReadOptions,
    how: Execution,
    processes: Processes | None = None,
) -> Result:
    """It takes over `processes`, of which some may have started."""
    with StudyRun(workspace, how, processes) as run:
        run.open(study, sources, options)
        if run.needs_workers():
            limits = {"budget": how.budget, "fraction": how.fraction}
            run.as_flow("study_flow", study=study.name, data=run.source_names, **limits)
            return run.result
        if run.work.has_work():
            inline.prepare(run.work.inputs(), run.cache, run.progress)
            inline.evaluate(run.work, run.cache)
        job = run.work.publishing_job()
        run.progress.show(job.stage)
        return run.finish(*publish_cube(run.cache, job))


def preview_study(
    study: Study, sources: Sequence[str | Path], workspace: Workspace, options: ReadOptions, how: Execution
) -> Mapping[str, Any]:
    """What a run would do, and roughly how long it would take. Nothing is written."""
    budget_s = float("inf") if how.budget is None else parse_budget(how.budget)
    with StudyRun(workspace, how) as run:
        run.open(study, sources, options)
        plan = make_plan(study, run.catalogues())
        computation = Computation(plan, run.cache, run.progress, how.fraction)
    missing = computation.missing()
    runnable = len(computation.runnable)
    work_s = (how.fraction or 1) * sum(group.seconds for group in group_cells(plan, missing))
    if inputs := computation.inputs():
        work_s += _TASK_S * len(inputs) + feature_seconds(plan, missing)
    start_s = _START_UP_S if missing and not how.inline else 0
    reused = runnable - len(missing)
    return {
        "study": study.name,
        "factors": plan.factors,
        "cells": {
            "total": len(plan.cells),
            "to_compute": max(0, computation.order.count - reused),
            **{"computed": 0, "reused": reused, "skipped": len(plan.cells) - runnable, "failed": 0},
        },
        "skipped": dict(Counter(planned.skipped for planned in plan.cells if planned.skipped)),
        "estimate_s": round(min(budget_s, start_s + work_s / max(1, how.own_workers) + _PUBLISHING_S), 1),
        "notes": [*run.staging.messages, *plan.notes()],
    }
