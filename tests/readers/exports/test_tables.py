"""Tables that no app wrote: their columns, units and clocks."""

import numpy as np
import pytest

from harcube.signals.recording import GRAVITY
from tests.readers.exports.written import (
    ACC,
    DOWN,
    GYRO,
    HEADER,
    LINACC,
    PLAIN,
    TIME,
    assert_walk,
    read,
    read_all,
    refusal,
    stamps,
    text,
    warns,
    write,
)

COUNT = np.arange(len(TIME))


@pytest.mark.parametrize(
    "header",
    [
        HEADER.upper(),
        "t,ax,ay,az,gx,gy,gz",
        "Timestamp,AccX,AccY,AccZ,GyrX,GyrY,GyrZ",
        "time_s,accel.x,accel.y,accel.z,gyro.x,gyro.y,gyro.z",
        "seconds,x_acc,y_acc,z_acc,x_gyro,y_gyro,z_gyro",
        "Elapsed [s],Acc X [m/s2],Acc Y [m/s2],Acc Z [m/s2],Gyro X [rad/s],Gyro Y [rad/s],Gyro Z [rad/s]",
        "time,acc_x_ms2,acc_y_ms2,acc_z_ms2,gyro_x_rads,gyro_y_rads,gyro_z_rads",
        "time,phone_accel_x,phone_accel_y,phone_accel_z,phone_gyro_x,phone_gyro_y,phone_gyro_z",
        "time,x-axis,y-axis,z-axis,angular_velocity.x,angular_velocity.y,angular_velocity.z",
        "stamp,Accelerometer X,Accelerometer Y,Accelerometer Z,rotationRateX,rotationRateY,rotationRateZ",
        "sample_time,acc_x,acc_y,acc_z,gyro_x,gyro_y,gyro_z",
        "timeMillis (s),acc_x,acc_y,acc_z,gyro_x,gyro_y,gyro_z",
        "Creation_Time,X,Y,Z,gyro_x,gyro_y,gyro_z",
    ],
)
def test_names_of_columns(file, header):
    assert_walk(read(file(header, TIME, ACC, GYRO)))


def test_columns_in_any_order_among_others(file):
    header = ",gyro_z,gyro_y,gyro_x,accuracy,acc_x,acc_y,acc_z,latitude,time"
    recording = read(file(header, COUNT, GYRO[:, ::-1], 3, ACC, 48.1, TIME))
    assert_walk(recording)
    assert (recording.format, recording.warnings) == ("table", [])


@pytest.mark.parametrize("epoch", [0, 1_700_000_000])
@pytest.mark.parametrize("per_second", [1, 10**3, 10**6, 10**9])
def test_the_unit_of_time_is_inferred_and_said(file, per_second, epoch):
    time = TIME + epoch if per_second == 1 else epoch * per_second + COUNT * (per_second // 50)
    recording = read(file(HEADER, time, ACC, GYRO))
    assert_walk(recording)
    assert any("--units time=" in note for note in recording.notes)


def test_a_sample_count_needs_a_rate(file):
    path = file(HEADER, COUNT, ACC, GYRO)
    assert "--rate-hz" in refusal(path)
    assert_walk(read(path, rate_hz=50))


@pytest.mark.parametrize(
    "table", [(HEADER.removeprefix("time,"), ACC, GYRO), (HEADER, "1.39E+12", ACC, GYRO)], ids=range(2)
)
def test_no_usable_clock_needs_a_rate(file, table):
    assert "--rate-hz" in refusal(file(*table))
    assert_walk(read(file(*table), rate_hz=50))


def test_timestamps_outrank_a_rate_unless_set_aside(file):
    path = file(HEADER, TIME * 2, ACC, GYRO)
    assert warns(read(path, rate_hz=50), "gives 25 Hz")
    assert_walk(read(path, rate_hz=50, columns="time=none"))


def test_stamps_in_whole_seconds_are_spread(file):
    assert_walk(read(file(HEADER, stamps("%Y-%m-%d %H:%M:%S"), ACC, GYRO)))


def test_date_and_time_in_two_columns(file):
    assert_walk(read(file(f"date,{HEADER}", stamps("%d/%m/%Y"), stamps("%H:%M:%S.%3"), ACC, GYRO)))


def test_options_name_columns(file):
    path = file("when,p,q,r", TIME, ACC)
    assert "--columns" in refusal(path)
    assert_walk(read(path, columns="time=1,acc_x=2,acc_y=3,acc_z=4"), ["acc"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"columns": "acc_x=accel_x"}, "Did you mean 'acc_x'"),
        ({"columns": "acc_w=2"}, "name in --columns"),
        ({"columns": "acc_x=9"}, "count from 1 to 7"),
        ({"columns": "acc_x=acc_y"}, "three different columns"),
        ({"columns": "acc_x"}, "--columns cannot use"),
        ({"units": "acc=furlong"}, "unit of acc"),
        ({"units": "time=ns"}, "--units time=s"),
        ({"format": "phyfox"}, "'phyphox'"),
        ({"gravity": "yes"}, "included, excluded"),
        ({"rate_hz": 0}, "positive"),
        ({"encoding": "klingon"}, "--encoding"),
    ],
)
def test_a_wrong_option_is_named(file, options, words):
    assert words in refusal(file(HEADER, TIME, ACC, GYRO), **options)


@pytest.mark.parametrize("scale", [1 / GRAVITY, 1000 / GRAVITY])
def test_gravity_and_size_show_units(file, scale):
    recording = read(file(HEADER, TIME, ACC * scale, np.degrees(GYRO)))
    assert_walk(recording)
    assert any("gravity in that unit" in note for note in recording.notes)


def test_g_warns_of_ios_signs(file):
    path = file(HEADER, TIME, -ACC / GRAVITY, GYRO)
    assert warns(read(path), "--platform ios")
    assert_walk(read(path, platform="ios"))


def test_core_motion_names_have_ios_signs(file):
    header = ",".join(
        f"{name}.{axis}" for name in ("gravity", "rotationRate", "userAcceleration") for axis in "xyz"
    )
    assert_walk(
        read(file(header, -DOWN / GRAVITY, GYRO, -LINACC / GRAVITY), rate_hz=50), ("acc", "linacc", "gyro")
    )


def test_acceleration_without_gravity_or_unit_is_refused(file):
    path = file(HEADER, TIME, LINACC, GYRO)
    assert "--units acc=" in refusal(path)
    assert_walk(read(path, units="acc=m/s^2", gravity="excluded"), ("linacc", "gyro"))
    assert warns(read(path, units="acc=m/s^2"), "no gravity")


def test_a_header_that_gravity_contradicts_is_refused(file):
    path = file("time,ax (m/s^2),ay (m/s^2),az (m/s^2)", TIME, ACC / GRAVITY)
    assert "--units acc=g" in refusal(path)
    assert_walk(read(path, units="acc=g"), ["acc"])


def test_a_gyroscope_of_doubtful_unit(file):
    assert warns(read(file(HEADER, TIME, ACC, GYRO * 15)), "deg/s is taken")
    assert warns(read(file(HEADER, TIME, DOWN + LINACC / 100, GYRO / 100)), "--units gyro=")


def test_a_missing_or_doubled_axis_is_refused(file):
    assert "acc has no z column" in refusal(file("time,acc_x,acc_y", TIME, ACC[:, :2]))
    assert "occurs twice" in refusal(file("time,ax,ay,az,ax,ay,az", TIME, ACC, ACC))


def test_unknown_axes_beside_a_gyroscope_warn(file):
    assert warns(read(file("time,u_x,u_y,u_z,gyro_x,gyro_y,gyro_z", TIME, ACC, GYRO)), "'u_x'")


def test_seconds_at_a_kilohertz(file):
    assert read(file(HEADER, COUNT / 1000, ACC, GYRO)).rate_hz == 1000


def test_the_same_rows_under_another_label_are_another_take(file):
    table = file("time,x,y,z,label", np.tile(TIME, 2), np.vstack([ACC, ACC]), np.repeat(["walk", "sit"], 300))
    assert [recording.activities for recording in read_all(table)] == [("walking",), ("sitting",)]


def test_a_header_longer_than_the_rows(file):
    assert "header has 8 cells" in refusal(file(f"row,{HEADER}", TIME, ACC, GYRO))
    assert warns(read(file(f"{HEADER},label", TIME, ACC, GYRO)), "longer than the rows")


def test_a_long_table_names_the_sensor_in_each_row(file):
    names = np.repeat(["ACCELEROMETER", "gyro", "light"], len(TIME))
    assert_walk(read(file("time,sensor,x,y,z", np.tile(TIME, 3), names, np.vstack([ACC, GYRO, ACC]))))


@pytest.mark.parametrize(
    "order",
    [
        COUNT[::-1],
        np.random.default_rng(0).permutation(COUNT),
        np.repeat(COUNT, 2),
        np.tile(COUNT, 2),
        np.roll(COUNT, 99),
    ],
    ids=["reversed", "shuffled", "each twice", "all twice", "halves swapped"],
)
def test_rows_out_of_order_or_repeated(file, order):
    assert_walk(read(file(HEADER, TIME[order], ACC[order], GYRO[order])))


def test_a_clock_that_starts_again_begins_another_recording(file):
    first, second = read_all(
        file(HEADER, np.tile(TIME, 2), np.vstack([ACC[::-1], ACC]), np.vstack([GYRO, GYRO]))
    )
    assert_walk(second)
    assert first.name != second.name
    assert warns(first, "starts again")


@pytest.mark.parametrize("row", [0, 150, 299])
@pytest.mark.parametrize("wrong", [0, 1.7e13, -1e30, 1e300])
def test_one_wrong_timestamp_costs_one_row(file, row, wrong):
    time = 1.7e12 + 20.0 * COUNT
    time[row] = wrong
    recording = read(file(HEADER, time, ACC, GYRO))
    assert (recording.rate_hz, len(recording.segments)) == (50, 1)
    assert len(recording) in (299, 300)
    assert warns(recording, "1 stray")


def test_a_last_line_cut_anywhere(tmp_path):
    table = text(f"{HEADER},subject,label", TIME, ACC, GYRO, "p12", "sitting")
    for cut in range(1, len(table.splitlines()[-1]) + 1, 3):
        recording = read(write(tmp_path / "a.csv", table[:-cut]))
        assert (recording.subject, recording.activities) == ("p12", ("sitting",))
        np.testing.assert_allclose(recording.sensors["gyro"][:299], GYRO[:299], atol=1e-3)


def test_a_few_bad_cells_warn_and_many_refuse(tmp_path):
    lines = PLAIN.splitlines()
    lines[50] = lines[50].replace(",", ",about ", 1)
    recording = read(write(tmp_path / "a.csv", "\n".join(lines)))
    assert len(recording) == 300
    assert warns(recording, "'about ")
    assert "cannot be read" in refusal(write(tmp_path / "a.csv", PLAIN.replace(",-", ",minus ")))


def test_a_code_for_missing_values_is_left_out(file):
    recording = read(file(HEADER, TIME, np.where(COUNT[:, None] == 70, -9999, ACC), GYRO))
    assert_walk(recording, atol=0.3)
    assert warns(recording, "-9999 stands for a missing value")
