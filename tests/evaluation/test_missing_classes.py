"""Every classifier takes a fold whose training side lacks some of the classes that it is tested on."""

from importlib.util import find_spec

import numpy as np
import pytest

from harcube.recipes.parts import CLASSIFIERS, FEATURES
from tests.planned import Planner
from tests.tables import write_subject

SWINGS = {"sitting": 0.02, "standing": 0.1, "walking": 2.0, "running": 6.0}
# What each of two people did at each position. Every model is tested on the pocket, which has it all.
DONE = {
    "pocket": (SWINGS, SWINGS),
    "only_resting": (["sitting", "standing"], ["sitting", "standing"]),
    "only_moving": (["walking", "running"], ["walking", "running"]),
    "one_class": (["walking"], ["walking"]),
    "one_class_each": (["standing"], ["running"]),  # An inner fold of people is left with a single class.
    "one_of_each_kind": (["sitting", "running"], ["sitting", "running", "walking"]),
}
TUNED = {"kind": "svm", "grid": {"C": [1, 10]}}


@pytest.fixture(scope="module")
def planner(tmp_path_factory):
    folder = tmp_path_factory.mktemp("missing") / "data"
    for position, by_person in DONE.items():
        for person, done in zip(("s1", "s2"), by_person, strict=True):
            activities = {name: SWINGS[name] for name in done}
            write_subject(folder, person, seconds=8, positions=[position], activities=activities)
    return Planner(folder)


def study_of(classifier):
    recipe = {"classifier": classifier, "sensors": "acc+gyro", "smoothing": "hmm", "members": "a+b"}
    # A classifier that comes with features of its own is given them.
    recipe["features"] = classifier if classifier in FEATURES else "fs1"
    if classifier == "phone":
        recipe["classifier.n_steps"] = 1
    elif classifier in CLASSIFIERS and CLASSIFIERS[classifier].takes == "windows":
        recipe["classifier.epochs"] = 1
    return {
        "recipe": recipe | {"protocol": "leave_position_out", "test_on": "pocket"},
        "factors": {"train_on": [position for position in DONE if position != "pocket"]},
        "recipes": {"a": {"classifier": "svm"}, "b": {"classifier": "gnb"}},
        "classifiers": {"tuned": TUNED, "rf": {"n_estimators": 5}, "gradient_boosting": {"max_iter": 3}},
    }


@pytest.mark.xdist_group("missing classes")
@pytest.mark.parametrize("classifier", [*CLASSIFIERS, "tuned"])
def test_a_fold_may_lack_classes(planner, classifier):
    extra = CLASSIFIERS[classifier].extra if classifier in CLASSIFIERS else None
    if extra and not find_spec(extra[0]):
        pytest.skip(f"needs {extra[0]}")
    plan = planner.plan(study_of(classifier))
    for planned in plan.cells:
        outcome = planner.outcome(plan, planned)
        assert outcome.status == "ok", (planned.levels, outcome.reason)
        taught = np.isin(outcome.labels, [name for done in DONE[planned.levels["train_on"]] for name in done])
        assert outcome.confusion.sum(axis=1).tolist() == [14] * 4
        assert not outcome.confusion[:, ~taught].any(), planned.levels
