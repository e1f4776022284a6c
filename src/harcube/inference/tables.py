"""A timeline as rows and words for people, the same in the terminal and in the report."""

from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta

from harcube.inference.days import Day, Span, State, spans_of
from harcube.inference.timeline import Bout, Timeline, clock

UNTOUCHED = "phone untouched"
_HALF_A_SECOND = timedelta(seconds=0.5)
"""So that a time of day is rounded as the times beside it are."""
Row = dict[str, str | int | None]


def sensor_words(timeline: Timeline) -> str:
    """The sensors in words: `acc and gyro`, or `acc and gyro in 3, acc in 1 of the recordings`."""
    counts = Counter(" and ".join(recording.sensors) for recording in timeline.recordings).most_common()
    if len(counts) == 1:
        return counts[0][0]
    return ", ".join(f"{sensors} in {count:,}" for sensors, count in counts) + " of the recordings"


def start_sentence(timeline: Timeline) -> str:
    return f" Recorded from {moment_words(timeline.start)}." if timeline.start else ""


def moment_words(moment: datetime) -> str:
    """A moment as text, such as `2024-03-31 09:15:00 CEST`."""
    return f"{moment:%Y-%m-%d %H:%M:%S %Z}".rstrip()


def name_of(span: Span) -> str:
    """A span's activity as it is shown; empty for time without a label."""
    return UNTOUCHED if span.state is State.UNTOUCHED else span.activity


def totals_s(spans: Iterable[Span]) -> dict[str, float]:
    """Seconds of each activity, the longest first, and then those of lying untouched."""
    totals: dict[str, float] = {}
    for span in spans:
        if name := name_of(span):
            totals[name] = totals.get(name, 0.0) + span.end_s - span.start_s
    return dict(sorted(totals.items(), key=lambda item: (item[0] == UNTOUCHED, -item[1])))


def overall_s(timeline: Timeline) -> dict[str, float]:
    stretches = (stretch for recording in timeline.recordings for stretch in recording.stretches)
    return totals_s(span for stretch in stretches for span in spans_of(stretch))


def steps_by_activity(bouts: Iterable[Bout]) -> Counter[str]:
    steps = Counter[str]()
    for bout in bouts:
        steps[bout.activity] += bout.steps or 0
    return steps


def activity_rows(timeline: Timeline) -> list[Row]:
    totals = overall_s(timeline)
    steps = steps_by_activity(timeline.detailed_bouts)
    return _without_empty_columns(
        {
            "activity": name,
            "time": clock(seconds),
            "share": f"{seconds / sum(totals.values()):.0%}",
            "steps": steps[name] or None,
        }
        for name, seconds in totals.items()
    )


def bout_rows(timeline: Timeline, bouts: Sequence[Bout]) -> list[Row]:
    is_one_day = len({bout.start.date() for bout in bouts if bout.start}) == 1
    clock_form = "%H:%M:%S" if is_one_day else "%Y-%m-%d %H:%M:%S"
    return _without_empty_columns(
        {
            "recording": bout.recording if len(timeline.recordings) > 1 else None,
            "clock": (bout.start + _HALF_A_SECOND).strftime(clock_form) if bout.start else None,
            "from": clock(bout.start_s),
            "to": clock(bout.end_s),
            "activity": bout.activity,
            "confidence": f"{bout.confidence:.2f}",
            "steps": bout.steps or None,
            "steps/min": round(bout.cadence_spm) if bout.cadence_spm else None,
        }
        for bout in bouts
    )


def day_rows(days: Sequence[Day]) -> list[Row]:
    """A row for each day, in whole minutes unless the recordings are too short for that."""
    totals = Counter[str]()
    for day in days:
        totals.update(day.activities_min)
    is_long = totals.total() >= 60
    rows = []
    for day in days:
        row: Row = {"subject": day.subject, "day": day_words(day), "steps": day.steps}
        # The space keeps a label such as `steps` from taking another column's place.
        minutes = {
            f"{name} " if name in row else name: day.activities_min.get(name, 0)
            for name, _ in totals.most_common()
        }
        minutes[UNTOUCHED] = day.untouched_min
        if any(other.unlabelled_min >= 1 for other in days):
            minutes["no label"] = day.unlabelled_min
        minutes["not recorded"] = day.not_recorded_min
        rows.append(
            row | {name: round(value) if is_long else f"{value:.1f}" for name, value in minutes.items()}
        )
    return _without_empty_columns(rows)


def day_words(day: Day) -> str:
    """A day as text, such as `Sun 2024-03-31 (23 h)`."""
    return f"{day.date:%a %Y-%m-%d}" + ("" if day.hours == 24 else f" ({day.hours:g} h)")


def _without_empty_columns(rows: Iterable[Row]) -> list[Row]:
    rows = list(rows)
    filled = {name for row in rows for name, value in row.items() if value is not None}
    return [{name: value for name, value in row.items() if name in filled} for row in rows]
