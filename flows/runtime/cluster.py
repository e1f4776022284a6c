"""The Dask cluster under a flow: the run's own workers, or a cluster that exists already."""

import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import dask
import distributed
from prefect.context import FlowRunContext
from prefect.settings import get_current_settings, temporary_settings
from prefect_dask import DaskTaskRunner
from prefect_dask.client import PrefectDaskClient

from harcube.errors import InputError
from harcube.flows.runtime import preflight
from harcube.flows.runtime.child import LITTLE_MONITORING, LOOPBACK
from harcube.flows.runtime.processes import Processes
from harcube.flows.runtime.shortcuts import settings_as_they_are
from harcube.recipes.recipe import Part
from harcube.storage.workspace import Workspace
from harcube.tasks.requirements import Requirements
from harcube.tasks.site import Site

_WORKER_START_S = 300.0
_LAST_EVENTS_S = 20.0
_DASK_SETTINGS = LITTLE_MONITORING | {
    # A compiled fit can hold the interpreter for minutes; a dead worker is noticed by its closed socket.
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.allowed-failures": 2,
    # Dask sends a task to the worker that ran its inputs, where it should not wait while another is idle.
    "distributed.scheduler.work-stealing-interval": "50ms",
}


class Workers(DaskTaskRunner):
    """The task runner of harcube's flows. The flow connects it, once it knows where its workers are."""

    connection: PrefectDaskClient | None = None

    @property
    def client(self) -> PrefectDaskClient:
        assert self.connection is not None
        return self.connection


class _Client(PrefectDaskClient):
    def submit(self, *arguments: Any, **options: Any) -> Any:
        # No two task runs are alike, so Dask need not hash them.
        return super().submit(*arguments, **options | {"pure": False})


@dataclass
class Cluster:
    """One that exists already. Nothing is sent to it until it has passed the checks."""

    client: PrefectDaskClient
    processes: Processes
    say: Callable[[str], None]

    @property
    def slots(self) -> int:
        """How many tasks it runs at once."""
        return max(1, sum(self.client.nthreads().values()))

    @property
    def description(self) -> str:
        scheduler = self.client.scheduler.address
        return f"Running on the Dask cluster at {scheduler}, with {self.processes.server_words}."

    @contextmanager
    def serving_the_flow(self) -> Iterator[None]:
        context = FlowRunContext.get()
        assert context is not None
        if isinstance(context.task_runner, Workers):
            context.task_runner.connection = self.client
        # Or, under Prefect's temporary server, each worker would start another.
        api: dict[Any, Any] = {"api.url": self.processes.api_url}
        with nullcontext() if get_current_settings().api.url else temporary_settings(api), self._guarded():
            yield

    def _guarded(self) -> AbstractContextManager[Any]:
        return preflight.naming_a_lost_scheduler(self.client)

    def admit(self, site: Site) -> Site:
        """The site as its workers see it."""
        required = Requirements.of([], [])
        self.keep_workers(have_worked=False)
        preflight.check_cluster(self.client, Workspace(site.workspace), required)
        return replace(site, scratch=None, requirements=required)

    def admit_recipes(self, site: Site, parts: Iterable[Part]) -> Site:
        required = Requirements.of(parts, list(site.import_paths))
        preflight.check_code(self.client, required)
        return replace(site, scratch=None, requirements=required)

    def sees(self, files: list[Path]) -> bool:
        return preflight.workers_see(self.client, files)

    def keep_workers(self, *, have_worked: bool) -> None:
        preflight.await_workers(self.client, self.say)

    def use_a_pause(self) -> None:
        """The workers will get no task for a moment."""


@dataclass
class OwnCluster(Cluster):
    """Workers that this run started, on this machine and from this code."""

    workers: int
    _last_seen: float = field(default_factory=time.monotonic)

    @property
    def slots(self) -> int:
        return self.workers

    @property
    def description(self) -> str:
        return (
            f"Running on {self.workers} worker{'s' * (self.workers > 1)}, with {self.processes.server_words}."
        )

    def _guarded(self) -> AbstractContextManager[Any]:
        return settings_as_they_are()

    def admit(self, site: Site) -> Site:
        return site

    def admit_recipes(self, site: Site, parts: Iterable[Part]) -> Site:
        return site

    def sees(self, files: list[Path]) -> bool:
        return True

    def use_a_pause(self) -> None:
        self.client.run(_load_numba, wait=False)

    def keep_workers(self, *, have_worked: bool) -> None:
        self.processes.revive(once_working=have_worked)
        if have_worked or self.client.nthreads():
            self._last_seen = time.monotonic()
        elif time.monotonic() - self._last_seen > _WORKER_START_S:
            raise self.processes.failure("The workers", f"did not start in {_WORKER_START_S:g} s")


@contextmanager
def open_cluster(
    processes: Processes, workers: int, scheduler: str | None, say: Callable[[str], None], *, is_in_flow: bool
) -> Iterator[Cluster]:
    """At `scheduler`; or that of the task runner that the caller gave the flow; or `workers` of its own."""
    context = FlowRunContext.get()
    if context and is_in_flow and not isinstance(runner := context.task_runner, Workers):
        if not isinstance(runner, DaskTaskRunner):
            raise InputError(
                f"harcube's flows run on Dask, not on a {type(runner).__name__}. Give them a DaskTaskRunner, "
                "or none."
            )
        yield Cluster(runner.client, processes, say)
        return
    processes.start_workers(workers)
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_DASK_SETTINGS | {"temporary-directory": str(processes.home)}))
        if scheduler is not None:
            preflight.check_greeting(scheduler)
            yield Cluster(stack.enter_context(_connected(scheduler)), processes, say)
            return
        # Without a dashboard there is still an HTTP server, whose usual port another run may hold.
        unseen = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
        local = distributed.LocalCluster(n_workers=0, host=LOOPBACK, scheduler_kwargs=unseen)
        stack.enter_context(local)
        client = stack.enter_context(_connected(local.scheduler_address))
        stack.callback(processes.stop_workers)
        processes.join(local.scheduler_address)
        yield OwnCluster(client, processes, say, workers)
        if processes.user_server:  # A worker sends its last task runs there as it ends.
            client.close()
            local.close()
            processes.stop_workers(grace_s=_LAST_EVENTS_S)


async def _load_numba() -> None:
    """Its first call takes half a second, which the first features would wait for."""
    import numba

    numba.njit(lambda: 0)()


def _connected(scheduler: str) -> PrefectDaskClient:
    with warnings.catch_warnings(action="ignore"):  # Versions that matter are compared later.
        return _Client(scheduler, set_as_default=False)
