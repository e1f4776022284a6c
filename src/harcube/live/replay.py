"""Feeds a recording in at its own pace, as a phone would."""

import asyncio
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from harcube.errors import InputError
from harcube.inference.stretches import stretches_of
from harcube.live.messages import NAMES, Message, Readings, RefusedError
from harcube.live.phones import Phones
from harcube.pipeline.trained import Trained
from harcube.readers.datasets.simulated import simulated_outing
from harcube.readers.options import ReadOptions
from harcube.readers.sources import open_source
from harcube.signals.clock import SLOWEST_HZ
from harcube.signals.holes import LONGEST_HOLE_S
from harcube.signals.recording import Recording

_MESSAGE_S = 0.5


def read_one(path: str, options: ReadOptions, trained: Trained) -> Recording:
    """Refuses at once what the model cannot label."""
    if path == "simulated" and not Path(path).exists():
        recordings = [simulated_outing()]
    else:
        with open_source(path, options) as source:
            recordings = source.parts[0].read() if len(source.parts) == 1 else []
    if len(recordings) != 1:
        raise InputError(f"{path} does not hold exactly one recording. Give --replay one file or one export.")
    (recording,) = recordings
    trained.for_sensors(recording.sensors).usable(recording.sensors)
    return recording


def messages(recording: Recording, origin_ns: int) -> Iterator[tuple[float, Message]]:
    """Each with the seconds of samples that it holds. Gaps take no time to replay."""
    size = max(1, round(_MESSAGE_S * recording.rate_hz))
    end_s = -np.inf
    for stretch in stretches_of(recording, least_hz=min(SLOWEST_HZ, recording.rate_hz)):
        if stretch.fault:
            continue
        # A pause in which the recording's clock stood still has to show as a gap.
        start_s = max(stretch.start_s, end_s + LONGEST_HOLE_S + 1e-5)
        for first in range(0, stretch.length, size):
            stop = min(first + size, stretch.length)
            sensors = {}
            for name, values in stretch.sensors.items():
                usable = stretch.usable.get(name, [(first, stop)])
                rows = np.concatenate(
                    [np.arange(0), *(np.arange(max(a, first), min(b, stop)) for a, b in usable)]
                )
                if len(rows):
                    sensors[NAMES[name]] = Readings((rows - first) / recording.rate_hz, values[rows])
            first_ns = origin_ns + round((start_s + first / recording.rate_hz) * 1e9)
            yield (stop - first) / recording.rate_hz, Message(recording.name, "replay", first_ns, sensors)
        end_s = start_s + stretch.length / recording.rate_hz


async def replay(recording: Recording, speed: float, phones: Phones) -> None:
    phone = phones.pin(recording.name)
    due_s = time.monotonic()
    try:
        for length_s, message in messages(recording, time.time_ns()):
            due_s += length_s / speed
            await asyncio.sleep(max(0, due_s - time.monotonic()))
            phones.take(phone, message)
    except RefusedError as refusal:
        phone.advice = str(refusal)
    else:
        phone.advice = "The replay has ended."
