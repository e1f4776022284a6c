"""Serves an exported page, and feeds it a recording as a phone's browser would."""

import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np

_DISPATCH = """async rows => {
  const labels = [];
  for (const [ms, x, y, z, alpha, beta, gamma] of rows) {
    const fields = {accelerationIncludingGravity: {x, y, z}, rotationRate: {alpha, beta, gamma}};
    const event = new DeviceMotionEvent("devicemotion", fields);
    const before = calls;
    dispatchEvent(Object.defineProperty(event, "timeStamp", {value: ms}));
    if (calls !== before) labels.push(await calls.then(() => document.getElementById("settled").textContent));
  }
  return labels;
}"""


class _QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@contextmanager
def served(folder):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(_QuietHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


def motion_events(samples, rate_hz, *, uneven=False, sign=1):
    """Rows of milliseconds, m/s² and degrees a second. Uneven ones come at about 60 Hz, and 2% are lost."""
    values = np.hstack([sign * samples["acc"], np.degrees(samples["gyro"])]).astype(float)
    times_s = np.arange(len(values)) / rate_hz
    if uneven:
        rng = np.random.default_rng(0)
        at_s = np.arange(0, times_s[-1], 1 / 60)
        at_s = (at_s + rng.uniform(0, 0.008, len(at_s)))[rng.random(len(at_s)) > 0.02]
        times_s, values = at_s, np.column_stack([np.interp(at_s, times_s, column) for column in values.T])
    return np.column_stack([1000 * times_s, values])


def feed(page, events):
    """The final label after each call of the graph."""
    return page.evaluate(
        f"text => ({_DISPATCH})(JSON.parse(text))", str(events.tolist()).replace("nan", "null")
    )
