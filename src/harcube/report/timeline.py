"""A picture of a timeline: a panel for each recording, a row for each activity."""

import io
import warnings
from typing import Any

from matplotlib import colormaps, rc_context
from matplotlib.figure import Figure

from harcube.inference.timeline import Interval, Timeline, clock
from harcube.outputs import plot_metadata

MOST_PANELS = 24
_ROW_IN = 0.24
_PANEL_IN = 0.85
_WIDTH_IN = 11
_DPI = 110
_LONGEST_LABEL = 30
_LONGEST_TITLE = 100


def draw(timeline: Timeline, format: str = "png") -> bytes:
    """Of the first `MOST_PANELS` recordings. An activity has the same colour in each."""
    by_recording: dict[str, list[Interval]] = {}
    for bout in timeline.bouts:
        by_recording.setdefault(bout.recording, []).append(bout)
    shown = list(by_recording.values())[:MOST_PANELS]
    palette = [colormaps["tab20"](shade + 2 * hue) for shade in (0, 1) for hue in range(10)]
    colours = {name: palette[i % len(palette)] for i, name in enumerate(sorted(timeline.activities_s))}
    rows = [len({bout.activity for bout in bouts}) for bouts in shown]
    # Labels are the user's text: never mathematics, and perhaps in a script that the font lacks.
    with rc_context({"text.parse_math": False, "font.size": 9}), warnings.catch_warnings(action="ignore"):
        figure = Figure((_WIDTH_IN, _ROW_IN * sum(rows) + _PANEL_IN * len(rows)), layout="constrained")
        panels = figure.subplots(len(shown), squeeze=False, height_ratios=rows)[:, 0]
        for panel, bouts in zip(panels, shown, strict=True):
            _draw_recording(panel, bouts, colours)
        figure.savefig(picture := io.BytesIO(), format=format, dpi=_DPI, metadata=plot_metadata(format))
    return picture.getvalue()


def _draw_recording(panel: Any, bouts: list[Interval], colours: dict[str, Any]) -> None:
    end_s = max(bout.end_s for bout in bouts)
    unit, size_s = ("hours", 3600) if end_s > 3 * 3600 else ("minutes", 60) if end_s > 180 else ("seconds", 1)
    totals = Timeline(bouts=bouts).activities_s
    for row, activity in enumerate(totals):
        spans = [
            (b.start_s / size_s, (b.end_s - b.start_s) / size_s) for b in bouts if b.activity == activity
        ]
        # The edge keeps a short bout of a long recording visible.
        panel.broken_barh(spans, (row - 0.4, 0.8), color=colours[activity], linewidth=0.3)
    labels = [f"{activity[:_LONGEST_LABEL]}  {clock(seconds)}" for activity, seconds in totals.items()]
    panel.set_yticks(range(len(totals)), labels)
    panel.set(xlim=(0, end_s / size_s), ylim=(len(totals) - 0.5, -0.5), xlabel=unit, axisbelow=True)
    panel.set_title(bouts[0].recording[-_LONGEST_TITLE:], loc="left")
    panel.tick_params(axis="y", length=0)
    panel.grid(axis="x", color="0.9")
    panel.spines[["top", "right", "left"]].set_visible(False)
