"""How good is the answer from a tenth of the cells? `python -m benchmarks.early_answer`.

It computes `parameter-space` on DSADS-7, then replays the choices of `--fraction` on that cube for ten seeds.
"""

import tempfile

import numpy as np
import xarray as xr

import harcube
from benchmarks.common import options, real_data, verdict
from harcube.analysis import cells
from harcube.analysis.anova import anova_table
from harcube.analysis.best import NEARLY_AS_GOOD
from harcube.studies.early_answer import CellOrder, Score

FRACTION = 0.1
SEEDS = 10
LEADING = 2


def complete_cube(protocol: str, quick: bool) -> xr.Dataset:
    overrides = {
        "data.first_seconds": 6 if quick else 60,
        "recipe.protocol": protocol,
        "feature_ranking": False,
    }
    overrides |= {"factors.classifier": ["gnb", "dt"], "factors.features": ["fs1", "fs5"]} if quick else {}
    with tempfile.TemporaryDirectory() as workspace:
        return harcube.run("parameter-space", real_data("dsads"), workspace=workspace, overrides=overrides)


def early_run(truth: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The scores known after the balanced part, and at the end."""
    known: dict[int, Score] = {}
    stages = []
    scores = np.full(truth.shape, np.nan)
    for this in CellOrder(np.isfinite(truth), seed, known.get, FRACTION, None):
        known |= {number: Score(truth.flat[number]) for number in this.cells}
        scores.flat[this.cells] = truth.flat[this.cells]
        stages.append(scores.copy())
    return stages[0], stages[-1]


def ranking(scores: np.ndarray, names: list[str]) -> list[str]:
    return [row["term"] for row in anova_table(scores, names) if row["term"] in names]


def main() -> int:
    parser = options(__doc__)
    parser.add_argument("--protocol", default="loso")
    parser.add_argument("--cube", help="the path of a complete cube to replay instead")
    given = parser.parse_args()
    cube = harcube.open_cube(given.cube) if given.cube else complete_cube(given.protocol, given.quick)
    if (cells.texts(cube, "status") == "pending").any():
        parser.error("this cube has pending cells: run its study without a budget first")
    truth = cells.numbers(cube, cells.metric_name(cube))
    names = cells.factors(cube)
    scored = truth[np.isfinite(truth)]
    complete = ranking(truth, names)
    near = np.sum(scored >= scored.max() - NEARLY_AS_GOOD)
    print(f"{len(scored)} cells, {near} within {NEARLY_AS_GOOD} of the best; factors: {', '.join(complete)}")

    runs = [early_run(truth, seed) for seed in range(SEEDS)]
    budget = np.isfinite(runs[0][1]).sum()
    rankings = [ranking(balanced, names) for balanced, _ in runs]
    same = {n: sum(found[:n] == complete[:n] for found in rankings) for n in range(1, len(complete))}
    print(f"With {budget} cells, of {SEEDS} seeds:")
    for count, seeds in same.items():
        print(f"  the first {count} of the factors in the same order: {seeds}")
    ours = np.array([scored.max() - np.nanmax(scores) for _, scores in runs])
    drawn = [np.random.default_rng(seed).permutation(scored)[:budget].max() for seed in range(SEEDS)]
    for method, gaps in (("harcube's order", ours), ("random cells", scored.max() - np.array(drawn))):
        print(
            f"  {method}: within {NEARLY_AS_GOOD} of the best {np.sum(gaps <= NEARLY_AS_GOOD)}, "
            f"the best itself {np.sum(gaps == 0)}, largest gap {gaps.max():.4f}"
        )
    return verdict(
        agree=bool((ours >= 0).all()),
        met=same.get(LEADING, SEEDS) == SEEDS and ours.max() <= NEARLY_AS_GOOD,
        target=f"the {LEADING} leading factors and a cell within {NEARLY_AS_GOOD}, for every seed",
        quick=given.quick,
        measured=f"Largest gap {ours.max():.4f}",
    )


if __name__ == "__main__":
    raise SystemExit(main())
