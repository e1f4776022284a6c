"""WISDM 2019: `data_<subject>_{accel,gyro}_{phone,watch}.txt`, rows of `subject,code,ns,x,y,z;`."""

from pathlib import Path

import numpy as np

from harcube.readers.datasets.layout import DatasetFile, check_gravity, from_uniform, matching
from harcube.readers.datasets.table import DatasetTable, damaged, load
from harcube.signals.clock import LoggedRows
from harcube.signals.recording import Recording
from harcube.signals.uniform import to_uniform

_RATE_HZ = 20.0
_POSITIONS = {"phone": "pocket", "watch": "wrist"}
_SENSORS = {"accel": "acc", "gyro": "gyro"}
_ACTIVITIES = {
    "A": "walking",
    "B": "running",
    "C": "stairs",
    "D": "sitting",
    "E": "standing",
    "F": "typing",
    "G": "brushing_teeth",
    "H": "eating_soup",
    "I": "eating_chips",
    "J": "eating_pasta",
    "K": "drinking",
    "L": "eating_sandwich",
    "M": "kicking",
    "O": "playing_catch",
    "P": "dribbling",
    "Q": "writing",
    "R": "clapping",
    "S": "folding_clothes",
}


def index(root: Path) -> list[DatasetFile]:
    return [
        DatasetFile(match[1], (match[3].lower(), _SENSORS[match[2].lower()]), path)
        for path, match in matching(root, r"data_(\d{4})_(accel|gyro)_(phone|watch)\.txt")
    ]


def read(subject: str, files: dict[tuple[str, str], Path]) -> list[Recording]:
    recordings = []
    for device, position in _POSITIONS.items():
        paths = {sensor: path for (own, sensor), path in files.items() if own == device}
        by_sensor = {sensor: _streams(path, subject) for sensor, path in paths.items()}
        for code, activity in _ACTIVITIES.items():
            # Each activity is a session of its own, and the clock may step back between two of them.
            streams = {sensor: own[code] for sensor, own in by_sensor.items() if code in own}
            if not streams:
                continue
            path = paths[min(streams)]
            uniform = to_uniform(streams, rate_hz=_RATE_HZ, name=f"{path}, activity {code}")
            uniform.labels[:] = 0
            if "acc" in streams:
                uniform.warnings += check_gravity(path, streams["acc"].values)
            if activity == "stairs":
                uniform.notes.append("stairs is up and down mixed, with the landings between them.")
            recordings.append(
                from_uniform(
                    uniform, name=activity, subject=subject, position=position, activities=(activity,)
                )
            )
    return recordings


def _streams(path: Path, subject: str) -> dict[str, LoggedRows]:
    """A file's rows, by the activity's code."""
    text = load(path).rstrip()
    if not text.endswith(b";"):
        raise damaged(path, "the last row has no semicolon, so it may be cut short")
    table = DatasetTable(path, data=text[:-1].replace(b";\n", b"\n"), width=6)
    rows = table.numbers([0, 2, 3, 4, 5])
    if (rows[:, 0] != int(subject)).any():
        raise damaged(path, f"it has rows of another subject than {subject}")
    codes, labels = np.unique(table.text(1), return_inverse=True)
    if unknown := sorted(set(codes.tolist()) - set(_ACTIVITIES)):
        raise damaged(path, f"the activity code {unknown[0]!r} is not one of WISDM's")
    return {
        code: LoggedRows(rows[labels == label, 1] / 1e9, rows[labels == label, 2:])
        for label, code in enumerate(codes.tolist())
    }
