"""Charts as inline SVG. Their colours and fonts are in the style sheet."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from harcube.analysis.words import duration_words
from harcube.report.markup import element, number

_WIDTH = 480
_WIDE = 1000
_ROW = 24
_CHARACTER = 7.2
_LONGEST_LABEL = 34
_COLOURS = 10


@dataclass(frozen=True)
class Dot:
    """One row of a dot plot: a value, with a range behind it."""

    label: str
    value: float
    low: float = np.nan
    high: float = np.nan
    marked: bool = False


@dataclass(frozen=True)
class Span:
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


def _svg(width: int, height: int, description: str, parts: Sequence[Markup]) -> Markup:
    return element("svg", *parts, viewBox=f"0 0 {width} {height}", role="img", aria_label=description)


def _text(x: float, y: float, words: str, kind: str) -> Markup:
    return element("text", words, x=x, y=y, class_=kind)


def _row_label(x: float, y: float, label: str) -> Markup:
    short = label if len(label) <= _LONGEST_LABEL else label[: _LONGEST_LABEL - 1] + "…"
    return element("text", short, element("title", label), x=x, y=y, class_="end")


def _label_width(labels: Sequence[str]) -> float:
    return min(max(map(len, labels)), _LONGEST_LABEL) * _CHARACTER + 14


def _polyline(xs: Sequence[float], ys: Sequence[float], kind: str) -> Markup:
    points = " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(xs, ys, strict=True) if np.isfinite(y))
    return element("polyline", points=points, class_=kind)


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


def dot_plot(dots: Sequence[Dot], description: str, *, ticks: np.ndarray | None = None) -> Markup:
    if ticks is None:
        ticks = score_ticks([value for dot in dots for value in (dot.value, dot.low, dot.high)])
    left = _label_width([dot.label for dot in dots])
    bottom = _ROW * len(dots) + 4
    x = _Scale(ticks[0], ticks[-1], left + 6, _WIDTH - 62)
    parts = []
    for tick in ticks:
        parts.append(element("line", x1=x(tick), x2=x(tick), y1=0, y2=bottom, class_="rule"))
        parts.append(_text(x(tick), bottom + 15, number(tick, ".2f"), "middle faint"))
    for row, dot in enumerate(dots):
        y = _ROW * row + 14
        parts.append(_row_label(left - 8, y + 4, dot.label))
        parts.append(_text(_WIDTH - 2, y + 4, number(dot.value), "end strong" if dot.marked else "end"))
        if np.isfinite(dot.low):
            parts.append(element("line", x1=x(dot.low), x2=x(dot.high), y1=y, y2=y, class_="range"))
        if np.isfinite(dot.value):
            parts.append(
                element("circle", cx=x(dot.value), cy=y, r=5, class_="best" if dot.marked else "dot")
            )
    return _svg(_WIDTH, bottom + 22, description, parts)


def bar_chart(
    labels: Sequence[str],
    values: Sequence[float],
    texts: Sequence[str],
    description: str,
    *,
    width: int = _WIDTH,
) -> Markup:
    left = _label_width(labels)
    length = _Scale(0, max(max(values), 1e-12), 0, width - left - 62)
    parts = []
    for row, (label, value, text) in enumerate(zip(labels, values, texts, strict=True)):
        y = _ROW * row + 4
        parts.append(_row_label(left - 8, y + 13, label))
        parts.append(
            element("rect", x=left, y=y, width=max(length(value), 1.0), height=17, rx=2, class_="dot")
        )
        parts.append(_text(left + length(value) + 6, y + 13, text, "start"))
    return _svg(width, _ROW * len(labels) + 6, description, parts)


def cost_plot(
    costs_us: np.ndarray, scores: np.ndarray, names: Sequence[str], front: Sequence[int], best: int
) -> Markup:
    """Score against cost on a logarithmic axis. `front` lists the unbeaten points, cheapest first."""
    ticks = score_ticks(scores)
    logs = np.log10(np.maximum(costs_us, 1e-3))
    bottom = 270
    x = _Scale(logs.min() - 0.1, logs.max() + 0.1, 46, _WIDTH - 20)
    y = _Scale(ticks[0], ticks[-1], bottom, 10)
    parts = []
    for tick in ticks:
        parts.append(element("line", x1=x.start, x2=x.end, y1=y(tick), y2=y(tick), class_="rule"))
        parts.append(_text(x.start - 8, y(tick) + 4, number(tick, ".2f"), "end faint"))
    span = x.high - x.low
    steps = (1,) if span > 2.4 else (1, 2, 5) if span > 0.8 else (1, 1.5, 2, 3, 5, 7)
    for cost in (step * 10.0**power for power in range(-3, 9) for step in steps):
        if x.low <= np.log10(cost) <= x.high:
            at = x(np.log10(cost))
            parts.append(element("line", x1=at, x2=at, y1=10, y2=bottom, class_="rule"))
            parts.append(_text(at, bottom + 17, duration_words(cost), "middle faint"))

    def point(i: int, radius: float, kind: str) -> Markup:
        tip = element("title", f"{names[i]}: {scores[i]:.3f}, {duration_words(costs_us[i])}")
        return element("circle", tip, cx=x(logs[i]), cy=y(scores[i]), r=radius, class_=kind)

    parts += [point(i, 2.2 if len(scores) > 200 else 4, "cloud") for i in range(len(scores))]
    parts.append(_polyline([x(logs[i]) for i in front], [y(scores[i]) for i in front], "curve c0"))
    parts += [*(point(i, 4, "dot") for i in front), point(best, 5.5, "best")]
    return _svg(_WIDTH, bottom + 24, "Score against the cost of a prediction", parts)


def curves(
    series: Sequence[Sequence[float]], description: str, *, limits: np.ndarray | None = None
) -> Markup:
    """Small line chart. Charts that are given the same `limits` share a vertical scale."""
    values = np.concatenate([np.asarray(one, float) for one in series]) if limits is None else limits
    y = _Scale(min(np.nanmin(values), 0), max(np.nanmax(values), 0), 84, 6)
    x = _Scale(0, max(map(len, series)) - 1, 2, 238)
    parts = [element("line", x1=0, x2=240, y1=y(0), y2=y(0), class_="rule")]
    for order, one in reversed(list(enumerate(series))):
        xs = [x(i) for i in range(len(one))]
        ys = [y(value) for value in np.asarray(one, float)]
        parts.append(_polyline(xs, ys, f"curve c{order % _COLOURS}"))
    return _svg(240, 90, description, parts)


def scree_plot(shares: Sequence[Sequence[float]], kept: int, description: str) -> Markup:
    """A line for each series of shares, over the numbers of the components. The first `kept` are shaded."""
    ticks = score_ticks([0, *(share for own in shares for share in own)])
    count = max(map(len, shares))
    bottom = 220
    x = _Scale(0.5, count + 0.5, 46, _WIDTH - 10)
    y = _Scale(ticks[0], ticks[-1], bottom, 10)
    shaded = x(min(kept, count) + 0.5) - x.start
    parts = [element("rect", x=x.start, y=10, width=shaded, height=bottom - 10, class_="shade")]
    for tick in ticks:
        parts.append(element("line", x1=x.start, x2=x.end, y1=y(tick), y2=y(tick), class_="rule"))
        parts.append(_text(x.start - 8, y(tick) + 4, number(tick, ".0%"), "end faint"))
    parts += [_text(x(n), bottom + 17, str(n), "middle faint") for n in range(1, count + 1)]
    for order, own in enumerate(shares):
        xs = [x(n + 1) for n in range(len(own))]
        ys = [y(share) for share in own]
        colour = f"c{order % _COLOURS}"
        parts.append(_polyline(xs, ys, f"curve {colour}"))
        parts += [
            element("circle", cx=a, cy=b, r=2.2, class_=f"filled {colour}")
            for a, b in zip(xs, ys, strict=True)
        ]
    return _svg(_WIDTH, bottom + 24, description, parts)


def span_chart(
    rows: Mapping[str, Sequence[Span]], labels: Sequence[str], length_s: float, description: str
) -> Markup:
    """Named rows of labels over time, in the colours of `legend(labels)`."""
    left = _label_width(list(rows))
    bottom = _ROW * len(rows) + 4
    x = _Scale(0, length_s, left, _WIDE - 20)
    step_s = next((step for step in (1, 2, 5, 10, 30, 60, 120, 300) if length_s <= 12 * step), 600)
    parts = []
    for tick in range(0, int(length_s) + 1, step_s):
        parts.append(element("line", x1=x(tick), x2=x(tick), y1=0, y2=bottom, class_="rule"))
        parts.append(_text(x(tick), bottom + 15, f"{tick} s", "middle faint"))
    for row, (name, spans) in enumerate(rows.items()):
        y = _ROW * row + 4
        parts.append(_row_label(left - 8, y + 13, name))
        for span in spans:
            box = {"x": x(span.start_s), "y": y, "width": x(span.end_s) - x(span.start_s), "height": 18}
            tip = element("title", labels[span.code])
            parts.append(element("rect", tip, **box, class_=f"filled c{span.code % _COLOURS}"))
    return _svg(_WIDE, bottom + 22, description, parts)


def legend(names: Sequence[str]) -> Markup:
    keys = (element("span", name, class_=f"c{order % _COLOURS}") for order, name in enumerate(names))
    return element("p", *keys, class_="legend")


def alignment_plot(query: Sequence[float], window: Sequence[float], path: Sequence[Sequence[int]]) -> Markup:
    """The query above the window, with lines between the samples that are matched."""
    low = min(*query, *window)
    high = max(*query, *window)
    x = _Scale(0, max(len(query), len(window)) - 1, 6, _WIDE - 6)
    above = _Scale(low, high, 100, 6)
    below = _Scale(low, high, 224, 130)
    centred = (path[0][1] + path[-1][1] - len(query) + 1) / 2
    shift = min(max(centred, 0), max(len(window) - len(query), 0))
    parts = [
        element("line", x1=x(i + shift), y1=above(query[i]), x2=x(j), y2=below(window[j]), class_="link")
        for i, j in path[:: len(path) // 80 + 1]
    ]
    parts.append(_polyline([x(i + shift) for i in range(len(query))], [above(v) for v in query], "curve c0"))
    parts.append(_polyline([x(j) for j in range(len(window))], [below(v) for v in window], "curve c1"))
    return _svg(_WIDE, 230, "A prototype aligned with a window", parts)
