"""A whole study beside the plain script, on every core: `python -m benchmarks.grid`.

Both start from the text files of DSADS and score 48 cells at one position, each person held out in turn.
harcube starts with an empty workspace, and its time includes Prefect, Dask, the cube and the report.
Its run is short, so a busy moment of the machine would weigh much: it counts by the median of three.
With `--small`, they score 36 cells on 8 people of MotionSense, where the start weighs more.
"""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import harcube
from benchmarks.common import options, real_data, verdict
from benchmarks.program import GRID, QUICK_GRID, dsads_7, scratch, timed, write_study
from harcube.numerics.threads import usable_cores

LEAST_RATIO = 12
LEAST_RATIO_WHEN_SMALL = 8
EXACT = ("gnb", "svm")
EXACT_TOLERANCE = 0.002
OTHER_SEEDS = (1, 2, 3)


def by_script(data: Path, study: Path) -> tuple[float, dict[str, float]]:
    started = time.monotonic()
    command = [sys.executable, "-m", "benchmarks.plain_script", data, study, str(usable_cores())]
    scores = json.loads(subprocess.check_output(command))
    return time.monotonic() - started, scores


def scores_in(workspace: Path) -> dict[str, float]:
    f1 = harcube.open_cube("bench", workspace=workspace).f1_macro
    series = f1.transpose("classifier", "sensors", "features").to_series()
    return {" ".join(cell): score for cell, score in series.items()}


def agrees(classifier: str, script: dict[str, float], ours: dict[str, float], reseeded: list[dict]) -> bool:
    """A random classifier may differ from the script about as much as from itself under another seed."""
    cells = [cell for cell in script if cell.startswith(f"{classifier} ")]
    gaps = np.array([ours[cell] - script[cell] for cell in cells])
    if classifier in EXACT:
        print(f"{classifier:<4}largest difference in macro F1 {np.abs(gaps).max():.4f}")
        return bool(np.abs(gaps).max() <= EXACT_TOLERANCE)
    by_seed = np.array([[scores[cell] for cell in cells] for scores in (ours, *reseeded)])
    typical = np.sqrt(np.mean(gaps**2))
    between_seeds = np.sqrt(2 * by_seed.var(axis=0, ddof=1).mean())
    print(
        f"{classifier:<4}differences: mean {gaps.mean():+.4f}, root mean square {typical:.4f}; "
        f"between two seeds {between_seeds:.4f}"
    )
    return bool(typical <= 2 * between_seeds)


def main() -> int:
    parser = options(__doc__)
    parser.add_argument("--small", action="store_true", help="the smaller grid, on MotionSense")
    arguments = parser.parse_args()
    quick = arguments.quick
    least_ratio = LEAST_RATIO_WHEN_SMALL if arguments.small else LEAST_RATIO
    data = real_data("motionsense" if arguments.small else "dsads")
    factors = QUICK_GRID if quick else GRID
    with scratch() as folder:
        if arguments.small:
            factors = factors | {"sensors": [name for name in factors["sensors"] if "mag" not in name]}
            study = write_study(folder, factors, {"subjects": [f"{number:02}" for number in range(1, 9)]})
        else:
            study = write_study(folder, factors, dsads_7(20 if quick else 300), position="right_leg")
        run = ("run", study, "--data", data, "--workspace")
        times_s = [timed(*run, folder / "warm").seconds]
        if not quick:
            cold = timed(*run, folder / "cold", environment={"NUMBA_CACHE_DIR": str(folder / "numba")})
            print(f"harcube, compiling its kernels as well: {cold.seconds:.1f} s")
        script_s, script = by_script(data, study)
        print(f"The script: {script_s:.1f} s")
        times_s += [timed(*run, folder / name).seconds for name in (() if quick else ("second", "third"))]
        ours_s = float(np.median(times_s))
        print(f"harcube, {usable_cores()} workers: {', '.join(f'{taken:.1f}' for taken in times_s)} s")
        ours = scores_in(folder / "warm")
        reseeded = []
        only_random = f"factors.classifier={json.dumps([c for c in GRID['classifier'] if c not in EXACT])}"
        for seed in OTHER_SEEDS:
            timed(*run, folder / "warm", "--set", f"seed={seed}", "--set", only_random, *["--inline"] * quick)
            reseeded.append(scores_in(folder / "warm"))
    checks = [agrees(classifier, script, ours, reseeded) for classifier in factors["classifier"]]
    return verdict(
        measured=f"{script_s / ours_s:.1f}× the script",
        agree=all(checks) and script.keys() == ours.keys(),
        met=script_s >= least_ratio * ours_s,
        target=f"{least_ratio}×",
        quick=quick,
    )


if __name__ == "__main__":
    raise SystemExit(main())
