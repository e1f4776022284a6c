"""A workspace in a folder, on Linux, macOS or Windows."""

import os
import re
import sys
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from harcube.atomic import draft_beside, move_into_place, when_not_busy, write_file
from harcube.errors import InputError
from harcube.storage.backend import STORE_MARKER, FileFacts

_IS_WINDOWS = sys.platform == "win32"
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com[1-9¹²³]|lpt[1-9¹²³])(\..*)?", re.IGNORECASE)
_ABSENT = (FileNotFoundError, NotADirectoryError)


class Folder:
    """The `Backend` for a folder."""

    def __init__(self, root: str) -> None:
        """`root` is absolute."""
        nearest = next(filter(os.path.lexists, (Path(root), *Path(root).parents)), Path(root))
        if not nearest.is_dir():
            raise InputError(f"{nearest} is not a folder. Give --workspace a folder.")
        self._root = Path(_without_length_limit(root) if _IS_WINDOWS else root)

    def read(self, paths: Sequence[str], most_bytes: int | None = None) -> dict[str, bytes]:
        found = {}
        for path in paths:
            with suppress(*_ABSENT):
                found[path] = when_not_busy(partial(_read_file, self._root / path, most_bytes))
        return found

    def facts(self, folder: str) -> dict[str, FileFacts]:
        return dict(self._walk(folder))

    def _walk(self, folder: str) -> Iterator[tuple[str, FileFacts]]:
        """Lists files as others may be removing them. `os.walk` would skip an unreadable folder."""
        with suppress(*_ABSENT), os.scandir(self._root / folder) as entries:
            for entry in entries:
                path = f"{folder}/{entry.name}"
                if entry.is_dir(follow_symlinks=False):
                    yield from self._walk(path)
                elif entry.is_file():
                    with suppress(FileNotFoundError):
                        status = entry.stat()
                        yield path, FileFacts(status.st_size, status.st_mtime)

    def children(self, folder: str) -> list[str]:
        with suppress(*_ABSENT):
            return [path.name for path in (self._root / folder).iterdir()]
        return []

    def write(self, path: str, content: bytes, *, durable: bool) -> None:
        with draft_beside(self._root / path) as draft:
            write_file(draft, content, durable=durable)
            move_into_place(draft, self._root / path)

    def write_store(self, path: str, files: Mapping[str, bytes]) -> None:
        target = self._root / path
        if target.exists():
            for key in sorted(files, key=lambda key: key == STORE_MARKER):
                self.write(f"{path}/{key}", files[key], durable=False)
            return
        with draft_beside(target) as draft:
            for key in files:
                write_file(draft / key, files[key], durable=False)
            try:
                when_not_busy(partial(draft.rename, target))
            except OSError:
                if not (target / STORE_MARKER).exists():
                    raise

    def remove(self, paths: Sequence[str]) -> None:
        for path in paths:
            when_not_busy(partial((self._root / path).unlink, missing_ok=True))

    def remove_empty_folders(self, folders: Iterable[str]) -> None:
        for folder in sorted(folders, reverse=True):
            with suppress(OSError):
                (self._root / folder).rmdir()

    def check_name(self, path: str) -> None:
        parts = path.split("/")
        for depth, name in enumerate(parts[1:], 1):
            if _IS_WINDOWS and _WINDOWS_DEVICE.fullmatch(name):
                raise InputError(f"Windows keeps the name {name} for a device. Choose another name.")
            if not self._root.joinpath(*parts[: depth + 1]).exists():
                continue
            # macOS may list an accented letter as two characters.
            listed = [unicodedata.normalize("NFC", one) for one in self.children("/".join(parts[:depth]))]
            wanted = unicodedata.normalize("NFC", name)
            alike = [one for one in listed if one.casefold() == wanted.casefold()]
            if alike and wanted not in alike:
                raise InputError(
                    f"The workspace holds {parts[0]}/{alike[0]}, and its disk cannot tell {name} from that. "
                    "Use the same spelling, or another name."
                )


def _read_file(path: Path, most_bytes: int | None) -> bytes:
    with path.open("rb") as file:
        return file.read(most_bytes)


def _without_length_limit(root: str) -> str:
    """The path with the prefix that lifts Windows' limit of 260 characters."""
    if root.startswith(("\\\\?\\", "\\\\.\\")):
        return root
    return f"\\\\?\\UNC{root[1:]}" if root.startswith("\\\\") else f"\\\\?\\{root}"
