"""What a file or folder holds, and what the reader concluded about it."""

import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from harcube.errors import InputError
from harcube.readers.options import ReadOptions
from harcube.readers.sources import open_source
from harcube.signals.recording import SENSOR_UNITS, Recording

_NO_OPTIONS = ReadOptions()
_PARTICULARS = re.compile(r"(?<!\w)'[^']*'|(?<![\w^/])-?\d[\d.,]*(e[+-]?\d+)?")


def inspect(path: str | Path, options: ReadOptions = _NO_OPTIONS) -> dict[str, Any]:
    """A JSON-ready summary. In a folder of exports, the files that cannot be read are in `errors`."""
    recordings: list[dict[str, Any]] = []
    faults: dict[str, str] = {}
    with open_source(path, options) as source:
        for part in source.parts:
            with source.reading(part, faults):
                recordings += [_describe(recording, source.format) for recording in part.read()]
    errors = [{"recording": name, "error": fault} for name, fault in faults.items()]
    if not recordings:
        raise InputError(f"None of the {len(errors)} recordings in {path} can be read. {errors[0]['error']}")
    formats = {recording["format"] for recording in recordings}
    activities_s: Counter[str] = Counter()
    for recording in recordings:
        activities_s.update(recording["activities_s"])
    sensors = {name: [r for r in recordings if name in r["sensors"]] for name in SENSOR_UNITS}
    return {
        "format": formats.pop() if len(formats) == 1 else source.format,
        "duration_s": round(sum(recording["duration_s"] for recording in recordings), 3),
        "segments": sum(recording["segments"] for recording in recordings),
        "sensors": {name: _pool(name, having) for name, having in sensors.items() if having},
        "subjects": sorted({recording["subject"] for recording in recordings}),
        "positions": sorted({recording["position"] for recording in recordings}),
        "activities": sorted(activities_s),
        "activities_s": {name: round(activities_s[name], 3) for name in sorted(activities_s)},
        "credit": source.credit,
        "notes": _gather("notes", recordings),
        "warnings": _gather("warnings", recordings) + [f"Left out {error['error']}" for error in errors],
        "errors": errors,
        "recordings": recordings,
    }


def _describe(recording: Recording, format: str) -> dict[str, Any]:
    rates_hz = getattr(recording, "native_rates_hz", {})
    start = recording.time_at(recording.segments[0].start_s)
    counts = recording.activity_counts()
    return {
        "name": recording.name,
        "format": getattr(recording, "format", format),
        "subject": recording.subject,
        "position": recording.position,
        "attributes": recording.attributes,
        "start": start.isoformat() if start else None,
        "time_zone": recording.zone,
        "rate_hz": float(recording.rate_hz),
        "duration_s": round(recording.duration_s, 3),
        "segments": recording.stretch_count,
        "sensors": {
            name: {
                "rate_hz": round(float(rates_hz.get(name, recording.rate_hz)), 3),
                "mean": values.mean(axis=0, dtype=np.float64).round(4).tolist(),
                "unit": SENSOR_UNITS[name],
            }
            for name, values in recording.sensors.items()
        },
        "activities_s": {
            name: round(int(count) / recording.rate_hz, 3)
            for name, count in zip(recording.activities, counts, strict=True)
            if count
        },
        "notes": recording.notes,
        "warnings": recording.warnings,
    }


def _pool(sensor: str, recordings: list[dict[str, Any]]) -> dict[str, Any]:
    """The median rate, and the mean over time."""
    own = [recording["sensors"][sensor] for recording in recordings]
    weights = [recording["duration_s"] + 1e-9 for recording in recordings]
    return {
        "rate_hz": float(np.median([one["rate_hz"] for one in own])),
        "mean": np.average([one["mean"] for one in own], axis=0, weights=weights).round(4).tolist(),
        "unit": SENSOR_UNITS[sensor],
    }


def _gather(key: str, recordings: list[dict[str, Any]]) -> list[str]:
    """Each message once, with the recordings that it concerns unless it concerns all."""
    names: dict[str, list[str]] = {}
    for recording in recordings:
        for message in dict.fromkeys(recording[key]):
            names.setdefault(message, []).append(recording["name"])
    return [
        message
        if len(own) == len(recordings)
        else f"{own[0]}{f' and {len(own) - 1} more' if own[1:] else ''}: {message}"
        for message, own in names.items()
    ]


def summarise(messages: Iterable[tuple[str, str]], total: int) -> list[str]:
    """One line for all the messages that differ only in their numbers and names, the commonest first.

    Each message comes with the name of its recording, of which there are `total`.
    """
    alike: dict[str, dict[str, list[str]]] = {}
    for name, message in messages:
        kind = _PARTICULARS.sub("#", message.replace(name, "#") if total > 1 else message)
        alike.setdefault(kind if total > 1 else message, {}).setdefault(name, []).append(message)
    lines = []
    for by_name in sorted(alike.values(), key=len, reverse=True):
        name, (message, *_) = next(iter(by_name.items()))
        is_same = all(own == [message] for own in by_name.values())
        if is_same and len(by_name) == total:
            lines.append(message)
            continue
        line = message if name in message else f"{name}: {message}"
        more = len(by_name) - 1
        lines.append(f"{line} ({'Also' if is_same else 'Much the same'} in {more} more.)" if more else line)
    return lines
