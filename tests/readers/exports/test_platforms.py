"""Logs of tagged rows, packets, files by suffix, and the exports of study platforms."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest

from harcube.readers.inspection import inspect
from harcube.signals.recording import GRAVITY
from tests.readers.exports.test_apps import logger
from tests.readers.exports.written import (
    ACC,
    DOWN,
    GYRO,
    HEADER,
    LINACC,
    MAG,
    TIME,
    TRUE,
    activities,
    assert_walk,
    read,
    read_all,
    refusal,
    text,
    warns,
    write,
)

MILLIS = np.arange(len(TIME)) * 20
EPOCH_MS = MILLIS + 1_700_000_000_000
TURNING_DOWN = GRAVITY * np.stack([np.sin(TIME / 3), np.cos(TIME / 3), 0 * TIME], axis=1)


def mixed(*tables):
    return "".join(f"{line}\n" for lines in zip(*map(str.splitlines, tables), strict=True) for line in lines)


GNSS_HEADERS = (
    "# Raw,utcTimeMillis,TimeNanos,Svid\n"
    "# Accel,utcTimeMillis,elapsedRealtimeNanos,AccelXMps2,AccelYMps2,AccelZMps2\n"
    "# UncalAccel,utcTimeMillis,elapsedRealtimeNanos,UncalAccelXMps2,UncalAccelYMps2,UncalAccelZMps2,"
    "BiasXMps2\n"
    "# Gyro,utcTimeMillis,elapsedRealtimeNanos,GyroZRadPerSec,GyroYRadPerSec,GyroXRadPerSec\n"
)
TAGGED = {
    "time first": mixed(
        text("", MILLIS, "ACC", ACC, separator="\t"),
        text("", MILLIS, "PRS", 1013.2, separator="\t"),
        text("", MILLIS, "GYR", GYRO, separator="\t"),
    ),
    "tag first": mixed(
        text("", "acc", TIME, ACC), text("", "gyro", TIME, GYRO), text("", "quat", TIME, MAG, 1.0)
    ),
    "two clocks": mixed(
        *(text("", t, TIME, TIME + 900, v, 3, separator=";") for t, v in (("ACCE", ACC), ("GYRO", GYRO)))
    ),
    "android's names": "#\tstartTime:1\n"
    + mixed(
        text("", EPOCH_MS, "TYPE_WIFI", "home net", "0e:74", -60, separator="\t"),
        text("", EPOCH_MS, "TYPE_ACCELEROMETER_UNCALIBRATED", ACC + 1, DOWN, 3, separator="\t"),
        text("", EPOCH_MS, "TYPE_ACCELEROMETER", ACC, 3, separator="\t"),
        text("", EPOCH_MS, "TYPE_GYROSCOPE", GYRO, 3, separator="\t"),
    ),
    "two spellings": mixed(text("", MILLIS, "ACC", ACC), text("", MILLIS, "GYR", GYRO)).replace(
        "ACC", "acc.", 1
    ),
    "quoted times": mixed(
        *(text("", [f'"{ms:,}"' for ms in MILLIS], *own) for own in (("ACC", ACC), ("GYR", GYRO)))
    ),
    "letters": mixed(text("", MILLIS, "A", ACC), text("", MILLIS, "G", GYRO)),
    "prefixes": mixed(text("", "$ACC", MILLIS, ACC), text("", "SENSOR_GYRO", MILLIS, GYRO)),
    "spaces": mixed(
        text("", MILLIS, "ACC", ACC, separator="  "), text("", MILLIS, "GYR", GYRO, separator=" ")
    ),
    "one after another": text("", "Fix", MILLIS, 1.5) * 2
    + text("", "Gyro", MILLIS, GYRO)
    + text("", "Accel", MILLIS, ACC),
    "a header each": GNSS_HEADERS
    + mixed(
        text("", "Raw", EPOCH_MS, MILLIS, 7),
        text("", "UncalAccel", EPOCH_MS, MILLIS * 10**6, ACC + 1, 0.0),
        text("", "Accel", EPOCH_MS, MILLIS * 10**6, ACC),
        text("", "Gyro", EPOCH_MS, MILLIS * 10**6, GYRO[:, ::-1]),
    ),
    "a header named for one": "time,sensor,acc_x,acc_y,acc_z\n"
    + mixed(text("", TIME, "acc", ACC), text("", TIME, "gyro", GYRO)),
    "numbered values": "time,type,values[0],values[1],values[2]\n"
    + mixed(
        text("", TIME, "android.sensor.accelerometer", ACC), text("", TIME, "android.sensor.gyroscope", GYRO)
    ),
}


@pytest.mark.parametrize("name", TAGGED)
def test_rows_tagged_by_sensor(tmp_path, name):
    assert_walk(read(write(tmp_path / "log.txt", TAGGED[name])))


def test_columns_by_number_do_not_mix_the_sensors(tmp_path):
    path = write(tmp_path / "log.txt", mixed(text("", MILLIS, "ACC", ACC), text("", MILLIS, "GYR", GYRO)))
    assert_walk(read(path, columns={"time": 1, "acc_x": 3, "acc_y": 4, "acc_z": 5}, units={"time": "ms"}))


@pytest.mark.parametrize(
    "suffixes",
    ["accm gyrm magm lacm grvm rotm", "acc gyr mgn lin gra ori", "Accel Gyro Magn LinAcc Grav Quat"],
)
def test_a_file_for_each_sensor_by_suffix(tmp_path, suffixes):
    values = (ACC, GYRO, MAG, LINACC, DOWN, GYRO / 3)
    header = "time,X_value,Y_value,Z_value"
    write(
        tmp_path,
        {f"hall_{s}.csv": text(header, TIME, v) for s, v in zip(suffixes.split(), values, strict=True)},
    )
    recording = read(tmp_path)
    assert_walk(recording, ["acc", "gyro", "mag", "linacc"])
    assert warns(recording, f"Left out hall_{suffixes.split()[-1]}.csv")


def test_unnamed_gravity_and_fields_are_not_read_as_acceleration(tmp_path):
    field = 3 * GRAVITY * np.stack([np.sin(TIME), np.cos(TIME), 0.3 * np.sin(12 * TIME)], axis=1)
    write(
        tmp_path, {f"{n}.csv": text("time,x,y,z", TIME, v) for n, v in enumerate((ACC, TURNING_DOWN, field))}
    )
    found = inspect(tmp_path)
    assert [one["name"] for one in found["recordings"]] == ["0.csv"]
    assert "gravity alone" in found["errors"][0]["error"]


def axes(values):
    return [dict(zip("xyz", row, strict=True)) for row in values.tolist()]


def packets(make, size):
    return [
        make(int(EPOCH_MS[row]), ACC[row : row + size], GYRO[row : row + size]) for row in range(0, 300, size)
    ]


PACKETS = {
    "movesense": lambda size: {
        "Meas": {
            "IMU6": packets(
                lambda t, a, g: {"ArrayAcc": axes(a), "ArrayGyro": axes(np.degrees(g)), "Timestamp": t}, size
            )
        }
    },
    "wrapped": lambda size: packets(
        lambda t, a, g: {"Body": {"timestampNanos": t * 10**6, "acc": axes(a), "gyro": axes(g)}}, size
    ),
    "rows": lambda size: packets(lambda t, a, g: {"ts": t, "acc": a.tolist(), "gyro": g.tolist()}, size),
    "a list an axis": lambda size: packets(
        lambda t, a, g: (
            {"time": t} | dict(zip(HEADER.split(",")[1:], np.hstack([a, g]).T.tolist(), strict=True))
        ),
        size,
    ),
    "nested lists": lambda size: packets(
        lambda t, *own: (
            {"timestamp": t}
            | {
                n: dict(zip("xyz", v.T.tolist(), strict=True))
                for n, v in zip(("acc", "gyro"), own, strict=True)
            }
        ),
        size,
    ),
    "a sensor each": lambda size: [
        {"time": t, "sensor": name, "samples": axes(values)}
        for t, *own in packets(lambda *all: all, size)
        for name, values in zip(("acc", "gyro"), own, strict=True)
    ],
}


@pytest.mark.parametrize("size", [3, 10, 50])
@pytest.mark.parametrize("name", PACKETS)
def test_packets_under_one_timestamp(tmp_path, name, size):
    assert_walk(read(write(tmp_path / "log.json", json.dumps(PACKETS[name](size)))))


def test_aware(tmp_path):
    header = "_id,timestamp,device_id,double_values_0,double_values_1,double_values_2,accuracy,label"
    files = {"accelerometer": ACC, "gyroscope": GYRO, "linear_accelerometer": LINACC}
    write(
        tmp_path, {f"{n}.csv": text(header, MILLIS // 20, EPOCH_MS, "d1", v, 3, "") for n, v in files.items()}
    )
    assert_walk(read(tmp_path), ["acc", "gyro", "linacc"])


def test_mindlamp(tmp_path):
    events = [
        {"timestamp": time, "sensor": "lamp.accelerometer", "data": data}
        for time, data in zip(EPOCH_MS.tolist(), axes(ACC), strict=True)
    ]
    events.insert(9, {"timestamp": 1, "sensor": "lamp.gps", "data": {"latitude": 1.0, "longitude": 2.0}})
    assert_walk(read(write(tmp_path / "a.json", json.dumps({"data": events[::-1]}))), ["acc"])


def test_mindlamps_device_motion(tmp_path):
    parts = zip(EPOCH_MS.tolist(), axes(LINACC), axes(DOWN), axes(GYRO), strict=True)
    events = [
        {
            "timestamp": time,
            "sensor": "lamp.device_motion",
            "data": {"motion": m, "gravity": g, "rotation": r},
        }
        for time, m, g, r in parts
    ]
    assert_walk(read(write(tmp_path / "a.json", json.dumps(events))), ["acc", "linacc", "gyro"])


@pytest.mark.parametrize("orient", ["columns", "index", "split", "records", "table"])
@pytest.mark.parametrize("is_index", [False, True])
def test_pandas_layouts(tmp_path, orient, is_index):
    frame = pd.DataFrame(np.hstack([ACC, GYRO]), columns=HEADER.split(",")[1:])
    frame = frame.assign(time=pd.to_datetime(EPOCH_MS, unit="ms"), label="walk")
    frame = frame.set_index("time") if is_index and orient != "records" else frame
    recording = read(write(tmp_path / "a.json", frame.to_json(orient=orient, date_format="iso")))
    assert_walk(recording)
    assert recording.activities == ("walking",)


COMBINED = "seconds_elapsed," + ",".join(f"{s}_{a}" for s in ("accelerometer", "gravity") for a in "zyx")


def test_sensor_loggers_combined_table(file):
    columns = (TIME, LINACC[:, ::-1], DOWN[:, ::-1])
    assert_walk(read(file(COMBINED, TIME, -columns[1], -columns[2])), ["acc", "linacc"])
    assert_walk(read(file(COMBINED, *columns), platform="android"), ["acc", "linacc"])
    total = ",totalacceleration_z,totalacceleration_y,totalacceleration_x"
    assert_walk(read(file(COMBINED + total, *columns, ACC[:, ::-1])), ["acc", "linacc"])


@pytest.mark.parametrize(
    ("sensor", "values", "scale"),
    [
        ("linacc", LINACC, 1),
        ("linacc", LINACC, 15),
        ("linacc", LINACC, 0.01),
        ("acc", ACC, 1),
        ("mag", MAG, 1),
    ],
)
def test_sensor_loggers_file_under_another_name(tmp_path, sensor, values, scale):
    recording = read(write(tmp_path / "monday.csv", logger(values * scale)))
    assert list(recording.sensors) == [sensor]
    np.testing.assert_allclose(recording.sensors[sensor], values * scale, atol=0.002 * scale + 1e-4)


@pytest.mark.parametrize("sensors", [("gyro", "linacc"), ("acc", "gyro"), ("linacc", "mag", "acc", "gyro")])
def test_its_renamed_files_of_one_recording(tmp_path, sensors):
    write(tmp_path, {f"take {number}.csv": logger(TRUE[sensor]) for number, sensor in enumerate(sensors)})
    assert_walk(read(tmp_path), sensors)


@pytest.mark.parametrize("swing", [(0.4, 0.2, 0.3), (3.0, 0.8, 0.5)], ids=["hand", "pocket"])
def test_its_lone_gyroscope_under_another_name_is_refused(tmp_path, swing):
    path = write(tmp_path / "monday.csv", logger(np.sin(5.5 * TIME[:, None] + [0, 0.5, 1]) * swing))
    assert "Gyroscope.csv" in refusal(path)
    assert list(read(path, units="gyro=rad/s").sensors) == ["gyro"]


def test_an_iphones_digits_show_a_gentle_acceleration(tmp_path):
    values = (0.03 * LINACC).astype(np.float32).astype(float) * GRAVITY
    lines = [
        f"{10**6 * ms},{ms % 10**6 / 1000},{z},{y},{x}"
        for ms, (x, y, z) in zip(EPOCH_MS, values, strict=True)
    ]
    path = write(tmp_path / "monday.csv", "\n".join(["time,seconds_elapsed,z,y,x", *lines]))
    assert list(read(path).sensors) == ["linacc"]


@pytest.mark.parametrize("platform", ["ios", "android"])
def test_its_real_files_under_other_names(real_data, tmp_path, platform):
    with zipfile.ZipFile(real_data / f"phone-exports/sensorlogger-{platform}.zip") as export:
        (tmp_path / "a.csv").write_bytes(export.read("Accelerometer.csv"))
        (tmp_path / "b.csv").write_bytes(export.read("Gyroscope.csv"))
    assert list(read(tmp_path / "a.csv").sensors) == ["linacc"]
    assert "Gyroscope.csv" in refusal(tmp_path / "b.csv")
    assert list(read(tmp_path).sensors) == ["linacc", "gyro"]


def test_its_file_cut_in_two_or_copied_is_not_joined(tmp_path):
    header, *lines = logger(LINACC).splitlines(keepends=True)
    parts = {"a.csv": lines[:150], "b.csv": lines[150:], "c.csv": lines}
    found = read_all(write(tmp_path, {name: header + "".join(own) for name, own in parts.items()}))
    assert [list(recording.sensors) for recording in found] == [["linacc"]] * 3


def test_its_gravity_under_another_name_is_refused(tmp_path):
    assert "gravity alone" in refusal(write(tmp_path / "monday.csv", logger(TURNING_DOWN)))


def edge_impulse(values):
    sensors = [{"name": f"acc{axis}", "units": "m/s2"} for axis in "XYZ"]
    return json.dumps({"payload": {"interval_ms": 20, "sensors": sensors, "values": values.tolist()}})


@pytest.mark.parametrize("name", ["export", "export.zip", "export/training"])
def test_edge_impulses_labels_and_values_in_g(tmp_path, name):
    runs = [
        {"startIndex": 0, "endIndex": 99, "label": "sit"},
        {"startIndex": 100, "endIndex": 299, "label": "walk"},
    ]
    labels = [
        {"type": "label", "label": "jumps"},
        {"type": "multi-label", "labels": runs},
        {"type": "unlabeled"},
    ]
    listed = [{"path": f"training/{number}.json", "label": label} for number, label in enumerate(labels)]
    values = (DOWN + 12 * LINACC, ACC, ACC)
    files = {own["path"]: edge_impulse(v / GRAVITY) for own, v in zip(listed, values, strict=True)}
    write(tmp_path / name.removesuffix("/training"), files | {"info.labels": json.dumps({"files": listed})})
    found = read_all(tmp_path / name)
    assert list(map(activities, found)) == [[("jumps", 0)], [("sitting", 0), ("walking", 100)], [(None, 0)]]
    for recording, true in zip(found, values, strict=True):
        np.testing.assert_allclose(recording.sensors["acc"], true, atol=1e-3)


def test_a_damaged_list_of_labels_is_refused(tmp_path):
    assert "info.labels" in refusal(write(tmp_path, {"a.json": edge_impulse(ACC), "info.labels": "[1"}))


@pytest.mark.parametrize(("scale", "is_wrong"), [(7.3 / 9.8, True), (1.25, True), (0.98, False)])
@pytest.mark.parametrize("header", ["time,acc_x,acc_y,acc_z", "time,ax (m/s^2),ay (m/s^2),az (m/s^2)"])
def test_gravity_at_rest_shows_a_wrong_scale(file, header, scale, is_wrong):
    acc = DOWN + LINACC * np.where(TIME < 3, 1, 0.01)[:, None]
    assert warns(read(file(header, TIME, scale * acc)), "at rest its length") == is_wrong


@pytest.mark.parametrize(
    ("column", "scale", "unit"), [("acc_{} (g)", 1, "m/s^2"), ("total_acc_{} (m/s^2)", 1 / GRAVITY, "g")]
)
def test_a_headers_wrong_unit_is_refused_in_a_brisk_walk(file, column, scale, unit):
    path = file(",".join(["time", *map(column.format, "xyz")]), TIME, (DOWN + 3 * LINACC) * scale)
    assert f"--units acc={unit}" in refusal(path)
