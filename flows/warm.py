"""`python -m harcube.flows.warm` fills Numba's cache, so that no study waits for the compiler."""

import compileall
from pathlib import Path

import numpy as np


def compile_kernels() -> None:
    """Calls each kernel once, on a few random numbers."""
    from harcube.classifiers.fast.boosting import FastBoostingClassifier
    from harcube.classifiers.fast.svm import FastSVC
    from harcube.classifiers.fast.trees import FastForestClassifier
    from harcube.features.basic_kernels import summaries
    from harcube.features.codebook import Codebook
    from harcube.selection.cfs import CFSSelector
    from harcube.shape import subsequence_dtw
    from harcube.signals.madgwick import madgwick

    windows = np.random.default_rng(0).standard_normal((40, 3, 100), np.float32)
    labels = np.arange(len(windows)) % 2
    table = windows[:, 0, :4] + 4.0 * labels[:, None]
    vectors = windows[:, :, 0]
    summaries(windows, with_median=True)
    madgwick(vectors, vectors, vectors, np.eye(4)[0], 0.02, 0.1)
    FastForestClassifier(1).fit(table, labels).predict(table)
    FastBoostingClassifier(max_iter=1).fit(table, labels).predict(table)
    FastSVC().fit(table, labels)
    CFSSelector().fit(table, labels)
    Codebook(channels=["acc_x", "acc_y", "acc_z"]).fit_transform(windows)
    for step_pattern in ("asymmetric", "symmetric"):
        subsequence_dtw(windows[:, 0], windows[:, 1, :8], step_pattern=step_pattern)


if __name__ == "__main__":
    print("Compiling the numerical kernels, once for this installation.", flush=True)
    compile_kernels()
    # pip does this too, but not for an editable install.
    compileall.compile_dir(Path(__file__).parents[1], quiet=2)
