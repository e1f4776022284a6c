"""`harcube serve`: a Prefect server if none is configured, a runner, and a line for each run that ends."""

import json
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, NoReturn
from uuid import UUID

from harcube.errors import InputError, one_line, unknown_name
from harcube.flows.runtime.processes import Processes
from harcube.flows.staging import SIMULATED
from harcube.numerics.threads import ONE_THREAD
from harcube.readers.datasets.registry import DATASETS
from harcube.recipes.recipe import digest
from harcube.storage.signals import signal_names
from harcube.storage.workspace import Workspace
from harcube.studies.study import load_study, name_from

NEVER = "never"
_GRACE_S = 20.0
_WATCH_EVERY_S = 1.0


@dataclass(frozen=True)
class ScheduledJob:
    when: str
    """A time between runs, a cron expression, or `never`."""
    parameters: Mapping[str, Any]


def parse_schedule(when: str) -> dict[str, Any]:
    """A schedule as keywords of a Prefect deployment. A cron expression is in UTC."""
    from harcube.studies.early_answer import parse_budget

    if when == NEVER:
        return {}
    with suppress(InputError):
        return {"interval": max(1.0, parse_budget(when))}
    from prefect.client.schemas.schedules import CronSchedule

    with suppress(ValueError):
        return {"cron": CronSchedule(cron=when).cron}
    raise InputError(f"{when!r} is not a schedule. Write it as 90s, 10m, 1d, '0 3 * * *' or {NEVER}.")


def check_names(workspace: Workspace, data: Sequence[str], recipe: str | None) -> None:
    """Refuses unknown sources and recipes, reading no data. `STUDY:best` may be yet to run."""
    known = [*signal_names(workspace), SIMULATED, *DATASETS]
    for source in data:
        if source not in known and not Path(source).expanduser().exists():
            raise unknown_name("source (no such path or name)", source, known)
    if recipe and not recipe.endswith(":best"):
        load_study(recipe, kind="recipe")


def serve(
    workspace: Workspace,
    inbox: Path,
    jobs: Mapping[str, ScheduledJob],
    on_ready: Callable[[dict[str, Any]], None],
    say: Callable[[str], None],
) -> NoReturn:
    """Runs the jobs on their schedules until interrupted, and once in order at the start."""
    orders = {
        n: {"schedule": parse_schedule(job.when), "parameters": job.parameters} for n, job in jobs.items()
    }
    # Several workspaces and inboxes may share a server.
    name = f"{name_from(Path(workspace.url))}-{digest(workspace.url, inbox)[:6]}"
    with _inbox_lock(inbox), closing(Processes()) as processes:
        processes.start_server(schedules=True)
        from harcube.flows.runtime.server import prefect_api

        with prefect_api(processes), _runner(processes, name, orders) as ids:
            deployments = {job: f"harcube-{job}/{name}" for job in jobs}
            if processes.user_server:
                say(f"Serving with {processes.server_words}.")
            on_ready(
                {
                    "api_url": processes.api_url,
                    "own_server": not processes.user_server,
                    "deployments": deployments,
                }
            )
            watcher = _Watcher(ids, [job for job in jobs if jobs[job].when != NEVER], say)
            while True:
                for role, child in processes.children.items():
                    if child.poll() is not None:
                        raise processes.failure(role)
                watcher.look()
                time.sleep(_WATCH_EVERY_S)


@contextmanager
def _inbox_lock(inbox: Path) -> Iterator[None]:
    try:
        inbox.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the inbox {inbox}: {error.strerror}. Give --inbox a folder."
        ) from error
    with ExitStack() as stack:
        try:
            _lock(inbox, stack)
        except BlockingIOError as error:
            raise InputError(f"Another `harcube serve` is watching {inbox}. Stop it first.") from error
        except OSError:  # A network disk may have no locks.
            pass
        yield


def _lock(folder: Path, until: ExitStack) -> None:
    if sys.platform == "win32":  # It locks files only.
        import msvcrt

        name = f"harcube-{digest(os.path.normcase(folder.resolve()))}.lock"
        file = until.enter_context(Path(tempfile.gettempdir(), name).open("ab"))  # noqa: SIM115
        try:
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        except PermissionError as error:
            raise BlockingIOError from error
    else:
        import fcntl

        descriptor = os.open(folder, os.O_RDONLY)
        until.callback(os.close, descriptor)
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def _runner(processes: Processes, name: str, jobs: Mapping[str, Any]) -> Iterator[dict[str, UUID]]:
    """Starts the process that runs the jobs, and gives their deployments."""
    settings = ONE_THREAD | {"PREFECT_API_URL": processes.api_url}
    runner = processes.start("runner", settings, program="harcube.deployments.runner")
    # The user's server must be told that the schedules pause. A private one is about to end.
    order = {"name": name, "jobs": jobs, "grace_s": _GRACE_S if processes.user_server else 0}
    try:
        assert runner.stdin and runner.stdout
        runner.stdin.write(json.dumps(order, default=str).encode() + b"\n")
        if not (answer := runner.stdout.readline()):
            raise processes.failure("runner")
        yield {job: UUID(text) for job, text in json.loads(answer).items()}
    finally:
        runner.communicate()


class _Watcher:
    def __init__(self, ids: Mapping[str, UUID], first: list[str], say: Callable[[str], None]) -> None:
        from prefect.client.orchestration import get_client

        self._client = get_client(sync_client=True)
        self._ids = ids
        self._first = first
        self._say = say
        self._awaited: UUID | None = None
        self._seen: set[UUID] | None = None
        self._said: dict[str, str] = {}

    def look(self) -> None:
        import httpx

        try:
            self._report_ended_runs()
            self._start_next()
            self._said.pop("server", None)
        except httpx.HTTPError as error:
            self._tell("server", f"It does not answer ({one_line(error)}). Trying again.")

    def _report_ended_runs(self) -> None:
        from prefect.client.schemas.filters import FlowRunFilter
        from prefect.client.schemas.sorting import FlowRunSort

        jobs = {deployment: job for job, deployment in self._ids.items()}
        ended = {
            "deployment_id": {"any_": list(jobs)},
            "state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}},
        }
        runs = self._client.read_flow_runs(
            flow_run_filter=FlowRunFilter.model_validate(ended), sort=FlowRunSort.END_TIME_DESC, limit=8
        )
        for run in reversed(runs) if self._seen is not None else ():
            if run.id not in (self._seen or ()) and run.state and run.deployment_id:
                kind = "" if run.state.is_completed() else f"{run.state.name}. "
                self._tell(jobs[run.deployment_id], f"{kind}{run.state.message}")
        self._seen = {run.id for run in runs}

    def _start_next(self) -> None:
        if self._first:
            state = self._awaited and self._client.read_flow_run(self._awaited).state
            if not state or state.is_final():
                self._awaited = self._client.create_flow_run_from_deployment(self._ids[self._first[0]]).id
                del self._first[0]

    def _tell(self, job: str, message: str) -> None:
        if self._said.get(job) != message:
            self._said[job] = message
            self._say(f"{datetime.now():%Y-%m-%d %H:%M:%S} {job}: {message}")
