"""Writing under a hidden name and then renaming, so that a file or folder is whole or absent."""

import os
import shutil
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

UNFINISHED = ".unfinished"
TEMPORARY = "harcube-tmp-"
"""How the names of temporary folders start."""
_BUSY_WAITS_S = (0.01, 0.05, 0.2, 0.5, 1.0, 2.0) if sys.platform == "win32" else ()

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


def write_file(path: Path, content: bytes | memoryview, *, durable: bool) -> None:
    """Makes its folder too. Without `durable`, a power cut may damage the file."""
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
    """Windows refuses to rename, replace or remove what a reader or a virus scanner has open, so it waits."""
    for wait_s in _BUSY_WAITS_S:
        try:
            return action()
        except PermissionError:
            time.sleep(wait_s)
    return action()
