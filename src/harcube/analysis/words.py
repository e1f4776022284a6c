"""Names and numbers as the summary and the report write them."""

from collections.abc import Mapping, Sequence

from harcube.analysis.cells import Level, level_text

_METRICS = {
    "f1_macro": "macro F1",
    "f_measure": "F-measure",
    "activity_f1_macro": "macro F1 on activity alone",
    "activity_accuracy": "accuracy on activity alone",
}


def metric_words(metric: str) -> str:
    return _METRICS.get(metric, metric.replace("_", " "))


def cell_words(levels: Mapping[str, Level]) -> str:
    return ", ".join(f"{name} = {level_text(level)}" for name, level in levels.items())


def listing(items: Sequence[str]) -> str:
    return " and ".join([", ".join(items[:-1]), items[-1]]) if len(items) > 1 else "".join(items)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration_words(microseconds: float) -> str:
    for unit, size in (("s", 1e6), ("ms", 1e3)):
        if microseconds >= size:
            return f"{_rounded(microseconds / size)} {unit}"
    return f"{_rounded(microseconds)} µs"


def seconds_words(seconds: float) -> str:
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds >= 1.5 * size:
            return f"{_rounded(seconds / size)} {unit}"
    return f"{max(1.0, seconds):.0f} s"


def _rounded(value: float) -> str:
    return f"{value:.0f}" if value >= 10 else f"{value:.2g}"
