"""A stored model keeps the definitions of the signals and features that it was trained with.

The first release wrote these files, from simulated recordings. They stay as they are.
"""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import harcube
from harcube.features.windows import Windows
from harcube.inference.prediction import Model
from harcube.recipes.parts import load
from harcube.storage.bundles import from_bytes

FOLDER = Path(__file__).parent / "format-1" / "definitions"
EXPECTED = json.loads((FOLDER / "windows.json").read_text(encoding="utf-8"))


def confidences(model):
    return [window.confidence for window in model.predict(FOLDER / "simulated.csv").windows]


@pytest.mark.parametrize("name", EXPECTED)
def test_a_stored_model_keeps_its_labels(name):
    windows = harcube.load_model(FOLDER / f"{name}.harcube").predict(FOLDER / "simulated.csv").windows
    labels, expected = zip(*EXPECTED[name], strict=True)
    assert tuple(window.activity for window in windows) == labels
    np.testing.assert_allclose([window.confidence for window in windows], expected, atol=2e-3)


@pytest.mark.parametrize("name", ["walking-norm", "spectral-energy"])
def test_the_papers_definition_would_change_them(name):
    stored = harcube.load_model(FOLDER / f"{name}.harcube")
    trained = stored._trained
    recipe = trained.recipe
    change = {"signal": recipe.signal.model_copy(update={"norm_first": True})}
    if name == "spectral-energy":
        change = {"features": (recipe.features[0].model_copy(update={"options": {"keep_dc": True}}),)}
    trained.chain.recipe = recipe.model_copy(update=change)
    changed = confidences(Model(replace(trained), stored.card))
    assert np.abs(np.subtract(changed, [window[1] for window in EXPECTED[name]])).max() > 0.05


def test_a_model_trained_today_stores_the_papers_definitions(train):
    settings = {"frame": "two_channel", "filter": "walking", "features": "statistical+placement"}
    recipe = from_bytes(train(settings | {"classifier": "gnb"}).content)._trained.recipe
    assert recipe.signal.norm_first and recipe.signal.acc_only
    assert recipe.features[1].options == {"keep_dc": True}


def test_an_exported_definition_still_gives_its_example():
    exported = json.loads((FOLDER / "spectral-energy.features.json").read_text(encoding="utf-8"))
    (definition,) = exported["feature_sets"]
    window = exported["example"]["window"]
    windows = Windows(np.float32([list(window.values())]), tuple(window), exported["signal"]["rate_hz"])
    found = load(definition["function"])(windows, **definition["options"])
    values = [found[name][0] for name in exported["features"]]
    np.testing.assert_allclose(values, exported["example"]["features"], rtol=1e-5, atol=1e-6)
