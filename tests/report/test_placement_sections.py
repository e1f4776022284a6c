import pytest

import harcube
from harcube.report.page import render
from tests.tables import write_subjects


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("placement")
    data = write_subjects(folder / "data", ("s1", "s2"), seconds=6, positions=("pocket", "wrist"))

    def run(factors, **recipe):
        study = {"recipe": {"classifier": "gnb", **recipe}, "factors": factors}
        return harcube.run(study, data, workspace=folder / "workspace", inline=True, progress=False)

    return run


def test_only_labels_that_hold_an_activity_are_judged_on_it_alone(run):
    cube = run({"target": ["activity", "position", "both"], "protocol": ["loso", "joint"]})
    assert list(cube.activity_accuracy.sel(protocol="loso").notnull()) == [True, False, True]
    assert "protocol, on activity alone" in render(cube)


def test_selection_by_type_is_shown_by_type(run):
    page = render(run({}, selector="gain_ratio", n_features=2, by_type=True))
    assert "feature types that were ever kept" in page
    assert "acc_x." not in page


def test_a_star_among_the_training_sides_gives_a_transfer_matrix(run):
    cube = run({"train_on": ["all", "*"]})
    assert list(cube.train_on.values) == ["all", "pocket", "wrist"]
    assert "Transfer matrix" in render(cube)
    assert "A new position costs" in render(cube)


def test_feature_costs_are_shown_for_any_cell_that_was_scored_with_others(run):
    run({"classifier": ["gnb", "dt"]}, features="placement")
    for classifier in ("gnb", "dt"):
        assert "Feature costs" in render(run({}, features="placement", classifier=classifier))
