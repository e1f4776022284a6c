"""`format-1.zip` is a workspace of simulated data that every later release must open. Never rewrite it."""

import json
import shutil
from pathlib import Path

import pytest
import xarray as xr

import harcube
from harcube.errors import InputError

_SCORES = [0.19047619, 0.5959596]


@pytest.fixture
def kept(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format-1.zip"), tmp_path / "harcube-workspace")
    return tmp_path / "harcube-workspace"


def test_signals_of_format_1_open(cli, kept):
    walking = harcube.open_signals("simulated")["01/pocket/walking"]
    assert walking.acc.shape == (100, 3) and walking.attrs["rate_hz"] == 50
    assert walking.acc.values[0] == pytest.approx([1.7187076, 6.6960154, -1.4022045])
    assert set(walking.activity.values) == {"walking"}
    assert len(xr.open_zarr(next(kept.glob("signals/stores/*.zarr"))).acc) == 700


def test_a_cube_of_format_1_opens_and_answers(cli, kept):
    cube = harcube.open_cube("tiny")
    assert cube.f1_macro.values == pytest.approx(_SCORES) and cube.confusion.sum() == 60
    assert xr.open_zarr(cube.encoding["source"]).sensors.values.tolist() == ["acc", "gyro"]
    assert [row["sensors"] for row in cli("query", "tiny", "--json").json["rows"]] == ["gyro", "acc"]
    assert "gyro" in Path(cli("report", "tiny", "--json").json["report"]).read_text()
    assert "release 0.1" in cli("predictions", "tiny", code=2).err
    assert [row["version"] for row in cli("list", "tiny", "--json").json["history"]] == [1]
    assert cli("compare", "tiny", "--by", "sensors", "--json").json["pairs"][0]["difference"] < 0
    assert not any(cli("compare", "tiny", "tiny@1", "--json").json["differences"].values())


@pytest.mark.parametrize(
    "pattern",
    [
        "signals/simulated.json",
        "signals/stores/*/zarr.json",
        "cubes/tiny/current.json",
        "cubes/tiny/*/zarr.json",
    ],
)
def test_a_newer_format_is_refused(kept, pattern):
    (path,) = kept.glob(pattern)
    document = json.loads(path.read_text())
    document.get("attributes", document)["format_version"] = 2
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match=r"format version 2, newer than this harcube reads \(1\)\. Upgrade"):
        harcube.open_signals("simulated", workspace=kept)
        harcube.open_cube("tiny", workspace=kept)


def test_a_run_does_not_write_over_a_newer_format(cli, run, tmp_path):
    run()
    for name in ("signals/recordings.json", "cubes/small/current.json"):
        (path := tmp_path / "harcube-workspace" / name).write_text('{"format_version": 2}')
        assert f"{name} has format version 2" in run(code=2)["error"]
        assert path.read_text() == '{"format_version": 2}'
