"""The accuracy of the robust recipes on new people and new datasets, as docs/robust.md gives it."""

import sys
import tempfile
import time
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import harcube
from benchmarks.common import options, real_data, verdict
from harcube.evaluation.evaluate import fit_model
from harcube.evaluation.labels import label_windows
from harcube.evaluation.metrics import f1_macro
from harcube.evaluation.protocols import make_folds
from harcube.flows.training import train_model
from harcube.pipeline.rows import Rows
from harcube.storage.cache import Cache
from harcube.storage.signals import read_catalogue
from harcube.storage.workspace import Workspace
from harcube.studies.plan import make_plan
from harcube.studies.study import load_study
from harcube.tasks.inputs import CachedSource
from harcube.tasks.job import Sample
from harcube.tasks.preprocessing import window_index

DATASETS = ("motionsense", "hapt", "dsads")
POSITIONS = ["pocket", "waist", "torso", "right_arm", "right_leg"]
GAITS = ["walking", "upstairs", "downstairs"]
POSTURES = ["sitting", "standing"]
QUICK_DATA = {"first_seconds": 8, "subjects": [1, 2]}
FOLDS = 8
MOST_ROTATION_LOSS = 0.005
CONFIDENCE_BINS = 15


@dataclass(frozen=True)
class Row:
    datasets: tuple[str, ...]
    data: dict[str, Any]
    floor: float
    """What a forest averaged with logistic regression reaches on simpler invariant features."""
    aim: float

    @property
    def across_datasets(self) -> bool:
        return len(self.datasets) > 1


ROWS = {
    "motionsense": Row(("motionsense",), {}, 0.948, 0.96),
    "hapt": Row(("hapt",), {"activities": [*GAITS, *POSTURES, "lying"]}, 0.947, 0.97),
    "dsads": Row(
        ("dsads",),
        {"activities": [*GAITS, *POSTURES, "running", "biking"], "positions": POSITIONS},
        0.917,
        0.94,
    ),
    "datasets": Row(
        DATASETS,
        {"activities": [*GAITS, "still"], "merge": {"still": POSTURES}, "positions": POSITIONS},
        0.70,
        0.85,
    ),
}


@dataclass(frozen=True)
class Bench:
    workspace: Path
    quick: bool

    def study(self, name: str, factors: dict[str, list[str]], **fixed: Any) -> dict[str, Any]:
        row = ROWS[name]
        recipe = {"window_s": 3.0, "smoothing": "none", "protocol": "leave_dataset_out"}
        if not row.across_datasets:
            recipe |= {"protocol": "group_kfold", "folds": 2 if self.quick else FOLDS}
        return {
            "name": f"accuracy-{name}",
            "data": row.data | (QUICK_DATA if self.quick else {}),
            "recipe": {key: value for key, value in (recipe | fixed).items() if key not in factors},
            "factors": factors,
            "recipes": {"fs3_forest": {"sensors": "acc+gyro", "features": "fs3", "classifier": "rf"}},
        }

    def cube(self, name: str, factors: dict[str, list[str]], **fixed: Any) -> xr.Dataset:
        sources = [real_data(dataset) for dataset in ROWS[name].datasets]
        study = self.study(name, factors, **fixed)
        cube = harcube.run(study, sources, workspace=self.workspace, inline=True, progress=False)
        if (cube.status != "ok").any():
            sys.exit(f"A cell of {name} was not computed: {max(cube.reason.values.flat, key=len)}")
        return cube

    def scores(self, name: str) -> tuple[float, float]:
        """Prints a row of the table, and returns robust's score as carried and as turned."""
        row = ROWS[name]
        turns = {"test_rotation": ["none", "random"]}
        smoothings = ["none", "hmm"] if name == "hapt" else ["none"]
        robust = self.cube(name, turns | {"smoothing": smoothings}, recipe="robust")
        cubes = {
            "robust": robust.sel(smoothing="none"),
            "fs3 + forest": self.cube(name, turns, recipe="fs3_forest"),
        }
        if name == "hapt":
            cubes["robust, smoothed"] = robust.sel(smoothing="hmm")
        if row.across_datasets:
            cubes["robust-acc"] = self.cube(name, turns, recipe="robust-acc")
        print(f"{name}: floor {row.floor}, aim {row.aim}")
        found = {}
        for label, cube in cubes.items():
            carried, turned = (by_dataset(cube.sel(test_rotation=turn)) for turn in ("none", "random"))
            even = by_dataset(cube.sel(test_rotation="none"), only_even=True)
            found[label] = mean(carried), mean(turned)
            each = "".join(f", {key} {value:.3f}" for key, value in carried.items() if key)
            means = f"{mean(carried):.4f}, turned {mean(turned):.4f}, even subjects {mean(even):.4f}"
            print(f"  {label}: {means}{each}")
        return found["robust"]

    def calibration(self, name: str) -> None:
        """A cube keeps no probabilities, so this fits again: on two halves of the subjects, or by dataset."""
        row = ROWS[name]
        workspace = Workspace(self.workspace)
        halves = {} if row.across_datasets else {"folds": 2}
        study = load_study(self.study(name, {}, recipe="robust", **halves))
        plan = make_plan(study, [read_catalogue(workspace, dataset) for dataset in row.datasets])
        cell = plan.cells[0].cell
        cache = Cache(workspace)
        sample = Sample(units=tuple(plan.scope.units), selection=plan.scope.selection)
        index = window_index(cache, sample, cell.recipe.signal)
        source = CachedSource(cache, sample)
        labels = label_windows(index, cell.labelling)
        confidence = []
        right = []
        folds = make_folds(index, labels, cell.split, cell.recipe.seed)
        for fold in folds:
            model, _ = fit_model(cell.recipe, fold, index, labels, source)
            chances = model.predict_proba(Rows(source, fold.test))
            confidence.append(chances.max(axis=1))
            right.append(model.classes_[chances.argmax(axis=1)] == labels.codes[fold.test])
        if not row.across_datasets:
            confidence = [np.concatenate(confidence)]
            right = [np.concatenate(right)]
        errors = ", ".join(f"{calibration_error(*pair):.3f}" for pair in zip(confidence, right, strict=True))
        order = f" ({', '.join(fold.name for fold in folds)})" if row.across_datasets else ""
        print(f"  expected calibration error: {errors}{order}; the last fit took {model.fit_s_:.0f} s")

    def oxford_steps(self) -> None:
        """Trains as `harcube train` does, and labels walks in positions and on a phone that it never saw."""
        sources = [real_data(dataset) for dataset in DATASETS]
        started = time.process_time()
        overrides = {f"data.{key}": value for key, value in QUICK_DATA.items() if self.quick}
        model = train_model(
            "robust-acc", sources, Workspace(self.workspace), overrides=overrides, score=False
        ).model
        print(f"oxford-steps: {model}, trained in {time.process_time() - started:.0f} s")
        for smooth in (False, True):
            labels: dict[str, Counter[str]] = defaultdict(Counter)
            for window in model.predict(real_data("oxford-steps"), smooth=smooth).windows:
                subject, position, _ = window.recording.split("/")
                for group in (position, f"subject {subject}", "all"):
                    labels[group][window.activity] += 1
            print("  smoothed" if smooth else "  not smoothed")
            for group, counts in sorted(labels.items()):
                shares = ", ".join(f"{name} {n / counts.total():.3f}" for name, n in counts.most_common(3))
                print(f"    {group}: {shares}")


def by_dataset(cell: xr.Dataset, *, only_even: bool = False) -> dict[str, float]:
    """Macro F1 of the pooled windows of each dataset's subjects."""
    confusions: dict[str, np.ndarray] = {}
    for subject, confusion in zip(cell.subject.values, cell.subject_confusion.values, strict=True):
        dataset, _, number = subject.rpartition("/")
        if not only_even or int(number) % 2 == 0:
            confusions[dataset] = confusions.get(dataset, 0) + confusion
    return {dataset: float(f1_macro(confusion)) for dataset, confusion in confusions.items()}


def mean(scores: dict[str, float]) -> float:
    return float(np.mean(list(scores.values())))


def calibration_error(confidence: np.ndarray, right: np.ndarray) -> float:
    """The gap between confidence and accuracy, averaged over equal bins of confidence by their windows."""
    bins = np.minimum(confidence * CONFIDENCE_BINS, CONFIDENCE_BINS - 1).astype(int)
    return float(np.abs(np.bincount(bins, confidence - right)).sum() / len(right))


def main() -> int:
    parser = options(__doc__)
    parts = [*ROWS, "oxford-steps"]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--workspace", type=Path, help="keeps features and scores for the next run")
    arguments = parser.parse_args()
    scores = {}
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(arguments.workspace or Path(folder), arguments.quick)
        for name in arguments.only:
            if name in ROWS:
                scores[name] = bench.scores(name)
                bench.calibration(name)
            else:
                bench.oxford_steps()
    if not scores:
        return 0
    measured = [f"{name} {score:.3f} (aim {ROWS[name].aim})" for name, (score, _) in scores.items()]
    return verdict(
        agree=all(score - turned < MOST_ROTATION_LOSS for score, turned in scores.values()),
        met=all(score >= ROWS[name].floor for name, (score, _) in scores.items()),
        target="the floors",
        quick=arguments.quick,
        measured=", ".join(measured),
    )


if __name__ == "__main__":
    sys.exit(main())
