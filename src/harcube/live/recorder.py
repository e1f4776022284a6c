"""Saves a session's rows as they come, laid out as an export of Sensor Logger."""

import hashlib
import os
import re
import shutil
import tempfile
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import BinaryIO

from harcube.errors import InputError
from harcube.live.messages import GRAVITY, LINEAR, NAMES, TOTAL, UNCALIBRATED, Message

_FILES = {
    TOTAL: "TotalAcceleration.csv",
    LINEAR: "Accelerometer.csv",
    GRAVITY: "Gravity.csv",
    UNCALIBRATED: "AccelerometerUncalibrated.csv",
    NAMES["gyro"]: "Gyroscope.csv",
    NAMES["mag"]: "Magnetometer.csv",
}
_HEADER = b"time,seconds_elapsed,z,y,x\n"
_TAIL_BYTES = 512
# The rows have Android's units and signs, whichever phone sent them.
_METADATA = "version,platform,appVersion,standardisation\n3,android,harcube live,true\n"


def check_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            pass
    except OSError as error:
        raise InputError(f"Cannot record in {folder}: {error.strerror}. Choose another folder.") from error


class Recorder:
    """Writes each message to disk before it is answered. No file stays open, and none is overwritten."""

    def __init__(self, root: Path, device: str, origin_ns: int) -> None:
        self._parent = root / _folder_name(device)
        self._origin_ns = origin_ns
        self._folder: Path | None = None

    def write(self, message: Message) -> None:
        for name, (times_s, values) in message.rows.items():
            lines: dict[int, bytes] = {}
            for time_s, (x, y, z) in zip(times_s.tolist(), values.tolist(), strict=True):
                time_ns = message.origin_ns + round(time_s * 1e9)
                elapsed_s = (time_ns - self._origin_ns) / 1e9
                lines.setdefault(time_ns, f"{time_ns},{elapsed_s:.6f},{z:.9g},{y:.9g},{x:.9g}\n".encode())
            if lines:
                _merge(self._made() / _FILES[name], lines)

    def _made(self) -> Path:
        """Made again if it is gone: the inbox moves a recording away that is still too short to read."""
        if self._folder is None or not (self._folder / "Metadata.csv").exists():
            self._parent.mkdir(parents=True, exist_ok=True)
            began = datetime.fromtimestamp(self._origin_ns // 10**9, UTC).strftime("%Y-%m-%d_%H-%M-%SZ")
            names = (began if number == 1 else f"{began}_{number}" for number in count(1))
            folder = next(self._parent / name for name in names if not (self._parent / name).exists())
            folder.mkdir()
            try:
                (folder / "Metadata.csv").write_text(_METADATA, encoding="ascii")
            except OSError:
                shutil.rmtree(folder, ignore_errors=True)
                raise
            self._folder = folder
        return self._folder


def _merge(path: Path, lines: dict[int, bytes]) -> None:
    """Keeps the file in order of time and free of repeats. Only what follows a late line is written again."""
    path.touch()
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        later = _lines_from(file, size, min(lines))
    if lines.keys() <= later.keys():
        return
    old_tail = b"".join(reversed(later.values()))
    new_tail = b"".join(line for _, line in sorted((lines | later).items()))
    try:
        _replace_tail(path, size - len(old_tail), new_tail if size else _HEADER + new_tail)
    except OSError:  # A full disk has taken part of it. What was there fits again.
        _replace_tail(path, size - len(old_tail), old_tail)
        raise


def _replace_tail(path: Path, start: int, tail: bytes) -> None:
    with path.open("r+b") as file:
        file.seek(start)
        file.write(tail)
        file.truncate()


def _lines_from(file: BinaryIO, size: int, first_ns: int) -> dict[int, bytes]:
    """The lines at the file's end whose time is `first_ns` or later."""
    reach = _TAIL_BYTES
    while True:
        start = file.seek(max(0, size - reach))
        tail = file.read().splitlines(keepends=True)[1:]
        later: dict[int, bytes] = {}
        for line in reversed(tail):
            cell = line.partition(b",")[0]
            if not (line.endswith(b"\n") and cell.isdigit()) or int(cell) < first_ns:
                return later
            later[int(cell)] = line
        if not start:
            return later
        reach *= 16


def _folder_name(device: str) -> str:
    """A folder name that is safe on every system, with a digest to keep similar names apart."""
    readable = re.sub(r"[^a-z0-9]+", "-", device.lower())[:24].strip("-") or "phone"
    return f"{readable}-{hashlib.sha256(device.encode()).hexdigest()[:6]}"
