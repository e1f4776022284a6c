"""Where a model goes wrong: the worst recordings and stretches, and the recordings that look mislabelled."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

_LISTED = 10
_NAMED = 4
_SHORTEST_S = 5.0
_ALMOST_ALL = 0.9
_RARELY = 0.05
_USUALLY = 0.75
_MISLABELLED = "{recording} of {subject} is labelled {true} and looks like {predicted}"


class ScoredSpan(NamedTuple):
    """Unbroken time with one true and one predicted label."""

    subject: str
    position: str
    recording: str
    true: str
    predicted: str
    start_s: float
    end_s: float
    seconds: float
    """Of scored time."""


def extend(stretches: list[ScoredSpan], new: ScoredSpan) -> None:
    """Appends a stretch, or lengthens the last if the new one goes on from it with the same labels."""
    if stretches and (last := stretches[-1])[:5] == new[:5] and abs(new.start_s - last.end_s) < 1e-3:
        stretches[-1] = last._replace(end_s=new.end_s, seconds=last.seconds + new.seconds)
    elif new.seconds > 0:
        stretches.append(new)


def find_mistakes(stretches: Sequence[ScoredSpan]) -> dict[str, list[dict[str, Any]]]:
    """The rows of three tables, the worst first: `recordings`, `stretches` and `mislabelled`.

    A row of the first and the last is about one label of one recording.
    """
    said: dict[tuple[str, ...], dict[str, float]] = defaultdict(lambda: defaultdict(float))
    overall: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for stretch in stretches:
        said[stretch[:4]][stretch.predicted] += stretch.seconds
        overall[stretch.true][stretch.predicted] += stretch.seconds
    rows = [_row(key, own, overall[key[-1]]) for key, own in said.items() if own.keys() - {key[-1]}]
    rows.sort(key=lambda row: -row["wrong_s"])
    wrong = sorted((own for own in stretches if own.true != own.predicted), key=lambda own: -own.seconds)
    return {
        "recordings": rows[:_LISTED],
        "stretches": [_rounded(stretch._asdict()) for stretch in wrong[:_LISTED]],
        "mislabelled": _mislabelled(rows),
    }


def _row(key: tuple[str, ...], said: Mapping[str, float], overall: Mapping[str, float]) -> dict[str, Any]:
    true = key[-1]
    seconds = sum(said.values())
    predicted = max(sorted(said.keys() - {true}), key=said.__getitem__)
    elsewhere_s = sum(overall.values()) - seconds

    def elsewhere(label: str) -> float | None:
        return (overall.get(label, 0) - said.get(label, 0)) / elsewhere_s if elsewhere_s > 1e-3 else None

    row: dict[str, Any] = dict(zip(ScoredSpan._fields, (*key, predicted), strict=False))
    row |= {"seconds": seconds, "wrong_s": seconds - said.get(true, 0), "share": said[predicted] / seconds}
    return _rounded(row | {"share_elsewhere": elsewhere(predicted), "recall_elsewhere": elsewhere(true)})


def _rounded(row: Mapping[str, Any]) -> dict[str, Any]:
    return {name: round(value, 3) if isinstance(value, float) else value for name, value in row.items()}


def _mislabelled(rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Those taken almost wholly for one other activity, by a mistake that the model rarely makes elsewhere.

    Two of a person's recordings that are each taken for the other need less: they spoil the other folds too.
    """
    suspects = [row for row in rows if row["share"] >= _ALMOST_ALL and row["seconds"] >= _SHORTEST_S]
    pairs = Counter((row["subject"], row["position"], row["true"], row["predicted"]) for row in suspects)

    def stands_out(row: Mapping[str, Any]) -> bool:
        is_swapped = (row["subject"], row["position"], row["predicted"], row["true"]) in pairs
        if row["share_elsewhere"] is None or is_swapped:
            return is_swapped and (row["share_elsewhere"] or 0) < _USUALLY
        return bool(row["share_elsewhere"] <= _RARELY and row["recall_elsewhere"] >= _USUALLY)

    return list(filter(stands_out, suspects))


def mislabelled_notes(mistakes: Mapping[str, Sequence[Mapping[str, Any]]]) -> list[str]:
    """A sentence that names the recordings that look mislabelled, if there are any."""
    rows = mistakes.get("mislabelled", ())
    named = list(dict.fromkeys(map(_MISLABELLED.format_map, rows)))  # once for all its positions
    more = f"; and {len(named) - _NAMED} more" * (len(named) > _NAMED)
    listed = "; ".join(named[:_NAMED])
    return [f"These may be mislabelled, or recorded unusually: {listed}{more}."] if rows else []
