"""What an ingest, a study and a training share: the sources being read, the progress bar and the workers."""

import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from harcube.errors import HarcubeError, InputError
from harcube.flows.runtime.forking import may_fork
from harcube.flows.runtime.preflight import check_address
from harcube.flows.runtime.processes import Processes
from harcube.flows.runtime.progress import Progress
from harcube.flows.staging import staged
from harcube.numerics.threads import usable_cores
from harcube.readers.options import ReadOptions
from harcube.recipes.recipe import Part
from harcube.signals.calibration import Calibration
from harcube.signals.catalogue import Catalogue
from harcube.storage.cache import Cache
from harcube.storage.cleaning import claimed
from harcube.storage.workspace import Workspace
from harcube.studies.plan import Plan

if TYPE_CHECKING:
    from harcube.flows.runtime.cluster import Cluster

_FLOWS = "harcube.flows.prefect_flows"
_WORTH_WORKERS_BYTES = 1_000_000_000
_HANDED_OVER: ContextVar["Run | None"] = ContextVar("run", default=None)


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


class Run:
    """It does not import Prefect until `as_flow`. Leaving it ends every process that it started."""

    says_at_once = True
    """Whether messages are shown as they come, or left to the caller."""
    verifies_stores = False

    def __init__(self, workspace: Workspace, how: Execution, processes: Processes | None = None) -> None:
        self.workspace = workspace
        self.how = how
        self.cache = Cache(workspace)
        self.progress = Progress(visible=how.progress)
        self.processes = processes or Processes()
        self._cluster: Cluster | None = None
        self._said: dict[str, None] = {}
        self._drafts: list[Catalogue] = []
        self.parts: list[Part] = []
        """Of the recipes, once they are planned."""
        self._scratch = ExitStack()
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        with self._resources as stack:
            stack.enter_context(self.progress)
            stack.enter_context(self._scratch)
            self.staging = self._scratch.enter_context(
                staged(self.workspace, self.progress.reading, verify=self.verifies_stores)
            )
            stack.enter_context(self.processes)
            self._resources = stack.pop_all()
        return self

    def __exit__(self, *error: Any) -> None:
        self._resources.__exit__(*error)

    @classmethod
    def handed_over(cls) -> Self | None:
        """The run that called the current flow through `as_flow`, if one did."""
        run = _HANDED_OVER.get()
        return run if isinstance(run, cls) else None

    @property
    def messages(self) -> list[str]:
        return list(self._said | dict.fromkeys(self.cache.messages))

    def say(self, message: str) -> None:
        self._said[message] = None
        if self.says_at_once:
            self.progress.say(message)

    def open_sources(self, sources: Sequence[str | Path], options: ReadOptions) -> None:
        self._drafts = self.staging.open_all(sources, options)

    @property
    def source_names(self) -> list[str]:
        return [draft.name for draft in self._drafts]

    def unread_bytes(self) -> int:
        return sum(job.size for job in self.staging.unread)

    def has_much_to_read(self) -> bool:
        return len(self.staging.unread) > 1 and self.unread_bytes() > _WORTH_WORKERS_BYTES

    def catalogues(self) -> list[Catalogue]:
        """Reads here whatever no worker has read."""
        return self.staging.finish(self._drafts)

    def commit(self, plan: Plan | None = None) -> None:
        """Moves the signals into the workspace, once the input has proved good."""
        self.parts = [part for planned in plan.cells for part in planned.cell.recipe.parts()] if plan else []
        self.staging.commit()
        self._scratch.close()
        for message in self.staging.messages:
            self.say(message)

    def claim(self, keys: list[str]) -> None:
        """Keeps `harcube clean` from these cache entries until the run ends."""
        self._resources.enter_context(claimed(self.workspace, keys))

    def wants_a_flow(self, is_long: Callable[[], bool]) -> bool:
        """For short work, a flow is worth its start only where someone can watch it."""
        if not self.processes.user_server:
            return usable_cores() > 1 and is_long()
        from harcube.flows.runtime.server import prefect_api

        try:
            with prefect_api(self.processes):
                return True
        except HarcubeError as error:
            self.say(f"This runs without Prefect. {error}")
            return False

    def start_processes(self) -> None:
        self.processes.start_server()
        self.progress.show("Starting the workers", is_logged=False)
        if self.how.own_workers and may_fork():
            import_module(_FLOWS)  # Once for all: a worker needs it for its first task.
        self.processes.start_workers(self.how.own_workers)

    def as_flow(self, name: str, /, **parameters: Any) -> Any:
        """Calls a flow of `prefect_flows`, which goes on with this run. The parameters are for the record."""
        self.start_processes()
        # Only now, while the server and the workers start.
        from harcube.flows.runtime.server import prefect_api, quiet_frameworks
        from harcube.flows.runtime.shortcuts import without_events

        flow = getattr(import_module(_FLOWS), name)
        self._resources.enter_context(quiet_frameworks())
        self.connect(is_in_flow=False)
        with prefect_api(self.processes), nullcontext() if self.processes.user_server else without_events():
            token = _HANDED_OVER.set(self)
            try:
                return flow(**parameters, workspace=self.workspace.url)
            finally:
                _HANDED_OVER.reset(token)

    def connect(self, *, is_in_flow: bool = True) -> "Cluster":
        from harcube.flows.runtime.cluster import open_cluster

        if self._cluster is None:
            how = self.how
            opening = open_cluster(
                self.processes, how.own_workers, how.scheduler, self.say, is_in_flow=is_in_flow
            )
            self._cluster = self._resources.enter_context(opening)
        return self._cluster

    def import_paths(self) -> list[str]:
        """Where the user's own classes are."""
        paths = set()
        for package in {part.kind.partition(".")[0] for part in self.parts if part.is_custom}:
            module = sys.modules.get(package) or import_module(package)
            places = getattr(module, "__path__", None) or [module.__file__]
            paths |= {str(Path(place).resolve().parent) for place in places if place}
        return sorted(paths)


class IngestRun(Run):
    says_at_once = False
    verifies_stores = True
    result: Catalogue

    def open(
        self, source: str | Path, options: ReadOptions, name: str | None, calibration: Calibration | None
    ) -> None:
        self._drafts = [self.staging.open(source, options, name=name, calibration=calibration)]
        self.staging.check_options_used([source], self._drafts, options)

    def publish(self) -> Catalogue:
        (self.result,) = self.catalogues()
        self.commit()
        return self.result


def ingest_source(
    source: str | Path,
    workspace: Workspace,
    options: ReadOptions,
    name: str | None = None,
    calibration: Calibration | None = None,
) -> tuple[Catalogue, list[str]]:
    """Gives the catalogue, and the messages for the user."""
    with IngestRun(workspace, Execution()) as run:
        run.open(source, options, name, calibration)
        if run.staging.unread and run.wants_a_flow(run.has_much_to_read):
            run.as_flow("ingest_flow", source=str(source), name=run.source_names[0])
        else:
            run.publish()
    return run.result, run.messages
