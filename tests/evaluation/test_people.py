"""A copied or split person is never on both sides, and identical samples never train and test."""

import numpy as np
import pandas as pd
import pytest

from harcube.evaluation.labels import label_windows
from harcube.evaluation.protocols import make_folds
from harcube.flows.training import train_model
from harcube.recipes.protocol_names import BY_SUBJECT, HOLD_OUT, PROTOCOLS
from harcube.storage.workspace import Workspace
from tests.planned import Planner
from tests.tables import write_subject, write_subjects

PLAIN = {"features": "fs1", "classifier": "knn"}


def rewrite(source, target, *, rows=slice(None), decimals=4, later_s=0, **columns):
    table = pd.read_csv(source)[rows].assign(**columns).round(decimals)
    table.assign(time=table.time + later_s).to_csv(target, index=False)


@pytest.fixture(scope="module")
def weeks(tmp_path_factory):
    """Three people in two weeks. A file's name says who truly made it, and which samples it holds."""
    folder = tmp_path_factory.mktemp("people")
    for week, spelled in (("week1", "p{}"), ("week2", "P0{}")):
        (folder / week).mkdir()
        for number in (1, 2, 3):
            for position, orientation in (("pocket", "up"), ("hand", "up"), ("bag", "flat")):
                write_subject(
                    folder / "raw", "p", seconds=6, positions=[position], take=f"{number}{week}{position}"
                )
                rewrite(
                    folder / "raw" / f"p-{position}.csv",
                    folder / week / f"p{number}-{week}{position}-.csv",
                    subject=spelled.format(number),
                    device=week,
                    model="a" if position == "pocket" or week == "week1" else "b",
                    orientation=orientation,
                )
    own = folder / "week1"
    rewrite(own / "p1-week1pocket-.csv", own / "p1-week1pocket-again.csv")
    rewrite(own / "p2-week1hand-.csv", folder / "week2" / "p2-week1hand-renamed.csv", subject="anna")
    cut = {"rows": slice(37, 440), "decimals": 3, "later_s": 1000}
    rewrite(own / "p3-week1bag-.csv", own / "p3-week1bag-cut.csv", subject="bob", **cut)
    # What else was recorded under that second name is the same person's too.
    write_subject(folder / "raw", "p", seconds=6, take="more")
    rewrite(
        folder / "raw" / "p-pocket.csv",
        own / "p3-more-.csv",
        subject="bob",
        device="x",
        model="a",
        orientation="up",
    )
    rows = [
        f"{path.name},{pd.read_csv(path).orientation[0]},{pd.read_csv(path).model[0]}"
        for path in folder.glob("week?/*.csv")
    ]
    (folder / "manifest.csv").write_text("\n".join(["file,orientation,model", *rows]), encoding="utf-8")
    return folder


@pytest.fixture(scope="module")
def planner(weeks):
    return Planner(weeks / "week1", weeks / "week2", manifest=weeks / "manifest.csv")


@pytest.mark.parametrize("protocol", [*PROTOCOLS, *HOLD_OUT])
def test_nobody_is_on_both_sides_unless_the_cube_says_so(planner, protocol):
    plan = planner.plan({"recipe": PLAIN | {"protocol": protocol, "folds": 2}})
    (planned,) = plan.cells
    index = planner.index(plan, planned)
    person, take, copy = np.array([name.split("-") for name in index.attribute("recording")]).T
    samples = np.char.add(person, take)
    overlaps = []
    for fold in make_folds(index, label_windows(index, planned.cell.labelling), planned.cell.split, 0):
        overlaps.append(bool(set(person[fold.train]) & set(person[fold.test])))
        trained, tested = (
            set(zip(samples[rows], copy[rows], strict=True)) for rows in (fold.train, fold.test)
        )
        assert not [
            own for own, name in trained for other, copied in tested if own == other and name != copied
        ]
    assert planner.outcome(plan, planned).flatters == any(overlaps)
    assert any(overlaps) != (protocol in (*BY_SUBJECT, "leave_subject_out"))


def scored(*folders, **data):
    planner = Planner(*folders)
    plan = planner.plan({"recipe": PLAIN, "data": data})
    return planner.outcome(plan, plan.cells[0])


def test_a_copy_changes_no_score(tmp_path):
    folder = write_subjects(tmp_path / "data")
    clean = scored(folder)
    rewrite(folder / "s1-pocket.csv", folder / "twin.csv", subject="twin", later_s=60)
    copied = scored(folder)
    assert (copied.by_fold, clean.notes) == (clean.by_fold, [])
    assert copied.notes[0] == "Subjects that share samples count as one person: twin is s1."


def test_samples_with_two_labels_are_left_out(tmp_path):
    folder = write_subjects(tmp_path / "data")
    rewrite(folder / "s1-pocket.csv", folder / "wrong.csv", rows=slice(300), label="running")
    outcome = scored(folder)
    assert np.sum(outcome.by_subject["s1"], axis=1).tolist()[0] == 0
    assert "two different labels" in outcome.notes[0]


def test_sources_may_number_different_people_alike(tmp_path):
    folders = [write_subjects(tmp_path / name, ("s1", "s2"), take=name) for name in ("home", "lab")]
    assert list(scored(*folders).by_fold) == ["s1", "s2"]
    assert list(scored(*folders, subjects=["lab/s1", "s2"]).by_fold) == ["s1", "s2"]
    assert list(scored(*folders, shared_subjects=False).by_fold) == ["home/s1", "home/s2", "lab/s1", "lab/s2"]


def test_a_card_never_leaves_out_a_source_whose_people_stay(tmp_path):
    folders = [write_subjects(tmp_path / name, take=name) for name in ("week1", "week2")]
    recipe = {"recipe": PLAIN | {"protocol": "leave_dataset_out"}}
    score = train_model(recipe, folders, Workspace(tmp_path / "workspace")).model.card["score"]
    assert (score["protocol"], score["subjects"]) == ("group_kfold", 3)
