"""One person is one subject however it is spelt, and different labels stay apart."""

import numpy as np
import pytest

from harcube.readers.sources import open_source
from harcube.readers.spelling import activity_name, merged_spellings
from tests.readers.exports.written import (
    ACC,
    GYRO,
    HEADER,
    PLAIN,
    TIME,
    assert_walk,
    read,
    read_all,
    text,
    warns,
    write,
)

TWICE = (np.tile(TIME, 2), np.tile(ACC, (2, 1)), np.tile(GYRO, (2, 1)))
OTHER = np.roll(ACC, 11, axis=0)[:, [1, 0, 2]]


@pytest.mark.parametrize(
    "pair",
    [("P1", "p1"), ("1", "01"), ("p1", "P_01"), ("AnnLee", "ann lee"), ("S1", "Ｓ１"), ("Weiß", "WEISS")],
)
def test_one_person_spelt_two_ways(file, tmp_path, pair):
    in_table = read_all(file(f"{HEADER},subject", *TWICE, np.repeat(pair, 300)))
    by_path = read_all(
        write(tmp_path / "paths", {f"{n}/{s}.csv": PLAIN for n, s in enumerate(pair)}),
        pattern="{subject}.csv",
    )
    for found in (in_table, by_path):
        assert [recording.subject for recording in found] == [pair[0]] * 2
        assert warns(found[1], f"{pair[1]!r} is taken to be {pair[0]!r}")


def test_spellings_are_joined_across_files_and_far_down_a_column(tmp_path):
    one = text(f"{HEADER},subject,label", TIME, ACC, GYRO, "Kim", "3")
    other = text(f"{HEADER},subject,label", *TWICE, np.repeat(["lee", "kim"], 300), "03")
    found = read_all(write(tmp_path, {"a.csv": one, "b.csv": other}))
    assert [(r.subject, r.activities) for r in found] == [("Kim", ("3",)), ("lee", ("3",)), ("Kim", ("3",))]
    with open_source(tmp_path) as source:
        before = source.parts[1].context
    (tmp_path / "a.csv").unlink()
    with open_source(tmp_path) as source:
        assert source.parts[0].context != before


@pytest.mark.parametrize("names", [("1", "10", "-1"), ("1.5", "15", "1.05"), ("1-11", "11-1"), ("นั่ง", "นิ่ง")])
def test_different_names_are_not_joined(names):
    assert not merged_spellings(names)


@pytest.mark.parametrize("pair", [("7", "p7"), ("Rene", "René")])
def test_names_that_only_look_alike_warn(file, pair):
    found = read_all(file(f"{HEADER},subject", *TWICE, np.repeat(pair, 300)))
    assert tuple(recording.subject for recording in found) == pair
    assert warns(found[0], "are kept apart")


@pytest.mark.parametrize(
    ("label", "name"),
    [
        ("incline +5%", "incline_plus_5"),
        ("Incline -5%", "incline_minus_5"),
        ("slope_-2", "slope_minus_2"),
        ("run <8 km/h", "run_under_8_km_h"),
        ("run>8", "run_over_8"),
        ("run ≥ 8", "run_at_least_8"),
        ("walk+", "walk_plus"),
        ("A-", "a_minus"),
        ("-1", "minus_1"),
        ("sit->stand", "sit_stand"),
        ("sit<-stand", "sit_from_stand"),
        ("walk+talk", "walk_talk"),
        ("walk-2", "walk_2"),
        ("Trial - 2", "trial_2"),
        ("3-5 km/h", "3_5_km_h"),
        ("StairsUp", "upstairs"),
        ("ยืน", "ยืน"),
        ("दौड़ना", "दौड़ना"),
        ("🏃‍♀️", "🏃‍♀"),
        ("walk ↑", "walk_↑"),
        ("*", "asterisk"),
    ],
)
def test_a_label_keeps_what_tells_it_apart(label, name):
    assert activity_name(label) == name
    assert activity_name(name) == name


@pytest.mark.parametrize(
    ("pair", "is_doubtful"),
    [(("jog", "run"), True), (("5%", "5°"), True), (("a", "A"), True), (("Walk", "walking"), False)],
)
def test_labels_that_get_one_name_warn_unless_they_are_one_word(file, pair, is_doubtful):
    recording = read(file(f"{HEADER},label", TIME, ACC, GYRO, np.repeat(pair, 150)))
    assert len(recording.activities) == 1
    assert warns(recording, "are both read as") == is_doubtful


def test_paths_keep_marks_and_signs(tmp_path):
    names = ("นั่ง", "นิ่ง")
    sensors = {"acc": ACC, "gyro": GYRO}
    files = {
        f"{name}1_{key}.csv": text("time,x,y,z", TIME, v) for name in names for key, v in sensors.items()
    }
    found = read_all(write(tmp_path, files), pattern="{activity}*.csv")
    assert sorted(recording.activities[0] for recording in found) == sorted(names)
    assert_walk(found[0])


@pytest.mark.parametrize(
    ("name", "values", "rows"), [("who", ("ann", "bo"), 1), ("node", (3, 7), 1), ("mac", ("a:1", "b:2"), 25)]
)
def test_mixed_rows_are_told_apart_by_an_unknown_column(file, name, values, rows):
    order = np.arange(600).reshape(2, -1, rows).transpose(1, 0, 2).ravel()
    columns = (np.append(TIME, TIME + 0.003), np.vstack([ACC, OTHER]), np.repeat(values, 300))
    first, second = read_all(file(f"time,acc_x,acc_y,acc_z,{name}", *(column[order] for column in columns)))
    assert_walk(first, ["acc"])
    np.testing.assert_allclose(second.sensors["acc"], OTHER, atol=1e-3)
    assert warns(first, "--columns subject=5")


def test_mixed_rows_with_no_such_column_warn(file):
    mixed = np.stack([ACC, OTHER], axis=1).reshape(-1, 3)
    assert warns(read(file("time,acc_x,acc_y,acc_z", np.repeat(TIME, 2), mixed)), "alternate")


def test_a_count_within_a_packet_or_a_status_splits_nothing(file):
    count = np.arange(300)
    status = np.random.default_rng(0).choice(["low", "high"], 300)
    recording = read(file(f"{HEADER},slot,status", count // 3 * 0.06, ACC, GYRO, count % 3, status))
    assert_walk(recording)
    assert "Not used: 'slot', 'status'." in recording.notes


@pytest.mark.parametrize("name", ["Action", "exercise", "target"])
def test_other_names_of_a_label(file, name):
    assert read(file(f"{HEADER},{name}", TIME, ACC, GYRO, "squat")).activities == ("squat",)
    assert read(file(f"{HEADER},{name}", TIME, ACC, GYRO, GYRO[:, 0])).activities == ()
