"""However its messages arrive, a recording gets the labels and steps that `predict` gives its file."""

import random

import numpy as np
import pytest

from harcube.flows.training import train_model
from harcube.inference.timeline import Interval, Timeline
from harcube.live import session
from harcube.readers.datasets.simulated import simulated_outing
from harcube.storage.workspace import Workspace
from tests.inference.test_damage import damaged, labels_at, written
from tests.live.mocks import START_NS, Live, assert_as_predicted, messages, readings, write_export
from tests.live.test_routes import only
from tests.tables import write_subjects

CLOCKS = {
    "even": {"rate_hz": 100},
    "at the model's rate": {"rate_hz": 20},
    "an odd rate, and a gyroscope that starts late": {"rate_hz": 49.7, "gyro_late_s": 0.31},
    "jittered, with a faster gyroscope": {"jitter": 0.2, "gyro_hz": 104, "gyro_late_s": 0.013},
}


def shuffled(sent):
    return random.Random(0).sample(sent, len(sent))


@pytest.mark.parametrize("clock", CLOCKS.values(), ids=CLOCKS)
def test_shuffled_and_repeated_pieces(clock, model, live, tmp_path):
    sent = messages(readings(**clock), every_s=1.3)
    for number, message in enumerate(shuffled(sent + sent[::5])):
        live.push(message, wait_s=0.1)
        assert number % 10 or live.state["rows_too_late"] == 0
    timeline = model.predict(write_export(tmp_path / "export", sent))
    assert timeline.steps > 50 and len(timeline.activities_s) > 1
    # With an uneven clock, the two interpolate to slightly different samples.
    assert_as_predicted(live.state, timeline, steps_within=2 * ("jitter" in clock))
    tolerance = 0.02 if "jitter" in clock else 1e-3
    assert live.state["confidence"] == pytest.approx(timeline.windows[-1].confidence, abs=tolerance)


def test_the_order_and_the_cuts_change_nothing_at_all(model):
    sensors = readings(jitter=0.2, gyro_hz=104)
    states = []
    for sent in (messages(sensors, every_s=0.7), messages(sensors, every_s=100), messages(sensors)[::-1]):
        live = Live(model)
        live.push(*sent, wait_s=0.5)
        states.append(live.state)
    assert states[0] == states[1] == states[2]


def test_a_missing_message_is_a_gap_and_holds_nothing_up(model, live, sent, tmp_path):
    arrived = sent[:20] + sent[21:]
    live.push(*arrived, wait_s=1)
    assert_as_predicted(live.state, model.predict(write_export(tmp_path / "gap", arrived)))
    assert live.state["labelled_s"] > len(sent) - 3
    live.push(sent[20])
    assert_as_predicted(live.state, model.predict(write_export(tmp_path / "whole", sent)))


def test_a_message_over_a_minute_late_is_counted_and_left_out(model, live, sent, tmp_path):
    arrived = sent[:14] + sent[15:]
    live.push(*arrived, wait_s=3)
    live.push(sent[14])
    assert live.state["rows_too_late"] == len(sent[14]["payload"])
    assert_as_predicted(live.state, model.predict(write_export(tmp_path / "gap", arrived)))


def test_the_state_at_any_moment_is_that_of_the_recording_so_far(model, live, sent, tmp_path):
    live.push(*sent[:2], wait_s=1)
    assert (live.state["activity"], live.state["confidence"], live.state["steps"]) == (None, None, 0)
    for first, stop in ((2, 7), (7, 26), (26, 39)):
        live.push(*sent[first:stop], wait_s=1)
        assert_as_predicted(live.state, model.predict(write_export(tmp_path / str(stop), sent[:stop])))


def pushed_rows(rows):
    """Messages of a table with a time, an acceleration and a gyroscope that may lack values."""
    times_ns = START_NS + np.rint(rows[:, 0] * 1e9).astype(np.int64)
    is_on = np.isfinite(rows[:, 4])
    return messages(
        {"totalacceleration": (times_ns, rows[:, 1:4]), "gyroscope": (times_ns[is_on], rows[is_on, 4:])}
    )


@pytest.mark.parametrize("kind", ["holes", "stalls", "slow", "late", "stuck", "zeros", "gaps"])
def test_damage_costs_no_more_than_in_a_file(kind, model, live, tmp_path):
    acc, gyro = (simulated_outing().sensors[name][1000:5500] for name in ("acc", "gyro"))
    rows = np.column_stack([np.arange(len(acc)) / 50, acc, gyro]).round(4)
    worse, _ = damaged(rows, kind, np.random.default_rng(1))
    sent = pushed_rows(worse)
    live.push(*sent, wait_s=1)
    state = live.state
    timeline = model.predict(written(tmp_path / "damaged.csv", worse))
    found = Timeline(bouts=[Interval("", **bout, confidence=1) for bout in state["bouts"]])
    same = labels_at(found, rows[:, 0]) == labels_at(timeline, rows[:, 0])
    assert same.mean() >= 0.96 and timeline.steps > 50
    assert state["steps"] == pytest.approx(timeline.steps, rel=0.05 if kind == "late" else 0.02)
    at_once = Live(model)
    at_once.push(*sent[::-1])
    assert (at_once.state["bouts"], at_once.state["steps"]) == (state["bouts"], state["steps"])


@pytest.mark.parametrize("value", [(3.0, 12.0, -2.0), (0.5, 9.7, 1.0)], ids=["off gravity", "at gravity"])
def test_a_stuck_accelerometer_gets_no_label(value, model, live, tmp_path):
    acc, gyro = (simulated_outing().sensors[name][np.r_[1500:3000, 4500:6000]] for name in ("acc", "gyro"))
    rows = np.column_stack([np.arange(len(acc)) / 50, acc, gyro]).round(4)
    rows[1000:2250, 1:4] = value
    sent = pushed_rows(rows)
    live.push(*sent[:40], wait_s=1)
    assert live.state["activity"] is None and "stuck" in live.state["warning"]
    live.push(*sent[40:], wait_s=1)
    assert live.state["activity"] and not live.state["warning"]
    found = Timeline(bouts=[Interval("", **bout, confidence=1) for bout in live.state["bouts"]])
    timeline = model.predict(written(tmp_path / "stuck.csv", rows))
    for own in (found, timeline):
        assert list(labels_at(own, np.array([10, 26, 44, 47, 58])) != "") == [True, False, False, True, True]
    assert live.state["steps"] == pytest.approx(timeline.steps, abs=3)


def test_a_gyroscope_that_stops_and_returns_costs_no_time(live):
    sensors = readings()
    times_ns, values = sensors["gyroscope"]
    is_on = np.abs(times_ns - START_NS - 20e9) > 8e9
    sent = messages(sensors | {"gyroscope": (times_ns[is_on], values[is_on])})
    live.push(*sent[:26], wait_s=1)
    assert live.state["sensors"] == ["acc", "linacc"] and live.state["labelled_s"] > 23
    live.push(*sent[26:], wait_s=1)
    state = live.state
    assert state["sensors"] == ["acc", "linacc", "gyro"]
    assert (
        sum(state["activities_s"].values()) == pytest.approx(state["labelled_s"]) and state["labelled_s"] > 44
    )


def test_samples_that_become_too_slow_keep_no_label(live):
    kept = np.r_[:1000, 1000:2300:10]
    live.push(*messages({name: (own[0][kept], own[1][kept]) for name, own in readings().items()}), wait_s=1)
    state = live.state
    assert (
        state["activity"] is None and state["labelled_s"] <= 20.5 and "5 Hz is too slow" in state["warning"]
    )


def test_one_wrong_time_stops_nothing(model, live, sent, tmp_path):
    stray = sent[10]["payload"][0]
    wrong = [stray | {"time": stray["time"] + shift} for shift in (3600 * 10**9, -stray["time"])]
    live.push(*sent[:10], sent[10] | {"payload": sent[10]["payload"] + wrong}, *sent[11:], wait_s=3)
    assert_as_predicted(live.state, model.predict(write_export(tmp_path / "export", sent)))


@pytest.mark.parametrize("back_s", [3, 300])
@pytest.mark.parametrize("at_s", [20, 20.3, 20.8], ids=["between messages", "early in one", "late in one"])
def test_a_clock_that_is_put_back(at_s, back_s, model, sent, tmp_path):
    def stamped(entry):
        return entry | {"time": entry["time"] - (entry["time"] >= START_NS + at_s * 1e9) * back_s * 10**9}

    live = Live(model, record=tmp_path / "saved")
    arrived = [*sent[:18], *sent[19:25], sent[18], *sent[25:]]
    live.push(*(m | {"payload": [*map(stamped, m["payload"])]} for m in arrived), wait_s=1)
    state = live.state
    expected = model.predict(write_export(tmp_path / "export", sent))
    assert state["activity"] == expected.windows[-1].activity == "running"
    assert state["steps"] == pytest.approx(expected.steps, abs=3)
    assert state["labelled_s"] == pytest.approx(expected.windows[-1].end_s, abs=1.5)
    assert f"put back by {back_s:,} s" in state["warning"]
    assert model.predict(tmp_path / "saved").steps == pytest.approx(expected.steps, abs=3)


def test_a_sensor_that_lags_is_no_clock_put_back(model, live, sent, tmp_path):
    gyroscope = [only(message, "gyroscope") for message in sent[:12]]
    others = [only(message, "accelerometer", "gravity") for message in sent[:12]]
    live.push(*(message | {"messageId": n} for n, message in enumerate(others + gyroscope)))
    assert_as_predicted(live.state, model.predict(write_export(tmp_path / "export", sent[:12])))
    assert live.state["warning"] is None


def test_samples_that_stay_far_behind_are_named(live, sent):
    live.push(*sent[20:], wait_s=3)
    live.push(*sent[:3])
    assert "over a minute behind" in live.state["warning"]


def test_what_a_session_keeps_does_not_grow(live):
    sensors = readings(rate_hz=20)
    held = []
    for lap in range(5):
        later = {name: (times_ns + lap * 48 * 10**9, values) for name, (times_ns, values) in sensors.items()}
        live.push(*messages(later, every_s=4), wait_s=4)
        held.append(live.phones._phones["phone", None].session.held)
    assert max(held) < 3 * 20 * (session.LATEST_S + 35) < 3 * 20 * live.state["labelled_s"]


def test_a_trained_model_with_a_filter_and_an_earth_frame(sent, tmp_path):
    settings = {"sensors": "acc+gyro", "frame": "two_channel", "filter": "butterworth", "classifier": "gnb"}
    recordings = write_subjects(tmp_path / "recordings")
    model = train_model({"recipe": settings}, [recordings], Workspace(tmp_path / "w"), score=False).model
    live = Live(model)
    without = sent[0] | {"payload": [e for e in sent[0]["payload"] if e["name"] != "gyroscope"]}
    assert live.push(without, status=499).startswith("Turn on Gyroscope in Sensor Logger")
    live.push(*shuffled(sent), wait_s=0.1)
    assert_as_predicted(live.state, model.predict(write_export(tmp_path / "export", sent)))


def test_a_real_walk_on_its_own_uneven_clock(model, live, real_data, tmp_path):
    walk = np.loadtxt(min((real_data / "oxford-steps").glob("*.csv")), delimiter=",", max_rows=6000)
    times_ns = START_NS + (walk[:, 0] - walk[0, 0]).astype(np.int64)
    sent = messages({"totalacceleration": (times_ns, walk[:, 1:4])})
    live.push(*shuffled(sent), wait_s=0.1)
    timeline = model.predict(write_export(tmp_path / "export", sent))
    assert timeline.steps > 50
    assert_as_predicted(live.state, timeline)
