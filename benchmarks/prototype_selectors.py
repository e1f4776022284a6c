"""Each way to choose prototypes against as many random ones, over ten seeds: walking detection on DSADS.

A seed draws the candidates, the folds of subjects and the balanced training windows, for all selectors alike.
"""

import sys
import tempfile
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

import harcube
from benchmarks.common import options, real_data
from harcube.evaluation.metrics import METRICS
from harcube.studies.study import load_study

SELECTORS = [
    ("exhaustive", 2, 2),
    ("pam_silhouette", 10, 2),
    ("breadth_first", 10, 10),
    ("annealing", 10, 10),
    ("support_vectors_eliminated", 10, 10),
    ("pam", 10, 10),
    ("support_vectors_filtered", 100, 100),
    ("pam", 100, 100),
    ("support_vectors", 1000, 470),
]
"""Each with its `n_prototypes` and its control's. Two choose their own number, near the control's."""


def study(seeds: int, classifiers: list[str]) -> dict[str, Any]:
    """The built-in study, with a random control of the same size for each selector."""
    pairs = [pair for way, count, controls in SELECTORS for pair in ((way, count), ("random", controls))]
    return load_study("walking-shape").model_dump(exclude_none=True) | {
        "name": "prototype-selectors",
        "recipes": {f"{way}_{count}": {"prototypes": way, "n_prototypes": count} for way, count in pairs},
        "factors": {"seed": list(range(seeds)), "recipe": "*", "classifier": classifiers},
    }


def row(own: xr.Dataset, control: xr.Dataset) -> str:
    gains = (own.balanced_accuracy - control.balanced_accuracy).values
    by_subject = [METRICS["balanced_accuracy"](one.subject_confusion.values) for one in (own, control)]
    subject_gains = (by_subject[0] - by_subject[1]).mean(axis=0)
    low, high = stats.ttest_1samp(subject_gains, 0).confidence_interval()
    scores = "".join(
        f"{one.balanced_accuracy.values.mean():>8.3f} ± {one.balanced_accuracy.values.std(ddof=1):.3f}"
        for one in (own, control)
    )
    extra_s = np.median(own.fit_s - control.fit_s) / own.sizes["fold"]
    gain = f"{gains.mean():>+8.3f} ({low:+.3f} to {high:+.3f})"
    won = f"{np.sum(gains > 0)} of {len(gains)}"
    return f"{own.n_inputs.values.mean():>5.1f}{scores}{gain}{won:>10}{extra_s:>9.2f}"


def main() -> int:
    parser = options(__doc__)
    parser.add_argument("--classifiers", nargs="+", default=["svm"])
    parser.add_argument("--workspace", help="keeps the cube and its report; a temporary folder by default")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        cube = harcube.run(
            study(2 if given.quick else 10, given.classifiers),
            real_data("dsads"),
            workspace=given.workspace or scratch,
            overrides={"data.first_seconds": 5, "recipe.folds": 2} if given.quick else {},
            inline=True,
        )
    if (cube.status != "ok").any():
        sys.exit(next(reason for reason in cube.reason.values.flat if reason))
    show(cube)
    return 0


def show(cube: xr.Dataset) -> None:
    print("Balanced accuracy ± its deviation over seeds. The gain has a 95% interval over subjects.")
    print("The last column is the processor time that selecting adds to one fit.")
    gains = {}
    for classifier in cube.classifier.values:
        print(f"\n{classifier:<27}{'k':>5}{'selected':>16}{'random':>16}{'gain':>8}{'seeds won':>29}{'s':>9}")
        for way, count, controls in SELECTORS:
            names = f"{way}_{count}", f"random_{controls}"
            own, control = (cube.sel(classifier=classifier, recipe=name) for name in names)
            print(f"{way:<27}{row(own, control)}")
            gain = own.balanced_accuracy - control.balanced_accuracy
            gains[f"{names[0]} with {classifier}"] = float(gain.mean())
    best = max(gains, key=gains.__getitem__)
    worst = min(gains, key=gains.__getitem__)
    print(f"Gains over random prototypes: from {gains[worst]:+.3f} ({worst}) to {gains[best]:+.3f} ({best}).")


if __name__ == "__main__":
    sys.exit(main())
