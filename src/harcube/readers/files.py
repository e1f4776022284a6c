"""Finds files in a folder and unpacks archives, never outside their own folder."""

import filecmp
import os
import re
import shutil
import stat
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from fnmatch import fnmatchcase
from lzma import LZMAError
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import IO

from harcube.atomic import temporary_folder
from harcube.errors import InputError

_LISTINGS: ContextVar[dict[str, list[str]]] = ContextVar("listings")
# A week at 100 Hz is about 6 GB of text for each sensor.
MAX_UNPACKED_BYTES = 200 * 10**9
MAX_FILES = 200_000
MAX_NESTING = 3
SET_ASIDE = "_set-aside"
"""Where the unreadable files of an inbox go."""
# Sensor text shrinks about tenfold. Beyond the first gigabyte, far more than that is no recording.
MAX_EXPANSION = 200
_ALWAYS_ALLOWED_BYTES = 10**9

_CLUTTER = (
    "__MACOSX",
    "Thumbs.db",
    "desktop.ini",
    "lost+found",
    "$RECYCLE.BIN",
    "System Volume Information",
    SET_ASIDE,
)
_NOT_ON_WINDOWS = re.compile(r'[<>:"|?*]|(?i:^(?=(con|prn|aux|nul|com\d|lpt\d)(\.|$)))')
_TAR_SUFFIXES = (".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tbz2", ".tar.xz", ".txz")
_UNPACK_YOURSELF = "If you trust it, unpack it yourself and pass the folder."
# zipfile raises RuntimeError for a password or an unknown compression.
_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, zlib.error, LZMAError, EOFError, OSError, RuntimeError)


def is_archive(path: Path) -> bool:
    """Whether this is a zip, tar or RAR file, going by its name (a spreadsheet is a zip inside, too)."""
    return path.name.lower().endswith((".zip", ".rar", *_TAR_SUFFIXES)) and path.is_file()


def find(root: Path, pattern: str) -> list[Path]:
    """The files at any depth below `root` whose name matches a glob in either case, sorted.

    Hidden files and folders, `__MACOSX` and `_set-aside` are left out. `root` may be a file itself.
    """
    pattern = pattern.lower()
    return [
        Path(file) for file in file_names(root) if fnmatchcase(file.rpartition(os.sep)[2].lower(), pattern)
    ]


def file_names(root: Path) -> list[str]:
    """What `find` chooses from, as text: making and sorting thousands of `Path`s is slow."""
    listings = _LISTINGS.get({})
    if (key := str(root)) not in listings:
        listings[key] = _walk(root)
    return listings[key]


@contextmanager
def listing_once() -> Iterator[None]:
    """Within this, a folder is walked once, however many readers look for their files in it."""
    token = _LISTINGS.set({})
    try:
        yield
    finally:
        _LISTINGS.reset(token)


def _walk(root: Path) -> list[str]:
    if root.is_file():
        return [str(root)]
    found: list[str] = []
    visited = set()
    for folder, folders, names in os.walk(root, onerror=_refuse_unreadable, followlinks=True):
        real = os.path.realpath(folder)
        if real in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not _is_clutter(name))
        found += (f"{folder.rstrip(os.sep)}{os.sep}{name}" for name in names if not _is_clutter(name))
    return sorted(found, key=lambda file: file.split(os.sep))  # noqa: PTH206


def _refuse_unreadable(error: OSError) -> None:
    if not isinstance(error, FileNotFoundError | NotADirectoryError):  # These were moved meanwhile.
        raise InputError(
            f"{error.filename} cannot be listed ({error.strerror}). Allow access to it, or move it away."
        )


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """A folder or plain file as it is; an archive as a temporary folder.

    An archive inside an archive becomes a folder of the same name, suffix included.
    """
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if not is_archive(path):
        yield path
        return
    with temporary_folder() as scratch:
        plausible = max(_ALWAYS_ALLOWED_BYTES, MAX_EXPANSION * path.stat().st_size)
        budget = _Budget(min(MAX_UNPACKED_BYTES, plausible), shutil.disk_usage(scratch).free)
        # Named after the archive, so that messages about its files say where they came from.
        folder = Path(scratch, path.name)
        _unpack(path, folder, str(path), budget, depth=1)
        yield folder


@dataclass
class _Budget:
    """What one archive may unpack to, with the archives inside it."""

    max_bytes: int
    free_bytes: int
    used_bytes: int = 0
    used_files: int = 0

    def spend(self, shown: str, size: int, files: int) -> None:
        self.used_bytes += size
        self.used_files += files
        if self.used_files > MAX_FILES:
            raise InputError(f"{shown} holds more than {MAX_FILES:,} files. {_UNPACK_YOURSELF}")
        if self.used_bytes > self.max_bytes:
            raise InputError(
                f"{shown} unpacks to more than {self.max_bytes / 1e9:.3g} GB, "
                f"the limit for an archive of its size. {_UNPACK_YOURSELF}"
            )
        if self.used_bytes > self.free_bytes:
            raise InputError(f"{shown} does not fit in {tempfile.gettempdir()}. Set TMPDIR to a larger disk.")


def _is_clutter(name: str) -> bool:
    return name.startswith((".", "~$")) or name in _CLUTTER


def _unpack(archive: Path, folder: Path, shown: str, budget: _Budget, depth: int) -> None:
    if depth > MAX_NESTING:
        raise InputError(f"{shown}: archives are nested more than {MAX_NESTING} deep. {_UNPACK_YOURSELF}")
    folder.mkdir()
    name = folder.name.lower()
    members = _zip_files if name.endswith(".zip") else _rar_files if name.endswith(".rar") else _tar_files
    try:
        for member, blocks in members(archive, shown, budget):
            _write(folder, member, blocks, shown)
    except InputError:
        raise
    except (*_DAMAGE, ValueError) as error:
        cause = str(error).splitlines()[0].rstrip(":") if str(error) else type(error).__name__
        raise InputError(
            f"{shown} is damaged or cannot be unpacked ({cause}). Get it again, or pass an unpacked folder."
        ) from error
    for inner in filter(is_archive, find(folder, "*")):
        aside = inner.rename(inner.with_name(".packed"))
        _unpack(aside, inner, f"{shown}/{inner.relative_to(folder).as_posix()}", budget, depth + 1)
        aside.unlink()


def _write(folder: Path, member: str, blocks: Iterable[bytes], shown: str) -> None:
    relative = PurePosixPath(member.replace("\\", "/"))
    if relative.is_absolute() or ".." in relative.parts or PureWindowsPath(member).drive:
        raise InputError(f"{shown}: {member!r} would be written outside its folder. Use another archive.")
    if any(map(_is_clutter, relative.parts)):
        return
    parts = [_NOT_ON_WINDOWS.sub("_", part) if os.name == "nt" else part for part in relative.parts]
    target = folder.joinpath(*parts)
    target.parent.mkdir(parents=True, exist_ok=True)
    # A name can come twice, and on macOS and Windows `P1` is `p1`.
    draft = target.with_name(".again") if target.exists() else target
    with draft.open("wb") as file:
        file.writelines(blocks)
    if draft != target and not filecmp.cmp(draft, target, shallow=False):
        raise InputError(f"{shown} holds two different files that unpack as {member!r}. Rename one of them.")


def _blocks(stream: IO[bytes]) -> Iterator[bytes]:
    return iter(lambda: stream.read(1 << 20), b"")


def _not_a_file(shown: str, member: str) -> InputError:
    return InputError(f"{shown}: {member!r} is a link or a device, not a file. {_UNPACK_YOURSELF}")


def _zip_files(path: Path, shown: str, budget: _Budget) -> Iterator[tuple[str, Iterable[bytes]]]:
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        # zipfile never gives more than a member's declared size.
        budget.spend(shown, sum(member.file_size for member in members), len(members))
        for member in members:
            if stat.S_ISLNK(member.external_attr >> 16):
                raise _not_a_file(shown, member.filename)
            if member.flag_bits & 1:
                raise InputError(f"{shown} needs a password. Unpack it yourself and pass the folder.")
            if not member.filename.endswith(("/", "\\")):
                with archive.open(member) as stream:
                    yield member.filename, _blocks(stream)


def _tar_files(path: Path, shown: str, budget: _Budget) -> Iterator[tuple[str, Iterable[bytes]]]:
    with tarfile.open(path) as archive:
        for member in archive:
            budget.spend(shown, max(member.size, 0), 1)
            if member.isdir():
                continue
            stream = archive.extractfile(member) if member.isfile() else None
            if stream is None:
                raise _not_a_file(shown, member.name)
            yield member.name, _blocks(stream)
        # tarfile takes a cut or garbled header for the end, and stops short of the checksum.
        padding = 0
        for block in _blocks(archive.fileobj):  # type: ignore[arg-type]
            budget.spend(shown, len(block), 0)
            if block.strip(b"\0"):
                raise tarfile.ReadError("a header is garbled")
            padding += len(block)
        if not padding:
            raise tarfile.ReadError("it ends early")


def _rar_files(path: Path, shown: str, budget: _Budget) -> Iterator[tuple[str, Iterable[bytes]]]:
    try:
        import libarchive
    except (ImportError, OSError, AttributeError, TypeError) as error:  # The last three: no C library.
        raise InputError(
            f"{shown} is a RAR archive. Unpack it yourself and pass the folder, "
            "or install libarchive and run `pip install libarchive-c`."
        ) from error

    def counted(blocks: Iterable[bytes], declared: int) -> Iterator[bytes]:
        """Counts the blocks against the budget, since a RAR header need not tell the size."""
        try:
            for block in blocks:
                budget.spend(shown, max(len(block) - declared, 0), 0)
                declared = max(declared - len(block), 0)
                yield block
        except libarchive.ArchiveError as error:
            raise OSError(error.msg) from error

    with path.open("rb") as file:
        signature = file.read(7)
    if not signature.startswith(b"Rar!"):
        raise OSError("not a RAR file")
    # Left to guess, libarchive can take a zip inside for the whole. RAR 5 has no name in libarchive-c.
    format_name = "rar" if signature.endswith(b"\0") else "all"
    try:
        with libarchive.file_reader(str(path), format_name) as archive:
            for member in archive:
                budget.spend(shown, member.size or 0, 1)
                if member.isdir:
                    continue
                if not member.isreg or member.islnk:
                    raise _not_a_file(shown, member.pathname)
                yield os.fsdecode(member.pathname), counted(member.get_blocks(), member.size or 0)
    except libarchive.ArchiveError as error:
        raise OSError(error.msg) from error
