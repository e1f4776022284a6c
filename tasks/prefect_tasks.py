"""Makes a Prefect task of each function of this package, which takes the cache and a job."""

import sys
import tempfile
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from prefect import Task, task
from prefect.cache_policies import NO_CACHE
from prefect.utilities.annotations import quote

from harcube.errors import DamagedError, StorageError
from harcube.storage.cache import Cache
from harcube.storage.workspace import Workspace
from harcube.tasks.job import Job
from harcube.tasks.requirements import Requirements, checked_worker

OWN_RESULTS: dict[str, Any] = {
    "retries": 0,
    "log_prints": False,
    "persist_result": False,
    # Nothing is written there. Without a folder, Prefect loads the profile's storage block, on every worker.
    "result_storage": Path(tempfile.gettempdir()),
}
"""Options of `@flow` that hold whatever the user's profile says: the results are in the workspace."""
_Quote: Any = quote  # mypy cannot follow its type variable.


class Quoted(_Quote):
    """Keeps Prefect from searching a value for futures. `quote` itself does not survive pickling."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.unwrap(),)


@dataclass(frozen=True)
class Site:
    """Where a task finds the workspace and the user's own classes."""

    workspace: str
    import_paths: tuple[str, ...] = ()
    requirements: Requirements | None = None
    """On a cluster that is not the run's own."""


class Done:
    """A task's result. No dataclass, since Prefect would search its fields in each task that waits for it."""

    def __init__(self, value: Any, warnings: list[str]) -> None:
        self.value = value
        self.warnings = warnings


def retried(delays_s: list[float]) -> dict[str, Any]:
    """Options of `@task`. Results go to harcube's cache, since Prefect's key ignores helper code."""
    return {
        "cache_policy": NO_CACHE,
        "persist_result": False,
        "retries": len(delays_s),
        "retry_delay_seconds": delays_s,
        "retry_condition_fn": _is_transient,
    }


def _is_transient(_task: Any, _run: Any, state: Any) -> bool:
    error = state.result(raise_on_failure=False)
    return isinstance(error, StorageError) and not isinstance(error, DamagedError)


@cache
def as_task(function: Callable[[Cache, Any], Any]) -> Task[..., Any]:
    """Makes a Prefect task named for the function, with each run named for its job."""
    name = function.__name__.replace("_", " ")

    @task(name=name, description=function.__doc__, task_run_name=name + ": {job.label}", **retried([0.5, 2]))
    def run(job: Job, site: Site) -> Done:
        with checked_worker(site.requirements) if site.requirements else nullcontext():
            sys.path += [path for path in site.import_paths if path not in sys.path]
            warnings: list[str] = []
            return Done(function(Cache(Workspace(site.workspace), warnings.append), job), warnings)

    return run
