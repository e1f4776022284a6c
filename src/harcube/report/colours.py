"""An activity's colour, the same in every picture of a timeline."""

from collections.abc import Iterable
from itertools import cycle

from harcube.inference.tables import UNTOUCHED

_USUAL = {
    "still": "#8fa3ad",
    "walking": "#17808a",
    "running": "#d9620f",
    "upstairs": "#7057b5",
    "downstairs": "#c2508b",
    "biking": "#d6a514",
    "other": "#6b9a3a",
    UNTOUCHED: "#ccd5d8",
}
_SPARE = ("#2f6fb7", "#e58a2f", "#8c5a44", "#54b6d6", "#b3312c", "#3b4a52", "#a9b83a", "#b79ce0", "#e89bb5")


def activity_colours(labels: Iterable[str]) -> dict[str, str]:
    """Each label's `#rrggbb`: fixed for the built-in model's, and by name order for others."""
    labels = sorted(set(labels))
    spare = cycle(
        [*_SPARE, *(colour for label, colour in _USUAL.items() if label not in {*labels, UNTOUCHED})]
    )
    return {label: _USUAL.get(label) or next(spare) for label in labels}
