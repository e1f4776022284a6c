import os
import time

import pytest
import xarray as xr

from harcube.storage import cubes
from harcube.storage.cleaning import Cleaning, claimed, clean
from harcube.storage.workspace import Workspace
from tests.tables import snapshot

_HEX = "0123456789abcdef" * 2
_ENTRY = bytes(32) + b'{"facts": '


def _files(workspace):
    return {path for folder in ("cache", "signals", "cubes", "reports") for path in workspace.facts(folder)}


def _age(path, days):
    os.utime(path, (time.time() - days * 86400,) * 2)


def test_clean_frees_what_only_an_earlier_cube_needed(cli, run):
    workspace, two = Workspace(), ("--set", "factors.classifier=c0,c1")
    run(*two)
    needed = _files(workspace)
    run(*two, "--set", "recipe.window_s=3")
    unneeded = {path for path in _files(workspace) - needed if path.startswith("cache/")}
    run(*two)
    before, sizes = _files(workspace), workspace.facts("cache")

    preview = cli("clean", "--dry-run", "--json").json
    assert _files(workspace) == before
    assert cli("clean", "--json").json == preview
    assert before - _files(workspace) == unneeded != set()
    assert preview["freed_bytes"] == sum(sizes[path].size for path in unneeded)
    assert run(*two)["cells"]["computed"] == 0


def test_clean_follows_what_the_current_cube_needs(workspace):
    needed, other = f"cells/{_HEX}", f"cells/{_HEX[::-1]}"
    cubes.publish(workspace, xr.Dataset(attrs={"name": "a", "created": "2025"}), "identity", [needed])
    for key in (needed, other, f"distances/{_HEX}-0.zarr/zarr.json"):
        workspace.write(f"cache/{key}", _ENTRY)
    assert clean(workspace) == Cleaning(removed_files=2, freed_bytes=84, kept_bytes=42)
    assert workspace.files("cache") == [needed]


def test_clean_leaves_what_is_not_harcubes_and_what_is_being_written(tmp_path):
    workspace = Workspace(tmp_path)
    kept = ["cache/notes.txt", "cache/pip/wheel", f"cache/cells/{_HEX}.bak", f"cubes/a/.{_HEX}.unfinished/x"]
    kept += [
        f"inbox/.{_HEX}.unfinished",
        f"signals/stores/{_HEX}.zarr/zarr.json",
        "models/a/previous.harcube",
    ]
    gone = [f"cache/features/{_HEX}/{_HEX}", f"signals/stores/.{_HEX}.unfinished/acc/c/0"]
    gone += [f"cache/distances/{_HEX}-10.zarr/{key}" for key in ("zarr.json", "distance/c/0/0")]
    for path in kept + gone:
        workspace.write(path, _ENTRY)
        _age(tmp_path / path, 0 if path.startswith("cubes") else 1)
    assert clean(workspace).removed_files == len(gone)
    assert all(map(workspace.exists, kept))
    assert not list(tmp_path.glob("cache/[df]*/*")) and len(list(tmp_path.glob("signals/stores/*"))) == 1


def test_clean_leaves_another_programs_files_that_are_named_alike(tmp_path):
    workspace = Workspace(tmp_path)
    others = [f"cache/thumbnails/{_HEX}", f"cache/cells/{_HEX}", f"cache/distances/{_HEX}-0.zarr/notes.txt"]
    others += ["cache/claims/insurance.pdf", f"cache/claims/{_HEX}.json"]
    for path in others:
        workspace.write(path, b'["something of the user\'s own, and no entry of a cache"]')
        _age(tmp_path / path, 30)
    assert clean(workspace).removed_files == 0
    assert all(map(workspace.exists, others))


def test_an_unfinished_run_keeps_its_work_for_a_week(tmp_path):
    workspace, key = Workspace(tmp_path), f"distances/{_HEX}-0.zarr"
    with pytest.raises(KeyboardInterrupt), claimed(workspace, [key]):
        workspace.write(f"cache/{key}/zarr.json", b"x")
        assert clean(workspace).removed_files == 0
        raise KeyboardInterrupt
    assert clean(workspace).removed_files == 0
    _age(next(tmp_path.glob("cache/claims/*")), 8)
    assert clean(workspace).removed_files == 2


@pytest.mark.parametrize(("pointer", "code"), [("{", 1), ('{"format_version": 2}', 2)])
def test_clean_removes_nothing_if_it_cannot_tell_what_a_cube_needs(cli, run, tmp_path, pointer, code):
    run()
    (tmp_path / "harcube-workspace/cubes/small/current.json").write_text(pointer)
    before = snapshot(tmp_path)
    assert "current.json" in cli("clean", code=code).err
    assert snapshot(tmp_path) == before
