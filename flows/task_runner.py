"""The executor inside a flow: each task is a Prefect task, and Dask runs it once its inputs are ready."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from distributed import KilledWorker
from prefect import get_run_logger
from prefect.context import FlowRunContext
from prefect.futures import PrefectFuture
from prefect.settings import get_current_settings, temporary_settings
from prefect.states import State
from prefect_dask import DaskTaskRunner
from prefect_dask.client import PrefectDaskClient

from harcube.errors import InputError
from harcube.flows.engine import Engine
from harcube.flows.executor import Executor, Future
from harcube.flows.runtime import preflight
from harcube.flows.runtime.shortcuts import unserialised_settings
from harcube.recipes.recipe import Part
from harcube.storage.workspace import Workspace
from harcube.tasks.prefect_tasks import Quoted, Site, as_task
from harcube.tasks.requirements import Requirements, import_paths

_LOOK_EVERY_S = 1.0


class Workers(DaskTaskRunner):
    """The default task runner of harcube's flows: the workers of a command's engine, or one a core."""

    connection: PrefectDaskClient

    def __init__(self, engine: Engine | None = None) -> None:
        super().__init__()
        self.engine = engine

    @property
    def client(self) -> PrefectDaskClient:
        return self.connection

    def duplicate(self) -> "Workers":
        return Workers(self.engine)

    def __reduce__(self) -> tuple[Any, ...]:
        return Workers, ()  # Prefect sends the flow, with its runner, along with each task.


class _Client(PrefectDaskClient):
    def submit(self, *arguments: Any, **options: Any) -> Any:
        # No two task runs are alike, so Dask need not hash them.
        return super().submit(*arguments, **options | {"pure": False})


@contextmanager
def flow_executor(workspace: str | Path) -> Iterator[Executor]:
    """The executor on the current flow's task runner."""
    context = FlowRunContext.get()
    assert context is not None
    if not isinstance(runner := context.task_runner, DaskTaskRunner):
        raise InputError(
            f"harcube's flows run on Dask, not on a {type(runner).__name__}. Give them a DaskTaskRunner, "
            "or none."
        )
    with ExitStack() as stack:
        engine = getattr(runner, "engine", None) or stack.enter_context(Engine(progress=False))
        stack.callback(lambda: [get_run_logger().warning(text) for text in engine.progress.warnings])
        if not get_current_settings().api.url:  # Or each worker would start a temporary server too.
            api: dict[Any, Any] = {"api.url": engine.processes.api_url}
            stack.enter_context(temporary_settings(api))
        if isinstance(runner, Workers):
            runner.connection = stack.enter_context(_connect(engine))
        stack.enter_context(preflight.explain_lost_scheduler(runner.client))
        if is_own := isinstance(runner, Workers) and not engine.scheduler:
            stack.enter_context(unserialised_settings())
        yield PrefectExecutor(Workspace(workspace), engine, runner.client, is_own=is_own)


@contextmanager
def _connect(engine: Engine) -> Iterator[PrefectDaskClient]:
    if engine.scheduler:
        preflight.check_handshake(engine.scheduler)
    engine.processes.start_cluster(engine.workers)
    with warnings.catch_warnings(action="ignore"):  # Versions that matter are compared later.
        client = _Client(engine.scheduler or engine.processes.address("cluster"), set_as_default=False)
    with client:
        yield client
        if engine.workers and engine.processes.user_server:  # A worker reports its last tasks as it ends.
            client.shutdown()
            engine.processes.await_end("cluster")


class PrefectExecutor(Executor):
    """Runs tasks with Prefect on Dask. A cluster that is not the run's own is checked first."""

    def __init__(
        self, workspace: Workspace, engine: Engine, client: PrefectDaskClient, *, is_own: bool
    ) -> None:
        super().__init__(workspace, engine.progress)
        self._client = client
        self._own_workers = engine.workers if is_own else 0
        self._site = Site(workspace.url)
        self._runs: dict[Future, PrefectFuture[Any] | State[Any]] = {}
        self._ended: SimpleQueue[Future] = SimpleQueue()
        workers = f"{engine.workers} worker{'s' * (engine.workers > 1)}"
        if not is_own:
            preflight.await_workers(client, self.progress.say)
            self._site = replace(self._site, requirements=(required := Requirements.of([])))
            preflight.check_cluster(client, workspace, required)
            workers = f"the Dask cluster at {client.scheduler.address}"
        self._description = f"Running on {workers}, with {engine.processes.server_words}."

    def require(self, parts: Iterable[Part]) -> None:
        parts = list(parts)
        self._site = replace(self._site, import_paths=import_paths(parts))
        if not self._own_workers:
            self._site = replace(self._site, requirements=(required := Requirements.of(parts)))
            preflight.check_code(self._client, required)
        self.progress.say(self._description)

    def sees(self, files: Sequence[Path]) -> bool:
        return bool(self._own_workers) or preflight.workers_see(self._client, files)

    def _start(self, future: Future, inputs: Sequence[Future], *, here: bool) -> None:
        task = as_task(future.task)
        job = Quoted(future.job)
        wait_for = [self._runs[one] for one in inputs if not one.killed_workers]
        if here:
            site = Quoted(Site(self.workspace.url))
            self._runs[future] = task(job, site, wait_for=wait_for, return_state=True)
            self._ended.put(future)
        else:
            self._runs[future] = run = task.submit(job, Quoted(self._site), wait_for=wait_for)
            run.add_done_callback(lambda _: self._ended.put(future))

    def _next_to_end(self) -> Future | None:
        try:
            future = self._ended.get(timeout=_LOOK_EVERY_S)
        except Empty:
            preflight.await_workers(self._client, self.progress.say)
            return None
        if isinstance(run := self._runs[future], PrefectFuture):
            try:
                run.result(raise_on_failure=False)  # `wait` would hide a fault of Dask's.
            except KilledWorker:
                future.killed_workers = True
                return future
            run = self._runs[future] = run.state  # So that Dask may forget the task.
        if run.is_pending():  # One of its inputs failed, and that error is on its way.
            return None
        done: Any = run.result()
        future.value = done.value
        for message in done.warnings:
            self.progress.warn(message)
        return future

    @property
    def slots(self) -> int:
        """How many tasks run at once. Workers may join an existing cluster during a run."""
        return self._own_workers or max(1, sum(self._client.nthreads().values()))
