"""What an ingest keeps when it is stopped, and what a run needs to be able to write."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import harcube
from harcube.tasks import ingest
from tests.processes import Program, wait_for
from tests.tables import snapshot, write_subjects


@pytest.mark.parametrize("source", ["walks", "walks.zip"])
def test_an_interrupted_ingest_goes_on_where_it_stopped(cli, tmp_path, monkeypatch, source):
    write_subjects(tmp_path / "walks")
    shutil.make_archive("walks", "zip", "walks")
    write, written = ingest.write_blocks, []

    def until_the_third(workspace, recordings):
        written.append(recordings[0].subject)
        if len(written) == 3:
            raise KeyboardInterrupt
        return write(workspace, recordings)

    monkeypatch.setattr(ingest, "write_blocks", until_the_third)
    assert "Finished work is kept" in cli("ingest", source, code=130).err
    assert cli("list", "--json").json["signals"] == []
    assert cli("ingest", source, "--json").json["subjects"] == ["s1", "s2", "s3"]
    assert written == ["s1", "s2", "s3", "s3"]
    assert len(harcube.open_signals("walks").leaves) == 3


def test_bad_input_takes_back_only_the_signals_that_it_brought(cli, tmp_path):
    write_subjects(tmp_path / "walks", ["s1", "s2"])
    cli("ingest", "walks", "--name", "kept")
    before = snapshot(tmp_path / "harcube-workspace")
    write_subjects(tmp_path / "walks", ["s3"])
    cli("run", "demo", "--data", "walks", "--inline", "--set", "recipe.window_s=100", code=2)
    assert snapshot(tmp_path / "harcube-workspace") == before


def test_many_small_files_share_a_task(tmp_path):
    parts = [ingest.SourcePart(f"{number}.csv", (), list) for number in range(100)]
    labels, batches = zip(*ingest.in_batches(parts), strict=True)
    assert (len(batches), labels[0]) == (25, "0.csv and 3 more")
    assert [part for batch in batches for part in batch] == parts


def test_a_killed_program_leaves_no_unpacked_copy(tmp_path):
    shutil.make_archive(tmp_path / "walks", "zip", write_subjects(tmp_path / "walks"))
    lines = ["import pathlib, time", "from harcube.readers.files import unpacked"]
    lines += ["with unpacked(pathlib.Path('walks.zip')):", "    print('open', flush=True); time.sleep(600)"]
    (tmp_path / "holds.py").write_text("\n".join(lines))
    with Program(sys.executable, tmp_path, ["holds"], {"PYTHONPATH": tmp_path}) as program:
        wait_for(lambda: program.out, program)
        assert len(list(program.temporary.rglob("*.csv"))) == 3 and program.family()
        program.process.kill()
        wait_for(lambda: not program.family())
        assert not list(program.temporary.iterdir())


def test_a_study_runs_where_only_the_workspace_can_be_written(tmp_path):
    """A file stands where each cache folder would be, which stops root too."""
    package = tmp_path / "harcube"
    shutil.copytree(Path(harcube.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    for folder in {path.parent for path in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    write_subjects(tmp_path / "walks")
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_", "XDG_", "MPL"))}
    settings = (
        "factors.classifier=gnb",
        "factors.features=fs1",
        "factors.sensors=acc",
        "recipe.selector=cfs",
    )
    command = [sys.executable, "-m", "harcube", "run", "demo", "--data", "walks", "--inline"]
    command += [f"--set={setting}" for setting in settings]
    env = inherited | {"HOME": str(tmp_path / "home")}
    finished = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, encoding="utf-8")
    assert finished.returncode == 0 and "1 computed" in finished.stdout, finished.stdout + finished.stderr


def test_every_kernel_can_do_without_its_cache():
    files = Path(harcube.__file__).parent.glob("*/**/*.py")
    assert [file.name for file in files if "cache=True" in file.read_text("utf-8")] == ["compiling.py"]
