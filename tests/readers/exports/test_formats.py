"""JSON, MATLAB, devices' own tables, and files that belong together."""

import gzip
import json
import sys

import numpy as np
import pytest
from scipy.io import savemat

from harcube.readers.inspection import inspect
from harcube.readers.opening import json_tables
from harcube.readers.opening import text as text_module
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


def test_what_a_json_object_says_holds_for_its_records(tmp_path):
    trials = [
        {"subject": "ann", "label": "walk", "data": RECORDS},
        {"data": RECORDS, "subject": 7},
    ]
    first, second = read_all(write(tmp_path / "trials.json", json.dumps(trials)))
    assert (first.subject, first.activities) == ("ann", ("walking",))
    assert (second.subject, second.activities) == ("7", ())
    assert_walk(second)


def test_a_json_session_keeps_its_sensors_together(tmp_path):
    lists = {
        sensor: [dict(zip("txyz", row, strict=True)) for row in rows(TIME, values)]
        for sensor, values in (("accelerometer", ACC), ("gyroscope", GYRO))
    }
    assert_walk(read(write(tmp_path / "a.json", json.dumps({"sessionId": "s1", **lists}))))


def test_a_cell_array_of_labels_is_a_column(tmp_path):
    pytest.importorskip("matio")
    labels = np.array(["walk"] * 100 + ["sit"] * 200, object)
    savemat(tmp_path / "a.mat", {"t": TIME, "acc": ACC, "labels": labels})
    assert activities(read(tmp_path / "a.mat")) == [("walking", 0), ("sitting", 100)]


def test_sheets_named_alike_but_for_their_sensor_are_one_recording(tmp_path):
    sheets = {
        f"{subject} {sensor}": [list("txyz"), *rows(TIME, values)]
        for subject in ("p1", "p2")
        for sensor, values in (("acc", ACC), ("gyro", GYRO))
    }
    first, second = read_all(workbook(tmp_path / "a.xlsx", sheets))
    assert_walk(first)
    assert_walk(second)


def test_a_sheet_with_no_header_is_named_when_it_is_left_out(tmp_path):
    sheets = {"one": [HEADER.split(","), *rows(TIME, ACC, GYRO)], "two": rows(TIME, ACC)}
    recording = read(workbook(tmp_path / "a.xlsx", sheets))
    assert_walk(recording)
    assert warns(recording, "Left out two")


def test_a_sheet_of_labels_labels_its_recording(tmp_path):
    marks = [["start", "end", "label"], [0, 2, "walk"]]
    path = workbook(tmp_path / "a.xlsx", {"one": [HEADER.split(","), *rows(TIME, ACC, GYRO)], "marks": marks})
    for recording in (read(path), read(path, labels=path)):
        assert activities(recording) == [("walking", 0), (None, 100)]
        assert not recording.warnings
    table = [HEADER.split(","), *rows(TIME, ACC, GYRO)]
    first, _ = read_all(workbook(path, {"one": table, "two": table, "marks": marks}))
    assert (first.activities, warns(first, "may be of another recording")) == ((), True)


def test_a_label_in_one_row_holds_until_the_next_or_its_subjects_end(file):
    labels = np.full(300, "", "U4")
    labels[[10, 100, 250]] = ["walk", "sit", "run"]
    found = read_all(file(f"{HEADER},subject,label", TIME, ACC, GYRO, np.repeat(["a", "b"], 150), labels))
    assert activities(found[0]) == [(None, 0), ("walking", 10), ("sitting", 100)]
    assert activities(found[1]) == [(None, 0), ("running", 100)]


def test_any_column_that_only_a_later_header_has_is_named(tmp_path):
    later = text(f"{HEADER},label", TIME[150:], ACC[150:], GYRO[150:], "run")
    recording = read(write(tmp_path / "a.csv", text(HEADER, TIME[:150], ACC[:150], GYRO[:150]) + later))
    assert_walk(recording)
    assert warns(recording, "Left out 'label'")


@pytest.mark.parametrize("names", ["acc_{0}_mean,acc_{0}_slope", "meanacc{0},stdacc{0}"])
def test_less_usual_names_of_statistics_are_refused(tmp_path, names):
    header = ",".join(name.format(axis) for name in names.split(",") for axis in "xyz")
    assert "statistics of windows" in refusal(write(tmp_path / "a.csv", text(header, ACC, ACC)), rate_hz=50)


def test_samples_beside_their_own_statistics_are_read(tmp_path):
    header = "time," + ",".join(f"hip_acc_{axis}{end}" for end in ("", "_mean") for axis in "xyz")
    assert_walk(read(write(tmp_path / "a.csv", text(header, TIME, ACC, DOWN))), ["acc"])


@pytest.mark.parametrize("title", ["Respiration rate: 16", "Step frequency: 1.8 Hz", "Metronome: 2 Hz"])
def test_a_rate_of_the_body_is_not_the_sampling_rate(tmp_path, title):
    table = text("acc_x,acc_y,acc_z", ACC)
    assert "--rate-hz" in refusal(write(tmp_path / "a.csv", f"{title}\n{table}"))
    assert_walk(read(write(tmp_path / "b.csv", f"{title}\nStep test at 50 Hz\n{table}")), ["acc"])


@pytest.mark.parametrize("spelling", ["%Y-%m-%d_%H-%M-%S-%3", "%M:%S:%3"])
def test_milliseconds_after_a_dash_or_after_minutes_and_seconds(tmp_path, spelling):
    assert_walk(read(write(tmp_path / "a.csv", text(HEADER, stamps(spelling), ACC, GYRO))))


def test_a_renamed_watch_file_is_still_in_g(tmp_path):
    names = [f"{sensor}{axis}" for sensor in ("rotationRate", "gravity", "acceleration") for axis in "XYZ"]
    table = text(
        f"time,seconds_elapsed,{','.join(names)}", NANOS, TIME, GYRO, -DOWN / GRAVITY, -LINACC / GRAVITY
    )
    assert_walk(read(write(tmp_path / "ann.csv", table)), ["acc", "linacc", "gyro"])


@pytest.mark.parametrize("name", ["{} (1).csv", "monday_{}.csv"])
def test_an_export_renamed_alike_keeps_its_signs_and_labels(tmp_path, name):
    header = "time,seconds_elapsed,x,y,z"
    tables = {
        "Accelerometer": text(header, NANOS, TIME, -LINACC),
        "Gravity": text(header, NANOS, TIME, -DOWN),
        "Metadata": "version,platform,appVersion\n3,ios,1.3\n",
        "Annotation": f"time,seconds_elapsed,text\n{NANOS[0]},0,walk\n",
    }
    recording = read(write(tmp_path / "in", {name.format(stem): table for stem, table in tables.items()}))
    assert_walk(recording, ["acc", "linacc"])
    assert recording.activities == ("walking",)


@pytest.mark.parametrize(
    "names",
    [
        ("50Hz/a_acc.csv", "100Hz/a_gyro.csv"),
        ("a_acc_50sps.csv", "a_gyro_100sps.csv"),
        ("a_acc_12p5Hz.csv", "a_gyro_25Hz.csv"),
    ],
)
def test_files_pair_however_their_rates_are_named(tmp_path, names):
    tables = [text("time,x,y,z", TIME, values) for values in (ACC, GYRO)]
    assert_walk(read(write(tmp_path / "in", dict(zip(names, tables, strict=True)))))


def test_a_table_with_an_unknown_suffix_is_named(tmp_path):
    files = {"a.csv": PLAIN, "b.imu": PLAIN, "photo.png": b"\x89PNG\0\0", "plot.py": "x, y, z = 1, 2, 3\n"}
    assert [error["recording"] for error in inspect(write(tmp_path / "in", files))["errors"]] == ["b.imu"]


def test_the_zips_of_a_folder_share_spellings_and_units(tmp_path):
    header = f"{HEADER},subject"
    drift = 0.5 + GYRO / 100
    write(tmp_path / "a.zip", {"log.csv": text(header, TIME, ACC, np.degrees(GYRO), "P1")})
    write(tmp_path / "b.zip", {"log.csv": text(header, TIME, DOWN + LINACC / 100, drift, "p01")})
    moving, still = read_all(tmp_path)
    assert moving.subject == still.subject == "P1"
    np.testing.assert_allclose(still.sensors["gyro"], np.radians(drift), atol=1e-4)


MILLIS = np.arange(len(TIME)) * 20


@pytest.mark.parametrize(
    ("clock", "marks"),
    [
        (MILLIS, (0, 2000)),
        (MILLIS + 70_000, (70_000, 72_000)),
        (MILLIS * 10**6 + 10**12, (10**12, 10**12 + 2 * 10**9)),
        (MILLIS, (0, 2)),
        (TIME + 1.5, (1.5, 3.5)),
        (stamps("%Y-%m-%d %H:%M:%S.%3", "2024-03-04T10:00:00"), ("10:00:00", "10:00:02")),
        (stamps("%Y-%m-%dT%H:%M:%S.%3+02:00", "2024-03-04T10:00:00"), ("10:00:00", "10:00:02")),
    ],
)
def test_labels_may_be_timed_as_the_file_is(tmp_path, clock, marks):
    labels = write(tmp_path / "marks.csv", "time,label\n{},walk\n{},sit\n".format(*marks))
    recording = read(write(tmp_path / "a.csv", text(HEADER, clock, ACC, GYRO)), labels=labels)
    assert activities(recording) == [("walking", 0), ("sitting", 100)]


def test_labels_that_fit_as_elapsed_times_and_as_times_of_day_get_a_warning(tmp_path):
    labels = write(tmp_path / "marks.csv", "start,end,label\n00:00:02,00:00:04,walk\n")
    clock = stamps("%Y-%m-%d %H:%M:%S.%3", "2024-03-04T00:00:01")
    recording = read(write(tmp_path / "a.csv", text(HEADER, clock, ACC, GYRO)), labels=labels)
    assert activities(recording) == [(None, 0), ("walking", 100), (None, 200)]
    assert warns(recording, "add the date")


def test_counts_that_may_have_an_offset_are_advised_with_a_caution(tmp_path):
    counts = (IN_G * 410 + 2048).round().astype(int)
    assert "offset" in refusal(write(tmp_path / "a.csv", text("time,acc_x,acc_y,acc_z", TIME, counts)))


def test_a_geneactiv_table_with_decimal_commas_between_commas_is_refused_as_such(tmp_path):
    table = text("", stamps("%Y-%m-%d %H:%M:%S:%3"), IN_G, 12, 0, 25.1, mark=",")
    assert "decimal points" in refusal(write(tmp_path / "a.csv", f"Device Type,GENEActiv\n{table}"))
