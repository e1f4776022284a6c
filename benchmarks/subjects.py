"""Ingest and features for ten times the subjects: `python -m benchmarks.subjects`.

DSADS's people appear ten times under new numbers. One process (`--inline`) does all the work, so that the
start of Prefect and Dask hides no growth, and it is stopped when the cells begin.
"""

import re
from pathlib import Path

from benchmarks.common import options, real_data, verdict
from benchmarks.program import dsads_7, scratch, timed, write_study

MOST_TIME = 11
MOST_MEMORY = 1.5
FACTORS = {"sensors": ["acc+gyro+mag"], "features": ["basic"], "classifier": ["gnb"], "position": "*"}


def link_copies(data: Path, folder: Path, copies: int, pattern: str) -> Path:
    for file in data.glob(f"**/a*/{pattern}"):
        for copy in range(copies):
            subject = folder / file.parents[1].name / f"p{100 * copy + int(file.parent.name[1:])}"
            subject.mkdir(parents=True, exist_ok=True)
            (subject / file.name).symlink_to(file)
    return folder


def main() -> int:
    quick = options(__doc__).parse_args().quick
    runs = []
    tasks = []
    with scratch() as folder:
        study = write_study(folder, FACTORS, dsads_7(300))
        for copies in (1, 10):
            pattern = "p[12]/s01.txt" if quick else "p*/s*.txt"
            data = link_copies(real_data("dsads"), folder / f"data-{copies}", copies, pattern)
            workspace = folder / f"workspace-{copies}"
            run = timed("run", study, "--data", data, "--inline", "--workspace", workspace, until="Cells")
            runs.append(run)
            tasks.append(int(re.findall(r"Features: 0 of (\d+)", run.log)[0]))
            print(
                f"{tasks[-1]} pairs of subject and position: {run.seconds:.1f} s, of which features "
                f"{run.seconds - run.stages['Features']:.1f} s; {run.peak_mb:.0f} MB at the peak"
            )
    longer = runs[1].seconds / runs[0].seconds
    larger = runs[1].peak_mb / runs[0].peak_mb
    return verdict(
        measured=f"{longer:.1f}× the time, {larger:.2f}× the memory",
        agree=tasks[1] == 10 * tasks[0],
        met=longer <= MOST_TIME and larger <= MOST_MEMORY,
        target=f"{MOST_TIME}× and {MOST_MEMORY}×",
        quick=quick,
    )


if __name__ == "__main__":
    raise SystemExit(main())
