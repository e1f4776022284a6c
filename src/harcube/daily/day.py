"""The measures of one person's day, from the spans that `predict` gives it."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from harcube.daily.measures import MeasuredRecording
from harcube.daily.variables import BOUT_LENGTHS_S, CUT_POINTS_MG, FLAGS
from harcube.daily.wear import duty_cycle, runs_of
from harcube.inference.days import LocalDay, State, local_time
from harcube.signals.holes import LONGEST_HOLE_S

_MODERATE_SPM = 100
_FEWEST_CADENCE_S = 5.0
_FLAGGED_FROM_S = {"wrong_scale": 10.0, "stuck": 10.0, "stuck_gyro": 10.0, "clipping": 1.0, "low_rate": 10.0}
_REST = re.compile(
    r"still|sit(ting)?|stand(ing)?|l(ie|ying|aying)(_.*)?|rest(ing)?|sleep(ing)?|idle|stationary"
)


class DayMeasures:
    """The day's spans as columns. Times are seconds since 1970."""

    def __init__(
        self,
        day: LocalDay,
        is_laid_aside: np.ndarray,
        recordings: Mapping[str, MeasuredRecording],
        origins_s: Mapping[str, float],
    ) -> None:
        self._day = day
        self._origins_s = origins_s
        spans = day.spans
        self.starts_s = np.array([span.start_s for span in spans])
        self.ends_s = np.array([span.end_s for span in spans])
        self._lengths_s = self.ends_s - self.starts_s
        self._states = np.array([span.state for span in spans])
        self._activities = np.array([span.activity for span in spans])
        places = {name: place for place, name in enumerate(dict.fromkeys(span.recording for span in spans))}
        self._recordings = [recordings[name] for name in places]
        self._sources = np.array([places[span.recording] for span in spans])
        steps_s = [span.steps_s for span in spans]
        self.steps = np.array([len(own) for own in steps_s])
        self._steps_s = np.concatenate(steps_s)
        self._duty = duty_cycle(self.starts_s, self.ends_s)
        self._faults_s = {name: self._seconds_with(name) for name in _FLAGGED_FROM_S}
        is_sound = self._faults_s["stuck"] < self._lengths_s / 2
        self._is_worn = (self._states != State.UNLABELLED) & ~is_laid_aside & is_sound

    def values(self, labels: Sequence[str], on_foot: Collection[str], valid_hours: float) -> dict[str, Any]:
        """By the names of `VARIABLES`. What cannot be known is left out."""
        weights = self._duty.weights
        is_activity = [self._activities == label for label in labels]
        by_hour = np.column_stack([self._hourly_min(own) for own in is_activity])
        wear_min = self._hourly_min(self._is_worn * weights)
        is_valid = round(wear_min.sum(), 2) >= 60 * valid_hours
        flags = {name: self._faults_s[name].sum() >= least_s for name, least_s in _FLAGGED_FROM_S.items()}
        flags |= {"short": not is_valid, "stuck": flags["stuck"] or flags["stuck_gyro"]}
        values = {
            "valid": is_valid,
            "wear_min": self._lengths_s @ self._is_worn / 60,
            "wear_min_scaled": wear_min.sum(),
            "minutes": by_hour.sum(axis=0),
            "minutes_scaled": np.array(is_activity) @ (self._lengths_s * weights) / 60,
            "stuck_min": self._faults_s["stuck"].sum() / 60,
            "calibration": max((own.calibration for own in self._recordings), key=len),
            "hourly_minutes": by_hour,
            "hourly_wear_min": self._hourly_min(self._is_worn),
            "hourly_wear_min_scaled": wear_min,
            **{f"flag_{name}": flags[name] for name in FLAGS},
            **self._intensity(),
        }
        if self._duty.off_s:
            values |= {"duty_on_s": self._duty.on_s, "duty_off_s": self._duty.off_s}
        if self._day.counts_steps:
            values |= self._stepping() | ({} if self._duty.off_s else self._walks(on_foot))
        if (rest := [label for label in labels if _REST.fullmatch(label.lower())]) and self._is_worn.any():
            is_rest = self._is_worn & (np.isin(self._activities, rest) | (self._states == State.UNTOUCHED))
            values["longest_rest_min"] = self._runs_s(is_rest, self._duty.longest_gap_s).max(initial=0) / 60
        return values

    def _seconds_with(self, fault: str) -> np.ndarray:
        """Of each span."""
        seconds = np.zeros(len(self.starts_s))
        for place, recording in enumerate(self._recordings):
            if fault in recording.faults_s:
                own = self._sources == place
                starts_s, ends_s = recording.faults_s[fault].T + self._origins_s[recording.labelled.name]
                until_s = _accumulated(starts_s, ends_s, 1.0, [self.starts_s[own], self.ends_s[own]])
                seconds[own] = until_s[1] - until_s[0]
        return seconds

    def _edges_s(self, step_s: float) -> np.ndarray:
        """From midnight. On a day of travel, the outer edges move out to hold every span."""
        edges_s = np.append(np.arange(self._day.start_s, self._day.end_s, step_s), self._day.end_s)
        edges_s[[0, -1]] = min(edges_s[0], self.starts_s[0]), max(edges_s[-1], self.ends_s[-1])
        return edges_s

    @cached_property
    def _hours(self) -> np.ndarray:
        """On the clock, of each elapsed hour. When the clocks change, one is missing or comes twice."""
        starts_s = np.arange(self._day.start_s, self._day.end_s, 3600)
        return np.array([local_time(start_s, self._day.zone).hour for start_s in starts_s])

    def _hourly_min(self, weights: np.ndarray) -> np.ndarray:
        seconds = np.diff(_accumulated(self.starts_s, self.ends_s, weights, self._edges_s(3600)))
        return np.bincount(self._hours, seconds, 24) / 60

    def _hourly_sum(self, times_s: np.ndarray, amounts: np.ndarray | None) -> np.ndarray:
        return np.bincount(self._hours[self._edges_s(3600)[1:-1].searchsorted(times_s, "right")], amounts, 24)

    def _stepping(self) -> dict[str, Any]:
        weights = self._duty.weights
        is_recorded = self._hourly_min(self._states != State.UNLABELLED) > 0
        edges_s = self._edges_s(60)
        cadences = np.diff(np.searchsorted(self._steps_s, edges_s)).astype(float)
        observed_min, scaled_min = np.ones((2, len(cadences)))
        # Under a duty cycle, a minute's cadence is that of its recorded part.
        cycled_s, labelled_s, weighted_s = (
            np.diff(
                _accumulated(self.starts_s, self.ends_s, own * (self._states != State.UNLABELLED), edges_s)
            )
            for own in (weights > 1, 1.0, weights)
        )
        part = cycled_s > 0
        cadences[part] *= 60 / np.maximum(labelled_s[part], _FEWEST_CADENCE_S)
        observed_min[part], scaled_min[part] = labelled_s[part] / 60, weighted_s[part] / 60
        scaled_steps = self._hourly_sum(self._steps_s, np.repeat(weights, self.steps))
        return {
            "steps_scaled": round(self.steps @ weights),
            "peak_1min_spm": _peak(cadences, scaled_min, 1),
            "peak_30min_spm": _peak(cadences, scaled_min, 30),
            "cadence_100_min": observed_min @ (cadences >= _MODERATE_SPM),
            "cadence_100_min_scaled": scaled_min @ (cadences >= _MODERATE_SPM),
            "hourly_steps": np.where(is_recorded, self._hourly_sum(self._steps_s, None), np.nan),
            "hourly_steps_scaled": np.where(is_recorded, scaled_steps, np.nan),
        }

    def _walks(self, on_foot: Collection[str]) -> dict[str, int]:
        lengths_s = self._runs_s(np.isin(self._activities, list(on_foot)), LONGEST_HOLE_S).round(2)
        return {
            f"walks_{name}": int(np.count_nonzero((lengths_s >= least_s) & (lengths_s < below_s)))
            for name, (least_s, below_s) in BOUT_LENGTHS_S.items()
        }

    def _runs_s(self, is_member: np.ndarray, longest_gap_s: float) -> np.ndarray:
        """The length of each run of these spans. Time without a label is a gap."""
        own = np.flatnonzero(is_member)
        others = np.cumsum(~is_member & (self._states != State.UNLABELLED))[own]
        is_joined = (np.diff(others) == 0) & (self.starts_s[own[1:]] - self.ends_s[own[:-1]] < longest_gap_s)
        return np.diff(runs_of(self.starts_s[own], self.ends_s[own], is_joined)[0]).ravel()

    def _intensity(self) -> dict[str, Any]:
        """An epoch counts if its middle is wear time, for which its own recording speaks."""
        epochs = [
            own.epochs + np.array([self._origins_s[own.labelled.name], 0, 0]) for own in self._recordings
        ]
        sources = np.repeat(np.arange(len(epochs)), [len(own) for own in epochs])
        middles_s, lengths_s, enmo_mg = np.concatenate(epochs).T
        spans = np.asarray(self.starts_s.searchsorted(middles_s, "right")) - 1
        counts = (spans >= 0) & (middles_s < self.ends_s[spans]) & (self._sources[spans] == sources)
        counts &= self._is_worn[spans]
        if not counts.any():
            return {}
        middles_s, lengths_s, enmo_mg = middles_s[counts], lengths_s[counts], enmo_mg[counts]
        scaled_s = lengths_s * self._duty.weights[spans[counts]]
        hourly_s = self._hourly_sum(middles_s, lengths_s)
        values = {
            "enmo_mg": np.average(enmo_mg, weights=scaled_s),
            "hourly_enmo_mg": self._hourly_sum(middles_s, lengths_s * enmo_mg)
            / np.where(hourly_s, hourly_s, np.nan),
        }
        for level, least_mg in CUT_POINTS_MG.items():
            values[f"{level}_or_more_min"] = lengths_s @ (enmo_mg >= least_mg) / 60
            values[f"{level}_or_more_min_scaled"] = scaled_s @ (enmo_mg >= least_mg) / 60
        return values


def _accumulated(
    starts_s: np.ndarray, ends_s: np.ndarray, weights: np.ndarray | float, until_s: Any
) -> np.ndarray:
    """The weighted seconds of the spans that lie before each of some times."""
    totals = np.append(0, np.cumsum((ends_s - starts_s) * weights))
    knots_s = np.column_stack([starts_s, ends_s]).ravel()
    return np.interp(until_s, knots_s, np.repeat(totals, 2)[1:-1])


def _peak(cadences: np.ndarray, minutes: np.ndarray, length_min: int) -> float:
    """The mean cadence of the best minutes, which need not follow one another."""
    order = np.argsort(-cadences)
    taken_min = np.diff(np.minimum(np.cumsum(minutes[order]), length_min), prepend=0)
    return float(cadences[order] @ taken_min / length_min)
