import json
from dataclasses import replace

import numpy as np
import pytest

from harcube.errors import InputError
from harcube.signals.calibration import Calibration, calibrate
from harcube.signals.recording import GRAVITY, Recording

BIAS = np.array([0.4, -0.3, 0.5])
SCALE = np.array([1.03, 0.97, 1.02])
GYRO_BIAS = np.array([0.04, -0.03, 0.05])
FACES = np.vstack([np.eye(3), -np.eye(3)])


def posed(directions, *, seconds=10, noise=0.02, seed=0):
    """Still poses at 100 Hz, with a second of handling between them."""
    rng = np.random.default_rng(seed)
    acc, gyro = [], []
    for direction in directions:
        still = np.tile(GRAVITY * direction / np.linalg.norm(direction), (round(seconds * 100), 1))
        acc += [still, rng.normal(0, 4, (113, 3))]
        gyro += [np.zeros_like(still), rng.normal(0, 1, (113, 3))]
    acc, gyro = np.vstack(acc), np.vstack(gyro)
    sensors = {
        "acc": acc * SCALE + BIAS + rng.normal(0, noise, acc.shape),
        "gyro": gyro + GYRO_BIAS + rng.normal(0, noise / 10, acc.shape),
    }
    return Recording("poses", "01", "table", 100.0, sensors, np.full(len(acc), -1), ())


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("kind", ["faces", "tilted faces", "random"])
def test_known_bias_and_scale_come_back_within_one_percent(kind, seed):
    rng = np.random.default_rng(seed)
    directions = {
        "faces": FACES,
        "tilted faces": FACES + rng.normal(0, 0.05, (6, 3)),
        "random": rng.normal(size=(20, 3)),
    }[kind]
    found = calibrate([posed(directions, seed=seed)])
    assert found.method == ("multi-position" if kind == "random" else "six-position")
    np.testing.assert_allclose(found.acc_bias_m_s2, BIAS, rtol=0.01)
    np.testing.assert_allclose(found.acc_scale, SCALE, rtol=0.001)
    np.testing.assert_allclose(found.gyro_bias_rad_s, GYRO_BIAS, rtol=0.01)


def test_level_faces_agree_with_the_papers_sums_and_differences():
    recordings = [posed([face], noise=0) for face in FACES]
    readings = np.array([recording.sensors["acc"][0] for recording in recordings])
    up, down = readings[:3].diagonal(), readings[3:].diagonal()
    found = calibrate(recordings)
    np.testing.assert_allclose(found.acc_bias_m_s2, (up + down) / 2, atol=1e-5)
    np.testing.assert_allclose(found.acc_scale, (up - down) / (2 * GRAVITY), atol=1e-5)


def test_a_noisy_sensor_without_a_gyroscope_calibrates():
    recording = posed(FACES, seconds=4, noise=0.1)
    found = calibrate([replace(recording, sensors={"acc": recording.sensors["acc"]})])
    assert found.gyro_bias_rad_s is None
    np.testing.assert_allclose(found.acc_scale, SCALE, rtol=0.01)
    np.testing.assert_array_equal(found.apply(recording).sensors["gyro"], recording.sensors["gyro"])


def test_apply_restores_gravity_and_leaves_the_original_alone():
    recording = posed(FACES)
    corrected = calibrate([recording]).apply(recording)
    np.testing.assert_allclose(corrected.sensors["acc"][:1000].mean(axis=0), [GRAVITY, 0, 0], atol=0.005)
    np.testing.assert_allclose(corrected.sensors["gyro"][:1000].mean(axis=0), 0, atol=0.001)
    assert corrected.notes == ["Calibrated: acc and gyro."]
    assert recording.notes == []
    assert recording.sensors["acc"][:1000, 0].mean() > 10.4


ANGLES = np.linspace(0, 2 * np.pi, 8, endpoint=False)


@pytest.mark.parametrize(
    ("directions", "seconds", "message"),
    [
        (FACES[:5], 5, "Too few still poses: found 5"),
        (FACES[[2] * 9], 5, "Too few still poses: found 1"),
        (FACES, 1, "Too few still poses: found 0"),
        (np.column_stack([np.cos(ANGLES), np.sin(ANGLES), 0 * ANGLES]), 5, "too similar .* z axis"),
        (np.column_stack([np.cos(ANGLES), np.sin(ANGLES), 2 + 0 * ANGLES]), 5, "too similar"),
    ],
)
def test_too_few_or_too_similar_poses_are_refused(directions, seconds, message):
    with pytest.raises(InputError, match=message):
        calibrate([posed(directions, seconds=seconds)])


def test_wrong_units_missing_gravity_and_mixed_phones_are_refused():
    recording = posed(FACES)
    acc = recording.sensors["acc"]
    with pytest.raises(InputError, match="m/s²"):
        calibrate([replace(recording, sensors={"acc": acc / GRAVITY})])
    with pytest.raises(InputError, match="with gravity"):
        calibrate([replace(recording, sensors={"linacc": acc})])
    with pytest.raises(InputError, match="disagree"):
        calibrate([recording, replace(recording, sensors={"acc": acc + 0.5})])
    with pytest.raises(InputError, match="more than one device"):
        calibrate([replace(recording, attributes={"device": name}) for name in "ab"])


@pytest.fixture(scope="module")
def calibration():
    return calibrate([posed(FACES)])


def test_the_file_round_trips(calibration, tmp_path):
    calibration.save(tmp_path / "phone.json")
    assert Calibration.load(tmp_path / "phone.json") == calibration
    assert json.loads((tmp_path / "phone.json").read_text()) == calibration.as_dict()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "Upgrade harcube"),
        ({"format_version": None}, "format_version"),
        ({"format": "other"}, "not a calibration file"),
        ({"acc_scale": [1, 0, 1]}, "acc_scale"),
        ({"acc_bias_m_s2": [0, 0]}, "acc_bias_m_s2"),
        ({"gyro_bias_rad_s": [0, float("nan"), 0]}, "gyro_bias_rad_s"),
        ({"acc_scale": "one"}, "damaged"),
    ],
)
def test_a_newer_or_damaged_file_is_refused(calibration, tmp_path, change, message):
    (tmp_path / "phone.json").write_text(json.dumps(calibration.as_dict() | change))
    with pytest.raises(InputError, match=message):
        Calibration.load(tmp_path / "phone.json")


def test_unusable_paths_are_input_errors(calibration, tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        Calibration.load(tmp_path / "absent.json")
    with pytest.raises(InputError, match="is not a file"):
        calibration.save(tmp_path)
