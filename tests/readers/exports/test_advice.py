"""A refusal's flags are worked out for the file: whoever types them gets the recording."""

import numpy as np
import pytest

from harcube.signals.recording import GRAVITY
from tests.readers.exports.written import (
    ACC,
    DOWN,
    GYRO,
    HEADER,
    LINACC,
    MAG,
    TIME,
    advised_options,
    assert_walk,
    follow,
    read,
    refusal,
    write,
)

COUNT = np.arange(len(TIME))
IN_G = ACC / GRAVITY
BOTH = ("acc", "gyro")
# The table, the flags that the user has given, and the sensors that must come back.
REFUSED = {
    "no clock": ((HEADER[5:], ACC, GYRO), {}, BOTH),
    "a count": ((HEADER, COUNT, ACC, GYRO), {}, BOTH),
    "a stuck clock": ((HEADER, "1.39E+12", ACC, GYRO), {}, BOTH),
    "an unknown clock": ((HEADER.replace("time", "tick"), TIME, ACC, GYRO), {}, BOTH),
    "a wrong unit of time": ((HEADER.replace("time", "time (s)"), COUNT * 20, ACC, GYRO), {}, BOTH),
    "no header": (("", TIME, ACC, GYRO), {}, BOTH),
    "gyro first": (("", TIME, np.degrees(GYRO), IN_G), {}, BOTH),
    "codes first": (("", 7, "walk", COUNT * 20_000_000 + 10**13, ACC), {}, ["acc"]),
    "unknown names and no clock": (("a,b,c,d,e,f", ACC, GYRO), {}, BOTH),
    "a row number": (("n,when,p,q,r", COUNT, TIME, ACC), {}, ["acc"]),
    "counts": (("time,ax,ay,az", TIME, (IN_G * 16384).round()), {}, ["acc"]),
    "counts, no header, no clock": (("", (IN_G * 4096).round()), {}, ["acc"]),
    "counts in named columns": (
        ("p,q,r", (IN_G * 8192).round()),
        {"columns": "acc_x=1,acc_y=2,acc_z=3"},
        ["acc"],
    ),
    "millidegrees": ((HEADER, TIME, ACC, np.degrees(GYRO) * 1000), {}, BOTH),
    "no gravity": ((HEADER, TIME, LINACC, GYRO), {"units": "gyro=rad/s"}, ("linacc", "gyro")),
    "a wrong header": (("time,ax (g),ay (g),az (g)", TIME, ACC), {}, ["acc"]),
    "bare degrees": (("time,x,y,z", TIME, np.degrees(GYRO)), {}, ["gyro"]),
    "bare microtesla": (("time,x,y,z", TIME, MAG), {}, ["mag"]),
    "a misspelt axis": (("time,acc_x,acc_y,acc_zz", TIME, ACC), {}, ["acc"]),
    "twice": (("time,ax,ay,az,ax,ay,az", TIME, ACC, -ACC), {}, ["acc"]),
    "two devices": (
        ("time,hip_acc_x,hip_acc_y,hip_acc_z,arm_acc_x,arm_acc_y,arm_acc_z", TIME, ACC, -ACC),
        {},
        ["acc"],
    ),
    "gravity named g": (("time,ax,ay,az,gx,gy,gz", TIME, ACC, DOWN), {}, ["acc"]),
    "a measured position": ((f"{HEADER},position", TIME, ACC, GYRO, TIME), {}, BOTH),
    "a sensor's name": (("time,sensor,x,y,z", TIME, "bmi160", ACC), {}, ["acc"]),
}


@pytest.mark.parametrize("name", REFUSED)
def test_following_the_advice_gives_the_recording(file, name):
    table, given, sensors = REFUSED[name]
    (recording,) = follow(file(*table), **given)
    assert_walk(recording, sensors, atol=0.003)


def test_advice_for_vigorous_motion_with_no_unit(file):
    sprint = np.array([15.0, -18.0, 2.0]) + 7 * LINACC
    (recording,) = follow(file("time,ax,ay,az", TIME, sprint / GRAVITY * 1000))
    np.testing.assert_allclose(recording.sensors["acc"], sprint, atol=1e-3)


def test_advice_names_a_column_of_activities(file):
    (recording,) = follow(file("", TIME, ACC, "Jogging"))
    assert recording.activities == ("running",)


def test_no_flags_are_advised_where_none_would_work(file, tmp_path):
    assert advised_options(refusal(file("ax,ay,az", ACC[:2]))) is None
    assert advised_options(refusal(write(tmp_path / "b.csv", "name,age\nAnn,31\nBo,45"))) is None


@pytest.mark.parametrize(
    "spelling", ["Acc {}-{}", "tBodyAcc-{1}()-{0}", "{1}_acc_{0}", "acc{}{}", "{}_{}", "acc_{}{}"]
)
def test_statistics_of_windows_are_refused(file, spelling):
    header = ",".join(spelling.format(axis, kind) for kind in ("Min", "Mean") for axis in "XYZ")
    assert "statistics of windows" in refusal(file(header, ACC - 1, ACC), rate_hz=50)
    assert_walk(read(file(f"{header},{HEADER}", ACC - 1, ACC + 1, TIME, ACC, GYRO)))
