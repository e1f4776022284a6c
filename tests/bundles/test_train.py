from pathlib import Path

import pytest

import harcube
from harcube.flows import engine
from harcube.flows.training import train_model

QUICK = "[recipe]\nclassifier = 'gnb'\nfeatures = 'fs1'\n"


@pytest.fixture
def recipe(tmp_path):
    (path := tmp_path / "quick.toml").write_text(QUICK + "smoothing = 'majority'\n")
    return path


def test_the_card_holds_the_engines_score_without_smoothing(cli, recipe, recordings):
    answer = cli("train", recipe, "--data", recordings, "--out", "models/m.harcube", "--json").json
    card = harcube.load_model(answer["model"]).card
    assert card == answer["card"]
    assert (card["subjects"], card["sensors"], card["simulated"]) == (["s1", "s2", "s3"], ["acc"], False)
    assert card["windows"] == dict.fromkeys(["running", "sitting", "walking"], 33)
    assert str(recordings) not in str(card)
    study = {"recipe": {"classifier": "gnb", "features": "fs1", "protocol": "group_kfold", "folds": 3}}
    cube = harcube.run(study, recordings, inline=True, progress=False)
    assert cube.attrs["cells"]["reused"] == 1
    assert card["score"]["f1_macro"] == cube.f1_macro.item()
    in_order = dict.fromkeys(["true", "predicted"], card["score"]["labels"])
    assert card["score"]["confusion"] == cube.confusion.sel(in_order).sum("fold").values.tolist()


def test_one_subject_trains_without_a_score(cli, recipe, recordings):
    said = cli("train", recipe, "--data", recordings / "s1-pocket.csv", "--out", "m").out
    assert "one subject, so there is no score" in said
    assert harcube.load_model("m").card["score"] is None


def test_simulated_data_is_declared(cli, recipe, recordings):
    cli("train", recipe, "--data", "simulated", "--set", "data.subjects=1,2", "--out", "m")
    model = harcube.load_model("m")
    assert (model.card["simulated"], model.card["score"]["folds"]) == (True, 2)
    assert "simulated data" in model.predict(recordings).warnings[-1]


def test_a_protocol_that_flatters_never_scores_a_card(recordings, workspace):
    card = train_model(
        {"recipe": {"classifier": "gnb", "protocol": "kfold"}}, [recordings], workspace
    ).model.card
    assert card["score"]["protocol"] == "group_kfold"
    assert "takes the place of kfold" in card["notes"][0]


def test_the_best_cell_of_a_study_with_its_own_data(cli, recordings):
    Path("s.toml").write_text(
        "[recipe]\nclassifier = 'mine'\n[classifiers.mine]\nkind = 'logistic'\nC = 30\n"
        "[recipes.base]\nwindow_s = 0.2\nfeatures = 'fs1'\n"
        "[factors]\nrecipe = ['base']\nwindow_s = [0.16, 2.0]\nseed = [3, 4]\n"
    )
    assert "train s:best" in cli("train", "s.toml", "--data", recordings, "--out", "m", code=2).err
    cube = harcube.run("s.toml", recordings, inline=True, progress=False)
    best = cube.f1_macro.sel(recipe="base", seed=3)
    assert best.idxmax() == 2.0  # The default, which must still override the named recipe.
    card = cli("train", "s:best", "--out", "m", "--json").json["card"]
    assert (card["window_s"], card["score"]["f1_macro"]) == (2.0, best.max())
    assert harcube.load_model("m")._trained.recipe.classifier.options == {"C": 30}
    assert (
        cli("train", "s:best", "--set", "recipe.window_s=1", "--out", "m", "--json").json["card"]["window_s"]
        == 1
    )


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("classifier = 'x'\n[classifiers.x]\nclass = 'own_parts.Mine'", "cannot hold own_parts.Mine"),
        ("features = 'x'\n[features.x]\nfunction = 'own_parts.mine'", "cannot hold own_parts.mine"),
        (
            "classifier = 'x'\n[classifiers.x]\nclass = 'sklearn.dummy.DummyClassifier'",
            "DummyClassifier. Use",
        ),
        ("sensors = 'mag'", "has no mag"),
        ("protocol = 'losso'", "Did you mean 'loso'"),
    ],
)
def test_what_cannot_be_a_model_is_refused_before_any_work(cli, recordings, table, words):
    Path("own_parts.py").write_text("class Mine: ...\ndef mine(windows): ...\n")
    Path("r.toml").write_text(f"[recipe]\n{table}\n")
    assert words in cli("train", "r.toml", "--data", recordings, "--out", "m", code=2).err
    assert not Path("m").exists()
    assert not Path("harcube-workspace").exists()


def test_usage_faults(cli, recipe, recordings):
    assert "--data" in cli("train", recipe, "--out", "m", code=2).err
    assert "train demo:best" in cli("train", "demo", "--data", recordings, "--out", "m", code=2).err
    assert "harcube run demo" in cli("train", "demo:best", "--out", "m", code=2).err
    assert ".harcube" in cli("train", recipe, "--data", recordings, "--out", recipe, code=2).err
    assert not Path("harcube-workspace").exists()


def test_a_class_of_scikit_learn_with_a_twin_is_kept(train, recordings):
    own = {"class": "sklearn.ensemble.ExtraTreesClassifier", "n_estimators": 5}
    model = train({"classifier": "extra"}, classifiers={"extra": own}).model
    labels = [window.activity for window in model.predict(recordings / "s1-pocket.csv").windows]
    assert labels[:11] + labels[-11:] == ["sitting"] * 11 + ["running"] * 11


def test_one_source_cannot_be_left_out_so_its_subjects_are(cli, recordings):
    Path("r.toml").write_text("[recipe]\nprotocol = 'leave_dataset_out'\nclassifier = 'gnb'\n")
    card = cli("train", "r.toml", "--data", recordings, "--out", "m", "--json").json["card"]
    assert card["score"]["protocol"] == "group_kfold"
    assert any("One source cannot be left out" in note for note in card["notes"])


def test_long_work_goes_to_workers_and_short_work_does_not(cli, recipe, recordings, monkeypatch):
    monkeypatch.setattr("harcube.flows.engine.usable_cores", lambda: 2)
    arguments = ("train", recipe, "--data", recordings, "--out", "m", "--json", "--workspace")
    alone = cli(*arguments, "first")
    assert "Running on" not in alone.err
    monkeypatch.setattr(engine, "_WORTH_WORKERS_S", -1)
    spread = cli(*arguments, "second")
    assert "Running on 2 workers" in spread.err
    assert spread.json["card"]["score"] == alone.json["card"]["score"]
    assert spread.json["card"]["windows"] == alone.json["card"]["windows"]
