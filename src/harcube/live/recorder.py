"""Saves a session's rows as they come, laid out as an export of Sensor Logger."""

import hashlib
import re
import tempfile
from collections.abc import Mapping
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

from harcube.errors import InputError
from harcube.live.messages import GRAVITY, LINEAR, NAMES, TOTAL, UNCALIBRATED, Rows

_FILES = {
    TOTAL: "TotalAcceleration.csv",
    LINEAR: "Accelerometer.csv",
    GRAVITY: "Gravity.csv",
    UNCALIBRATED: "AccelerometerUncalibrated.csv",
    NAMES["gyro"]: "Gyroscope.csv",
    NAMES["mag"]: "Magnetometer.csv",
}
_HEADER = "time,seconds_elapsed,z,y,x\n"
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
    """Each message is on disk before it is answered. No file stays open, and none is overwritten."""

    def __init__(self, root: Path, device: str, origin_ns: int) -> None:
        self._parent = root / _folder_name(device)
        self._origin_ns = origin_ns
        self._folder: Path | None = None

    def write(self, rows: Mapping[str, Rows]) -> None:
        for name, (times_s, values) in rows.items():
            lines = [
                f"{self._origin_ns + round(time_s * 1e9)},{time_s:.6f},{z:.9g},{y:.9g},{x:.9g}\n"
                for time_s, (x, y, z) in zip(times_s.tolist(), values.tolist(), strict=True)
            ]
            if lines:
                with (self._made() / _FILES[name]).open("a", encoding="ascii", newline="") as file:
                    file.write(("" if file.tell() else _HEADER) + "".join(lines))

    def _made(self) -> Path:
        """Made again if it is gone: the inbox moves a recording away that is still too short to read."""
        if self._folder is None or not (self._folder / "Metadata.csv").exists():
            self._parent.mkdir(parents=True, exist_ok=True)
            began = datetime.fromtimestamp(self._origin_ns // 10**9, UTC).strftime("%Y-%m-%d_%H-%M-%SZ")
            names = (began if number == 1 else f"{began}_{number}" for number in count(1))
            folder = next(self._parent / name for name in names if not (self._parent / name).exists())
            folder.mkdir()
            (folder / "Metadata.csv").write_text(_METADATA, encoding="ascii")
            self._folder = folder
        return self._folder


def _folder_name(device: str) -> str:
    """Safe on every system. The digest keeps apart the names that look alike once they are made safe."""
    readable = re.sub(r"[^a-z0-9]+", "-", device.lower())[:24].strip("-") or "phone"
    return f"{readable}-{hashlib.sha256(device.encode()).hexdigest()[:6]}"
