import numpy as np
import pytest

from harcube.signals.recording import GRAVITY
from tests.readers.exports.written import (
    ACC,
    DOWN,
    GYRO,
    LINACC,
    MAG,
    TIME,
    activities,
    assert_walk,
    read,
    refusal,
    rows,
    stamps,
    text,
    warns,
    workbook,
    write,
)

NANOS = 1_700_000_000 * 10**9 + np.arange(len(TIME)) * 20_000_000
JOINS = '"event","experiment time","system time"\n"START",0,1E9\n"PAUSE",1.99E0,1E9\n"START",1.99E0,1E9\n'
ALL = ("acc", "linacc", "gyro", "mag")


def phyphox(name, unit, values, time="Time (s)", **style):
    header = ",".join(
        [f'"{time}"', *(f'"{f"{name} {axis}" if name else axis.upper()} ({unit})"' for axis in "xyz")]
    )
    return text(header, TIME, values, number="{:.9E}", **style)


@pytest.mark.parametrize(
    ("separator", "mark"), [(",", "."), (";", "."), (";", ","), ("\t", ","), ("\t", ".")]
)
def test_phyphox_in_each_of_its_dialects(tmp_path, separator, mark):
    style = {"separator": separator, "mark": mark}
    files = {
        "Accelerometer.csv": phyphox("Acceleration", "m/s^2", ACC, **style),
        "Linear Acceleration.csv": phyphox("Linear Acceleration", "m/s^2", LINACC, **style),
        "Gravity.csv": phyphox("Acceleration", "m/s^2", DOWN, **style),
        "Gyroscope.csv": phyphox("Gyroscope", "rad/s", GYRO, **style),
        "Magnetometer.csv": phyphox("Magnetic field", "µT", MAG, **style),
        "Location.csv": text("Time (s),Latitude (°),Longitude (°),Height (m)", TIME, MAG, **style),
        "meta/time.csv": JOINS.replace(",", separator).replace(".", mark),
    }
    recording = read(write(tmp_path / "walk.zip", files))
    assert_walk(recording, ALL)
    assert (recording.format, recording.name) == ("phyphox", "walk.zip")
    assert [segment.start for segment in recording.segments] == [0, 100]
    assert warns(recording, "1 pause")


def test_phyphox_on_ios_tells_accelerations_apart_by_file_name(tmp_path):
    files = {
        "Accelerometer.csv": phyphox("", "m/s^2", ACC),
        "Linear Accelerometer.csv": phyphox("", "m/s^2", LINACC),
        "Gyroscope.csv": phyphox("", "rad/s", GYRO),
        "Barometer.csv": text('"Time (s)","X (hPa)"', TIME, 1013.0),
    }
    assert_walk(read(write(tmp_path / "walk", files)), ("acc", "linacc", "gyro"))


@pytest.mark.parametrize(
    ("sensor", "unit", "values"),
    [("acc", "m/s^2", ACC), ("linacc", "m/s^2", LINACC), ("gyro", "rad/s", GYRO)],
)
def test_raw_data_is_any_sensor(tmp_path, sensor, unit, values):
    assert_walk(read(write(tmp_path / "a.zip", {"Raw Data.csv": phyphox("", unit, values)})), [sensor])


@pytest.mark.parametrize("meta", [{}, {"meta/device.csv": '"property","value"\n'}])
@pytest.mark.parametrize(
    ("time", "acc", "linacc", "gyro", "units"),
    [
        ("Zeit (s)", "Beschleunigung", "Lineare Beschleunigung", "Gyroskop", ("m/s²", "rad/s")),
        ("Temps (s)", "Accélération", "Accélération linéaire", "Gyroscope", ("m/s^2", "rad/s")),
        ("Tiempo (s)", "Aceleración", "Aceleración lineal", "Giroscopio", ("m/s^2", "rad/s")),
        ("Czas (s)", "Przyspieszenie", "Przyspieszenie liniowe", "Żyroskop", ("m/s^2", "rad/s")),
        ("Время (с)", "Ускорение", "Линейное ускорение", "Гироскоп", ("м/с²", "рад/с")),
        ("时间 (s)", "加速度", "线性加速度", "陀螺仪", ("m/s^2", "rad/s")),
    ],
)
def test_phyphox_experiments_in_other_languages(tmp_path, meta, time, acc, linacc, gyro, units):
    files = {
        f"{acc}.csv": phyphox(acc, units[0], ACC, time),
        f"{linacc}.csv": phyphox(linacc, units[0], LINACC, time),
        f"{gyro}.csv": phyphox(gyro, units[1], GYRO, time),
    }
    assert_walk(read(write(tmp_path / "a.zip", files | meta)), ("acc", "linacc", "gyro"))


def test_a_custom_experiment_has_no_units_and_columns_of_unequal_length(tmp_path):
    gyro = np.column_stack([TIME, GYRO])
    table = (
        text("acc_time,accX,accY,accZ,gyr_time,gyrX,gyrY,gyrZ", TIME, ACC, gyro) + '"",NaN,"","",6,0,0,1\n'
    )
    recording = read(write(tmp_path / "a.zip", {"IMU.csv": table, "meta/time.csv": JOINS}))
    assert_walk(recording)
    assert recording.format == "phyphox"


def test_phyphox_workbook_has_a_sheet_for_each_sensor(tmp_path):
    sheets = {
        "Accelerometer": [["Time (s)", *(f"{axis} (m/s^2)" for axis in "XYZ")], *rows(TIME, ACC)],
        "Gyroscope": [["Time (s)", *(f"{axis} (rad/s)" for axis in "XYZ")], *rows(TIME, GYRO)],
        "Metadata Device": [["property", "value"], ["version", "1.1.11"]],
        "Metadata Time": [
            ["event", "experiment time"],
            ["START", 0],
            ["PAUSE", 1.99],
            ["START", 1.99],
            ["PAUSE", 6],
        ],
    }
    recording = read(workbook(tmp_path / "walk.xls", sheets))
    assert_walk(recording)
    assert (recording.format, len(recording.segments)) == ("phyphox", 2)


def logger(values):
    return text("time,seconds_elapsed,z,y,x", NANOS, TIME, values[:, ::-1])


def metadata(platform, standard=None):
    if standard is None:
        return f"version,recording time,platform,appVersion\n2,2021-01-01_10-00-00,{platform},1.7"
    return (
        f"version,platform,appVersion,sensors,standardisation\n3,{platform},1.60,Gravity|Gyroscope,{standard}"
    )


@pytest.mark.parametrize(
    ("facts", "sign", "more"),
    [
        (metadata("android", "false"), 1, {"TotalAcceleration.csv": logger(ACC), "Gravity.csv": ""}),
        (metadata("android"), 1, {"Gravity.csv": logger(DOWN)}),
        (metadata("android"), 1, {"AccelerometerUncalibrated.csv": logger(ACC)}),
        (
            metadata("ios"),
            -1,
            {"Gravity.csv": logger(-DOWN), "AccelerometerUncalibrated.csv": logger(-ACC / 9)},
        ),
        (metadata("ios", "false"), -1, {"AccelerometerUncalibrated.csv": logger(-ACC / GRAVITY)}),
        (metadata("ios", "true"), 1, {"Gravity.csv": logger(DOWN), "TotalAcceleration.csv": ""}),
        (metadata("ios", "true"), 1, {"AccelerometerUncalibrated.csv": logger(ACC)}),
        ("", -1, {"AccelerometerUncalibrated.csv": logger(-ACC / GRAVITY)}),
    ],
    ids=range(8),
)
def test_sensor_logger_finds_acceleration_with_gravity(tmp_path, facts, sign, more):
    files = {
        "Accelerometer.csv": logger(sign * LINACC),
        "Gyroscope.csv": logger(GYRO),
        "GyroscopeUncalibrated.csv": logger(GYRO + 1),
        "Magnetometer.csv": logger(MAG),
        "Orientation.csv": text("time,seconds_elapsed,qz,qy,qx", NANOS, TIME, GYRO),
        "WatchAccelerometer.csv": logger(DOWN),
        "Metadata.csv": facts,
        "Annotation.csv": "",
    }
    recording = read(write(tmp_path / "a.zip", files | more))
    assert_walk(recording, ALL)
    assert recording.format == "sensorlogger"


def test_sensor_logger_leaves_other_sensors_files_alone(tmp_path):
    files = {"Accelerometer.csv": logger(LINACC), "Metadata.csv": metadata("android")}
    others = {
        f"{name}.csv": text("time,seconds_elapsed,value", NANOS, TIME, 1) for name in ("Cellular", "Light")
    }
    assert_walk(read(write(tmp_path / "a.zip", files | others)), ["linacc"])


def test_sensor_logger_annotations_are_labels(tmp_path):
    notes = text(
        "time,seconds_elapsed,text,millisecond_press_duration", NANOS[[50, 200]], 0, ["Walk", "Sit"], 90
    )
    files = {"TotalAcceleration.csv": logger(ACC), "Annotation.csv": notes}
    assert activities(read(write(tmp_path / "a", files))) == [(None, 0), ("walking", 50), ("sitting", 200)]


def test_sensor_logger_combined_table(tmp_path):
    names = ",".join(f"{name}_{axis}" for name in ("accelerometer", "gravity", "gyroscope") for axis in "xyz")
    table = text(f"time,seconds_elapsed,{names},annotation_text", NANOS, TIME, -LINACC, -DOWN, GYRO, "walk")
    recording = read(write(tmp_path / "a.csv", table))
    assert_walk(recording, ("acc", "linacc", "gyro"))
    assert recording.activities == ("walking",)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("time", [TIME, stamps("%Y-%m-%d %H:%M:%S.%30"), stamps("%H:%M:%S:%3")], ids=range(3))
@pytest.mark.parametrize(
    "header",
    [
        "time,gFx,gFy,gFz,ax,ay,az,wx,wy,wz",
        "time,gFx,gFy,gFz,aₓ (m/s²),aᵧ (m/s²),aᶻ (m/s²),ωₓ (rad/s),ωᵧ (rad/s),ωᶻ (rad/s)",
    ],
    ids=["plain", "subscripts"],
)
def test_physics_toolbox_tells_the_platform_by_correlation(tmp_path, header, time, sign):
    recording = read(write(tmp_path / "a.csv", text(header, time, sign * ACC / GRAVITY, LINACC, GYRO)))
    assert_walk(recording, ("acc", "linacc", "gyro"))
    assert (recording.format, recording.warnings) == ("physicstoolbox", [])


def test_physics_toolbox_with_all_its_quirks(tmp_path):
    table = text("time,gFx,gFy,gFz,wx,wy,wz,", TIME, ACC / GRAVITY, GYRO, "", separator=";", mark=",")
    lines = table.replace("-", "−").splitlines()
    lines[100:100] = ["# paused", "Time;0;0;0;0;0;0;"]
    recording = read(write(tmp_path / "a.csv", "\n".join(["", "# sensor: all", *lines])))
    assert_walk(recording)
    assert warns(recording, "--platform ios")


@pytest.mark.parametrize("total", ["aT", "atotal"])
def test_physics_toolbox_linear_accelerometer(tmp_path, total):
    assert_walk(
        read(write(tmp_path / "a.csv", text(f"time,ax,ay,az,{total}", TIME, LINACC, 1.0))), ["linacc"]
    )


def test_physics_toolbox_without_g_force_and_a_table_that_looks_like_it(tmp_path):
    header = "time,ax,ay,az,wx,wy,wz"
    assert_walk(read(write(tmp_path / "a.csv", text(header, TIME, LINACC, GYRO))), ("linacc", "gyro"))
    assert_walk(read(write(tmp_path / "b.csv", text(header, TIME, ACC, np.degrees(GYRO)))))


def test_physics_toolbox_zeros_are_no_readings(tmp_path):
    late = np.where(TIME[:, None] < 0.2, 0, GYRO)
    table = text("time,gFx,gFy,gFz,wx,wy,wz,Bx,By,Bz", TIME, ACC / GRAVITY, late, 0 * MAG)
    recording = read(write(tmp_path / "a.csv", table))
    assert set(recording.sensors) == {"acc", "gyro"}
    np.testing.assert_allclose(recording.sensors["gyro"][-290:], GYRO[10:], atol=1e-3)
    assert recording.sensors["gyro"].any(axis=1).all()


def axes(pattern):
    return ",".join(pattern.replace("#", axis) for axis in "XYZ")


@pytest.mark.parametrize(("separator", "label"), [(",", "label"), (";", "label(N)"), ("|", "label(N)")])
def test_sensorlog_is_timed_by_its_sensors_and_drops_repeated_blocks(tmp_path, separator, label):
    header = (
        f"loggingTime(txt),loggingSample(N),accelerometerTimestamp_sinceReboot(s),{axes('accelerometerAcceleration#(G)')},"
        f"gyroTimestamp_sinceReboot(s),{axes('gyroRotation#(rad/s)')},activity(txt),deviceID(txt),{label}"
    )
    columns = (
        stamps("%Y-%m-%d %H:%M:%S.000 +0100"),
        np.arange(300),
        TIME + 9e4,
        -ACC / GRAVITY,
        TIME + 9e4,
        GYRO,
    )
    lines = text(header, *columns, "stationary", "my phone", 3, separator=separator).splitlines()
    recording = read(write(tmp_path / "a.csv", "\n".join(lines[:200] + lines[:1] + lines[80:])))
    assert_walk(recording)
    assert (recording.format, recording.activities, recording.attributes) == ("sensorlog", ("3",), {})


@pytest.mark.parametrize("more", ["", ",motionUserAccelerationX"])
def test_old_sensorlog(tmp_path, more):
    header = f"time,timestamp,recordtime,{axes('acceleration#')},{axes('Rotation#')}{more}"
    columns = (stamps("%Y-%m-%d %H:%M:%S.%3"), np.arange(300), TIME * 3, -ACC / GRAVITY, GYRO)
    assert_walk(read(write(tmp_path / "a.csv", text(header, *columns))))


@pytest.mark.parametrize(
    ("first", "separator", "encoding"),
    [("sep=;\n", ";", "utf-8"), ("sep=,,,\n", ",", "cp1252"), ("", ",", "ascii")],
)
def test_androsensor(tmp_path, first, separator, encoding):
    header = (
        f"{axes('ACCELEROMETER # (m/s²)')},{axes('GYROSCOPE # (rad/s)')},{axes('MAGNETIC FIELD # (μT)')},"
        f"{axes('ORIENTATION # (°)')},Satellites in range,Time since start in ms ,YYYY-MO-DD HH-MI-SS_SSS"
    )
    columns = (ACC, "", "", "", MAG, MAG, '"3, or 4"', np.arange(300) * 20, stamps("%Y-%m-%d %H:%M:%S:%3"))
    content = (first + text(header, *columns, separator=separator)).encode(encoding, "replace")
    recording = read(write(tmp_path / "a.csv", content))
    assert_walk(recording, ("acc", "mag"))
    assert recording.format == "androsensor"


def test_sensorreadout_rows_out_of_order(tmp_path):
    nanos = NANOS - NANOS[0] + 1000
    lines = ["0;-2;Mon Sep 06 16:47:49 GMT+02:00 2021;;", "0;50;STANDING;1", f"{nanos[100]};50;STAIRS_UP;2"]
    for number, values in ((0, ACC), (1, DOWN), (3, GYRO), (5, ACC[:, 0])):
        lines += text("", nanos, number, values, separator=";").splitlines()
    lines[10], lines[11] = lines[11], lines[10]
    recording = read(write(tmp_path / "a.csv", "\n".join(lines)))
    assert_walk(recording)
    assert (recording.format, activities(recording)) == (
        "sensorreadout",
        [("standing", 0), ("upstairs", 100)],
    )


def test_an_export_without_motion_is_refused(tmp_path):
    files = {"Light.csv": text("Time (s),Illuminance (lx)", TIME, 3.0), "meta/time.csv": JOINS}
    assert "Switch on the accelerometer" in refusal(write(tmp_path / "a.zip", files))
