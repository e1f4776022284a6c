"""Feeds a recording in at its own pace, as a phone would."""

import asyncio
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from harcube.errors import InputError
from harcube.live.messages import NAMES, Message, RefusedError, Rows
from harcube.live.phones import Phones
from harcube.pipeline.trained import Trained
from harcube.readers.datasets.simulated import simulated_outing
from harcube.readers.options import ReadOptions
from harcube.readers.sources import open_source
from harcube.signals.clock import GAP_S
from harcube.signals.recording import Recording

_MESSAGE_S = 0.5
_SHORTEST_GAP_S = 1.0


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
    for segment in recording.segments:
        # A pause in which the recording's clock stood still has to show as a gap.
        start_s = segment.start_s if segment.start_s > end_s + GAP_S else end_s + _SHORTEST_GAP_S
        for first in range(segment.start, segment.stop, size):
            rows = slice(first, min(first + size, segment.stop))
            times_s = np.arange(rows.stop - first) / recording.rate_hz
            sensors = {NAMES[name]: Rows(times_s, values[rows]) for name, values in recording.sensors.items()}
            first_ns = origin_ns + round((start_s + (first - segment.start) / recording.rate_hz) * 1e9)
            yield len(times_s) / recording.rate_hz, Message(recording.name, "replay", first_ns, sensors)
        end_s = start_s + (segment.stop - segment.start) / recording.rate_hz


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
