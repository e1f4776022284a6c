"""Files that are whole or absent, by writing under a hidden name, and temporary folders that never stay."""

import atexit
import os
import shutil
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

UNFINISHED = ".unfinished"
TEMPORARY = "harcube-tmp-"
"""How the names of temporary folders start."""
_BUSY_WAITS_S = (0.01, 0.05, 0.2, 0.5, 1.0, 2.0) if sys.platform == "win32" else ()
_SWEEP = """
import glob, shutil, sys
sys.stdin.read()
for folder in glob.glob(glob.escape(sys.argv[1]) + "*"):
    shutil.rmtree(folder, ignore_errors=True)
"""

_T = TypeVar("_T")


@contextmanager
def draft_beside(target: Path) -> Iterator[Path]:
    """An unused path in the target's folder. Whatever is still there afterwards is removed."""
    draft = target.with_name(f".{uuid.uuid4().hex}{UNFINISHED}")
    try:
        yield draft
    finally:
        with suppress(OSError):
            if draft.is_dir():
                shutil.rmtree(draft)
            else:
                draft.unlink()


def temporary_folder() -> tempfile.TemporaryDirectory[str]:
    """A folder for copies of recordings, which goes even if this process is killed."""
    return tempfile.TemporaryDirectory(
        prefix=_swept_prefix(tempfile.gettempdir()), ignore_cleanup_errors=True
    )


@cache
def _swept_prefix(parent: str) -> str:
    """Starts a process that removes the folders named so, once its pipe from this one closes."""
    prefix = f"{TEMPORARY}{uuid.uuid4().hex[:12]}-"
    if not Path(parent).name.startswith(TEMPORARY):  # A worker's whole temporary folder goes with its run.
        command = [sys.executable, "-I", "-S", "-c", _SWEEP, str(Path(parent, prefix))]
        quiet = subprocess.DEVNULL
        sweeper = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True
        )
        atexit.register(sweeper.communicate)
        atexit.register(sweeper.kill)  # It runs first.
    return prefix


def write_file(path: Path, content: bytes | memoryview, *, durable: bool) -> None:
    """Writes a file, and makes its folder. Without `durable`, a power cut may damage it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        if durable:
            file.flush()
            os.fsync(file.fileno())


def move_into_place(draft: Path, target: Path) -> None:
    """Replaces a file in one step."""
    when_not_busy(lambda: draft.replace(target))


def when_not_busy(action: Callable[[], _T]) -> _T:
    """Runs a file action, and tries again while Windows refuses it because the file is open."""
    for wait_s in _BUSY_WAITS_S:
        try:
            return action()
        except PermissionError:
            time.sleep(wait_s)
    return action()
