import tomllib

import numpy as np
import pytest

from harcube.errors import InputError
from harcube.studies.early_answer import parse_budget
from harcube.studies.resolve import cell_settings, resolve
from harcube.studies.study import load_study, parse_overrides


def cell_of(table, **levels):
    study = load_study(table)
    return resolve(study, cell_settings(study, levels), 50.0)


def test_the_defaults():
    cell = cell_of({})
    signal = cell.recipe.signal
    assert (signal.rate_hz, signal.frame, signal.filter, signal.size, signal.step) == (
        50,
        "device",
        "none",
        100,
        50,
    )
    assert (cell.recipe.scaling, cell.split.protocol, cell.split.position) == ("minmax", "loso", ())
    assert cell.recipe.classifier.options == {}


def test_a_factor_beats_a_named_recipe_which_beats_the_fixed_table_which_beats_a_built_in():
    table = {"recipe": {"window_s": 4, "overlap": 0}, "recipes": {"own": {"window_s": 5}}}
    assert cell_of(table, recipe="robust").recipe.signal.window_s == 4
    assert cell_of(table, recipe="own").recipe.signal.window_s == 5
    assert cell_of(table, recipe="own").recipe.signal.overlap == 0
    assert cell_of(table, recipe="own", window_s=6).recipe.signal.window_s == 6


def test_a_setting_that_no_part_reads_does_not_change_the_cell():
    assert cell_of({"recipe": {"words": 8, "cutoff_hz": 4}}) == cell_of({})
    assert cell_of({"recipe": {"sensors": "gyro+acc"}}) == cell_of({"recipe": {"sensors": ["acc", "gyro"]}})
    assert cell_of({"recipe": {"features": "codebook", "words": 8}}) != cell_of(
        {"recipe": {"features": "codebook"}}
    )


def test_options_reach_their_part():
    table = {"classifiers": {"small": {"kind": "rf", "n_estimators": 10}}, "recipe": {"classifier": "small"}}
    part = cell_of(table, **{"classifier.max_depth": 3}).recipe.classifier
    assert (part.kind, part.options) == ("rf", {"n_estimators": 10, "max_depth": 3})


def test_an_option_needs_no_quotes_and_may_be_none():
    table = tomllib.loads('[recipe]\nclassifier.max_depth = "none"\n[factors]\nclassifier.max_features = [1]')
    assert cell_of(table).recipe.classifier.options == {"max_depth": None}
    assert load_study(table).factors == {"classifier.max_features": [1]}


def test_the_order_of_members_does_not_change_the_ensemble():
    table = {"recipe": {"classifier": "stacking"}, "recipes": {"a": {}, "b": {"features": "fs1"}}}
    assert list(cell_of(table, members="b+a").recipe.members) == ["a", "b"]


def test_levels_from_python_become_plain_values():
    study = load_study({"factors": {"window_s": np.linspace(1, 2, 2)}}, {"factors.seed": range(2)})
    assert repr(study.factors) == "{'window_s': [1.0, 2.0], 'seed': [0, 1]}"
    with pytest.raises(InputError, match="as text"):
        load_study({"classifiers": {"own": {"class": dict}}})


def test_overrides_are_typed_and_move_a_field_between_fixed_and_varied():
    overrides = parse_overrides(
        ["recipe.sensors=acc+gyro", "factors.window_s=1,2.5", "data.first_seconds = 60"]
    )
    study = load_study("parameter-space", overrides)
    assert "sensors" not in study.factors and "window_s" not in study.recipe
    assert (study.factors["window_s"], study.data.first_seconds) == ([1, 2.5], 60)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    path = tmp_path / "my study.toml"
    path.write_bytes('description = "é"\r\n[factors]\r\nsensors = ["acc"]\r\n'.encode(encoding))
    study = load_study(path)
    assert (study.name, study.description, study.factors) == ("my-study", "é", {"sensors": ["acc"]})


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ({"factor": {}}, "'factors'"),
        ({"data": {"first_second": 1}}, "'first_seconds'"),
        ({"data": {"first_seconds": -1}}, "greater than 0"),
        ({"factors": {"sensors": "acc"}}, "needs a list"),
        ({"factors": {"sensors": []}}, "needs a list"),
        ({"factors": {"frame": ["erth"]}}, "'earth'"),
        ({"recipe": {"window_s": "2"}}, "valid number"),
        ({"recipe": {"window_s": [1, 2]}}, r"Several levels go in \[factors\]"),
        ({"protocol": "loso"}, "recipe.protocol fixes it"),
        ({"factors": {"first_seconds": [1]}}, "data.first_seconds"),
        ({"recipe": {"protocol": "lose"}}, "'loso'"),
        ({"recipe": {"recipe": "a"}, "recipes": {"a": {"recipe": "a"}}}, "builds on itself"),
        ({"recipe": {"classifier": "stacking"}}, "two recipes"),
        ({"recipe": {"features": "fs1+shape"}}, "only fixed sets"),
        ({"recipe": {"classifier": "x"}, "classifiers": {"x": {"class": "no.such.Thing"}}}, "Cannot import"),
        ({"data": {"merge": {"a": ["sitting"], "b": ["sitting"]}}}, "two classes"),
    ],
)
def test_a_faulty_study_is_refused_with_its_mend(table, expected):
    with pytest.raises(InputError, match=expected):
        cell_of(table)


@pytest.mark.parametrize(
    ("text", "seconds"), [("90s", 90), ("10m", 600), ("1h30m", 5400), ("2 min", 120), (45, 45)]
)
def test_budgets(text, seconds):
    assert parse_budget(text) == seconds
