"""Phones that are not real: a simulated outing, as Sensor Logger pushes it and as phyphox serves it."""

import asyncio
import json
import threading
from contextlib import contextmanager
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, unquote_plus, urlsplit

import httpx
import numpy as np

from harcube.inference.on_foot import chosen_on_foot
from harcube.live.app import make_app
from harcube.live.labeller import LiveSettings
from harcube.live.phones import Phones
from harcube.readers.datasets.simulated import simulate

START_NS = 1_750_000_000_000_000_000
OUTING = {"sitting": "pocket", "walking": "wrist", "running": "pocket"}
"""With positions at which the built-in model takes the simulated gaits for what they imitate."""
BOUT_S = 16


@cache
def _outing():
    own = {r.name: r for r in simulate(2, BOUT_S)[1].read() if r.position == OUTING.get(r.name)}
    sensors = {
        name: np.vstack([own[activity].sensors[name] for activity in OUTING]) for name in ("acc", "gyro")
    }
    return np.arange(len(sensors["acc"])) / own["walking"].rate_hz, sensors


def readings(rate_hz=50, jitter=0.0, gyro_hz=None, gyro_late_s=0.0):
    """Nanoseconds and values by the app's names. `jitter` is the spread of the intervals, as a share."""
    known_s, sensors = _outing()
    rng = np.random.default_rng(0)

    def sampled(sensor, own_hz, first_s):
        steps = np.clip(rng.normal(1, jitter, int((known_s[-1] - 0.5) * own_hz)), 0.2, None) / own_hz
        times_s = first_s + np.cumsum(steps) - steps[0]
        values = np.column_stack([np.interp(times_s, known_s, axis) for axis in sensors[sensor].T])
        return START_NS + np.rint(times_s * 1e9).astype(np.int64), values.round(4)

    times_ns, acc = sampled("acc", rate_hz, 0)
    gravity = np.tile(acc.mean(axis=0).round(4), (len(acc), 1))
    return {
        "accelerometer": (times_ns, (acc - gravity).round(4)),
        "gravity": (times_ns, gravity),
        "gyroscope": sampled("gyro", gyro_hz or rate_hz, gyro_late_s),
    }


def messages(sensors, device="phone", session="walk", every_s=1.0):
    payloads = {}
    for name, (times_ns, values) in sensors.items():
        for time_ns, (x, y, z) in zip(times_ns.tolist(), values.tolist(), strict=True):
            entry = {"name": name, "time": time_ns, "values": {"z": z, "y": y, "x": x}}
            payloads.setdefault((time_ns - START_NS) // int(every_s * 1e9), []).append(entry)
    return [
        {"messageId": number, "sessionId": session, "deviceId": device, "payload": payloads[number]}
        for number in sorted(payloads)
    ]


def write_export(folder, sent):
    """What the app would export of the samples in these messages."""
    folder.mkdir(parents=True)
    (folder / "Metadata.csv").write_text("version,platform,appVersion\n3,android,1.40\n")
    entries = sorted((entry for message in sent for entry in message["payload"]), key=lambda e: e["time"])
    for name in {entry["name"] for entry in entries}:
        lines = ["time,seconds_elapsed,z,y,x"]
        for entry in (entry for entry in entries if entry["name"] == name):
            cells = (entry["time"], (entry["time"] - START_NS) / 1e9, *entry["values"].values())
            lines.append(",".join(map(str, cells)))
        (folder / f"{name.title()}.csv").write_text("\n".join(lines) + "\n")
    return folder


class Live:
    """The routes without a socket, on a clock that the test moves."""

    def __init__(self, model, record=None, token=None, is_ios=False):
        self.now_s = 0.0
        settings = LiveSettings(model._trained, chosen_on_foot(model.labels, None))
        self.told = []
        self.phones = Phones(settings, record, clock=lambda: self.now_s, on_notice=self.told.append)
        self._transport = httpx.ASGITransport(make_app(self.phones, {}, token=token, is_ios=is_ios))

    def request(self, method, path, **options):
        async def ask():
            request = httpx.Request(method, f"http://127.0.0.1:8000{path}", **options)
            reply = await self._transport.handle_async_request(request)
            await reply.aread()
            return reply

        return asyncio.run(ask())

    def push(self, *sent, wait_s=0.0, status=200):
        for message in sent:
            reply = self.request("POST", "/data", content=json.dumps(message))
            assert reply.status_code == status, reply.text
            self.wait(wait_s)
        return reply.text

    def wait(self, seconds):
        self.now_s += seconds
        list(self.phones.tidy())

    @property
    def states(self):
        return self.request("GET", "/state").json()["phones"]

    @property
    def state(self):
        (state,) = self.states
        return state


def assert_as_predicted(state, timeline, steps_within=0):
    """Every label is the same if every bout is."""
    assert [bout["activity"] for bout in state["bouts"]] == [bout.activity for bout in timeline.bouts]
    edges_s = [(bout["start_s"], bout["end_s"]) for bout in state["bouts"]]
    expected_s = np.ravel([(bout.start_s, bout.end_s) for bout in timeline.bouts])
    np.testing.assert_allclose(np.ravel(edges_s)[:-1], expected_s[:-1], atol=2e-4)
    # The last label ends with the last sample, which an uneven clock can place a little differently.
    np.testing.assert_allclose(edges_s[-1][1], expected_s[-1], atol=0.01)
    assert state["activities_s"].keys() == timeline.activities_s.keys()
    assert state["activity"] == timeline.windows[-1].activity
    assert abs(state["steps"] - timeline.steps) <= steps_within


class Phyphox:
    """An experiment whose samples up to `now_s` have been measured, served as the app of `platform` does."""

    def __init__(self, sources, platform):
        self.platform = platform
        self.events = None
        self.sources = sources
        self.now_s = -1.0
        self.session = "a"
        self.measuring = True
        self.polls = 0
        self.commands = []

    def answer(self, path):
        url = urlsplit(path)
        if url.path == "/config":
            outputs = {source: [{part: f"{source} {part}"} for part in "xyzt"] for source in self.sources}
            return {"inputs": [{"source": source, "outputs": own} for source, own in outputs.items()]}
        if url.path == "/control":
            self.commands.append(url.query)
            return {"result": True}
        if url.path == "/time":
            return self.events
        assert url.path == "/get"
        self.polls += 1
        buffers = {}
        decode = unquote if self.platform == "ios" else unquote_plus
        for name, query in (map(decode, pair.split("=")) for pair in url.query.split("&")):
            after, _, reference = query.partition("|")
            source, part = name.split(" ")
            assert after == "full" or (reference or name) == f"{source} t"
            times_s, values = self.sources[source]
            column = times_s if part == "t" else values[:, "xyz".index(part)]
            is_measured = times_s <= self.now_s
            buffers[name] = {
                "size": 0,
                "buffer": self._values(column[is_measured], times_s[is_measured], after),
            }
        return {"buffer": buffers, "status": {"session": self.session, "measuring": self.measuring}}

    def _values(self, column, times_s, after):
        """Both apps raise a threshold by a unit of its eighth digit, which is NaN below zero."""
        with np.errstate(all="ignore"):
            threshold = -np.inf if after == "full" else float(after)
            threshold += 0 if after == "full" else 10 ** np.floor(np.log10(threshold / 1e7))
        if self.platform == "ios":
            return column[times_s > threshold].tolist()
        chosen = column[-1:] if np.isnan(threshold) else column[times_s > threshold]
        return [float(f"{value:.7e}") for value in chosen]

    @contextmanager
    def served(self):
        experiment = self
        self.lock = threading.Lock()

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                with experiment.lock:
                    body = json.dumps(experiment.answer(self.path)).encode()
                self.send_response(200)
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
            threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
            try:
                yield f"http://127.0.0.1:{server.server_port}"
            finally:
                server.shutdown()
