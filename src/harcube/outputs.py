"""Files at paths that users name. Each is written whole, and only over harcube's own unedited output.

A CSV has no room for a checksum, and copies and some disks lose a file's times, so each folder of outputs
has a hidden list of their checksums. Any doubt keeps the file.
"""

import hashlib
import os
import shutil
import stat
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from harcube.atomic import draft_beside, move_into_place, write_file
from harcube.errors import InputError

MODEL_CARD = "harcube-model.json"
"""The first member of a bundle, so that even the start of one shows what it is."""
_FIRST_MEMBER_AT = 30
_HEAD_BYTES = 4096
_CHECKSUMS = ".harcube-outputs"
_FORMAT_SUFFIXES = {
    *(".csv", ".tsv", ".json", ".toml", ".xml", ".xls", ".xlsx", ".ods", ".parquet", ".feather", ".gz"),
    *(".html", ".htm", ".md", ".tex", ".doc", ".docx", ".pdf", ".png", ".svg", ".jpg", ".jpeg", ".zip"),
    *(".harcube", ".onnx", ".tflite", ".mlmodel", ".pt", ".h5", ".pkl", ".joblib"),
}


@dataclass(frozen=True)
class OutputKind:
    """One kind of file that harcube writes."""

    name: str
    """As in "the file is not ..."."""
    suffixes: tuple[str, ...]
    """Those of its format. A name that promises another format is refused."""
    recognises: Callable[[bytes], bool] = lambda start: False
    """For a kind that nobody edits: whether a file that starts so is one, and may be replaced."""


def check_outputs(*outputs: tuple[str | Path | None, OutputKind]) -> None:
    """Refuses, before any work, a path that `write_output` would refuse. A path of None is skipped."""
    taken = set()
    for given, kind in outputs:
        if given is None:
            continue
        path = Path(given).expanduser()
        try:
            is_stream = _check(path, kind)
        except OSError as error:
            raise _cannot_write(path, error) from error
        # Windows and macOS ignore case.
        place = os.path.realpath(path).casefold()
        if place in taken and not is_stream:
            raise InputError(f"Two outputs are both {path}. Give each its own file.")
        taken.add(place)


def write_output(path: str | Path, content: bytes, kind: OutputKind) -> str:
    """Writes whole or not at all, and gives the absolute path."""
    path = Path(path).expanduser()
    try:
        if _check(path, kind):
            path.write_bytes(content)
        else:
            target = Path(os.path.realpath(path))
            with draft_beside(target) as draft:
                write_file(draft, content, durable=True)
                with suppress(OSError):
                    shutil.copymode(target, draft)
                move_into_place(draft, target)
            if not kind.recognises(content) and not _is_listed(target, kind):
                with suppress(OSError), target.with_name(_CHECKSUMS).open("ab") as checksums:
                    checksums.write(_checksum(target, kind) + b"\n")
    except OSError as error:
        raise _cannot_write(path, error) from error
    return str(path.absolute())


def _check(path: Path, kind: OutputKind) -> bool:
    """Gives whether it is a stream, such as /dev/stdout, which is written to and not replaced."""
    if path.suffix.lower() in _FORMAT_SUFFIXES.difference(kind.suffixes):
        raise InputError(
            f"{path} is named as a {path.suffix} file, and {kind.name} is not one. "
            f"End its name in {' or '.join(kind.suffixes)}."
        )
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        _check_folder(path)
        return False
    if stat.S_ISCHR(status.st_mode) or stat.S_ISFIFO(status.st_mode):
        return True
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is not a file, and {kind.name} is one. Name a file in it.")
    with path.open("rb") as file:
        start = file.read(_HEAD_BYTES)
    if start and not kind.recognises(start) and not _is_listed(path.resolve(), kind):
        raise InputError(
            f"{path} exists and is not {kind.name} as harcube wrote it, so it is kept, with any edits. "
            "Choose another path, or delete it first."
        )
    if not os.access(path, os.W_OK):
        raise InputError(f"{path} is read-only, so it is kept. Choose another path.")
    _check_folder(path)
    return False


def _checksum(path: Path, kind: OutputKind) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, lambda: hashlib.sha256(kind.name.encode())).hexdigest().encode()


def _is_listed(path: Path, kind: OutputKind) -> bool:
    with suppress(OSError):
        return _checksum(path, kind) in path.with_name(_CHECKSUMS).read_bytes()
    return False


def _check_folder(path: Path) -> None:
    """By making a file there, since Windows and network drives do not say what they allow."""
    parents = Path(os.path.realpath(path)).parents
    nearest = next((parent for parent in parents if parent.exists()), parents[-1])
    if not nearest.is_dir():
        raise InputError(f"{nearest} is not a folder. Choose another path than {path}.")
    with draft_beside(nearest / path.name) as draft:
        draft.touch()


def _cannot_write(path: Path, error: OSError) -> InputError:
    fix = "Close any program that has it open, or choose" if isinstance(error, PermissionError) else "Choose"
    return InputError(f"Cannot write {path}: {error.strerror}. {fix} another path.")


def _is_model(content: bytes) -> bool:
    return content.startswith(MODEL_CARD.encode(), _FIRST_MEMBER_AT)


MODEL = OutputKind("a model", (".harcube", ".zip"), _is_model)
ONNX = OutputKind("an ONNX file from `harcube export`", (".onnx",))
FEATURE_DEFINITIONS = OutputKind("a list of features from `harcube export`", (".json",))
CALIBRATION = OutputKind("a calibration file", (".json",))
STUDY_REPORT = OutputKind("a study's report", (".html", ".htm"))
RECORDING_REPORT = OutputKind("a report from `harcube predict`", (".html", ".htm"))
PLOT = OutputKind("a plot from `harcube predict`", (".png", ".svg", ".pdf"))
WINDOWS_CSV = OutputKind("a table of windows from `harcube predict`", (".csv",))
