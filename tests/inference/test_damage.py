"""Damage to a part of a recording costs only that part: holes, stalls, slow stretches and bad gyroscopes."""

import os
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

import harcube
from harcube.readers.sources import open_source
from harcube.signals.holes import bridge
from tests.inference.motions import UP, gait, labelled, table

RATE_HZ = 50
NOON_S = datetime(2025, 5, 5, 12, tzinfo=UTC).timestamp()
HEADER = "time (s)," + ",".join(
    f"{sensor}_{axis} ({unit})" for sensor, unit in (("acc", "m/s^2"), ("gyro", "rad/s")) for axis in "xyz"
)


@pytest.fixture(scope="module")
def model():
    return harcube.load_model("phone")


def made_up_walk(seconds=60, cadence_spm=110):
    motion = gait(seconds, cadence_spm, RATE_HZ)
    return np.column_stack([np.arange(len(motion)) / RATE_HZ, UP + motion, 0.2 * motion[:, ::-1]])


def written(path, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, rows + NOON_S * (np.arange(7) == 0), "%.4f", ",", header=HEADER, comments="")
    return path


def damaged(rows, kind, rng):
    """The rows, and which of the original ones were harmed."""
    rows = rows.copy()
    times = rows[:, 0].copy()
    from_s = rng.uniform(0.2, 0.5) * times[-1]
    part = (times >= from_s) & (times < from_s + rng.uniform(0.1, 0.3) * times[-1])
    period_s = rng.uniform(2, 7)
    holes = (times % period_s > period_s - rng.uniform(0.3, 0.9)) & (times < times[-1] - 2)
    if kind == "holes":
        return rows[~holes], holes
    if kind == "slow":
        return rows[~part | (np.arange(len(rows)) % rng.choice([10, 25, 50]) == 0)], part
    if kind == "repeats":
        rows[:, 1:] = rows[np.maximum.accumulate(np.where(holes, 0, np.arange(len(rows)))), 1:]
        return rows, holes
    if kind == "stalls":
        wakes_s = np.minimum.accumulate(np.where(holes, np.inf, times)[::-1])[::-1]
        rows[holes, 0] = (wakes_s - (wakes_s - times) / 100)[holes]
        return rows, holes & False
    harmed = {"late": times < from_s, "stuck": part, "zeros": part, "gaps": holes, "absent": times >= 0}[kind]
    rows[harmed, 4:] = {"stuck": rows[part][0, 4:], "zeros": 0}.get(kind, np.nan)
    return rows, harmed & False


def labels_at(timeline, times_s):
    labels = np.full(len(times_s), "", object)
    for bout in timeline.bouts:
        labels[(times_s >= bout.start_s) & (times_s < bout.end_s)] = bout.activity
    return labels


def steps_in(timeline, wanted):
    steps_s = np.concatenate([stretch.steps_s for stretch in timeline.recordings[0].stretches])
    return wanted[np.rint(steps_s * RATE_HZ).astype(int).clip(0, len(wanted) - 1)].sum()


@pytest.fixture(scope="module")
def real_trials():
    folder = Path(os.environ.get("HARCUBE_REAL_DATA", "absent")) / "motionsense"
    if not folder.is_dir():
        pytest.skip("HARCUBE_REAL_DATA has no motionsense")
    with open_source(folder) as source:
        recordings = [own for part in source.parts[:3] for own in part.read()]
    return [
        np.column_stack(
            [np.arange(4000) / RATE_HZ, own.sensors["acc"][500:4500], own.sensors["gyro"][500:4500]]
        )
        for own in recordings
        if own.activities in (("walking",), ("running",)) and len(own) > 4600 and len(own.segments) == 1
    ]


@pytest.mark.parametrize(
    "kind", ["holes", "repeats", "stalls", "slow", "late", "stuck", "zeros", "gaps", "absent"]
)
def test_the_undamaged_time_of_real_walks_and_runs_keeps_its_labels_and_steps(
    model, real_trials, tmp_path, kind
):
    rng = np.random.default_rng(list(kind.encode()))
    kept = []
    for index in rng.choice(len(real_trials), 4, replace=False):
        rows = real_trials[index]
        worse, harmed = damaged(rows, kind, rng)
        clean, found = (model.predict(written(tmp_path / "r.csv", own)) for own in (rows, worse))
        labels = labels_at(clean, rows[:, 0])
        kept.append((labels_at(found, rows[:, 0]) == labels)[~harmed & (labels != "")])
        assert steps_in(found, ~harmed) / steps_in(clean, ~harmed) == pytest.approx(1, abs=0.05)
        (day,) = found.days
        minutes = sum(day.activities_min.values()) + day.untouched_min + day.unlabelled_min
        assert minutes + day.not_recorded_min == pytest.approx(1440, abs=0.003)
        assert minutes * 60 == pytest.approx(80, abs=2.1 if kind == "slow" else 0.2)
        if kind == "slow":
            assert day.unlabelled_min * 60 >= harmed.sum() / RATE_HZ - 3
        else:
            assert found.steps == pytest.approx(clean.steps, rel=0.05)
    assert np.concatenate(kept).mean() >= 0.98


@pytest.mark.parametrize("kind", ["holes", "repeats", "stalls", "late", "stuck", "zeros", "gaps"])
def test_a_walk_keeps_its_steps_from_a_file_and_from_xarray(model, tmp_path, kind):
    path = written(tmp_path / "r.csv", damaged(made_up_walk(), kind, np.random.default_rng(0))[0])
    timeline = model.predict(path)
    assert timeline.steps == pytest.approx(110, abs=4)
    assert len(timeline.recordings[0].stretches) == 1
    assert model.predict(harcube.read(path)).windows == timeline.windows


def test_a_stuck_gyroscope_is_not_read(model, tmp_path):
    rows = made_up_walk()
    without = rows.copy()
    rows[:, 4:] = [3, 0.5, -1]
    without[:, 4:] = np.nan
    stuck, absent = (model.predict(written(tmp_path / "r.csv", own)) for own in (rows, without))
    assert stuck.windows == absent.windows and stuck.recordings[0].sensors == ("acc",)


def test_a_gyroscope_that_rounds_to_zero_at_rest_is_good(tmp_path):
    rows = made_up_walk(40)
    rows[1000:, 1:] = np.column_stack([table(20, RATE_HZ), np.zeros((1000, 3))])
    recording = harcube.read(written(tmp_path / "r.csv", rows)).leaves[0]
    assert recording.sizes["time"] == 2000 and not recording["gyro"].isnull().any()


def test_a_stuck_accelerometer_is_not_rest(model, tmp_path):
    rows = made_up_walk()
    rows[1000:2000, 1:4] = [1, 2, 13]
    timeline = model.predict(written(tmp_path / "r.csv", rows))
    assert (timeline.untouched_s, timeline.activities_s.get("still")) == (0, None)
    assert any("20.0 s have no label: acc is stuck" in warning for warning in timeline.warnings)


@pytest.mark.parametrize("every", [4, 5, 10, 50])
def test_slow_rest_costs_a_fast_walk_nothing(model, tmp_path, every):
    rows = made_up_walk(360)
    rows[3000:, 1:4] = table(300, RATE_HZ)
    path = written(tmp_path / "r.csv", np.vstack([rows[:3000], rows[3000::every]]))
    timeline = model.predict(path)
    assert harcube.read(path).leaves[0].attrs["rate_hz"] == 50
    assert timeline.steps == pytest.approx(110, abs=3)
    assert timeline.days[0].unlabelled_min == pytest.approx(5 if every > 5 else 0, abs=0.06)
    assert model.predict(harcube.read(path)).days == timeline.days


def test_a_recording_that_is_too_slow_throughout_gets_no_label(model, tmp_path):
    slow = written(tmp_path / "slow.csv", made_up_walk()[::10] + 100 * (np.arange(7) == 0))
    with pytest.raises(harcube.InputError, match="at 5 Hz"):
        model.predict(slow)
    written(tmp_path / "fast.csv", made_up_walk())
    timeline = model.predict(tmp_path)
    assert list(timeline.errors) == ["slow.csv"]
    assert timeline.days[0].unlabelled_min == pytest.approx(1, abs=0.04)


def test_mere_scraps_are_not_bridged(model, tmp_path):
    rows = made_up_walk()
    with pytest.raises(harcube.InputError, match="without a gap"):
        model.predict(written(tmp_path / "r.csv", rows[rows[:, 0] % 1 < 0.2]))


def test_a_bridge_repeats_the_last_stride():
    walk = made_up_walk(10)[:, 1:4]
    np.testing.assert_allclose(bridge(walk[:400], 45, walk[445], RATE_HZ), walk[400:445], atol=0.8)
    np.testing.assert_allclose(bridge(np.zeros((3, 3)), 3, np.full(3, 4), RATE_HZ)[:, 0], [1, 2, 3])


@pytest.mark.parametrize(
    ("kind", "sensors"), [("holes", 2), ("slow", 2), ("stuck", 2), ("late", 2), ("brief", 1)]
)
def test_stored_signals_hold_only_what_was_measured(cli, tmp_path, kind, sensors):
    rows = made_up_walk()
    if kind == "brief":
        worse = rows.copy()
        worse[1000:, 4:] = np.nan
    else:
        worse = damaged(rows, kind, np.random.default_rng(0))[0]
    cli("ingest", written(tmp_path / "r.csv", worse), "--name", "r", "--workspace", tmp_path / "w")
    stored = harcube.open_signals("r", workspace=tmp_path / "w").leaves[0].to_dataset()
    values = np.hstack([stored[name].values for name in ("acc", "gyro")[:sensors]])
    at = np.rint(stored["time"].values * RATE_HZ).astype(int)
    # A sensor may start one of its samples late.
    np.testing.assert_allclose(values[1:], rows[at[1:], 1 : 1 + 3 * sensors], atol=1e-3)
    assert len(stored.data_vars) == sensors and (
        len(at) < 2950 if sensors == 2 else not stored["segment"].any()
    )


def test_people_who_move_at_the_same_time_have_their_own_days(model, tmp_path):
    for person, cadence_spm in {"ann": 100, "bo": 104, "cy": 120}.items():
        for hour in range(2):
            rows = made_up_walk(40, cadence_spm) + 3600 * hour * (np.arange(7) == 0)
            written(tmp_path / "study" / person / f"{hour}.csv", rows)
    written(tmp_path / "study/cy/copy.csv", rows)
    days = {day.subject: day.steps for day in model.predict(tmp_path).days}
    assert days == pytest.approx({"ann": 133, "bo": 139, "cy": 160}, abs=6)
    (tmp_path / "study/cy/0.csv").rename(tmp_path / "study/ann/other.csv")
    assert [day.subject for day in model.predict(tmp_path / "study/ann").days] == [
        "0.csv",
        "1.csv",
        "other.csv",
    ]
    assert [day.subject for day in model.predict(tmp_path / "study/cy").days] == [None]


def test_a_day_without_a_labelled_moment_has_no_steps():
    timeline = labelled(("walking", 20), ("gap", 2 * 86400), ("sitting", 20), start=datetime(2025, 5, 5, 12))
    assert [day.steps for day in timeline.days] == [pytest.approx(40, abs=2), None, 0]


def test_a_model_that_needs_the_gyroscope_labels_only_where_there_is_one(tmp_path):
    model = harcube.load_model(
        Path(__file__).parents[1] / "bundles/format-1/definitions/two-channel-statistical.harcube"
    )
    rows = made_up_walk()
    rows[(rows[:, 0] < 20) | (rows[:, 0] % 2 > 1.6), 4:] = np.nan
    timeline = model.predict(written(tmp_path / "r.csv", rows))
    assert timeline.bouts[0].start_s == pytest.approx(20, abs=0.05)
    assert sum(timeline.activities_s.values()) == pytest.approx(39, abs=1.1)
    assert any("20.0 s have no label: gyro is missing" in warning for warning in timeline.warnings)
