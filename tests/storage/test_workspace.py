import errno
from unittest.mock import AsyncMock, Mock

import pytest

from harcube.errors import StorageError
from harcube.storage import workspace as module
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
def test_a_store_that_lacks_any_file_is_absent(workspace, monkeypatch, failing):
    holder, name = (module, "write_file") if workspace.is_local else (workspace._fs, "_pipe_file")
    write = getattr(holder, name)
    fail = (Mock if workspace.is_local else AsyncMock)(side_effect=OSError(errno.EIO, "Input/output error"))

    def faulty(path, *arguments, **options):
        is_failing = str(path).rpartition(".zarr/")[2].rpartition(".unfinished/")[2] == failing
        return (fail if is_failing else write)(path, *arguments, **options)

    with monkeypatch.context() as patch, pytest.raises(StorageError, match="Input/output error"):
        patch.setattr(holder, name, faulty)
        patch.setattr(workspace._fs, "pipe_file", lambda path, data: workspace._fs.pipe({path: data}))
        workspace.write_store("one.zarr", _STORE)
    assert workspace.read_store("one.zarr") == {}
    workspace.write_store("one.zarr", _STORE)
    assert workspace.read_store("one.zarr") == _STORE


@SHARING_SERVICES
@pytest.mark.parametrize("command", [("run", "demo"), ("query", "demo"), ("clean",)])
def test_a_missing_bucket_is_named(cli, s3, command):
    (line,) = cli(*command, "--workspace", "s3://absent/lab", code=2).err.splitlines()
    assert "There is no bucket absent" in line


def test_opening_a_workspace_creates_nothing(tmp_path):
    assert Workspace(tmp_path / "new").children("cubes") == []
    assert not list(tmp_path.iterdir())
