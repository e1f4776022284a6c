"""Ingested recordings: `signals/<name>.json` lists Zarr stores that are named for their content."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from pydantic import ValidationError

from harcube.errors import DamagedError, InputError, StorageError, unknown_name
from harcube.signals.catalogue import Block, Catalogue, RecordingEntry
from harcube.signals.recording import UNLABELLED, Recording
from harcube.storage.formats import SIGNALS_FORMAT, versioned_json
from harcube.storage.workspace import STORE_MARKER, Workspace
from harcube.storage.zarr_files import arrays_of, to_long_files
from harcube.studies.study import safe_name

_MOST_FILES_HELD = 16
"""A store of more is a day or longer, and is read a chunk at a time."""
_REMEDY = "Run `harcube ingest` on its source again."


def signal_names(workspace: Workspace) -> list[str]:
    return [file.removesuffix(".json") for file in workspace.children("signals") if file.endswith(".json")]


def find_catalogue(workspace: Workspace, name: str) -> Catalogue | None:
    return catalogue_at(workspace, f"signals/{safe_name(name, 'signals')}.json")


def catalogue_at(workspace: Workspace, path: str) -> Catalogue | None:
    if (content := workspace.read(path)) is None:
        return None
    document = versioned_json(content, SIGNALS_FORMAT, workspace.locate(path), _REMEDY)
    try:
        return Catalogue.model_validate({key: document[key] for key in document.keys() - {"format_version"}})
    except ValidationError as error:
        raise DamagedError(f"{workspace.locate(path)} is damaged. {_REMEDY}") from error


def read_catalogue(workspace: Workspace, name: str) -> Catalogue:
    if (catalogue := find_catalogue(workspace, name)) is None:
        raise unknown_name(f"signals in {workspace.url}:", name, signal_names(workspace))
    return catalogue


def write_catalogue(workspace: Workspace, catalogue: Catalogue, path: str = "") -> None:
    document = {"format_version": SIGNALS_FORMAT, **catalogue.model_dump(mode="json")}
    workspace.write(
        path or f"signals/{safe_name(catalogue.name, 'signals')}.json", json.dumps(document).encode()
    )


def _path(store: str) -> str:
    return f"signals/stores/{safe_name(store, 'a store')}.zarr"


def has_store(workspace: Workspace, store: str, *, verify: bool = False) -> bool:
    if not verify:
        return workspace.exists(f"{_path(store)}/{STORE_MARKER}")
    try:
        read_recordings(workspace, store)
    except DamagedError:
        return False
    return True


def store_names(workspace: Workspace) -> set[str]:
    stores = workspace.children("signals/stores")
    return {name.removesuffix(".zarr") for name in stores if name.endswith(".zarr")}


def described(workspace: Workspace, store: str) -> Block | None:
    """What a store says that it holds, without its samples. None if that cannot be read."""
    marker = workspace.read(f"{_path(store)}/{STORE_MARKER}") or b""
    with suppress(DamagedError, KeyError, ValidationError):
        attrs = versioned_json(marker, SIGNALS_FORMAT, store, "", inside="attributes")
        return Block(store=store, **{key: attrs[key] for key in Block.model_fields if key != "store"})
    return None


def remove_stores(workspace: Workspace, stores: Iterable[str]) -> None:
    workspace.remove_all([file for store in stores for file in workspace.facts(_path(store))])


def write_blocks(workspace: Workspace, recordings: Iterable[Recording]) -> Iterator[Block]:
    alike: dict[tuple[Any, ...], list[Recording]] = {}
    for recording in map(Recording.complete, recordings):
        key = (recording.subject, recording.position, recording.rate_hz, *sorted(recording.sensors))
        alike.setdefault(key, []).append(recording)
    for group in alike.values():
        yield _write_block(workspace, group)


def _write_block(workspace: Workspace, recordings: Sequence[Recording]) -> Block:
    import xarray as xr

    from harcube.signals.labelled import AXES, sensor_variables

    first = recordings[0]
    activities = sorted({activity for recording in recordings for activity in recording.activities})
    sensors = {name: _joined([r.sensors[name] for r in recordings]) for name in sorted(first.sensors)}
    codes = _joined(
        [np.array([*map(activities.index, r.activities), UNLABELLED], np.int16)[r.labels] for r in recordings]
    )
    described = {
        "subject": first.subject,
        "position": first.position,
        "rate_hz": float(first.rate_hz),
        "sensors": list(sensors),
        "recordings": [
            # Without its defaults, a recording with no calendar keeps the name of its store.
            RecordingEntry.of(recording).model_dump(mode="json", exclude_defaults=True)
            for recording in recordings
        ],
    }
    store = _digest(described, activities, sensors | {"activity": codes})
    block = Block.model_validate({"store": store, **described})
    if has_store(workspace, store, verify=True):
        return block
    meaning = {"activities": activities, "unlabelled": UNLABELLED}
    dataset = xr.Dataset(
        sensor_variables(sensors, "sample"),
        {"axis": AXES, "activity": ("sample", codes, meaning)},
        {"format_version": SIGNALS_FORMAT, **described, "activities": activities},
    )
    workspace.write_store(_path(store), to_long_files(dataset, "sample"))
    return block


def _joined(arrays: list[np.ndarray]) -> np.ndarray:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _digest(described: dict[str, Any], activities: list[str], arrays: dict[str, np.ndarray]) -> str:
    total = hashlib.sha256(json.dumps([described, activities], sort_keys=True).encode())
    for name in sorted(arrays):
        total.update(np.ascontiguousarray(arrays[name]).data)
    return total.hexdigest()[:32]


def read_recordings(workspace: Workspace, store: str) -> list[Recording]:
    """Reads a store, and checks it against its name, so that a lost or altered chunk is noticed."""
    where = workspace.locate(_path(store))
    files = workspace.read_store(_path(store), most_held=_MOST_FILES_HELD)
    if not files:
        raise DamagedError(f"{where} is missing. {_REMEDY}")
    attrs = versioned_json(files[STORE_MARKER], SIGNALS_FORMAT, where, _REMEDY, inside="attributes")
    try:
        described = {key: attrs[key] for key in Block.model_fields if key != "store"}
        arrays = arrays_of(files, [*attrs["sensors"], "activity"])
        if _digest(described, attrs["activities"], arrays) != store:
            raise InputError("the content differs from its digest")
    except (MemoryError, StorageError):
        raise
    except Exception as error:
        raise DamagedError(f"{where} is damaged. {_REMEDY}") from error
    block = Block(store=store, **described)
    stops = np.cumsum([entry.samples for entry in block.recordings])
    return [
        entry.recording(
            block,
            {name: arrays[name][stop - entry.samples : stop] for name in block.sensors},
            arrays["activity"][stop - entry.samples : stop],
            tuple(attrs["activities"]),
        )
        for entry, stop in zip(block.recordings, stops, strict=True)
    ]
