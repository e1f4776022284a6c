"""Starts the server and the workers of a run, on loopback. It imports neither, so they can start early."""

import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Self

from harcube.errors import HarcubeError
from harcube.flows.runtime.child import LOOPBACK, UNWATCHED
from harcube.tasks.threads import ONE_THREAD

_QUIET_PREFECT = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_ALLOW_EPHEMERAL_MODE": "false",
    "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
}
_FOR_ONE_RUN = {"PREFECT_UI_ENABLED": "false"}
_NO_PROFILER = {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}
_MOST_REVIVALS = 200


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def configured_api() -> str | None:
    """The user's own Prefect API. Prefect is imported only where a file of theirs might name one."""
    home = Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()
    files = [os.environ.get("PREFECT_PROFILES_PATH", home / "profiles.toml"), "prefect.toml", ".env"]
    project = Path("pyproject.toml")
    in_project = project.is_file() and b"tool.prefect" in project.read_bytes()
    if "prefect" in sys.modules or in_project or any(Path(file).is_file() for file in files):
        from prefect.context import FlowRunContext
        from prefect.settings import get_current_settings

        if context := FlowRunContext.get():  # It may be on Prefect's temporary server.
            return str(context.client.api_url).rstrip("/")
        return get_current_settings().api.url or os.environ.get("PREFECT_API_URL")
    return os.environ.get("PREFECT_API_URL") or None


def _keep_loopback_from_proxies() -> None:
    """Or, where HTTP_PROXY is set, calls to the private server would go there."""
    direct = os.environ.get("no_proxy") or os.environ.get("NO_PROXY", "")
    if not {LOOPBACK, "*"} & set(direct.split(",")):
        os.environ.update(dict.fromkeys(("no_proxy", "NO_PROXY"), f"{direct},{LOOPBACK}".lstrip(",")))


class Processes:
    """`start` may be called many times. With `schedules`, the server fires schedules and has its UI."""

    def __init__(self, *, schedules: bool = False) -> None:
        self._schedules = schedules
        self.home: Path | None = None
        self.server: subprocess.Popen[bytes] | None = None
        self._workers: list[subprocess.Popen[bytes]] = []
        self._api_url = self._scheduler = ""
        self._revivals = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop_workers()
        if self.server:
            self.server.kill()
            self.server.communicate()
        if self.home:
            shutil.rmtree(self.home, ignore_errors=True)

    def stop_workers(self) -> None:
        for worker in self._workers:
            worker.kill()
        while self._workers:
            self._workers.pop().communicate()

    def start(self, workers: int) -> None:
        if self.home is None:
            os.environ.setdefault("DO_NOT_TRACK", "1")  # Prefect reads it when it is imported.
            self.home = Path(tempfile.mkdtemp(prefix="harcube-"))
            self._api_url = configured_api() or ""
            if not self._api_url:
                _keep_loopback_from_proxies()
                role = "scheduling-server" if self._schedules else "server"
                ui = {"PREFECT_UI_API_URL": "/api", "PREFECT_UI_STATIC_DIRECTORY": str(self.home / "ui")}
                self.server = self.child(role, ui if self._schedules else _FOR_ONE_RUN)
        while len(self._workers) < workers:
            self._workers.append(self._worker())

    @property
    def api_url(self) -> str:
        if not self._api_url:
            assert self.server and self.server.stdout
            if not (port := self.server.stdout.readline().decode().strip()):
                raise self.failure("The Prefect server")
            self._api_url = f"http://{LOOPBACK}:{port}/api"
        return self._api_url

    @property
    def server_words(self) -> str:
        return (
            "with a private Prefect server" if self.server else f"with the Prefect server at {self.api_url}"
        )

    def join(self, scheduler: str) -> None:
        """Sends the workers to their scheduler."""
        self._scheduler = scheduler
        for worker in self._workers:
            self._tell(worker)

    def revive(self, *, once_working: bool) -> None:
        """Replaces workers that died. Before any has worked, a death means that none can."""
        for number, worker in enumerate(self._workers):
            if worker.poll() is not None:
                self._revivals += 1
                if self._revivals > (_MOST_REVIVALS if once_working else 2 * len(self._workers)):
                    raise self.failure("A worker")
                worker.communicate()
                self._workers[number] = self._worker()

    def failure(self, who: str) -> HarcubeError:
        assert self.home
        log = self.home / "log"
        last = log.read_text(errors="replace").strip().rpartition("\n")[2] if log.exists() else ""
        return HarcubeError(f"{who} stopped ({last or 'no message'}). Run again, or use --inline.")

    def _worker(self) -> subprocess.Popen[bytes]:
        events = {UNWATCHED: "1" if self.server and not self._schedules else ""}
        scratch = {"DASK_TEMPORARY_DIRECTORY": str(self.home)}
        worker = self.child("worker", ONE_THREAD | _NO_PROFILER | events | scratch)
        self._tell(worker)
        return worker

    def _tell(self, worker: subprocess.Popen[bytes]) -> None:
        if self._scheduler and worker.stdin:
            with suppress(OSError):
                worker.stdin.write(self._scheduler.encode())

    def child(
        self, role: str, settings: dict[str, str], program: str = "harcube.flows.runtime.child"
    ) -> subprocess.Popen[bytes]:
        assert self.home
        is_server = role.endswith("server")
        inherited = dict(os.environ)
        if is_server or self.server:
            # Settings for the user's own database or server must not reach a private one.
            inherited = {key: value for key, value in inherited.items() if not key.startswith("PREFECT_")}
            inherited["PREFECT_HOME"] = str(self.home / "prefect")
        with (self.home / "log").open("ab") as log:
            return subprocess.Popen(
                [sys.executable, "-P", "-m", program, role, str(self.home)],
                stdin=subprocess.PIPE,
                stdout=log if role == "worker" else subprocess.PIPE,
                stderr=log,
                bufsize=0,
                cwd=self.home if is_server else None,
                env=inherited | _QUIET_PREFECT | settings,
                start_new_session=True,  # Ctrl-C reaches only the driver, which then stops them in order.
            )
