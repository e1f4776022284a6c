"""The accuracy of the built-in model, as docs/phone-model.md gives it: `python -m benchmarks.phone`.

It evaluates the model on the strangers' recordings and on daily life. The figures for datasets left out are
computed from the confusion matrices that `harcube train` put in the model's card, so they cost nothing here.
"""

import sys
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial.transform import Rotation

import harcube
from benchmarks.common import options, real_data, verdict
from harcube.classifiers.phone import SENSOR_SETS
from harcube.errors import InputError
from harcube.inference.prediction import Model
from harcube.signals.attitude import Attitude
from harcube.signals.recording import GRAVITY

ACTIVITIES = ("still", "walking", "running", "upstairs", "downstairs", "biking", "other", "vehicle")
COMMON = ACTIVITIES[:5]
LABORATORIES = ("dsads-all", "hapt", "motionsense", "oxford-steps", "sp-sw-har", "wisdm")
UNSEEN_FLOORS = ("F3", "F4")
"""Of `mall-walks`. The built-in model learns from the others."""
_WITH_THEIR_PAUSES = ("still", "vehicle", "biking")
_MOVING = 0.8
"""m/s²: the root of the summed variances of the three axes within a second."""
_MOST_ROTATION_LOSS = 0.002


@dataclass(frozen=True)
class Result:
    by_activity: dict[str, float]
    confidence: float

    @property
    def score(self) -> float:
        return float(np.mean(list(self.by_activity.values())))


def named_recordings(files: Iterable[Path]) -> list[xr.Dataset]:
    """Files `<person>/<activity>_<n>.csv`. The label holds for the seconds in which the person moves."""
    recordings = []
    for file in sorted(files):
        recording = harcube.read(file).leaves[0].to_dataset()
        activity = file.stem.partition("_")[0]
        vectors = pd.DataFrame(recording["acc" if "acc" in recording else "linacc"].values)
        variances = vectors.groupby(recording["time"].values // 1).transform("var", ddof=0)
        counts = (variances.sum(axis=1) > _MOVING**2) | (activity in _WITH_THEIR_PAUSES)
        recording = recording.assign_coords(activity=("time", np.where(counts, activity, "")))
        recordings.append(recording.assign_attrs(subject=file.parent.name, holds=activity))
    return recordings


def strangers(root: Path) -> list[xr.Dataset]:
    return named_recordings([*root.glob("strangers/*/*.csv"), *root.glob("strangers-b/*/*.csv")])


def with_sensors(recording: xr.Dataset, sensor_set: str) -> xr.Dataset:
    """At most those, or what it has without gravity. `linacc` comes from a filter, as a phone's does."""
    if "acc" in recording and sensor_set.startswith("linacc"):
        gyro = recording["gyro"].fillna(0).values.astype(float) if "gyro" in recording else None
        up = Attitude(recording.attrs["rate_hz"]).push(recording["acc"].values.astype(float), gyro, None)
        recording = recording.assign(linacc=recording["acc"] - GRAVITY * up[:, 2]).drop_vars("acc")
    return recording if sensor_set.endswith("gyro") else recording.drop_vars("gyro", errors="ignore")


def turned(recording: xr.Dataset, seed: int) -> xr.Dataset:
    matrix = Rotation.random(random_state=seed).as_matrix()
    return recording.assign({name: own.copy(data=own.values @ matrix) for name, own in recording.items()})


def scored(model: Model, recordings: Iterable[xr.Dataset], *, smooth: bool = True) -> Result:
    """Each recording's share of right time, averaged by person and then by activity."""
    rows = []
    for recording in recordings:
        with suppress(InputError):  # It is too short, or nobody moves in it.
            result = model.evaluate(recording, smooth=smooth, accept={"vehicle": ["still", "other"]})
            rows.append(
                (recording.attrs["holds"], recording.attrs["subject"], result.accuracy, result.confidence)
            )
    table = pd.DataFrame(rows, columns=["activity", "person", "right", "confidence"])
    means = table.groupby(["activity", "person"]).mean().groupby("activity").mean()
    return Result(means["right"].to_dict(), float(means["confidence"].mean()))


def mall_walking(model: Model, folder: Path) -> float:
    """The share of the moving time that is called walking, on the floors that the model has not met."""
    files = [file for floor in UNSEEN_FLOORS for file in folder.glob(f"{floor}/*.csv")]
    tree = xr.DataTree.from_dict({str(n): own for n, own in enumerate(named_recordings(files))})
    return model.evaluate(tree).accuracy


def course_recalls(model: Model, folder: Path) -> dict[str, float]:
    files = sorted(folder.glob("course_*.csv"))
    tree = xr.DataTree.from_dict({file.stem: harcube.read(file).leaves[0].to_dataset() for file in files})
    return model.evaluate(tree).recall


def left_out_f1(score: dict[str, Any], sensor_set: str, key: str) -> dict[str, float]:
    """By dataset: macro F1 over the common activities that it has. Any other answer is a miss."""
    confusions: dict[str, Any] = defaultdict(int)
    for table in score["by_fold"]:
        if table["sensors"] == sensor_set and table["fold"] in LABORATORIES:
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
        print(f"{name:<24}" + "".join(f"{row.get(column, np.nan):>14.3f}" for column in columns))


def main() -> int:
    parser = options(__doc__)
    parser.add_argument("--model", default="phone", help="a rebuilt model, in place of the built-in one")
    arguments = parser.parse_args()
    model = harcube.load_model(arguments.model)
    recordings = strangers(real_data("strangers-b").parent)
    results = {
        name: scored(model, [with_sensors(own, name) for own in recordings])
        for name in SENSOR_SETS[: 1 if arguments.quick else None]
    }
    results["recorded as linacc"] = scored(model, [own for own in recordings if "acc" not in own])
    results["turned"] = scored(model, [turned(own, seed) for seed, own in enumerate(recordings)])
    results["not smoothed"] = scored(model, recordings, smooth=False)
    print_table(
        f"{len(recordings)} strangers' recordings",
        {
            name: {"score": r.score, "confidence": r.confidence, **r.by_activity}
            for name, r in results.items()
        },
    )
    recalls = course_recalls(model, real_data("continuous"))
    print_table("Recall", {"courses": recalls})
    mall = mall_walking(model, real_data("mall-walks"))
    print(f"Moving time called walking in the shopping centre: {mall:.3f}")

    score = model.card["score"]
    ways = {"smoothed": "smoothed", "not smoothed": "confusion"}
    f1 = {
        f"{name}, {way}": left_out_f1(score, name, key) for name in SENSOR_SETS for way, key in ways.items()
    }
    means = {name: float(np.mean(list(row.values()))) for name, row in f1.items()}
    print_table("Macro F1, dataset left out", {name: row | {"mean": means[name]} for name, row in f1.items()})
    positions = {way: oxford_walking(score, key) for way, key in ways.items()}
    print_table("Share called walking, oxford-steps left out", positions)

    best = results["acc+gyro"]
    linear = results["recorded as linacc"]
    left_out = means["acc+gyro, smoothed"]
    gap = max(abs(own.confidence - own.score) for own in (best, linear))
    print()
    return verdict(
        agree=abs(results["turned"].score - best.score) <= _MOST_ROTATION_LOSS,
        met=best.score >= 0.91 and linear.score >= 0.82 and gap <= 0.05 and mall >= 0.9 and left_out >= 0.925,
        target="0.91 on strangers, 0.82 without gravity, confidence within 0.05, 0.90 in the shopping centre",
        quick=arguments.quick,
        measured=(
            f"Strangers {best.score:.3f}, without gravity {linear.score:.3f}, confidence within {gap:.3f}; "
            f"shopping centre {mall:.3f}; left out {left_out:.3f}"
        ),
    )


if __name__ == "__main__":
    sys.exit(main())
