"""A user's own classifier can take the windows themselves."""

import numpy as np
import pytest

from harcube.errors import InputError
from harcube.features.extract import Inputs
from harcube.pipeline.chain import RecipeModel
from harcube.pipeline.rows import Rows
from harcube.studies.resolve import cell_settings, resolve
from harcube.studies.study import load_study
from tests.contracts import CHANNELS, toy_windows

NETWORK = """
from sklearn.dummy import DummyClassifier


class Plain(DummyClassifier):
    def fit(self, X, y):
        self.seen_ = X
        return super().fit(X, y)


class Named(Plain):
    def __init__(self, channels=None):
        super().__init__()
        self.channels = channels
"""


@pytest.fixture(autouse=True)
def own_module(tmp_path, monkeypatch):
    (tmp_path / "own_network.py").write_text(NETWORK)
    monkeypatch.syspath_prepend(tmp_path)


def recipe_with(name, **table):
    own = {"class": f"own_network.{name}", **table}
    study = load_study({"recipe": {"classifier": "net"}, "classifiers": {"net": own}})
    return resolve(study, cell_settings(study, {}), 50.0).recipe


class Source:
    def inputs(self, recipe, **_):
        assert recipe.takes_windows
        return Inputs(toy_windows()[0], CHANNELS)


@pytest.mark.parametrize(("name", "table"), [("Plain", {"takes": "windows"}), ("Named", {})])
def test_it_gets_the_windows_unscaled(name, table):
    windows, labels = toy_windows()
    model = RecipeModel(recipe_with(name, **table)).fit(Rows(Source(), np.arange(len(labels))), labels)
    np.testing.assert_array_equal(model.classifier_.seen_, windows, strict=True)
    assert getattr(model.classifier_, "channels", CHANNELS) == CHANNELS


@pytest.mark.parametrize(
    ("name", "table"), [("Plain", {}), ("Named", {"takes": "table"}), ("Named", {"channels": 32})]
)
def test_any_other_gets_a_table(name, table):
    assert not recipe_with(name, **table).takes_windows


def test_a_misspelt_input_is_refused():
    with pytest.raises(InputError, match="windows"):
        recipe_with("Plain", takes="window")
