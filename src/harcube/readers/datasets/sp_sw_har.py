"""Timed up-and-go tests with a phone and a watch: `sNN_<run>_{sp,sw}.csv`, in m/s², rad/s and ms."""

from pathlib import Path

import numpy as np

from harcube.readers.datasets.layout import DatasetFile, check_gravity, from_uniform, matching, subject_name
from harcube.readers.datasets.table import DatasetTable, damaged
from harcube.signals.clock import LoggedRows
from harcube.signals.recording import Recording
from harcube.signals.uniform import to_uniform

_RATE_HZ = 100.0
_POSITIONS = {"sp": "pocket", "sw": "wrist"}
_ACTIVITIES = {
    "SEATED": "sitting",
    "STANDING_UP": "sit_to_stand",
    "WALKING": "walking",
    "TURNING": "turning",
    "SITTING_DOWN": "stand_to_sit",
}


def index(root: Path) -> list[DatasetFile]:
    return [
        DatasetFile(subject_name(match[1]), (_POSITIONS[match[3].lower()], int(match[2])), path)
        for path, match in matching(root, r"s(\d+)_(\d+)_(sp|sw)\.csv")
    ]


def read(subject: str, files: dict[tuple[str, int], Path]) -> list[Recording]:
    return [_read_run(subject, position, run, path) for (position, run), path in files.items()]


def _read_run(subject: str, position: str, run: int, path: Path) -> Recording:
    table = DatasetTable(path, header_lines=1)
    axes = (f"{axis}_{sensor}" for sensor in ("acc", "gyro") for axis in "xyz")
    rows = table.numbers(table.columns("timestamp", *axes))
    names = [name.upper() for name in table.text(*table.columns("label"))]
    if unknown := sorted(set(names) - set(_ACTIVITIES)):
        raise damaged(path, f"the label {unknown[0]!r} is not one of sp-sw-har's")
    codes = {name: code for code, name in enumerate(_ACTIVITIES)}
    labels = np.array([codes[name] for name in names])
    times_s = rows[:, 0] / 1e3
    streams = {"acc": LoggedRows(times_s, rows[:, 1:4], labels), "gyro": LoggedRows(times_s, rows[:, 4:])}
    uniform = to_uniform(streams, rate_hz=_RATE_HZ, name=str(path))
    uniform.warnings += check_gravity(path, rows[:, 1:4])
    return from_uniform(
        uniform,
        name=f"run_{run:02d}",
        subject=subject,
        position=position,
        activities=tuple(_ACTIVITIES.values()),
    )
