"""Frees the cache entries that no result needs, and the drafts of writers that were killed."""

import json
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import PurePosixPath

from harcube.atomic import UNFINISHED
from harcube.documents import parse_json
from harcube.recipes.recipe import digest
from harcube.storage import cubes
from harcube.storage.workspace import STORE_MARKER, Workspace

_CLAIMS = "cache/claims"
_CLAIM_LIFE_S = 7 * 86400
_DRAFT_LIFE_S = 3600
# Only what harcube names: the workspace may be a folder that has a `cache` of its own.
_ENTRY = re.compile(r"cache/([a-z]+(?:/[0-9a-f]{32}){1,2}|[a-z]+/[0-9a-f]{32}-\d+\.zarr)(?:(?<=\.zarr)/.+)?")
_DRAFT = re.compile(rf"/\.[0-9a-f]{{32}}{re.escape(UNFINISHED)}(/|$)")


@dataclass(frozen=True)
class Cleaning:
    removed_files: int
    freed_bytes: int
    kept_bytes: int
    """Of the cache."""


@contextmanager
def claimed(workspace: Workspace, needs: Sequence[str]) -> Iterator[None]:
    """Protects the entries of a run that has no cube yet. If it stops early, the claim stays for a week."""
    path = f"{_CLAIMS}/{digest(sorted(needs))}.json"
    workspace.write(path, json.dumps(needs).encode(), durable=False)
    yield
    workspace.remove([path])


def clean(workspace: Workspace, *, dry_run: bool = False) -> Cleaning:
    # Files before claims before cubes, so that a run that starts or ends meanwhile is seen in one of them.
    files = workspace.facts("cache")
    cache_bytes = sum(facts.size for facts in files.values())
    now = time.time()
    claims = workspace.facts(_CLAIMS)
    lapsed = [path for path, facts in claims.items() if now - facts.changed > _CLAIM_LIFE_S]
    needed = _claimed_keys(workspace, list(claims.keys() - lapsed)) | _keys_of_cubes(workspace)
    for folder in ("signals", "cubes", "reports", "models"):
        files |= workspace.facts(folder)

    def is_unwanted(path: str) -> bool:
        if _DRAFT.search(path):
            return now - files[path].changed > _DRAFT_LIFE_S
        entry = _ENTRY.fullmatch(path)
        return path in lapsed or (entry is not None and entry[1] not in needed)

    unwanted = list(filter(is_unwanted, files))
    if not dry_run:
        # A store without its marker is absent, however much of the rest remains.
        workspace.remove([path for path in unwanted if path.endswith(f".zarr/{STORE_MARKER}")])
        workspace.remove(unwanted)
        workspace.remove_empty_folders(
            {str(up) for path in unwanted for up in PurePosixPath(path).parents[:-3]}
        )
    freed_cache = sum(files[path].size for path in unwanted if path.startswith("cache/"))
    return Cleaning(len(unwanted), sum(files[path].size for path in unwanted), cache_bytes - freed_cache)


def _claimed_keys(workspace: Workspace, claims: Sequence[str]) -> set[str]:
    keys: set[str] = set()
    for content in workspace.read_many(claims).values():
        with suppress(ValueError):
            keys.update(parse_json(content, "A claim"))
    return keys


def _keys_of_cubes(workspace: Workspace) -> set[str]:
    pointers = (cubes.current(workspace, study) for study in cubes.cube_names(workspace))
    return {key for pointer in pointers if pointer for key in pointer["needs"]}
