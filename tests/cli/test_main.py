from pathlib import Path
from unittest.mock import Mock

from harcube.cli.main import _with_wildcards_expanded


def test_wildcards_are_expanded_in_the_sources_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("b[1].csv", "a.csv"):
        Path(name).touch()
    given = ["run", "s", "--data", "*.csv", "b[1].*", "*.zip", "--pattern", "*.csv"]
    expected = ["run", "s", "--data", "a.csv", "b[1].csv", "b[1].csv", "*.zip", "--pattern", "*.csv"]
    assert _with_wildcards_expanded(given) == expected


def test_running_out_of_memory_gets_one_line_and_a_remedy(cli, monkeypatch):
    monkeypatch.setattr("harcube.storage.cleaning.clean", Mock(side_effect=MemoryError))
    (line,) = cli("clean", code=1).err.splitlines()
    assert "not enough memory. Close other programs" in line
