import errno
import os
from pathlib import Path
from unittest.mock import Mock

import pytest
import xarray as xr

from harcube.atomic import write_file
from harcube.errors import InputError, StorageError
from harcube.storage import cubes, folder
from harcube.storage.workspace import Workspace
from tests.processes import SHARING_SERVICES

_STORE = {"zarr.json": b"{}", "a/zarr.json": b"{}", "a/c/0": b"first", "b/c/0": b"second"}


def test_files_and_stores_come_back(workspace):
    assert workspace.read("a/file") is None and workspace.children("a") == [] and workspace.facts("a") == {}
    workspace.write("a/file", b"old")
    workspace.write("a/file", b"newer")
    workspace.write("ab/empty", b"")
    workspace.write_store("a/one.zarr", _STORE)
    workspace.write_store("a/one.zarr", _STORE)
    assert workspace.read_many(["a/file", "a/none", "ab/empty"]) == {"a/file": b"newer", "ab/empty": b""}
    assert workspace.read_store("a/one.zarr") == _STORE
    assert workspace.children("a") == ["file", "one.zarr"]
    assert workspace.facts("a")["a/file"].size == 5
    workspace.remove(["a/file", "a/none"])
    assert set(workspace.facts("a")) == {f"a/one.zarr/{key}" for key in _STORE}


@pytest.mark.parametrize("failing", list(_STORE))
def test_a_store_that_lacks_any_file_is_absent(tmp_path, monkeypatch, failing):
    workspace = Workspace(tmp_path)

    def faulty(path, content, *, durable):
        if path.as_posix().endswith(f".unfinished/{failing}"):
            raise OSError(errno.EIO, "Input/output error")
        write_file(path, content, durable=durable)

    with monkeypatch.context() as patch, pytest.raises(StorageError, match="Input/output error"):
        patch.setattr(folder, "write_file", faulty)
        workspace.write_store("one.zarr", _STORE)
    assert workspace.read_store("one.zarr") == {}
    workspace.write_store("one.zarr", _STORE)
    assert workspace.read_store("one.zarr") == _STORE


def test_a_folder_that_cannot_be_read_is_not_empty(tmp_path, monkeypatch):
    workspace = Workspace(tmp_path)
    workspace.write("a/file", b"x")
    failing = Mock(side_effect=OSError(errno.EIO, "Input/output error"))
    with monkeypatch.context() as patch:
        for name in ("os.scandir", "pathlib.Path.iterdir", "pathlib.Path.open"):
            patch.setattr(name, failing)
        for question, path in (
            (workspace.exists, "a/file"),
            (workspace.facts, "a"),
            (workspace.children, "a"),
        ):
            with pytest.raises(StorageError, match="Input/output error"):
                question(path)


@pytest.mark.parametrize(
    "path", ["signals/a.json", "cubes/a/current.json", "reports/a.html", "models/a/current.harcube"]
)
def test_a_users_file_under_one_of_harcubes_names_is_kept(tmp_path, path):
    users = b'[{"sensor": "Accelerometer", "x": "0.1"}]'
    write_file(tmp_path / path, users, durable=False)
    with pytest.raises(InputError, match="so it is kept"):
        Workspace(tmp_path).write(path, b"new")
    assert (tmp_path / path).read_bytes() == users


@pytest.mark.parametrize("damaged", [b"", b"{", b'{\n "format_version": 1, "na', bytes(500)])
def test_a_damaged_catalogue_is_replaced(workspace, damaged):
    workspace.write("signals/a.json", damaged)
    workspace.write("signals/a.json", b"new")
    assert workspace.read("signals/a.json") == b"new"


def test_names_that_a_disk_cannot_tell_apart_are_refused(tmp_path):
    workspace = Workspace(tmp_path)
    workspace.write("cubes/demo/current.json", b"{")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "exists", lambda path: True)  # As on a disk that ignores case.
        cubes.check_publishable(workspace, "demo")
        with pytest.raises(InputError, match="holds cubes/demo, and its disk cannot tell Demo"):
            cubes.check_publishable(workspace, "Demo")


def test_names_that_windows_keeps_are_refused_there(tmp_path, monkeypatch):
    workspace = Workspace(tmp_path)
    monkeypatch.setattr(folder, "_IS_WINDOWS", True)
    cubes.check_publishable(workspace, "control")
    for path in ("signals/CON.json", "cubes/aux/current.json", "reports/com1.b.html"):
        with pytest.raises(InputError, match="for a device"):
            workspace.write(path, b"{")


@pytest.mark.parametrize(
    ("root", "long"), [(r"C:\w", r"\\?\C:\w"), (r"\\lab\w", r"\\?\UNC\lab\w"), (r"\\?\C:\w", r"\\?\C:\w")]
)
def test_windows_paths_lose_their_limit(root, long):
    assert folder._without_length_limit(root) == long


def test_a_cube_opens_by_its_printed_path_despite_a_file_managers_clutter(tmp_path):
    cube = xr.Dataset({"f1_macro": ("cell", [0.5])}, attrs={"name": "a", "created": "2025-01-01T00:00:00"})
    printed = cubes.publish(Workspace(tmp_path / "ü [1]"), cube, "identity", []).encoding["source"]
    for name in ("Thumbs.db", ".DS_Store"):
        Path(printed, "f1_macro/c", name).write_bytes(b"x")
    for path in (printed, printed + os.sep, Path(printed).as_posix()):
        assert cubes.open_cube(Workspace(tmp_path), path).equals(cube)


@SHARING_SERVICES
@pytest.mark.parametrize("command", [("run", "demo"), ("query", "demo"), ("clean",)])
def test_a_missing_bucket_is_named(cli, s3, command):
    (line,) = cli(*command, "--workspace", "s3://absent/lab", code=2).err.splitlines()
    assert "There is no bucket absent" in line


def test_opening_a_workspace_creates_nothing(tmp_path):
    assert Workspace(tmp_path / "new").children("cubes") == []
    assert not list(tmp_path.iterdir())
