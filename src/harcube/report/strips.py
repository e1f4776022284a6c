"""Time drawn as SVG that stretches to any width. Words stay in HTML, so they keep their size on a phone."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from markupsafe import Markup

from harcube.inference.days import LocalDay, local_time
from harcube.inference.movement import Trace
from harcube.inference.tables import name_of
from harcube.inference.timeline import clock
from harcube.report.markup import element
from harcube.report.panels import Panel

_UNITS = 200_000
"""Across a recording: 3 s in a week. Whole numbers keep the page small."""
_LEVELS = 100
_UNITS_A_DAY = 1440
_HOUR_S = 3600


def recording_chart(panel: Panel, colours: Mapping[str, str], key: str, most_points: int) -> Markup:
    """A row for each activity and the signal beneath. The page's script zooms it and draws its axis."""
    unit_s = panel.end_s / _UNITS
    rows = []
    bands = []
    for number, (name, seconds) in enumerate(panel.totals_s.items()):
        bars = element("path", d=_bars(panel.times_of(name), unit_s), id=f"{key}-{number}")
        steps = f" · {panel.steps[name]:,} steps" if panel.steps[name] else ""
        rows.append(_row(name, clock(seconds) + steps, _svg(_UNITS, 1, name, bars, color=colours[name])))
        bands.append(element("use", href=f"#{key}-{number}", color=colours[name]))
    if panel.traces:
        limit = panel.signal_limit
        pooled = math.ceil(sum(len(trace.low) for _, trace in panel.traces) / most_points)
        outline = "".join(_outline(start_s, trace, pooled, unit_s, limit) for start_s, trace in panel.traces)
        behind = element("g", *bands, transform=f"scale(1 {_LEVELS})", class_="bands")
        signal = _svg(_UNITS, _LEVELS, "Acceleration", behind, element("path", d=outline))
        rows.append(_row("acceleration", f"0 to {limit:g} m/s²", signal, kind="signal"))
    rows.append(_row("", "", kind="axis"))
    clocks = json.dumps(panel.clocks) if panel.clocks else None
    return element("div", *rows, class_="chart", data_seconds=str(panel.end_s), data_clocks=clocks)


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


def _outline(start_s: float, trace: Trace, pooled: int, unit_s: float, limit: float) -> str:
    """Along the highs, and back along the lows."""
    firsts = np.arange(0, len(trace.low), pooled)
    x = (start_s + (firsts + pooled / 2) * trace.step_s) / unit_s
    high = np.maximum.reduceat(trace.high, firsts)
    low = np.minimum.reduceat(trace.low, firsts)
    y = _LEVELS * (1 - np.minimum(np.r_[high, low[::-1]] / limit, 1))
    points = np.rint([np.r_[x, x[::-1]], y]).astype(int).T
    is_corner = np.r_[True, (points[2:, 1] != points[1:-1, 1]) | (points[:-2, 1] != points[1:-1, 1]), True]
    is_corner[len(x) - 1 : len(x) + 1] = True
    moves = " ".join(map(str, np.diff(points[is_corner], axis=0).ravel().tolist()))
    return f"M{points[0, 0]} {points[0, 1]}l{moves}z".replace(" -", "-")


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
