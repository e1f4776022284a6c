"""A folder or an object store's prefix, in which every file and store is whole or absent."""

import errno
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath

from harcube.errors import HarcubeError, InputError, StorageError, one_line
from harcube.outputs import MODEL, OutputKind
from harcube.storage.backend import STORE_MARKER, Backend, FileFacts
from harcube.storage.folder import Folder
from harcube.storage.formats import is_versioned_json
from harcube.storage.zarr_files import OnDemand

DEFAULT_WORKSPACE = "harcube-workspace"
_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_BYTES_TO_RECOGNISE = 2**20
# Users choose these names, and the workspace may be a folder that holds files of theirs.
_NAMED_FILES = {
    "signals/*.json": OutputKind("a catalogue of signals", (".json",), is_versioned_json),
    "removed-subjects.json": OutputKind("harcube's list of removed subjects", (".json",), is_versioned_json),
    "cubes/*/current.json": OutputKind("harcube's pointer to a cube", (".json",), is_versioned_json),
    "reports/*.html": OutputKind(
        "a report", (".html",), lambda start: bool(re.search(rb'"brand">harcube (report|cohort)', start))
    ),
    "models/*/*.harcube": MODEL,
}


class Workspace:
    """Files and stores by relative paths with forward slashes. Opening one creates nothing.

    A file is absent only if it is known not to exist. Any other fault raises `StorageError`.
    """

    def __init__(self, location: str | Path = DEFAULT_WORKSPACE) -> None:
        text = re.sub(
            r"^file://(/(?=[A-Za-z]:))?" if sys.platform == "win32" else "^file://", "", str(location)
        )
        if not text:
            raise InputError("The workspace has no name. Give --workspace a folder.")
        self.is_local = "://" not in text
        if not (self.is_local or text.startswith("s3://")):
            raise InputError(f"Cannot use {text} as a workspace. Give a folder or s3://bucket/prefix.")
        self.url = os.path.abspath(Path(text).expanduser()) if self.is_local else text.rstrip("/")  # noqa: PTH100
        with self._failing("reach", ""):
            self._backend: Backend = Folder(self.url) if self.is_local else _bucket(self.url)

    def locate(self, path: str) -> str:
        """The path or URL to show to the user."""
        return str(Path(self.url, path)) if self.is_local else f"{self.url}/{path}"

    def exists(self, path: str) -> bool:
        return path in self.read_many([path], most_bytes=1)

    def read(self, path: str) -> bytes | None:
        return self.read_many([path]).get(path)

    def read_many(self, paths: Sequence[str], *, most_bytes: int | None = None) -> dict[str, bytes]:
        """The files that exist, or the first `most_bytes` of each."""
        with self._failing("read", paths[0] if len(paths) == 1 else _common_folder(paths)):
            return self._backend.read(paths, most_bytes)

    def files(self, folder: str) -> list[str]:
        """Every file below a folder, relative to it."""
        return sorted(path.removeprefix(f"{folder}/") for path in self.facts(folder))

    def facts(self, folder: str) -> dict[str, FileFacts]:
        """The size and time of every file below a folder, by its path in the workspace."""
        with self._failing("list", folder):
            return self._backend.facts(folder)

    def children(self, folder: str) -> list[str]:
        with self._failing("list", folder):
            return sorted(self._backend.children(folder))

    def remove(self, paths: Sequence[str]) -> None:
        """Files, which need not exist. It raises if one stays."""
        with self._failing("remove files from", _common_folder(paths)):
            self._backend.remove(paths)

    def remove_empty_folders(self, folders: Iterable[str]) -> None:
        self._backend.remove_empty_folders(folders)

    def check_writable(self, path: str) -> None:
        """Refuses a name that the disk cannot hold, and a file that harcube did not write."""
        kinds = (kind for pattern, kind in _NAMED_FILES.items() if PurePosixPath(path).match(pattern))
        if (kind := next(kinds, None)) is None:
            return
        with self._failing("write", path):
            self._backend.check_name(path)
        content = self.read_many([path], most_bytes=_BYTES_TO_RECOGNISE).get(path, b"")
        if content.strip(b"\0") and not kind.recognises(content):  # A power cut may leave zeros.
            raise InputError(
                f"{self.locate(path)} exists and is not {kind.name}, so it is kept. "
                "Move it away, or use another name or --workspace."
            )

    def write(self, path: str, content: bytes, *, durable: bool = True) -> None:
        """Without `durable`, a power cut may damage the file: for content that carries a checksum."""
        self.check_writable(path)
        with self._failing("write", path):
            self._backend.write(path, content, durable=durable)

    def read_store(self, path: str, *, most_held: int | None = None) -> Mapping[str, bytes]:
        """A store's files by their keys; none if it is absent.

        If there are more than `most_held`, each is read when it is asked for.
        """
        # The marker first: a listing that starts before it is written may lack other files.
        if not self.exists(f"{path}/{STORE_MARKER}"):
            return {}
        keys = self.files(path)
        if most_held is not None and len(keys) > most_held:
            return OnDemand({key: partial(self._read_listed, f"{path}/{key}") for key in keys})
        contents = self.read_many([f"{path}/{key}" for key in keys])
        files = {file.removeprefix(f"{path}/"): content for file, content in contents.items()}
        return files if STORE_MARKER in files else {}

    def _read_listed(self, path: str) -> bytes:
        if (content := self.read(path)) is None:
            raise StorageError(f"{self.locate(path)} was removed while its store was read. Run again.")
        return content

    def write_store(self, path: str, files: Mapping[str, bytes]) -> None:
        """A store is named for its content, so whoever else writes it writes the same.

        The values of `files` are taken one by one, so it may make each on demand.
        """
        with self._failing("write", path):
            self._backend.write_store(path, files)

    def remove_all(self, paths: Sequence[str]) -> None:
        """Removes files and the folders that they leave empty, below the top two levels.

        Markers go first, since a store without one is absent however much of the rest remains.
        """
        markers = {path for path in paths if path.endswith(f".zarr/{STORE_MARKER}")}
        self.remove(sorted(markers))
        self.remove(sorted(set(paths) - markers))
        self.remove_empty_folders({str(up) for path in paths for up in PurePosixPath(path).parents[:-3]})

    @contextmanager
    def _failing(self, verb: str, path: str) -> Iterator[None]:
        try:
            yield
        except (HarcubeError, MemoryError):
            raise
        except Exception as error:  # An object store's client raises errors of its own kinds.
            if getattr(error, "errno", None) in _NO_SPACE:
                raise StorageError(
                    f"No space is left for the workspace {self.url}. Free some, for instance with "
                    "`harcube clean`, and run again: finished work is kept."
                ) from error
            cause = (getattr(error, "strerror", None) or one_line(error)).rstrip(".")
            raise StorageError(
                f"Cannot {verb} {self.locate(path)}: {cause}. {self._advice(error)}"
            ) from error

    def _advice(self, error: Exception) -> str:
        if self.is_local:
            return "Check the workspace and its permissions."
        from harcube.storage.s3 import is_transient

        if is_transient(error):
            return "Every try failed. Check the network and AWS_ENDPOINT_URL, or run again later."
        return "Check the AWS credentials, the bucket's policy and AWS_ENDPOINT_URL."


def _bucket(url: str) -> Backend:
    if not url.partition("://")[2].partition("/")[0]:
        raise InputError("The workspace names no bucket. Write it as s3://bucket/prefix.")
    try:
        from harcube.storage.s3 import Bucket
    except ImportError as error:
        raise InputError("A workspace on S3 needs a library: pip install botocore") from error
    return Bucket(url)


def _common_folder(paths: Sequence[str]) -> str:
    return os.path.commonprefix(list(paths)).rpartition("/")[0]  # noqa: RUF071


class DryRun(Workspace):
    """A workspace that is read as it is, and never changed."""

    def write(self, path: str, content: bytes, *, durable: bool = True) -> None:
        pass

    def write_store(self, path: str, files: Mapping[str, bytes]) -> None:
        pass

    def remove(self, paths: Sequence[str]) -> None:
        pass
