"""Frees the cache entries that no result needs, and the drafts of writers that were killed."""

import json
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from harcube.atomic import UNFINISHED
from harcube.documents import parse_json
from harcube.errors import StorageError
from harcube.recipes.recipe import digest
from harcube.storage import cubes
from harcube.storage.cache import Cache
from harcube.storage.workspace import FileFacts, Workspace

_CLAIMS = "cache/claims"
_CLAIM_LIFE_S = 7 * 86400
_DRAFT_LIFE_S = 3600
# The workspace may be a folder that has a `cache` of its own. Other programs name files by digests too, so
# an entry or a claim must also hold what harcube writes.
_DIGEST = "[0-9a-f]{32}"
_ENTRY = re.compile(rf"cache/([a-z]+(?:/{_DIGEST}){{1,2}})")
_MATRIX = re.compile(rf"cache/([a-z]+/{_DIGEST}-\d+\.zarr)/(?:(?:distance/)?zarr\.json|distance/c/\d+/\d+)")
_CLAIM = re.compile(rf"{_CLAIMS}/{_DIGEST}\.json")
_DRAFT = re.compile(rf"/\.{_DIGEST}{re.escape(UNFINISHED)}(/|$)|^cache/probes/{_DIGEST}$")


@dataclass(frozen=True)
class Cleaning:
    removed_files: int
    freed_bytes: int
    kept_bytes: int
    """Of the cache."""


@contextmanager
def claimed(workspace: Workspace, needs: Sequence[str]) -> Iterator[None]:
    """Protects the entries of a run that has no cube yet. If it stops early, the claim stays for a week."""
    path = _claim_path(needs)
    workspace.write(path, json.dumps(needs).encode(), durable=False)
    yield
    with suppress(StorageError):  # The run has its result, and the claim lapses by itself.
        workspace.remove([path])


def _claim_path(needs: Sequence[str]) -> str:
    return f"{_CLAIMS}/{digest(sorted(needs))}.json"


def clean(workspace: Workspace, *, dry_run: bool = False) -> Cleaning:
    """Removes what no result needs. It reads everything first, so a fault in reading removes nothing."""
    # Files before claims before cubes, so that a run that starts or ends meanwhile is seen in one of them.
    files = workspace.facts("cache")
    cache_bytes = sum(facts.size for facts in files.values())
    now = time.time()
    claim_files = workspace.facts(_CLAIMS)
    claims = _claims(workspace, claim_files)
    lapsed = [path for path in claims if now - claim_files[path].changed > _CLAIM_LIFE_S]
    needed = {key for path in claims.keys() - lapsed for key in claims[path]} | _keys_of_cubes(workspace)
    unwanted = [*files.keys() & lapsed, *unneeded_files(workspace, files, needed)]
    for folder in ("signals", "cubes", "reports", "models"):
        files |= workspace.facts(folder)
    unwanted += [path for path in files if _DRAFT.search(path) and now - files[path].changed > _DRAFT_LIFE_S]
    if not dry_run:
        workspace.remove_all(unwanted)
    freed_cache = sum(files[path].size for path in unwanted if path.startswith("cache/"))
    return Cleaning(len(unwanted), sum(files[path].size for path in unwanted), cache_bytes - freed_cache)


def _claims(workspace: Workspace, files: Mapping[str, FileFacts]) -> dict[str, list[str]]:
    """The keys that each claim protects. A claim is named for them, so no other file passes for one."""
    claims = {}
    for path, content in workspace.read_many(list(filter(_CLAIM.fullmatch, files))).items():
        with suppress(ValueError, TypeError):
            keys = parse_json(content, path)
            if path == _claim_path(keys):
                claims[path] = keys
    return claims


def _keys_of_cubes(workspace: Workspace) -> set[str]:
    pointers = (cubes.current(workspace, study) for study in cubes.cube_names(workspace))
    return {key for pointer in pointers if pointer for key in pointer["needs"]}


def unneeded_files(workspace: Workspace, files: Mapping[str, FileFacts], needed: set[str]) -> list[str]:
    """Those of the cache's files that are harcube's entries, and not among the needed keys."""
    matrices = [found[0] for found in map(_MATRIX.fullmatch, files) if found and found[1] not in needed]
    keys = [found[1] for found in map(_ENTRY.fullmatch, files) if found and found[1] not in needed]
    return matrices + [f"cache/{key}" for key in Cache(workspace).recognised(keys)]
