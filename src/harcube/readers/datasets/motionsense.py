"""MotionSense: `A_DeviceMotion_data/<activity>_<trial>/sub_N.csv`, in g with iOS's signs."""

from pathlib import Path

import numpy as np

from harcube.readers.datasets.layout import (
    DatasetFile,
    check_gravity,
    matching,
    numbered_segments,
    subject_name,
)
from harcube.readers.datasets.table import DatasetTable, damaged
from harcube.signals.recording import GRAVITY, Recording, Segment

_RATE_HZ = 50.0
_ACTIVITIES = {
    "dws": "downstairs",
    "ups": "upstairs",
    "wlk": "walking",
    "jog": "running",
    "sit": "sitting",
    "std": "standing",
}
_COLUMNS = [
    f"{sensor}.{axis}" for sensor in ("gravity", "useracceleration", "rotationrate") for axis in "xyz"
]
# The same trials again, one sensor at a time.
_OTHER_FOLDERS = ("B_Accelerometer_data", "C_Gyroscope_data")


def index(root: Path) -> list[DatasetFile]:
    return [
        DatasetFile(subject_name(match[3]), (match[1].lower(), int(match[2])), path)
        for path, match in matching(root, rf"({'|'.join(_ACTIVITIES)})_(\d+)/sub_(\d+)\.csv")
        if not path.parent.parent.name.startswith(_OTHER_FOLDERS)
    ]


def read(subject: str, files: dict[tuple[str, int], Path]) -> list[Recording]:
    return [_read_trial(subject, code, trial, path) for (code, trial), path in files.items()]


def _read_trial(subject: str, code: str, trial: int, path: Path) -> Recording:
    table = DatasetTable(path, header_lines=1)
    numbered = table.header[0][0] in ("", "unnamed: 0")
    rows = table.numbers(table.columns(*_COLUMNS) + [0] * numbered)
    if not table.ends_with_line_break:
        raise damaged(path, "the last row has no line break, so it may be cut short")
    gravity, user, gyro = np.hsplit(rows[:, :9], 3)
    acc = -GRAVITY * (gravity + user)
    return Recording(
        name=f"{code}_{trial:02d}",
        subject=subject,
        position="pocket",
        rate_hz=_RATE_HZ,
        sensors={"acc": acc, "linacc": -GRAVITY * user, "gyro": gyro},
        labels=np.zeros(len(rows)),
        activities=(_ACTIVITIES[code],),
        segments=_segments(path, rows[:, 9]) if numbered else (),
        attributes={"model": "iPhone 6s"},
        notes=["acc is gravity plus userAcceleration, converted from g with iOS's signs."],
        warnings=check_gravity(path, acc),
    )


def _segments(path: Path, row_numbers: np.ndarray) -> tuple[Segment, ...]:
    """The segments by the row numbers, which are the only clock."""
    steps = np.diff(row_numbers)
    if (steps <= 0).any():
        raise damaged(path, f"data row {np.argmax(steps <= 0) + 2} is repeated or out of order")
    return numbered_segments(row_numbers, _RATE_HZ)
