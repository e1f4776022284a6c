"""Runs a workflow for a command: in this process, or as a Prefect flow on Dask workers.

It imports neither Prefect nor NumPy until they are needed, so that a server can start meanwhile.
"""

import os
import sys
from collections.abc import Callable, Mapping
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any, Self, TypeVar

from harcube.errors import HarcubeError, InputError, StorageError
from harcube.flows.runtime.preflight import check_address
from harcube.flows.runtime.processes import Processes
from harcube.flows.runtime.progress import Progress
from harcube.flows.runtime.user_server import may_have_user_server
from harcube.numerics.threads import ONE_THREAD, usable_cores

Result = TypeVar("Result")
_WORTH_WORKERS_S = 30.0
# The workflows' parameters that can be paths.
_SOURCES = ("data", "source")
_BUILT_IN_OR_FILE = ("study", "recipe", "model")
_FILES = ("out", "people", "bouts", "calibration", "manifest", "labels")


class Engine:
    """Where workflows run, which changes no result. Leaving it ends every process that it started.

    With `prefer_workers`, any work goes to workers, however short it is expected to be.
    """

    def __init__(
        self,
        *,
        workers: int | None = None,
        scheduler: str | None = None,
        inline: bool = False,
        prefer_workers: bool = True,
        progress: bool = True,
    ) -> None:
        if workers is not None and workers < 1:
            raise InputError(f"--workers {workers} leaves nobody to work. Give 1 or more.")
        if (workers is not None) + (scheduler is not None) + inline > 1:
            raise InputError("--workers, --scheduler and --inline each say where to run. Keep one.")
        if scheduler is not None:
            check_address(scheduler)
        self.workers = 0 if inline or scheduler else workers or usable_cores()
        """How many it starts on this machine."""
        self.scheduler = scheduler
        self.inline = inline
        self.progress = Progress(visible=progress)
        self.processes = Processes()
        self._prefers_workers = prefer_workers

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.progress.close()
        self.processes.close()

    def start_early(self) -> None:
        """Starts the server before it is known to be needed, and keeps this program fit to be forked."""
        if self.inline:
            return
        if "numpy" not in sys.modules:  # After that it is too late: its threads have started.
            os.environ.update(ONE_THREAD)
        if usable_cores() > 1 and not may_have_user_server():
            with suppress(StorageError):  # It is reported if the server is needed.
                self.processes.start_server()

    def run(self, workflow: Callable[..., Result], *, workspace: str | Path, **parameters: Any) -> Result:
        """Starts the workflow in this process. Before any work worth workers, it starts again as a flow."""
        from harcube.flows.executor import InlineExecutor, WorthWorkers
        from harcube.storage.workspace import Workspace

        place = Workspace(workspace)
        with suppress(WorthWorkers):
            return workflow(InlineExecutor(place, self.progress, self._is_worth_workers), **parameters)
        self.progress.show("Starting the workers", is_logged=False)
        self.processes.start_server()
        self.processes.start_cluster(self.workers)
        # Only now, while the server and the workers start.
        from harcube.flows.prefect_flows import FLOW_OF
        from harcube.flows.runtime.server import prefect_api, quiet_frameworks
        from harcube.flows.runtime.shortcuts import without_events
        from harcube.flows.task_runner import Workers

        flow = FLOW_OF[workflow].with_options(task_runner=Workers(self), validate_parameters=False)
        events = nullcontext() if self.processes.user_server else without_events()
        with events, quiet_frameworks(), prefect_api(self.processes):
            return flow(workspace=place.url, **{key: _repeatable(key, v) for key, v in parameters.items()})

    def _is_worth_workers(self, seconds: float) -> bool:
        """Decides where work runs. Even short work is a flow if the user's server can show it."""
        if self.inline or self._prefers_workers:
            return not self.inline
        if not self.processes.user_server:
            return self.workers > 1 and seconds > _WORTH_WORKERS_S
        from harcube.flows.runtime.server import prefect_api

        try:
            with prefect_api(self.processes):
                return True
        except HarcubeError as error:
            self.progress.warn(f"This runs without Prefect. {error}")
            self.inline = True
            return False


def _repeatable(name: str, value: Any) -> Any:
    """A parameter as plain data with absolute paths, so that Prefect can run the flow again anywhere."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if name == "options" and value:
        return {key: _repeatable(key, one) for key, one in value.items() if one is not None}
    if isinstance(value, Mapping):
        return {key: _repeatable("", one) for key, one in value.items()}
    if isinstance(value, list | tuple | range):
        return [_repeatable(name, one) for one in value]
    if isinstance(value, Path) or type(value) is str:  # Not `Ingested`, which is never a path.
        path = Path(value).expanduser()
        # A path hides a source of the same name, and a built-in name, which has no dot, hides a file.
        may_be_path = name in _SOURCES or (name in _BUILT_IN_OR_FILE and "." in str(value))
        if name in _FILES or (may_be_path and os.path.exists(path)):  # noqa: PTH110
            return os.path.abspath(path)  # noqa: PTH100 - links keep their names
    return value
