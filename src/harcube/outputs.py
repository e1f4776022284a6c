"""Files at paths that users name. Each is written whole, and only over a file of its own kind."""

import os
import re
import shutil
import stat
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from harcube.atomic import draft_beside, move_into_place, write_file
from harcube.documents import parse_json
from harcube.errors import InputError

MODEL_CARD = "harcube-model.json"
"""The first member of a bundle, so that even the start of one shows what it is."""
RECORDING_REPORT_MARK = '<meta name="generator" content="harcube recording report">'
_PLOT_MARK = "harcube timeline plot"
_FIRST_MEMBER_AT = 30
_HEAD_BYTES = 4096
_MOST_BYTES_READ = 2**24


@dataclass(frozen=True)
class OutputKind:
    """One kind of file that harcube writes."""

    name: str
    """As in "the file is not ..."."""
    recognises: Callable[[bytes], bool]
    """From the start of a file, whichever version of harcube wrote it."""


def csv_table(name: str, *headers: Sequence[str]) -> OutputKind:
    """A CSV file with exactly one of these headers: a table with a column of the user's own is theirs."""
    lines = {",".join(header).encode() for header in headers}

    def recognises(content: bytes) -> bool:
        first = content[:_HEAD_BYTES].removeprefix(b"\xef\xbb\xbf").partition(b"\n")[0]
        return first.rstrip(b"\r") in lines

    return OutputKind(name, recognises)


def plot_metadata(format: str) -> dict[str, str]:
    """The `metadata` for Matplotlib's `savefig` by which a plot is known as harcube's."""
    return {"Software" if format == "png" else "Creator": _PLOT_MARK}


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
    except OSError as error:
        raise _cannot_write(path, error) from error
    return str(path.absolute())


def _check(path: Path, kind: OutputKind) -> bool:
    """Gives whether it is a stream, such as /dev/stdout, which is written to and not replaced."""
    try:
        mode = path.stat().st_mode
    except (FileNotFoundError, NotADirectoryError):
        _check_folder(path)
        return False
    if stat.S_ISCHR(mode) or stat.S_ISFIFO(mode):
        return True
    if not stat.S_ISREG(mode):
        raise InputError(f"{path} is not a file, and {kind.name} is one. Name a file in it.")
    with path.open("rb") as file:
        content = file.read(_MOST_BYTES_READ)
    if content and not kind.recognises(content):
        raise InputError(
            f"{path} exists and is not {kind.name}, so it is kept. Choose another path, or delete it first."
        )
    if not os.access(path, os.W_OK):
        raise InputError(f"{path} is read-only, so it is kept. Choose another path.")
    _check_folder(path)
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
    mend = "Close any program that has it open, or choose" if isinstance(error, PermissionError) else "Choose"
    return InputError(f"Cannot write {path}: {error.strerror}. {mend} another path.")


def _is_model(content: bytes) -> bool:
    return content.startswith(MODEL_CARD.encode(), _FIRST_MEMBER_AT)


def _is_onnx(content: bytes) -> bool:
    # Protocol Buffers: field 1 is the IR version, and field 2 the producer's name.
    return re.match(rb"\x08.\x12\x07harcube", content, re.DOTALL) is not None


def _json_object(content: bytes) -> dict[str, object]:
    try:
        document = parse_json(content, "The file")
    except ValueError:
        return {}
    return document if isinstance(document, dict) else {}


def _is_calibration(content: bytes) -> bool:
    return _json_object(content).get("format") == "harcube-calibration"


def _is_feature_definitions(content: bytes) -> bool:
    return {"format_version", "harcube", "feature_sets"} <= _json_object(content).keys()


def _is_recording_report(content: bytes) -> bool:
    return (
        content[:15].lower() == b"<!doctype html>" and RECORDING_REPORT_MARK.encode() in content[:_HEAD_BYTES]
    )


def _is_study_report(content: bytes) -> bool:
    return (
        content.startswith(b"<!doctype html>")
        and " · harcube</title>".encode() in content[:_HEAD_BYTES]
        and b'class="brand">harcube report' in content
        and not _is_recording_report(content)
    )


def _is_plot(content: bytes) -> bool:
    """Version 0.1.0 wrote no mark. Its plots are Matplotlib's, 11 inches wide, with a light grid."""
    mark = _PLOT_MARK.encode()
    head = content[:_HEAD_BYTES]
    if content.startswith(b"\x89PNG"):
        is_1210_pixels_at_110_dpi = head[16:20] == (1210).to_bytes(4) and b"pHYs" + (4331).to_bytes(4) in head
        return b"Software\0" + mark in head or (b"Software\0Matplotlib" in head and is_1210_pixels_at_110_dpi)
    if content.startswith(b"%PDF"):
        is_alike = b"/Creator (Matplotlib" in content and re.search(
            rb"/MediaBox\s+\[\s+0\s+0\s+792\s", content
        )
        return b"/Creator (" + mark in content or bool(is_alike and _pdf_has_time_grid(content))
    if content.startswith(b"<?xml"):
        has_same_style = (
            b"<dc:title>Matplotlib" in head and b'width="792pt"' in head and b"#e6e6e6" in content
        )
        has_time_axis = re.search(rb"<!-- (seconds|minutes|hours) -->", content)
        return b"<dc:title>" + mark in head or bool(has_same_style and has_time_axis)
    return False


def _pdf_has_time_grid(content: bytes) -> bool:
    try:
        page = zlib.decompressobj().decompress(content.partition(b"\nstream\n")[2], _MOST_BYTES_READ)
    except zlib.error:
        return False
    without_kerning = re.sub(rb"\)\s+[-\d.]+\s+\(", b"", page)
    return bool(re.search(rb"0\.9\s+G", page) and re.search(rb"\((seconds|minutes|hours)\)", without_kerning))


MODEL = OutputKind("a model", _is_model)
ONNX = OutputKind("an ONNX file from `harcube export`", _is_onnx)
FEATURE_DEFINITIONS = OutputKind("a list of features from `harcube export`", _is_feature_definitions)
CALIBRATION = OutputKind("a calibration file", _is_calibration)
STUDY_REPORT = OutputKind("a study's report", _is_study_report)
RECORDING_REPORT = OutputKind("a report from `harcube predict`", _is_recording_report)
PLOT = OutputKind("a plot from `harcube predict`", _is_plot)
WINDOWS_CSV = csv_table(
    "a table of windows from `harcube predict`", ("recording", "start_s", "end_s", "activity", "confidence")
)
