"""Submits a flow's tasks, each with the futures of its own inputs, and follows them to their end."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from queue import Empty, SimpleQueue
from typing import Any

from distributed import KilledWorker
from prefect import Task
from prefect.futures import PrefectFuture
from prefect.states import State

from harcube.errors import HarcubeError
from harcube.flows.cells import Computation
from harcube.flows.run import Run
from harcube.flows.runtime.cluster import Cluster
from harcube.signals.catalogue import PartEntry
from harcube.tasks.evaluation import CellsJob
from harcube.tasks.ingest import IngestJob
from harcube.tasks.job import Job
from harcube.tasks.prefect_tasks import Quoted
from harcube.tasks.site import Site

_LOOK_EVERY_S = 1.0


@dataclass(eq=False)
class Node:
    """A task run. Once it has ended, its state stands for its future, and Dask may forget it."""

    job: Job
    outcome: PrefectFuture[Any] | State[Any] | None
    """None if it killed every worker that tried it."""
    value: Any = None

    @property
    def writes(self) -> frozenset[str]:
        if isinstance(self.value, PartEntry):  # Stores are named for their content, so only reading tells.
            return frozenset(block.store for block in self.value.blocks)
        return self.job.writes


class Graph:
    def __init__(self, run: Run, cluster: Cluster) -> None:
        self._run = run
        self._cluster = cluster
        self._here = Site(run.workspace.url, run.staging.scratch.url)
        self._site = cluster.admit(self._here)
        self._is_planned = False
        self._ended: SimpleQueue[Node] = SimpleQueue()
        self._running: set[Node] = set()
        self._unwritten = Counter[str]()
        self._submitted = Counter[str]()
        self._finished = Counter[str]()

    def read(self, task: Task[..., Any], jobs: Sequence[IngestJob]) -> list[Node]:
        """On the workers if they can reach the files, and otherwise here. It returns when all are read."""
        if self._cluster.sees(sorted({path for job in jobs for path in job.part.files})):
            nodes = [self._submit(task, job, []) for job in jobs]
            self.wait(nodes)
            if nodes:  # The run now plans, and moves the signals into the workspace.
                self._cluster.use_a_pause()
        else:
            nodes = []
            for number, job in enumerate(jobs):
                self._run.progress.reading(job.source, number, len(jobs))
                nodes.append(self._call(task, job, []))
        for job, node in zip(jobs, nodes, strict=True):
            self._run.staging.accept(job, node.value)
        return nodes

    def map(self, task: Task[..., Any], jobs: Iterable[Job], *, after: Iterable[Node]) -> list[Node]:
        """A task for each job. It waits for those of `after` that write what it reads."""
        self._admit_the_plan()
        writers = _by_what_they_write(after)
        return [self._submit(task, job, _inputs(job, writers)) for job in jobs]

    def map_cells(self, task: Task[..., Any], work: Computation, *, after: Sequence[Node]) -> list[Node]:
        """A task for each batch, once its own inputs are ready and a worker is free. It waits for all."""
        self._admit_the_plan()
        if work.deadline is not None:  # What is left of the time is then shared among the phases.
            self.wait(after)
        writers = _by_what_they_write(after)
        self._unwritten = Counter(name for node in after if node in self._running for name in node.writes)
        inputs = set(after)
        nodes = []
        running = 0
        for batches in work.phases(self._cluster.slots):
            while batches or running:
                while running < self._cluster.slots and (job := batches.take(self._is_ready)):
                    nodes.append(self._submit(task, job, _inputs(job, writers)))
                    running += 1
                if not self._unwritten:
                    batches.show()
                if not (running or self._unwritten):
                    break
                node = self._next_to_end(is_shown=bool(self._unwritten))
                if node in inputs:
                    self._unwritten -= Counter(node.writes)
                elif isinstance(node.job, CellsJob):
                    running -= 1
                    if node.outcome is None:
                        batches.record_loss(node.job)
                    else:
                        batches.record(node.job, node.value)
        return nodes

    def call(self, task: Task[..., Any], job: Job, *, after: Sequence[Node]) -> Any:
        """Runs a task in this process, once all of `after` have ended, and gives its value."""
        self.wait(after)
        self._run.progress.show(job.stage)
        return self._call(task, job, after).value

    def wait(self, nodes: Iterable[Node]) -> None:
        for node in nodes:
            while node in self._running:
                self._next_to_end(is_shown=True)

    def _admit_the_plan(self) -> None:
        if not self._is_planned:
            self._is_planned = True
            site = replace(self._here, import_paths=tuple(self._run.import_paths()))
            self._site = self._cluster.admit_recipes(site, self._run.parts)
            self._run.progress.say(self._cluster.description)

    def _is_ready(self, job: Job) -> bool:
        return not self._unwritten or job.reads.isdisjoint(self._unwritten)

    def _submit(self, task: Task[..., Any], job: Job, inputs: Iterable[Node]) -> Node:
        future = task.submit(Quoted(job), self._site, wait_for=_outcomes(inputs))
        node = Node(job, future)
        self._running.add(node)
        self._submitted[job.stage] += 1
        future.add_done_callback(lambda _: self._ended.put(node))
        return node

    def _call(self, task: Task[..., Any], job: Job, inputs: Iterable[Node]) -> Node:
        node = Node(job, None)
        self._collect(node, task(Quoted(job), self._here, wait_for=_outcomes(inputs), return_state=True))
        return node

    def _next_to_end(self, *, is_shown: bool) -> Node:
        while True:
            if is_shown:
                self._show_the_earliest_stage()
            try:
                node = self._ended.get(timeout=_LOOK_EVERY_S)
                break
            except Empty:
                self._cluster.keep_workers(have_worked=bool(self._finished))
        self._running.remove(node)
        self._finished[node.job.stage] += 1
        self._cluster.keep_workers(have_worked=True)
        future = node.outcome
        assert isinstance(future, PrefectFuture)
        try:
            future.result(raise_on_failure=False)  # `wait` would hide a fault of Dask's.
        except KilledWorker as error:
            if not isinstance(node.job, CellsJob):
                raise HarcubeError(
                    f"The task for {node.job.label} ({node.job.stage.lower()}) killed its workers, perhaps "
                    "for want of memory. Try less data or fewer workers."
                ) from error
            node.outcome = None
        else:
            self._collect(node, future.state)
        return node

    def _collect(self, node: Node, state: State[Any]) -> None:
        if state.is_pending():  # One of its inputs failed, and that fault is on its way.
            return
        done: Any = state.result()
        node.outcome = state
        node.value = done.value
        for message in done.messages:
            self._run.say(message)

    def _show_the_earliest_stage(self) -> None:
        for stage, count in self._submitted.items():
            if (done := self._finished[stage]) < count:
                # In a log, reading goes unannounced, so that bad input gets one line.
                self._run.progress.show(stage, done / count, f"{done} of {count}", is_logged=self._is_planned)
                return


def _by_what_they_write(nodes: Iterable[Node]) -> dict[str, list[Node]]:
    writers: dict[str, list[Node]] = {}
    for node in nodes:
        for name in node.writes:
            writers.setdefault(name, []).append(node)
    return writers


def _inputs(job: Job, writers: dict[str, list[Node]]) -> list[Node]:
    return list(dict.fromkeys(node for name in sorted(job.reads) for node in writers.get(name, ())))


def _outcomes(nodes: Iterable[Node]) -> list[Any]:
    return [node.outcome for node in nodes if node.outcome is not None]
