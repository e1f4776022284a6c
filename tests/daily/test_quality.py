"""From samples to a cohort's days: planted faults, calibration, ENMO, and the totals of `predict`."""

from datetime import timedelta

import numpy as np
import pytest

import harcube
from harcube.daily.measures import enmo_epochs, measure
from harcube.daily.quality import inspected
from harcube.daily.tables import day_rows
from harcube.readers.sources import open_source
from harcube.signals.recording import GRAVITY, Recording
from tests.daily.cohorts import MONDAY, cube_of, people
from tests.inference.motions import UP, breathing, gait, table, write_csv

OUTING = np.vstack([breathing(60), UP + gait(60, 120), table(90)])
BIAS = np.array([0.3, -0.2, 0.4])
SCALE = np.array([1.03, 0.97, 1.02])


@pytest.fixture(scope="module")
def model():
    return harcube.load_model("phone")


def measured_files(model, folder):
    with open_source(folder) as source:
        return [measure(model, part.read(), source.format) for part in source.parts]


def recording_of(acc, rate_hz=20):
    return Recording("r", "", "", rate_hz, {"acc": acc}, np.zeros(len(acc)) - 1, ())


def poses(count):
    directions = np.random.default_rng(0).normal(size=(count, 3))
    ups = GRAVITY * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    return np.vstack([part for up in ups for part in (table(20, up=up), up + gait(10, 120))])


def test_planted_faults_are_flagged_and_the_totals_are_those_of_predict(model, tmp_path):
    stuck = OUTING.copy()
    stuck[600:] = stuck[600]
    cohort = {
        "clean": (OUTING, 20),
        "scaled": (1.25 * OUTING, 20),
        "scaled_restless": (1.25 * (UP + gait(200, 120, bounce=0.5)), 20),
        "stuck": (stuck, 20),
        "frozen": (np.tile(UP, (4000, 1)), 20),
        "coarse": (np.vstack([OUTING, table(30, noise=0.03), table(90, noise=0)]).round(1), 20),
        "clipped": (np.clip(UP + gait(200, 170, bounce=12), -19.6, 19.6), 20),
        "slow": (OUTING[::4], 5),
        "minute": (OUTING[1200:2400], 20),
    }
    for name, (acc, rate_hz) in cohort.items():
        (tmp_path / name).mkdir()
        write_csv(tmp_path / name / "a.csv", acc, rate_hz, MONDAY.timestamp() - 100 * (name == "clean"))
    files = measured_files(model, tmp_path)
    rows = day_rows(cube_of(*files, valid_hours=0.02))
    in_bouts = sum(own.bouts.to_pandas().steps.sum() for own in people(*files))
    assert in_bouts == sum(row["steps"] or 0 for row in rows)
    assert {row["subject"]: row["flags"] for row in rows} == {
        **{
            "clean": "",
            "coarse": "",
            "scaled": "wrong_scale",
            "scaled_restless": "wrong_scale",
            "minute": "short",
        },
        **{"stuck": "short stuck", "frozen": "short stuck", "clipped": "clipping", "slow": "short low_rate"},
    }
    days = {(day.subject, str(day.date)): day for day in model.predict(tmp_path, pattern="{subject}/*").days}
    assert len(days) == len(rows) == len(cohort) + 1
    for row in rows:
        day = days[row["subject"], row["date"]]
        minutes = {label: row[f"{label}_min"] for label in model.labels if row[f"{label}_min"]}
        assert (row["steps"], row["untouched_min"]) == (day.steps, day.untouched_min)
        assert minutes == pytest.approx(day.activities_min, abs=0.002)


def test_a_recording_without_a_date_is_named(model):
    found = measure(model, [recording_of(OUTING)])
    assert not found.recordings and "no date" in found.errors["r"]


def test_enmo_of_a_sine_is_its_amplitude_over_pi():
    acc = np.outer(GRAVITY * (1 + 0.5 * np.sin(2 * np.pi * 2 * np.arange(1200) / 100)), [0.6, 0, 0.8])
    recording = recording_of(acc, 100)
    epochs = enmo_epochs(recording, inspected(recording)[1])
    np.testing.assert_allclose(
        epochs, [[2.5, 5, 500 / np.pi], [7.5, 5, 500 / np.pi], [11, 2, 500 / np.pi]], rtol=0.002
    )


@pytest.mark.parametrize(
    ("true", "scale", "bias", "method"),
    [
        (poses(30), SCALE, BIAS, "scale and offset"),
        (poses(30), 1.25, 0, "scale and offset"),
        (OUTING, 1.25, 0, "scale"),
    ],
)
def test_rests_correct_the_sensor(true, scale, bias, method):
    recording = recording_of(true * scale + bias)
    _, correction = inspected(recording)
    assert correction.method == method
    np.testing.assert_allclose(correction.applied(recording.sensors["acc"], 0), true, atol=0.02)


def test_a_few_poses_correct_nothing():
    assert inspected(recording_of(poses(4) * SCALE + BIAS))[1].method == "none"


def test_one_wrongly_scaled_day_in_a_long_file_is_found_alone(model):
    acc = table(3 * 3600, 10) * np.repeat([1, 1.25, 1], 36_000)[:, None]
    recording = recording_of(acc, 10)
    recording.start = MONDAY - timedelta(hours=1)
    cube = cube_of(measure(model, [recording]))
    assert cube.flag_wrong_scale.values.tolist() == [[False, True]]
