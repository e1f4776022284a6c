"""However its messages arrive, a recording gets the labels and steps that `predict` gives its file."""

import random

import numpy as np
import pytest

from harcube.flows.training import train_model
from harcube.live import session
from harcube.storage.workspace import Workspace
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
    assert_as_predicted(live.state, timeline)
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


def test_a_gyroscope_that_stops_and_returns(live):
    sensors = readings()
    times_ns, values = sensors["gyroscope"]
    is_on = np.abs(times_ns - START_NS - 24e9) > 10e9
    sent = messages(sensors | {"gyroscope": (times_ns[is_on], values[is_on])})
    live.push(*sent[:30], wait_s=1)
    assert live.state["sensors"] == ["acc", "linacc"] and live.state["labelled_s"] > 27
    live.push(*sent[30:], wait_s=1)
    assert live.state["sensors"] == ["acc", "linacc", "gyro"] and live.state["labelled_s"] > 44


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
