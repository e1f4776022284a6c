import pytest

from harcube.analysis.best import best_cell, summary
from harcube.errors import InputError
from tests.cubes import awkward_cubes, make_cube

AWKWARD = awkward_cubes()


def text(cube):
    return " ".join(summary(cube))


def test_the_summary_gives_the_best_the_cheapest_and_the_leading_factor():
    said = text(make_cube())
    assert "The best choice is sensors = acc+gyro, features = fs3, classifier = rf: macro F1 0.885" in said
    assert "classifier = svm: 0.880 at 48 µs a window, against 208 µs" in said
    assert "matters most is sensors" in said
    assert not any(word in said for word in ("simulated", "flatter", "pending"))


def test_the_best_is_never_picked_across_conditions():
    cube = make_cube(
        {"protocol": ["kfold", "loso"], "target": ["activity", "position"], "classifier": ["gnb", "rf"]},
        accuracy=lambda c: (
            0.6 + 0.1 * (c["classifier"] == "gnb")
            if (c["protocol"], c["target"]) == ("loso", "activity")
            else 0.8 + 0.1 * (c["classifier"] == "rf")
        ),
    )
    assert best_cell(cube) == {"protocol": "loso", "target": "activity", "classifier": "gnb"}
    assert "under protocol = loso, target = activity" in text(cube)


def test_a_named_recipe_cannot_win_by_an_easier_protocol():
    cube = make_cube(
        {"recipe": ["easy", "honest"]},
        accuracy=lambda cell: 0.95 if cell["recipe"] == "easy" else 0.7,
        settings=lambda cell: {"protocol": "kfold"} if cell["recipe"] == "easy" else {},
    )
    assert best_cell(cube) == {"recipe": "honest"}
    assert list(cube.status.values) == ["ok", "ok"]


def test_a_condition_without_scores_gives_way():
    cube = make_cube(
        {"protocol": ["loso", "kfold"]}, status=lambda cell: "skipped" if cell["protocol"] == "loso" else "ok"
    )
    assert best_cell(cube) == {"protocol": "kfold"}
    assert "These scores are optimistic" in text(cube)


def test_a_lucky_seed_does_not_win():
    scores = {("rf", 0): 0.95, ("rf", 1): 0.55, ("svm", 0): 0.8, ("svm", 1): 0.82}
    cube = make_cube(
        {"classifier": ["rf", "svm"], "seed": [0, 1]}, accuracy=lambda c: scores[tuple(c.values())]
    )
    assert best_cell(cube) == {"classifier": "svm", "seed": 0}
    assert "classifier = svm: macro F1 0.810" in text(cube)


def test_equal_scores_go_to_the_fewest_features():
    assert best_cell(make_cube({"sensors": ["acc+gyro", "acc"]}, accuracy=lambda cell: 0.9)) == {
        "sensors": "acc"
    }


def test_no_score_has_no_best():
    with pytest.raises(InputError, match="No cell"):
        best_cell(AWKWARD["nothing ok"])


def test_the_summary_names_its_limits():
    assert "simulated" in text(make_cube(simulated=True))
    assert "6 of 18 cells are pending" in text(AWKWARD["partial"])
    assert "Skipped in 6 of 18 cells: No mag here." in text(AWKWARD["a level skipped"])
    assert "interval" not in text(AWKWARD["one subject"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", AWKWARD)
def test_any_cube_has_a_summary(name):
    said = text(AWKWARD[name])
    assert said.endswith(".")
    assert "nan" not in said


def test_a_best_choice_with_the_magnetometer_gets_a_warning():
    cube = make_cube()
    assert "magnetometer" not in text(cube)
    cube["settings"] = cube.settings.str.replace("gyro", "mag")
    assert "magnetometer" in text(cube)
