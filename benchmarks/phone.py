"""The accuracy of the built-in model, as docs/phone-model.md gives it: `python -m benchmarks.phone`.

It labels the strangers' recordings with each set of sensors. The figures for datasets left out are computed
from the confusion matrices that `harcube train` put in the model's card, so they cost nothing here.
"""

import sys
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial.transform import Rotation

import harcube
from benchmarks.common import options, real_data, verdict
from harcube.inference.prediction import Model
from harcube.signals.attitude import Attitude
from harcube.signals.recording import GRAVITY

ACTIVITIES = ("still", "walking", "running", "upstairs", "downstairs", "biking", "other", "vehicle")
COMMON = ACTIVITIES[:5]
SENSOR_SETS = ("acc+gyro", "acc", "linacc")
_LEAST_SCORE = 0.85
_MOST_CONFIDENCE_GAP = 0.08
_LEAST_LEFT_OUT = 0.90
_MOST_ROTATION_LOSS = 0.002

Recordings = list[tuple[str, xr.Dataset]]


@dataclass(frozen=True)
class Result:
    by_activity: dict[str, float]
    confidence: float
    walking_in_vehicles: float

    @property
    def score(self) -> float:
        return float(np.mean(list(self.by_activity.values())))


def strangers(folder: Path) -> Recordings:
    """Each with its activity, which begins the file's name."""
    files = sorted(folder.glob("*/*.csv"))
    return [(file.stem.partition("_")[0], harcube.read(file).leaves[0].to_dataset()) for file in files]


def with_sensors(recording: xr.Dataset, sensor_set: str) -> xr.Dataset:
    """At most those. `linacc` comes from an orientation filter, as a phone's does."""
    if sensor_set != "linacc":
        return recording[[name for name in sensor_set.split("+") if name in recording]]
    gyro = recording["gyro"].values.astype(float) if "gyro" in recording else None
    up = Attitude(recording.attrs["rate_hz"]).push(recording["acc"].values.astype(float), gyro, None)[:, 2]
    return recording.assign(linacc=recording["acc"] - GRAVITY * up)[["linacc"]]


def turned(recording: xr.Dataset, seed: int) -> xr.Dataset:
    matrix = Rotation.random(random_state=seed).as_matrix()
    return recording.assign({name: own.copy(data=own.values @ matrix) for name, own in recording.items()})


def scored(model: Model, recordings: Iterable[tuple[str, xr.Dataset]], *, smooth: bool = True) -> Result:
    """Each recording's share of right windows, averaged within an activity. In a vehicle, two are right."""
    by_activity = defaultdict(list)
    for activity, recording in recordings:
        windows = model.predict(recording, smooth=smooth).windows
        right = ("still", "other") if activity == "vehicle" else (activity,)
        rows = [(w.activity in right, w.confidence, w.activity == "walking") for w in windows]
        by_activity[activity].append(np.mean(rows, axis=0))
    means = {name: np.mean(by_activity[name], axis=0) for name in ACTIVITIES}
    return Result(
        {name: float(own[0]) for name, own in means.items()},
        float(np.mean([own[1] for own in means.values()])),
        float(means["vehicle"][2]),
    )


def left_out_f1(score: dict[str, Any], sensor_set: str, key: str) -> dict[str, float]:
    """By dataset: macro F1 over the common activities that it has. Any other answer is a miss."""
    confusions: dict[str, Any] = defaultdict(int)
    for table in score["by_fold"]:
        if table["sensors"] == sensor_set:
            confusions[table["fold"]] += np.array(table[key]) * np.isin(score["labels"], COMMON)[:, None]
    f1 = {}
    for dataset, confusion in confusions.items():
        has = confusion.sum(axis=1) > 0
        f1[dataset] = float(
            np.mean(2 * confusion.diagonal()[has] / (confusion.sum(0) + confusion.sum(1))[has])
        )
    return f1


def oxford_walking(score: dict[str, Any], key: str) -> dict[str, float]:
    walking = score["labels"].index("walking")
    return {
        table["position"]: table[key][walking][walking] / sum(table[key][walking])
        for table in score["by_fold"]
        if (table["fold"], table["sensors"]) == ("oxford-steps", "acc")
    }


def print_table(title: str, rows: dict[str, dict[str, float]]) -> None:
    columns = list(next(iter(rows.values())))
    print(f"\n{title}\n{'':<24}" + "".join(f"{name:>14}" for name in columns))
    for name, row in rows.items():
        print(f"{name:<24}" + "".join(f"{row[column]:>14.3f}" for column in columns))


def main() -> int:
    parser = options(__doc__)
    parser.add_argument("--model", default="phone", help="a rebuilt model, in place of the built-in one")
    arguments = parser.parse_args()
    model = harcube.load_model(arguments.model)
    recordings = strangers(real_data("strangers"))
    results = {
        name: scored(model, [(activity, with_sensors(own, name)) for activity, own in recordings])
        for name in SENSOR_SETS[: 1 if arguments.quick else None]
    }
    usual = [(activity, with_sensors(own, "acc+gyro")) for activity, own in recordings]
    results["turned"] = scored(model, [(name, turned(own, seed)) for seed, (name, own) in enumerate(usual)])
    results["not smoothed"] = scored(model, usual, smooth=False)
    print_table(
        f"{len(recordings)} strangers' recordings",
        {
            name: {"score": r.score, "confidence": r.confidence, **r.by_activity}
            for name, r in results.items()
        },
    )
    best = results["acc+gyro"]
    print(f"Called walking in a vehicle: {best.walking_in_vehicles:.3f}")

    score = model.card["score"]
    ways = {"smoothed": "smoothed", "not smoothed": "confusion"}
    f1 = {
        f"{name}, {way}": left_out_f1(score, name, key) for name in SENSOR_SETS for way, key in ways.items()
    }
    means = {name: float(np.mean(list(row.values()))) for name, row in f1.items()}
    print_table("Macro F1, dataset left out", {name: row | {"mean": means[name]} for name, row in f1.items()})
    positions = {way: oxford_walking(score, key) for way, key in ways.items()}
    print_table("Share called walking, oxford-steps left out", positions)

    left_out = means["acc+gyro, not smoothed"]
    worst_position = min(positions["smoothed"].values())
    met = (
        min(best.score, best.by_activity["walking"]) >= _LEAST_SCORE
        and abs(best.confidence - best.score) <= _MOST_CONFIDENCE_GAP
        and min(left_out, worst_position) >= _LEAST_LEFT_OUT
    )
    print()
    return verdict(
        agree=abs(results["turned"].score - best.score) <= _MOST_ROTATION_LOSS,
        met=met,
        target=f"{_LEAST_SCORE} on strangers and {_LEAST_LEFT_OUT:.2f} left out",
        quick=arguments.quick,
        measured=(
            f"Strangers {best.score:.3f}, walking {best.by_activity['walking']:.3f}, confidence "
            f"{best.confidence:.3f}; left out {left_out:.3f}, worst position {worst_position:.3f}"
        ),
    )


if __name__ == "__main__":
    sys.exit(main())
