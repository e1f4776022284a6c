"""Zarr stores as files in memory, so that they can be checked and published whole."""

import hashlib
import re
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

# Not the .DS_Store or Thumbs.db that a file manager leaves.
_CHUNK_KEY = re.compile(r"[^/]+/c(/\d+)*")


def to_files(dataset: "xr.Dataset", *, compress: bool) -> dict[str, bytes]:
    """Sensor noise and distances hardly compress, and are read often."""
    from zarr.storage import MemoryStore

    buffers: dict[str, Any] = {}
    plain = {} if compress else {"compressors": None}
    encoding = {
        name: {"chunks": _chunks(values.shape), **plain} for name, values in dataset.variables.items()
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        warnings.filterwarnings("ignore", r"The data type \(FixedLengthUTF32")
        dataset.to_zarr(MemoryStore(buffers), zarr_format=3, consolidated=True, encoding=encoding)
    return {key: buffer.to_bytes() for key, buffer in buffers.items()}


def _chunks(shape: tuple[int, ...], most: int = 8_000_000) -> tuple[int, ...]:
    chunks = []
    for size in reversed(shape):
        chunks.append(max(1, min(size, most)))
        most //= chunks[-1]
    return tuple(reversed(chunks))


def _store(files: Mapping[str, bytes]) -> Any:
    from zarr.core.buffer.cpu import Buffer
    from zarr.storage import MemoryStore

    return MemoryStore({key: Buffer.from_bytes(content) for key, content in files.items()}, read_only=True)


def dataset_of(files: Mapping[str, bytes]) -> "xr.Dataset":
    import xarray as xr

    return xr.open_zarr(_store(files), chunks=None, consolidated=True).load().drop_encoding()


def arrays_of(files: Mapping[str, bytes], names: list[str]) -> "dict[str, np.ndarray]":
    """Quicker than a dataset, where the labels are known."""
    import numpy as np
    import zarr

    group = zarr.open_group(_store(files), mode="r", zarr_format=3)
    return {name: np.asarray(group[name][...]) for name in names}  # type: ignore[index]


def chunks_digest(files: Mapping[str, bytes]) -> str:
    """Zarr reads a lost chunk as fill values without a word, so readers compare this."""
    total = hashlib.sha256()
    for key in sorted(files):
        if _CHUNK_KEY.fullmatch(key):
            total.update(key.encode() + hashlib.sha256(files[key]).digest())
    return total.hexdigest()[:32]
