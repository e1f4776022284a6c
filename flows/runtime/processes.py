"""Starts a run's own Prefect server and Dask cluster on loopback. It imports neither, so they start early."""

import multiprocessing
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing, suppress
from functools import cached_property
from pathlib import Path
from typing import IO, Any, TypeVar
from urllib.request import getproxies

from harcube.atomic import TEMPORARY
from harcube.errors import HarcubeError, StorageError
from harcube.flows.runtime import child
from harcube.flows.runtime.user_server import UserServer, user_server
from harcube.numerics.threads import ONE_THREAD

_QUIET_PREFECT = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_ALLOW_EPHEMERAL_MODE": "false",
    "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
}
_START_S = 300.0
_END_S = 20.0
# Ctrl-C reaches only the driver, which then stops its children.
_OWN_GROUP: dict[str, Any] = {"start_new_session": True}
if sys.platform == "win32":
    _OWN_GROUP = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}

Answer = TypeVar("Answer")


class Processes:
    """The children of one run, by their roles. Each `start` may be called many times."""

    def __init__(self) -> None:
        self.children: dict[str, subprocess.Popen[bytes] | _Fork] = {}

    def close(self) -> None:
        while self.children:
            _kill(self.children.popitem()[1])
        if "home" in vars(self):
            shutil.rmtree(self.home, ignore_errors=True)

    @cached_property
    def home(self) -> Path:
        """The children's log and temporary files. They remove it if the driver cannot."""
        try:
            return Path(tempfile.mkdtemp(prefix=TEMPORARY))
        except OSError as error:
            raise StorageError(
                f"Cannot make a temporary folder ({error.strerror}). Free some space, or set TMPDIR."
            ) from error

    @cached_property
    def user_server(self) -> UserServer | None:
        return user_server()

    @property
    def api_url(self) -> str:
        return self.user_server.url if self.user_server else self.address("server")

    @property
    def server_words(self) -> str:
        own = self.user_server
        return f"the Prefect server at {own.words}" if own else "a private Prefect server"

    def start_server(self, *, schedules: bool = False) -> None:
        """Starts a private one, unless the user has one. With `schedules`, it fires those and has its UI."""
        os.environ.setdefault("DO_NOT_TRACK", "1")  # Prefect reads it when it is imported.
        warnings.filterwarnings("ignore", "Failed to create the Prefect home")  # A run keeps nothing there.
        if "server" not in self.children and not self.user_server:
            ui = {"PREFECT_UI_API_URL": "/api", "PREFECT_UI_STATIC_DIRECTORY": str(self.home / "ui")}
            self.start(
                "server", ui if schedules else {"PREFECT_UI_ENABLED": "false"}, "schedules" * schedules
            )

    def start_cluster(self, workers: int) -> None:
        """Starts it as a fork where that is safe, which spares it seconds of imports."""
        if not workers or "cluster" in self.children:
            return
        if may_fork():
            child.import_for_work()
        if may_fork():
            pipes = [other.stdin for other in self.children.values()]
            self.children["cluster"] = _Fork(self.home, workers, self._environment("cluster"), pipes)
        else:
            self.start("cluster", ONE_THREAD, str(workers))

    def start(
        self, role: str, settings: Mapping[str, str], argument: str = "", program: str = child.__name__
    ) -> subprocess.Popen[bytes]:
        with (self.home / "log").open("ab") as log:
            self.children[role] = started = subprocess.Popen(
                [sys.executable, "-P", "-m", program, role, str(self.home), argument],
                stdin=subprocess.PIPE,
                stdout=log if program == child.__name__ else subprocess.PIPE,
                stderr=log,
                bufsize=0,
                cwd=self.home if role == "server" else None,
                env=self._environment(role) | {"PYTHONIOENCODING": "utf-8", **settings},
                **_OWN_GROUP,
            )
        return started

    def address(self, role: str) -> str:
        """Waits until the server or the cluster says where it listens."""
        announced = self.home / f"{role}.address"
        self.await_start(role, announced.exists)
        return announced.read_text(encoding="utf-8")

    def await_start(self, role: str, is_ready: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _START_S
        while not is_ready():
            if self.children[role].poll() is not None:
                raise self.failure(role)
            if time.monotonic() > deadline:
                raise self.failure(role, f"did not start in {_START_S:g} s")
            time.sleep(0.02)

    def await_end(self, role: str, most_s: float = _END_S) -> None:
        deadline = time.monotonic() + most_s
        # A wait without pauses could not be interrupted by Prefect.
        while self.children[role].poll() is None and time.monotonic() < deadline:
            time.sleep(0.02)

    def failure(self, role: str, what: str = "stopped") -> HarcubeError:
        who = {"server": "Prefect server", "cluster": "Dask cluster"}.get(role, role)
        last = (self.home / "log").read_text(encoding="utf-8", errors="replace").strip().rpartition("\n")[2]
        return HarcubeError(f"The {who} {what} ({last or 'no message'}). Run again, or use --inline.")

    def _environment(self, role: str) -> dict[str, str]:
        common = _QUIET_PREFECT | {"TMPDIR": str(self.home)}
        if role != "server" and "server" not in self.children:
            return dict(os.environ) | common
        # Settings for the user's own database or server must not reach a private one.
        inherited = {key: value for key, value in os.environ.items() if not key.startswith("PREFECT_")}
        private = {"PREFECT_HOME": str(self.home / "prefect"), child.PRIVATE_SERVER: "1"}
        return inherited | common | loopback_exempted() | private


def loopback_exempted() -> dict[str, str]:
    """The variables that keep calls to a private server away from the user's HTTP proxy, if there is one."""
    proxies = getproxies()
    direct = proxies.pop("no", "")
    if not proxies or {child.LOOPBACK, "*"} & {host.strip() for host in direct.split(",")}:
        return {}
    # On macOS and Windows, any such variable hides the system's settings, so those are spelled out too.
    spelled = {f"{scheme}_proxy": url for scheme, url in proxies.items()}
    return spelled | dict.fromkeys(("no_proxy", "NO_PROXY"), f"{direct},{child.LOOPBACK}".lstrip(","))


def may_fork() -> bool:
    """Whether this process has one thread, and so can fork safely."""
    # A fork has no other threads, so it would wait for ever for a lock that one of them held.
    if sys.platform != "linux" or not ONE_THREAD.items() <= os.environ.items():
        return False
    with suppress(OSError):
        names = [(one / "comm").read_text("utf-8", "replace") for one in Path("/proc/self/task").iterdir()]
        # Arrow's allocator starts this thread on import, and prepares for forks itself.
        return sum(name.strip() != "jemalloc_bg_thd" for name in names) == 1
    return False


class _Fork:
    """The cluster's process as a fork of this one, with as much of `subprocess.Popen` as is used."""

    def __init__(
        self, home: Path, workers: int, environment: Mapping[str, str], others: Iterable[IO[bytes] | None]
    ) -> None:
        """`others` are the pipes to other children, which would stay open as long as this one held them."""
        lifeline, ours = os.pipe()
        self.stdin: IO[bytes] = os.fdopen(ours, "wb", buffering=0)

        def become_child() -> None:
            os.setsid()
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            for pipe in filter(None, (self.stdin, *others)):
                pipe.close()
            with (home / "log").open("ab") as log:
                for source, target in ((lifeline, 0), (log.fileno(), 1), (log.fileno(), 2)):
                    os.dup2(source, target)
            sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__
            os.environ.clear()
            os.environ.update(environment)
            child.main("cluster", str(home), str(workers))

        process = multiprocessing.get_context("fork").Process(target=become_child)
        process.start()
        os.close(lifeline)
        self.pid, self.kill, self.wait = process.pid, process.kill, process.join
        self.poll = lambda: process.exitcode


def _kill(process: subprocess.Popen[bytes] | _Fork) -> None:
    """Ends a child with whatever it started itself, and waits until they are gone."""
    import psutil

    family = []
    with suppress(psutil.Error):
        family = psutil.Process(process.pid).children(recursive=True) if process.poll() is None else []
    process.kill()
    for member in family:
        with suppress(psutil.Error):
            member.kill()
    process.wait()
    for member in family:
        with suppress(psutil.Error):
            while member.is_running() and member.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.005)
    if process.stdin:
        process.stdin.close()


def call_in_subprocess(function: Callable[[], Answer]) -> Answer:
    """Calls a function in a process of its own, so that a compiled fit cannot stall this one's threads."""
    with closing(Processes()) as processes:
        (processes.home / child.CALL).write_bytes(pickle.dumps(function))
        processes.start("call", {})
        processes.await_end("call", float("inf"))
        if not (processes.home / child.ANSWER).exists():
            raise HarcubeError("The process that did the work was killed, perhaps for lack of memory.")
        answer = pickle.loads((processes.home / child.ANSWER).read_bytes())
    if isinstance(answer, Exception):
        raise answer
    return answer
