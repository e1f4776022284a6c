"""Deep JSON and TOML get a clear refusal wherever a user can supply them."""

import zipfile
from pathlib import Path

import pytest

import harcube
from harcube.documents import DEEPEST, TooDeepError, parse_json, parse_toml

# Beyond the limit; beyond what later steps survive; beyond what the parsers survive.
_DEPTHS = [DEEPEST * 3, 900, 50_000]


def _lists(depth):
    return "[" * depth + "]" * depth


def test_the_limit_is_exact_and_text_does_not_count():
    assert parse_json(_lists(DEEPEST), "a") != []
    with pytest.raises(TooDeepError, match="a nests lists or tables more than 100 deep"):
        parse_json(_lists(DEEPEST + 1), "a")
    assert parse_toml(f"a = '{_lists(999)}'", "a") == {"a": _lists(999)}
    assert parse_json(f'"{_lists(999)}"', "a") == _lists(999)


@pytest.mark.parametrize("depth", _DEPTHS)
def test_study_files_and_overrides(cli, depth):
    key = ".".join("a" * depth)
    for text in (
        f"x = {_lists(depth)}",
        "x = " + "{a=" * depth + "1" + "}" * depth,
        f"{key} = 1",
        f"[{key}]",
    ):
        Path("deep.toml").write_text(text)
        assert "deep.toml nests" in cli("query", "deep.toml", code=2).err
    for setting in (f"recipe.features={_lists(depth)}", f"{key}=1"):
        assert "100 deep" in cli("run", "demo", "--dry-run", "--set", setting, code=2).err


def test_a_study_table_that_contains_itself():
    table = {"recipe": {}}
    table["recipe"] |= {"a": table, "b": table}
    with pytest.raises(TooDeepError):
        harcube.run(table)


@pytest.mark.parametrize("depth", _DEPTHS)
def test_stored_files(cli, depth):
    deep = f'{{"format_version": 1, "name": {_lists(depth)}}}'
    for members in ((deep, "{}"), ('{"format_version": 1}', deep)):
        with zipfile.ZipFile("model", "w") as archive:
            archive.writestr("harcube-model.json", members[0])
            archive.writestr("steps.json", members[1])
        with pytest.raises(harcube.HarcubeError, match=r"model (is damaged|nests)"):
            harcube.load_model("model")
    for path in map(Path, ("w/signals/a.json", "w/cubes/a/current.json")):
        path.parent.mkdir(parents=True)
        path.write_text(deep)
    assert "current.json is damaged" in cli("query", "a", "--workspace", "w", code=1).err
    with pytest.raises(harcube.HarcubeError, match=r"a\.json is damaged"):
        harcube.open_signals("a", workspace="w")
    refusal = cli("ingest", "simulated", "--calibration", "w/signals/a.json", code=2).err
    assert "is not a calibration file" in refusal
