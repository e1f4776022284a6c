"""Clocks that wrap, change or are oddly written, and a recording's place on the calendar."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from harcube.signals.labelled import from_dataset, to_dataset
from tests.readers.exports.test_apps import logger, phyphox
from tests.readers.exports.written import (
    ACC,
    GYRO,
    HEADER,
    TIME,
    activities,
    assert_walk,
    read,
    read_all,
    refusal,
    stamps,
    text,
    warns,
    write,
)

MILLIS = np.arange(len(TIME)) * 20
ISO = "%Y-%m-%d %H:%M:%S.%f"


def local(start_utc, zone, spelling=ISO, seconds=TIME):
    start = datetime.fromisoformat(start_utc).replace(tzinfo=UTC)
    return [(start + timedelta(seconds=s)).astimezone(ZoneInfo(zone)).strftime(spelling) for s in seconds]


def began(recording):
    return recording.start and recording.time_at(0).isoformat(timespec="seconds")


@pytest.mark.parametrize("per_milli", [1, 1000, 10**6])
@pytest.mark.parametrize("spelling", ["10:0:{}:{}", "10:00:0{}.{}", "170000000{}.{}"])
def test_a_fraction_without_its_leading_zeros(file, spelling, per_milli):
    cells = [spelling.format(ms // 1000, ms % 1000 * per_milli) for ms in MILLIS + 3]
    assert_walk(read(file(HEADER, cells, ACC, GYRO)))


@pytest.mark.parametrize(
    "cells",
    [
        [f"10:00:{s:g}" for s in TIME.round(2)],
        [f"10:00:0{ms // 1000}:{ms % 1000 // 10:02d}" for ms in MILLIS],
    ],
    ids=["no trailing zeros", "hundredths"],
)
def test_other_fractions(file, cells):
    assert_walk(read(file(HEADER, cells, ACC, GYRO)))


@pytest.mark.parametrize(
    "time",
    [
        (MILLIS + 62_000) % 2**16,
        (MILLIS * 1000 + 2**32 - 3_000_000) % 2**32,
        (MILLIS + 2**32 - 3000) % 2**32 - 2**31,
        (MILLIS * 1000 + 2**32 - 3_000_000) % 2**32 / 1e6,
        (TIME + 57) % 60,
        (MILLIS + 400) % 1000,
        np.arange(300) % 256,
    ],
    ids=["16 bits", "32 bits", "signed", "scaled", "seconds", "milliseconds", "count"],
)
def test_a_counter_that_wraps_runs_on(file, time):
    assert_walk(read(file(HEADER, time, ACC, GYRO), rate_hz=50))


@pytest.mark.parametrize("origin", [5000, 1.7e9])
def test_a_clock_that_is_set_back_keeps_the_order_of_the_file(file, origin):
    time = origin + TIME - 777 * (TIME >= 3)
    found = read_all(file(HEADER, time, ACC, GYRO))
    np.testing.assert_allclose(np.vstack([recording.sensors["acc"] for recording in found]), ACC, atol=1e-3)
    assert warns(found[0], "starts again")


@pytest.mark.parametrize(
    ("start", "zone", "spelling", "tz"),
    [
        ("2024-10-27T00:59:57", "Europe/Paris", f"{ISO} %Z", None),
        ("2024-10-27T00:59:57", "Europe/Paris", f"{ISO}%z", None),
        ("2024-11-03T05:59:57", "America/New_York", f"{ISO} %Z", None),
        ("2024-10-27T00:59:57", "Europe/Paris", ISO, "Europe/Paris"),
        ("2024-03-31T00:59:57", "Europe/Paris", ISO, "Europe/Paris"),
        ("2024-11-03T06:59:57", "America/Chicago", f"{ISO} %Z", "America/Chicago"),
        ("2024-10-27T01:59:57", "Europe/Paris", ISO, "Europe/Paris"),
        ("2024-10-28T11:00:00", "Europe/Paris", ISO, "Europe/Paris"),
        ("2024-04-06T14:59:57", "Australia/Lord_Howe", ISO, "Australia/Lord_Howe"),
    ],
)
def test_times_stay_true_through_a_clock_change(file, start, zone, spelling, tz):
    recording = read(file(HEADER, local(start, zone, spelling), ACC, GYRO), tz=tz)
    assert_walk(recording)
    assert len(recording.segments) == 1
    assert recording.start == datetime.fromisoformat(start).replace(tzinfo=UTC)
    assert recording.time_at(5).strftime("%c%z") == local(start, zone, "%c%z", [5.0])[0]


def test_a_gap_across_two_clock_changes(file):
    seconds = TIME + 230 * 86400 * (TIME >= 4) + 86400 * (TIME >= 2)
    path = file(HEADER, local("2024-03-30T12:00:00", "Europe/London", seconds=seconds), ACC, GYRO)
    assert [part.start_s for part in read(path, tz="europe/london").segments] == pytest.approx(seconds[::100])


def test_a_logger_that_ignores_the_clock_change(file):
    recording = read(file(HEADER, stamps(ISO, "2024-03-31T01:59:57"), ACC, GYRO), tz="Europe/Paris")
    assert_walk(recording)
    assert recording.time_at(4).isoformat() == "2024-03-31T03:00:01+02:00"


@pytest.mark.parametrize("spelling", [ISO, "%H:%M:%S.%f"])
def test_a_clock_change_with_no_zone_keeps_the_order(file, spelling):
    recording = read(file(HEADER, local("2024-10-27T00:59:57", "Europe/Paris", spelling), ACC, GYRO))
    assert_walk(recording)
    assert warns(recording, "put back")


@pytest.mark.parametrize(
    ("header", "times", "tz", "start", "zone"),
    [
        ("time", [TIME], None, None, None),
        ("time", [stamps("%H:%M:%S.%3")], None, None, None),
        ("time", [TIME + 1.7e9], None, "2023-11-14T22:13:20+00:00", None),
        ("time", [MILLIS + 17 * 10**11], "Asia/Tokyo", "2023-11-15T07:13:20+09:00", "Asia/Tokyo"),
        ("time", [MILLIS * 10**6 + 17 * 10**11], None, None, None),
        ("time", [stamps(ISO)], None, "2024-03-04T23:59:57", None),
        ("time", [stamps(ISO)], "UTC-3", "2024-03-04T23:59:57-03:00", "-03:00"),
        ("time", [stamps(f"{ISO}Z")], None, "2024-03-04T23:59:57+00:00", None),
        ("time", [stamps(f"{ISO}+05:30")], None, "2024-03-04T23:59:57+05:30", "+05:30"),
        ("time", [[f"{45000.5 + s / 86400:.12f}" for s in TIME]], None, "2023-03-15T12:00:00", None),
        (
            "epoch,time",
            [TIME + 1.7e9, stamps(ISO, "2023-11-14T23:13:20")],
            None,
            "2023-11-14T23:13:20+01:00",
            "+01:00",
        ),
        ("date,time", [stamps("%Y-%m-%d"), stamps("%H:%M:%S.%3")], None, "2024-03-04T23:59:57", None),
        ("elapsed,datetime", [TIME, stamps("%Y-%m-%d %H:%M:%S.%3")], None, "2024-03-04T23:59:57", None),
        (
            "time since start (ms),date",
            [MILLIS, stamps(f"{ISO} +0100")],
            None,
            "2024-03-04T23:59:57+01:00",
            "+01:00",
        ),
    ],
    ids=range(14),
)
def test_the_start_and_the_zone(file, header, times, tz, start, zone):
    recording = read(file(HEADER.replace("time", header), *times, ACC, GYRO), tz=tz)
    assert_walk(recording)
    assert (began(recording), recording.zone) == (start, zone)
    again = from_dataset(to_dataset(recording))
    assert (again.start, again.zone) == (recording.start, zone)


def test_a_column_of_dates_shows_a_gap_of_days(file):
    days = np.repeat(["28.02.2024", "01.03.2024"], 150)
    recording = read(file(f"date,{HEADER}", days, stamps("%H:%M:%S.%3", "2024-01-01T10:00"), ACC, GYRO))
    assert recording.segments[1].start_s == pytest.approx(2 * 86400 + 3)


def test_a_date_that_reads_two_ways_warns(file):
    path = file(HEADER, stamps("%d/%m/%Y %H:%M:%S.%3", "2024-03-04T10:00"), ACC, GYRO)
    assert warns(read(path), "--date-order")
    assert began(read(path, date_order="mdy")) == "2024-04-03T10:00:00"


def test_a_zone_is_obeyed_or_refused(file):
    path = file(HEADER, TIME, ACC, GYRO)
    assert warns(read(path, tz="Europe/Rome"), "--tz was not used")
    assert "Did you mean 'Europe/Rome'" in refusal(path, tz="Europe/Roma")


def test_sensor_loggers_zone(tmp_path):
    facts = "version,recording timezone,platform,appVersion\n3,America/Los_Angeles,android,1.4"
    path = write(tmp_path / "a.zip", {"TotalAcceleration.csv": logger(ACC), "Metadata.csv": facts})
    assert began(read(path)) == "2023-11-14T14:13:20-08:00"


def test_phyphoxs_pauses_count_on_the_calendar_only(tmp_path):
    events = [("START", 0, "12:00:00.000"), ("PAUSE", 1.99, "12:00:01.990"), ("START", 1.99, "12:10:01.990")]
    joins = "event,experiment time,system time text\n" + "".join(
        f"{event},{own},2023-06-09 {real} UTC+02:00\n" for event, own, real in events
    )
    files = {"Accelerometer.csv": phyphox("Acceleration", "m/s^2", ACC), "meta/time.csv": joins}
    recording = read(write(tmp_path / "a.zip", files))
    for own in (recording, from_dataset(to_dataset(recording))):
        assert [(part.start_s, part.paused_s) for part in own.segments] == [(0, 0), (2, pytest.approx(600))]
        assert own.time_at(3).isoformat(timespec="seconds") == "2023-06-09T12:10:03+02:00"


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("time,label\n1,walk\n4,sit", [(None, 0), ("walking", 50), ("sitting", 200)]),
        (
            "timestamp,activity\n1700000001000,walk\n1700000004000,sit",
            [(None, 0), ("walking", 50), ("sitting", 200)],
        ),
        (
            "time,label\n2023-11-15 07:13:21,walk\n2023-11-15 07:13:24,",
            [(None, 0), ("walking", 50), (None, 200)],
        ),
        ("onset,duration,label\n1,1,walk", [(None, 0), ("walking", 50), (None, 100)]),
        (
            text("time,label", 1.7e9 + TIME, np.repeat(["walk", "sit"], 150)),
            [("walking", 0), ("sitting", 150)],
        ),
    ],
    ids=["seconds", "epoch", "local dates", "durations", "each sample"],
)
def test_labels_by_timestamp(file, tmp_path, table, expected):
    path = file(HEADER, TIME + 1.7e9, ACC, GYRO)
    assert activities(read(path, labels=write(tmp_path / "l.csv", table), tz="Asia/Tokyo")) == expected


@pytest.mark.parametrize(("per_second", "step_s"), [(1000, 3), (1000, 60), (1, 5), (10**6, 10)])
def test_a_slow_clock_since_1970_is_not_taken_for_a_quick_one(file, per_second, step_s):
    path = file(HEADER, (1_750_000_000 + np.arange(300) * step_s) * per_second, ACC, GYRO)
    assert f"{1 / step_s:.3g} Hz" in refusal(path)


def test_a_slow_clock_since_1970_is_read_where_its_rate_allows(file):
    recording = read(file(HEADER, 1_750_000_000_000 + np.arange(300) * 1250, ACC, GYRO))
    assert (recording.rate_hz, began(recording)) == (0.8, "2025-06-15T15:06:40+00:00")


def test_a_counter_of_that_size_needs_its_unit(file):
    assert_walk(read(file(HEADER, 1_750_000_000_000 + MILLIS * 1000, ACC, GYRO), units="time=us"))


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("UTC time", [stamps(ISO)]),
        ("timestamp_utc", [stamps(ISO)]),
        ("timeUtc", [stamps(ISO)]),
        ("Time (GMT)", [stamps("%Y/%m/%d %H:%M:%S.%3")]),
        ("time (UTC+2)", [stamps(ISO, "2024-03-05T01:59:57")]),
        ("date,time (UTC)", [stamps("%Y-%m-%d"), stamps("%H:%M:%S.%3")]),
        ("time (UTC)", [[f"{45356 + (s - 3) / 86400:.12f}" for s in TIME]]),
        ("elapsed,UTC time", [TIME, stamps(ISO)]),
        ("# Time zone: UTC\ntime", [stamps(ISO)]),
    ],
    ids=range(9),
)
def test_a_header_that_names_utc_holds_under_another_zone(file, header, times):
    recording = read(file(HEADER.replace("time", header), *times, ACC, GYRO), tz="America/New_York")
    assert_walk(recording)
    assert recording.time_at(0.01).isoformat(timespec="seconds") == "2024-03-04T18:59:57-05:00"


def test_labels_whose_header_names_utc(file, tmp_path):
    labels = write(tmp_path / "l.csv", "time (UTC),label\n2023-11-14 22:13:21,walk\n")
    recording = read(file(HEADER, TIME + 1.7e9, ACC, GYRO), labels=labels, tz="Asia/Tokyo")
    assert activities(recording) == [(None, 0), ("walking", 50)]


@pytest.mark.parametrize("suffix", ["+01:00[Europe/Lisbon]", "[Europe/Lisbon]", " Europe/Lisbon"])
def test_a_zone_that_the_rows_name(file, suffix):
    recording = read(file(HEADER, stamps(ISO + suffix, "2024-07-01T10:00"), ACC, GYRO))
    assert_walk(recording)
    assert (began(recording), recording.zone) == ("2024-07-01T10:00:00+01:00", "Europe/Lisbon")


@pytest.mark.parametrize("way", ["offset", "offset and name", "name", "column", "column beside instants"])
def test_each_side_of_a_flight_has_its_own_zone(file, way):
    zones = np.repeat(["Europe/Berlin", "America/New_York"], 300)
    starts = {"Europe/Berlin": "2025-07-29T10:00:00", "America/New_York": "2025-07-30T02:00:00"}
    spelling = {"offset": ISO + "%z", "offset and name": ISO + "%z[{}]", "name": ISO + "[{}]"}.get(way, ISO)
    times = [cell for zone, start in starts.items() for cell in local(start, zone, spelling.format(zone))]
    if way == "column beside instants":
        times = [cell for start in starts.values() for cell in local(start, "UTC", ISO + "Z")]
    columns = [times, np.tile(ACC, (2, 1)), np.tile(GYRO, (2, 1)), *[zones] * ("column" in way)]
    found = read_all(file(HEADER + ",timezone" * ("column" in way), *columns))
    assert [began(one) for one in found] == ["2025-07-29T12:00:00+02:00", "2025-07-29T22:00:00-04:00"]
    for recording in found:
        assert_walk(recording)
        assert not recording.attributes


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("Phone timestamp,sensor timestamp [ns]", [stamps(ISO), MILLIS * 10**6 + 6 * 10**17]),
        ("received,timestamp [ns]", [stamps(ISO), MILLIS * 10**6 + 95 * 10**16]),
        ("millis,wall clock", [MILLIS + 5000, stamps("%d %b %Y %H:%M:%S.%3")]),
        ("date,clock,millis", [stamps("%Y-%m-%d"), stamps("%H:%M:%S.%3"), MILLIS]),
        ("millis,exported,logged", [MILLIS, "2024-06-01 10:00:00", stamps(ISO)]),
    ],
    ids=range(5),
)
def test_a_date_beside_a_sensors_counter_gives_the_start(file, header, times):
    recording = read(file(HEADER.replace("time", header), *times, ACC, GYRO))
    assert_walk(recording)
    assert recording.time_at(0.01).isoformat(timespec="seconds") == "2024-03-04T23:59:57"


@pytest.mark.parametrize(("spelling", "per_second"), [("{:.3g}", 1), ("{:.2E}", 1), ("{:.3g}", 1000)])
def test_a_clock_with_three_significant_digits(file, spelling, per_second):
    time = np.arange(15_000) / 50
    time[12_000:] += 60
    cells = [spelling.format(moment * per_second) for moment in time]
    recording = read(file(HEADER, cells, np.tile(ACC, (50, 1)), np.tile(GYRO, (50, 1))))
    assert recording.rate_hz == pytest.approx(50, rel=0.002)
    assert [part.start_s for part in recording.segments] == pytest.approx([0, 300], abs=0.1)
    assert recording.duration_s == pytest.approx(300, abs=0.2)


@pytest.mark.parametrize("spelling", ["%m/%d/%Y", "%d.%m.%Y"])
@pytest.mark.parametrize("days", [(4, 5, 6), (4, 20)])
def test_a_folder_shows_the_order_of_its_dates(tmp_path, spelling, days):
    starts = [f"2024-03-{day:02d}T10:00:00" for day in days]
    write(
        tmp_path, {f"{s[:10]}.csv": text(HEADER, stamps(f"{spelling} %T.%3", s), ACC, GYRO) for s in starts}
    )
    found = read_all(tmp_path)
    assert list(map(began, found)) == starts
    assert not found[0].warnings
