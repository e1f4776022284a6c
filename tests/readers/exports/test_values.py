"""Missing values, units and vigorous motion."""

import numpy as np
import pytest

from harcube.readers.exports.sensor_logger import convention, guess_ios
from harcube.signals.recording import GRAVITY
from tests.readers.exports.test_apps import NANOS, logger, metadata, phyphox
from tests.readers.exports.written import (
    ACC,
    DOWN,
    GYRO,
    HEADER,
    LINACC,
    TIME,
    activities,
    assert_walk,
    follow,
    read,
    read_all,
    refusal,
    text,
    warns,
    write,
)

ROW = np.arange(len(TIME))[:, None]
STILL = DOWN + LINACC / 100
SPRINT = np.array([17.0, -24.0, 2.0]) + 7 * LINACC


@pytest.mark.parametrize("scale", [1, 1 / GRAVITY])
@pytest.mark.parametrize("code", [-999, 999, -9999, -99.9, 9999.99, -32768, 65535, -1, 0])
def test_a_code_in_every_axis_is_a_gap(file, code, scale):
    recording = read(file(HEADER, TIME, np.where((ROW >= 100) & (ROW < 160), code, ACC * scale), GYRO))
    assert len(recording.segments) == 2
    np.testing.assert_allclose(recording.sensors["acc"], np.delete(ACC, np.s_[100:160], axis=0), atol=1e-3)
    assert warns(recording, "60 rows left out")


def test_a_code_in_one_axis_of_any_sensor(file):
    gyro = np.where((ROW % 40 == 7) & [0, 1, 0], -99, GYRO)
    recording = read(file(HEADER, TIME, np.where((ROW == 9) & [0, 0, 1], 999, ACC), gyro))
    assert_walk(recording, atol=0.3)
    assert warns(recording, "gyro: 8 rows left out")


def test_a_code_that_fills_rows_is_one_in_a_single_axis_too(file):
    is_missing = ((ROW >= 100) & (ROW < 103)) | ((ROW == 200) & np.array([False, True, False]))
    recording = read(file(HEADER, TIME, np.where(is_missing, 255, ACC), GYRO))
    assert_walk(recording, atol=1)
    assert warns(recording, "acc: 4 rows left out")


def test_minus_999_is_a_reading_in_milli_g(file):
    values = np.maximum(-ACC / GRAVITY * 1000, -999).round()
    recording = read(file("time,acc_x,acc_y,acc_z", TIME, values))
    np.testing.assert_allclose(recording.sensors["acc"], values * GRAVITY / 1000, atol=1e-3)


def test_zeros_of_a_gyroscope_are_missing_only_amid_movement(file):
    assert_walk(read(file(HEADER, TIME, ACC, np.where(ROW % 50 == 20, 0, GYRO))), atol=0.3)
    resting = read(file(HEADER, TIME, STILL, (GYRO / 200).round(2) * (ROW > 99)), units="gyro=rad/s")
    assert (len(resting), warns(resting, "left out")) == (300, False)


def test_rows_whose_time_is_not_set(file):
    recording = read(file(HEADER, np.where(np.isin(ROW[:, 0], [5, 40, 90, 222]), 0, TIME + 1.7e9), ACC, GYRO))
    assert_walk(recording, atol=0.3)
    assert recording.start.year == 2023


@pytest.mark.parametrize(
    "lost",
    [lambda v: f"{v:.15f}".replace(".", ""), lambda v: f"{v:.3f}".replace(".", "" if abs(v) >= 1 else ".")],
)
def test_lost_decimal_points_are_named(file, lost):
    cells = np.vectorize(lost)(ACC)
    assert "dropped their decimal points" in refusal(file("time,acc_x,acc_y,acc_z", TIME, cells))


def test_each_subject_may_have_its_own_units(file):
    acc = np.vstack([ACC, ACC, ACC / GRAVITY, STILL / GRAVITY])
    gyro = np.vstack([GYRO, GYRO, np.degrees(GYRO), np.degrees(GYRO / 100)])
    who = (np.repeat(["a", "b", "c", "c"], 300), np.repeat([1, 1, 1, 2], 300))
    *walks, rest = read_all(file(f"{HEADER},subject,trial", np.tile(TIME, 4), acc, gyro, *who))
    for recording in walks:
        assert_walk(recording)
    np.testing.assert_allclose(rest.sensors["gyro"], GYRO / 100, atol=1e-4)
    assert warns(rest, "'c-1', 'c-2'")


@pytest.mark.parametrize("scale", [1, 180 / np.pi])
def test_a_still_file_takes_the_unit_that_its_folder_shows(tmp_path, scale):
    drift = GYRO / 10_000 + 0.02
    files = {
        "rest.csv": text(HEADER, TIME, STILL, drift * scale),
        "walk.csv": text(HEADER, TIME, ACC, GYRO * scale),
    }
    rest, _ = read_all(write(tmp_path, files))
    np.testing.assert_allclose(rest.sensors["gyro"], drift, atol=1e-5)
    assert not rest.warnings


def test_a_folder_that_disagrees_settles_nothing(tmp_path):
    tables = {"a": (STILL, GYRO / 100), "b": (ACC, GYRO), "c": (ACC, np.degrees(GYRO))}
    rest, *walks = read_all(write(tmp_path, {f"{n}.csv": text(HEADER, TIME, *v) for n, v in tables.items()}))
    assert warns(rest, "--units gyro=")
    for recording in walks:
        assert_walk(recording)


def test_a_sprint_takes_the_unit_that_its_folder_shows(tmp_path):
    tables = {"sprint.csv": SPRINT, "walk.csv": ACC}
    sprint, _ = read_all(write(tmp_path, {n: text("t,x,y,z", TIME, v / GRAVITY) for n, v in tables.items()}))
    np.testing.assert_allclose(sprint.sensors["acc"], SPRINT, atol=1e-3)


def test_a_gyroscope_is_checked_against_its_header(file):
    header = "time,ax,ay,az,gx ({0}),gy ({0}),gz ({0})"
    assert_walk(*follow(file(header.format("rad/s"), TIME, ACC, np.degrees(GYRO))))
    assert warns(read(file(header.format("deg/s"), TIME, ACC, GYRO)), "--units gyro=rad/s")
    assert warns(read(file(HEADER, TIME, ACC, np.degrees(GYRO)), units="gyro=rad/s"), "fits deg/s")


@pytest.mark.parametrize(
    "values", [SPRINT, 2 * SPRINT, DOWN / 2.2 + 5 * LINACC], ids=["sprint", "swing", "jumps"]
)
def test_vigorous_motion_in_a_stated_unit_is_believed(file, tmp_path, values):
    by_app = read(write(tmp_path / "b.csv", phyphox("Acceleration", "m/s^2", values)))
    by_user = read(file("time,ax,ay,az", TIME, values), units="acc=m/s^2", gravity="included")
    logged = read(write(tmp_path / "c.zip", {"TotalAcceleration.csv": logger(values)}))
    for recording in (by_app, by_user, logged):
        np.testing.assert_allclose(recording.sensors["acc"], values, atol=1e-3)
        assert recording.warnings


def test_a_sprint_with_an_iphones_raw_accelerometer(tmp_path):
    files = {"AccelerometerUncalibrated.csv": logger(-SPRINT / GRAVITY), "Metadata.csv": metadata("ios")}
    np.testing.assert_allclose(read(write(tmp_path / "a.zip", files)).sensors["acc"], SPRINT, atol=1e-3)


def test_a_unit_that_the_user_states_is_believed_with_a_warning(file):
    recording = read(file(HEADER, TIME, ACC, GYRO), units="acc=g")
    np.testing.assert_allclose(recording.sensors["acc"], ACC * GRAVITY, atol=1e-3)
    assert warns(recording, "--units acc=m/s^2")


@pytest.mark.parametrize("unit", ["1/4096g", "g/4096", "4096 LSB/g", "0.244140625mg"])
def test_raw_counts_with_a_scale(file, unit):
    path = file(HEADER, TIME * 32768, (ACC / GRAVITY * 4096).round(), (np.degrees(GYRO) * 131).round())
    assert_walk(read(path, units=f"acc={unit},gyro=1/131deg/s,time=1/32768s"), atol=0.002)


def test_a_gyroscopes_counts_are_not_taken_for_degrees(file):
    path = file(HEADER, TIME, (ACC / GRAVITY * 4096).round(), (np.degrees(GYRO) * 16.4).round())
    recording = read(path, units="acc=1/4096g")
    assert_walk(recording, ["acc"], atol=0.002)
    assert warns(recording, "raw counts")


def worn(scale):
    names = ",".join(
        f"{name}{axis}" for name in ("rotationRate", "gravity", "acceleration") for axis in "XYZ"
    )
    return text(f"time,seconds_elapsed,{names}", NANOS, TIME, GYRO, DOWN * scale, LINACC * scale)


@pytest.mark.parametrize(("standard", "scale"), [("false", -1 / GRAVITY), ("true", 1)])
@pytest.mark.parametrize(("name", "device"), [("WristMotion", "watch"), ("Headphone", "headphone")])
def test_sensor_loggers_worn_devices(tmp_path, name, device, standard, scale):
    sign = np.sign(scale)
    files = {
        "Accelerometer.csv": logger(sign * LINACC / 2),
        "Gravity.csv": logger(sign * DOWN),
        "Gyroscope.csv": logger(GYRO / 2),
        f"{name}.csv": worn(scale),
        "WatchBarometer.csv": text("time,seconds_elapsed,pressure", NANOS, TIME, 1013.0),
        "Metadata.csv": metadata("ios", standard),
        "Annotation.csv": f"time,seconds_elapsed,text\n{NANOS[0]},0,walk",
    }
    phone = read(write(tmp_path / "a", files))
    np.testing.assert_allclose(phone.sensors["acc"], DOWN + LINACC / 2, atol=1e-3)
    assert phone.activities == ("walking",)
    assert warns(phone, f"--format sensorlogger-{device}")
    other = read(tmp_path / "a", format=f"sensorlogger-{device}")
    assert other.activities == ("walking",)
    for recording in (other, read(tmp_path / "a" / f"{name}.csv")):
        assert_walk(recording, ("acc", "linacc", "gyro"))


@pytest.mark.parametrize("ios", [False, True])
def test_pushed_readings_follow_the_conventions_of_the_files(tmp_path, ios):
    raw = -ACC / GRAVITY if ios else ACC
    recording = read(write(tmp_path / "a.zip", {"AccelerometerUncalibrated.csv": logger(raw)}))
    assert guess_ios({"gyroscope": GYRO, "accelerometeruncalibrated": raw}) == ios
    pushed = raw * convention("accelerometeruncalibrated", ios).factor
    np.testing.assert_allclose(recording.sensors["acc"], pushed, atol=1e-3)


def test_annotations_with_only_one_of_their_times(tmp_path):
    notes = f"time,seconds_elapsed,text\n,1,walk\n1.7E+18,2,run\n{NANOS[200]},,sit\n,,lost\n"
    recording = read(write(tmp_path / "a", {"TotalAcceleration.csv": logger(ACC), "Annotation.csv": notes}))
    assert activities(recording) == [(None, 0), ("walking", 50), ("running", 100), ("sitting", 200)]
    assert warns(recording, "'lost'")
