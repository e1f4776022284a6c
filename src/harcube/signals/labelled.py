"""Recordings as labelled xarray data."""

from collections.abc import Iterable
from datetime import datetime
from itertools import pairwise
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd
import xarray as xr

from harcube.errors import InputError
from harcube.signals.recording import SENSOR_UNITS, UNLABELLED, Recording, Segment

AXES = np.array(["x", "y", "z"], object)


def sensor_variables(sensors: dict[str, np.ndarray], along: str) -> dict[str, xr.Variable]:
    return {
        name: xr.Variable((along, "axis"), values, {"units": SENSOR_UNITS[name]})
        for name, values in sensors.items()
    }


def to_dataset(recording: Recording) -> xr.Dataset:
    """Sensors over `time` and `axis`. `activity` is empty where a sample has no label.

    A sensor is NaN where it has no usable samples.
    """
    lengths = [segment.stop - segment.start for segment in recording.segments]
    seconds = [
        segment.start_s + np.arange(length) / recording.rate_hz
        for segment, length in zip(recording.segments, lengths, strict=True)
    ]
    coords = {
        "time": ("time", np.concatenate(seconds), {"units": "s"}),
        "axis": AXES,
        "activity": ("time", np.array([*recording.activities, ""], object)[recording.labels]),
        "segment": ("time", np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)),
    }
    attrs = {
        **recording.attributes,
        "recording": recording.name,
        "subject": recording.subject,
        "position": recording.position,
        "rate_hz": recording.rate_hz,
        "notes": list(recording.notes),
        "warnings": list(recording.warnings),
    }
    if start := recording.time_at(0.0, Segment(0, 0)):
        attrs["start"] = start.isoformat()
    if recording.zone:
        attrs["time_zone"] = recording.zone
    if any(segment.paused_s for segment in recording.segments):
        attrs["paused_s"] = [segment.paused_s for segment in recording.segments]
    if any(segment.slow_hz for segment in recording.segments):
        attrs["logged_hz"] = [segment.slow_hz or recording.rate_hz for segment in recording.segments]
    sensors = dict(recording.sensors)
    for name in {name for segment in recording.segments for name in segment.without}:
        lacks = np.repeat([name in segment.without for segment in recording.segments], lengths)
        sensors[name] = np.where(lacks[:, None], np.float32("nan"), sensors[name])
    return xr.Dataset(sensor_variables(sensors, "time"), coords, attrs)


def from_dataset(dataset: xr.Dataset) -> Recording:
    """The samples of what `to_dataset` gave, or of a part of it. It is split at gaps and at NaN."""
    if "rate_hz" not in dataset.attrs or "time" not in dataset.dims:
        raise InputError("The dataset lacks `time` or the attribute rate_hz. Pass what harcube.read returns.")
    rate_hz = float(dataset.attrs["rate_hz"])
    seconds = dataset["time"].values
    jumps = np.abs(np.diff(seconds) * rate_hz - 1) > 0.01
    if "segment" in dataset.coords:
        jumps |= np.diff(dataset["segment"].values) != 0
    sensors = {name: dataset[name].transpose("time", ...).values for name in SENSOR_UNITS if name in dataset}
    lacks = {
        name: np.isnan(own).any(axis=-1) for name, own in sensors.items() if np.isnan(own.min(initial=0))
    }
    for name, rows in lacks.items():
        jumps |= np.diff(rows)
        sensors[name] = np.where(rows[:, None], 0, sensors[name])
    edges = [0, *(np.flatnonzero(jumps) + 1).tolist(), len(seconds)] if len(seconds) else []

    def noted(attribute: str, row: int) -> float:
        is_noted = attribute in dataset.attrs and "segment" in dataset.coords
        return float(dataset.attrs[attribute][dataset["segment"].values[row]]) if is_noted else 0.0

    segments = tuple(
        Segment(
            start,
            stop,
            float(seconds[start]),
            noted("paused_s", start),
            without=tuple(name for name, rows in lacks.items() if rows[start]),
            slow_hz=logged_hz if 0 < (logged_hz := noted("logged_hz", start)) < rate_hz else None,
        )
        for start, stop in pairwise(edges)
    )
    labels, activities = _coded_labels(dataset)
    began = dataset.attrs.get("start")
    return Recording(
        name=dataset.attrs.get("recording", ""),
        subject=dataset.attrs.get("subject", ""),
        position=dataset.attrs.get("position", ""),
        rate_hz=rate_hz,
        sensors=sensors,
        labels=labels,
        activities=activities,
        segments=segments,
        warnings=list(dataset.attrs.get("warnings", ())),
        start=datetime.fromisoformat(began) if began else None,
        zone=dataset.attrs.get("time_zone"),
    )


def _coded_labels(dataset: xr.Dataset) -> tuple[np.ndarray, tuple[str, ...]]:
    """The code of each sample's `activity`, and their names. An empty or missing value is no label."""
    if "activity" not in dataset.variables:
        return np.full(dataset.sizes["time"], UNLABELLED), ()
    codes, names = pd.factorize(dataset["activity"].broadcast_like(dataset["time"]).values)
    activities = tuple(str(name) for name in names if name != "")
    recoded = [UNLABELLED if name == "" else activities.index(str(name)) for name in names]
    return np.array([*recoded, UNLABELLED], np.int16)[codes], activities


def to_tree(recordings: Iterable[Recording], attrs: dict[str, Any]) -> xr.DataTree:
    """One node at `/<subject>/<position>/<recording>`."""
    nodes = {"/": xr.Dataset(attrs=attrs)}
    for recording in recordings:
        path = "/".join(map(_node_name, (recording.subject, recording.position, recording.name)))
        while path in nodes:
            path += "+"
        nodes[path] = to_dataset(recording)
    return xr.DataTree.from_dict(nodes)


def _node_name(name: str) -> str:
    return quote(name, safe=" ") if "/" in name else name if name.strip(".") else f"_{name}"
