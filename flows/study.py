"""The main job: from a study and its sources to a cube and a report."""

import sys
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from harcube.errors import InputError, StorageError
from harcube.flows.runtime.preflight import check_address
from harcube.flows.runtime.processes import Processes, usable_cores
from harcube.flows.runtime.progress import Progress
from harcube.readers.options import ReadOptions
from harcube.storage.workspace import Workspace
from harcube.studies.study import Study

if TYPE_CHECKING:
    import xarray as xr

    from harcube.flows.computation import Computation
    from harcube.flows.runner import Runner
    from harcube.studies.plan import Plan

_START_UP_S = 8.0
_JOB_S = 0.1
_PUBLISHING_S = 2.0


@dataclass(frozen=True, kw_only=True)
class Execution:
    """How a study runs. Nothing here changes a cell's result."""

    workers: int | None = None
    scheduler: str | None = None
    inline: bool = False
    budget: str | float | None = None
    fraction: float | None = None
    progress: bool = True

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise InputError(f"--workers {self.workers} leaves nobody to work. Give 1 or more.")
        if (self.workers is not None) + (self.scheduler is not None) + self.inline > 1:
            raise InputError("--workers, --scheduler and --inline each say where to run. Keep one.")
        if self.fraction is not None and not 0 < self.fraction <= 1:
            raise InputError(f"--fraction {self.fraction:g} is no share. Give one above 0 and up to 1.")
        if self.scheduler is not None:
            check_address(self.scheduler)

    @property
    def own_workers(self) -> int:
        return 0 if self.inline or self.scheduler is not None else self.workers or usable_cores()


@dataclass
class Result:
    cells: dict[str, int]
    """How many were computed, reused, skipped, failed or left pending."""
    cube: "xr.Dataset"
    report: str
    messages: list[str] = field(default_factory=list)


def run_study(
    study: Study, sources: Sequence[str | Path], workspace: Workspace, options: ReadOptions, how: Execution
) -> Result:
    from harcube.flows.computation import Computation
    from harcube.flows.ingest import staged
    from harcube.storage.cache import Cache
    from harcube.storage.cleaning import claimed
    from harcube.studies.early_answer import parse_budget
    from harcube.studies.factors import check_levels
    from harcube.studies.plan import make_plan

    check_levels(study)
    deadline = None if how.budget is None else time.monotonic() + parse_budget(how.budget) - _PUBLISHING_S
    messages: dict[str, None] = {}
    with Progress(visible=how.progress) as progress, Processes() as processes:

        def say(message: str) -> None:
            messages[message] = None
            progress.say(message)

        def reading(name: str, number: int, count: int) -> None:
            # New data means new work, and the processes can start meanwhile.
            if not how.inline:
                processes.start(how.own_workers)
            progress.reading(name, number, count)

        with staged(workspace, reading) as staging:
            plan = make_plan(study, staging.add_all(sources, options))
            staging.commit()
        cache = Cache(workspace)
        computation = Computation(plan, cache, progress, how.fraction, deadline)
        for message in (*staging.messages, *cache.messages):
            say(message)
        has_work = computation.has_work()
        with claimed(workspace, computation.needs()) if has_work else nullcontext():
            if has_work:
                execute(plan, computation.run, workspace, how, processes, progress, say)
            progress.show("Cube and report")
            cube, report = _publish(computation, workspace)
    return Result(_counts(computation), cube, report, list(messages))


def execute(
    plan: "Plan",
    work: Callable[["Runner"], None],
    workspace: Workspace,
    how: Execution,
    processes: Processes,
    progress: Progress,
    say: Callable[[str], None],
) -> None:
    from harcube.flows.runner import Runner

    parts = [part for planned in plan.cells for part in planned.cell.recipe.parts()]
    runner = Runner(workspace, _import_paths(plan), say, parts=parts)
    if how.inline:
        work(runner)
        return
    processes.start(how.own_workers)
    progress.show("Starting the workers")
    from harcube.flows.orchestration import run_flow

    run_flow(plan.study.name, work, runner, processes, how.own_workers, how.scheduler)


def _import_paths(plan: "Plan") -> list[str]:
    parts = (part for planned in plan.cells for part in planned.cell.recipe.parts() if part.is_custom)
    paths = set()
    for package in {part.kind.partition(".")[0] for part in parts}:
        module = sys.modules[package]
        places = getattr(module, "__path__", None) or [module.__file__]
        paths |= {str(Path(place).resolve().parent) for place in places if place}
    return sorted(paths)


def _counts(computation: "Computation") -> dict[str, int]:
    counts = Counter(dict.fromkeys(("computed", "reused", "skipped", "failed", "pending"), 0))
    for planned, outcome in zip(computation.plan.cells, computation.by_cell(), strict=True):
        origin = "reused" if planned.key in computation.reused else "computed"
        counts[origin if outcome.status == "ok" else outcome.status] += 1
    return dict(counts)


def _publish(computation: "Computation", workspace: Workspace) -> tuple["xr.Dataset", str]:
    from harcube.fingerprint import installed_version
    from harcube.recipes.recipe import digest
    from harcube.report.page import render
    from harcube.storage import cubes
    from harcube.studies.cube import build_cube

    plan = computation.plan
    outcomes = computation.by_cell()
    attrs = computation.attributes()
    cells = [(planned.key, o.status, o.reason) for planned, o in zip(plan.cells, outcomes, strict=True)]
    data = [(catalogue.name, catalogue.stores) for catalogue in plan.catalogues]
    identity = digest(plan.study, list(plan.factors), data, cells, attrs, installed_version("harcube"))
    cube = _unchanged_cube(workspace, plan.study.name, identity)
    if cube is None:
        if all(outcome.status == "skipped" for outcome in outcomes):
            raise InputError(outcomes[plan.runnable[0]].reason)
        cube = build_cube(plan, outcomes, attrs)
        cube = cubes.publish(workspace, cube, identity, computation.needs())
    return cube, cubes.write_report(workspace, plan.study.name, render(cube))


def _unchanged_cube(workspace: Workspace, study: str, identity: str) -> "xr.Dataset | None":
    from harcube.storage import cubes

    try:
        latest = cubes.current(workspace, study)
        return (
            cubes.read_cube(workspace, latest["store"]) if latest and latest["identity"] == identity else None
        )
    except StorageError:
        return None


def preview_study(
    study: Study, sources: Sequence[str | Path], workspace: Workspace, options: ReadOptions, how: Execution
) -> Mapping[str, Any]:
    """What a run would do, and roughly how long it would take. Nothing is written."""
    from harcube.flows.computation import Computation
    from harcube.flows.ingest import staged
    from harcube.storage.cache import Cache
    from harcube.studies.batches import feature_seconds, group_cells
    from harcube.studies.early_answer import parse_budget
    from harcube.studies.factors import check_levels
    from harcube.studies.plan import make_plan

    check_levels(study)
    budget_s = float("inf") if how.budget is None else parse_budget(how.budget)
    with Progress(visible=how.progress) as progress, staged(workspace, progress.reading) as staging:
        plan = make_plan(study, staging.add_all(sources, options))
        computation = Computation(plan, Cache(workspace), progress, how.fraction, None)
    missing = computation.missing()
    runnable = len(computation.runnable)
    work_s = (how.fraction or 1) * sum(group.seconds for group in group_cells(plan, missing))
    if jobs := sum(map(len, computation.stages().values())):
        work_s += _JOB_S * jobs + feature_seconds(plan, missing)
    start_s = _START_UP_S if missing and not how.inline else 0
    reused = runnable - len(missing)
    return {
        "study": study.name,
        "factors": plan.factors,
        "cells": {
            "total": len(plan.cells),
            "to_compute": max(0, computation.rounds.count - reused),
            **{"computed": 0, "reused": reused, "skipped": len(plan.cells) - runnable, "failed": 0},
        },
        "skipped": dict(Counter(planned.skipped for planned in plan.cells if planned.skipped)),
        "estimate_s": round(min(budget_s, start_s + work_s / max(1, how.own_workers) + _PUBLISHING_S), 1),
        "notes": [*staging.messages, *plan.notes()],
    }
