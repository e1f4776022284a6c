"""An edit to a copy of harcube computes again what depends on it, and nothing else."""

import json
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import harcube
from tests.small_study import cache_files
from tests.tables import write_subjects

STUDY = """
[factors]
features = ["simple", "robust"]
classifier = ["gnb", "network"]

[classifiers.network]
kind = "robust"
n_members = 1
n_steps = 20
"""
PEOPLE = ("s1", "s2")


def run(folder):
    """In a new process, which imports the copy."""
    before = cache_files(folder / "workspace", "features")
    command = ["run", "study.toml", "--data", "recordings", "--workspace", "workspace", "--inline", "--json"]
    finished = subprocess.run(
        [sys.executable, "-m", "harcube", *command], cwd=folder, capture_output=True, encoding="utf-8"
    )
    assert finished.returncode == 0, finished.stderr
    answer = json.loads(finished.stdout)
    return SimpleNamespace(
        cells=answer["cells"]["computed"],
        blocks=len(cache_files(folder / "workspace", "features").items() - before.items()),
        confusion=harcube.open_cube(folder / answer["cube"]).confusion.load(),
    )


def edit(folder, module, old, new):
    path = folder / "harcube" / module
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def changed(after, before):
    """The cells whose results differ."""
    differs = after.confusion != before.confusion
    return {
        (features, classifier)
        for features in differs.features.values
        for classifier in differs.classifier.values
        if differs.sel(features=features, classifier=classifier).any()
    }


def test_an_edit_recomputes_what_depends_on_it_and_nothing_else(tmp_path):
    shutil.copytree(Path(harcube.__file__).parent, tmp_path / "harcube")
    write_subjects(tmp_path / "recordings", PEOPLE, seconds=20, noise=1.0)
    (tmp_path / "study.toml").write_text(STUDY, encoding="utf-8")
    first = run(tmp_path)
    assert first.cells == 4

    edit(tmp_path, "report/__init__.py", '"""', '"""Edited. ')
    edit(tmp_path, "tasks/features.py", '"""', '# A comment.\n"""Edited. ')
    edit(tmp_path, "storage/workspace.py", "_BYTES_TO", "_EDITED = 1\n_BYTES_TO")
    edit(tmp_path, "features/waveform.py", "FLOOR = 1e-4", "FLOOR = 1e2")
    second = run(tmp_path)
    assert (second.cells, second.blocks) == (2, len(PEOPLE))
    assert {features for features, _ in changed(second, first)} == {"robust"}

    edit(tmp_path, "classifiers/network.py", "rate = next(self._rates)", "rate = 0.0")
    third = run(tmp_path)
    assert (third.cells, third.blocks) == (2, 0)
    assert {classifier for _, classifier in changed(third, second)} == {"network"}

    edit(tmp_path, "readers/columns/unit_names.py", '"rad/s": 1.0', '"rad/s": 0.1')
    fourth = run(tmp_path)
    assert (fourth.cells, fourth.blocks) == (4, first.blocks)
