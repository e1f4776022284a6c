"""The unit of reading, so that a large source is never in memory at once."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from harcube.errors import InputError
from harcube.signals.recording import Recording


@dataclass(frozen=True)
class SourcePart:
    """One subject of a dataset, or one export."""

    name: str
    """Unique in its source. For an export, its path below the source."""
    files: tuple[Path, ...]
    """Every file that `read` depends on: unchanged files are not read again."""
    read: Callable[[], list[Recording]]
    context: str = ""
    """What the source's other files settle for this one, such as a unit. If it changes, read it again."""


@contextmanager
def memory_for(name: str) -> Iterator[None]:
    """If memory runs out in the block, say for which file, and what to do."""
    try:
        yield
    except MemoryError:
        raise InputError(
            f"{name}: memory ran out. A recording is held whole, which takes about 16 MB for each hour of "
            "two sensors at 100 Hz. Split it into shorter files, such as one a day, or free more memory."
        ) from None
