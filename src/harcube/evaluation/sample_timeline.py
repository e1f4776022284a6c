"""The true and predicted labels over time of the first test subjects, as in Figure 27 of Ebner et al."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from harcube.evaluation.index import WindowIndex
from harcube.recipes.recipe import Recipe

_APPROACHES = ("transform", "codebook", "statistical")
_SUBJECTS = 2
_LONGEST_S = 1800.0


def sample_timeline(
    recipe: Recipe,
    index: WindowIndex,
    rows: np.ndarray,
    true: np.ndarray,
    predicted: np.ndarray,
    labels: Sequence[str],
) -> dict[str, Any]:
    """A cell's details, as JSON; empty for other features than the paper's three approaches.

    `true` and `predicted` are the codes of the tested `rows`. The choice of subjects ignores the predictions,
    and times count from the start of a gap-free stretch, so that cells with other windows line up.
    """
    approach = next((part.kind for part in recipe.features if part.kind in _APPROACHES), None)
    if approach is None or recipe.members:
        return {}
    signal = recipe.signal
    step_s = signal.step / signal.rate_hz
    lead_s = (signal.size - signal.step) / signal.rate_hz / 2
    rows, in_order = np.unique(rows, return_index=True)
    subject = index.attribute("subject")[rows]
    position = index.attribute("position")[rows]
    people = {}
    for name in list(dict.fromkeys(subject.tolist()))[:_SUBJECTS]:
        place = position[subject == name][0]
        own = np.flatnonzero((subject == name) & (position == place))[: round(_LONGEST_S / step_s)]
        stretches = {}
        for run in np.unique(index.run[rows[own]]):
            inside = own[index.run[rows[own]] == run]
            first_row = int(np.searchsorted(index.run, run))
            stretches[_stretch_name(index, first_row)] = {
                side: _bouts(rows[inside] - first_row, codes[in_order[inside]], step_s, lead_s)
                for side, codes in (("true", true), ("predicted", predicted))
            }
        people[f"{name}, {place}"] = stretches
    return {"timeline": {"approach": approach, "labels": list(labels), "subjects": people}}


def _stretch_name(index: WindowIndex, first_row: int) -> str:
    """The recording and the number of its segment, even where earlier segments are too short for a window."""
    recording = index.recording[first_row]
    runs_before = index.run[index.recording < recording].max(initial=-1) + 1
    return f"{index.recordings[recording]['recording']} ({index.run[first_row] - runs_before + 1})"


def _bouts(numbers: np.ndarray, codes: np.ndarray, step_s: float, lead_s: float) -> list[list[float]]:
    """Start, end and code. Each numbered window stands for one step of time about its centre."""
    starts = np.flatnonzero(np.append(True, (np.diff(numbers) > 1) | (np.diff(codes) != 0)))
    ends = np.append(starts[1:], len(codes)) - 1
    times_s = (np.column_stack([numbers[starts], numbers[ends] + 1]) * step_s + lead_s).round(2)
    return [[*span, code] for span, code in zip(times_s.tolist(), codes[starts].tolist(), strict=True)]
