"""Zarr stores as files in memory, so that they can be checked and published whole."""

import hashlib
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

# Not the .DS_Store or Thumbs.db that a file manager leaves.
_CHUNK_KEY = re.compile(r"[^/]+/c(/\d+)*")
T = TypeVar("T")


class OnDemand(Mapping[str, T]):
    """Makes each value when it is asked for, so that a large store is never in memory twice."""

    def __init__(self, makers: Mapping[str, Callable[[], T]]) -> None:
        self._makers = makers

    def __getitem__(self, key: str) -> T:
        return self._makers[key]()

    def __contains__(self, key: object) -> bool:
        return key in self._makers

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)


def to_files(dataset: "xr.Dataset", *, compress: bool) -> dict[str, bytes]:
    """A dataset as a store's files. Sensor noise and distances are not worth compressing."""
    return _written(dataset, dataset, compress)


def to_long_files(dataset: "xr.Dataset", along: str) -> Mapping[str, bytes]:
    """The same, uncompressed, of arrays that run along one dimension. Chunks are made on demand."""
    long = {str(name): array.values for name, array in dataset.variables.items() if along in array.dims}
    if all(_chunks(values.shape) == values.shape for values in long.values()):
        return to_files(dataset, compress=False)
    described = _written(dataset.isel({along: slice(0)}), dataset, compress=False)
    makers: dict[str, Callable[[], bytes]] = {key: partial(bytes, described[key]) for key in described}
    for name, values in long.items():
        rows = _chunks(values.shape)[0]
        for number, start in enumerate(range(0, len(values), rows)):
            key = f"{name}/c/{number}" + "/0" * (values.ndim - 1)
            makers[key] = partial(_chunk, values[start : start + rows], rows)
    return OnDemand(makers)


def _written(dataset: "xr.Dataset", whole: "xr.Dataset", compress: bool) -> dict[str, bytes]:
    """The files of `dataset`, with the shapes and chunks of the `whole` that it is cut from."""
    import zarr
    from zarr.storage import MemoryStore

    buffers: dict[str, Any] = {}
    store = MemoryStore(buffers)
    plain = {} if compress else {"compressors": None}
    encoding = {name: {"chunks": _chunks(values.shape), **plain} for name, values in whole.variables.items()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        warnings.filterwarnings("ignore", r"The data type \(FixedLengthUTF32")
        dataset.to_zarr(store, zarr_format=3, consolidated=True, encoding=encoding)
        if dataset is not whole:
            for name, values in whole.variables.items():
                zarr.open_array(store, path=str(name)).resize(values.shape)
            zarr.consolidate_metadata(store)
    return {key: buffer.to_bytes() for key, buffer in buffers.items()}


def _chunk(values: "np.ndarray", rows: int) -> bytes:
    """A chunk's bytes, padded: Zarr stores the last one at its full size."""
    content = values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes()
    return content.ljust(len(content) // len(values) * rows, b"\0")


def _chunks(shape: tuple[int, ...], most: int = 8_000_000) -> tuple[int, ...]:
    chunks = []
    for size in reversed(shape):
        chunks.append(max(1, min(size, most)))
        most //= chunks[-1]
    return tuple(reversed(chunks))


def _store(files: Mapping[str, bytes]) -> Any:
    from zarr.core.buffer.cpu import Buffer
    from zarr.storage import MemoryStore

    def buffer(key: str) -> Buffer:
        return Buffer.from_bytes(files[key])

    buffers: Any = OnDemand({key: partial(buffer, key) for key in files})
    return MemoryStore(buffers, read_only=True)


def dataset_of(files: Mapping[str, bytes]) -> "xr.Dataset":
    import xarray as xr

    return xr.open_zarr(_store(files), chunks=None, consolidated=True).load().drop_encoding()


def arrays_of(files: Mapping[str, bytes], names: list[str]) -> "dict[str, np.ndarray]":
    """Reads arrays without their labels, which is quicker than a dataset."""
    import numpy as np
    import zarr

    group = zarr.open_group(_store(files), mode="r", zarr_format=3)
    return {name: np.asarray(group[name][...]) for name in names}  # type: ignore[index]


def chunks_digest(files: Mapping[str, bytes]) -> str:
    """A digest of the chunks, since Zarr silently reads a lost one as fill values."""
    total = hashlib.sha256()
    for key in sorted(files):
        if _CHUNK_KEY.fullmatch(key):
            total.update(key.encode() + hashlib.sha256(files[key]).digest())
    return total.hexdigest()[:32]
