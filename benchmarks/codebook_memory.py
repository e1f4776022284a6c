"""Peak memory of the codebook at one and at ten times the data: `python -m benchmarks.codebook_memory`.

Each size runs in a fresh process. `process_peak_mb` is the operating system's count, libraries included;
`fit_mb` and `transform_mb` are Python's and NumPy's peaks beyond the input and output.
"""

import resource
import sys
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from benchmarks.common import options, verdict
from harcube.features.codebook import Codebook

CHANNELS = [f"{sensor}_{axis}" for sensor in ("acc", "gyro") for axis in "xyz"]
SAMPLES = 100
HOP = 50


def noise_windows(count: int) -> np.ndarray:
    """Half-overlapping windows, made in place so that making them sets no peak of its own."""
    values = np.random.default_rng(0).standard_normal((count, len(CHANNELS), SAMPLES), np.float32)
    for window in range(1, count):
        values[window, :, :HOP] = values[window - 1, :, HOP:]
    return values


def peak_mb() -> float:
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    )


def warm_up() -> None:
    Codebook(channels=CHANNELS).fit_transform(noise_windows(2))


def measure(count: int) -> dict[str, float]:
    warm_up()
    values = noise_windows(count)
    tracemalloc.start()
    codebook = Codebook(channels=CHANNELS).fit(values)
    fit_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.reset_peak()
    table = codebook.transform(values)
    return {
        "windows": count,
        "input_output_mb": (values.nbytes + table.nbytes) / 1e6,
        "fit_mb": fit_bytes / 1e6,
        "transform_mb": (tracemalloc.get_traced_memory()[1] - table.nbytes) / 1e6,
        "process_peak_mb": peak_mb(),
        "same_alone": np.allclose(codebook.transform(values[-1:]), table[-1:], atol=1e-6),
    }


def main() -> int:
    quick = options(__doc__).parse_args().quick
    count = 300 if quick else 12_000
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        # Compiling the kernel has a peak of its own, which would hide the one measured.
        pool.submit(warm_up).result()
        rows = list(pool.map(measure, [count, 10 * count]))
    for row in rows:
        print("  ".join(f"{name}={round(value, 1)}" for name, value in row.items()))
    small_mb, large_mb = (max(row["fit_mb"], row["transform_mb"]) for row in rows)
    return verdict(
        agree=all(row["same_alone"] for row in rows),
        met=large_mb < 1.2 * small_mb,
        target="working memory under 1.2 times as large at ten times the data",
        quick=quick,
        measured=f"{small_mb:.1f} MB, then {large_mb:.1f} MB",
    )


if __name__ == "__main__":
    sys.exit(main())
