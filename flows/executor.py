"""What a workflow hands its tasks to, and the executor that runs them in this process."""

from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from harcube.errors import HarcubeError
from harcube.flows.runtime.progress import Progress
from harcube.recipes.recipe import Part
from harcube.storage.cache import Cache
from harcube.storage.workspace import Workspace
from harcube.tasks.job import AnyJob, Job

Task = Callable[[Cache, AnyJob], Any]


class WorthWorkers(Exception):
    """Ends a workflow in this process before its long work, so that it can start again as a flow."""


@dataclass(eq=False)
class Future:
    """One run of a task."""

    task: Task[Any]
    job: Job
    writes: frozenset[str]
    is_done: bool = False
    killed_workers: bool = False
    value: Any = None


class Executor(ABC):
    """Runs tasks in the order of their dependencies, and shows the progress while a workflow waits."""

    def __init__(self, workspace: Workspace, progress: Progress) -> None:
        self.workspace = workspace
        self.progress = progress
        self.cache = Cache(workspace, progress.warn)
        self._started = Counter[str]()
        self._done = Counter[str]()

    @property
    def slots(self) -> int:
        """How many tasks run at once."""
        return 1

    def map(
        self, task: Task[AnyJob], jobs: Iterable[AnyJob], *, after: Sequence[Future] = (), here: bool = False
    ) -> list[Future]:
        """Starts a task for each job. It waits for those of `after` that write what it reads.

        With `here`, the tasks run in this process and not on workers.
        """
        futures = []
        for job in jobs:
            reads = job.reads
            futures.append(Future(task, job, job.writes))
            self._started[job.stage] += 1
            self._start(futures[-1], [one for one in after if not reads.isdisjoint(one.writes)], here=here)
        return futures

    def call(self, task: Task[AnyJob], job: AnyJob, *, after: Sequence[Future]) -> Any:
        """Runs one task in this process, after all of `after`, and gives its value."""
        self.results(after)
        self.progress.show(job.stage)
        future = Future(task, job, job.writes)
        self._started[job.stage] += 1
        self._start(future, after, here=True)
        return self.results([future])[0]

    def results(self, futures: Sequence[Future]) -> list[Any]:
        """Waits for the tasks, and gives their values. A task's error is raised here."""
        return [self.first_done([future]).value for future in futures]

    def first_done(self, futures: Collection[Future]) -> Future:
        """Waits until one of the tasks is done."""
        while not any(future.is_done for future in futures):
            self._show_earliest_stage()
            if (ended := self._next_to_end()) is None:
                continue
            if ended.killed_workers and not ended.job.may_kill_workers:
                raise HarcubeError(
                    f"The task for {ended.job.label} ({ended.job.stage.lower()}) killed its workers, perhaps "
                    "for lack of memory. Try less data or fewer workers."
                )
            ended.is_done = True
            self._done[ended.job.stage] += 1
        return next(future for future in futures if future.is_done)

    def _show_earliest_stage(self) -> None:
        stage = next(stage for stage, count in self._started.items() if self._done[stage] < count)
        self.progress.count(stage, self._done[stage], self._started[stage])

    def expect(self, seconds: float) -> None:
        """Announces work that would take about this long in one process."""
        return

    def require(self, parts: Iterable[Part]) -> None:
        """Announces the recipes' parts that the tasks will run, of which some may be the user's own."""
        return

    def sees(self, files: Sequence[Path]) -> bool:
        """Whether tasks on workers can read these files."""
        return True

    @abstractmethod
    def _start(self, future: Future, inputs: Sequence[Future], *, here: bool) -> None: ...

    @abstractmethod
    def _next_to_end(self) -> Future | None:
        """Waits a while for any task to end, and fills in its future."""


class InlineExecutor(Executor):
    """Runs the tasks one after another in this process, without Prefect or Dask."""

    def __init__(
        self,
        workspace: Workspace,
        progress: Progress | None = None,
        is_worth_workers: Callable[[float], bool] = lambda seconds: False,
    ) -> None:
        super().__init__(workspace, progress or Progress(visible=False))
        self._is_worth_workers = is_worth_workers
        self._waiting = deque[Future]()

    def expect(self, seconds: float) -> None:
        if self._is_worth_workers(seconds):
            raise WorthWorkers

    def _start(self, future: Future, inputs: Sequence[Future], *, here: bool) -> None:
        self._waiting.append(future)

    def _next_to_end(self) -> Future:
        future = self._waiting.popleft()
        with threadpool_limits(1):  # Each time, since a task may load another library.
            future.value = future.task(self.cache, future.job)
        return future
