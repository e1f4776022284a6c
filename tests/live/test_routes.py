"""Several phones, restarts, replies, limits and the token."""

import asyncio
import json

import pytest

from harcube.live import app, phones, server
from tests.live.mocks import Live, messages, readings

PLACE = {"name": "location", "time": 1_750_000_000_500_000_000, "values": {"latitude": 51.75123}}


def only(message, *names):
    return message | {"payload": [entry for entry in message["payload"] if entry["name"] in names]}


def changed(message, **fields):
    return message | {"payload": [entry | fields for entry in message["payload"]]}


def test_phones_are_kept_apart_and_stay_listed(live, sent):
    for still, running in zip(sent[:12], sent[-12:], strict=True):
        live.push(still | {"deviceId": "desk"}, running | {"deviceId": "park"}, wait_s=0.5)
    desk, park = live.states
    assert (desk["device"], desk["steps"], park["device"]) == ("desk", 0, "park")
    assert park["steps"] > 15 and desk["activity"] != park["activity"] and 0 < park["confidence"] <= 1
    assert len(park["signal"]) == 200 and max(park["signal"]) > 2 + max(desk["signal"])
    live.wait(10_000)
    assert live.states[1]["steps"] == park["steps"] and live.states[1]["silent_s"] > 10_000


def test_a_restart_begins_afresh_and_a_straggler_does_not_undo_it(live, sent):
    live.push(*sent[-12:-1])
    assert (steps := live.state["steps"]) > 15
    live.push(*(message | {"sessionId": "again"} for message in sent[:8]))
    live.push(sent[-1])
    assert (live.state["session"], live.state["steps"]) == ("again", 0)
    assert 4 < live.state["labelled_s"] <= 8
    assert [(own["session"], own["steps"]) for own in live.state["earlier"]] == [("walk", steps)]


@pytest.mark.parametrize(
    ("names", "switches"),
    [
        (["gyroscope"], "Accelerometer and Gravity"),
        (["gravity", "gyroscope"], "Accelerometer"),
        (["accelerometer", "gyroscope"], "Gravity"),
    ],
)
def test_a_reply_names_the_switch(names, switches, live, sent):
    message = sent[0] | {"payload": [*sent[0]["payload"], PLACE]}
    reply = live.push(only(message, *names), status=499)
    assert reply.startswith(f"Turn on {switches} in Sensor Logger") and live.state["warning"] == reply
    live.push(sent[1], only(message, "location"))
    assert live.state["warning"] is None


@pytest.mark.parametrize("kind", ["battery", "location", "nan"])
def test_a_slow_start_is_no_reason_for_advice_but_a_lasting_lack_is(kind, model, sent):
    first = sent[0] | {"payload": [PLACE | {"name": kind}]}
    if kind == "nan":
        first = changed(sent[0], values=dict.fromkeys("xyz", float("nan")))
    Live(model).push(first, *sent[1:4])
    live = Live(model)
    live.push(first, first)
    assert live.states == []
    words = "Accelerometer sends no numbers" if kind == "nan" else "Turn on Accelerometer and Gravity"
    assert live.push(first, status=499).startswith(words)


def on_a_watch(message, kind):
    if kind == "wear os":
        return [entry | {"name": f"watch{entry['name']}"} for entry in message["payload"]]
    starts = {"accelerometer": "acceleration", "gravity": "gravity", "gyroscope": "rotationRate"}
    values = {}
    for entry in message["payload"]:
        factor = -1 / 9.80665 if kind == "apple" and entry["name"] != "gyroscope" else 1
        own = {starts[entry["name"]] + axis.upper(): factor * v for axis, v in entry["values"].items()}
        values.setdefault(entry["time"], {}).update(own)
    return [{"name": "wrist motion", "time": time, "values": own} for time, own in values.items()]


@pytest.mark.parametrize("kind", ["apple", "apple, standardised", "wear os"])
def test_a_watch_is_served_alone_and_beside_its_phone(kind, model, sent):
    alone, both = Live(model), Live(model)
    for message in sent[-12:]:
        alone.push(message | {"payload": [*on_a_watch(message, kind), PLACE]})
        both.push(message | {"payload": [*on_a_watch(message, kind), *message["payload"]]})
    phone, watch = both.states
    assert watch == alone.state and (phone["worn"], watch["worn"]) == (None, "watch")
    assert watch["bouts"] == phone["bouts"] and watch["steps"] == phone["steps"] > 15
    gravities = [both.phones.rows_of("phone", worn, "walk")["gravity"].values for worn in (None, "watch")]
    assert gravities[0] == pytest.approx(gravities[1])


def test_the_built_in_model_does_without_a_gyroscope_and_even_without_gravity(model, sent):
    for names, status in ((["accelerometer", "gravity"], 200), (["accelerometer"], 499)):
        live = Live(model)
        live.push(*(only(message, *names) for message in sent[-10:]), status=status)
        assert live.state["activity"] in model.labels


def test_the_apps_test_of_the_address_is_no_phone(live, sent):
    live.push(sent[0] | {"payload": []}, sent[0] | {"payload": [{"name": "test", "time": 1}]})
    assert live.states == [] and live.told == ["A test push arrived, so the address works. Start recording."]


def test_an_iphones_signs(model):
    sensors = readings()
    iphone = {name: (t, v if name == "gyroscope" else -v) for name, (t, v) in sensors.items()}
    in_g = (iphone["gravity"][0], (iphone["gravity"][1] + iphone["accelerometer"][1]) / 9.80665)
    gravities = []
    for own, is_ios in (
        (sensors, False),
        (iphone, True),
        (iphone | {"accelerometeruncalibrated": in_g}, False),
    ):
        live = Live(model, is_ios=is_ios)
        live.push(messages(own)[0])
        gravities.append(live.phones._phones["phone", None].session.rows["gravity"].values.tolist())
    assert gravities[0] == gravities[1] == gravities[2]


def test_bad_messages_are_refused_and_the_phone_goes_on(live, sent):
    bodies = [b"", b"{", b"\xff\xfe\x00", b"[]", b"null", b"[" * 100_000, b'{"payload": []}']
    shapes = [
        sent[0] | {"payload": {"name": 1}},
        sent[0] | {"payload": [7]},
        sent[0] | {"deviceId": ["a"]},
        sent[0] | {"deviceId": "a" * 201},
        changed(sent[0], values={"x": "fast", "y": 0, "z": 0}),
        changed(sent[0], values={"x": [1, 2], "y": [1, 2], "z": [1, 2]}),
        changed(sent[0], values={"x": 0}),
        *(changed(sent[0], time=time) for time in (None, "soon", 10**30, -5, float("nan"), float("inf"))),
    ]
    for body in [*bodies, *map(json.dumps, shapes)]:
        assert live.request("POST", "/data", content=body).status_code == 400, body[:200]
    assert live.states == []
    live.push(*sent[:8])
    live.push(*(changed(sent[8], values=dict.fromkeys("xyz", bad)) for bad in (None, float("nan"), 1e300)))
    assert live.state["activity"] and live.state["warning"] is None


def test_times_in_another_unit_are_named(live, sent):
    for message in sent[:8]:
        payload = [entry | {"time": entry["time"] // 10**6} for entry in message["payload"]]
        live.push(message | {"payload": payload})
    assert live.state["activity"] is None and "nanoseconds" in live.state["warning"]


def test_the_limits(live, sent, monkeypatch):
    assert live.request("POST", "/data", content=b" " * (app.MOST_BODY_BYTES + 1)).status_code == 499
    brief = sent[0] | {"payload": sent[0]["payload"][::50]}

    monkeypatch.setattr(phones, "MESSAGES_AT_ONCE", 3)
    live.push(brief, brief, brief)
    assert "messages a second" in live.push(brief, status=499)
    live.wait(1 / phones.MESSAGES_A_SECOND)
    live.push(brief)

    monkeypatch.setattr(phones, "MOST_PHONES", 2)
    live.push(brief | {"deviceId": "second"})
    assert "2 phones are sending" in live.push(brief | {"deviceId": "third"}, status=499)
    live.wait(phones.SILENT_S + 1)
    live.push(brief | {"deviceId": "third"})

    monkeypatch.setattr(phones, "MOST_ROWS", 100)
    assert "lower rate" in live.push(sent[1] | {"deviceId": "third"}, status=499)
    for words in ("over 4 MB", "messages a second", "2 phones", "lower rate"):
        assert sum(words in text for text in live.told) == 1


def test_a_wrong_token_is_told_to_the_phone_the_page_and_once_to_the_terminal(model, sent):
    live = Live(model, token="secret")
    for _ in range(3):
        reply = live.request("POST", "/data?token=old", json=sent[0])
    assert reply.status_code == 499 and "Wrong token" in reply.text
    (notice,) = live.request("GET", "/state?token=secret").json()["notices"]
    assert live.told == [notice["text"]] == [f"Push from 127.0.0.1: {reply.text}"]
    live.wait(61)
    assert live.phones.notices() == []


@pytest.mark.parametrize("path", ["/", "/state", "/data", "/qr", "/elsewhere"])
def test_with_a_token_every_route_needs_it(path, model, sent):
    live = Live(model, token="secret")
    method = "POST" if path == "/data" else "GET"

    def status(query):
        return live.request(method, path + query, json=sent[0]).status_code

    refused = {status(query) for query in ("", "?token=", "?token=secre", "?token=é", "?secret")}
    assert refused == {499 if method == "POST" else 403}
    assert live.phones._phones == {}
    assert status("?token=secret") == (404 if path == "/elsewhere" else 200)


def test_without_a_token_other_sites_are_kept_out(live, sent):
    for headers in ({"host": "example.org:8000"}, {"host": "["}, {"origin": "http://example.org"}):
        assert live.request("GET", "/state", headers=headers).status_code == 403
        assert live.request("POST", "/data", json=sent[0], headers=headers).status_code == 403
    own = {"host": "localhost:8000", "origin": "http://localhost:8000"}
    assert live.request("GET", "/state", headers=own).json()["phones"] == []


@pytest.mark.parametrize("before", [b"", b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"], ids=["new", "reused"])
def test_a_connection_that_never_finishes_its_headers_is_closed(before, live, monkeypatch):
    monkeypatch.setattr(server, "_HEADERS_WAIT_S", 0.3)
    listener = server.listen(None, 0, None)

    async def stall(phones):
        reader, writer = await asyncio.open_connection(*listener.socket.getsockname())
        writer.write(before + b"GET / HTTP/1.1\r\n")
        closed = asyncio.create_task(reader.read())
        async with asyncio.timeout(60):
            while not closed.done():
                writer.write(b"X-Slow: 1\r\n")
                await asyncio.wait([closed], timeout=0.05)
        closed.exception()
        raise EOFError

    with listener.socket, pytest.raises(EOFError):
        server.serve(app.make_app(live.phones, {}, token=None), listener, live.phones, [stall])
