"""A known recording in random layouts comes back the same, or is refused with advice that works."""

import json
import os
import random

import numpy as np
import pytest

from harcube.errors import InputError
from harcube.signals.recording import GRAVITY
from tests.readers.exports.written import (
    ACC,
    GYRO,
    TIME,
    activities,
    advised_options,
    read_all,
    rows,
    stamps,
    text,
    write,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

LAYOUTS = int(os.environ.get("HARCUBE_LAYOUTS", "80"))
MILLIS = np.arange(len(TIME)) * 20
CLOCKS = [
    None,
    np.arange(len(TIME)),
    TIME,
    MILLIS,
    TIME + 1.7e9,
    MILLIS * 10**6 + 17 * 10**17,
    MILLIS * 1000 + 123_456_789,
    (MILLIS + 63_000) % 2**16,
    stamps("%Y-%m-%dT%H:%M:%S.%3+01:00"),
    stamps("%d.%m.%Y %H:%M:%S.%3"),
    stamps("%H:%M:%S:%3"),
    [f"9:5:{ms // 1000}:{ms % 1000 * 10**6}" for ms in MILLIS + 7],
]
ACC_UNITS = [
    ("", 1),
    (" (m/s²)", 1),
    ("", GRAVITY),
    (" [g]", GRAVITY),
    ("", GRAVITY / 1000),
    ("_mg", GRAVITY / 1000),
]
GYRO_UNITS = [("", 1), (" (rad/s)", 1), ("", np.pi / 180), ("_dps", np.pi / 180)]
NAMES = [("acc_{}", "gyro_{}"), ("a{}", "g{}"), ("Accelerometer {}", "Gyroscope {}"), ("{}_accel", "{}_gyr")]
LABELS = [
    (("Walk", "stairs up"), ("walking", "upstairs")),
    (("ramp +3", "ramp -3"), ("ramp_plus_3", "ramp_minus_3")),
    (("นั่ง", "นิ่ง"), ("นั่ง", "นิ่ง")),
]
SUBJECTS = [("P1", "P1"), ("P1", "p1"), ("7", "07")]
CODES = [None, None, -9999, -999, 0, "NaN", ""]


def table_of(pick):
    """Columns by name, and whether some rows of acc are missing."""
    acc_unit, acc_scale = pick(ACC_UNITS)
    gyro_unit, gyro_scale = pick(GYRO_UNITS)
    acc_name, gyro_name = pick(NAMES)
    acc = (ACC / acc_scale).astype(object)
    if (code := pick(CODES)) is not None:
        acc[200:230] = code
    columns = {} if (clock := pick(CLOCKS)) is None else {pick(["time", "Timestamp", "t"]): np.array(clock)}
    columns |= {acc_name.format(axis) + acc_unit: acc[:, n] for n, axis in enumerate("xyz")}
    columns |= {gyro_name.format(axis) + gyro_unit: GYRO[:, n] / gyro_scale for n, axis in enumerate("xyz")}
    return columns, code is not None


def write_layout(path, seed):
    """The file, and what must be read from it."""
    chance = random.Random(seed)
    pick = chance.choice
    columns, has_gap = table_of(pick)
    container = pick(["header", "header", "header", "no header", "json"])
    labels = subject = None
    if container != "no header":
        written, labels = pick(LABELS)
        spellings = pick(SUBJECTS)
        subject = spellings[0]
        columns |= {"label": np.repeat(written, 150), "subject": np.repeat(spellings, [100, 200])}
        columns = dict(chance.sample(list(columns.items()), len(columns)))
    if container == "json":
        content = json.dumps([dict(zip(columns, row, strict=True)) for row in rows(*columns.values())])
    else:
        separator, mark = pick([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("|", ".")])
        case = pick([str.lower, str.upper, str])
        header = case(",".join(columns)) if container == "header" else ""
        number = pick(["{:.5f}", "{:.13E}", '"{:.6f}"'])
        content = text(header, *columns.values(), separator=separator, mark=mark, number=number)
        content = pick(["", "Morning walk\n\n", "# sample rate: 50 Hz\n"]) + content
        content = content.replace("\n", pick(["\n", "\r\n"]))
    write(path, content.encode(pick(["utf-8", "utf-8-sig", "utf-16"])))
    return np.delete(np.arange(300), np.s_[200:230] if has_gap else []), labels, subject


@pytest.mark.parametrize("first_seed", range(0, LAYOUTS, 20))
def test_any_layout_comes_back_or_is_refused_with_advice_that_works(tmp_path, first_seed):
    path = tmp_path / "a.txt"
    for seed in range(first_seed, first_seed + 20):
        kept, labels, subject = write_layout(path, seed)
        try:
            found = read_all(path)
        except InputError as error:
            advice = advised_options(str(error))
            assert advice, f"seed {seed}: {error}"
            found = read_all(path, **advice)
        for sensor, values in (("acc", ACC), ("gyro", GYRO)):
            samples = np.vstack([recording.sensors[sensor] for recording in found])
            np.testing.assert_allclose(samples, values[kept], atol=0.002, err_msg=f"seed {seed}")
        assert [recording.rate_hz for recording in found] == pytest.approx([50] * len(found), rel=1e-4), seed
        if labels:
            assert {recording.subject for recording in found} == {subject}, seed
            names = [name for recording in found for name, _ in activities(recording)]
            assert tuple(dict.fromkeys(names)) == labels, seed
