"""Does a feature of your own add anything to the mean and standard deviation?

    python examples/own_feature_set.py motionsense

The argument is a public dataset or a folder of recordings. Edit `jerk` and run it again: only the cells that
use it are computed anew.
"""

import sys
from typing import Any

import numpy as np

import harcube


def jerk(windows: Any) -> dict[str, np.ndarray]:
    """The mean absolute change a second of each channel. `windows.values` is windows × channels × samples."""
    change = np.abs(np.diff(windows.values, axis=2)).mean(axis=2) * windows.rate_hz
    return {f"{channel}.jerk": change[:, i] for i, channel in enumerate(windows.channels)}


# harcube imports this file by its name to find `jerk`, which must not start the study again.
if __name__ == "__main__":
    study = {
        "name": "with-jerk",
        "factors": {"features": ["fs1", "fs1+jerk"], "classifier": ["gnb", "logistic"]},
        "features": {"jerk": {"function": "own_feature_set.jerk"}},
    }
    cube = harcube.run(study, sys.argv[1], inline=True)
    print(cube.f1_macro.to_pandas().round(3))
