"""A folder or an object store's prefix, in which every file and store is whole or absent."""

import errno
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from harcube.atomic import draft_beside, move_into_place, write_file
from harcube.errors import HarcubeError, InputError, StorageError, one_line

DEFAULT_WORKSPACE = "harcube-workspace"
STORE_MARKER = "zarr.json"
"""The root metadata of a store. Without it the store does not exist, so it is written last."""
_S3_SETTINGS = "the AWS credentials and AWS_ENDPOINT_URL"


class FileFacts(NamedTuple):
    size: int
    changed: float
    """Seconds since 1970."""


class Workspace:
    """Paths are relative to it, with forward slashes. Opening one creates nothing."""

    def __init__(self, location: str | Path = DEFAULT_WORKSPACE) -> None:
        from fsspec.core import url_to_fs

        text = str(location).removeprefix("file://")
        self.is_local = "://" not in text
        self.url = os.path.abspath(Path(text).expanduser()) if self.is_local else text.rstrip("/")  # noqa: PTH100
        if not text:
            raise InputError("The workspace has no name. Give --workspace a folder.")
        if self.is_local:
            nearest = next(
                path for path in (Path(self.url), *Path(self.url).parents) if os.path.lexists(path)
            )
            if not nearest.is_dir():
                raise InputError(f"{nearest} is not a folder. Give --workspace a folder.")
            self._fs = url_to_fs("file://")[0]
            self._root = Path(self.url).as_posix()
            return
        if not text.startswith("s3://"):
            raise InputError(f"Cannot use {text} as a workspace. Give a folder or s3://bucket/prefix.")
        try:
            # Other processes write here too, so a remembered listing would be stale.
            self._fs, self._root = url_to_fs(self.url, use_listings_cache=False)
        except ImportError as error:
            raise InputError('A workspace on S3 needs an extra: pip install "harcube[s3]"') from error
        with self._failing("reach", ""):
            _check_bucket(self._fs, self._root.partition("/")[0])

    def locate(self, path: str) -> str:
        """The path or URL to show to the user."""
        return str(Path(self.url, path)) if self.is_local else f"{self.url}/{path}"

    def exists(self, path: str) -> bool:
        with self._failing("read", path):
            return bool(self._fs.isfile(self._full(path)))

    def read(self, path: str) -> bytes | None:
        with self._failing("read", path), suppress(FileNotFoundError):
            return bytes(self._fs.cat_file(self._full(path)))
        return None

    def read_many(self, paths: Sequence[str]) -> dict[str, bytes]:
        """Those that exist."""
        if self.is_local:
            return {path: content for path in paths if (content := self.read(path)) is not None}
        found = {}
        with self._failing("read", ""):
            everything = [None] * len(paths)
            contents = self._fs.cat_ranges([self._full(path) for path in paths], everything, everything)
            for path, content in zip(paths, contents, strict=True):
                if isinstance(content, bytes):
                    found[path] = content
                elif not isinstance(content, FileNotFoundError):
                    raise content
        return found

    def files(self, folder: str) -> list[str]:
        """Every file below a folder, relative to it."""
        with self._failing("list", folder):
            start = self._full(folder) + "/"
            return [path.removeprefix(start) for path in self._fs.find(start) if path.startswith(start)]

    def facts(self, folder: str) -> dict[str, FileFacts]:
        """Of every file below a folder, by its path in the workspace."""
        with self._failing("list", folder):
            found = self._fs.find(self._full(folder) + "/", detail=True)
        return {
            path.removeprefix(self._full("")): FileFacts(
                info["size"], info["mtime"] if self.is_local else info["LastModified"].timestamp()
            )
            for path, info in found.items()
            if info["type"] == "file" and path.startswith(self._full(folder) + "/")
        }

    def remove(self, paths: Sequence[str]) -> None:
        """Files, which need not exist."""
        with self._failing("remove files from", ""):
            if self.is_local:
                for path in paths:
                    Path(self.url, path).unlink(missing_ok=True)
            elif paths:
                self._fs.rm([self._full(path) for path in paths])

    def remove_empty_folders(self, folders: Iterable[str]) -> None:
        for folder in sorted(folders, reverse=True) if self.is_local else ():
            with suppress(OSError):
                Path(self.url, folder).rmdir()

    def children(self, folder: str) -> list[str]:
        with self._failing("list", folder), suppress(FileNotFoundError):
            paths = self._fs.ls(self._full(folder), detail=False)
            return sorted(path.rstrip("/").rpartition("/")[2] for path in paths)
        return []

    def write(self, path: str, content: bytes, *, durable: bool = True) -> None:
        """Without `durable`, a power cut may damage the file: for content that carries a checksum."""
        with self._failing("write", path):
            if not self.is_local:
                self._fs.pipe_file(self._full(path), content)
                return
            with draft_beside(Path(self.url, path)) as draft:
                write_file(draft, content, durable=durable)
                move_into_place(draft, Path(self.url, path))

    def read_store(self, path: str) -> dict[str, bytes]:
        """A store's files by their keys; none if it is absent."""
        if not self.exists(f"{path}/{STORE_MARKER}"):
            return {}
        contents = self.read_many([f"{path}/{key}" for key in self.files(path)])
        return {file.removeprefix(f"{path}/"): content for file, content in contents.items()}

    def write_store(self, path: str, files: Mapping[str, bytes]) -> None:
        """A store is named for its content, so whoever else writes it writes the same."""
        with self._failing("write", path):
            if self.is_local and not Path(self.url, path).exists():
                with draft_beside(Path(self.url, path)) as draft:
                    for key, content in files.items():
                        write_file(draft / key, content, durable=False)
                    try:
                        draft.rename(Path(self.url, path))
                    except OSError:
                        if not self.exists(f"{path}/{STORE_MARKER}"):
                            raise
                return
            contents = {f"{path}/{key}": content for key, content in files.items() if key != STORE_MARKER}
            if self.is_local:
                for file, content in contents.items():
                    self.write(file, content, durable=False)
            else:
                self._fs.pipe({self._full(file): content for file, content in contents.items()})
            self.write(f"{path}/{STORE_MARKER}", files[STORE_MARKER], durable=False)

    def _when_full(self) -> str:
        return (
            f"No space is left for the workspace {self.url}. Free some, for instance with "
            "`harcube clean`, and run again: finished work is kept."
        )

    def _full(self, path: str) -> str:
        return f"{self._root}/{path}"

    @contextmanager
    def _failing(self, verb: str, path: str) -> Iterator[None]:
        try:
            yield
        except HarcubeError:
            raise
        except Exception as error:  # An object store's client raises errors of its own kinds.
            if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise StorageError(self._when_full()) from error
            cause = getattr(error, "strerror", None) or one_line(error)
            mend = "the workspace and its permissions" if self.is_local else _S3_SETTINGS
            raise StorageError(f"Cannot {verb} {self.locate(path)}: {cause}. Check {mend}.") from error


class _Scratch(Workspace):
    def _when_full(self) -> str:
        return f"No space is left in {Path(self.url).parent}. Free some, or set TMPDIR to a larger disk."


@contextmanager
def scratch_workspace() -> Iterator[Workspace]:
    """In the temporary folder, and gone afterwards."""
    try:
        folder = tempfile.TemporaryDirectory(prefix="harcube-")
    except OSError as error:
        raise StorageError(
            f"Cannot make a temporary folder ({error.strerror}). Free some space, or set TMPDIR."
        ) from error
    with folder as path:
        yield _Scratch(path)


@cache
def _check_bucket(files: Any, bucket: str) -> None:
    """Reads of a missing bucket would pass for an empty workspace. A policy may forbid the question."""
    if not bucket:
        raise InputError("The workspace names no bucket. Write it as s3://bucket/prefix.")
    try:
        with suppress(PermissionError):
            files.call_s3("head_bucket", Bucket=bucket)
    except FileNotFoundError as error:
        raise InputError(f"There is no bucket {bucket}. Create it, or check {_S3_SETTINGS}.") from error
