"""Time and memory of `harcube predict` with the recipe `robust`: `python -m benchmarks.predict`.

A new process labels a simulated 100 Hz CSV of accelerometer and gyroscope, and writes the windows as JSON.
Its start-up counts.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import options, verdict
from harcube.readers.datasets.simulated import simulate

RATE_HZ = 100
BOUT_S = 30
ACTIVITIES = ("sitting", "walking", "biking", "running")
_HARCUBE = (sys.executable, "-m", "harcube")
_LEAST_SPEED = 500
_MOST_MB = 1000


def write_table(path: Path, minutes: int) -> None:
    """One subject's activities in turn, again and again."""
    own = {r.name: r for r in simulate(1, BOUT_S)[0].read() if r.position == "pocket"}
    values = np.vstack([np.hstack([own[a].sensors["acc"], own[a].sensors["gyro"]]) for a in ACTIVITIES])
    places = np.linspace(0, len(values), len(ACTIVITIES) * BOUT_S * RATE_HZ, endpoint=False)
    columns = [np.interp(places, np.arange(len(values)), column) for column in values.T]
    rows = [",".join(f"{value:.5f}" for value in row) for row in zip(*columns, strict=True)]
    with path.open("w") as file:
        file.write("time,acc_x,acc_y,acc_z,gyro_x,gyro_y,gyro_z\n")
        file.writelines(f"{n / RATE_HZ:.2f},{rows[n % len(rows)]}\n" for n in range(minutes * 60 * RATE_HZ))


def measure(model: Path, table: Path) -> tuple[dict[str, float], float, float, float]:
    """Seconds by activity; seconds on the clock and of the processor; MB at the peak."""
    with table.with_suffix(".json").open("w+") as answer:
        started = time.perf_counter()
        child = subprocess.Popen([*_HARCUBE, "predict", model, table, "--json"], stdout=answer)
        _, status, usage = os.wait4(child.pid, 0)
        wall_s = time.perf_counter() - started
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            sys.exit("harcube predict failed.")
        answer.seek(0)
        totals_s = json.load(answer)["activities_s"]
    peak_mb = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return totals_s, wall_s, usage.ru_utime + usage.ru_stime, peak_mb


def main() -> int:
    quick = options(__doc__).parse_args().quick
    agree = True
    met = True
    figures = []
    with tempfile.TemporaryDirectory() as scratch:
        model = Path(scratch, "robust.harcube")
        table = Path(scratch, "recording.csv")
        small = ["--set", "recipe.augment=0", "--set", "data.positions=pocket"] * quick
        training = ["train", "robust", "--data", "simulated", "--set", "data.subjects=1", *small]
        subprocess.run(
            [*_HARCUBE, *training, "--out", model, "--workspace", scratch], check=True, capture_output=True
        )
        for minutes in [2] if quick else [60, 1440]:
            write_table(table, minutes)
            totals_s, wall_s, cpu_s, peak_mb = measure(model, table)
            due_s = 60 * minutes / len(ACTIVITIES)
            speed = 60 * minutes / wall_s
            agree &= all(abs(totals_s.get(activity, 0) / due_s - 1) < 0.25 for activity in ACTIVITIES)
            met &= speed >= _LEAST_SPEED and peak_mb <= _MOST_MB
            figures.append(f"{minutes} min at {speed:,.0f}× in {peak_mb:.0f} MB")
            print(
                f"{minutes} min, {table.stat().st_size / 1e6:.0f} MB: {wall_s:.1f} s ({cpu_s:.1f} s of CPU), "
                f"{speed:,.0f} times real time, {peak_mb:.0f} MB at the peak"
            )
    target = f"{_LEAST_SPEED} times real time within {_MOST_MB:,} MB"
    return verdict(agree=agree, met=met, target=target, quick=quick, measured="; ".join(figures))


if __name__ == "__main__":
    sys.exit(main())
