import re

import numpy as np
import pytest
from sklearn.metrics import f1_score

from harcube.deployments.inbox import take_in
from harcube.deployments.retraining import retrain
from harcube.errors import InputError
from harcube.flows.training import train_model
from harcube.readers.options import ReadOptions
from harcube.storage import bundles
from harcube.storage.models import ModelStore
from harcube.storage.signals import read_catalogue
from harcube.storage.workspace import Workspace
from tests.tables import write_subject, write_subjects

_RECIPE = '[recipe]\nfeatures = "fs1"\nclassifier = "gnb"\n'
_SWAPPED = {"sitting": 1.6, "walking": 0.3, "running": 1.0}


@pytest.fixture
def shelf(tmp_path):
    return ModelStore(Workspace(tmp_path / "workspace"), "lab")


@pytest.fixture
def again(shelf, tmp_path):
    """Ingests the inbox and retrains."""

    def retrained(recipe=_RECIPE):
        (tmp_path / "recipe.toml").write_text(recipe)
        take_in(tmp_path / "inbox", shelf.workspace, "lab", ReadOptions(), 0)
        return retrain(shelf, str(tmp_path / "recipe.toml"), [read_catalogue(shelf.workspace, "lab")])

    return retrained


def _scores(verdict):
    return [float(number) for number in re.findall(r"\d\.\d{4}", verdict)]


def test_a_better_model_takes_over_and_the_one_before_is_kept(again, shelf, tmp_path):
    write_subjects(tmp_path / "inbox")
    weak = _RECIPE + '"classifier.priors" = [1.0, 0.0, 0.0]'
    assert "first model" in again(weak)
    first = shelf.current()
    assert "Neither the data nor the recipe has changed" in again(weak)
    write_subject(tmp_path / "inbox", "s4")
    assert again().startswith("Replaced")
    assert bundles.load_model(shelf.location).card["subjects"] == ["s1", "s2", "s3", "s4"]
    assert (tmp_path / "workspace/models/lab/previous.harcube").read_bytes() == first


@pytest.mark.parametrize("subject", ["s4", "s1"])
def test_mislabelled_recordings_do_not_replace_the_model(again, shelf, tmp_path, subject):
    write_subjects(tmp_path / "inbox")
    again()
    first = shelf.current()
    write_subject(tmp_path / "inbox/later", subject, activities=_SWAPPED, seconds=30)
    assert again().startswith("Kept")
    assert shelf.current() == first and not list(tmp_path.rglob("previous.harcube"))


def test_a_class_that_rests_on_one_file_waits_for_a_second(again, shelf, tmp_path):
    write_subject(tmp_path / "inbox", "s1")
    assert again().startswith("No model was trained") and shelf.current() is None
    write_subjects(tmp_path / "inbox")
    write_subject(tmp_path / "inbox/new", "s1", activities={"typng": 3.0})
    assert "typng (new/s1-pocket.csv)" in again()
    assert set(bundles.load_model(shelf.location).labels) == {"sitting", "walking", "running"}
    for subject in ("s1", "s2", "s3"):
        write_subject(tmp_path / "inbox/new", subject, activities={"typing": 3.0})
    assert "Left out" not in again() and "typing" in bundles.load_model(shelf.location).labels


def test_neither_score_comes_from_a_subject_that_was_learned(again, shelf, tmp_path):
    """Against bundles trained without each subject. The nearest neighbour of a learned window is itself."""
    recipe, subjects = (
        {"features": "fs1", "classifier": "knn", "classifier.n_neighbors": 1},
        ["s1", "s2", "s3", "s4"],
    )
    text = "[recipe]\n" + "\n".join(f'"{key}" = {value!r}' for key, value in recipe.items())
    write_subjects(tmp_path / "inbox", subjects[:3])
    again(text)
    write_subject(tmp_path / "inbox", "s4")
    found = _scores(again(text))

    def held_out(known):
        predicted = []
        for subject in subjects:
            others = {"data.subjects": [other for other in known if other != subject]}
            bundle = train_model({"recipe": recipe}, ["lab"], shelf.workspace, overrides=others, score=False)
            timeline = bundle.model.predict(tmp_path / f"inbox/{subject}-pocket.csv")
            # Every twelfth window straddles two activities.
            predicted += [window.activity for i, window in enumerate(timeline.windows) if i % 12 != 11]
        true = np.tile(np.repeat(["sitting", "walking", "running"], 11), len(subjects))
        return f1_score(true, predicted, average="macro")

    assert found == pytest.approx([held_out(subjects[:3]), held_out(subjects)], abs=1e-4)
    assert max(found) < 1 and found[0] != found[1]


def test_a_model_from_elsewhere_is_never_replaced_unseen(again, shelf, tmp_path):
    other = write_subjects(tmp_path / "other", ("x1", "x2"))
    foreign = train_model({"recipe": {"classifier": "gnb"}}, [other], shelf.workspace, score=False).content
    shelf.workspace.write("models/lab/current.harcube", foreign)
    write_subjects(tmp_path / "inbox")
    with pytest.raises(InputError, match="cannot be compared"):
        again()
    assert shelf.current() == foreign
