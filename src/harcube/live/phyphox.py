"""Polls phyphox's remote access. It starts an idle experiment once, and never stops or clears one."""

import asyncio
import json
import time
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

import httpx
import numpy as np

from harcube.errors import InputError
from harcube.live.messages import NAMES, Message, Readings, RefusedError, valid_rows
from harcube.live.phones import Phone, Phones, missing_sensors

_SENSORS = {
    "accelerometer": "acc",
    "linear_acceleration": "linacc",
    "gyroscope": "gyro",
    "magnetic_field": "mag",
}
_EXPERIMENT_SENSORS = {
    "acc": "Acceleration with g",
    "linacc": "Acceleration (without g)",
    "gyro": "Gyroscope",
    "mag": "Magnetometer",
}
POLL_EVERY_S = 0.25
RETRY_AFTER_S = 2.0
_ANSWER_WAIT_S = 20.0
_MOST_BYTES = 100_000_000
_NOT_MEASURING = "phyphox is not measuring. Press its play button."
_MESSAGE_S = 10.0
_SHORTEST_PAUSE_S = 1.5
"""Longer than a hole that would be bridged."""


def address_of(given: str) -> str:
    """The base URL, from an address as phyphox shows it, with or without `http://`."""
    try:
        parts = urlsplit(given if "://" in given else f"http://{given}")
        is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        httpx.URL(parts.geturl())
    except (ValueError, httpx.InvalidURL):
        is_valid = False
    if not is_valid or parts.username or parts.query:
        raise InputError(
            f"--phyphox {given} is not an address. Give the one that the app shows at its bottom."
        )
    return f"{parts.scheme}://{parts.netloc}{parts.path.rstrip('/')}"


@dataclass
class _Experiment:
    """One experiment, until it is cleared or another is opened."""

    buffers: dict[str, list[str]]
    """The names of t, x, y and z, by sensor."""
    name: str = field(default_factory=lambda: str(time.time_ns()))
    app_session: Any = None
    latest_s: dict[str, float] = field(default_factory=dict)
    origin_ns: int | None = None
    pauses_s: dict[float, float] = field(default_factory=dict)
    """The length of each, by the time at which the app's clock stood still. Added back, they are gaps."""
    paused_since_s: float | None = None


async def poll(address: str, phones: Phones) -> None:
    """Polls a phone until cancelled. One that is out of reach is asked again, from where it was left."""
    phone = phones.pin(f"phyphox {urlsplit(address).netloc}")
    run = None
    is_first_contact = True
    async with httpx.AsyncClient(base_url=address, trust_env=False, timeout=5) as client:
        while True:
            wait_s = RETRY_AFTER_S
            try:
                run = run or _Experiment(_buffers(await _get(client, "/config")))
                goes_on = await _follow(client, run, phone, phones)
                should_start = is_first_contact and phone.advice == _NOT_MEASURING and not run.latest_s
                is_first_contact = False
                if should_start:
                    await _get(client, "/control", {"cmd": "start"})
                run = run if goes_on else None
                wait_s = POLL_EVERY_S
            except (httpx.TransportError, TimeoutError):
                phone.advice = "No answer. In phyphox's menu, tick Allow remote access, on this network."
            except RefusedError as refusal:
                phone.advice = str(refusal)
            except (httpx.HTTPError, ValueError, TypeError, LookupError, AttributeError, RecursionError):
                phone.advice = "The answer is not phyphox's. Give the address that the app shows."
                run = None
            await asyncio.sleep(wait_s)


async def _get(client: httpx.AsyncClient, path: str, query: dict[str, str] | None = None) -> Any:
    url = f"{path}?{urlencode(query, quote_via=quote)}" if query else path  # iOS does not read + as a space.
    body = bytearray()
    async with asyncio.timeout(_ANSWER_WAIT_S), client.stream("GET", url) as response:
        response.raise_for_status()
        async for chunk in response.aiter_bytes():
            body += chunk
            if len(body) > _MOST_BYTES:
                raise RefusedError("The experiment holds too much. Clear its data in phyphox.")
    return json.loads(body)


def _buffers(config: Any) -> dict[str, list[str]]:
    buffers = {}
    for own in config["inputs"]:
        outputs = own.get("outputs", [])
        names = dict(outputs) if isinstance(outputs, dict) else {k: v for o in outputs for k, v in o.items()}
        if own.get("source") in _SENSORS and names.keys() >= set("txyz"):
            buffers[_SENSORS[own["source"]]] = [str(names[part]) for part in "txyz"]
    return buffers


async def _follow(client: httpx.AsyncClient, run: _Experiment, phone: Phone, phones: Phones) -> bool:
    """Takes what is new. False if the run is over."""
    query: dict[str, str] = {}
    for sensor, (clock, *axes) in run.buffers.items():
        query |= _after(run.latest_s.get(sensor, 0.0), clock, axes)
    answer = await _get(client, "/get", query)
    status = answer["status"]
    if run.app_session not in (None, status["session"]):
        return False
    run.app_session = status["session"]
    rows = {sensor: _rows(answer["buffer"], names, run, sensor) for sensor, names in run.buffers.items()}
    rows = {sensor: own for sensor, own in rows.items() if len(own.times_s)}
    if run.latest_s and not rows and await _is_cleared(client, run):
        return False
    if status["measuring"] and run.paused_since_s is not None:
        at_s = max(run.latest_s.values())
        length_s = max(_SHORTEST_PAUSE_S, time.monotonic() - run.paused_since_s)
        run.pauses_s[at_s] = run.pauses_s.get(at_s, 0) + length_s
        run.paused_since_s = None
    elif not status["measuring"] and run.paused_since_s is None and (rows or run.latest_s):
        run.paused_since_s = time.monotonic()
    phone.advice = _advice(run, phones, is_measuring=status["measuring"])
    if rows:
        if not run.latest_s:
            run.pauses_s = await _past_pauses(client, max(own.times_s[-1] for own in rows.values()))
        run.latest_s |= {sensor: float(own.times_s[-1]) for sensor, own in rows.items()}
        await _send(rows, run, phone, phones)
    return True


def _after(time_s: float, clock: str, axes: list[str]) -> dict[str, str]:
    """The query for the values after a time. The apps take its logarithm, so it has to be above zero."""
    if time_s <= 0:
        return dict.fromkeys([clock, *axes], "full")
    return {clock: repr(time_s), **dict.fromkeys(axes, f"{time_s!r}|{clock}")}


async def _past_pauses(client: httpx.AsyncClient, until_s: float) -> dict[float, float]:
    """The length of each pause before this time of the app's clock, if the app lists its events."""
    try:
        return {
            float(start["experimentTime"]): max(_SHORTEST_PAUSE_S, start["systemTime"] - pause["systemTime"])
            for pause, start in pairwise(await _get(client, "/time"))
            if (pause["event"], start["event"]) == ("PAUSE", "START") and start["experimentTime"] < until_s
        }
    except (httpx.HTTPError, ValueError, TypeError, LookupError):
        return {}


def _rows(buffers: Any, names: list[str], run: _Experiment, sensor: str) -> Readings:
    """The app may be read between two buffers' updates, so some may be a value longer."""
    columns = [np.array(buffers[name]["buffer"], float).ravel() for name in names]
    table = np.column_stack([column[: min(map(len, columns))] for column in columns])
    rows = valid_rows(table[:, 0], table[:, 1:])
    return rows.where((rows.times_s > run.latest_s.get(sensor, -np.inf)) & (rows.times_s < 1e8))


async def _is_cleared(client: httpx.AsyncClient, run: _Experiment) -> bool:
    """Asks again for a sample that it has given already."""
    sensor, latest_s = next(iter(run.latest_s.items()))
    clock = run.buffers[sensor][0]
    answer = await _get(client, "/get", _after(latest_s - 0.5, clock, []))
    return not any(time_s is not None and time_s >= latest_s for time_s in answer["buffer"][clock]["buffer"])


async def _send(rows: dict[str, Readings], run: _Experiment, phone: Phone, phones: Phones) -> None:
    """In pieces, since an experiment may have run for long before the first poll."""
    paused_s = np.cumsum([0, *run.pauses_s.values()])
    rows = {
        name: Readings(own.times_s + paused_s[np.searchsorted(list(run.pauses_s), own.times_s)], own.values)
        for name, own in rows.items()
    }
    if run.origin_ns is None:
        run.origin_ns = time.time_ns() - round(max(own.times_s[-1] for own in rows.values()) * 1e9)
    for piece in np.unique(np.concatenate([own.times_s // _MESSAGE_S for own in rows.values()])):
        taken = {name: own.where(own.times_s // _MESSAGE_S == piece) for name, own in rows.items()}
        taken = {name: own for name, own in taken.items() if len(own.times_s)}
        start_s = min(float(own.times_s[0]) for own in taken.values())
        shifted = {NAMES[name]: Readings(own.times_s - start_s, own.values) for name, own in taken.items()}
        origin_ns = run.origin_ns + round(start_s * 1e9)
        phones.take(phone, Message(phone.device, run.name, origin_ns, shifted))
        await asyncio.sleep(0)


def _advice(run: _Experiment, phones: Phones, *, is_measuring: bool) -> str | None:
    if missing := missing_sensors(phones.settings.trained, run.buffers):
        names = " and ".join(_EXPERIMENT_SENSORS[sensor] for sensor in missing)
        return (
            f"In phyphox, open an experiment that has {names}. Under +, a simple experiment can have several."
        )
    return None if is_measuring else _NOT_MEASURING
