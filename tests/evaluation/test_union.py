"""Training on sources whose activities, labels and sensors differ."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from harcube.errors import InputError
from harcube.evaluation.calibration import HeldOut, calibrate
from harcube.evaluation.index import WindowIndex
from harcube.evaluation.labels import label_windows
from harcube.evaluation.protocols import make_folds
from harcube.evaluation.union import window_weights
from harcube.flows.training import train_model
from harcube.pipeline.chain import RecipeModel
from harcube.pipeline.decisions import Decider, Verdicts
from harcube.pipeline.hmm import HiddenMarkovSmoother
from harcube.recipes.recipe import Labelling, Split
from harcube.storage.workspace import Workspace

SWING = {"sitting": 0.05, "walking": 2, "gehen": 2, "running": 8, "active": 8}
SOURCES = {
    "home": ("sitting", "walking"),
    "lab": ("sitting", "walking", "running"),
    "bare": ("sitting", "gehen"),  # It has no gyroscope.
    "vague": ("sitting", "active"),
}
PLAIN = {"features": "fs1", "classifier": "gnb"}
SMALL_PHONE = {"recipe.classifier.n_steps": 25, "recipe.classifier.width": 8}


def write(path, subject, activities, *, with_gyro=True, seconds=12):
    rng = np.random.default_rng(list(subject.encode()))
    labels = np.repeat(activities, 20 * seconds)
    time = np.arange(len(labels)) / 20
    values = rng.normal(0, 0.05, (len(time), 6 if with_gyro else 3))
    values[:, 2] += 9.81 + np.sin(2 * np.pi * 2 * time) * [SWING[label] for label in labels]
    header = "time,acc_x,acc_y,acc_z," + "gyro_x,gyro_y,gyro_z," * with_gyro + "subject,label\n"
    rows = zip(time, values.round(4), labels, strict=True)
    path.parent.mkdir(exist_ok=True)
    text = "".join(f"{t:.2f},{','.join(map(str, row))},{subject},{label}\n" for t, row, label in rows)
    path.write_text(header + text, encoding="utf-8")
    return path


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("union")
    for name, activities in SOURCES.items():
        write(folder / name / "a.csv", name, activities, with_gyro=name != "bare")
    return folder


@pytest.fixture(scope="module")
def train(folder):
    def trained(names, recipe=PLAIN, **data):
        sources = [folder / name for name in names.split()]
        return train_model(
            {"recipe": recipe, "data": data}, sources, Workspace(folder / "ws"), score=False
        ).model

    return trained


def test_train_keeps_own_activities_and_says_first_which_public_ones_it_drops(cli, folder):
    command = ["train", "robust-acc", "--data", folder / "home", folder / "lab", "--out", "model.harcube"]
    command += ["--set", "recipe.augment=0", "--set", "recipe.classifier=gnb", "--json"]
    assert sorted(cli(*command).json["labels"]) == ["running", "sitting", "walking"]
    command += ["--set", "data.public.sources=lab"]
    dropped = cli(*command)
    assert sorted(dropped.json["labels"]) == ["sitting", "walking"]
    before_training = dropped.err.partition("Features")[0].partition("Training")[0]
    assert "has them: running." in before_training and "--set data.union=true" in before_training
    kept = cli(*command, "--set", "data.union=true")
    assert sorted(kept.json["labels"]) == ["running", "sitting", "walking"] and "Left out" not in kept.err


def test_a_source_has_its_own_names(train):
    renamed = train("lab bare", union=True, labels={"bare": {"gehen": "walking", "sitting": ""}})
    alone = train("lab").card["windows"]
    assert renamed.card["windows"] == alone | {"walking": 2 * alone["walking"]}


def test_a_person_who_moves_to_another_source_takes_its_names(tmp_path):
    """The recordings are the same, so only their source tells that the cached windows are out of date."""
    for source, subject in (("kept", "a"), ("kept", "b"), ("kept", "c"), ("renamed", "d"), ("renamed", "e")):
        write(tmp_path / source / f"{subject}.csv", subject, SOURCES["lab"], with_gyro=False)
    recipe = {"recipe": PLAIN, "data": {"union": True, "labels": {"renamed": {"running": "walking"}}}}

    def windows():
        sources = [tmp_path / "kept", tmp_path / "renamed"]
        return train_model(recipe, sources, Workspace(tmp_path / "workspace")).model.card["windows"]

    assert windows()["running"] == 3 * 11
    (tmp_path / "kept" / "c.csv").rename(tmp_path / "renamed" / "c.csv")
    assert windows()["running"] == 2 * 11


def test_a_source_may_lack_an_optional_sensor(train):
    both = PLAIN | {"sensors": "acc+gyro"}
    with pytest.raises(InputError, match="has no gyro"):
        train("lab bare", both, union=True)
    model = train("lab bare", both, union=True, optional_sensors=["gyro"])
    assert "gehen" in model.labels and "gyro reads zero where bare lacks it." in model.card["notes"]


def test_a_coarse_label_teaches_the_likelier_class(train, monkeypatch):
    fits = []
    fit = RecipeModel.fit
    monkeypatch.setattr(RecipeModel, "fit", lambda *args, **kw: fits.append(args[2]) or fit(*args, **kw))
    model = train(
        "lab vague", activities=list(SOURCES["lab"] + ("active",)), coarse={"active": ["walking", "running"]}
    )
    assert sorted(model.labels) == ["running", "sitting", "walking"]
    # Sitting, walking and running: without the active windows, and then with them as running.
    assert [np.bincount(codes).tolist() for codes in fits] == [[22, 11, 11], [22, 11, 22]]


def test_a_coarse_label_without_its_classes_is_left_out_with_a_note(train):
    model = train("home vague", union=True, coarse={"active": ["walking", "running"]})
    assert sorted(model.labels) == ["sitting", "walking"]
    assert "The coarse label active is left out, since no class is running." in model.card["notes"]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"weights": {"walking": 2}}, "Set data.union = true"),
        ({"union": True, "weights": {"walkng": 2}}, "walkng"),
        ({"union": True, "weights": {"walking": 0}}, "greater than 0"),
        ({"labels": {"labs": {"walking": "x"}}}, "labs"),
        ({"labels": {"lab": {"gehen": "x"}}}, "gehen"),
        ({"coarse": {"sitting": ["walking", "runing"]}}, "runing"),
        ({"coarse": {"sitting": ["walking", "running"], "walking": ["a", "b"]}}, "coarse too"),
        ({"optional_sensors": ["orientation"]}, "orientation"),
    ],
)
def test_a_slip_is_refused(train, data, message):
    with pytest.raises(InputError, match=message):
        train("home lab", **data)


def index_of(counts):
    """From the number of windows of each source and activity. A source has one subject."""
    activities = tuple(sorted({activity for _, activity in counts}))
    recordings = [{"dataset": source, "subject": source, "position": "pocket"} for source, _ in counts]
    recording = np.repeat(range(len(counts)), list(counts.values()))
    shares = np.eye(len(activities))[[activities.index(activity) for _, activity in counts]][recording]
    return WindowIndex(recordings, recording, recording, activities, shares, 0)


def test_weights_by_hand():
    counts = {("big", "walking"): 160, ("small", "walking"): 10, ("big", "rowing"): 4, ("big", "jumping"): 36}
    index = index_of(counts)

    def totals(**weights):
        labelling = Labelling(union=True, weights=weights, merges=({"other": ("rowing", "jumping")},))
        return np.bincount(
            index.recording, window_weights(np.arange(210), index, label_windows(index, labelling))
        )

    np.testing.assert_allclose(totals(), [2 / 3, 1 / 3, 1 / 4, 3 / 4])
    np.testing.assert_allclose(totals(walking=3, small=2, rowing=3), [1.5, 1.5, 0.5, 0.5])


def test_coarse_windows_train_only_on_their_side_and_are_never_tested():
    counts = {(source, activity): 3 for source in "ab" for activity in ("up", "down", "stairs")}
    index = index_of(counts)
    labels = label_windows(index, Labelling(coarse={"stairs": ("up", "down")}))
    first, second = make_folds(index, labels, Split(protocol="loso"), 0)
    assert (first.test.tolist(), first.coarse.tolist()) == ([0, 1, 2, 3, 4, 5], [15, 16, 17])
    assert labels.allowed(second.coarse).all()


def test_the_phone_recipe_is_calibrated_on_sources_left_out(folder):
    overrides = SMALL_PHONE | {"data.labels.bare.gehen": "walking", "data.public.sources": ["lab", "bare"]}
    sources = [folder / name for name in ("lab", "bare")]
    model = train_model("phone", sources, Workspace(folder / "ws"), overrides=overrides).model
    score = model.card["score"]
    assert (score["protocol"], score["folds"]) == ("leave_dataset_out", 2)
    assert model.card["sensor_sets"] == [["acc", "gyro"], ["acc"], ["linacc", "gyro"], ["linacc"]]
    assert len(score["by_fold"]) == 2 * 4
    # The model without lab has never seen running, so those windows cannot be scored.
    assert set(score["recall"]) == {"still", "walking"}
    assert set(model._trained.chain.classifier_.temperatures_.values()) != {1.0}
    assert 0 <= model._trained.hmm.confidence_weight_ <= 1


@pytest.mark.parametrize(("n_familiar", "n_wrong"), [(9000, 0), (6000, 3000), (0, 0)])
def test_calibration_finds_the_temperature_and_distrusts_shared_mistakes(n_familiar, n_wrong):
    """The scores are twice the true log-odds, and all windows of a recording share them.

    Windows of an activity that the fold never met are reversed, and must not count.
    """
    rng = np.random.default_rng(0)
    true = np.arange(1500) % 2
    log_odds = rng.normal(2 * true - 1, np.sqrt(2))
    index = index_of({(f"s{n}", "ab"[code]): 6 for n, code in enumerate(true)})
    index = replace(index, recordings=[own | {"dataset": "one"} for own in index.recordings])
    scores = np.repeat(np.column_stack([0 * log_odds, 2 * log_odds]), 6, axis=0)[:, None]
    scores[9000 - n_wrong :] *= -1
    rows = np.arange(9000)
    held_out = HeldOut(rows, np.full(9000, "1"), np.ones(9000, bool), rows < n_familiar, {"acc": scores})
    classifier = SimpleNamespace(temperatures_={"acc": 1.0}, classes_=np.arange(2))
    smoother = HiddenMarkovSmoother().fit_evenly(2)
    calibrate(classifier, smoother, held_out, index, label_windows(index, Labelling()))
    assert classifier.temperatures_["acc"] == pytest.approx(2, rel=0.15)
    assert smoother.confidence_weight_ < 0.15


def test_confidence_lies_between_the_window_and_the_smoother():
    chances = np.random.default_rng(0).dirichlet([3, 1], 20)
    smoother = HiddenMarkovSmoother().fit_evenly(2)
    smoother.confidence_weight_ = 0.25
    decider = Decider(np.arange(2), 2, "hmm", smoother)
    verdicts = Verdicts(chances.argmax(axis=1), np.zeros(20, bool), chances)
    parts = [decider.push(verdicts[start : start + 2], last=start == 18) for start in range(0, 20, 2)]
    codes, confidence = map(np.concatenate, zip(*parts, strict=True))
    expected = 0.75 * chances + 0.25 * smoother.smooth(chances)
    np.testing.assert_array_equal(codes, smoother.smooth(chances).argmax(axis=1))
    np.testing.assert_allclose(confidence, expected[np.arange(20), codes])


def test_the_phone_recipe_scores_a_class_that_only_the_user_has(tmp_path):
    for source, activities in (("mine", ("walking", "active")), ("theirs", ("sitting", "walking"))):
        for subject in "abc":
            write(tmp_path / source / f"{subject}.csv", source + subject, activities, seconds=8)
    overrides = SMALL_PHONE | {"recipe.classifier.n_members": 1, "data.public.sources": "theirs"}
    sources = [tmp_path / "mine", tmp_path / "theirs"]
    card = train_model("phone", sources, Workspace(tmp_path / "ws"), overrides=overrides).model.card
    assert (card["score"]["protocol"], set(card["score"]["recall"])) == (
        "group_kfold",
        {"active", "still", "walking"},
    )
    assert set(card["mistakes"]) == {"recordings", "stretches", "mislabelled"}
