"""Daily and Sports Activities: `aNN/pN/sNN.txt`, five seconds a file."""

from contextlib import suppress
from itertools import groupby
from pathlib import Path

import numpy as np

from harcube.errors import InputError
from harcube.readers.datasets.layout import (
    DatasetFile,
    check_gravity,
    matching,
    numbered_segments,
    subject_name,
)
from harcube.readers.datasets.table import DatasetTable, damaged, load
from harcube.signals.recording import Recording

_RATE_HZ = 25.0
_ROWS = 125
_POSITIONS = ("torso", "right_arm", "left_arm", "right_leg", "left_leg")
_ACTIVITIES = (
    *("sitting", "standing", "lying", "lying_side", "upstairs", "downstairs", "lift_still", "lift_moving"),
    *("walking", "treadmill_flat", "treadmill_inclined", "running", "stepper", "cross_trainer"),
    *("recumbent_bike", "biking", "rowing", "jumping", "basketball"),
)


def index(root: Path) -> list[DatasetFile]:
    return [
        DatasetFile(subject_name(match[2]), (int(match[1]), int(match[3])), path)
        for path, match in matching(root, r"a(0[1-9]|1\d)/p(\d+)/s(\d\d)\.txt")
    ]


def read(subject: str, files: dict[tuple[int, int], Path]) -> list[Recording]:
    recordings = []
    for code, keys in groupby(files, key=lambda key: key[0]):
        paths = {number: files[code, number] for _, number in keys}
        rows = _read_files(list(paths.values()))
        activity = _ACTIVITIES[code - 1]
        for position, unit in zip(_POSITIONS, np.hsplit(rows, len(_POSITIONS)), strict=True):
            recordings.append(
                Recording(
                    name=activity,
                    subject=subject,
                    position=position,
                    rate_hz=_RATE_HZ,
                    sensors=dict(zip(("acc", "gyro", "mag"), np.hsplit(unit, 3), strict=True)),
                    labels=np.zeros(len(rows)),
                    activities=(activity,),
                    segments=numbered_segments(np.array(list(paths)), _RATE_HZ, _ROWS),
                    attributes={"model": "Xsens MTx"},
                    notes=["mag is normalised to the local field, not in µT."],
                    warnings=check_gravity(paths[min(paths)], unit[:, :3]),
                )
            )
    return recordings


def _read_files(paths: list[Path]) -> np.ndarray:
    """Reads the files as one table, which is quicker, or else one by one, to name a faulty file."""
    texts = [load(path).rstrip(b"\n") for path in paths]
    if all(text.count(b"\n") == _ROWS - 1 for text in texts):
        with suppress(InputError):
            return _rows(paths[0], _ROWS * len(paths), b"\n".join(texts))
    return np.concatenate([_rows(path, _ROWS) for path in paths])


def _rows(path: Path, count: int, data: bytes | None = None) -> np.ndarray:
    rows = DatasetTable(path, data=data, width=9 * len(_POSITIONS)).numbers()
    if len(rows) != count:
        raise damaged(path, f"expected {count} rows, found {len(rows)}")
    return rows
