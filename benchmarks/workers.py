"""Two workers beside one: `python -m benchmarks.workers`.

The grid runs at two positions of DSADS, in a new workspace each time. The clock runs from the first task to
the end of the last, so it leaves out start-up, reading and the report.
"""

import harcube
from benchmarks.common import options, real_data, verdict
from benchmarks.program import GRID, QUICK_GRID, dsads_7, scratch, timed, write_study

LEAST_RATIO = 1.8


def main() -> int:
    quick = options(__doc__).parse_args().quick
    data = real_data("dsads")
    factors = (QUICK_GRID if quick else GRID) | {"position": ["torso", "right_leg"]}
    seconds = []
    confusions = []
    with scratch() as folder:
        study = write_study(folder, factors, dsads_7(20 if quick else 300))
        for workers in (1, 2):
            workspace = folder / str(workers)
            run = timed("run", study, "--data", data, "--workers", workers, "--workspace", workspace)
            cube = harcube.open_cube("bench", workspace=workspace)
            seconds.append(run.stages["Cube and report"] - run.stages["Windows"])
            confusions.append(cube.confusion)
            print(
                f"--workers {workers}: {seconds[-1]:.1f} s of tasks, {run.seconds:.1f} s in all; "
                f"fitting and predicting took {float((cube.fit_s + cube.predict_s).sum()):.1f} s of CPU"
            )
    return verdict(
        measured=f"{seconds[0] / seconds[1]:.2f}× one worker",
        agree=confusions[0].equals(confusions[1]),
        met=seconds[0] >= LEAST_RATIO * seconds[1],
        target=f"{LEAST_RATIO}×",
        quick=quick,
    )


if __name__ == "__main__":
    raise SystemExit(main())
