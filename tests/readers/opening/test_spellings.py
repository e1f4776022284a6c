"""The same walk, whatever its encoding, separator, numbers, dates or container."""

import gzip
import io
import json
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from harcube import documents
from harcube.readers.opening import text as text_module
from harcube.readers.opening.numbers import to_number
from tests.readers.exports.written import (
    ACC,
    GYRO,
    HEADER,
    PLAIN,
    TIME,
    assert_walk,
    read,
    read_all,
    refusal,
    rows,
    stamps,
    text,
    warns,
    workbook,
    write,
)

BODY = PLAIN.split("\n", 1)[1]
MILLIS = np.arange(len(TIME)) * 20
TEXTS = {
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "spaces": PLAIN.replace(",", "   "),
    "space after comma": PLAIN.replace(",", ", "),
    "trailing separator": PLAIN.replace("\n", ",\n"),
    "semicolon ends a row": PLAIN.replace("\n", ";\n"),
    "empty rows": "\n\n" + PLAIN.replace("\n", "\n,,,,,,\n  \n"),
    "title": "Walk of 3 May\nrate,50,1,2\n\n" + PLAIN,
    "comments": "# logger 2.1\n# " + PLAIN + "# end\n",
    "row of units": f"{HEADER}\ns,m/s2,m/s2,m/s2,rad/s,rad/s,rad/s\n{BODY}",
    "two header rows": f",Accelerometer,,,Gyroscope,,\ntime,x,y,z,x,y,z\n{BODY}",
    "row of totals": PLAIN + "Total,1,2,3,4,5,6\n",
    "quoted decimal commas": text(HEADER, TIME, ACC, GYRO, mark=",", number='"{:.6f}"'),
    "quoted lines": "".join(f'"{line}"\n' for line in PLAIN.replace(",", ";").splitlines()),
    "real minus": PLAIN.replace("-", "−"),
    "thousands commas": text(HEADER, [f"{ms:,}" for ms in MILLIS], ACC, GYRO, separator=";"),
    "thousands points": text(
        HEADER, [f"{ms:_}".replace("_", ".") for ms in MILLIS], ACC, GYRO, separator=";"
    ),
    "padded with zeros": PLAIN + "\0" * 500,
}


@pytest.mark.parametrize("name", TEXTS)
def test_ways_to_write_text(tmp_path, name):
    assert_walk(read(write(tmp_path / "a.csv", TEXTS[name])))


def test_blocks_join_without_loss(tmp_path, monkeypatch):
    monkeypatch.setattr(text_module, "_BLOCK_CHARS", 1000)
    table = text(f"{HEADER},note", stamps("%H:%M:%S.%3"), ACC, GYRO, '"two\nlines"')
    assert_walk(read(write(tmp_path / "a.csv", table)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("title", ["", "# log\n", "© 2024\n"])
def test_encodings(tmp_path, encoding, title):
    table = title + text(f"{HEADER},subject", TIME, ACC, GYRO, "Zoë")
    recording = read(write(tmp_path / "a.csv", table.encode(encoding)))
    assert_walk(recording)
    assert recording.subject == "Zoë"
    assert warns(recording, "--encoding") == (encoding == "cp1252")


def test_a_code_page_can_be_named(tmp_path):
    path = write(tmp_path / "a.csv", text(f"{HEADER},label", TIME, ACC, GYRO, "Ходьба").encode("cp1251"))
    assert read(path, encoding="cp1251").activities == ("ходьба",)
    assert "--encoding" in refusal(path, encoding="utf-8")


@pytest.mark.parametrize("encoding", ["cp1251", "utf-16-be"])
def test_the_named_encoding_holds_for_json_too(tmp_path, encoding):
    names = [*HEADER.split(","), "label"]
    records = [dict(zip(names, row, strict=True)) for row in rows(TIME, ACC, GYRO, "Ходьба")]
    path = write(tmp_path / "a.json", json.dumps(records, ensure_ascii=False).encode(encoding))
    assert read(path, encoding=encoding).activities == ("ходьба",)


def test_a_late_byte_of_another_encoding_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(documents, "_SAMPLE_BYTES", 1000)
    table = text(f"{HEADER},label", TIME, ACC, GYRO, np.repeat(["walk", "café"], 150))
    path = write(tmp_path / "a.csv", table.encode("cp1252"))
    assert "--encoding" in refusal(path)
    assert read(path, encoding="cp1252").activities == ("walking", "café")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_character_at_the_end_of_the_sample(monkeypatch, encoding):
    for size in range(4, 40, 4):
        monkeypatch.setattr(documents, "_SAMPLE_BYTES", size)
        assert documents.open_text(io.BytesIO(("a歩🚶" * 20).encode(encoding))).read() == "a歩🚶" * 20


def test_a_later_header_moves_the_columns_of_blocks_that_were_parsed_ahead(tmp_path, monkeypatch):
    monkeypatch.setattr(text_module, "_BLOCK_CHARS", 500)
    monkeypatch.setattr(pa, "cpu_count", lambda: 4)
    swapped = text("time,gyro_x,gyro_y,gyro_z,acc_x,acc_y,acc_z", TIME[150:], GYRO[150:], ACC[150:])
    assert_walk(read(write(tmp_path / "a.csv", text(HEADER, TIME[:150], ACC[:150], GYRO[:150]) + swapped)))


@pytest.mark.parametrize(
    ("cell", "mark", "value"),
    [
        ("9,8E0", ",", 9.8),
        ("1.234,5", ".", 1234.5),
        ("1 234,5", None, 1234.5),
        ("1,234", ",", 1.234),
        ("1,234", ".", 1234),
    ],
)
def test_numbers(cell, mark, value):
    assert to_number(cell, mark) == value


def test_decimal_commas_between_commas_are_refused(tmp_path):
    assert "decimal comma" in refusal(write(tmp_path / "a.csv", PLAIN.replace(".", ",")))


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%d %H:%M:%S.%3+05:30",
        "%Y/%m/%d %H:%M:%S.%3",
        "%d.%m.%Y %H:%M:%S,%3",
        "%m/%d/%Y %I:%M:%S.%3 %p",
        "%d/%m/%y %H:%M:%S.%3",
        "%d %b %Y %H:%M:%S.%3",
        "%Y-%m-%d %H-%M-%S_%3",
        "%Y%m%dT%H%M%S.%3",
        "%H:%M:%S:%3",
        "%M:%S.%3",
        "0 days %H:%M:%S.%f",
    ],
)
def test_dates_through_midnight(tmp_path, spelling):
    start = "2024-03-04T00:00:00" if "days" in spelling else "2024-03-04T23:59:57"
    assert_walk(
        read(write(tmp_path / "a.csv", text(HEADER, stamps(spelling, start), ACC, GYRO, separator=";")))
    )


def test_a_change_of_time_zone_is_no_gap(tmp_path):
    summer, winter = (stamps(f"%Y-%m-%dT%H:%M:%S.%3+0{h}:00", f"2024-10-27T0{h}:59:57") for h in (2, 1))
    assert_walk(read(write(tmp_path / "a.csv", text(HEADER, summer[:150] + winter[150:], ACC, GYRO))))


def test_dates_that_read_two_ways_ask_for_their_order(tmp_path):
    days = [
        day + time
        for day, time in zip(
            np.repeat(["01/02/2024", "03/02/2024"], 150),
            stamps(" 10:00:%S.%3", "2024-01-01T00:00:00"),
            strict=True,
        )
    ]
    path = write(tmp_path / "a.csv", text(HEADER, days, ACC, GYRO))
    assert "--date-order" in refusal(path)
    assert read(path, date_order="dmy").segments[1].start_s == pytest.approx(2 * 86400 + 3)


@pytest.mark.parametrize(
    "time",
    [TIME, [datetime(2024, 3, 4, 23, 59, 58) + timedelta(seconds=s) for s in TIME], 45000 + TIME / 86400],
    ids=["seconds", "dates", "serial days"],
)
def test_a_workbook(tmp_path, time):
    table = [["Walk"], [], HEADER.split(","), *rows(time, ACC, GYRO)]
    assert_walk(read(workbook(tmp_path / "a.xlsx", {"Notes": [["Kept in a pocket"]], "Data": table})))


def test_sheets_with_the_same_sensors_are_recordings(tmp_path):
    table = [[*HEADER.split(","), "subject"], *rows(TIME, ACC, GYRO, 7.0)]
    found = read_all(workbook(tmp_path / "a.xlsx", {"Monday": table, "Friday": table}))
    assert [(r.name, r.subject) for r in found] == [("a.xlsx#Monday", "7"), ("a.xlsx#Friday", "7")]


@pytest.mark.parametrize(
    "kind", [pa.int64(), pa.timestamp("ms"), pa.timestamp("ms", "UTC"), pa.duration("ms")], ids=str
)
def test_parquet(tmp_path, kind):
    columns = [
        pa.array(MILLIS + 1_700_000_000_000 * (kind != pa.duration("ms")), kind),
        *ACC.T,
        *GYRO.T.astype("f4"),
    ]
    labels = pa.array(["walk"] * 200 + [None] * 100).dictionary_encode()
    parquet.write_table(pa.table([*columns, labels], [*HEADER.split(","), "label"]), tmp_path / "a.parquet")
    recording = read(tmp_path / "a.parquet")
    assert_walk(recording)
    assert np.count_nonzero(recording.labels == recording.activities.index("walking")) == 200


def test_gzip(tmp_path):
    assert_walk(read(write(tmp_path / "a.csv.gz", gzip.compress(PLAIN.encode()))))


DAMAGED = {
    "empty.csv": (b"", "empty"),
    "header.csv": (HEADER, "no rows"),
    "short.csv": (PLAIN[:110], "Record for longer"),
    "picture.csv": (bytes(range(256)) * 20, "not text"),
    "prose.txt": ("It was a fine walk.\nWe went home.", "--columns"),
    "object.json": ('[{"sensor": "Accelerometer", "x": 1, "y": 2, "z": 3}]', "Record for longer"),
    "line.csv": ("1," * 600_000, "1 MB"),
    "quote.csv": (PLAIN.replace("\n3.0", '\n"3.0', 1), "quote"),
    "cut.csv.gz": (gzip.compress(PLAIN.encode())[:2000], "cannot be read"),
    "cut.parquet": (b"PAR1" + bytes(99), "cannot be read"),
    "cut.xlsx": (b"PK\x03\x04" + bytes(99), "cannot be read"),
    "cut.xls": (b"\xd0\xcf\x11\xe0" + bytes(999), "cannot be read"),
}


@pytest.mark.parametrize("name", DAMAGED)
def test_a_damaged_file_is_refused_by_name(tmp_path, name):
    content, words = DAMAGED[name]
    message = refusal(write(tmp_path / name, content))
    assert message.startswith(name)
    assert words in message
