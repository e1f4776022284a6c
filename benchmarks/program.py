"""Times the `harcube` program from outside, as its user meets it."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

DSADS_7 = ["walking", "upstairs", "downstairs", "running", "biking", "sitting", "standing"]
GRID = {
    "sensors": ["acc", "gyro", "acc+gyro", "acc+gyro+mag"],
    "features": ["fs1", "fs2", "fs3"],
    "classifier": ["gnb", "dt", "rf", "svm"],
}
QUICK_GRID = GRID | {"sensors": ["acc+gyro"], "features": ["fs1", "fs3"]}


@dataclass(frozen=True)
class Timing:
    seconds: float
    stages: dict[str, float]
    """When each stage of the progress log began, in seconds from the start."""
    peak_mb: float
    """Of the largest process."""
    log: str


def timed(*arguments: object, until: str = "", environment: Mapping[str, str] | None = None) -> Timing:
    """With `until`, the program is stopped when that stage begins."""
    command = [sys.executable, "-m", "harcube", *map(str, arguments)]
    started = time.monotonic()
    stages = dict[str, float]()
    log = ""
    variables = {**os.environ, **(environment or {})}
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, encoding="utf-8", env=variables
    ) as process:
        for line in process.stderr or ():
            stage = line.strip().partition(":")[0]
            log = log + line
            stages.setdefault(stage, time.monotonic() - started)
            if until and stage == until:
                process.terminate()
        _, status, usage = os.wait4(process.pid, 0)
    if status and until not in stages:
        sys.exit(f"harcube failed:\n{log}")
    peak_mb = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return Timing(stages.get(until, time.monotonic() - started), stages, peak_mb, log)


@contextmanager
def scratch() -> Iterator[Path]:
    """A folder for studies and workspaces. Numba's cache is filled first, as `make install` does."""
    subprocess.run([sys.executable, "-m", "harcube.flows.warm"], check=True, stdout=subprocess.DEVNULL)
    with tempfile.TemporaryDirectory(prefix="harcube-bench-") as folder:
        yield Path(folder)


def dsads_7(seconds: int) -> dict[str, object]:
    return {"activities": DSADS_7, "first_seconds": seconds}


def write_study(
    folder: Path, factors: Mapping[str, Sequence[str]], data: Mapping[str, object], **recipe: str
) -> Path:
    """A study named `bench`."""
    lines = []
    for title, table in {"data": data, "recipe": recipe, "factors": factors}.items():
        lines += [f"[{title}]", *(f"{key} = {json.dumps(value)}" for key, value in table.items())]
    (path := folder / "bench.toml").write_text("\n".join(lines))
    return path
