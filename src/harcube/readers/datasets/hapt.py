"""Human Activities and Postural Transitions: `RawData/{acc,gyro}_expNN_userNN.txt` and `labels.txt`."""

from pathlib import Path

import numpy as np

from harcube.errors import InputError
from harcube.readers.datasets.layout import DatasetFile, check_gravity, matching, subject_name
from harcube.readers.datasets.table import DatasetTable, damaged
from harcube.signals.recording import GRAVITY, UNLABELLED, Recording

_ACTIVITIES = (
    *("walking", "upstairs", "downstairs", "sitting", "standing", "lying"),
    *("stand_to_sit", "sit_to_stand", "sit_to_lie", "lie_to_sit", "stand_to_lie", "lie_to_stand"),
)
_LABELS = (-1, "labels")


def index(root: Path) -> list[DatasetFile]:
    entries = []
    for path, match in matching(root, r"(acc|gyro)_exp(\d+)_user(\d+)\.txt"):
        subject = subject_name(match[3])
        entries.append(DatasetFile(subject, (int(match[2]), match[1].lower()), path))
        if (labels := path.with_name("labels.txt")).is_file():
            entries.append(DatasetFile(subject, _LABELS, labels))
    return entries


def read(subject: str, files: dict[tuple[int, str], Path]) -> list[Recording]:
    spans = DatasetTable(files[_LABELS], width=5).numbers() if _LABELS in files else None
    recordings = []
    for experiment in sorted({key[0] for key in files if key != _LABELS}):
        paths = {sensor: path for (number, sensor), path in files.items() if number == experiment}
        sensors = {sensor: DatasetTable(path, width=3).numbers() for sensor, path in paths.items()}
        shortest = min(sensors, key=lambda sensor: len(sensors[sensor]))
        length = len(sensors[shortest])
        if any(len(values) != length for values in sensors.values()):
            raise damaged(paths[shortest], f"it has {length} rows, fewer than the other sensor's file")
        warnings = []
        if "acc" in sensors:
            sensors["acc"] = sensors["acc"] * GRAVITY
            warnings += check_gravity(paths["acc"], sensors["acc"])
        labels = np.full(length, UNLABELLED)
        if spans is not None:
            own = spans[(spans[:, 0] == experiment) & (spans[:, 1] == int(subject))]
            _fill_labels(labels, own[:, 2:], files[_LABELS], paths[shortest])
        if (labels == UNLABELLED).all():
            warnings.append(f"{paths[shortest].name} has no labels: they belong in labels.txt beside it.")
        recordings.append(
            Recording(
                name=f"exp{experiment:02d}",
                subject=subject,
                position="waist",
                rate_hz=50.0,
                sensors=sensors,
                labels=labels,
                activities=_ACTIVITIES,
                attributes={"model": "Samsung Galaxy S II"},
                notes=["acc is converted from g."],
                warnings=warnings,
            )
        )
    return recordings


def _fill_labels(labels: np.ndarray, spans: np.ndarray, labels_path: Path, samples_path: Path) -> None:
    """Labels the spans, which count samples from 1 and include their last."""
    for activity, first, last in spans.astype(np.int64):
        if not 1 <= activity <= len(_ACTIVITIES) or not 1 <= first <= last:
            raise damaged(labels_path, f"activity {activity} from sample {first} to {last} is impossible")
        if last > len(labels):
            raise InputError(
                f"{samples_path} has {len(labels)} rows, but labels.txt labels it up to row {last}. "
                "Get both files again."
            )
        labels[first - 1 : last] = activity - 1
