"""Small files that are easy to misread, from the folder that HARCUBE_FAULTS names, through the commands.

Its `expected.json` gives for each the command, its flags and the right result. A pair of numbers is a range.
"""

import json
import os
from datetime import datetime
from pathlib import Path

import pytest

from harcube.cli.main import execute

FOLDER = Path(os.environ.get("HARCUBE_FAULTS", ""))
CASES = json.loads((FOLDER / "expected.json").read_text("utf-8")) if FOLDER.name else []
pytestmark = pytest.mark.skipif(not CASES, reason="HARCUBE_FAULTS does not name a folder of cases")


def within(low, high):
    return pytest.approx((low + high) / 2, abs=(high - low) / 2)


def check(key, right, found):
    if key in ("steps", "untouched_s"):
        assert found[key] == within(*right)
    elif key == "days_steps":
        steps = {day["date"]: day["steps"] for day in found["days"]}
        assert steps == {date: within(*bounds) for date, bounds in right.items()}
    elif key == "start":
        assert datetime.fromisoformat(found[key]).isoformat(timespec="seconds") == right
    elif key == "duration_s":
        assert found[key] == pytest.approx(right, rel=0.01)
    elif key == "rate_hz":
        assert found["sensors"]["acc"]["rate_hz"] == pytest.approx(right, rel=0.005)
    elif key == "acc_mean":
        assert found["sensors"]["acc"]["mean"] == pytest.approx(right, abs=0.1)
    elif key == "recordings":
        assert len(found[key]) == right
    else:
        assert sorted(found[key]) == right


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_a_case_gives_its_right_result(case, capsys):
    code = execute([case["command"], str(FOLDER / case["open"]), *case["flags"], "--json"])
    found = json.loads(capsys.readouterr().out)
    expected = dict(case["expect"])
    if expected.pop("or_refused", False) and code:
        assert f"{expected['rate_hz']:.2f}" in found["error"]
        return
    assert code == 0, found["error"]
    assert not found["errors"]
    for key, right in expected.items():
        check(key, right, found)
    if "run-50hz" in case["name"]:
        assert "walking" not in found["activities_s"]
