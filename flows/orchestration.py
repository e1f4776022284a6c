"""The Prefect flow of a study: its jobs become Prefect tasks on a Dask cluster."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import certifi
import dask
import distributed
from prefect import flow
from prefect.client.orchestration import get_client
from prefect.context import FlowRunContext, SettingsContext, get_settings_context
from prefect.settings import temporary_settings
from prefect_dask import DaskTaskRunner

from harcube.errors import HarcubeError, one_line
from harcube.flows.retries import retried
from harcube.flows.runner import AnyJob, Lost, Runner
from harcube.flows.runtime.child import LOOPBACK
from harcube.flows.runtime.preflight import await_workers, check_cluster, naming_a_lost_scheduler
from harcube.flows.runtime.processes import Processes
from harcube.flows.runtime.remote_worker import perform_as_guest
from harcube.tasks.job import perform

_SERVER_START_S = 180.0
_RETRY_DELAYS_S = [0.5, 2.0]
_DASK_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    # A compiled fit can hold the interpreter for minutes; a dead worker is noticed by its closed socket.
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.allowed-failures": 2,
}
# A flow is pickled into each of its tasks, so it cannot close over the work.
_WORK: ContextVar[Callable[[], None]] = ContextVar("work")


def _do_work() -> None:
    _WORK.get()()


def _study(study: str) -> None:
    _do_work()


_TASK = retried(perform, _RETRY_DELAYS_S)
_GUEST_TASK = retried(perform_as_guest, _RETRY_DELAYS_S)


class _SettingsAsTheyAre(SettingsContext):
    """For workers on this machine. Taking the settings apart and rebuilding them costs 50 ms a task."""

    def serialize(self, include_secrets: bool = True) -> dict[str, Any]:
        return {"profile": self.profile, "settings": self.settings}


@dataclass
class _DaskRunner(Runner):
    client: distributed.Client
    processes: Processes
    least_slots: int
    demands: str | None
    """On a cluster that is not this run's own."""
    _has_worked: bool = False

    @property
    def slots(self) -> int:
        return self.least_slots or max(1, sum(self.client.nthreads().values()))

    def map(self, jobs: Iterable[AnyJob]) -> Iterator[tuple[AnyJob, Any]]:
        waiting = iter(jobs)
        running = dict[distributed.Future, tuple[AnyJob, Any]]()
        while True:
            while len(running) < self.slots and (job := next(waiting, None)):
                label = job.label.replace("{", "(").replace("}", ")")
                kind: Any = _GUEST_TASK if self.demands else _TASK
                named = kind.with_options(name=job.stage, task_run_name=f"{job.stage}: {label}")
                packed = job.packed(self.workspace, self.import_paths)
                future = named.submit(packed, self.demands) if self.demands else named.submit(packed)
                running[future.wrapped_future] = job, future
            if not running:
                return
            with suppress(TimeoutError), self.client.as_current():
                distributed.wait(list(running), timeout=1, return_when="FIRST_COMPLETED")
            if self.demands:
                await_workers(self.client, self.say)
            self.processes.revive(once_working=self._has_worked)
            for ended in [future for future in running if future.done()]:
                job, future = running.pop(ended)
                yield job, self._result(future)

    def _result(self, future: Any) -> Any:
        self._has_worked = True
        try:
            return self._unpacked(future.result())
        except distributed.KilledWorker:
            return Lost("It killed its workers, perhaps for want of memory. Try less data or fewer workers.")


def run_flow(
    name: str,
    work: Callable[[Runner], None],
    base: Runner,
    processes: Processes,
    workers: int,
    scheduler: str | None,
) -> None:
    """`work` runs inside a flow, on the cluster at `scheduler` or on `workers` workers of its own."""
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_DASK_SETTINGS | {"temporary-directory": str(processes.home)}))
        stack.enter_context(_silenced("distributed", "tornado", "asyncio"))
        if scheduler is None:
            # Without a dashboard there is still an HTTP server, whose usual port another run may hold.
            unseen = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
            cluster = distributed.LocalCluster(n_workers=0, host=LOOPBACK, scheduler_kwargs=unseen)
            scheduler = stack.enter_context(cluster).scheduler_address
            processes.join(str(scheduler))
            stack.callback(processes.stop_workers)
        stack.enter_context(prefect_api(processes))
        if FlowRunContext.get() is None:
            stack.enter_context(_silenced("prefect"))
        demands = None if workers else check_cluster(str(scheduler), base)

        def in_flow() -> None:
            client = FlowRunContext.get().task_runner.client  # type: ignore[union-attr]
            with (
                _SettingsAsTheyAre(**dict(get_settings_context()))
                if workers
                else naming_a_lost_scheduler(client)
            ):
                work(
                    _DaskRunner(
                        base.workspace, base.import_paths, base.say, client, processes, workers, demands
                    )
                )
            if workers and not processes.server:
                client.run(_send_events)

        stack.callback(_WORK.reset, _WORK.set(in_flow))
        runner: Any = DaskTaskRunner(address=scheduler)
        flow(name="harcube-study", flow_run_name="{study}", task_runner=runner)(_study)(name)


def _send_events() -> None:
    """Task runs reach the API through a queue, which would end with the worker."""
    from prefect.events.worker import EventsWorker

    EventsWorker.drain_all(timeout=10, at_exit=False)


@contextmanager
def prefect_api(processes: Processes) -> Iterator[None]:
    """Points Prefect at the user's API or the private server, once it answers."""
    settings: dict[Any, Any] = {"api.url": processes.api_url, "server.ephemeral.enabled": False}
    if processes.server:
        assert processes.home
        settings |= {"home": processes.home / "prefect", "logging.to_api.enabled": False}
        settings |= {"api.ssl_cert_file": _one_certificate(processes.home)}
        settings |= {"client.server_version_check_enabled": False}
    with temporary_settings(settings), get_client(sync_client=True) as client:
        deadline = time.monotonic() + _SERVER_START_S
        while fault := client.api_healthcheck():
            if not processes.server:
                raise HarcubeError(
                    f"The Prefect API at {processes.api_url} does not answer ({one_line(fault)}). "
                    "Start it, or unset PREFECT_API_URL to let harcube start its own."
                )
            if processes.server.poll() is not None or time.monotonic() > deadline:
                raise processes.failure("The Prefect server")
            time.sleep(0.1)
        yield


def _one_certificate(folder: Path) -> str:
    """Each task makes two clients, which load every root certificate though the server is plain HTTP."""
    end = "-----END CERTIFICATE-----\n"
    first = certifi.contents().partition(end)[0]
    (path := folder / "certificate.pem").write_text(first + end)
    return str(path)


@contextmanager
def _silenced(*names: str) -> Iterator[None]:
    """Keeps the frameworks' logs off the terminal. They still reach a Prefect API."""

    def is_shown(record: logging.LogRecord) -> bool:
        return not record.name.startswith(names)

    loggers = [logging.root, *map(logging.getLogger, logging.root.manager.loggerDict)]
    handlers = {logging.lastResort, *(handler for logger in loggers for handler in logger.handlers)}
    consoles = [handler for handler in handlers if isinstance(handler, logging.StreamHandler)]
    for handler in consoles:
        handler.addFilter(is_shown)
    try:
        yield
    finally:
        for handler in consoles:
            handler.removeFilter(is_shown)
