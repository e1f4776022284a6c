"""Subsequence DTW on one core, beside dtaidistance and dtw-python: `python -m benchmarks.dtw`.

Windows of 250 samples and queries of 125 come from the acceleration's magnitude in MotionSense.
"""

from collections.abc import Callable
from functools import partial

import dtw as dtw_python
import numpy as np
from dtaidistance import dtw as dtaidistance
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.common import best_cpu_s, options, real_data, verdict
from harcube.readers.datasets.registry import DATASETS
from harcube.shape import subsequence_dtw

WINDOW = 250
QUERY = 125
LEAST_RATIO = 60


def real_series(subject: int, count: int, length: int) -> np.ndarray:
    recordings = DATASETS["motionsense"].parts(real_data("motionsense"))[subject].read()
    magnitude = np.concatenate([np.linalg.norm(r.sensors["acc"], axis=1) for r in recordings])
    return sliding_window_view(magnitude, length)[np.linspace(0, len(magnitude) - length, count, dtype=int)]


def by_dtaidistance(windows: np.ndarray, queries: np.ndarray) -> np.ndarray:
    """One call of its C code for all pairs. It has symmetric steps only."""
    series = [*queries.astype(float), *windows.astype(float)]
    block = ((0, len(queries)), (len(queries), len(series)))
    settings = {"psi": (0, 0, WINDOW, WINDOW), "inner_dist": "euclidean", "use_pruning": False}
    flat = dtaidistance.distance_matrix_fast(series, block=block, compact=True, parallel=False, **settings)
    return np.reshape(flat, (len(queries), -1)).T


def by_dtw_python(windows: np.ndarray, queries: np.ndarray) -> np.ndarray:
    settings = {"step_pattern": "asymmetric", "open_begin": True, "open_end": True, "distance_only": True}
    return np.array([[dtw_python.dtw(z, x, **settings).distance for z in queries] for x in windows])


def main() -> int:
    quick = options(__doc__).parse_args().quick
    windows = real_series(0, 1000, WINDOW)
    queries = real_series(1, 100, QUERY)

    def pair_us(measure: Callable[..., np.ndarray], some: np.ndarray, others: np.ndarray) -> float:
        return (
            1e6 * best_cpu_s(lambda: measure(some, others), 2 if quick else 10)[0] / len(some) / len(others)
        )

    times_us = {
        "harcube, asymmetric": pair_us(subsequence_dtw, windows, queries),
        "harcube, one window at a time": pair_us(subsequence_dtw, windows[:1], queries),
        "harcube, symmetric": pair_us(
            partial(subsequence_dtw, step_pattern="symmetric"), windows[::10], queries[::5]
        ),
        "dtaidistance (C), symmetric": pair_us(by_dtaidistance, windows[::20], queries[::5]),
        "dtw-python, asymmetric": pair_us(by_dtw_python, windows[::50], queries[::10]),
    }
    baseline_us = times_us["dtaidistance (C), symmetric"]
    print(f"{WINDOW} × {QUERY} samples, one core{'10⁹ cells/s':>16}{'µs a pair':>12}{'× dtaidistance':>16}")
    for name, time_us in times_us.items():
        print(
            f"{name:<31}{WINDOW * QUERY / time_us / 1e3:>12.3f}{time_us:>12.2f}{baseline_us / time_us:>16.1f}"
        )
    some = windows[::50], queries[::10]
    error = np.abs(subsequence_dtw(*some) / by_dtw_python(*some) - 1).max()
    print(f"Largest relative difference from dtw-python: {error:.1e}")
    ratio = baseline_us / times_us["harcube, asymmetric"]
    return verdict(
        measured=f"{ratio:.0f}× dtaidistance",
        agree=error < 1e-5,
        met=ratio >= LEAST_RATIO,
        target=f"{LEAST_RATIO}×",
        quick=quick,
    )


if __name__ == "__main__":
    raise SystemExit(main())
