"""Starts the server and the workers of a run, on loopback. It imports neither, so they can start early."""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, Self, TypeVar

from harcube.errors import HarcubeError
from harcube.flows.runtime.child import ANSWER, CALL, LOOPBACK, import_for_work
from harcube.flows.runtime.forking import Fork, may_fork
from harcube.flows.runtime.proxies import loopback_exempted
from harcube.flows.runtime.user_server import UserServer, may_have_user_server, user_server
from harcube.numerics.threads import usable_cores
from harcube.tasks.threads import ONE_THREAD

_QUIET_PREFECT = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_ALLOW_EPHEMERAL_MODE": "false",
    "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
}
_FOR_ONE_RUN = {"PREFECT_UI_ENABLED": "false"}
_MOST_REVIVALS = 200
# Ctrl-C reaches only the driver, which then stops its children in order.
_OWN_GROUP: dict[str, Any] = {"start_new_session": True}
if sys.platform == "win32":
    _OWN_GROUP = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}

Child = subprocess.Popen[bytes] | Fork
Answer = TypeVar("Answer")


class Processes:
    """Each `start` may be called many times. With `schedules`, the server fires schedules and has its UI."""

    def __init__(self, *, schedules: bool = False) -> None:
        self._schedules = schedules
        self.server: subprocess.Popen[bytes] | None = None
        """The private one, where the user has none."""
        self._workers: list[Child] = []
        self._scheduler = ""
        self._revivals = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop_workers()
        if self.server:
            _kill(self.server)
            self.server.communicate()
            self.server = None
        if "home" in vars(self):
            shutil.rmtree(self.home, ignore_errors=True)

    @cached_property
    def home(self) -> Path:
        """The children's log and scratch files. They remove it if the driver cannot."""
        return Path(tempfile.mkdtemp(prefix="harcube-"))

    @cached_property
    def user_server(self) -> UserServer | None:
        return user_server()

    @cached_property
    def api_url(self) -> str:
        if self.user_server:
            return self.user_server.url
        assert self.server and self.server.stdout
        if not (port := self.server.stdout.readline().decode().strip()):
            raise self.failure("The Prefect server")
        return f"http://{LOOPBACK}:{port}/api"

    @property
    def server_words(self) -> str:
        return (
            f"the Prefect server at {self.user_server.words}"
            if self.user_server
            else "a private Prefect server"
        )

    @property
    def has_forked(self) -> bool:
        return any(isinstance(worker, Fork) for worker in self._workers)

    def start_server(self) -> None:
        os.environ.setdefault("DO_NOT_TRACK", "1")  # Prefect reads it when it is imported.
        if not (self.server or self.user_server):
            ui = {"PREFECT_UI_API_URL": "/api", "PREFECT_UI_STATIC_DIRECTORY": str(self.home / "ui")}
            role = "scheduling-server" if self._schedules else "server"
            self.server = self.child(role, ui if self._schedules else _FOR_ONE_RUN)

    def start_server_on_a_spare_core(self) -> None:
        """Before it is known to be needed, since it takes longest to start."""
        if usable_cores() > 1 and not may_have_user_server():
            with suppress(OSError):  # The run reports a fault of the temporary folder.
                self.start_server()

    def start_workers(self, count: int) -> None:
        if len(self._workers) < count and may_fork():
            import_for_work()
        while len(self._workers) < count:
            self._workers.append(self._worker())

    def stop_workers(self, *, grace_s: float = 0) -> None:
        deadline = time.monotonic() + grace_s
        while time.monotonic() < deadline and any(worker.poll() is None for worker in self._workers):
            time.sleep(0.02)
        for worker in self._workers:
            _kill(worker)
        while self._workers:
            _bury(self._workers.pop())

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
                _bury(worker)
                self._workers[number] = self._worker()

    def failure(self, who: str, what: str = "stopped") -> HarcubeError:
        log = self.home / "log"
        text = log.read_text(encoding="utf-8", errors="replace") if log.exists() else ""
        last = text.strip().rpartition("\n")[2]
        return HarcubeError(f"{who} {what} ({last or 'no message'}). Run again, or use --inline.")

    def _worker(self) -> Child:
        role = "watched-worker" if self.user_server else "worker"
        settings = ONE_THREAD | {"DASK_TEMPORARY_DIRECTORY": str(self.home)}
        if may_fork():
            pipes = [other.stdin for other in (self.server, *self._workers) if other]
            worker: Child = Fork(role, self.home, self._environment(role) | settings, pipes)
        else:
            worker = self.child(role, settings)
        self._tell(worker)
        return worker

    def _tell(self, worker: Child) -> None:
        if self._scheduler and worker.stdin:
            with suppress(OSError):
                worker.stdin.write(self._scheduler.encode())

    def _environment(self, role: str) -> dict[str, str]:
        if not (role.endswith("server") or self.server):
            return dict(os.environ) | _QUIET_PREFECT
        # Settings for the user's own database or server must not reach a private one.
        inherited = {key: value for key, value in os.environ.items() if not key.startswith("PREFECT_")}
        return inherited | _QUIET_PREFECT | loopback_exempted() | {"PREFECT_HOME": str(self.home / "prefect")}

    def child(
        self, role: str, settings: dict[str, str], program: str = "harcube.flows.runtime.child"
    ) -> subprocess.Popen[bytes]:
        with (self.home / "log").open("ab") as log:
            return subprocess.Popen(
                [sys.executable, "-P", "-m", program, role, str(self.home)],
                stdin=subprocess.PIPE,
                stdout=log if role.endswith(("worker", "call")) else subprocess.PIPE,
                stderr=log,
                bufsize=0,
                cwd=self.home if role.endswith("server") else None,
                env=self._environment(role) | {"PYTHONIOENCODING": "utf-8"} | settings,
                **_OWN_GROUP,
            )


def _kill(child: Child) -> None:
    """With whatever it started itself."""
    if sys.platform != "win32" and child.poll() is None:
        with suppress(OSError):
            os.killpg(child.pid, signal.SIGKILL)
    child.kill()


def _bury(child: Child) -> None:
    child.wait()
    if child.stdin:
        child.stdin.close()


def call_apart(function: Callable[[], Answer]) -> Answer:
    """In a process of its own, so that a compiled fit cannot keep this one's threads from running."""
    with Processes() as processes:
        (processes.home / CALL).write_bytes(pickle.dumps(function))
        child = processes.child("call", {})
        try:
            while child.poll() is None:  # A wait without end could not be interrupted by Prefect.
                time.sleep(0.05)
        finally:
            _kill(child)
            _bury(child)
        if not (processes.home / ANSWER).exists():
            raise HarcubeError("The process that did the work was killed, perhaps for want of memory.")
        answer = pickle.loads((processes.home / ANSWER).read_bytes())
    if isinstance(answer, Exception):
        raise answer
    return answer
