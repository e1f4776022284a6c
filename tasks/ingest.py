"""Reads parts of a source, such as a dataset's subjects or a folder's exports, into stores of signals."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from harcube.atomic import TEMPORARY
from harcube.errors import InputError
from harcube.readers.part import SourcePart, memory_for
from harcube.recipes.recipe import digest
from harcube.signals.calibration import Calibration
from harcube.signals.catalogue import PartEntry
from harcube.storage.cache import Cache, Entry
from harcube.storage.removed import without_removed
from harcube.storage.signals import has_store, write_blocks
from harcube.tasks.job import Job

READING = "Reading the recordings"
_FEW_TASKS = 32
_BATCH_BYTES = 50_000_000


@dataclass(frozen=True, kw_only=True, eq=False)
class IngestJob(Job):
    stage: ClassVar[str] = READING
    source: str
    """The name that it gets in the workspace."""
    parts: tuple[SourcePart, ...]
    calibration: Calibration | None
    removed: frozenset[str]
    """The subjects whose recordings are refused."""
    how: str
    """The digest of the options and the code that read it."""


def ingest(cache: Cache, job: IngestJob) -> dict[str, PartEntry | str]:
    """Reads subjects of a dataset, or exports, into signals: SI units, at a uniform rate."""
    return {part.name: _stored(cache, job, part) for part in job.parts}


def _stored(cache: Cache, job: IngestJob, part: SourcePart) -> PartEntry | str:
    """What was stored, or why the part cannot be read."""
    stamp = content_stamp(part.files, job.how, part.context)
    if kept := cache.read(part_key(part.name, stamp)):
        entry = PartEntry.model_validate(kept.facts)
        if all(has_store(cache.workspace, block.store, verify=True) for block in entry.blocks):
            return entry
    try:
        with memory_for(part.name):
            found = part.read()
            if not (recordings := without_removed(found, job.removed)) and found:
                return f"{part.name}: its subject was removed from this workspace. Delete the file."
            if job.calibration:
                recordings = [job.calibration.apply(recording, overwrite=True) for recording in recordings]
            entry = PartEntry(stamp=stamp, blocks=tuple(write_blocks(cache.workspace, recordings)))
    except InputError as error:
        return str(error)
    cache.write(part_key(part.name, stamp), Entry(entry.model_dump(mode="json")))
    return entry


def part_key(name: str, stamp: str) -> str:
    """Where a part is noted until a catalogue lists it, so that an interrupted run need not read it again."""
    return f"parts/{digest(name, stamp)}"


def in_batches(parts: Sequence[SourcePart]) -> Iterator[tuple[str, tuple[SourcePart, ...]]]:
    """Groups many small parts, since a task costs more than reading one. Gives each group with its label."""
    most = -(-len(parts) // _FEW_TASKS)
    batch: list[SourcePart] = []
    size = 0
    for part in parts:
        batch.append(part)
        size += total_bytes(part.files)
        if len(batch) == most or size >= _BATCH_BYTES or part is parts[-1]:
            yield batch[0].name + f" and {len(batch) - 1} more" * (len(batch) > 1), tuple(batch)
            batch, size = [], 0


def total_bytes(files: Iterable[Path]) -> int:
    total = 0
    for path in files:
        with suppress(OSError):  # The reader reports it.
            total += path.stat().st_size
    return total


def content_stamp(files: Iterable[Path], *how: object) -> str:
    """A digest of files' content and paths. An edit may keep size and time, and paths carry labels."""
    contents = []
    for path in files:
        name = [step for step in path.parts if not step.startswith(TEMPORARY)][-4:]
        try:
            with path.open("rb") as file:
                contents.append((name, hashlib.file_digest(file, "sha256").hexdigest()))
        except OSError as error:  # The reader reports it.
            contents.append((name, str(error)))
    return digest(contents, how)
