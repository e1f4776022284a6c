"""Reads one part of a source, such as a dataset's subject or one export, into stores of signals."""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from harcube.errors import InputError
from harcube.readers.part import Part, memory_for
from harcube.recipes.recipe import digest
from harcube.signals.calibration import Calibration
from harcube.signals.catalogue import PartEntry
from harcube.storage.signals import write_blocks
from harcube.storage.workspace import Workspace
from harcube.tasks.job import Job


@dataclass(frozen=True, kw_only=True, eq=False)
class IngestJob(Job):
    stage: ClassVar[str] = "Reading the recordings"
    source: str
    """The name that it gets in the workspace."""
    part: Part
    calibration: Calibration | None
    tolerant: bool
    """Whether a part that cannot be read is left out, and the others kept."""
    how: str
    """The digest of the options and the code that read it."""
    stamp: str = ""
    """Where it is known already."""

    @property
    def size(self) -> int:
        """Of its files, in bytes."""
        total = 0
        for path in self.part.files:
            with suppress(OSError):
                total += path.stat().st_size
        return total


def read_part(target: Workspace, job: IngestJob) -> PartEntry | str:
    """What was stored, or why the part is left out."""
    stamp = job.stamp or content_stamp(job.part.files, job.how, job.part.context)
    try:
        with memory_for(job.part.name):
            recordings = job.part.read()
            if job.calibration:
                recordings = [job.calibration.apply(recording, overwrite=True) for recording in recordings]
            return PartEntry(stamp=stamp, blocks=tuple(write_blocks(target, recordings)))
    except InputError as error:
        if not job.tolerant:
            raise
        return str(error)


def content_stamp(files: Iterable[Path], *how: object) -> str:
    """Of the content, since a copy or an edit may keep a file's size and time. Paths carry labels too."""
    contents = []
    for path in files:
        try:
            with path.open("rb") as file:
                contents.append((path.parts[-4:], hashlib.file_digest(file, "sha256").hexdigest()))
        except OSError as error:  # The reader reports it.
            contents.append((path.parts[-4:], str(error)))
    return digest(contents, how)
