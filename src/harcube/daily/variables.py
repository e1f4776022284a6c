"""The variables of a cohort's cube, in the order of the tables' columns. docs/cohort.md defines them."""

from typing import NamedTuple

DAY = ("subject", "day")
HOUR = (*DAY, "hour")
CUT_POINTS_MG = {"light": 40, "moderate": 100, "vigorous": 400}
BOUT_LENGTHS_S = {
    "under_10s": (0, 10),
    "10_30s": (10, 30),
    "30_60s": (30, 60),
    "over_60s": (60, float("inf")),
}
FLAGS = {
    "short": "too little wear time",
    "wrong_scale": "the accelerometer's scale is wrong",
    "stuck": "a sensor is stuck",
    "clipping": "the accelerometer reaches the end of its range",
    "low_rate": "the rate is too low for steps",
}


class Variable(NamedTuple):
    long_name: str
    units: str
    dims: tuple[str, ...] = DAY
    empty: float | bool | str = float("nan")
    """Its value where it is not known."""


def _scaled(name: str, long_name: str, units: str, dims: tuple[str, ...] = DAY) -> dict[str, Variable]:
    return {
        name: Variable(long_name, units, dims),
        f"{name}_scaled": Variable(f"{long_name}, scaled for the duty cycle", units, dims),
    }


VARIABLES = {
    **_scaled("steps", "steps", "1"),
    "valid": Variable("whether the day has enough wear time", "", empty=False),
    **_scaled("wear_min", "wear time", "min"),
    **_scaled("minutes", "time of each activity while the phone was carried", "min", (*DAY, "activity")),
    "untouched_min": Variable("time for which the phone lay untouched", "min"),
    "unlabelled_min": Variable("time with samples but no label", "min"),
    "not_recorded_min": Variable("time without samples", "min"),
    **{f"walks_{name}": Variable(f"walking bouts, {name.replace('_', ' ')}", "1") for name in BOUT_LENGTHS_S},
    "peak_1min_spm": Variable("peak 1-minute cadence", "1/min"),
    "peak_30min_spm": Variable("peak 30-minute cadence", "1/min"),
    **_scaled("cadence_100_min", "time at 100 steps a minute or more", "min"),
    "enmo_mg": Variable("mean ENMO over the wear time", "mg"),
    **{
        name: variable
        for level, mg in CUT_POINTS_MG.items()
        for name, variable in _scaled(
            f"{level}_or_more_min", f"time with ENMO of {mg} mg or more", "min"
        ).items()
    },
    "longest_rest_min": Variable("longest rest", "min"),
    "duty_on_s": Variable("time for which the logger records in each cycle", "s"),
    "duty_off_s": Variable("time for which the logger pauses in each cycle", "s"),
    "stuck_min": Variable("time for which the accelerometer is stuck", "min"),
    "calibration": Variable("what was corrected for ENMO", "", empty=""),
    "time_zone": Variable("the zone of the day's midnight", "", empty=""),
    **{f"flag_{name}": Variable(meaning, "", empty=False) for name, meaning in FLAGS.items()},
    "hourly_minutes": Variable("time of each activity", "min", (*HOUR, "activity")),
    **_scaled("hourly_steps", "steps", "1", HOUR),
    **_scaled("hourly_wear_min", "wear time", "min", HOUR),
    "hourly_enmo_mg": Variable("mean ENMO over the wear time", "mg", HOUR),
}
