"""ActiGraph's .gt3x, by the maker's description at github.com/actigraph/GT3X-File-Format."""

import struct
import zipfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from harcube.errors import InputError
from harcube.readers.files import MAX_EXPANSION
from harcube.signals.uniform import MAX_SAMPLES, RATE_RANGE_HZ

_HEADER = struct.Struct("<BBIH")
_SEPARATOR = 0x1E
_PACKED, _EVENT, _PARAMETERS, _UNPACKED = 0x00, 0x03, 0x15, 0x1A
_FALLS_ASLEEP = b"\x08"
_TICKS_OF_1970_S = 62_135_596_800
_LONGEST_SLEEP_S = 60 * 86400
"""Longer than a battery lasts: the clock was set."""
_MOST_BYTES = 7 * MAX_SAMPLES


@dataclass
class Gt3x:
    times_s: np.ndarray
    """On the device's wall clock."""
    values_g: np.ndarray
    facts: dict[str, str]
    asleep_s: int = 0
    damaged_bytes: int = 0


@dataclass
class _Records:
    """The records of a log that hold a second of samples each."""

    stamps: list[int] = field(default_factory=list)
    payloads: list[memoryview] = field(default_factory=list)
    breaks: set[int] = field(default_factory=set)
    """The records after which the device was plugged in or the log is damaged, and so was not asleep."""
    is_asleep: bool = False
    last_stamp: int = 0
    """Of any record, up to the time at which the device was plugged in."""
    scale: float = 0.0
    damaged_bytes: int = 0


def read_gt3x(path: Path) -> Gt3x:
    """In idle sleep the device lies still and writes nothing: its last value holds, scaled to 1 g."""
    facts, data, is_log = _unzip(path)
    try:
        rate = int(facts["Sample Rate"])
        start_s, end_s = (
            int(facts.get(key, 0)) // 10**7 - _TICKS_OF_1970_S for key in ("Start Date", "Last Sample Time")
        )
        by_model = 341 if facts.get("Serial Number", "").startswith(("NEO", "CLE", "MRA")) else 256
        scale = float(facts.get("Acceleration Scale", "0").replace(",", ".")) or by_model
        if not RATE_RANGE_HZ[0] <= rate <= RATE_RANGE_HZ[1]:
            raise ValueError
    except (KeyError, ValueError) as error:
        raise InputError("its info.txt gives no usable rate, start or scale. Download it again.") from error
    if is_log:
        log = _scan(data, rate)
    else:  # the first layout: packed samples from the start on, and nothing else
        size = rate * 9 // 2
        payloads = [memoryview(data)[first : first + size] for first in range(0, len(data) - size + 1, size)]
        log = _Records(list(range(start_s, start_s + len(payloads))), payloads)
    if not log.stamps:
        raise InputError("it holds no raw samples. Set the device to record them, or export counts as CSV.")
    final_s = max(log.last_stamp, 0 if len(log.stamps) - 1 in log.breaks else end_s) if log.is_asleep else 0
    asleep = np.diff(log.stamps, append=final_s) - 1
    asleep[(asleep < 0) | (asleep > _LONGEST_SLEEP_S)] = 0
    asleep[[place for place in log.breaks if 0 <= place < len(asleep) - 1]] = 0
    places = np.cumsum(np.append(0, asleep + 1))
    if places[-1] * rate > MAX_SAMPLES:
        raise InputError(f"it is over the limit of {MAX_SAMPLES:,} samples. Export it as CSV, in parts.")
    values = np.empty((places[-1], rate, 3), np.float32)
    for first in range(0, len(log.payloads), 3600):
        own = log.payloads[first : first + 3600]
        values[places[first : first + len(own)]] = _counts(own, rate) / (log.scale or scale)
    for place in np.flatnonzero(asleep):
        last = values[places[place], -1]
        values[places[place] + 1 : places[place + 1]] = last / (np.linalg.norm(last) or 1)
    seconds = np.repeat(log.stamps - places[:-1], asleep + 1) + np.arange(places[-1])
    times_s = (seconds[:, None] + np.arange(rate) / rate).ravel()
    return Gt3x(times_s, values.reshape(-1, 3), facts, int(asleep.sum()), log.damaged_bytes)


def _unzip(path: Path) -> tuple[dict[str, str], bytes, bool]:
    """The lines of info.txt, the samples, and whether those are a log of records."""
    try:
        with zipfile.ZipFile(path) as archive:
            name = "log.bin" if "log.bin" in archive.namelist() else "activity.bin"
            size = sum(archive.getinfo(member).file_size for member in (name, "info.txt"))
            if size > min(_MOST_BYTES, max(10**9, MAX_EXPANSION * path.stat().st_size)):
                raise InputError(f"it unpacks to {size / 1e9:.3g} GB, over the limit. Export it as CSV.")
            lines = (line.partition(":") for line in archive.read("info.txt").decode("latin-1").splitlines())
            return (
                {key.strip(): text.strip() for key, _, text in lines},
                archive.read(name),
                name == "log.bin",
            )
    except (zipfile.BadZipFile, KeyError, RuntimeError) as error:
        raise InputError(f"it cannot be read ({error}). Download it from the device again.") from error


def _scan(data: bytes, rate: int) -> _Records:
    log = _Records()
    view = memoryview(data)
    # A record and its checksum give 0xFF together, which the running sum shows at its two ends.
    checks = np.bitwise_xor.accumulate(np.frombuffer(b"\0" + data, np.uint8)).data
    sizes = {_PACKED: (rate * 9 + 1) // 2, _UNPACKED: rate * 6}
    place = 0
    while place + _HEADER.size < len(data):
        separator, kind, stamp, size = _HEADER.unpack_from(data, place)
        stop = place + _HEADER.size + size + 1
        if separator != _SEPARATOR or stop > len(data) or checks[place] ^ checks[stop] != 0xFF:
            stop = found if (found := data.find(_SEPARATOR, place + 1)) > 0 else len(data)
            if data[place:stop].strip(b"\0"):  # zeros are padding
                log.damaged_bytes += stop - place
                log.breaks.add(len(log.stamps) - 1)
            place = stop
            continue
        payload = view[place + _HEADER.size : stop - 1]
        place = stop
        if len(log.stamps) - 1 not in log.breaks:
            log.last_stamp = stamp
        if size == sizes.get(kind):
            log.stamps.append(stamp)
            log.payloads.append(payload)
            log.is_asleep = False
        elif kind in sizes:
            log.breaks.add(len(log.stamps) - 1)
        elif kind == _EVENT and payload == _FALLS_ASLEEP:
            log.is_asleep = True
        elif kind == _PARAMETERS:
            for space, key, value in struct.iter_unpack("<HHI", payload[: size // 8 * 8]):
                if (space, key) == (0, 55):  # a fraction of 23 bits, and a power of two above it
                    log.scale = (value & 0x7FFFFF) / 2**23 * 2.0 ** (value >> 24)
    return log


def _counts(payloads: list[memoryview], rate: int) -> np.ndarray:
    """Seconds × samples × 3, from 16 bits in the order x, y, z, or from 12 in the order y, x, z."""
    counts = np.empty((len(payloads), rate, 3), np.int16)
    sizes = np.array([len(payload) for payload in payloads])
    for size in np.unique(sizes):
        rows = np.frombuffer(b"".join(own for own in payloads if len(own) == size), np.uint8).reshape(
            -1, size
        )
        if size == 6 * rate:
            counts[sizes == size] = rows.view("<i2").reshape(-1, rate, 3)
            continue
        starts = np.arange(3 * rate) * 3 // 2
        pairs = rows[:, starts].astype(np.uint16) << 8 | rows[:, starts + 1]
        pairs[:, 1::2] <<= 4
        counts[sizes == size] = (pairs.astype(np.int16) >> 4).reshape(-1, rate, 3)[:, :, [1, 0, 2]]
    return counts
