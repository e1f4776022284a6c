"""Each level of each setting changes the result, or is refused, or is noted."""

import hashlib
import re
from itertools import combinations

import numpy as np
import pytest

import harcube
from harcube.errors import InputError
from harcube.evaluation.tally import Tally
from harcube.pipeline.rows import Rows
from harcube.recipes.parts import CLASSIFIERS, KINDS, PARAMETER_OF_FIELD
from harcube.studies.factors import builtin_levels
from harcube.studies.settings import Settings
from tests.planned import Planner
from tests.tables import write_subjects

# Two or more levels of each field whose type does not list them.
LEVELS = builtin_levels() | {
    **{"rate_hz": [20, 25], "cutoff_hz": [2, 4], "window_s": [1, 2], "overlap": [0, 0.5], "augment": [0, 1]},
    **{"channels": ["xyz", "magnitude", "vertical", "horizontal", "pitch", "roll"], "seed": [0, 1]},
    **{"members": ["a+b", "a+c"], "purity": [0.55, 1], "activity": ["all", "sitting+walking"]},
    **{"unknown": ["none", "running"], "outliers": ["none", "running"], "folds": [2, 3]},
    **{name: ["all", "bag", "pocket"] for name in ("position", "train_on", "test_on")},
    **{"transfer": ["position", "subject"], "n_features": [1, 2], "dimensions": [1, 2], "words": [3, 4]},
    **{"sigma": [0.25, 1], "subsequence": [8, 12], "step": [4, 8], "filters": [4, 6], "growth": [1.2, 1.6]},
    **{"order": [2, 3], "n_prototypes": [2, 3], "max_candidates": [10, 20], "false_rejection": [0.05, 0.4]},
    "recipe": ["a", "b"],
    # A network's own tests train it. Here it would only cost the time to compile it.
    "classifier": [name for name, kind in CLASSIFIERS.items() if not kind.extra],
}
BASE = {"features": "fs1", "classifier": "gnb", "protocol": "random_split"}
# What else a recipe needs before the field has any bearing on it.
NEEDS = {
    "cutoff_hz": {"filter": "butterworth"},
    "members": {"classifier": "weighted_average"},
    "classifier": {"members": "a+b"},
    "backend": {"classifier": "dt"},
    "scaling": {"classifier": "knn"},
    "balance": {"merge": "walking"},
    "purity": {"overlap": 0.8},
    "transfer": {"train_on": "*"},
    "selector": {"features": "fs3", "n_features": 3},
    "features": {"words": 3, "subsequence": 8, "n_prototypes": 2, "max_candidates": 20},
    "by_type": {"features": "fs3", "n_features": 2},
    "protocol": {"folds": 2, "merge": "walking"},
    "virtual": {"channels": "xyz"},
    "prototypes": {"n_prototypes": 4, "max_candidates": 24},
}
SMALL = {"codebook": {"words": 3, "subsequence": 8}, "shape": {"n_prototypes": 2, "max_candidates": 20}}
# Two names of one split, and three searches for one optimum.
MAY_AGREE = [{"loso", "general"}, {"exhaustive", "breadth_first", "annealing"}]
TABLES = {
    "recipes": {"a": {"features": "fs1"}, "b": {"features": "fs5"}, "c": {"features": "fs6"}},
    "classifiers": {"rf": {"n_estimators": 5}, "gradient_boosting": {"max_iter": 3}},
}
TABLES["recipes"] = {name: own | {"classifier": "gnb"} for name, own in TABLES["recipes"].items()}
READERS = [
    (field, role, name) for role, kinds in KINDS.items() for name in kinds for field in kinds[name].fields
]
PART_FIELDS = sorted({field for field, _, _ in READERS})
TABLE_OF = {"features": "features", "selector": "selectors"}

pytestmark = pytest.mark.xdist_group("every setting")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    swings = {"sitting": 0.3, "standing": 0.4, "walking": 1.0, "running": 1.4}
    folder = tmp_path_factory.mktemp("settings") / "data"
    return write_subjects(folder, seconds=7, positions=("bag", "pocket"), activities=swings)


@pytest.fixture(scope="module")
def planner(folder):
    return Planner(folder)


@pytest.fixture
def results(planner, monkeypatch):
    """Runs a study. Gives its notes, and for each cell that runs a digest of all that it predicts."""
    seen = []
    add = Tally.add

    def watching(tally, fold, model, training):
        tested = Rows(tally._source, fold.test)
        seen.extend([fold.train, fold.test, model.predict_proba(tested), model.rejects(tested)])
        add(tally, fold, model, training)

    monkeypatch.setattr(Tally, "add", watching)

    def run(study):
        plan = planner.plan(TABLES | study)
        notes = plan.notes()
        digests = {}
        for planned in (planned for planned in plan.cells if not planned.skipped):
            seen.clear()
            outcome = planner.outcome(plan, planned)
            assert outcome.status != "failed", (planned.levels, outcome.reason)
            if outcome.status == "ok":
                content = [
                    *(np.round(1.0 * own, 9).tobytes() for own in seen),
                    outcome.by_fold,
                    outcome.backend,
                ]
                digests[next(iter(planned.levels.values()), None)] = hashlib.md5(
                    repr(content).encode()
                ).digest()
                notes += outcome.details.get("notes", [])
        return digests, notes

    return run


def is_noted(field, notes):
    return any(re.search(rf"\b{field}\b", note) for note in notes)


def alike(digests):
    pairs = [{one, other} for one, other in combinations(digests, 2) if digests[one] == digests[other]]
    return [pair for pair in pairs if not any(pair <= levels for levels in MAY_AGREE)]


def test_every_field_has_levels_to_try():
    assert set(Settings.model_fields) <= set(LEVELS)


@pytest.mark.parametrize("field", [f for f in Settings.model_fields if f not in (*PART_FIELDS, "transfer")])
def test_each_level_of_a_general_field_changes_the_result(results, field):
    digests, _ = results({"recipe": BASE | NEEDS.get(field, {}), "factors": {field: LEVELS[field]}})
    assert len(digests) > 1
    assert alike(digests) == []


def test_transfer_says_what_train_on_names(results):
    trained = [{"transfer": "position", "train_on": "bag"}, {"transfer": "subject", "train_on": "s1"}]
    by_position, by_subject = (results({"recipe": BASE | own})[0] for own in trained)
    assert by_position != by_subject
    with pytest.raises(InputError, match="subject 'bag'"):
        results({"recipe": BASE | {"transfer": "subject", "train_on": "bag"}})


@pytest.mark.parametrize(("field", "role", "name"), READERS)
def test_each_level_changes_each_part_that_reads_it_whatever_its_named_table_says(results, field, role, name):
    recipe = BASE | SMALL.get(name, {}) | NEEDS.get(field, {}) | {role: name}
    study = {"recipe": recipe, "factors": {field: LEVELS[field]}}
    if role in TABLE_OF:
        study[TABLE_OF[role]] = {name: {PARAMETER_OF_FIELD.get(field, field): LEVELS[field][-1]}}
    digests, _ = results(study)
    assert len(digests) == len(LEVELS[field])
    assert alike(digests) == []


@pytest.mark.parametrize("frame", LEVELS["frame"])
def test_each_virtual_sensor_changes_the_result_in_each_frame_or_is_noted(results, frame):
    recipe = BASE | {"features": "transform", "frame": frame}
    digests, notes = results({"recipe": recipe, "factors": {"virtual": LEVELS["virtual"][:-1]}})
    for kind in LEVELS["virtual"][1:-1]:
        assert (digests[kind] == digests["none"]) == is_noted(f"virtual = {kind}", notes), kind


IDLE = [
    *((field, {}) for field in (*PART_FIELDS, "cutoff_hz", "members", "backend", "transfer")),
    ("folds", {"protocol": "loso"}),
    ("target", {"protocol": "joint"}),
    ("n_prototypes", {"features": "shape", "prototypes": "support_vectors"}),
    ("order", {"features": "statistical", "subset": "cepstral"}),
    ("growth", {"features": "statistical", "subset": "autoregressive"}),
]


@pytest.mark.parametrize(("field", "recipe"), IDLE)
def test_a_field_that_nothing_reads_is_noted_wherever_it_stands(planner, field, recipe):
    level = next(level for level in LEVELS[field][1:] if level != Settings.model_fields[field].default)
    for study in (
        {"recipe": BASE | recipe | {field: level}},
        {"recipe": BASE | recipe | {"recipe": "own"}, "recipes": {"own": {field: level}}},
        {"recipe": BASE | recipe, "factors": {field: LEVELS[field]}},
    ):
        assert is_noted(field, planner.plan(study).notes()), study


@pytest.mark.parametrize(
    ("study", "note"),
    [
        (
            {"factors": {"selector": ["none", "pca"], "n_features": [2, 4]}},
            "The factor n_features changes nothing where selector = none: "
            "all its levels give the same recipe.",
        ),
        (
            {"factors": {"sensors": ["acc", "gyro+acc", "acc+gyro"]}},
            "The levels gyro+acc and acc+gyro of sensors give the same recipe here.",
        ),
        (
            {"recipe": {"selector.n_features": 2}},
            "The setting selector.n_features = 2 changes nothing: no cell uses it.",
        ),
        (
            {"recipe": {"window_s": 3, "recipe": "own"}, "recipes": {"own": {"window_s": 1}}},
            "The setting window_s = 3 changes nothing: no cell uses it.",
        ),
        (
            {"classifiers": {"kn": {"n_neighbors": 1}}},
            "[classifiers.kn] changes nothing: no built-in part has that name.",
        ),
        (
            {"recipe": {"classifier": "own"}, "classifiers": {"svm": {"C": 9}, "own": {"kind": "svm"}}},
            '[classifiers.svm] changes nothing: a table with kind = "svm" does not take its options.',
        ),
        (
            {"recipe": {"protocol": "group_kfold", "folds": 10}},
            "folds = 10 is more than the 3 subjects, so each is a fold.",
        ),
        (
            {"recipe": {"merge": "still"}, "data": {"activities": ["walking", "running"]}},
            "merge = still changes nothing: the data has none of the activities that it joins.",
        ),
        (
            {"recipe": {"features": "statistical", "selector": "none"}},
            "The statistical features are always reduced, so selector = none stands for reduction.",
        ),
    ],
)
def test_a_note_says_what_is_ignored_and_where(planner, study, note):
    assert planner.plan(study).notes() == [note]


def test_a_setting_that_says_what_would_hold_anyway_is_not_noted(planner):
    recipe = {"rate_hz": 25, "seed": 0, "window_s": 2.0, "classifier.n_estimators": 5, "recipe": "a"}
    study = {"recipe": recipe, "recipes": {"a": {"window_s": 2.0}, "unused": {"words": 3}}}
    assert planner.plan(TABLES | study).notes() == []


def test_what_a_member_or_one_level_uses_is_not_noted(planner):
    members = {"a": {"classifier": "rf"}, "b": {"classifier": "svm"}, "c": {"classifier": "own"}}
    study = {"recipe": {"classifier": "stacking", "members": "a+b+c"}, "recipes": members}
    assert planner.plan(study | {"classifiers": {"svm": {"C": 9}, "own": {"kind": "svm"}}}).notes() == []


@pytest.mark.parametrize(
    "recipe",
    [
        {"selector": "pca", "n_features": 9},
        {"selector": "gain_ratio", "by_type": True, "n_features": 3},
        {"selector": "reduction", "dimensions": 4},
        {"features": "shape", "max_candidates": 5, "n_prototypes": 6},
    ],
)
def test_a_count_that_the_data_cannot_give_is_noted(results, recipe):
    field, count = list(recipe.items())[-1]
    assert is_noted(field, results({"recipe": BASE | recipe})[1])
    assert not is_noted(field, results({"recipe": BASE | recipe | {field: count - 1}})[1])


STACK = BASE | {"classifier": "stacking", "members": "a+b"}


def test_the_top_of_a_stack_obeys_its_named_table(results):
    tables = {"knn": {"n_neighbors": 1}, "nine": {"kind": "knn", "n_neighbors": 9}}
    tables |= {"tuned": {"kind": "knn", "grid": {"n_neighbors": [9]}}}
    plain, _ = results({"recipe": STACK, "factors": {"classifier.top": ["knn", "svm"]}})
    named, _ = results({"recipe": STACK, "factors": {"classifier.top": list(tables)}, "classifiers": tables})
    assert len({plain["knn"], named["knn"], named["nine"]}) == 3
    assert named["tuned"] == named["nine"]
    by_default, _ = results({"recipe": STACK, "classifiers": {"svm": {"C": 0.01}}})
    assert by_default[None] != plain["svm"]


@pytest.mark.parametrize(
    "study",
    [
        {"recipe": STACK, "factors": {"features": ["fs2", "fs7"]}},
        {
            "recipe": BASE | {"classifier": "svm"},
            "factors": {"classifier.C": [0.1, 10]},
            "classifiers": {"svm": {"grid": {"C": [1, 2]}}},
        },
        {
            "recipe": BASE | {"classifier": "rf", "protocol": "loso"},
            "factors": {"seed": [0, 1]},
            "classifiers": {"rf": {"n_estimators": 3, "random_state": 5}},
        },
    ],
    ids=["a member's recipe", "a grid", "a part's own seed"],
)
def test_a_factor_overrides(results, study):
    digests, _ = results(study)
    assert len(set(digests.values())) == 2


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (
            {"recipe": {"selector": "pca", "selector.n_features": 3}, "factors": {"n_features": [1]}},
            "Keep one",
        ),
        ({"classifiers": {"rf": {"max_depth": 2, "grid": {"max_depth": [3]}}}}, "both fixes max_depth"),
        ({"recipe": STACK | {"classifier.top": "cnn_a"}}, "top classifier"),
        ({"recipe": STACK, "classifiers": {"stacking": {"grid": {"top": ["dt"]}}, "dt": {}}}, "grid of tops"),
    ],
)
def test_settings_that_cannot_both_hold_are_refused(planner, study, message):
    with pytest.raises(InputError, match=message):
        planner.plan(TABLES | study)


def test_the_cube_and_the_trained_model_hold_the_value_that_ran(folder, cli):
    study = {"name": "counts", "recipe": BASE | {"selector": "pca"}, "selectors": {"pca": {"n_features": 6}}}

    def run(**overrides):
        return harcube.run(study, folder, overrides=overrides, inline=True, progress=False)

    cube = run(**{"recipe.n_features": 2})
    assert cube.n_inputs == 6
    assert '"n_features": 6' in cube.settings.item()
    assert "[selectors.pca] sets n_features = 6, which overrides the recipe's 2." in cube.attrs["notes"][0]
    cube = run(**{"factors.n_features": [2], "factors.scaling": ["minmax", "standard"]})
    assert (cube.n_inputs == 2).all()
    # The selector standardises its input, so only the results can show that scaling makes no difference.
    assert (
        "The levels minmax and standard of scaling gave the same errors in every cell." in cube.attrs["notes"]
    )
    cli("train", "counts:best", "--out", "best.harcube")
    assert harcube.load_model("best.harcube")._trained.chain.selector_.components_.shape[0] == 2
