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
    """The file operations of a workspace, on relative paths with forward slashes. A fault raises."""

    def read(self, paths: Sequence[str], most_bytes: int | None = None) -> dict[str, bytes]:
        """The files that exist, or their first bytes."""

    def facts(self, folder: str) -> dict[str, FileFacts]:
        """The size and time of every file below a folder, by its path."""

    def children(self, folder: str) -> list[str]:
        """The names of the files and folders directly in it."""

    def write(self, path: str, content: bytes, *, durable: bool) -> None:
        """Writes a file, whole or not at all."""

    def write_store(self, path: str, files: Mapping[str, bytes]) -> None:
        """Writes a store's files, the marker last."""

    def remove(self, paths: Sequence[str]) -> None:
        """Removes files, which need not exist. It raises if one stays."""

    def remove_empty_folders(self, folders: Iterable[str]) -> None:
        """Removes those of the folders that are empty."""

    def check_name(self, path: str) -> None:
        """Refuses a path that this place cannot hold apart from the others."""
