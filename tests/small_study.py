"""A study that takes a moment, for the tests of where and how one runs."""

import shutil
from pathlib import Path

import numpy as np

from tests.tables import write_subjects

SMOOTHINGS = (1e-9, 0.1, 0.3, 1.0, 3.0, 10.0)
FOLDS = 3


def write_study(folder, classifiers=None, **data):
    """`small.toml` and `recordings/`. By default, one Gaussian naive Bayes for each of the SMOOTHINGS."""
    write_subjects(folder / "recordings", **data)
    shutil.copy(Path(__file__).with_name("watched.py"), folder)
    tables = classifiers or variants('kind = "gnb"')
    lines = ["[recipe]", 'features = "fs1"', "[factors]", f"classifier = {list(tables)}"]
    lines += [f"[classifiers.{name}]\n{table}" for name, table in tables.items()]
    (folder / "small.toml").write_text("\n".join(lines))
    return ("small.toml", "--data", "recordings")


def variants(head):
    return {f"c{number}": f"{head}\nvar_smoothing = {value}" for number, value in enumerate(SMOOTHINGS)}


def assert_same_scores(cube, other):
    assert (cube.status == "ok").all(), cube.reason.values
    assert len(np.unique(cube.f1_macro)) > 1
    np.testing.assert_array_equal(cube.confusion, other.confusion)


def cache_files(workspace, kinds="*"):
    """With what would change if one were written again."""
    paths = (path for path in (workspace / "cache").glob(f"{kinds}/**/*") if not path.name.startswith("."))
    entries = (path for path in paths if path.is_file() and path.parent.name not in ("claims", "parts"))
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in entries}
