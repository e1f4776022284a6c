"""The study report's charts. Each is a `Drawing`, with its axis titles and its legend."""

import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from harcube.analysis.words import duration_words
from harcube.report.drawing import CHARACTER, COLUMN, FAINT, PAGE, RULE, Drawing
from harcube.report.tables import number

_ROW = 24
_LINE = 15
_LABEL_CHARACTERS = 22
_PALE = "#cfe7e4"
_GREY = "#c3ced1"
_TEAL = "#17808a"
_ORANGE = "#d9620f"
_COLOURS = (
    *(_TEAL, _ORANGE, "#7057b5", "#8f8a1c", "#c2508b"),
    *(FAINT, "#3f8fe0", "#8a4b2a", "#3f9c3a", "#16205c"),
)


@dataclass(frozen=True)
class Dot:
    """One row of a dot plot: a value, with a range behind it."""

    label: str
    value: float
    low: float = np.nan
    high: float = np.nan
    marked: bool = False


@dataclass(frozen=True)
class Run:
    """A stretch of time with one label, given by its number."""

    start_s: float
    end_s: float
    code: int


@dataclass(frozen=True)
class _Scale:
    low: float
    high: float
    start: float
    end: float

    def __call__(self, value: float) -> float:
        share = (value - self.low) / (self.high - self.low) if self.high > self.low else 0.5
        return float(self.start + share * (self.end - self.start))


def _colour(order: int) -> str:
    return _COLOURS[order % len(_COLOURS)]


def _label_rows(drawing: Drawing, labels: Sequence[str]) -> tuple[float, list[float]]:
    """Writes the labels whole, on several lines if need be. Gives their right edge and their middles."""
    wrapped = [textwrap.wrap(label, _LABEL_CHARACTERS) or [""] for label in labels]
    right = max(len(line) for lines in wrapped for line in lines) * CHARACTER + 6
    middles = []
    for lines in wrapped:
        for place, line in enumerate(lines):
            drawing.text(right, drawing.height + 16 + place * _LINE, line, "end")
        height = _ROW + (len(lines) - 1) * _LINE
        middles.append(drawing.height + height / 2)
        drawing.height += height
    return right + 14, middles


def _x_axis(drawing: Drawing, x: _Scale, ticks: Mapping[float, str], title: str, top: float = 4) -> None:
    """Rules down to the drawing's present height, and the words beneath."""
    for value, words in ticks.items():
        drawing.line([(x(value), top), (x(value), drawing.height)], RULE)
        drawing.text(x(value), drawing.height + 15, words, "middle", small=True, colour=FAINT)
    drawing.height += 34 if ticks else 16
    half = len(title) * CHARACTER / 2
    drawing.text(min((x.start + x.end) / 2, drawing.width - half), drawing.height, title, "middle")
    drawing.height += 6


def _y_axis(drawing: Drawing, ticks: np.ndarray, form: str, title: str) -> _Scale:
    y = _Scale(ticks[0], ticks[-1], drawing.height, 10)
    for tick in ticks:
        drawing.line([(56, y(tick)), (drawing.width - 16, y(tick))], RULE)
        drawing.text(50, y(tick) + 4, number(tick, form), "end", small=True, colour=FAINT)
    drawing.text(12, drawing.height / 2, title, "middle", upright=True)
    return y


def _legend(drawing: Drawing, names: Sequence[str]) -> None:
    left = math.inf
    for order, name in enumerate(names):
        width = 34 + len(name) * CHARACTER * 0.9
        if left + width > drawing.width:
            left = 4
            drawing.height += 18
        drawing.box(left, drawing.height - 11, 14, 5, _colour(order))
        drawing.text(left + 19, drawing.height - 5, name, small=True)
        left += width


def _curve(
    drawing: Drawing, values: Sequence[float], x: Callable[[int], float], y: _Scale, order: int
) -> None:
    points = ((x(i), y(value)) for i, value in enumerate(np.asarray(values, float)))
    drawing.line(points, _colour(order), 1.6)


def score_ticks(values: np.ndarray | Sequence[float]) -> np.ndarray:
    """Round numbers between 0 and 1 that span the scores."""
    low = float(np.nanmin(values))
    high = float(np.nanmax(values))
    step = next((step for step in (0.01, 0.02, 0.05, 0.1) if high - low <= 5 * step), 0.2)
    first = int(np.floor(low / step + 1e-9))
    last = int(np.ceil(high / step - 1e-9))
    if first == last:
        first, last = (first - 1, last) if first else (0, 1)
    return np.arange(first, last + 1) * step


def dot_plot(dots: Sequence[Dot], axis: str, of: str = "", *, ticks: np.ndarray | None = None) -> Drawing:
    """Draws a row for each dot. `axis` says what the values are, and `of` what the rows are."""
    if ticks is None:
        ticks = score_ticks([value for dot in dots for value in (dot.value, dot.low, dot.high)])
    drawing = Drawing(f"{axis} of each {of or 'row'}", height=18 * bool(of))
    drawing.text(2, 12, of, small=True, colour=FAINT)
    top = drawing.height + 4
    left, middles = _label_rows(drawing, [dot.label for dot in dots])
    x = _Scale(ticks[0], ticks[-1], left, COLUMN - 56)
    every = math.ceil(36 * (len(ticks) - 1) / (x.end - x.start))
    _x_axis(drawing, x, {t: number(t, ".2f") * (i % every == 0) for i, t in enumerate(ticks)}, axis, top)
    for dot, y in zip(dots, middles, strict=True):
        drawing.text(COLUMN - 2, y + 4, number(dot.value), "end", bold=dot.marked)
        drawing.line([(x(dot.low), y), (x(dot.high), y)], _PALE, 7)
        if np.isfinite(dot.value):
            drawing.dot(x(dot.value), y, 5, _ORANGE if dot.marked else _TEAL)
    return drawing


def bar_chart(
    labels: Sequence[str], values: Sequence[float], texts: Sequence[str], axis: str, *, width: int = COLUMN
) -> Drawing:
    """Draws horizontal bars. `texts` give the values in words, and `axis` says what they are."""
    drawing = Drawing(axis, width)
    left, middles = _label_rows(drawing, labels)
    x = _Scale(0, max(max(values), 1e-12), left, width - 56)
    for value, text, y in zip(values, texts, middles, strict=True):
        drawing.box(left, y - 8, max(x(value) - left, 1), 17, _TEAL)
        drawing.text(x(value) + 6, y + 5, text)
    _x_axis(drawing, x, {}, axis)
    return drawing


def cost_plot(
    costs_us: np.ndarray, scores: np.ndarray, names: Sequence[str], front: Sequence[int], best: int, axis: str
) -> Drawing:
    """Score against cost on a logarithmic axis. `front` lists the unbeaten points, cheapest first."""
    drawing = Drawing(f"{axis} against the cost of a prediction", height=250)
    logs = np.log10(np.maximum(costs_us, 1e-3))
    y = _y_axis(drawing, score_ticks(scores), ".2f", axis)
    x = _Scale(logs.min() - 0.1, logs.max() + 0.1, 56, COLUMN - 24)
    span = x.high - x.low
    steps = (1,) if span > 2 else (1, 2, 5) if span > 0.7 else (1, 1.5, 2, 3, 5, 7)
    costs = (step * 10.0**power for power in range(-3, 9) for step in steps)
    ticks = {math.log10(cost): duration_words(cost) for cost in costs if x.low <= math.log10(cost) <= x.high}
    _x_axis(drawing, x, ticks, "time to label a window")

    def point(i: int, radius: float, colour: str) -> None:
        tip = f"{names[i]}: {scores[i]:.3f}, {duration_words(costs_us[i])}"
        drawing.dot(x(logs[i]), y(scores[i]), radius, colour, tip)

    for i in range(len(scores)):
        point(i, 1.8 if len(scores) > 200 else 3.5, "#a9babe")
    drawing.line([(x(logs[i]), y(scores[i])) for i in front], _TEAL, 1.6)
    for i in front:
        point(i, 4, _TEAL)
    point(best, 5.5, _ORANGE)
    return drawing


def gallery(
    pictures: Sequence[tuple[str, Sequence[Sequence[float]]]], *, one_scale: bool, legend: Sequence[str] = ()
) -> Drawing:
    """Small line charts over the samples of a window, each with its name and its series."""
    across = min(4, len(pictures))
    drawing = Drawing("Shapes over a window", PAGE if across > 2 else COLUMN)
    width = drawing.width / across
    values = [np.concatenate([[0.0], *(np.asarray(own, float) for own in series)]) for _, series in pictures]
    for place, (name, series) in enumerate(pictures):
        row, column = divmod(place, across)
        own = np.concatenate(values) if one_scale else values[place]
        y = _Scale(np.nanmin(own), np.nanmax(own), 120 * row + 94, 120 * row + 22)
        x = _Scale(0, max(map(len, series)) - 1, column * width + 40, (column + 1) * width - 14)
        drawing.text((x.start + x.end) / 2, y.end - 9, name, "middle", small=True)
        drawing.line([(x.start, y(0)), (x.end, y(0))], RULE)
        for value in (y.low, y.high):
            drawing.text(x.start - 4, y(value) + 4, number(value, ".2g"), "end", small=True, colour=FAINT)
        for sample in (0, x.high):
            drawing.text(x(sample), y.start + 16, f"{sample + 1}", "middle", small=True, colour=FAINT)
        for order, one in reversed(list(enumerate(series))):
            _curve(drawing, one, x, y, order)
    drawing.height = 120 * math.ceil(len(pictures) / across) - 6
    _x_axis(drawing, _Scale(0, 1, 0, drawing.width), {}, "sample")
    _legend(drawing, legend)
    return drawing


def scree_plot(shares: Mapping[str, Sequence[float]], kept: int, axis: str) -> Drawing:
    """A line for each channel's shares, over the numbers of the components. The first `kept` are shaded."""
    drawing = Drawing(f"Each component's {axis}", height=220)
    count = max(map(len, shares.values()))
    x = _Scale(0.5, count + 0.5, 56, COLUMN - 16)
    drawing.box(x.start, 10, x(min(kept, count) + 0.5) - x.start, drawing.height - 10, "#ecf5f4")
    y = _y_axis(drawing, score_ticks([0, *(share for own in shares.values() for share in own)]), ".0%", axis)
    _x_axis(drawing, x, {n: str(n) for n in range(1, count + 1, math.ceil(count / 15))}, "component")
    for order, own in enumerate(shares.values()):
        _curve(drawing, own, lambda i: x(i + 1), y, order)
        for i, share in enumerate(own):
            drawing.dot(x(i + 1), y(share), 2.2, _colour(order))
    _legend(drawing, list(shares))
    return drawing


def label_chart(rows: Mapping[str, Sequence[Run]], labels: Sequence[str], length_s: float) -> Drawing:
    """Named rows of labels over time."""
    drawing = Drawing("Labels over time", PAGE)
    left, middles = _label_rows(drawing, list(rows))
    x = _Scale(0, length_s, left, PAGE - 20)
    steps_s = (step for step in (1, 2, 5, 10, 30, 60, 120, 300) if length_s <= 12 * step)
    step_s = next(steps_s, 600 * math.ceil(length_s / 7200))
    _x_axis(drawing, x, {tick: str(tick) for tick in range(0, int(length_s) + 1, step_s)}, "time (s)")
    for runs, y in zip(rows.values(), middles, strict=True):
        for run in runs:
            start = x(run.start_s)
            drawing.box(start, y - 9, x(run.end_s) - start, 18, _colour(run.code), labels[run.code])
    _legend(drawing, labels)
    return drawing


def alignment_plot(query: Sequence[float], window: Sequence[float], path: Sequence[Sequence[int]]) -> Drawing:
    """The query above the window, with lines between the samples that are matched."""
    drawing = Drawing("A prototype aligned with a window", PAGE, 230)
    low = min(*query, *window)
    high = max(*query, *window)
    length = max(len(query), len(window))
    x = _Scale(0, length - 1, 12, PAGE - 12)
    _x_axis(drawing, x, {n: str(n) for n in range(0, length, 10 * math.ceil(length / 150))}, "sample")
    above = _Scale(low, high, 100, 6)
    below = _Scale(low, high, 224, 130)
    centred = (path[0][1] + path[-1][1] - len(query) + 1) / 2
    shift = min(max(centred, 0), max(len(window) - len(query), 0))
    for i, j in path[:: len(path) // 80 + 1]:
        drawing.line([(x(i + shift), above(query[i])), (x(j), below(window[j]))], _GREY)
    _curve(drawing, query, lambda i: x(i + shift), above, 0)
    _curve(drawing, window, x, below, 1)
    _legend(drawing, ["prototype", "window"])
    return drawing


def rank_diagram(ranks: Mapping[str, float], groups: Sequence[Sequence[str]]) -> Drawing:
    """A critical-difference diagram: mean ranks, and a bar across each group that cannot be told apart."""
    names = sorted(ranks, key=ranks.__getitem__)
    groups = [group for group in groups if len(group) > 1]
    drawing = Drawing("The mean rank of each level", height=10 * len(groups) + 6)
    left, middles = _label_rows(drawing, names)
    x = _Scale(1, len(names), left, COLUMN - 48)
    ticks = range(1, len(names) + 1, math.ceil(len(names) / 10))
    _x_axis(drawing, x, {rank: str(rank) for rank in ticks}, "mean rank (1 is best)")
    top = 6
    for name, y in zip(names, middles, strict=True):
        drawing.line([(left - 8, y), (x(ranks[name]), y), (x(ranks[name]), top - 2)], FAINT)
        drawing.dot(x(ranks[name]), y, 4, _TEAL)
        drawing.text(COLUMN - 2, y + 4, number(ranks[name], ".2f"), "end")
    for row, group in enumerate(groups):
        own = [x(ranks[name]) for name in group]
        drawing.line([(min(own) - 3, top + 10 * row + 3), (max(own) + 3, top + 10 * row + 3)], _ORANGE, 4)

    return drawing
