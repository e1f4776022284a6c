"""No command replaces a file that is not its own kind of output."""

import io
import os
import shutil
import sys
import zipfile
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from harcube import atomic, outputs
from harcube.errors import InputError
from harcube.inference.timeline import Interval, Timeline
from harcube.outputs import check_outputs, write_output
from harcube.report.timeline import draw
from tests.tables import snapshot

_KINDS = {
    "calibration.json": outputs.CALIBRATION,
    "model.harcube": outputs.MODEL,
    "model.onnx": outputs.ONNX,
    "model.features.json": outputs.FEATURE_DEFINITIONS,
    "plot.png": outputs.PLOT,
    "plot.svg": outputs.PLOT,
    "plot.pdf": outputs.PLOT,
    "report.html": outputs.STUDY_REPORT,
    "windows.csv": outputs.WINDOWS_CSV,
}
_USERS_FILES = [
    b"time,acc_x,acc_y,acc_z\n0,0,0,9.8\n",
    b"recording,start_s,end_s,activity,confidence,my_label\nwalk,0,2,still,0.9,walking\n",
    b'[recipe]\nclassifier = "rf"\n',
    b"<!doctype html>\n<title>Notes on harcube</title>",
    b'{"format": "another", "harcube": 1}',
    b"[" * 5000,
    b"\x08\x08\x12\x07pytorch",
    b"\n",
]
_EVERY_KIND = {*_KINDS.values(), outputs.RECORDING_REPORT}


@pytest.fixture
def released(tmp_path):
    """What version 0.1.0 wrote, from simulated data."""
    with zipfile.ZipFile(Path(__file__).with_name("version-0.1.0.zip")) as archive:
        archive.extractall(tmp_path)
    return tmp_path


@pytest.mark.parametrize("name", _KINDS)
def test_a_released_output_is_replaced_by_its_own_kind_alone(released, name):
    before = (released / name).read_bytes()
    for kind in _EVERY_KIND - {_KINDS[name]}:
        with pytest.raises(InputError, match="so it is kept"):
            write_output(released / name, b"other", kind)
    assert (released / name).read_bytes() == before
    assert Path(write_output(released / name, b"next", _KINDS[name])).read_bytes() == b"next"


def test_no_kind_takes_a_users_file_for_its_own():
    assert not [(kind.name, file) for kind in _EVERY_KIND for file in _USERS_FILES if kind.recognises(file)]


@pytest.mark.parametrize("format", ["png", "svg", "pdf"])
def test_a_timeline_is_told_from_another_matplotlib_figure(format):
    figure = Figure((11, 7))
    figure.subplots().set_xlabel("seconds")
    figure.savefig(users := io.BytesIO(), format=format)
    assert not outputs.PLOT.recognises(users.getvalue())
    own = draw(Timeline(bouts=[Interval("r", 0, 10, "still", 1)]), format)
    assert outputs.PLOT.recognises(own)
    # By its mark, so that the picture is free to change.
    figure.savefig(marked := io.BytesIO(), format=format, metadata=outputs.plot_metadata(format))
    assert outputs.PLOT.recognises(marked.getvalue())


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
def test_each_command_refuses_before_its_work(cli, released, tmp_path, command, kept):
    Path(kept).write_bytes(_USERS_FILES[0])
    before = snapshot(tmp_path)
    assert f"{kept} exists and is not" in cli(*command.split(), kept, code=2).err
    assert "is not a folder" in cli(*command.split(), f"{kept}/{kept}", code=2).err
    assert snapshot(tmp_path) == before


def test_commands_replace_the_released_outputs_and_then_their_own(cli, released):
    recording = Path(__file__).parents[1] / "bundles/format-1/simulated.csv"
    for _ in range(2):
        cli("predict", "model.harcube", recording, "--out", "windows.csv", "--report", "walk.html")
        cli("export", "model.harcube", "--out", "model.onnx")
    assert "is not a report from" in cli("predict", recording, "--report", "report.html", code=2).err


def test_a_file_that_no_flag_names_is_guarded_too(cli, released):
    shutil.copy("windows.csv", "new.features.json")
    assert "new.features.json exists" in cli("export", "model.harcube", "--out", "new.onnx", code=2).err
    assert not Path("new.onnx").exists()
    shutil.copy("windows.csv", "calibration.json")
    assert "calibration.json exists" in cli("calibrate", "absent", code=2).err


def test_checking_leaves_nothing_and_two_outputs_need_two_files(tmp_path):
    check_outputs((tmp_path / "new/folder/a.svg", outputs.PLOT), (None, outputs.MODEL))
    assert not list(tmp_path.iterdir())
    with pytest.raises(InputError, match="Give each its own file"):
        check_outputs((tmp_path / "a.svg", outputs.PLOT), (tmp_path / "b/../A.svg", outputs.WINDOWS_CSV))
    assert write_output(os.devnull, b"rows", outputs.WINDOWS_CSV)


@pytest.mark.skipif(sys.platform == "win32", reason="needs links and file modes")
def test_a_link_and_a_private_mode_survive(released):
    (released / "windows.csv").chmod(0o600)
    (link := released / "latest.csv").symlink_to("windows.csv")
    with pytest.raises(InputError, match="so it is kept"):
        write_output(link, b"model", outputs.MODEL)
    write_output(link, b"next", outputs.WINDOWS_CSV)
    assert link.is_symlink()
    assert (released / "windows.csv").read_bytes() == b"next"
    assert link.stat().st_mode & 0o777 == 0o600


def test_a_file_that_windows_holds_open_is_waited_for_and_then_named(released, monkeypatch):
    replace = Path.replace
    refusals = [PermissionError(13, "Access is denied")] * 5

    def busy(draft, target):
        if refusals:
            raise refusals.pop()
        return replace(draft, target)

    monkeypatch.setattr(atomic, "_BUSY_WAITS_S", (0, 0))
    monkeypatch.setattr(Path, "replace", busy)
    before = snapshot(released)
    with pytest.raises(InputError, match="Close any program that has it open"):
        write_output(released / "windows.csv", b"next", outputs.WINDOWS_CSV)
    assert snapshot(released) == before
    assert Path(write_output(released / "windows.csv", b"next", outputs.WINDOWS_CSV)).read_bytes() == b"next"
