"""The phone recipe's tables for public datasets leave a user's own classes alone."""

import pytest

from harcube.flows.staging import staged
from harcube.readers.options import ReadOptions
from harcube.storage.workspace import Workspace
from harcube.studies.plan import make_plan
from harcube.studies.study import load_study
from tests.tables import write_subjects

OWN = ("typing", "clapping", "dribbling", "stairs", "chores", "walking", "juggling")
PUBLIC = ("typing", "sitting", "rowing", "drinking", "walking", "brushing_teeth")


@pytest.fixture(scope="module")
def labelling(tmp_path_factory):
    folder = tmp_path_factory.mktemp("public")
    write_subjects(folder / "mine", ("a", "b"), seconds=6, activities=dict.fromkeys(OWN, 1.0))
    write_subjects(folder / "theirs", ("c", "d"), seconds=6, activities=dict.fromkeys(PUBLIC, 1.0))
    with staged(Workspace(folder / "workspace")) as staging:
        mine, theirs = staging.add_all([folder / "mine", folder / "theirs"], ReadOptions())
    sources = {"mine": mine, "theirs": theirs.model_copy(update={"credit": "Published"})}

    def of(names, overrides=None):
        study = load_study("phone", {"recipe.protocol": "loso"} | (overrides or {}), kind="recipe")
        return make_plan(study, [sources[name] for name in names.split()]).cells[0].cell.labelling

    return of


@pytest.mark.parametrize("sources", ["mine", "mine theirs"])
def test_each_own_activity_is_a_class_of_full_weight(labelling, sources):
    own = labelling(sources)
    assert tuple(map(own.merged, OWN)) == OWN
    assert not own.coarse.keys() & OWN
    assert own.weights.keys() & OWN == ({"walking"} if "theirs" in sources else set())


def test_public_activities_are_merged_unless_the_user_has_them_too(labelling):
    assert [*map(labelling("theirs").merged, PUBLIC[:4])] == ["still", "still", "other", "still"]
    assert [*map(labelling("mine theirs").merged, PUBLIC[:4])] == ["typing", "still", "other", "still"]


def test_what_is_asked_for_holds(labelling):
    as_public = labelling("mine theirs", {"data.public.sources": "mine"})
    assert (as_public.merged("typing"), as_public.merged("dribbling")) == ("still", "beating")
    assert "stairs" in as_public.coarse
    asked = labelling("mine theirs", {"data.merge.desk": ["typing", "drinking"], "data.weights.walking": 5})
    assert [*map(asked.merged, ("typing", "drinking", "sitting"))] == ["desk", "desk", "still"]
    assert asked.weights["walking"] == 5
