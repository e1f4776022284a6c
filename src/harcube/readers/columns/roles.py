"""Which columns of a table say who, where and what."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from harcube.readers.columns.names import sensor_in, sensors_among
from harcube.readers.opening.numbers import is_number
from harcube.signals.zones import known_zone

ROLES = {
    "subject": "(sub(j|ject)?|participant|user|person|volunteer|patient|athlete)(id|no|nr|number|name)?|pid",
    "position": "(phone|body|sensor|device)?(position|placement)|bodylocation",
    "device": "device|phone",
    "recording": "(recording|trial|session|experiment|take)(id|no|nr|number|name)?",
    "label": "(activity)?labels?|activity(name|type)?|class|act|gt|groundtruth|activityid|annotation(text)?",
    "sensor": "sensor(type|name)?|type",
    "zone": "tz|time?zone(id|name|offset)?|zone|(utc|gmt|tz)?offset",
}
_ALSO_LABELS = (
    "(action|exercise|gesture|movement|behaviou?r|target|category|class|activity)(id|name|type|code|label)?"
)
_SOURCE = "id|uid|name|who|mac|(device|sensor|node|tag|phone|imu)(id|name)"
_COUNTER = ".*(index|idx|seq|count|sample|packet|frame).*|[in]"
_MOST_MIXED = 32


def find_roles(
    names: Mapping[int, str], samples: Mapping[int, list[str]], format: str
) -> dict[str, list[int]]:
    """For each role, the columns that are named for it, the likeliest first."""
    roles = {}
    for role, pattern in ROLES.items():
        found = [column for column, name in names.items() if re.fullmatch(pattern, name)]
        if format == "sensorlog":  # its other columns are the phone's id and its own guess
            found = [column for column in found if names[column] == role]
        elif role == "label" and not found:
            found = [
                c for c, name in names.items() if re.fullmatch(_ALSO_LABELS, name) and _lasts(samples[c])
            ]
        elif role == "zone":  # not a number, whose unit and sign are open
            found = [c for c in found if samples[c] and all(map(_is_zone, set(samples[c])))]
        elif role == "sensor":
            found = [c for c in found if names[c] != "type" or any(map(sensor_in, set(samples[c])))]
            found = found or [c for c in names if _names_sensors(samples[c])]
        roles[role] = sorted(found, key=lambda c: (names[c].endswith("id"), not names[c].startswith(role)))
    return roles


def names_a_source(name: str, cells: Sequence[str]) -> bool:
    """Whether a column is named like a person's or device's id, and starts with one."""
    return bool(re.fullmatch(_SOURCE, name)) and len(set(cells)) == 1


def may_tell_streams_apart(cells: Sequence[str]) -> bool:
    """Whether a column holds a few names or whole numbers, and changes among them."""
    values = set(cells)
    return 1 < len(values) <= _MOST_MIXED and not any(re.search(r"\d[.,]\d*[1-9]\d*$", v) for v in values)


def tells_streams_apart(
    name: str, cells: Sequence[str], codes: np.ndarray, times: np.ndarray | None, values: np.ndarray
) -> bool:
    """Whether the rows are of several people or devices, mixed, that this column tells apart.

    Taken apart, the signal is then smoother; or it is no rougher, and the clock stops repeating.
    """
    order = np.argsort(codes, kind="stable")
    same = np.diff(codes[order]) == 0
    changes = np.diff(codes) != 0
    if same.sum() < len(codes) / 2:
        return False
    roughness = np.inf
    rejoined = same & (np.diff(order) > 1)
    if changes.sum() >= 8 and rejoined.sum() >= 4:
        across = np.abs(np.diff(values, axis=0)).sum(axis=1)[changes]
        within = np.abs(np.diff(values[order], axis=0)).sum(axis=1)[rejoined]
        roughness = np.nanmedian(within) / (np.nanmedian(across) + 1e-9)
    if roughness < (0.7 if changes.mean() > 0.5 else 0.4):
        return True
    # Numbers may count the samples of a packet, which share a timestamp too.
    is_named = not all(map(is_number, set(cells))) or re.search("(id|name|no|nr)$", name)
    if times is None or not (is_named or (roughness < 1.25 and not re.fullmatch(_COUNTER, name))):
        return False
    stalls = np.count_nonzero(np.diff(times) <= 0)
    own_stalls = np.count_nonzero(np.diff(times[order])[same] <= 0)
    return bool(
        changes.any() and stalls >= changes.sum() / (len(set(cells)) + 1) and own_stalls <= stalls / 5
    )


def _is_zone(cell: str) -> bool:
    return bool(re.search(r"[/:]|^(UTC|GMT|Z$)|^[+-]0\d{3}$", cell.strip()) and known_zone(cell))


def _lasts(cells: Sequence[str]) -> bool:
    """A label holds for many rows; a measurement does not."""
    return len(set(cells)) <= max(2, len(cells) / 10)


def _names_sensors(cells: Sequence[str]) -> bool:
    values = set(cells)
    return 1 < len(values) <= 8 and len(set(map(sensor_in, sensors_among(values)))) > 1
