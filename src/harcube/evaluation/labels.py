"""The class of each window."""

from dataclasses import dataclass

import numpy as np

from harcube.errors import UnavailableError
from harcube.evaluation.index import WindowIndex
from harcube.recipes.recipe import UNKNOWN, Labelling

UNSCORED = -1
_SHORTEST_WINDOW_S = 0.2
_ORDER = ("sitting", "standing", "lying", "upstairs", "downstairs", "walking", "running", "biking")
"""Classes are numbered in this order, after any others by name. A tied vote goes to the lowest number."""


@dataclass(frozen=True)
class Labels:
    classes: tuple[str, ...]
    """The known ones. The code after the last stands for `unknown`."""
    codes: np.ndarray
    """By window; `UNSCORED` where it is unlabelled, mixed or left out."""
    is_outlier: np.ndarray
    """Unknown windows that may tune a rejector and are never scored."""
    labelling: Labelling
    names: np.ndarray
    """By window: its class or its coarse label, else empty."""

    @property
    def is_coarse(self) -> np.ndarray:
        return (self.codes == UNSCORED) & (self.names != "")

    def allowed(self, rows: np.ndarray) -> np.ndarray:
        """Rows × classes: a window's own class, or each that its coarse label leaves open."""
        allowed = self.codes[rows, None] == np.arange(len(self.classes))
        for name, members in self.labelling.coarse.items():
            allowed[self.names[rows] == name] = np.isin(self.classes, members)
        return allowed

    @property
    def unknown_code(self) -> int:
        return len(self.classes)

    @property
    def is_known(self) -> np.ndarray:
        return (self.codes != UNSCORED) & (self.codes != self.unknown_code)


def label_windows(index: WindowIndex, labelling: Labelling) -> Labels:
    names = np.array([_class_of(activity, labelling) for activity in index.activities], str)
    candidates = np.unique(names[names != ""])
    if not len(candidates) or not len(index):
        raise UnavailableError("No window has a chosen activity. Shorten window_s or choose more data.")
    shares = index.shares @ (names[:, None] == candidates)
    activity = candidates[shares.argmax(axis=1)]
    scored = shares.max(axis=1) >= labelling.purity - 1e-9
    # With a lower purity, a set-aside activity could reach training or the test inside another's window.
    stray = np.isin(candidates, (*labelling.unknown, *labelling.outliers)) & (candidates != activity[:, None])
    scored &= ~(stray & (shares > 0)).any(axis=1)
    is_outlier = scored & np.isin(activity, labelling.outliers)
    is_unknown = is_outlier | np.isin(activity, (*labelling.unknown, UNKNOWN))
    is_coarse = scored & ~is_unknown & np.isin(activity, list(labelling.coarse))
    scored &= ~is_coarse
    recorded = activity
    if labelling.target != "position":
        _check_none_is_lost(index, labelling, set(activity[scored].tolist()))
    if labelling.target != "activity":
        position = index.attribute("position")
        both = np.char.add(np.char.add(activity, "@"), position)
        activity = position if labelling.target == "position" else both
    known = scored & ~is_unknown
    found, places = np.unique(activity[known], return_inverse=True)
    classes = sorted(found.tolist(), key=lambda name: _ORDER.index(name) if name in _ORDER else -1)
    if len(classes) < 2:
        cause = f"Every window is {classes[0]}" if classes else "No window lies within one activity"
        raise UnavailableError(f"{cause}, so there is nothing to tell apart. Add data or shorten window_s.")
    codes = np.where(scored, len(classes), UNSCORED)
    codes[known] = np.array([*map(classes.index, found)])[places]
    usable = [name for name, members in labelling.coarse.items() if set(members) <= set(classes)]
    names = np.where(known, activity, np.where(is_coarse & np.isin(recorded, usable), recorded, ""))
    return Labels(tuple(classes), codes, is_outlier, labelling, names)


def _check_none_is_lost(index: WindowIndex, labelling: Labelling, found: set[str]) -> None:
    """Refuses windows that leave a labelled class without any, and names the settings that keep it."""
    lost: dict[str, list[float]] = {}
    for activity, lengths_s in index.bouts_s.items():
        if (name := _class_of(activity, labelling)) and name not in found and name not in labelling.coarse:
            lost.setdefault(name, []).extend(lengths_s)
    if not lost:
        return
    typical_s = min(np.quantile(own, 0.5, weights=own, method="inverted_cdf") for own in lost.values())
    # A bout holds a whole window if it lasts for a window and a step.
    window_s = np.floor(10 * typical_s / (1 + 1 / (index.reach + 1))) / 10
    ways = [f"set recipe.window_s={window_s:g}"] if _SHORTEST_WINDOW_S <= window_s < index.window_s else []
    if len(found) > 1:
        ways.append(f"go without by setting data.activities={','.join(sorted(found))}")
    advice = ", or ".join(ways) or "add longer recordings"
    problem = (
        f"No window of {index.window_s:g} s lies within {' or '.join(sorted(lost))}, so the model would not "
        f"learn it, nor the score count it. The briefest lasts about {typical_s:.1f} s. To go on, {advice}."
    )
    raise UnavailableError(" ".join([problem, *index.notes]))


def _class_of(activity: str, labelling: Labelling) -> str:
    """The class of an activity, or empty if it is left out."""
    set_aside = (*labelling.unknown, *labelling.outliers)
    if activity in set_aside:
        return activity
    merged = labelling.merged(activity)
    wanted = not labelling.activity or {activity, merged} & {*labelling.activity, *set_aside}
    return merged if wanted else ""
