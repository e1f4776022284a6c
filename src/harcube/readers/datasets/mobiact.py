"""MobiAct: `<CODE>_<subject>_<trial>_annotated.csv`, or raw `<CODE>_<sensor>_<subject>_<trial>.txt`."""

from pathlib import Path

import numpy as np

from harcube.readers.datasets.layout import DatasetFile, check_gravity, from_uniform, matching, subject_name
from harcube.readers.datasets.table import DatasetTable, damaged, load
from harcube.signals.clock import LoggedRows
from harcube.signals.recording import UNLABELLED, Recording
from harcube.signals.uniform import Uniform, to_uniform

_RATE_HZ = 100.0
_ACTIVITIES = {
    "STD": "standing",
    "WAL": "walking",
    "JOG": "running",
    "JUM": "jumping",
    "STU": "upstairs",
    "STN": "downstairs",
    "SIT": "sitting",
    "LYI": "lying",
    "SCH": "stand_to_sit",
    "CHU": "sit_to_stand",
    "CSI": "car_step_in",
    "CSO": "car_step_out",
    "FOL": "fall_forward",
    "FKL": "fall_on_knees",
    "BSC": "fall_backward",
    "SDL": "fall_sideways",
}
# Each strings several activities together.
_SCENARIOS = ("SLH", "SBW", "SLW", "SBE", "SRH")
_CODE = f"({'|'.join([*_ACTIVITIES, *_SCENARIOS])})"


def index(root: Path) -> list[DatasetFile]:
    found = [
        DatasetFile(
            subject_name(match[3]), (match[1].upper(), int(match[4]), (match[2] or "annotated").lower()), path
        )
        for path, match in matching(root, rf"{_CODE}_(?:(acc|gyro)_)?(\d+)_(\d+)(?(2)\.txt|_annotated\.csv)")
    ]
    # The dataset ships most trials in both forms. The annotated one has the finer labels.
    annotated = {(subject, key[:2]) for subject, key, _ in found if key[2] == "annotated"}
    return [e for e in found if e.key[2] == "annotated" or (e.subject, e.key[:2]) not in annotated]


def read(subject: str, files: dict[tuple[str, int, str], Path]) -> list[Recording]:
    recordings = []
    for code, trial in sorted({key[:2] for key in files}):
        paths = {key[2]: path for key, path in files.items() if key[:2] == (code, trial)}
        uniform, activities = _annotated(paths["annotated"]) if "annotated" in paths else _raw(code, paths)
        if "acc" in uniform.sensors:
            uniform.warnings += check_gravity(next(iter(paths.values())), uniform.sensors["acc"])
        name = f"{code.lower()}_{trial:02d}"
        recordings.append(
            from_uniform(uniform, name=name, subject=subject, position="pocket", activities=activities)
        )
    return recordings


def _annotated(path: Path) -> tuple[Uniform, tuple[str, ...]]:
    table = DatasetTable(path, header_lines=1)
    axes = (f"{sensor}_{axis}" for sensor in ("acc", "gyro") for axis in "xyz")
    rows = table.numbers(table.columns("timestamp", *axes))
    codes, labels = np.unique(
        [code.upper() for code in table.text(*table.columns("label"))], return_inverse=True
    )
    if unknown := sorted(set(codes.tolist()) - set(_ACTIVITIES)):
        raise damaged(path, f"the label {unknown[0]!r} is not one of MobiAct's")
    times_s = rows[:, 0] / 1e9
    streams = {"acc": LoggedRows(times_s, rows[:, 1:4], labels), "gyro": LoggedRows(times_s, rows[:, 4:])}
    return to_uniform(streams, rate_hz=_RATE_HZ, name=str(path)), tuple(_ACTIVITIES[code] for code in codes)


def _raw(code: str, paths: dict[str, Path]) -> tuple[Uniform, tuple[str, ...]]:
    streams = {sensor: _raw_stream(path) for sensor, path in paths.items()}
    uniform = to_uniform(streams, rate_hz=_RATE_HZ, name=str(next(iter(paths.values()))))
    if code in _SCENARIOS:
        uniform.labels[:] = UNLABELLED
        uniform.warnings.append(f"{code} mixes activities: only its annotated file has labels.")
        return uniform, ()
    uniform.labels[:] = 0
    uniform.notes.append("The whole trial is labelled from the file's name.")
    return uniform, (_ACTIVITIES[code],)


def _raw_stream(path: Path) -> LoggedRows:
    _, marker, body = load(path).partition(b"@DATA")
    if not marker:
        raise damaged(path, "the line @DATA is missing")
    table = DatasetTable(path, data=body.partition(b"\n")[2], width=4)
    rows = table.numbers()
    return LoggedRows(rows[:, 0] / 1e9, rows[:, 1:])
