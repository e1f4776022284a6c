"""Workers as forks of the driver, which spares each of them seconds of imports. Only where that is safe."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import IO

from harcube.flows.runtime import child
from harcube.tasks.threads import ONE_THREAD

# Arrow's allocator starts it on import, and prepares for forks itself.
_HARMLESS_THREAD = "jemalloc_bg_thd"


def keep_to_one_thread() -> None:
    """For a program that only drives workers. Once NumPy is loaded, it is too late."""
    if "numpy" not in sys.modules:
        os.environ.update(ONE_THREAD)


def may_fork() -> bool:
    """A fork has no other threads, so it would wait for ever for a lock that one of them held."""
    if sys.platform != "linux" or not ONE_THREAD.items() <= os.environ.items():
        return False
    try:
        threads = Path("/proc/self/task").iterdir()
        names = [(thread / "comm").read_text("utf-8", "replace").strip() for thread in threads]
    except OSError:
        return False
    return len([name for name in names if name != _HARMLESS_THREAD]) == 1


class Fork:
    """A `child` program with as much of `subprocess.Popen` as `Processes` uses."""

    def __init__(
        self, role: str, home: Path, environment: Mapping[str, str], others: Iterable[IO[bytes] | None]
    ) -> None:
        """`others` are the pipes to other children, which would stay open as long as this one held them."""
        theirs, ours = os.pipe()
        self.stdin: IO[bytes] = os.fdopen(ours, "wb", buffering=0)
        inherited = [pipe for pipe in (self.stdin, *others) if pipe]
        self._process = multiprocessing.get_context("fork").Process(
            target=_become_child, args=(role, home, environment, theirs, inherited)
        )
        self._process.start()
        assert self._process.pid
        self.pid = self._process.pid
        os.close(theirs)

    def poll(self) -> int | None:
        return self._process.exitcode

    def kill(self) -> None:
        self._process.kill()

    def wait(self) -> None:
        self._process.join()


def _become_child(
    role: str, home: Path, environment: Mapping[str, str], lifeline: int, inherited: list[IO[bytes]]
) -> None:
    os.setsid()
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    for pipe in inherited:
        pipe.close()
    os.dup2(lifeline, 0)
    with (home / "log").open("ab") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    sys.stdout = sys.__stdout__
    sys.stderr = sys.__stderr__
    for name in os.environ.keys() - environment.keys():
        del os.environ[name]
    os.environ.update(environment)
    child.main(role, str(home))
