"""JSON, MATLAB, devices' own tables, and files that belong together."""

import gzip
import json
import sys

import numpy as np
import pytest

from harcube.readers.decoding import json_tables
from harcube.readers.decoding import text as text_module
from harcube.readers.inspection import inspect
from harcube.signals.recording import GRAVITY
from tests.readers.exports.test_apps import NANOS
from tests.readers.exports.written import (
    ACC,
    DOWN,
    GYRO,
    HEADER,
    LINACC,
    PLAIN,
    TIME,
    activities,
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

IN_G = ACC / GRAVITY
RECORDS = [dict(zip(HEADER.split(","), row, strict=True)) for row in rows(TIME, ACC, GYRO)]


def readings(sensor, values):
    return [
        {"sensor": sensor, "time": str(ns), "seconds_elapsed": str(s), "z": str(z), "y": str(y), "x": str(x)}
        for ns, s, x, y, z in rows(NANOS, TIME, values)
    ]


@pytest.mark.parametrize(("platform", "sign"), [("android", 1), ("ios", -1)])
def test_sensor_loggers_json(tmp_path, monkeypatch, platform, sign):
    monkeypatch.setattr(json_tables, "_BLOCK_CHARS", 1000)
    monkeypatch.setattr(json_tables, "_BATCH_ROWS", 128)
    records = [
        {"sensor": "Location", "time": str(NANOS[0]), "seconds_elapsed": "0", "latitude": "48.1"},
        *readings("Accelerometer", sign * LINACC),
        *readings("Gravity", sign * DOWN),
        *readings("Gyroscope", GYRO),
        *readings("WatchAccelerometer", DOWN),
        {"sensor": "Annotation", "time": str(NANOS[50]), "seconds_elapsed": "1", "text": "walk}, {"},
        {"sensor": "Metadata", "platform": platform, "appVersion": "1.2", "recording timezone": "Asia/Tokyo"},
    ]
    recording = read(write(tmp_path / "a.json", json.dumps(records, indent=sign + 1)))
    assert_walk(recording, ("acc", "linacc", "gyro"))
    assert (recording.format, recording.zone) == ("sensorlogger", "Asia/Tokyo")
    assert activities(recording) == [(None, 0), ("walking", 50)]


def test_sensor_loggers_pushed_messages(tmp_path):
    lines = [
        json.dumps(
            {
                "messageId": 1,
                "payload": [{"name": "totalacceleration", "time": ns, "values": {"x": x, "y": y, "z": z}}],
            }
        )
        for ns, x, y, z in rows(NANOS, ACC)
    ]
    assert_walk(read(write(tmp_path / "a.jsonl", "\n".join(lines))), ["acc"])


def test_edge_impulses_json(tmp_path):
    units = {"acc": "m/s2", "gyr": "deg/s"}
    sensors = [{"name": f"{name}{axis}", "units": unit} for name, unit in units.items() for axis in "XYZ"]
    payload = {"interval_ms": 20, "sensors": sensors, "values": rows(ACC, np.degrees(GYRO))}
    assert_walk(
        read(write(tmp_path / "a.json", json.dumps({"protected": {"alg": "none"}, "payload": payload})))
    )
    payload["values"][5].pop()
    assert "do not agree" in refusal(write(tmp_path / "a.json", json.dumps({"payload": payload})))


DOCUMENTS = {
    "records": json.dumps(RECORDS),
    "lines": "\n".join(map(json.dumps, RECORDS)),
    "utf-16": json.dumps(RECORDS).encode("utf-16"),
    "wrapped": json.dumps({"app": "mine", "data": {"samples": RECORDS}}),
    "columns": json.dumps({"rate": 50} | {key: [r[key] for r in RECORDS] for key in HEADER.split(",")[1:]}),
    "nested": json.dumps(
        [
            {"t": r[0], "acc": r[1:4], "gyro": dict(zip("xyz", r[4:], strict=True))}
            for r in rows(TIME, ACC, GYRO)
        ]
    ),
    "by sensor": json.dumps({name: rows(TIME, values) for name, values in (("acc", ACC), ("gyro", GYRO))}),
}


@pytest.mark.parametrize("name", DOCUMENTS)
def test_other_json(tmp_path, name):
    assert_walk(read(write(tmp_path / "a.json", DOCUMENTS[name])))


def test_json_that_is_packed_cut_or_damaged(tmp_path):
    whole = DOCUMENTS["records"]
    assert_walk(read(write(tmp_path / "a.json.gz", gzip.compress(whole.encode()))))
    cut = read(write(tmp_path / "a.json", whole[:-30]))
    assert (len(cut), warns(cut, "cut short")) == (299, True)
    assert "damaged" in refusal(write(tmp_path / "a.json", whole.replace('"time": 3.0', '"time" 3.0')))


@pytest.mark.parametrize("depth", [50, 900, 100_000])
@pytest.mark.parametrize("brackets", [("[", "]"), ('{"a":', "}"), ('[{"a":', "}]")])
def test_deep_json_is_refused(tmp_path, brackets, depth):
    path = write(tmp_path / "a.json", f"{brackets[0] * depth}1{brackets[1] * depth}")
    assert "too deep" in refusal(path)


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_matlab_mobile(tmp_path, version):
    matio = pytest.importorskip("matio")
    pd = pytest.importorskip("pandas")
    index = pd.DatetimeIndex(stamps("%Y-%m-%d %H:%M:%S.%3"), name="Timestamp")
    tables = {"Acceleration": ACC, "AngularVelocity": GYRO, "Orientation": 90 * GYRO}
    variables = {name: pd.DataFrame(values, index, list("XYZ")) for name, values in tables.items()}
    matio.save_to_mat(str(tmp_path / "a.mat"), variables, version=version)
    recording = read(tmp_path / "a.mat")
    assert_walk(recording)
    assert (recording.format, str(recording.start), recording.warnings) == (
        "matlab",
        "2024-03-04 23:59:57",
        [],
    )


@pytest.mark.parametrize(
    "variables",
    [{"t": TIME, "acc": ACC, "gyro": GYRO}, {"data": {"fs": 50, "accel": ACC.T, "gyr": GYRO.T}}],
    ids=["arrays", "struct"],
)
def test_plain_matlab_files(tmp_path, variables):
    pytest.importorskip("matio")
    from scipy.io import savemat

    savemat(tmp_path / "a.mat", variables)
    assert_walk(read(tmp_path / "a.mat"))
    assert "cannot be read" in refusal(write(tmp_path / "b.mat", (tmp_path / "a.mat").read_bytes()[:900]))


@pytest.mark.parametrize(("name", "library"), [("a.mat", "matio"), ("a.cwa", "actfast")])
def test_a_missing_library_is_named(tmp_path, monkeypatch, name, library):
    monkeypatch.setitem(sys.modules, library, None)
    assert "pip install" in refusal(write(tmp_path / name, b"MATLAB 5.0".ljust(126) + b"IM"))


@pytest.mark.parametrize(
    "line",
    [
        "# sample rate: 50",
        "Sampling Frequency (Hz),50",
        "Recorded at 50 Hz, low-pass filter 5 Hz",
        "fs=0.05 kHz",
        "Sampling interval: 20 ms",
        "Sampling rate [ms];20",
        "dt = 0.02 s\nHeart rate: 80",
    ],
)
def test_a_rate_above_the_header(tmp_path, line):
    path = write(tmp_path / "a.csv", f"{line}\n{text(HEADER[5:], ACC, GYRO)}")
    assert_walk(read(path))
    assert warns(read(path, rate_hz=25), "The file says 50 Hz")


def test_two_rates_above_the_header_settle_nothing(tmp_path):
    assert "--rate-hz" in refusal(
        write(tmp_path / "a.csv", f"acc 50 Hz\ngyro 25 Hz\n{text(HEADER[5:], ACC, GYRO)}")
    )


DEVICES = {
    "actigraph": "--- Data File Created By ActiGraph GT9X date format d/M/yyyy at 50 Hz ---\n"
    "Start Time 23:59:57\nStart Date 4/3/2024\nDownload Date 9/3/2024\n---\n"
    + text("Accelerometer X,Accelerometer Y,Accelerometer Z", IN_G),
    "geneactiv": f"Device Type,GENEActiv\nNotes,{chr(0) * 900}\nTime Zone,GMT +00:00\n\n"
    + text("", stamps("%Y-%m-%d %H:%M:%S:%3"), IN_G, 0, 0, 24.5),
    "empatica": "1709596797.0, 1709596797.0, 1709596797.0\n50.0, 50.0, 50.0\n"
    + text("", (IN_G * 64).round().astype(int)),
    "table": text("", stamps("%Y-%m-%d %H:%M:%S.%3"), IN_G),
}


@pytest.mark.parametrize("name", DEVICES)
def test_devices_tables(tmp_path, name):
    recording = read(write(tmp_path / "a.csv", DEVICES[name]))
    assert_walk(recording, ["acc"], atol=0.08)
    assert (recording.format, f"{recording.start:%F %T}") == (name, "2024-03-04 23:59:57")


def test_two_accelerometers_of_one_device(file):
    names = ",".join(f"S1_Accel_{kind}_{axis}_CAL" for kind in ("LN", "WR") for axis in "XYZ")
    assert_walk(read(file(f"time,{names}", TIME, ACC, ACC + 0.05)), ["acc"])


@pytest.mark.parametrize(
    "names",
    [
        ("p1_acc_50Hz.csv", "p1_gyro_100.000Hz.csv"),
        ("acc/p1.csv", "gyro/p1.csv"),
        ("raw/accel/p1/a_accel.txt", "raw/gyro/p1/a_gyro.txt"),
        ("p1/Accelerometer data/a.csv", "p1/Gyroscope data/a.csv"),
    ],
)
@pytest.mark.parametrize(
    ("header", "columns"), [("time,x,y,z", None), ("", None), ("", "time=1,acc_x=2,acc_y=3,acc_z=4")]
)
def test_sensors_are_paired_across_rates_and_folders(tmp_path, names, header, columns):
    files = {name: text(header, TIME, values) for name, values in zip(names, (ACC, GYRO), strict=True)}
    files |= {name.replace("p1", "p2"): content for name, content in files.items()}
    first, second = read_all(write(tmp_path, files), columns=columns)
    assert_walk(first)
    assert_walk(second)


@pytest.mark.parametrize("block_chars", [1000, 10**6])
def test_a_second_header_in_another_order(tmp_path, monkeypatch, block_chars):
    monkeypatch.setattr(text_module, "_BLOCK_CHARS", block_chars)
    header = "GYRO_Z,gyro_y,gyro_x,note,time,acc_x,acc_y,acc_z"
    parts = [
        (HEADER, TIME[:100], ACC[:100], GYRO[:100]),
        (header, GYRO[100:200, ::-1], "-", TIME[100:200], ACC[100:200]),
        (HEADER, TIME[200:], ACC[200:], GYRO[200:]),
    ]
    assert_walk(read(write(tmp_path / "a.csv", "".join(text(*part) for part in parts))))
    sheet = [row for names, *columns in parts for row in (names.split(","), *rows(*columns))]
    assert_walk(read(workbook(tmp_path / "a.xlsx", {"a": sheet})))


@pytest.mark.parametrize(
    "second", ["time,ax (g),ay (g),az (g)\n", "time,gx,gy,gz\n", "time,ax,ay,az\ns,g,g,g\n"], ids=range(3)
)
def test_a_second_header_that_means_something_else_is_refused(tmp_path, second):
    first = "time,ax,ay,az\ns,m/s2,m/s2,m/s2\n" + text("", TIME, ACC)
    assert "own file" in refusal(write(tmp_path / "a.csv", first + second + text("", TIME + 6, IN_G)))


def test_a_sheet_that_is_left_out_is_named(tmp_path):
    good = [HEADER.split(","), *rows(TIME, ACC, GYRO)]
    sheets = {
        "One": good,
        "Two": good,
        "Odd": [list("pqr"), *rows(ACC)],
        "Torn": [["time", "acc_x", "acc_y"], *rows(TIME, ACC[:, :2])],
    }
    first, _ = read_all(workbook(tmp_path / "a.xlsx", sheets))
    assert warns(first, "Left out Odd") and warns(first, "Left out Torn")


def test_every_data_file_of_a_folder_is_read_or_named(tmp_path):
    read_too = {"activity.csv": PLAIN, "notes.csv": PLAIN, "raw": PLAIN, "walk.json": DOCUMENTS["records"]}
    unread = {"b.h5": b"\x89HDF", "c.mat": b"\0\1" * 99, "settings.json": '{"rate": 50}'}
    pair = {"acc.csv": text("t,x,y,z", TIME, ACC), "gyro.csv": text("t,x,y,z", TIME, GYRO)}
    found = inspect(write(tmp_path / "a", read_too | unread | pair))
    assert [recording["name"] for recording in found["recordings"]] == ["a", *read_too]
    assert sorted(error["recording"] for error in found["errors"]) == list(unread)
    packed = write(tmp_path / "more", {"a.zip": pair | {"b.h5": b"\x89HDF"}})
    assert warns(read(packed), "a.zip/b.h5")
