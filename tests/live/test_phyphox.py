"""Polling a mock of phyphox's remote access."""

import asyncio

import pytest

from harcube.errors import InputError
from harcube.live import phyphox
from tests.live.mocks import START_NS, Phyphox, assert_as_predicted, readings, write_export
from tests.processes import dead_port


@pytest.fixture(params=["android", "ios"])
def experiment(monkeypatch, request):
    monkeypatch.setattr(phyphox, "POLL_EVERY_S", 0.005)
    monkeypatch.setattr(phyphox, "RETRY_AFTER_S", 0.005)
    sensors = {name: ((times_ns - START_NS) / 1e9, values) for name, (times_ns, values) in readings().items()}
    acc = (sensors["gravity"][0], sensors["gravity"][1] + sensors["accelerometer"][1])
    return Phyphox({"accelerometer": acc, "gyroscope": sensors["gyroscope"]}, request.param)


def follow(live, experiment, *changes):
    """The state after each change to the experiment."""

    async def run(address):
        polling = asyncio.create_task(phyphox.poll(address, live.phones))
        states = []
        for change in changes:
            with experiment.lock:
                vars(experiment).update(change, polls=0)
            while experiment.polls < 5 and not polling.done():
                await asyncio.sleep(0.005)
            states += live.phones.states()
        assert polling.cancel()
        return states

    with experiment.served() as address:
        return asyncio.run(run(address))


def test_it_gives_what_predict_gives(experiment, live, model, sent, tmp_path):
    waiting, *_, last = follow(
        live,
        experiment,
        {"measuring": False},
        {"measuring": True, "now_s": 23.3},
        {"now_s": 24.1},
        {"now_s": 99},
    )
    assert "play button" in waiting["warning"] and last["warning"] is None
    assert experiment.commands == ["cmd=start"]
    assert_as_predicted(last, model.predict(write_export(tmp_path / "export", sent)))


def test_what_was_measured_before_the_first_poll_is_labelled(experiment, live, model, sent, tmp_path):
    (state,) = follow(live, experiment, {"now_s": 99})
    assert_as_predicted(state, model.predict(write_export(tmp_path / "export", sent)))


def test_an_experiment_that_stops_in_its_first_half_second_is_not_taken_for_cleared(experiment, live):
    before, after = follow(live, experiment, {"now_s": 0.3}, {"now_s": 8})
    assert before["session"] == after["session"] and after["activity"]


def test_a_pause_before_the_first_poll_is_a_gap(experiment, live):
    events = [("START", 0, 100), ("PAUSE", 20.01, 120), ("START", 20.01, 150)]
    experiment.events = [dict(zip(("event", "experimentTime", "systemTime"), e, strict=True)) for e in events]
    bouts = follow(live, experiment, {"now_s": 40})[-1]["bouts"]
    assert not [bout for bout in bouts if bout["start_s"] < 49 and bout["end_s"] > 21]
    assert bouts[-1]["end_s"] > 68


def test_a_pause_is_a_gap(experiment, live):
    changes = [{"now_s": 20}, {"now_s": 21, "measuring": False}, {"now_s": 40, "measuring": True}]
    bouts = follow(live, experiment, *changes)[-1]["bouts"]
    assert not [bout for bout in bouts if bout["start_s"] < 21.5 < bout["end_s"]]
    assert bouts[-1]["end_s"] > 38 and experiment.commands == []


@pytest.mark.parametrize("change", [{"session": "b"}, {}], ids=["another experiment", "cleared"])
def test_it_begins_afresh(change, experiment, live):
    before, after = follow(live, experiment, {"now_s": 40}, {"now_s": 8} | change)
    assert before["steps"] > 20 and after["steps"] == 0 and 4 < after["labelled_s"] <= 8.02


def test_a_missing_sensor_is_named(experiment, live):
    del experiment.sources["accelerometer"]
    (state,) = follow(live, experiment, {"now_s": 8})
    assert "Acceleration with g" in state["warning"] and state["activity"] is None


def test_no_answer_and_a_wrong_answer_are_told_apart(experiment, live):
    async def warning(address):
        polling = asyncio.create_task(phyphox.poll(address, live.phones))
        name = f"phyphox {address.removeprefix('http://')}"
        while not (
            found := [s["warning"] for s in live.phones.states() if s["device"] == name and s["warning"]]
        ):
            await asyncio.sleep(0.005)
        assert polling.cancel()
        return found[0]

    with dead_port() as port:
        assert "Allow remote access" in asyncio.run(warning(f"http://127.0.0.1:{port}"))
    experiment.answer = lambda path: ["something", "else"]
    with experiment.served() as address:
        assert "not phyphox's" in asyncio.run(warning(address))


def test_addresses():
    assert phyphox.address_of("127.0.0.1:8080/") == "http://127.0.0.1:8080"
    for wrong in ("", "file:///x", "http://127.0.0.1:port", "http://[", "127.0.0.1/get?accX"):
        with pytest.raises(InputError, match="not an address"):
            phyphox.address_of(wrong)
