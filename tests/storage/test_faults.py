"""Nothing lost, nothing wrong, and a clear message."""

import shutil
import sys

import numpy as np
import psutil
import pytest
import xarray as xr

import harcube
from harcube.storage import cubes
from harcube.storage.workspace import Workspace
from tests.processes import SHARING_SERVICES, wait_for
from tests.small_study import FOLDS, assert_same_scores, cache_files, variants, write_study
from tests.tables import snapshot


def _flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize("damage", [_flip, lambda path: path.write_bytes(path.read_bytes()[:20])])
def test_damaged_cache_entries_are_reported_and_computed_again(run, tmp_path, damage):
    first = harcube.open_cube(run()["cube"])
    damaged = [
        min(cache_files(tmp_path / "harcube-workspace", kind)) for kind in ("cells", "features", "windows")
    ]
    for path in damaged:
        damage(path)
    again = run()
    assert again["cells"]["computed"] == 1
    assert all(any(path.name in note and "damaged" in note for note in again["notes"]) for path in damaged)
    assert_same_scores(harcube.open_cube(again["cube"]), first)
    assert run()["notes"] == []


def test_damaged_signals_are_refused_and_ingesting_mends_them(cli, run, tmp_path):
    cli("ingest", "recordings")
    next(tmp_path.glob("harcube-workspace/signals/stores/*/acc/c/0/0")).unlink()
    assert "is damaged. Run `harcube ingest`" in run(code=1)["error"]
    cli("ingest", "recordings")
    assert run()["cells"]["computed"] == 6


def test_a_damaged_cube_is_refused_and_a_run_mends_it(cli, run, tmp_path):
    first = harcube.open_cube(run()["cube"])
    shutil.rmtree(next(tmp_path.glob("harcube-workspace/cubes/small/*/confusion/c")))
    assert "is damaged. Run the study again" in cli("query", "small", code=1).err
    assert run()["cells"]["computed"] == 0
    assert_same_scores(harcube.open_cube("small"), first)


def test_a_reader_sees_one_whole_cube_after_every_write(workspace, monkeypatch):
    def published(value):
        attrs = {"name": "small", "created": "2025-01-01T00:00:00"}
        cube = xr.Dataset({name: ("cell", [value] * 2) for name in ("f1_macro", "accuracy")}, attrs=attrs)
        return cubes.publish(workspace, cube, "identity", [])

    old, seen = published(0.25), []

    def then_reading(write):
        def watched(self, path, *arguments, **options):
            write(self, path, *arguments, **options)
            seen.append(cubes.open_cube(workspace, "small"))

        return watched

    for name in ("write", "write_store"):
        monkeypatch.setattr(Workspace, name, then_reading(getattr(Workspace, name)))
    new = published(0.75)
    assert not old.equals(new) and len(seen) > 1
    assert all(cube.identical(old) for cube in seen[:-1]) and seen[-1].identical(new)
    assert harcube.open_cube(old.encoding["source"]).identical(old)


@SHARING_SERVICES
def test_two_runs_a_reader_and_clean_share_a_workspace(start, cli, run, tmp_path):
    expected = harcube.open_cube(run("--workspace", "alone")["cube"])
    previous = harcube.open_cube(run("--set", "data.subjects=s1,s2")["cube"])
    study = write_study(tmp_path, variants('class = "watched.Held"'))
    fits = tmp_path / "fits"
    fits.touch()
    (tmp_path / "limit").write_text(str(2 * FOLDS))
    runs = [start("harcube", "run", *study, "--inline", "--json") for _ in range(2)]
    wait_for(lambda: len(fits.read_text().splitlines()) == 2 * FOLDS + 2, *runs)
    assert harcube.open_cube("small").identical(previous)
    assert cli("clean", "--json").json["removed_files"] == 0
    (tmp_path / "limit").unlink()

    def have_ended():
        confusion = harcube.open_cube("small").confusion
        assert any(np.array_equal(confusion, cube.confusion) for cube in (previous, expected))
        return all(program.process.poll() is not None for program in runs)

    wait_for(have_ended)
    for program in runs:
        assert_same_scores(harcube.open_cube(program.ended().json["cube"]), expected)
    assert_same_scores(harcube.open_cube("small"), expected)


@SHARING_SERVICES
@pytest.mark.skipif(sys.platform != "linux", reason="sets a limit on another process")
def test_a_full_disk_loses_nothing(start, run, tmp_path):
    """The kernel refuses files above a size, as it refuses any on a full disk."""

    def when_full(*arguments, most_bytes):
        program = start("harcube", *arguments)
        program.process.rlimit(psutil.RLIMIT_FSIZE, (most_bytes, most_bytes))
        assert not list(program.ended(1).temporary.iterdir()) and "Traceback" not in program.err
        return program.err.splitlines()[-1]

    workspace = tmp_path / "harcube-workspace"
    assert "No space is left for the workspace" in when_full("ingest", "recordings", most_bytes=4000)
    assert not [path for path in workspace.rglob("*") if path.is_file()]

    run("--set", "factors.classifier=c0")
    before = snapshot(workspace)
    line = when_full("run", "small.toml", "--data", "recordings", "--inline", most_bytes=4000)
    assert "No space is left for the workspace" in line and "harcube clean" in line
    assert before.items() <= snapshot(workspace).items()
    assert not list(workspace.rglob("*.unfinished"))
    assert run()["cells"]["reused"] == 6
    assert_same_scores(harcube.open_cube("small"), harcube.open_cube(run("--workspace", "alone")["cube"]))
