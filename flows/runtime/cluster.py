"""The Dask cluster under a flow: the run's own workers, or a cluster that exists already."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import dask
import distributed
from prefect.context import FlowRunContext, SettingsContext, get_settings_context
from prefect.settings import temporary_settings
from prefect_dask import DaskTaskRunner
from prefect_dask.client import PrefectDaskClient

from harcube.errors import InputError
from harcube.flows.runtime import preflight
from harcube.flows.runtime.child import LOOPBACK
from harcube.flows.runtime.processes import Processes
from harcube.recipes.recipe import Part
from harcube.storage.workspace import Workspace
from harcube.tasks.requirements import Requirements
from harcube.tasks.site import Site

_DASK_SETTINGS = {
    "distributed.worker.profile.enabled": False,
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


class _SettingsAsTheyAre(SettingsContext):
    """For workers on this machine. Taking the settings apart and rebuilding them costs 50 ms a task."""

    def serialize(self, include_secrets: bool = True) -> dict[str, Any]:
        return {"profile": self.profile, "settings": self.settings}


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
        return (
            f"Running on the Dask cluster at {self.client.scheduler.address}, {self.processes.server_words}."
        )

    @contextmanager
    def serving_the_flow(self) -> Iterator[None]:
        context = FlowRunContext.get()
        assert context is not None
        if isinstance(context.task_runner, Workers):
            context.task_runner.connection = self.client
        # Or, under Prefect's temporary server, each worker would start another.
        with temporary_settings({"api.url": self.processes.api_url}), self._guarded():
            yield

    def _guarded(self) -> Any:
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


@dataclass
class OwnCluster(Cluster):
    """Workers that this run started, on this machine and from this code."""

    workers: int

    @property
    def slots(self) -> int:
        return self.workers

    @property
    def description(self) -> str:
        return f"Running on {self.workers} worker{'s' * (self.workers > 1)}, {self.processes.server_words}."

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        with _SettingsAsTheyAre(**dict(get_settings_context())):
            yield
        if not self.processes.server:
            self.client.run(_send_events)

    def admit(self, site: Site) -> Site:
        return site

    def admit_recipes(self, site: Site, parts: Iterable[Part]) -> Site:
        return site

    def sees(self, files: list[Path]) -> bool:
        return True

    def keep_workers(self, *, have_worked: bool) -> None:
        self.processes.revive(once_working=have_worked)


def _send_events() -> None:
    """Task runs reach the API through a queue, which would end with the worker."""
    from prefect.events.worker import EventsWorker

    EventsWorker.drain_all(timeout=10, at_exit=False)


@contextmanager
def open_cluster(
    processes: Processes, workers: int, scheduler: str | None, say: Callable[[str], None]
) -> Iterator[Cluster]:
    """At `scheduler`; or that of the task runner that the caller gave the flow; or `workers` of its own."""
    context = FlowRunContext.get()
    is_callers = context is not None and processes.home is None
    if context and is_callers and not isinstance(runner := context.task_runner, Workers):
        if not isinstance(runner, DaskTaskRunner):
            raise InputError(
                f"harcube's flows run on Dask, not on a {type(runner).__name__}. Give them a DaskTaskRunner, "
                "or none."
            )
        processes.start(0)
        yield Cluster(runner.client, processes, say)
        return
    processes.start(workers)
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_DASK_SETTINGS | {"temporary-directory": str(processes.home)}))
        if scheduler is not None:
            preflight.check_greeting(scheduler)
            yield Cluster(stack.enter_context(_connected(scheduler)), processes, say)
            return
        # Without a dashboard there is still an HTTP server, whose usual port another run may hold.
        unseen = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
        local = stack.enter_context(
            distributed.LocalCluster(n_workers=0, host=LOOPBACK, scheduler_kwargs=unseen)
        )
        processes.join(local.scheduler_address)
        stack.callback(processes.stop_workers)
        yield OwnCluster(stack.enter_context(_connected(local.scheduler_address)), processes, say, workers)


def _connected(scheduler: str) -> PrefectDaskClient:
    with warnings.catch_warnings(action="ignore"):  # Versions that matter are compared later.
        return _Client(scheduler, set_as_default=False)
