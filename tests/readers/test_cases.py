"""Small files in the layouts of real ones, from the folder that HARCUBE_CASES names.

Its `expected.json` gives for each what to open, the flags, and the right result.
"""

import json
import os
from pathlib import Path

import numpy as np
import pytest

from harcube.errors import InputError
from harcube.readers.inspection import inspect
from harcube.readers.options import ReadOptions
from tests.readers.exports.written import activities, read_all

FOLDER = Path(os.environ.get("HARCUBE_CASES", ""))
CASES = json.loads((FOLDER / "expected.json").read_text("utf-8")) if FOLDER.name else {}
pytestmark = pytest.mark.skipif(not CASES, reason="HARCUBE_CASES does not name a folder of cases")

REFUSALS = {
    "feature-table-min": "statistics of windows",
    "time-flattened-by-excel": "a spreadsheet dropped their decimal points",
    "gyro-header-rad-values-deg.csv": "Pass --units gyro=deg/s.",
}
WARNINGS = {
    "acc-minus-999.csv": "4 rows left out",
    "second-sheet-unread.xlsx": "Left out B",
    "subject-case.csv": "'anna' is taken to be 'Anna'",
    "sensorlogger-ios-with-watch": "WristMotion.csv",
}
PROSE = {"check", "or", "result", "warning", "tolerance"}


def options_of(case):
    flags = zip(case["flags"][::2], case["flags"][1::2], strict=True)
    options = {flag.removeprefix("--").replace("-", "_"): value for flag, value in flags}
    if "labels" in options:
        options["labels"] = FOLDER / options["labels"]
    if "rate_hz" in options:
        options["rate_hz"] = float(options["rate_hz"])
    return options


def mean(recordings, sensor):
    return np.concatenate([recording.sensors[sensor] for recording in recordings]).mean(axis=0)


def check(key, right, found, recordings):
    if key in ("duration_s", "segments"):
        assert found[key] == pytest.approx(right, abs=0.11)
    elif key == "rate_hz":
        assert found["sensors"]["acc"]["rate_hz"] == pytest.approx(right, rel=0.005)
    elif key == "mean_acc_m_s2":
        assert found["sensors"]["acc"]["mean"] == pytest.approx(right, abs=0.05)
    elif key in ("labels", "activities_s") and isinstance(right, dict):
        assert found["activities_s"] == pytest.approx(right, abs=0.25)
    elif key in ("labels", "subjects", "recordings", "distinct_activities"):
        own = found["activities" if key in ("labels", "distinct_activities") else key]
        assert (len(own) if isinstance(right, int) else own) == right
    elif key == "seconds_each":
        assert list(found["activities_s"].values()) == pytest.approx([right] * 2, abs=0.05)
    elif key == "mean_gyro_rad_s":
        for activity, values in right.items():
            own = [recording for recording in recordings if recording.activities == (activity,)]
            assert mean(own, "gyro") == pytest.approx(values, abs=0.001)
    elif key in ("mean", "mean_of_each_subject"):
        for own in [recordings] if key == "mean" else [[recording] for recording in recordings]:
            for sensor, values in right.items():
                assert mean(own, sensor) == pytest.approx(values, abs=0.05)
    elif key == "gyro_unit":
        assert any(note.startswith("gyro is") and f"in {right}:" in note for note in found["notes"])
    elif key == "order":
        assert all([name for name, _ in activities(recording)] == right for recording in recordings)
    elif key == "gaps":
        assert found["segments"] - len(recordings) == right
    else:
        assert key in PROSE


@pytest.mark.parametrize("name", CASES or ["none"])
def test_a_case_gives_its_right_result(name):
    path = FOLDER / CASES[name]["open"]
    options = options_of(CASES[name])
    if name in REFUSALS:
        with pytest.raises(InputError, match=REFUSALS[name]):
            inspect(path, ReadOptions(**options))
        return
    found = inspect(path, ReadOptions(**options))
    recordings = read_all(path, **options)
    assert not found["errors"]
    assert WARNINGS.get(name, "") in " ".join(found["warnings"])
    for key, right in CASES[name]["right"].items():
        check(key, right, found, recordings)
    if name in ("metawear-pairs", "wisdm-acc-gyro"):
        assert all(set(recording.sensors) == {"acc", "gyro"} for recording in recordings)
    if name == "held-values-no-clock":
        assert "timestamps" not in " ".join(found["warnings"])
    if name == "colon-nanoseconds":
        assert "sorted" not in " ".join(found["notes"])
    if name == "sensorlogger-ios-with-watch":
        assert found["activities"] == ["walking"]
        watch = inspect(path, ReadOptions(format="sensorlogger-watch"))
        assert watch["sensors"]["acc"]["mean"] == pytest.approx(found["sensors"]["acc"]["mean"], abs=0.05)
