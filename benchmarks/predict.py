"""Time and memory of `harcube predict` with the built-in model: `python -m benchmarks.predict`.

New processes inspect and label a simulated 100 Hz CSV of accelerometer and gyroscope, in which the person
moves three quarters of the time. Start-up counts. They take turns five times, and the medians are compared.
`--week` runs each once, for its memory, and needs 4 GB of disk.
"""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.common import options, verdict
from harcube.readers.datasets.simulated import simulate

RATE_HZ = 100
BOUT_S = 250
ACTIVITIES = ("sitting", "walking", "biking", "running")
_ROUND_S = BOUT_S * len(ACTIVITIES)
_HOUR_S = 3600
_DAY_S = 24 * _HOUR_S
_MOST_TIMES_INSPECT = 2.0
_MOST_MB = 3000


@dataclass(frozen=True)
class Cost:
    wall_s: float
    cpu_s: float
    peak_mb: float

    def __str__(self) -> str:
        return f"{self.wall_s:.1f} s ({self.cpu_s:.1f} s of CPU) in {self.peak_mb:,.0f} MB"


def write_table(path: Path, seconds: int) -> None:
    """One subject's activities in turn, again and again."""
    own = {r.name: r for r in simulate(1, BOUT_S)[0].read() if r.position == "pocket"}
    values = np.vstack([np.hstack([own[a].sensors["acc"], own[a].sensors["gyro"]]) for a in ACTIVITIES])
    places = np.linspace(0, len(values), _ROUND_S * RATE_HZ, endpoint=False)
    columns = [np.interp(places, np.arange(len(values)), column) for column in values.T]
    # A round lasts 1,000 s, so its number is the leading digits of the time.
    rows = [
        f"@{number / RATE_HZ:06.2f},{','.join(f'{value:.5f}' for value in row)}\n"
        for number, row in enumerate(zip(*columns, strict=True))
    ]
    with path.open("w", encoding="utf-8") as file:
        file.write("time,acc_x,acc_y,acc_z,gyro_x,gyro_y,gyro_z\n")
        for number, start_s in enumerate(range(0, seconds, _ROUND_S), 1):
            file.write("".join(rows[: (seconds - start_s) * RATE_HZ]).replace("@", str(number)))


def measure(*arguments: str | Path) -> Cost:
    started = time.perf_counter()
    child = subprocess.Popen([sys.executable, "-m", "harcube", *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    wall_s = time.perf_counter() - started
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        sys.exit(f"harcube {arguments[0]} failed.")
    peak_mb = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return Cost(wall_s, usage.ru_utime + usage.ru_stime, peak_mb)


def main() -> int:
    parser = options(__doc__)
    parser.add_argument("--week", action="store_true", help="a week, in place of an hour and a day")
    arguments = parser.parse_args()
    lengths_s = [_ROUND_S] if arguments.quick else [7 * _DAY_S] if arguments.week else [_HOUR_S, _DAY_S]
    repeats = 1 if arguments.quick or arguments.week else 5
    with tempfile.TemporaryDirectory() as scratch:
        table = Path(scratch, "recording.csv")
        windows = Path(scratch, "windows.csv")
        write_table(table, _ROUND_S)
        measure("predict", table, "--out", windows)
        still = [",still," in line for line in windows.read_text(encoding="utf-8").splitlines()[1:]]
        agree = abs(np.mean(still) - 1 / len(ACTIVITIES)) < 0.02
        for seconds in lengths_s:
            write_table(table, seconds)
            pairs = [(measure("inspect", table), measure("predict", table)) for _ in range(repeats)]
            inspecting, predicting = (
                sorted(costs, key=lambda cost: cost.wall_s)[repeats // 2]
                for costs in zip(*pairs, strict=True)
            )
            ratio = predicting.wall_s / inspecting.wall_s
            figure = f"{seconds // _HOUR_S} h: predict {predicting}, {ratio:.2f} × inspect, {inspecting}"
            print(figure)
    return verdict(
        agree=bool(agree),
        met=(arguments.week or ratio <= _MOST_TIMES_INSPECT) and predicting.peak_mb <= _MOST_MB,
        target=f"a day in twice the time of inspect, and a week in {_MOST_MB:,} MB",
        quick=arguments.quick,
        measured=figure,
    )


if __name__ == "__main__":
    sys.exit(main())
