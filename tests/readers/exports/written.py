"""A made-up walk, and the means to write it as apps and people do."""

import re
import shlex
import zipfile

import numpy as np
import pytest

from harcube.errors import InputError
from harcube.readers.options import ReadOptions
from harcube.readers.sources import open_source

RATE_HZ = 50
TIME = np.arange(300) / RATE_HZ
_NOISE = np.random.default_rng(0).normal(0, 0.05, (3, len(TIME), 3))
_SWING = np.sin(2 * np.pi * 2 * TIME[:, None] + np.array([0.3, 1.0, 2.0]))
DOWN = np.tile([1.0, 9.3, -3.0], (len(TIME), 1))
LINACC = 2 * _SWING + _NOISE[0]
ACC = DOWN + LINACC
GYRO = _SWING[:, ::-1] + _NOISE[1]
MAG = np.array([20.0, -30.0, 25.0]) + 10 * _NOISE[2]
TRUE = {"acc": ACC, "linacc": LINACC, "gyro": GYRO, "mag": MAG}
HEADER = "time,acc_x,acc_y,acc_z,gyro_x,gyro_y,gyro_z"


def rows(*columns):
    """Rows of cells. A matrix gives a column for each axis, and a single value fills its column."""
    length = next(len(column) for column in columns if np.ndim(column))
    flat = []
    for column in map(np.asarray, columns):
        flat += list(column.T) if column.ndim == 2 else [np.broadcast_to(column, length)]
    return [list(row) for row in zip(*(column.tolist() for column in flat), strict=True)]


def text(header, *columns, separator=",", mark=".", number="{:.6f}"):
    def spell(cell):
        return number.format(cell).replace(".", mark) if isinstance(cell, float) else str(cell)

    lines = [header.replace(",", separator)] if header else []
    return "\n".join(lines + [separator.join(map(spell, row)) for row in rows(*columns)]) + "\n"


PLAIN = text(HEADER, TIME, ACC, GYRO)


def stamps(spelling, start="2024-03-04T23:59:57"):
    """The walk's times as dates, through midnight."""
    moments = np.datetime64(start) + (TIME * 1000).round().astype("timedelta64[ms]")
    return [m.strftime(spelling.replace("%3", f"{m.microsecond // 1000:03d}")) for m in moments.tolist()]


def write(path, content):
    """Text or bytes as a file; a mapping as a folder or a zip."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if not isinstance(content, dict):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    elif path.suffix == ".zip":
        with zipfile.ZipFile(path, "w") as archive:
            for name, inner in content.items():
                archive.writestr(name, inner)
    else:
        for name, inner in content.items():
            write(path / name, inner)
    return path


def workbook(path, sheets):
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    for title, table in sheets.items():
        sheet = book.create_sheet(title)
        for row in table:
            sheet.append(row)
    book.save(path)
    return path


def read_all(path, **options):
    with open_source(path, ReadOptions(**options)) as source:
        return [recording for part in source.parts for recording in part.read()]


def read(path, **options):
    (recording,) = read_all(path, **options)
    return recording


def refusal(path, **options):
    with pytest.raises(InputError) as caught:
        read_all(path, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def assert_walk(recording, sensors=("acc", "gyro"), atol=1e-3):
    assert set(recording.sensors) == set(sensors)
    assert recording.rate_hz == pytest.approx(RATE_HZ, rel=1e-4)
    for sensor in sensors:
        np.testing.assert_allclose(recording.sensors[sensor], TRUE[sensor], atol=atol, err_msg=sensor)


def activities(recording):
    """Each run of one label, as its name and its first sample."""
    starts = np.flatnonzero(np.diff(recording.labels, prepend=-2))
    return [((*recording.activities, None)[recording.labels[start]], int(start)) for start in starts]


def warns(recording, words):
    return any(words in warning for warning in recording.warnings)


def advised_options(message, rate_hz=RATE_HZ):
    """The flags of a refusal as a user would type them, or None if it advises none."""
    found = re.search(r"Pass (--.*?)\.(?: |$)", message)
    if not found:
        return None
    words = shlex.split(found[1])
    options = {flag[2:].replace("-", "_"): value for flag, value in zip(words[::2], words[1::2], strict=True)}
    return options | ({"rate_hz": rate_hz} if options.get("rate_hz") == "HZ" else {})


def follow(path, **options):
    """The recordings of a file that is refused, read again with the flags that the refusal names."""
    message = refusal(path, **options)
    advice = advised_options(message)
    assert advice, message
    return read_all(path, **options | advice)
