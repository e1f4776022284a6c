"""A picture of a timeline: for each recording, a row for each activity and the signal beneath."""

import io
import math
import warnings
from datetime import UTC, datetime
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from harcube.inference.tables import moment_words, name_of
from harcube.inference.timeline import Timeline, clock
from harcube.report.colours import activity_colours
from harcube.report.drawing import FAINT, INK, RULE
from harcube.report.panels import Panel, panels_of

_WIDTH_IN = 11
_ROW_IN = 0.27
_TITLE_IN = 0.5
_AXIS_IN = 0.55
_SIGNAL_IN = 1.35
_SMALL_SIGNAL_IN = 0.6
_CHARACTER_IN = 0.078
_TOTALS_IN = 1.75
_DPI = 130
_LONGEST_LABEL = 30
_LONGEST_TITLE = 60
_TICK_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200)
_DAY_S = 86_400
_MOST_TICKS = 9
_SIGNAL_POINTS = 6000
_BREAK = np.full((3, 1), np.nan)

_STYLE: Any = {
    "text.parse_math": False,  # Labels are the user's text.
    "font.size": 9.5,
    "text.color": INK,
    "axes.edgecolor": RULE,
    "axes.labelcolor": FAINT,
    "xtick.color": FAINT,
    "ytick.color": FAINT,
    "grid.color": RULE,
}


def draw(timeline: Timeline, format: str = "png") -> bytes:
    """Draws the first `MOST_TRACED` recordings. An activity has the same colour in each."""
    panels = panels_of(timeline)
    colours = activity_colours(
        [*timeline.activities_s, *(name for panel in panels for name in panel.totals_s)]
    )
    signal_in = _SIGNAL_IN if len(panels) <= 3 else _SMALL_SIGNAL_IN
    heights_in = [(_ROW_IN * len(panel.totals_s), signal_in * bool(panel.traces)) for panel in panels]
    height_in = sum(_TITLE_IN + rows_in + own_in + _AXIS_IN for rows_in, own_in in heights_in)
    left_in = 0.3 + _CHARACTER_IN * min(max(10, *map(len, colours)), _LONGEST_LABEL)

    def axes(top_in: float, own_in: float) -> Axes:
        width_in = _WIDTH_IN - left_in - _TOTALS_IN
        return figure.add_axes(
            (left_in / _WIDTH_IN, 1 - (top_in + own_in) / height_in, width_in / _WIDTH_IN, own_in / height_in)
        )

    # Matplotlib warns of labels in a script that its font lacks.
    with rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
        figure = Figure((_WIDTH_IN, height_in))
        top_in = _TITLE_IN
        for panel, (rows_in, own_in) in zip(panels, heights_in, strict=True):
            parts = [axes(top_in, rows_in)]
            _draw_activities(parts[0], panel, colours)
            if panel.traces:
                parts.append(axes(top_in + rows_in + 0.08, own_in - 0.08))
                _draw_signal(parts[1], panel, colours)
            _draw_time(parts, panel)
            top_in += rows_in + own_in + _AXIS_IN + _TITLE_IN
        figure.savefig(picture := io.BytesIO(), format=format, dpi=_DPI)
    return picture.getvalue()


def _draw_activities(axes: Axes, panel: Panel, colours: dict[str, str]) -> None:
    totals = panel.totals_s
    for row, (name, seconds) in enumerate(totals.items()):
        bars = [(start_s, end_s - start_s) for start_s, end_s in panel.times_of(name)]
        # The edge keeps a short bout of a long recording visible.
        axes.broken_barh(bars, (row - 0.36, 0.72), color=colours[name], linewidth=0.3)
        steps = f"{panel.steps[name]:,} steps" if panel.steps[name] else ""
        for words, right_pt, colour in ((clock(seconds), 48, INK), (steps, 119, FAINT)):
            place: Any = {"xycoords": axes.get_yaxis_transform(), "textcoords": "offset points"}
            axes.annotate(
                words, (1, row), (right_pt, 0), ha="right", va="center_baseline", color=colour, **place
            )
    axes.set_yticks(range(len(totals)), [name[:_LONGEST_LABEL] for name in totals], color=INK)
    axes.set_ylim(len(totals) - 0.5, -0.5)
    axes.set_title(panel.name[-_LONGEST_TITLE:], loc="left", weight="bold", size=11)
    facts = [
        moment_words(panel.start) if panel.start else "",
        f"{panel.steps.total():,} steps" if panel.steps.total() else "",
    ]
    axes.set_title("  ·  ".join(filter(None, facts)), loc="right", color=FAINT, size=9.5)


def _draw_signal(axes: Axes, panel: Panel, colours: dict[str, str]) -> None:
    """Each piece of the outline has the colour of its activity."""
    starts_s = [span.start_s for span in panel.spans]
    span_colours = np.array([colours.get(name_of(span), RULE) for span in panel.spans])
    outlines = []
    for start_s, trace in panel.traces:
        count = math.ceil(panel.end_s / _SIGNAL_POINTS / trace.step_s)
        low, high = trace.extremes(count)
        middles_s = start_s + (np.arange(len(low)) + 0.5) * count * trace.step_s
        outlines += [np.array([middles_s, low, high]), _BREAK]
    times_s, low, high = np.hstack(outlines)
    own = span_colours[np.searchsorted(starts_s, times_s, side="right") - 1]
    for colour in dict.fromkeys(own):
        reaches_next = (own == colour) | (np.roll(own, 1) == colour)
        axes.fill_between(
            times_s, low, high, where=reaches_next, color=colour, linewidth=0.6, rasterized=True
        )
    # A multiple of 5 above all but the rarest knocks.
    axes.set(ylim=(0, 5 * (np.nanpercentile(high, 99.8) // 5 + 1)), ylabel="m/s²")
    axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5], integer=True))


def _draw_time(parts: list[Axes], panel: Panel) -> None:
    ticks = _ticks(panel)
    for axes in parts:
        axes.set_xticks(list(ticks), list(ticks.values()))
        axes.set(xlim=(0, panel.end_s), axisbelow=True)
        axes.tick_params(length=0, pad=5, labelbottom=axes is parts[-1])
        axes.grid(axis="x")
        axes.spines[["top", "right", "left"]].set_visible(False)
    elapsed = "hours:minutes:seconds" if panel.end_s >= 3600 else "minutes:seconds"
    parts[-1].set_xlabel("time of day" if panel.clocks else elapsed, size=8.5)


def _ticks(panel: Panel) -> dict[float, str]:
    """Round times of day where the panel has a clock, and else round times from its start."""
    whole_days_s = _DAY_S * math.ceil(panel.end_s / _MOST_TICKS / _DAY_S)
    step_s = next((step for step in _TICK_STEPS_S if panel.end_s <= _MOST_TICKS * step), whole_days_s)
    if not panel.clocks:
        return {seconds: clock(seconds) for seconds in range(0, int(panel.end_s) + 1, step_s)}
    ticks = {}
    for (since_s, shift_s), (until_s, _) in pairwise([*panel.clocks, (panel.end_s, 0)]):
        first_s = step_s * math.ceil((max(since_s, 0) + shift_s) / step_s)
        for local_s in range(first_s, math.ceil(until_s + shift_s), step_s):
            moment = datetime.fromtimestamp(local_s, UTC)
            ticks[local_s - shift_s] = f"{moment:%H:%M}" if local_s % _DAY_S else f"{moment:%a %d %b}"
    return ticks
