"""50 mock phones push to `harcube live` at 100 Hz, on loopback: `python -m benchmarks.live`.

Each sends accelerometer, gravity and gyroscope once a second, on a jittered clock of its own, and one message
in twenty comes after the next. The state is read twice a second, as by an open page. A session keeps its last
minute, so memory is compared from the 90th second on.
"""

import asyncio
import json
import ssl
import subprocess
import sys
import time
from dataclasses import dataclass, field

import httpx
import numpy as np
import psutil

from benchmarks.common import options, verdict
from harcube.readers.datasets.simulated import simulate

RATE_HZ = 100
_ACTIVITIES = ("walking", "sitting", "running", "biking")
_BOUT_S = 15
_FIRST_LABELS_S = 10
_SETTLED_S = 90
_MOST_START_S = 3
_MOST_BEHIND_S = 10
_MOST_GROWTH = 0.05
_NO_TLS = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
"""Spares each client the loading of certificates."""


@dataclass
class Measured:
    started_s: dict[str, float] = field(default_factory=dict)
    """When each phone began to record."""
    replies_s: list[float] = field(default_factory=list)
    behind_s: list[float] = field(default_factory=list)
    """Whenever the state was read: how long ago each phone's latest window had ended."""
    megabytes: list[float] = field(default_factory=list)
    steps: list[int] = field(default_factory=list)


def payloads() -> list[str]:
    """For each second of an outing, a payload with `%d` for each time."""
    own = {r.name: r for r in simulate(1, _BOUT_S)[0].read() if r.position == "pocket"}
    values = np.vstack([np.hstack([own[a].sensors["acc"], own[a].sensors["gyro"]]) for a in _ACTIVITIES])
    places = np.linspace(0, len(values), len(_ACTIVITIES) * _BOUT_S * RATE_HZ, endpoint=False)
    values = np.column_stack([np.interp(places, np.arange(len(values)), column) for column in values.T])
    texts = []
    for second in values.reshape(-1, RATE_HZ, 6):
        gravity = np.tile(second[:, :3].mean(axis=0), (RATE_HZ, 1))
        sensors = {"accelerometer": second[:, :3] - gravity, "gravity": gravity, "gyroscope": second[:, 3:]}
        entries = [
            f'{{"name":"{name}","time":%d,"values":{{"x":{x},"y":{y},"z":{z}}}}}'
            for name, rows in sensors.items()
            for x, y, z in rows.tolist()
        ]
        texts.append(",".join(entries))
    return texts


async def phone(number: int, seconds: int, url: str, texts: list[str], measured: Measured) -> None:
    rng = np.random.default_rng(number)
    started_s = time.monotonic() + rng.uniform()
    measured.started_s[str(number)] = started_s
    origin_ns = time.time_ns()
    second_ns = 1e9 * rng.uniform(0.999, 1.001)
    waiting: list[str] = []
    async with httpx.AsyncClient(trust_env=False, verify=_NO_TLS, timeout=60) as client:
        for second in range(seconds):
            await asyncio.sleep(started_s + second + 1 - time.monotonic())
            within = (np.arange(RATE_HZ) + rng.uniform(-0.3, 0.3, RATE_HZ)) / RATE_HZ
            times_ns = origin_ns + ((second + within) * second_ns).astype(np.int64)
            payload = texts[(second + number) % len(texts)] % tuple(times_ns.tolist() * 3)
            waiting.append(
                f'{{"messageId":{second},"sessionId":"s","deviceId":"{number}","payload":[{payload}]}}'
            )
            while waiting and (len(waiting) > 1 or second == seconds - 1 or rng.uniform() > 0.05):
                asked_s = time.monotonic()
                (await client.post(url, content=waiting.pop())).raise_for_status()
                measured.replies_s.append(time.monotonic() - asked_s)


async def watch(url: str, server: psutil.Process, seconds: int, measured: Measured) -> None:
    started_s = time.monotonic()
    async with httpx.AsyncClient(trust_env=False, verify=_NO_TLS, timeout=60) as client:
        while time.monotonic() - started_s < seconds + 2:
            await asyncio.sleep(0.5)
            phones = (await client.get(url)).json()["phones"]
            measured.steps = [own["steps"] for own in phones]
            elapsed_s = time.monotonic() - started_s
            if _FIRST_LABELS_S < elapsed_s < seconds:
                ends_s = (measured.started_s[own["device"]] + own["labelled_s"] for own in phones)
                measured.behind_s += [time.monotonic() - end_s for end_s in ends_s]
            if elapsed_s > min(_SETTLED_S, seconds / 2):
                measured.megabytes.append(server.memory_info().rss / 1e6)


async def load(urls: dict[str, str], server: psutil.Process, phones: int, seconds: int) -> Measured:
    measured = Measured()
    texts = payloads()
    sending = (phone(number, seconds, urls["push_url"], texts, measured) for number in range(phones))
    await asyncio.gather(*sending, watch(urls["state_url"], server, seconds, measured))
    return measured


def main() -> int:
    parser = options(__doc__)
    parser.add_argument("--model", default="phone")
    parser.add_argument("--seconds", type=int, default=240)
    arguments = parser.parse_args()
    phones = 3 if arguments.quick else 50
    seconds = 12 if arguments.quick else arguments.seconds
    started_s = time.monotonic()
    command = [sys.executable, "-m", "harcube", "live", arguments.model, "--port", "0", "--json"]
    with psutil.Popen(command, stdout=subprocess.PIPE) as server:
        try:
            urls = json.loads(server.stdout.readline())
            httpx.get(urls["state_url"], trust_env=False, verify=_NO_TLS).raise_for_status()
            start_s = time.monotonic() - started_s
            before_s = sum(server.cpu_times()[:2])
            measured = asyncio.run(load(urls, server, phones, seconds))
            cores = (sum(server.cpu_times()[:2]) - before_s) / seconds
        finally:
            server.terminate()
    early, late = (float(np.mean(half)) for half in np.array_split(measured.megabytes, 2))
    behind_s = np.percentile(measured.behind_s, [50, 99])
    replies_ms = 1000 * np.percentile(measured.replies_s, [50, 99])
    print(f"Ready in {start_s:.2f} s. {phones} phones for {seconds} s took {cores:.2f} of a core.")
    print(f"Replies: {replies_ms[0]:.0f} ms, and {replies_ms[1]:.0f} ms at the 99th percentile.")
    print(f"The labels are {behind_s[0]:.1f} s old, and {behind_s[1]:.1f} s at the 99th percentile.")
    print(f"Memory: {early:.0f} MB, and {late:.0f} MB in the later half.")
    agree = (
        len(measured.replies_s) == phones * seconds and len(measured.steps) == phones and any(measured.steps)
    )
    met = start_s < _MOST_START_S and behind_s[1] < _MOST_BEHIND_S and late < early * (1 + _MOST_GROWTH)
    target = "ready in 3 s, labels under 10 s old, memory within 5%"
    return verdict(agree=agree, met=met, target=target, quick=arguments.quick)


if __name__ == "__main__":
    raise SystemExit(main())
