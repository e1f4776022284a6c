"""What can be computed again, under `cache/`. A damaged entry counts as absent, and is reported."""

import hashlib
import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from harcube.storage.workspace import STORE_MARKER, Workspace
from harcube.storage.zarr_files import arrays_of, to_files

_CHECKSUM_BYTES = 32
_HEADER_START = b'{"facts": '


@dataclass(frozen=True)
class Entry:
    facts: dict[str, Any]
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)


class Cache:
    """Reads and writes entries by key, `<kind>/<digest>`. A key that ends in `.zarr` is a matrix."""

    def __init__(self, workspace: Workspace, warn: Callable[[str], None] = lambda message: None) -> None:
        self.workspace = workspace
        self._warn = warn

    def present(self, keys: Iterable[str]) -> set[str]:
        """The keys that the cache holds, without reading their entries."""
        wanted = set(keys)
        folders = {key.partition("/")[0] for key in wanted}
        files = (f"{folder}/{file}" for folder in folders for file in self.workspace.files(f"cache/{folder}"))
        return wanted & {file.removesuffix(f"/{STORE_MARKER}") for file in files}

    def recognised(self, keys: Sequence[str]) -> list[str]:
        """Those whose files start as an entry does, and so are not another program's."""
        paths = [f"cache/{key}" for key in keys]
        starts = self.workspace.read_many(paths, most_bytes=_CHECKSUM_BYTES + len(_HEADER_START))
        return [key for key in keys if starts.get(f"cache/{key}", b"")[_CHECKSUM_BYTES:] == _HEADER_START]

    def holds(self, key: str) -> bool:
        return self.workspace.exists(f"cache/{key}")

    def read(self, key: str) -> Entry | None:
        return self.read_many([key]).get(key)

    def read_many(self, keys: Sequence[str]) -> dict[str, Entry]:
        entries = {}
        for path, content in self.workspace.read_many([f"cache/{key}" for key in keys]).items():
            key = path.removeprefix("cache/")
            body = content[_CHECKSUM_BYTES:]
            if content[:_CHECKSUM_BYTES] == _checksum(key, body):
                entries[key] = _decoded(body)
            else:
                self._report(key)
        return entries

    def write(self, key: str, entry: Entry) -> None:
        layout = {name: (values.dtype.str, values.shape) for name, values in entry.arrays.items()}
        header = json.dumps({"facts": entry.facts, "arrays": layout}).encode()
        body = b"".join([header, b"\n", *(values.tobytes() for values in entry.arrays.values())])
        self.workspace.write(f"cache/{key}", _checksum(key, body) + body, durable=False)

    def read_matrix(self, key: str) -> np.ndarray | None:
        if not (files := self.workspace.read_store(f"cache/{key}")):
            return None
        try:
            matrix = arrays_of(files, ["distance"])["distance"]
            if (
                json.loads(files[STORE_MARKER])["attributes"]["sha256"]
                == _checksum(key, matrix.tobytes()).hex()
            ):
                return matrix
        except MemoryError:
            raise
        except Exception:  # Zarr and its codecs have no common error.
            pass
        self._report(key)
        return None

    def write_matrix(self, key: str, matrix: np.ndarray) -> None:
        import xarray as xr

        attrs = {"sha256": _checksum(key, matrix.tobytes()).hex()}
        dataset = xr.Dataset({"distance": (("window", "candidate"), matrix)}, attrs=attrs)
        self.workspace.write_store(f"cache/{key}", to_files(dataset, compress=False))

    def _report(self, key: str) -> None:
        self._warn(f"The cache entry {key} was damaged, and is computed again.")


def _checksum(key: str, body: bytes) -> bytes:
    total = hashlib.sha256(key.encode())
    total.update(body)
    return total.digest()


def _decoded(body: bytes) -> Entry:
    offset = body.index(b"\n") + 1
    header = json.loads(body[:offset])
    arrays = {}
    for name, (dtype, shape) in header["arrays"].items():
        arrays[name] = np.frombuffer(body, dtype, math.prod(shape), offset).reshape(shape).copy()
        offset += arrays[name].nbytes
    return Entry(header["facts"], arrays)
