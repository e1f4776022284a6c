"""Takes in what is new in a folder. Recordings stay ingested when their files leave it."""

import hashlib
import re
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cache, partial
from pathlib import Path

import numpy as np

from harcube.errors import InputError, StorageError, one_line
from harcube.fingerprint import code_digest
from harcube.flows.staging import SIMULATED, Staging, staged
from harcube.readers.columns.layout import parse_columns
from harcube.readers.columns.unit_names import parse_units
from harcube.readers.datasets.registry import DATASETS
from harcube.readers.exports.folder import NoRecordingsError
from harcube.readers.files import SET_ASIDE, find
from harcube.readers.labels.identity import Directory
from harcube.readers.options import ReadOptions
from harcube.readers.part import SourcePart
from harcube.readers.sources import Source, open_source
from harcube.recipes.recipe import digest
from harcube.signals.catalogue import Catalogue, PartEntry
from harcube.signals.recording import Recording
from harcube.storage import signals
from harcube.storage.workspace import Workspace

_ORIGIN = "the inbox "
_GONE = re.compile(r" @[0-9a-f]{8}$")


@dataclass
class Intake:
    """What one look at the inbox found, by the exports' paths below it."""

    ingested: dict[str, PartEntry] = field(default_factory=dict)
    waiting: dict[str, str] = field(default_factory=dict)
    set_aside: dict[str, str] = field(default_factory=dict)


def check_inbox(inbox: Path, workspace: Workspace, name: str, options: ReadOptions) -> Catalogue | None:
    """Refuses wrong settings, even while the inbox is empty. Gives what the name holds so far."""
    if workspace.is_local and Path(workspace.url).resolve().is_relative_to(inbox.resolve()):
        raise InputError(f"The workspace lies in the inbox {inbox}. Give --inbox a folder of its own.")
    parse_columns(options.columns)
    parse_units(options.units)
    Directory(ReadOptions(pattern=options.pattern))
    catalogue = signals.find_catalogue(workspace, name)
    if name == SIMULATED or (catalogue and not catalogue.origin.startswith(_ORIGIN)):
        raise InputError(f"The name {name} holds other recordings than an inbox's. Choose another --name.")
    return catalogue


def take_in(inbox: Path, workspace: Workspace, name: str, options: ReadOptions, settle_s: float) -> Intake:
    """Ingests the inbox's new files. One that changed in the last `settle_s` seconds waits."""
    if not inbox.is_dir():
        raise StorageError(f"The inbox {inbox} is not a folder. Create it, or mount it.")
    before = check_inbox(inbox, workspace, name, options)
    how = digest(options.identifying())
    named_tables = [table for table in (options.manifest, options.labels) if table]
    marks = {path: _mark(path) for path in (*find(inbox, "*"), *named_tables)}
    stamp = digest(code_digest(__name__), how, list(marks.items()))
    if before and before.stamp == stamp:
        return Intake()

    def is_arriving(path: Path) -> bool:
        mark = _mark(path)
        return mark != marks.get(path, mark) or any(abs(time.time() - at) < settle_s for at in mark[1:])

    arriving = set(filter(is_arriving, marks))
    with ExitStack() as stack:
        try:
            source = stack.enter_context(_opened(inbox, options))
        except InputError:
            if not arriving:
                raise
            return Intake(waiting={path.name: "It is still being written." for path in sorted(arriving)})
        staging = stack.enter_context(staged(workspace))
        own = _own_files(inbox, source.parts, named_tables)
        held = [
            part for part in source.parts if not marks.keys() >= set(part.files) or arriving & set(part.files)
        ]
        ready = [replace(part, read=partial(_read, part)) for part in source.parts if part not in held]
        draft = Catalogue(name=name, format="", origin=f"{_ORIGIN}{inbox}", options=how, parts={})
        found = staging.read(replace(source, parts=ready), draft, before, None)
        intake = Intake(waiting={part.name: "It is still being written." for part in held})
        old = before.parts if before else {}
        parts = _merged(staging, old, found.parts, intake, _exports_of_files(inbox, own))
        for export, reason in found.errors.items():
            # The rest of an export of several files may be on its way.
            folders = {path.parent for path in own[export]} - {inbox}
            beside = (path for folder in folders for path in folder.iterdir())
            is_sure = own[export] and all(map(_can_open, own[export]))
            is_sure = is_sure and not any(map(is_arriving, (*own[export], *beside)))
            (intake.set_aside if is_sure else intake.waiting)[export] = reason
        if parts or before:
            is_done = not (intake.waiting or intake.set_aside or arriving)
            staging.stage(found.model_copy(update={"parts": parts, "errors": {}, "stamp": stamp * is_done}))
            staging.commit()
    for export, reason in intake.set_aside.items():
        _set_aside(inbox, own[export], reason)
    return intake


@contextmanager
def _opened(inbox: Path, options: ReadOptions) -> Iterator[Source]:
    with ExitStack() as stack:
        try:
            source = stack.enter_context(open_source(inbox, options))
        except NoRecordingsError:
            source = Source("folder", [])
        # A first export is read as it will be when others join it, so that it is read only once.
        yield replace(source, format=source.format if source.format in DATASETS else "folder", tolerant=True)


def _mark(path: Path) -> tuple[float, ...]:
    """A file's size and times. A copy may keep the time of modification, but not that of change."""
    try:
        status = path.stat()
    except OSError:
        return (-1,)
    return status.st_size, status.st_mtime, status.st_ctime


def _can_open(path: Path) -> bool:
    """Whether a file can be opened. If not, the fault may be the disk's, and transient."""
    try:
        with path.open("rb") as file:
            file.read(1)
    except OSError:
        return False
    return True


def _read(part: SourcePart) -> list[Recording]:
    try:
        return part.read()
    except InputError:
        raise
    except Exception as error:  # One strange file must not block the inbox for ever.
        raise InputError(f"{part.name}: it cannot be read ({one_line(error)}). Export it again.") from error


def _own_files(inbox: Path, parts: list[SourcePart], named_tables: list[Path]) -> dict[str, list[Path]]:
    """Each export's files, without the manifests and labels that others need too."""
    users = Counter(path for part in parts for path in set(part.files))
    tables = {
        *named_tables,
        *(path for path in inbox.iterdir() if path.stem.lower() in ("manifest", "labels")),
    }
    return {part.name: [p for p in part.files if users[p] == 1 and p not in tables] for part in parts}


def _exports_of_files(inbox: Path, own: dict[str, list[Path]]) -> dict[str, str]:
    by_file = {path.relative_to(inbox).as_posix(): export for export, paths in own.items() for path in paths}
    return by_file | {export: export for export in own}


def _subjects(entry: PartEntry) -> set[str]:
    return {block.subject for block in entry.blocks}


def _activities(entry: PartEntry) -> list[str]:
    return sorted({name for block in entry.blocks for r in block.recordings for name in r.activity_seconds})


def _repeat(name: str, original: str) -> str:
    return f"{name}: it repeats the recording in {original}. Nothing needs fixing."


def _conflict(name: str, labelled: dict[str, PartEntry]) -> str:
    claims = "; ".join(
        f"{other} says {', '.join(_activities(entry))} at position {entry.blocks[0].position}"
        for other, entry in labelled.items()
    )
    return f"{name}: one recording is labelled in different ways ({claims}). Move only the right file back."


def _merged(
    staging: Staging,
    old: dict[str, PartEntry],
    found: dict[str, PartEntry],
    intake: Intake,
    export_of: dict[str, str],
) -> dict[str, PartEntry]:
    """What was found, and what was there before unless it has been corrected, moved or disputed."""

    @cache
    def digests(store: str) -> tuple[bytes, bytes]:
        """The digests of a store's samples and of its labels."""
        samples, labels = hashlib.sha256(), hashlib.sha256()
        for recording in signals.read_recordings(staging.workspace, store):
            samples.update(recording.sensors[min(recording.sensors)].tobytes())
            changes = np.flatnonzero(np.diff(recording.labels, prepend=-2))
            names = np.array([*recording.activities, ""])[recording.labels[changes]]
            labels.update(repr((changes.tolist(), names.tolist())).encode())
        return samples.digest(), labels.digest()

    def are_same(one: PartEntry, other: PartEntry) -> bool:
        lengths = [[r.samples for block in entry.blocks for r in block.recordings] for entry in (one, other)]
        pairs = zip(one.blocks, other.blocks, strict=False)
        return lengths[0] == lengths[1] and all(digests(a.store)[0] == digests(b.store)[0] for a, b in pairs)

    def labelling(entry: PartEntry) -> tuple[tuple[str, bytes], ...]:
        return tuple((block.position, digests(block.store)[1]) for block in entry.blocks)

    parts = {name: entry for name, entry in found.items() if name in old and old[name].blocks == entry.blocks}
    disputed = []
    for name in [name for name in found if name not in parts]:
        entry = found[name]
        copies = {n: other for n, other in found.items() if n == name or are_same(other, entry)}
        labelled = {n: other for n, other in copies.items() if _activities(other)}
        originals = [n for n in copies if n in parts and _subjects(parts[n]) == _subjects(entry)]
        if len(labelled) > 1 and len(set(map(labelling, labelled.values()))) > 1:
            disputed.append(entry)
            for copy in copies:
                parts.pop(copy, None)
                intake.set_aside[copy] = _conflict(copy, labelled)
        elif not originals:
            parts[name] = intake.ingested[name] = entry
        elif name in labelled and originals[0] not in labelled:
            del parts[originals[0]]
            intake.ingested.pop(originals[0], None)
            intake.set_aside[originals[0]] = _repeat(originals[0], name)
            parts[name] = intake.ingested[name] = entry
        else:
            intake.set_aside[name] = _repeat(name, originals[0])
    for name, entry in old.items():
        successor = export_of.get(name, "")
        is_replaced = successor in parts and _subjects(parts[successor]) & _subjects(entry)
        if is_replaced or any(are_same(entry, new) for new in (*intake.ingested.values(), *disputed)):
            continue
        # Under another name, so that a later file of the same name adds to it.
        stays = successor in intake.waiting or _GONE.search(name)
        parts[name if stays else f"{name} @{entry.stamp[:8]}"] = entry
    return parts


def _set_aside(inbox: Path, files: list[Path], reason: str) -> None:
    folder = inbox / SET_ASIDE / datetime.now().strftime("%Y-%m-%dT%H%M%S.%f")
    try:
        folder.mkdir(parents=True)
        (folder / "reason.txt").write_text(reason + "\n", encoding="utf-8")
        for path in files:
            target = folder / "files" / path.relative_to(inbox)
            target.parent.mkdir(parents=True, exist_ok=True)
            path.rename(target)
    except OSError as error:
        raise StorageError(
            f"Cannot move a bad file to {folder.parent} ({error.strerror}). Let harcube write there. {reason}"
        ) from error
