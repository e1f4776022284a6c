"""No command replaces a file that is not its own unedited output."""

import os
import shutil
import sys
from pathlib import Path

import pytest

from harcube import atomic, outputs
from harcube.errors import InputError
from harcube.outputs import check_outputs, write_output
from tests.tables import snapshot

_USERS_FILE = b"time,acc_x,acc_y,acc_z\n0,0,0,9.8\n"
_STORED = Path(__file__).parents[1] / "bundles/format-1"


@pytest.fixture
def written(tmp_path):
    write_output(tmp_path / "windows.csv", b"activity\nwalking\n", outputs.WINDOWS_CSV)
    shutil.copy(Path(__file__).with_name("model.harcube"), tmp_path)
    return tmp_path


@pytest.mark.parametrize("keeps_time", [False, True])
def test_an_edit_of_the_same_length_is_kept(written, keeps_time):
    table = written / "windows.csv"
    before = table.stat()
    table.write_bytes(b"activity\nrunning\n")
    if keeps_time:
        os.utime(table, ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(InputError, match="so it is kept"):
        write_output(table, b"next", outputs.WINDOWS_CSV)
    assert table.read_bytes() == b"activity\nrunning\n"


def test_a_moved_output_is_replaced_by_its_own_kind_alone(written):
    moved = (written / "windows.csv").rename(written / "moved")
    with pytest.raises(InputError, match="so it is kept"):
        write_output(moved, b"other", outputs.STUDY_REPORT)
    assert Path(write_output(moved, b"next", outputs.WINDOWS_CSV)).read_bytes() == b"next"


def test_an_output_whose_time_is_lost_is_still_replaced(written, tmp_path_factory):
    """As on a memory card, and after a copy or a checkout of an earlier commit."""
    write_output(written / "windows.csv", b"activity\nstill\n", outputs.WINDOWS_CSV)
    (written / "windows.csv").write_bytes(b"activity\nwalking\n")
    copy = shutil.copytree(written, tmp_path_factory.mktemp("card") / "copy") / "windows.csv"
    os.utime(copy, (1_700_000_000, 1_700_000_000))
    assert Path(write_output(copy, b"next", outputs.WINDOWS_CSV)).read_bytes() == b"next"


def test_any_model_is_replaced_by_a_model(written):
    assert Path(write_output(written / "model.harcube", b"next", outputs.MODEL)).read_bytes() == b"next"


@pytest.mark.parametrize(
    ("command", "suffix"),
    [
        ("report absent --out r.pdf", ".html"),
        ("predict absent absent --out windows.XLSX", ".csv"),
        ("predict absent absent --out windows.csv.gz", ".csv"),
        ("train absent --out model.onnx", ".harcube"),
        ("calibrate absent --out offsets.csv", ".json"),
    ],
)
def test_a_name_that_promises_another_format_is_refused(cli, command, suffix):
    assert f"End its name in {suffix}" in cli(*command.split(), code=2).err


@pytest.mark.parametrize(
    ("command", "kept"),
    [
        ("report absent --out", "mine.html"),
        ("train absent --out", "mine.harcube"),
        ("calibrate absent --out", "mine.json"),
        ("predict absent absent --out", "mine.csv"),
        ("predict absent absent --plot", "mine.png"),
        ("predict absent absent --report", "mine.html"),
        ("export model.harcube --out", "mine.onnx"),
    ],
)
def test_each_command_refuses_before_its_work(cli, written, tmp_path, command, kept):
    Path(kept).write_bytes(_USERS_FILE)
    before = snapshot(tmp_path)
    assert f"{kept} exists and is not" in cli(*command.split(), kept, code=2).err
    assert "is not a folder" in cli(*command.split(), f"{kept}/{kept}", code=2).err
    assert snapshot(tmp_path) == before


def test_commands_replace_their_own_outputs_until_one_is_edited(cli, written):
    files = {"--out": "w.csv", "--report": "walk.html", "--plot": "walk.svg"}
    predict = ["predict", "model.harcube", _STORED / "simulated.csv", *(w for p in files.items() for w in p)]
    for _ in range(2):
        cli(*predict)
        cli("export", "model.harcube", "--out", "model.onnx")
    for name in files.values():
        Path(name).write_bytes(Path(name).read_bytes().replace(b"ing", b"ung"))
        before = snapshot(written)
        assert f"{name} exists" in cli(*predict, code=2).err and snapshot(written) == before
        Path(name).unlink()


def test_a_file_that_no_flag_names_is_guarded_too(cli, written):
    shutil.copy("windows.csv", "new.features.json")
    assert "new.features.json exists" in cli("export", "model.harcube", "--out", "new.onnx", code=2).err
    assert not Path("new.onnx").exists()
    shutil.copy("windows.csv", "calibration.json")
    assert "calibration.json exists" in cli("calibrate", "absent", code=2).err


def test_checking_leaves_nothing_and_two_outputs_need_two_files(tmp_path):
    check_outputs((tmp_path / "new/folder/a.svg", outputs.PLOT), (None, outputs.MODEL))
    assert not list(tmp_path.iterdir())
    with pytest.raises(InputError, match="Give each its own file"):
        check_outputs((tmp_path / "a.svg", outputs.PLOT), (tmp_path / "b/../A.svg", outputs.PLOT))
    assert write_output(os.devnull, b"rows", outputs.WINDOWS_CSV)


@pytest.mark.skipif(sys.platform == "win32", reason="needs links and file modes")
def test_a_link_and_a_private_mode_survive(written):
    (written / "windows.csv").chmod(0o600)
    (link := written / "latest.csv").symlink_to("windows.csv")
    with pytest.raises(InputError, match="so it is kept"):
        write_output(link, b"other", outputs.OutputKind("another table", (".csv",)))
    write_output(link, b"next", outputs.WINDOWS_CSV)
    assert link.is_symlink()
    assert (written / "windows.csv").read_bytes() == b"next"
    assert link.stat().st_mode & 0o777 == 0o600


def test_a_file_that_windows_holds_open_is_waited_for_and_then_named(written, monkeypatch):
    replace = Path.replace
    refusals = [PermissionError(13, "Access is denied")] * 5

    def busy(draft, target):
        if refusals:
            raise refusals.pop()
        return replace(draft, target)

    monkeypatch.setattr(atomic, "_BUSY_WAITS_S", (0, 0))
    monkeypatch.setattr(Path, "replace", busy)
    before = snapshot(written)
    with pytest.raises(InputError, match="Close any program that has it open"):
        write_output(written / "windows.csv", b"next", outputs.WINDOWS_CSV)
    assert snapshot(written) == before
    assert Path(write_output(written / "windows.csv", b"next", outputs.WINDOWS_CSV)).read_bytes() == b"next"
