"""Labelled recordings as one HTML file that needs no network."""

from collections.abc import Mapping, Sequence
from datetime import UTC

from markupsafe import Markup

from harcube.inference import tables
from harcube.inference.days import calendar_of
from harcube.inference.movement import DETAILED_S
from harcube.inference.timeline import MOST_TRACED, Bout, Timeline, clock
from harcube.report.colours import activity_colours
from harcube.report.markup import Section, card, element, figure, key_figure
from harcube.report.panels import panels_of
from harcube.report.strips import days_chart, recording_chart
from harcube.report.tables import ReportTable, table
from harcube.report.templating import asset, fill

_LISTED_WARNINGS = 10
_DRAWN_DAYS = 62
_TEXT_COLUMNS = ("subject", "day", "time", "activity")
_FURTHER_COLUMNS = ("steps", "steps/min", "confidence", "recording")


def render(timeline: Timeline, name: str, model: str) -> str:
    """The totals, then the days, the timeline of each recording with its signal, and the bouts."""
    totals_s = tables.overall_s(timeline)
    palette = activity_colours([*timeline.activities_s, *totals_s])
    colours = {activity: palette[activity] for activity in totals_s}
    bouts = timeline.detailed_bouts
    sections = [_days(timeline, colours), _timelines(timeline, colours), _bouts(timeline)]
    facts = [f"model {model}", tables.sensor_words(timeline)]
    if timeline.start:
        facts.append(f"from {tables.moment_words(timeline.start)}")
    return fill(
        "recording.html",
        name=name,
        facts=facts,
        caveats=_caveats(timeline),
        cards=_cards(timeline, bouts, totals_s, colours),
        sections=[section for section in sections if section.blocks],
        style=asset("style.css") + asset("recording.css"),
        script=asset("zoom.js") + asset("signal.js") + asset("labels.js") + "start();",
    )


def _caveats(timeline: Timeline) -> list[str]:
    warnings = [f"Left out {error}" for error in timeline.errors.values()] + timeline.warnings
    if len(warnings) > _LISTED_WARNINGS:
        warnings[_LISTED_WARNINGS:] = [f"predict --json lists all {len(warnings):,} warnings."]
    return timeline.notes + warnings


def _cards(
    timeline: Timeline, bouts: Sequence[Bout], totals_s: Mapping[str, float], colours: Mapping[str, str]
) -> list[Markup]:
    cards = []
    if timeline.steps is not None:
        on_foot_s = sum(totals_s.get(label, 0) for label in timeline.on_foot)
        caption = f"in {_duration(on_foot_s)} on foot"
        if timed := [(bout.steps or 0, bout.cadence_spm) for bout in bouts if bout.cadence_spm]:
            stepping_min = sum(steps / cadence for steps, cadence in timed)
            caption += f", at {sum(steps for steps, _ in timed) / stepping_min:.0f} a minute"
        cards.append(card("Steps", key_figure(f"{timeline.steps:,}", caption), kind="lead"))
    count = len(timeline.recordings)
    caption = f"in {count:,} recordings" if count > 1 else "in one recording"
    if timeline.untouched_s:
        caption += f"; the phone lay untouched for {_duration(timeline.untouched_s)} of it"
    cards.append(card("Labelled", key_figure(_duration(sum(totals_s.values())), caption)))
    longest_s = max(totals_s.values())
    shares = (
        element("dt", activity)
        + element(
            "dd",
            element("i", style=f"width:{0.55 * seconds / longest_s:.1%};background:{colours[activity]}"),
            _duration(seconds),
        )
        for activity, seconds in totals_s.items()
    )
    return [*cards, card("Activities", element("dl", *shares), kind="shares")]


def _duration(seconds: float) -> str:
    """Seconds as text, such as 45 s, 12 min 5 s or 3 h 20 min."""
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return "{}\xa0h {}\xa0min".format(*divmod(round(seconds / 60), 60))
    return f"{minutes}\xa0min {rest}\xa0s" if minutes else f"{rest}\xa0s"


def _days(timeline: Timeline, colours: Mapping[str, str]) -> Section:
    days = calendar_of(timeline.recordings).days
    if not days:
        return Section("Days", "", "", [])
    totals = [day.totals() for day in days]
    titles = [", ".join(filter(None, (day.subject, tables.day_words(day)))) for day in totals[:_DRAWN_DAYS]]
    keys = [element("span", element("i", style=f"background:{c}"), name) for name, c in colours.items()]
    legend = element(
        "p", *keys, element("span", element("i", class_="unrecorded"), "not recorded"), class_="keys"
    )
    note = "The columns are the steps of each hour, on one scale." if timeline.steps else ""
    if len(days) > _DRAWN_DAYS:
        note += f" The first {_DRAWN_DAYS} of {len(days):,} days are drawn."
    zones = ", ".join(dict.fromkeys(day.zone or "the recording's own time" for day in days))
    chart = days_chart(days[:_DRAWN_DAYS], titles, colours)
    return Section(
        "Days",
        "Days",
        f"From midnight to midnight, in {zones}. A phone that lies untouched says nothing about its owner.",
        [
            figure("Activities and steps", chart, legend, note=note, wide=True),
            figure("Minutes of each day", _table(tables.day_rows(totals)), wide=True),
        ],
    )


def _timelines(timeline: Timeline, colours: Mapping[str, str]) -> Section:
    panels = panels_of(timeline)
    page_s = sum(trace.step_s * len(trace.values) for panel in panels for _, trace in panel.traces)
    figures = [
        figure(
            panel.name,
            recording_chart(panel, colours, f"chart-{number}", page_s),
            note=f"From {tables.moment_words(panel.start)}" if panel.start else "",
            wide=True,
        )
        for number, panel in enumerate(panels)
    ]
    lead = (
        "Each activity, and the magnitude of the acceleration beneath. Drag over a stretch, or click a bout, "
        "to zoom to it or to give it your own label. “Save labels” writes them for --labels."
    )
    if page_s > DETAILED_S:
        lead += (
            " Beyond two days, the signal is only an outline: report on fewer recordings to see each step."
        )
    if len(timeline.recordings) > len(panels):
        lead += f" These are the first {len(panels)} of {len(timeline.recordings):,} recordings."
    return Section("Timeline", "Timeline", lead, [*figures, asset("labeller.html")])


def _bouts(timeline: Timeline) -> Section:
    """All of them in order of time. The main columns come first, since a phone shows only those."""
    numbered = [(number, bout) for number, own in enumerate(timeline.recordings) for bout in own.bouts()]
    starts = [bout.start.replace(tzinfo=bout.start.tzinfo or UTC) for _, bout in numbered if bout.start]
    if len(starts) == len(numbered):
        numbered = [numbered[place] for place in sorted(range(len(starts)), key=starts.__getitem__)]
    rows = []
    for (number, bout), row in zip(
        numbered, tables.bout_rows(timeline, [b for _, b in numbered]), strict=True
    ):
        time: object = row.pop("clock", None) or row["from"]
        if number < MOST_TRACED:
            place = f"[{number},{bout.start_s:.2f},{bout.end_s:.2f}]"
            time = element("a", time, href=f"#chart-{number}", data_bout=place)
        first = {"time": time, "activity": bout.activity, "length": clock(bout.end_s - bout.start_s)}
        rows.append(first | {name: row[name] for name in _FURTHER_COLUMNS if name in row})
    lead = "Runs of one label, each linked to its place. Confidence is the model's mean probability of it."
    return Section("Bouts", "Bouts", lead, [element("figure", _table(rows), class_="wide")])


def _table(rows: Sequence[Mapping[str, object]]) -> ReportTable:
    header = list(rows[0])
    text_columns = next((n for n, name in enumerate(header) if name not in _TEXT_COLUMNS), 1)
    cells = (
        [f"{value:,}" if isinstance(value, int) else value or "" for value in row.values()] for row in rows
    )
    return table(header, cells, text_columns=text_columns)
