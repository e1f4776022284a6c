"""Whatever is done to a fold's test subject, the model that labels another copy of them stays the same."""

from dataclasses import replace

import numpy as np
import pytest

from harcube.evaluation import evaluate as evaluation
from harcube.evaluation.tally import Tally
from harcube.flows.preparation import sample_at
from harcube.flows.staging import staged
from harcube.pipeline.rows import Rows
from harcube.readers.options import ReadOptions
from harcube.storage.cache import Cache
from harcube.storage.workspace import Workspace
from harcube.studies.plan import make_plan
from harcube.studies.study import load_study
from harcube.tasks.inputs import CachedSource
from harcube.tasks.preprocessing import window_index
from tests.tables import write_subject, write_subjects

RECIPES = {
    "minmax": {},
    "standard": {"scaling": "standard"},
    "oversample": {"balance": "oversample", "merge": "walking"},
    "augment": {"augment": 1},
    "tuned": {"classifier": "tuned"},
    "rejection": {"rejection": "ocsvm"},
    "stacking": {"classifier": "stacking", "members": ["minmax", "standard"]},
    "weighted": {"classifier": "weighted_average", "members": ["minmax", "standard"]},
    **{name: {"selector": name} for name in ("forward", "cfs", "pca", "svm_elimination", "gain_ratio")},
    **{name: {"features": name} for name in ("transform", "statistical")},
    "codebook": {"features": "codebook", "words": 4, "subsequence": 8},
    **{name: {"features": "shape", "prototypes": name, "n_prototypes": 3} for name in ("pam", "annealing")},
}
STUDY = {
    "recipe": {"features": "fs1", "classifier": "logistic"},
    "recipes": RECIPES,
    "factors": {"recipe": "*"},
    "classifiers": {"tuned": {"kind": "logistic", "grid": {"C": [0.001, 1, 1000]}}},
}


@pytest.fixture(scope="module")
def worlds(tmp_path_factory):
    """Two datasets that differ only in s1: in the second, far more violent and with the labels swapped."""
    built = []
    for wild in (False, True):
        folder = write_subjects(tmp_path_factory.mktemp("world") / "data", ["s1", "s2", "s3", "s4"])
        if wild:
            write_subject(folder, "s1", gain=5, activities={"running": 0.3, "sitting": 1.0, "walking": 1.6})
        workspace = Workspace(folder.parent / "workspace")
        with staged(workspace) as staging:
            plan = make_plan(load_study(STUDY), staging.add_all([folder], ReadOptions()))
            staging.commit()
        built.append((plan, Cache(workspace), sample_at(plan, ())))
    return built


def behaviour_by_fold(worlds, name, monkeypatch):
    """For each world and fold: the model's outputs on the first world's windows."""
    probe, found = CachedSource(*worlds[0][1:]), []
    for plan, cache, sample in worlds:
        cell = next(planned.cell for planned in plan.cells if planned.levels["recipe"] == name)
        index, source, outputs = (
            window_index(cache, sample, cell.recipe.signal),
            CachedSource(cache, sample),
            {},
        )

        class Watching(Tally):
            def add(self, fold, model, training, outputs=outputs):
                rows = replace(Rows(probe, np.arange(100)), may_pool=False)
                outputs[fold.name] = np.column_stack([model.predict_proba(rows), model.rejects(rows)])
                super().add(fold, model, training)

        monkeypatch.setattr(evaluation, "Tally", Watching)
        (outcome,) = evaluation.evaluate([cell], index, lambda _, source=source: source)
        assert outcome.status == "ok", outcome.reason
        found.append(outputs)
    return found


@pytest.mark.parametrize("name", RECIPES)
@pytest.mark.xdist_group("leak")
def test_no_fitted_step_sees_the_test_subject(worlds, name, monkeypatch):
    calm, wild = behaviour_by_fold(worlds, name, monkeypatch)
    np.testing.assert_array_equal(calm["s1"], wild["s1"])
    assert not np.array_equal(calm["s2"], wild["s2"])  # Where s1 trains, the change does show.


@pytest.mark.xdist_group("leak")
def test_a_scaler_fitted_on_everything_would_be_caught(worlds, monkeypatch):
    from harcube.pipeline import chain

    honest = chain._fit_front

    def leaking(recipe, X, y, groups):
        everything = X.source.inputs(recipe).values
        fit = chain.Scaler.fit
        with monkeypatch.context() as patch:
            patch.setattr(chain.Scaler, "fit", lambda scaler, _: fit(scaler, everything))
            return honest(recipe, X, y, groups)

    monkeypatch.setattr(chain, "_fit_front", leaking)
    calm, wild = behaviour_by_fold(worlds, "minmax", monkeypatch)
    assert not np.array_equal(calm["s1"], wild["s1"])
