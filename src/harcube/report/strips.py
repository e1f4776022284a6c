"""Time drawn as SVG that stretches to any width. Words stay in HTML, so they keep their size on a phone."""

import gzip
import json
import math
import zlib
from base64 import b64encode
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from markupsafe import Markup

from harcube.inference.days import LocalDay, local_time
from harcube.inference.tables import UNTOUCHED, name_of
from harcube.inference.timeline import clock
from harcube.report.markup import element
from harcube.report.panels import Panel

_UNITS = 2_000_000
"""Across a recording: 0.3 s in a week. Whole numbers keep the page small."""
_LEVELS = 100
_SIGNAL_UNIT = 0.05
"""m/s²"""
_UNITS_A_DAY = 1440
_HOUR_S = 3600


def recording_chart(panel: Panel, colours: Mapping[str, str], key: str, page_s: float) -> Markup:
    """A row for each activity, the signal, and the reader's labels. The page's script draws the last two.

    `page_s` is the length of all the signals on the page.
    """
    unit_s = panel.end_s / _UNITS
    rows = []
    bands = []
    for number, (name, seconds) in enumerate(panel.totals_s.items()):
        bars = element("path", d=_bars(panel.times_of(name), unit_s), id=f"{key}-{number}")
        steps = f" · {panel.steps[name]:,} steps" if panel.steps[name] else ""
        rows.append(_row(name, clock(seconds) + steps, _svg(_UNITS, 1, name, bars, color=colours[name])))
        bands.append(element("use", href=f"#{key}-{number}", color=colours[name]))
    behind = _svg(_UNITS, 1, "Acceleration", element("g", *bands, class_="bands"))
    rows.append(
        _row("acceleration", "", behind, element("canvas"), element("div", class_="choice"), kind="signal")
    )
    rows += [_row("your labels", "", kind="own"), _row("", "", kind="axis")]
    traces = [(start_s, trace.fitted(page_s)) for start_s, trace in panel.traces]
    levels = np.concatenate([[], *(trace.values for _, trace in traces)]).clip(0, 1000) / _SIGNAL_UNIT
    signal = np.diff(np.rint(levels), prepend=0).astype("<i2").tobytes()
    # The labels belong to the recording, so they outlast a new report by another model.
    opening = b"".join(trace.values[:1000].tobytes() for _, trace in panel.traces[:1])
    facts = {
        "name": panel.name,
        "key": f"harcube labels {panel.name} {zlib.crc32(opening):08x}",
        "length": panel.end_s,
        "units": _UNITS,
        "clocks": panel.clocks or None,
        "unit": _SIGNAL_UNIT,
        "stretches": [(start_s, trace.step_s, len(trace.values)) for start_s, trace in traces],
        "proposed": [
            (round(span.start_s, 2), round(span.end_s, 2), span.activity)
            for span in panel.spans
            if name_of(span) not in ("", UNTOUCHED)
        ],
    }
    packed = {"data_facts": _packed(json.dumps(facts).encode()), "data_signal": _packed(signal)}
    return element("div", *rows, class_="chart", id=key, **packed)


def _packed(content: bytes) -> Markup:
    return Markup(b64encode(gzip.compress(content, 4, mtime=0)).decode())


def days_chart(days: Sequence[LocalDay], titles: Sequence[str], colours: Mapping[str, str]) -> Markup:
    """For each day, the steps of each hour above its activities. The hours share one scale."""
    by_hour = [_steps_by_hour(day) for day in days]
    most = max(1, *(int(steps.max(initial=0)) for steps in by_hour))
    rows: list[Markup] = []
    for day, title, steps in zip(days, titles, by_hour, strict=True):
        unit_s = (day.end_s - day.start_s) / _UNITS_A_DAY
        times: dict[str, list[tuple[float, float]]] = {}
        for span in day.spans:
            times.setdefault(name_of(span), []).append((span.start_s - day.start_s, span.end_s - day.start_s))
        bars = (element("path", d=_bars(times[n], unit_s), color=colours[n]) for n in colours if n in times)
        strip = _svg(_UNITS_A_DAY, 1, f"Activities of {title}", *bars, class_="strip")
        parts = [_hours_chart(day, steps, most)] * day.counts_steps + [strip]
        # A day with a clock change keeps its own hours under it.
        if day is days[-1] or _hour_marks(day) != _hour_marks(days[len(rows) + 1]):
            parts.append(element("div", *_hour_marks(day), class_="hours"))
        rows.append(_row(title, f"{steps.sum():,} steps" if day.counts_steps else "", *parts, kind="day"))
    return element("div", *rows, class_="days")


def _row(name: str, facts: str, *content: Markup, kind: str = "") -> Markup:
    words = element("p", element("b", name, title=name), element("span", facts)) if name else element("p")
    return element("div", words, element("div", *content, class_="track"), class_=f"row {kind}".strip())


def _svg(width: int, height: int, description: str, *parts: Markup, **attributes: object) -> Markup:
    shape = {"viewBox": f"0 0 {width} {height}", "preserveAspectRatio": "none"}
    return element("svg", *parts, role="img", aria_label=description, **shape, **attributes)


def _bars(times_s: Iterable[tuple[float, float]], unit_s: float) -> str:
    """Bars one unit high. Those that touch once rounded become one."""
    bars: list[list[int]] = []
    for start_s, end_s in times_s:
        start = round(start_s / unit_s)
        end = round(end_s / unit_s)
        if bars and start <= bars[-1][1]:
            bars[-1][1] = end
        else:
            bars.append([start, end])
    return "".join(f"M{start} 0H{end}V1H{start}z" for start, end in bars)


def _steps_by_hour(day: LocalDay) -> np.ndarray:
    steps_s = np.concatenate([[], *(span.steps_s for span in day.spans)]) - day.start_s
    hours = math.ceil((day.end_s - day.start_s) / _HOUR_S)
    return np.bincount((steps_s // _HOUR_S).astype(int).clip(0), minlength=hours)


def _hours_chart(day: LocalDay, steps: np.ndarray, most: int) -> Markup:
    columns = []
    for hour in np.flatnonzero(steps).tolist():
        height = max(3, round(_LEVELS * steps[hour] / most))
        begins = local_time(day.start_s + hour * _HOUR_S, day.zone)
        tip = element("title", f"{steps[hour]:,} steps in the hour from {begins:%H:%M}")
        columns.append(element("rect", tip, x=60 * hour + 3, y=_LEVELS - height, width=54, height=height))
    return _svg(round((day.end_s - day.start_s) / 60), _LEVELS, "Steps by hour", *columns, class_="steps")


def _hour_marks(day: LocalDay) -> list[Markup]:
    length_s = day.end_s - day.start_s
    marks = {}
    for seconds in range(0, round(length_s), _HOUR_S // 2):
        moment = local_time(day.start_s + seconds, day.zone)
        if moment.hour % 3 == 0 and not moment.minute:
            marks[moment.hour] = element("span", f"{moment:%H}:00", style=f"left:{seconds / length_s:.2%}")
    return list(marks.values())
