from datetime import UTC, date, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import harcube
from benchmarks.steps import resting_called_untouched
from harcube.inference import movement
from harcube.inference.days import Span, State, _without_overlap
from tests.inference.motions import UP, breathing, gait, labelled, table


def untouched(vectors, rate_hz, **how):
    return [tuple(rows / rate_hz) for rows in movement.untouched(vectors, rate_hz, **how)]


def utc(*parts):
    return datetime(*parts, tzinfo=UTC)


def minutes_of(day):
    return sum(day.activities_min.values()) + day.untouched_min + day.unlabelled_min + day.not_recorded_min


def test_a_walk_is_split_at_local_midnight():
    timeline = labelled(("walking", 180), start=utc(2024, 6, 1, 18, 29), zone="Asia/Kolkata")
    saturday, sunday = timeline.days
    assert timeline.start.isoformat() == "2024-06-01T23:59:00+05:30"
    assert (saturday.date, saturday.activities_min, saturday.steps) == (date(2024, 6, 1), {"walking": 1}, 120)
    assert (sunday.activities_min, sunday.not_recorded_min, sunday.steps) == ({"walking": 2}, 1438, 240)
    assert (timeline.steps, timeline.notes) == (360, [])


@pytest.mark.parametrize(
    ("zone", "start", "hours", "resumed"),
    [
        ("Europe/Berlin", utc(2024, 3, 31, 0, 30), 23, "03:31:00+02:00"),
        ("Europe/Berlin", utc(2024, 10, 27, 0, 30), 25, "02:31:00+01:00"),
        ("Australia/Lord_Howe", utc(2024, 4, 6, 14, 30), 24.5, "02:01:00+10:30"),
        ("America/Santiago", utc(2024, 9, 8, 4, 0), 23, "02:01:00-03:00"),  # It has no midnight.
    ],
)
def test_a_day_with_a_clock_change_has_its_own_length(zone, start, hours, resumed):
    timeline = labelled(("still", 60), ("gap", 3600), ("walking", 60), start=start, zone=zone)
    (day,) = timeline.days
    assert (day.hours, day.not_recorded_min) == (hours, 60 * hours - 2)
    assert timeline.detailed_bouts[1].start.isoformat().endswith(resumed)


def test_offsets_on_either_side_of_a_clock_change_shorten_the_day():
    timeline = labelled(("still", 60), start=utc(2024, 3, 30, 23, 10), zone="+01:00")
    (day,) = labelled(("still", 60), start=utc(2024, 3, 31, 21, 50), zone="+02:00", into=timeline).days
    assert (day.hours, minutes_of(day)) == (23, 23 * 60)


def test_days_without_samples_are_listed_unless_the_break_is_long():
    timeline = labelled(("walking", 30), ("gap", 2 * 86400), ("still", 30), start=datetime(2024, 1, 1, 12))
    labelled(("still", 30), start=datetime(2025, 1, 1), into=timeline)
    assert [(str(day.date), day.not_recorded_min, day.steps) for day in timeline.days] == [
        ("2024-01-01", 1439.5, 60),
        ("2024-01-02", 1440, None),
        ("2024-01-03", 1439.5, 0),
        ("2025-01-01", 1439.5, 0),
    ]
    assert {day.time_zone for day in timeline.days} == {None}


def test_a_pause_that_the_clock_omits_moves_what_follows():
    parts = [("still", 30), ("gap", 0), ("walking", 30)]
    timeline = labelled(*parts, start=utc(2024, 1, 1, 23), zone="UTC", paused_s=7200)
    assert [day.steps for day in timeline.days] == [0, 60]
    assert timeline.detailed_bouts[1].start == utc(2024, 1, 2, 1, 0, 30)


def test_an_overlap_counts_once_and_a_carried_phone_speaks():
    timeline = labelled(("table", 180), name="on the desk", start=utc(2024, 1, 1, 9), zone="UTC")
    for name in ("watch", "copy of watch"):
        labelled(("walking", 180), name=name, start=utc(2024, 1, 1, 9, 1), zone="UTC", into=timeline)
    (day,) = timeline.days
    assert (day.activities_min, day.untouched_min, day.steps) == ({"walking": 3}, 1, 360)
    assert timeline.steps == 720
    assert "overlap by 300 s" in timeline.notes[0]


def test_each_subject_has_days_of_their_own():
    timeline = labelled(("walking", 30), subject="ann", start=utc(2024, 1, 1, 9), zone="UTC")
    labelled(("walking", 60), subject="bo", start=utc(2024, 1, 1, 9), zone="UTC", into=timeline)
    assert [(day.subject, day.steps) for day in timeline.days] == [("ann", 60), ("bo", 120)]
    assert not timeline.notes


def test_what_is_assumed_of_a_clock_is_said():
    timeline = labelled(("still", 20))
    assert (timeline.start, timeline.days, timeline.notes) == (None, [], [])
    labelled(("still", 20), start=utc(2024, 1, 1, 23, 30), into=timeline)
    assert "1 of the 2 recordings" in timeline.notes[0] and "--tz" in timeline.notes[1]
    labelled(("still", 20), start=utc(2024, 1, 2, 9), zone="Europe/Rome", into=timeline)
    labelled(("still", 20), start=datetime(2024, 1, 2, 23, 30), into=timeline)
    assert [(str(day.date), day.activities_min) for day in timeline.days] == [("2024-01-02", {"still": 1})]
    assert "taken to be in Europe/Rome" in timeline.notes[1]


def test_an_untouched_phone_is_apart_from_a_resting_person():
    parts = [("still", 60), ("table", 120), ("walking", 60), ("gap", 9), ("still", 1)]
    timeline = labelled(*parts, start=datetime(2024, 1, 1))
    (day,) = timeline.days
    assert day.activities_min == pytest.approx({"still": 1, "walking": 1}, abs=0.07)
    assert day.untouched_min == pytest.approx(2, abs=0.07)
    assert (day.unlabelled_min, minutes_of(day)) == (0.017, pytest.approx(1440, abs=0.003))
    assert timeline.activities_s["still"] == 180.5


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(0, 20), st.sampled_from(State)), max_size=8))
def test_each_second_goes_to_the_best_span_that_covers_it(drawn):
    spans = [Span(start, start + length, state) for start, length, state in drawn]

    def states_at(second, among):
        return sorted(span.state for span in among if span.start_s <= second < span.end_s)

    once = list(_without_overlap(spans))
    assert all(states_at(second, once) == states_at(second, spans)[:1] for second in range(60))


@pytest.mark.parametrize("rate_hz", [15, 100])
@pytest.mark.parametrize("noise", [0, 0.01, 0.08])
def test_a_table_is_told_by_its_stillness_whatever_the_sensors_noise(rate_hz, noise):
    assert untouched(table(21, rate_hz, noise, -UP), rate_hz, has_gravity=True) == [(0, 21)]
    leaning = table(130, rate_hz, noise, np.array([0, 8, 5.7]))
    assert untouched(leaning, rate_hz, has_gravity=True) == [(0, 130)]
    assert untouched(leaning[: 100 * rate_hz], rate_hz, has_gravity=True) == []


def test_breathing_and_a_running_engine_are_not_a_table():
    for moving in (breathing(300), table(300, noise=0.3), UP + gait(300, 120)):
        assert untouched(moving, 20, has_gravity=True) == []
    assert untouched(table(150) - UP, 20, has_gravity=False) == [(0, 150)]
    assert untouched(breathing(150) - UP, 20, has_gravity=False) == []


def test_real_tables_and_real_people_at_rest(real_data):
    model = harcube.load_model("phone")
    level, upright = (model.predict(real_data / f"strangers/p19/still_{n}.csv") for n in (1, 2))
    assert level.untouched_s > 120 and upright.untouched_s == 0
    resting, called = np.sum(
        [resting_called_untouched(real_data / name, 3) for name in ("motionsense", "hapt")], 0
    )
    assert resting > 30 and called < 0.02 * resting
