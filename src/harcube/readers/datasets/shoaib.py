"""Shoaib's sensors activity dataset: `Participant_N.csv`, five phones side by side and a label."""

from collections import Counter
from itertools import groupby
from pathlib import Path

import numpy as np

from harcube.errors import InputError
from harcube.readers.datasets.layout import DatasetFile, check_gravity, matching, subject_name
from harcube.readers.datasets.table import DatasetTable, damaged
from harcube.signals.recording import Recording

# Each position, with the word that tells it in the first header line.
_POSITIONS = {
    "left_pocket": "left",
    "right_pocket": "right",
    "wrist": "wrist",
    "upper_arm": "arm",
    "belt": "belt",
}
_SENSORS = {"acc": "a", "linacc": "l", "gyro": "g", "mag": "m"}
_BLOCK = ["time_stamp", *(letter + axis for letter in _SENSORS.values() for axis in "xyz")]
_BLOCK_WIDTH = 14
_LABEL_COLUMN = 69
_ACTIVITIES = {
    **{name: name for name in ("walking", "standing", "sitting", "biking", "upstairs", "downstairs")},
    "jogging": "running",
    "upsatirs": "upstairs",  # Participant 8's spelling.
}


def index(root: Path) -> list[DatasetFile]:
    entries = [
        DatasetFile(subject_name(match[1]), "table", path)
        for path, match in matching(root, r"participant_(\d+)\.csv")
    ]
    # Anyone may name a file so: only the header tells this dataset.
    return entries if any(_has_header(entry.path) for entry in entries) else []


def read(subject: str, files: dict[str, Path]) -> list[Recording]:
    path = files["table"]
    table = DatasetTable(path, header_lines=2, width=_LABEL_COLUMN + 1)
    runs = _runs(table)
    recordings = []
    for place, position in enumerate(_POSITIONS):
        first = place * _BLOCK_WIDTH
        _check_block(table, first, position)
        rows = table.numbers(range(first + 1, first + len(_BLOCK)))
        warnings = check_gravity(path, rows[:, :3])
        for name, activity, span in runs:
            recordings.append(
                Recording(
                    name=name,
                    subject=subject,
                    position=position,
                    rate_hz=50.0,
                    sensors=dict(zip(_SENSORS, np.hsplit(rows[span], len(_SENSORS)), strict=True)),
                    labels=np.zeros(span.stop - span.start),
                    activities=(activity,),
                    attributes={"model": "Samsung Galaxy S II"},
                    notes=["The timestamps are rounded beyond use: the rate is the published 50 Hz."],
                    warnings=list(warnings),
                )
            )
    return recordings


def _has_header(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            start = file.read(4096).replace(b"\0", b"").lower()
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the file.") from error
    return start.count(b"time_stamp") > 1


def _check_block(table: DatasetTable, first: int, position: str) -> None:
    titles, names = table.header
    if names[first : first + len(_BLOCK)] != _BLOCK:
        raise damaged(table.path, f"expected {', '.join(_BLOCK)} from column {first + 1} of line 2")
    title = " ".join(titles[first : first + len(_BLOCK)]).strip()
    if _POSITIONS[position] not in title and any(word in title for word in _POSITIONS.values()):
        raise damaged(table.path, f"expected {position} from column {first + 1}, found {title!r}")


def _runs(table: DatasetTable) -> list[tuple[str, str, slice]]:
    """Each run of one label, as a recording: activities were recorded apart and joined."""
    labels = [label.lower() for label in table.text(_LABEL_COLUMN)]
    if unknown := sorted(set(labels) - set(_ACTIVITIES)):
        row = labels.index(unknown[0]) + 1
        raise damaged(table.path, f"data row {row} has the unknown activity {unknown[0]!r}")
    runs = []
    start = 0
    seen: Counter[str] = Counter()
    for activity, rows in groupby(_ACTIVITIES[label] for label in labels):
        stop = start + len(list(rows))
        seen[activity] += 1
        name = activity if seen[activity] == 1 else f"{activity}_{seen[activity]}"
        runs.append((name, activity, slice(start, stop)))
        start = stop
    return runs
