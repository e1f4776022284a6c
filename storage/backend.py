"""What a workspace needs from the place that holds it: a folder, or a prefix on S3."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

STORE_MARKER = "zarr.json"
"""The root metadata of a store. Without it the store does not exist, so it is written last."""


@dataclass(frozen=True)
class FileFacts:
    size: int
    changed: float
    """Seconds since 1970."""


class Backend(Protocol):
    """Paths are relative, with forward slashes. Only a file known not to exist is absent: a fault raises."""

    def read(self, paths: Sequence[str], most_bytes: int | None = None) -> dict[str, bytes]:
        """The files that exist, or their first bytes."""

    def facts(self, folder: str) -> dict[str, FileFacts]:
        """Of every file below a folder, by its path."""

    def children(self, folder: str) -> list[str]:
        """The names of the files and folders directly in it."""

    def write(self, path: str, content: bytes, *, durable: bool) -> None:
        """Whole or not at all."""

    def write_store(self, path: str, files: Mapping[str, bytes]) -> None:
        """The marker appears last."""

    def remove(self, paths: Sequence[str]) -> None:
        """Files, which need not exist. It raises if one stays."""

    def remove_empty_folders(self, folders: Iterable[str]) -> None:
        """Those that hold something stay."""

    def check_name(self, path: str) -> None:
        """Refuses a path that this place cannot hold apart from the others."""
