import copy
import pickle
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import harcube
from benchmarks.steps import oxford_errors, thigh_errors
from harcube import InputError, StepCounter, find_steps
from harcube.inference.on_foot import on_foot_labels
from harcube.inference.timeline import cadence_spm
from tests.inference.motions import UP, breathing, gait, table, windows_of

TURN = Rotation.from_rotvec([0.9, -1.7, 0.4])
MIXED = UP + np.vstack([gait(20, 110, 50), 0 * gait(7, 1, 50), gait(15, 165, 50, bounce=7)])
MIXED_WINDOWS = windows_of(["walking"] * 12 + ["biking"] * 5 + ["still"] * 9 + ["running"] * 15, 1000.0)


def counted(samples, windows, rate_hz=50, **options):
    counter = StepCounter(rate_hz, **options)
    return np.concatenate([counter.push({"acc": samples}, windows), counter.finish()])


@pytest.mark.parametrize("gravity", [UP, 0 * UP], ids=["acc", "linacc"])
@pytest.mark.parametrize("rate_hz", [15, 29, 51.3, 400])
@pytest.mark.parametrize(
    ("cadence", "bounce", "swing"), [(62, 0.8, 0), (110, 2.5, 0), (110, 2, 1.2), (140, 4, 0), (180, 8, 0.7)]
)
def test_a_minute_of_any_gait_has_its_cadence_in_steps(cadence, bounce, swing, rate_hz, gravity):
    steps_s = find_steps(
        TURN.apply(gravity + gait(60, cadence, rate_hz, bounce=bounce, swing=swing)), rate_hz
    )
    assert len(steps_s) == pytest.approx(cadence, abs=1)
    assert cadence_spm(steps_s) == pytest.approx(cadence, abs=1)


def test_short_walks_between_rests_gain_no_steps():
    walk_and_rest = np.vstack([table(6), UP + gait(5, 120)])
    steps_s = find_steps(np.vstack([walk_and_rest] * 8), 20)
    assert len(steps_s) == pytest.approx(80, abs=6)
    assert cadence_spm(steps_s) == pytest.approx(120, abs=5)


@pytest.mark.parametrize("rest", [table(30, noise=0.1), breathing(30), np.zeros((99, 3)), UP[None], UP[:0]])
def test_rest_has_no_steps(rest):
    assert not len(find_steps(rest, 20))


def test_steps_count_only_on_foot():
    steps_s = counted(MIXED, MIXED_WINDOWS, start_s=1000) - 1000
    assert np.histogram(steps_s, [0, 12.5, 26.5, 42])[0] == pytest.approx([12.5 / 60 * 110, 0, 41.25], abs=1)
    pedalled_s = counted(MIXED, MIXED_WINDOWS, start_s=1000, on_foot=["biking"]) - 1000
    assert len(pedalled_s) == 9 and pedalled_s.min() >= 12.5 and pedalled_s.max() < 17.5
    assert not len(counted(MIXED, []))


@given(st.lists(st.integers(0, len(MIXED)), max_size=30), st.integers(0, 12))
def test_the_cutting_of_samples_and_the_delay_of_labels_change_nothing(cuts, delay_s):
    counter = StepCounter(50, start_s=1000)
    found = []
    waiting = list(MIXED_WINDOWS)
    edges = [0, *sorted(cuts), len(MIXED)]
    for first, last in pairwise(edges):
        ready = [window for window in waiting if window.end_s + delay_s <= 1000 + last / 50]
        del waiting[: len(ready)]
        counter = copy.deepcopy(counter)
        found += list(counter.push({"acc": MIXED[first:last]}, ready))
    found += list(counter.finish(waiting))
    assert found == list(counted(MIXED, MIXED_WINDOWS, start_s=1000))
    assert counter.steps == len(found)


def test_a_long_walk_counted_on_threads_has_the_steps_of_its_pieces():
    samples = UP + gait(1500, 110, 20)
    windows = windows_of(["walking"] * 1499)
    counter = StepCounter(20)
    pieces = [counter.push({"acc": samples[:0]}, windows)]
    pieces += [counter.push({"acc": piece}, []) for piece in np.array_split(samples, 30)]
    whole = counted(samples, windows, 20)
    np.testing.assert_array_equal(whole, np.concatenate([*pieces, counter.finish()]))
    assert len(whole) == pytest.approx(2750, abs=2)


def test_a_counter_keeps_up_in_constant_memory():
    counter = StepCounter(20)
    sizes = []
    for second, piece in enumerate(np.split(UP + gait(120, 120), 120)):
        counter.push({"acc": piece}, windows_of(["walking" if second % 2 else "running"], second))
        sizes.append(len(pickle.dumps(counter)))
    assert max(sizes[60:]) < 1.02 * max(sizes[:60])
    assert 2 * (120 - 4) <= counter.steps <= 2 * 120
    assert counter.cadence_spm == pytest.approx(120, abs=2)
    counter.push({"acc": table(20)}, windows_of(["still"] * 20, 120))
    assert counter.cadence_spm is None


@pytest.mark.parametrize(
    ("samples", "rate_hz", "message"),
    [
        (table(9), 5, "at least 9 Hz"),
        (table(9), float("nan"), "at least 9 Hz"),
        (table(9).T, 20, "samples × 3"),
        (table(9) * np.nan, 20, "not finite"),
        ("walk.csv", 20, "not an array"),
        ((UP + gait(20, 110)) / 9.81, 20, "in g"),
    ],
)
def test_bad_samples_are_refused(samples, rate_hz, message):
    with pytest.raises(InputError, match=message):
        find_steps(samples, rate_hz)


def test_a_counter_keeps_to_one_sensor_and_one_stretch():
    counter = StepCounter(20)
    with pytest.raises(InputError, match="acc or linacc"):
        counter.push({"gyro": table(1)}, [])
    counter.push({"acc": table(1)}, [])
    with pytest.raises(InputError, match="from acc"):
        counter.push({"linacc": table(1)}, [])
    counter.finish()
    with pytest.raises(InputError, match="finished"):
        counter.push({"acc": table(1)}, [])


def test_labels_are_on_foot_by_their_words():
    on_foot = [
        "walking",
        "WALKING_UPSTAIRS",
        "fastRun",
        "stairs",
        "Jog 2",
        "treadmill_flat",
        "nordic-walking",
    ]
    others = ["not_walking", "nonwalking", "NonWalk", "biking", "brunch", "unknown", "007", "sidewalk_cafe"]
    others += ["foot_tapping"]
    assert on_foot_labels(on_foot + others) == on_foot


def test_real_walks_are_counted_as_by_a_foot_sensor(real_data):
    errors = np.abs(list(oxford_errors(harcube.load_model("phone"), real_data / "oxford-steps").values()))
    assert len(errors) == 12 and errors.mean() <= 0.02 and errors.max() <= 0.06


def test_real_steps_are_two_to_a_swing_of_the_thigh(real_data):
    errors = {name: own for name, own in thigh_errors(real_data, 2).items() if "dsads, upstairs" not in name}
    assert len(errors) == 12
    assert {name: own for name, own in errors.items() if np.abs(own).mean() > 0.05} == {}
