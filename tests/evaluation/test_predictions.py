"""Every held-out prediction is kept, and shows where the labels are wrong."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import confusion_matrix, f1_score

import harcube
from harcube.classifiers.fast.svm import FastSVC
from harcube.cli.results import print_mistakes
from harcube.evaluation.mistakes import ScoredSpan, find_mistakes
from harcube.evaluation.predictions import stretches
from harcube.recipes.protocol_names import HOLD_OUT, PROTOCOLS
from tests.evaluation.test_people import planner, weeks  # noqa: F401
from tests.tables import write_subject

COLUMNS = ["subject", "position", "recording", "start_s", "end_s", "fold", "true", "predicted", "confidence"]
SWINGS = {"sitting": 0.0, "walking": 2.0, "running": 12.0}


@pytest.mark.parametrize("protocol", [*PROTOCOLS, *HOLD_OUT])
def test_they_give_back_every_matrix_under_every_protocol(planner, protocol):  # noqa: F811
    recipe = {"features": "fs1", "classifier": "gnb", "protocol": protocol, "folds": 2}
    plan = planner.plan({"recipe": recipe, "factors": {"smoothing": ["none", "majority"]}})
    for planned in plan.cells:
        outcome = planner.outcome(plan, planned)
        frame = outcome.predictions.frame()
        for name in ("fold", "subject", "position"):
            matrices = {
                key: confusion_matrix(own.true, own.predicted, labels=outcome.labels).tolist()
                for key, own in frame.groupby(name)
            }
            assert matrices == getattr(outcome, f"by_{name}")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Five people with a file for each activity. Two of ann's files have each other's label."""
    folder = tmp_path_factory.mktemp("predictions")
    for subject in ("ann", "bo", "cy", "di", "ed"):
        for number, (activity, swing) in enumerate(SWINGS.items()):
            label = {"sitting": "running", "running": "sitting"}.get(activity) if subject == "ann" else None
            write_subject(folder / "raw", subject, activities={label or activity: swing}, take=activity)
            (folder / "data").mkdir(exist_ok=True)
            (folder / "raw" / f"{subject}-pocket.csv").rename(folder / "data" / f"{subject}{number}.csv")
    table = {"name": "swap", "recipe": {"features": "fs1"}, "factors": {"classifier": ["svm", "knn"]}}
    table["factors"]["sensors"] = ["acc", "mag"]
    cube = harcube.run(table, folder / "data", workspace=folder / "ws", inline=True, progress=False)
    return folder, cube


def test_a_cell_opens_as_a_table_with_its_score(study):
    folder, cube = study
    for classifier in ("svm", "knn"):
        frame = harcube.open_predictions("swap", workspace=folder / "ws", classifier=classifier)
        assert list(frame) == COLUMNS and frame.attrs["levels"] == {
            "classifier": classifier,
            "sensors": "acc",
        }
        score = float(cube.f1_macro.sel(frame.attrs["levels"]))
        assert f1_score(frame.true, frame.predicted, average="macro") == pytest.approx(score, abs=1e-12)
        assert frame.confidence.between(0.3, 1).all() and frame.confidence.nunique() > 1
    own = frame[frame.recording == "bo1.csv"]
    assert (own.start_s.tolist(), own.end_s.tolist()) == ([*range(11)], [*range(2, 13)])
    assert {*own.subject, *own.fold, *own.position, *own.true} == {"bo", "pocket", "walking"}
    assert sum(stretch.seconds for stretch in stretches(own)) == 11
    with pytest.raises(harcube.InputError, match="has no mag"):
        harcube.open_predictions(cube.attrs["cube"], sensors="mag")
    with pytest.raises(harcube.InputError, match="one level of classifier"):
        harcube.open_predictions(cube.attrs["cube"], classifier=["svm", "knn"])


def test_swapped_files_are_named_wherever_a_score_is_given(study, cli):
    folder, cube = study
    where = ("--workspace", folder / "ws")
    answer = cli("predictions", "swap", *where, "--json").json
    assert {row["recording"] for row in answer["mistakes"]["mislabelled"]} == {"ann0.csv", "ann2.csv"}
    assert len(answer["rows"]) == 5 * 3 * 11
    trained = cli("train", "swap:best", "--out", "model.harcube", *where)
    report = Path(cube.attrs["report"]).read_text(encoding="utf-8")
    evaluated = cli("evaluate", "model.harcube", folder / "data")
    for text in (cli("predictions", "swap", *where).out, report, trained.out, evaluated.out):
        assert "ann0.csv of ann is labelled running and looks like sitting" in text
    assert "The longest wrong stretches" in report


def test_the_command_writes_the_table(study, cli):
    where = ("--workspace", study[0] / "ws", "--where", "classifier=knn")
    cli("predictions", "swap", *where, "--out", "windows.csv")
    printed = pd.read_csv(io.StringIO(cli("predictions", "swap", *where, "--csv").out))
    assert printed.equals(pd.read_csv("windows.csv")) and list(printed) == COLUMNS


@pytest.mark.parametrize("fault", ["lost", "cut"])
def test_lost_predictions_are_reported_and_a_run_restores_them(cli, fault):
    for subject in "ab":
        write_subject(Path("data"), subject, seconds=4)
    Path("own.toml").write_text('[recipe]\nclassifier = "gnb"', encoding="utf-8")
    command = ("run", "own.toml", "--data", "data", "--inline")
    cli(*command)
    (path,) = Path().rglob("*.predictions")
    path.unlink() if fault == "lost" else path.write_bytes(path.read_bytes()[:200])
    assert "Run the study again" in cli("predictions", "own", code=2 if fault == "lost" else 1).err
    cli(*command)
    assert len(cli("predictions", "own", "--json").json["rows"]) == 18


def test_a_mistake_that_the_model_often_makes_is_no_sign_of_a_wrong_label():
    def flagged(wrong_elsewhere_s):
        said = [("a", "standing", 60), ("b", "standing", wrong_elsewhere_s), ("b", "sitting", 600)]
        own = [ScoredSpan(who, "pocket", "sit.csv", "sitting", label, 0, s, s) for who, label, s in said]
        return [row["subject"] for row in find_mistakes(own)["mislabelled"]]

    assert (flagged(10), flagged(200)) == (["a"], [])


@pytest.mark.parametrize("classes", [2, 6])
def test_the_svm_s_labels_follow_from_its_margins_even_in_tied_votes(classes):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 3))
    svm = FastSVC().fit(X[:200], rng.integers(classes, size=200))
    np.testing.assert_array_equal(svm.predict_from(svm.decision_function(X)), svm.predict(X))


def test_mistakes_at_several_positions_are_told_apart(capsys):
    spans = [ScoredSpan("ann", at, "monday", "walking", "running", 0, 9, 9) for at in ("belt", "hand")]
    found = find_mistakes(spans)
    print_mistakes(found | {"mislabelled": found["recordings"]})
    printed = capsys.readouterr().out
    assert (printed.count("belt"), printed.count("hand"), printed.count("looks like")) == (2, 2, 1)
