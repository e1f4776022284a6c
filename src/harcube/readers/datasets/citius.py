"""CiTIUS walking recognition: `DATA/<building>/<user>/<location>/…/<record>@main_ACC.csv` and its kin."""

import re
from pathlib import Path

import numpy as np

from harcube.readers.datasets.layout import DatasetFile, check_gravity, from_uniform, matching
from harcube.readers.datasets.table import DatasetTable, damaged, load
from harcube.signals.clock import LoggedRows
from harcube.signals.recording import UNLABELLED, Recording
from harcube.signals.uniform import Uniform, to_uniform

_ACTIVITIES = ("walking", "not_walking")
_WALKING, _NOT_WALKING = range(2)
_SUFFIXES = {"acc": "@main_ACC.csv", "gyro": "@main_GYRO.csv", "steps": "@GT.csv"}
_PATH = r"(?-i:DATA(?!.*/DATA/))/([^/]+)/([^/]+)/([^/]+)/(.+)(?-i:@main_ACC\.csv)"
_LONGEST_STEP_S = 1.5
_DAY_S = 86_400


def index(root: Path) -> list[DatasetFile]:
    entries = []
    for path, match in matching(root, _PATH):
        subject = _snake_case(f"{match[1]}_{match[2]}")
        position = _snake_case(match[3])
        for kind, suffix in _SUFFIXES.items():
            file = path.with_name(path.name.removesuffix(_SUFFIXES["acc"]) + suffix)
            if file.is_file():
                entries.append(DatasetFile(subject, (position, match[4].replace("/", "_"), kind), file))
    return entries


def read(subject: str, files: dict[tuple[str, str, str], Path]) -> list[Recording]:
    recordings = []
    for position, name in sorted({key[:2] for key in files}):
        paths = {key[2]: path for key, path in files.items() if key[:2] == (position, name)}
        tables = {
            kind: DatasetTable(paths[kind], header_lines=1) for kind in ("acc", "gyro") if kind in paths
        }
        streams: dict[str, LoggedRows] = {sensor: _stream(table) for sensor, table in tables.items()}
        uniform = to_uniform(streams, rate_hz=200.0, name=str(paths["acc"]))
        uniform.warnings += check_gravity(paths["acc"], streams["acc"].values)
        if "steps" in paths:
            _label(uniform, _steps_s(paths["steps"], tables["acc"], streams["acc"].times_s))
        else:
            uniform.warnings.append(f"{paths['acc'].name} has no @GT.csv beside it, so it has no labels.")
        recordings.append(
            from_uniform(uniform, name=name, subject=subject, position=position, activities=_ACTIVITIES)
        )
    return recordings


def _snake_case(name: str) -> str:
    return re.sub(r"\W+", "_", name.lower())


def _stream(table: DatasetTable) -> LoggedRows:
    prefix = next((name[:-1] for name in table.header[0] if re.fullmatch(r"(acc|gyro?)_x", name)), "acc_")
    rows = table.numbers(table.columns("local_timestamp", *(prefix + axis for axis in "xyz")))
    return LoggedRows(rows[:, 0] / 1e9, rows[:, 1:])


def _time_of_day_s(table: DatasetTable, name: str) -> np.ndarray:
    seconds = []
    for row, cell in enumerate(table.text(*table.columns(name)), 1):
        if not (match := re.fullmatch(r"(\d\d?):(\d\d?):(\d\d?(?:\.\d+)?)", cell)):
            raise damaged(table.path, f"data row {row} has {name} {cell!r}, not H:M:S.fff")
        seconds.append(3600 * int(match[1]) + 60 * int(match[2]) + float(match[3]))
    return np.array(seconds)


def _steps_s(path: Path, acc: DatasetTable, sensor_times_s: np.ndarray) -> np.ndarray:
    """Each step's peak and valley, moved from the time of day to the sensor's clock."""
    data = load(path)
    if b"global_time_peak" in data and b"\n" not in data.strip():
        return np.empty((0, 2))
    table = DatasetTable(path, header_lines=1, data=data)
    steps = np.column_stack([_time_of_day_s(table, f"global_time_{event}") for event in ("peak", "valley")])
    clock = _time_of_day_s(acc, "global_time")

    def since_start(times_s: np.ndarray) -> np.ndarray:
        """Holds across midnight."""
        return (times_s - clock[0] + _DAY_S / 2) % _DAY_S - _DAY_S / 2

    offsets_s = sensor_times_s - since_start(clock)
    if np.ptp(np.percentile(offsets_s, [25, 75])) > 1:
        raise damaged(acc.path, "global_time and local_timestamp (ns) do not keep pace with each other")
    return since_start(steps) + np.median(offsets_s)


def _label(uniform: Uniform, steps_s: np.ndarray) -> None:
    last = uniform.segments[-1]
    end_s = uniform.origin_s + last.start_s + (last.stop - last.start) / uniform.rate_hz
    outside = np.count_nonzero((steps_s[:, 0] < uniform.origin_s) | (steps_s[:, 0] > end_s))
    if outside:
        uniform.warnings.append(
            f"{outside} of the {len(steps_s)} steps in @GT.csv lie outside the recording."
        )
    if outside > len(steps_s) / 2:
        uniform.warnings.append("The steps seem to be on another clock, so the recording has no labels.")
        return
    uniform.labels[:] = _NOT_WALKING
    steps_s = steps_s[np.argsort(steps_s[:, 0])]
    for bout in np.split(steps_s, np.flatnonzero(np.diff(steps_s[:, 0]) > _LONGEST_STEP_S) + 1):
        if len(bout):
            uniform.label(bout.min(), bout.max(), _WALKING if len(bout) > 1 else UNLABELLED)
    uniform.notes.append(f"Walking is derived from steps at most {_LONGEST_STEP_S:g} s apart.")
