"""Where a command works, and the parameters that its flow gets."""

from pathlib import Path

import numpy as np
import pytest

from harcube.flows import engine
from harcube.flows.engine import Engine
from harcube.flows.staging import Ingested
from harcube.signals.catalogue import Catalogue


@pytest.mark.parametrize(
    ("settings", "cores", "expected"),
    [
        ({}, 1, [True, True]),
        ({"inline": True}, 2, [False, False]),
        ({"prefer_workers": False}, 2, [False, True]),
        ({"prefer_workers": False}, 1, [False, False]),
    ],
)
def test_which_work_is_worth_workers(monkeypatch, settings, cores, expected):
    monkeypatch.setattr(engine, "usable_cores", lambda: cores)
    with Engine(**settings) as chosen:
        chosen.processes.user_server = None
        assert [chosen._is_worth_workers(seconds) for seconds in (1, 100)] == expected


def test_a_flows_parameters_mean_the_same_in_any_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("walks", "demo", "own.toml"):
        Path(name).touch()
    ingested = Ingested(Catalogue(name="walks", format="", origin="", parts={}))
    data = engine._repeatable("data", ("walks", Path("simulated"), ingested))
    assert data == [str(tmp_path / "walks"), Path("simulated"), "walks"] and data[2] is ingested
    assert engine._repeatable("study", "demo") == "demo"
    assert engine._repeatable("study", "own.toml") == str(tmp_path / "own.toml")
    assert engine._repeatable("out", "new.harcube") == str(tmp_path / "new.harcube")
    options = {"manifest": "m.csv", "units": "walks", "tz": None}
    assert engine._repeatable("options", options) == {"manifest": str(tmp_path / "m.csv"), "units": "walks"}
    overrides = engine._repeatable("overrides", {"factors.window_s": np.arange(2), "data": "walks"})
    assert overrides == {"factors.window_s": [0, 1], "data": "walks"}
