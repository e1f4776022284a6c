"""Results. A cube never changes once written; `cubes/<study>/current.json` names the latest."""

import json
import os
from collections.abc import Iterable
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, Any

from harcube.errors import DamagedError, InputError, unknown_name
from harcube.storage.formats import CUBE_FORMAT, versioned_json
from harcube.storage.workspace import STORE_MARKER, Workspace
from harcube.storage.zarr_files import chunks_digest, dataset_of, to_files
from harcube.studies.builtins import builtin_names
from harcube.studies.study import load_study, safe_name

if TYPE_CHECKING:
    import xarray as xr

_MEND = "Run the study again: its finished cells are reused."
_CHECKSUM_KEY = "chunks_sha256"
_POINTER_TYPES = {"store": str, "identity": str, "needs": list}


def cube_names(workspace: Workspace) -> list[str]:
    return [name for name in workspace.children("cubes") if workspace.exists(f"cubes/{name}/current.json")]


def current(workspace: Workspace, study: str) -> dict[str, Any] | None:
    """The latest cube's `store`, the `identity` of its results, and the cache keys that it `needs`."""
    path = f"cubes/{safe_name(study, 'a study')}/current.json"
    if (content := workspace.read(path)) is None:
        return None
    pointer = versioned_json(content, CUBE_FORMAT, workspace.locate(path), _MEND)
    if not all(isinstance(pointer.get(key), kind) for key, kind in _POINTER_TYPES.items()):
        raise DamagedError(f"{workspace.locate(path)} is damaged. {_MEND}")
    return pointer | {"store": f"cubes/{study}/{safe_name(pointer['store'], 'a store')}"}


def check_publishable(workspace: Workspace, study: str) -> None:
    """Refuses, before the work, a study whose cube or report could not be written under its name."""
    workspace.check_writable(f"cubes/{safe_name(study, 'a study')}/current.json")
    workspace.check_writable(f"reports/{study}.html")


def publish(workspace: Workspace, cube: "xr.Dataset", identity: str, needs: Iterable[str]) -> "xr.Dataset":
    """Makes it the study's latest cube, and gives it as it is stored."""
    study = safe_name(cube.attrs["name"], "a study")
    workspace.check_writable(f"cubes/{study}/current.json")
    files = to_files(cube.assign_attrs(format_version=CUBE_FORMAT), compress=True)
    root = json.loads(files[STORE_MARKER])
    root["attributes"][_CHECKSUM_KEY] = checksum = chunks_digest(files)
    files[STORE_MARKER] = json.dumps(root, indent=1).encode()
    store = f"{cube.attrs['created'][:19].replace(':', '')}-{checksum[:8]}{identity[:4]}.zarr"
    workspace.write_store(f"cubes/{study}/{store}", files)
    pointer = {"format_version": CUBE_FORMAT, "store": store, "identity": identity, "needs": sorted(needs)}
    workspace.write(f"cubes/{study}/current.json", json.dumps(pointer).encode())
    stored = cube.assign_attrs(root["attributes"])
    stored.encoding["source"] = workspace.locate(f"cubes/{study}/{store}")
    return stored


def open_cube(workspace: Workspace, name: str | Path) -> "xr.Dataset":
    """By its study's name or file, or by the path of a `.zarr` store. `encoding["source"]` is its place."""
    text = str(name).rstrip("/" + os.sep)
    if text.endswith(".zarr"):
        store = PurePath(text).name
        return read_cube(Workspace(text.removesuffix(store) or "."), store)
    study = load_study(text).name if text.endswith(".toml") else text
    if (pointer := current(workspace, study)) is not None:
        return read_cube(workspace, pointer["store"])
    is_study = text.endswith(".toml") or study in builtin_names("study")
    if not is_study and (names := cube_names(workspace)):
        raise unknown_name(f"cube in {workspace.url}:", study, names)
    raise InputError(
        f"The workspace {workspace.url} has no cube of {study}. Make it with `harcube run {name}`."
    )


def read_cube(workspace: Workspace, store: str) -> "xr.Dataset":
    where = workspace.locate(store)
    files = workspace.read_store(store)
    if not files:
        raise DamagedError(f"There is no cube at {where}. {_MEND}")
    attrs = versioned_json(files[STORE_MARKER], CUBE_FORMAT, where, _MEND, inside="attributes")
    try:
        cube = dataset_of(files) if attrs[_CHECKSUM_KEY] == chunks_digest(files) else None
    except MemoryError:
        raise
    except Exception:  # Zarr and its codecs have no common error.
        cube = None
    if cube is None:
        raise DamagedError(f"{where} is damaged. {_MEND}")
    cube.encoding["source"] = where
    return cube


def write_report(workspace: Workspace, study: str, html: str) -> str:
    path = f"reports/{safe_name(study, 'a study')}.html"
    workspace.write(path, html.encode())
    return workspace.locate(path)
