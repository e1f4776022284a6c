"""The scripts in examples/ run as their docstrings say."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.inference.motions import gait
from tests.tables import write_subjects

EXAMPLES = Path(__file__).parents[1] / "examples"
TESTS = Path(__file__).parent


@pytest.fixture
def example(tmp_path, monkeypatch, capsys):
    """Runs a script in an empty folder, and gives what it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.delenv("HARCUBE_WORKSPACE", raising=False)

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_every_example_has_a_test():
    tests = "".join(path.read_text(encoding="utf-8") for path in TESTS.rglob("test_*.py"))
    assert [path.name for path in EXAMPLES.glob("*.py") if path.name not in tests] == []


def test_a_study_of_ones_own_recordings(example):
    rng = np.random.default_rng(0)
    for person in ("ann", "bo", "cy"):
        Path("recordings", person).mkdir(parents=True)
        for activity, cadence_spm, bounce in [("walking", 110, 2.5), ("running", 160, 8.0)]:
            acc = gait(12, cadence_spm, bounce=bounce) + rng.normal([0, 0, 9.81], 0.05, (240, 3))
            rows = np.column_stack([np.arange(len(acc)) / 20, acc, rng.normal(0, 0.3, acc.shape)])
            header = "time,acc_x,acc_y,acc_z,gyro_x,gyro_y,gyro_z"
            np.savetxt(f"recordings/{person}/{activity}_1.csv", rows, "%.4f", ",", header=header, comments="")
    printed = example("study_own_recordings.py", "recordings")
    assert "acc+gyro" in printed and "1.0" in printed and "NaN" not in printed
    assert Path(printed.partition("Report:")[2].strip()).is_file()


def test_a_feature_set_of_ones_own(example):
    write_subjects(Path("recordings"))
    printed = example("own_feature_set.py", "recordings")
    assert "fs1+jerk" in printed and "NaN" not in printed
