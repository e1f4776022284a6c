"""The shipped weights, on made-up motion."""

import numpy as np
import pytest
import xarray as xr

import harcube
from harcube.errors import InputError
from harcube.pipeline.hmm import HiddenMarkovSmoother
from harcube.studies.study import load_study
from tests.inference.motions import UP, gait, table


@pytest.fixture(scope="module")
def model():
    return harcube.load_model("phone")


def recording(rate_hz, **sensors):
    variables = {name: (("time", "axis"), values) for name, values in sensors.items()}
    time_s = np.arange(len(next(iter(sensors.values())))) / rate_hz
    return xr.Dataset(variables, coords={"time": time_s}, attrs={"rate_hz": rate_hz})


def test_the_card_is_that_of_the_documented_command(model):
    study = load_study("phone", None, kind="recipe").model_dump(mode="json", exclude_none=True)
    assert model.card["recipe"]["recipe"] == study["recipe"]
    assert model.card["recipe"]["data"] == study["data"]
    assert (model.card["score"]["protocol"], model.card["score"]["folds"]) == ("leave_dataset_out", 8)
    assert all(source["credit"].endswith(("CC BY 4.0", "MIT", "Apache-2.0")) for source in model.card["data"])


@pytest.mark.parametrize("rate_hz", [15, 100])
@pytest.mark.parametrize("noise", [0, 0.01, 0.1])
def test_a_phone_on_a_table_is_still(model, rate_hz, noise):
    acc = table(12, rate_hz, noise)
    gyro = {"gyro": (acc - UP) / 10}
    for sensors in ({"acc": acc} | gyro, {"acc": acc}, {"linacc": acc - UP} | gyro, {"linacc": acc - UP}):
        timeline = model.predict(recording(rate_hz, **sensors))
        assert list(timeline.activities_s) == ["still"]
        assert timeline.recordings[0].sensors == tuple(sensors)
        assert not timeline.warnings


@pytest.mark.parametrize("seconds", [2.6, 3.02, 4.9, 5, 6.9, 7.4, 8, 30.3])
@pytest.mark.parametrize("smooth", [True, False])
def test_every_second_gets_a_label_in_a_file_and_in_a_stream(model, seconds, smooth):
    acc = UP + gait(seconds, 110, 50)
    windows = model.predict(recording(50, acc=acc), smooth=smooth).windows
    assert [window.start_s for window in windows] == list(range(round(seconds)))
    assert [window.end_s for window in windows] == [*range(1, round(seconds)), seconds]
    assert {window.activity for window in windows} <= {"walking", "upstairs", "downstairs"}
    stream = model.stream(50, smooth=smooth)
    pushed = [
        window for piece in np.array_split(acc, 7) for window in stream.push(acc=piece)
    ] + stream.finish()
    assert [window[:4] for window in pushed] == [window[:4] for window in windows]


def test_less_than_half_a_window_is_refused(model):
    with pytest.raises(InputError, match=r"at most 2\.4 s .* needs 2\.5 s"):
        model.predict(recording(50, acc=table(2.4, 50)))


@pytest.mark.parametrize("start_s", [20, 20.5, 21.3, 22.8])
def test_four_steps_are_found_and_a_stop_of_two_seconds_is_rest(model, start_s):
    time_s = np.arange(2000) / 50

    def predicted(is_walking):
        return model.predict(recording(50, acc=table(40, 50, 0.03) + gait(40, 110, 50) * is_walking[:, None]))

    walk = predicted((time_s >= start_s) & (time_s < start_s + 2.2))
    assert [bout.activity for bout in walk.bouts] == ["still", "walking", "still"]
    assert walk.steps == pytest.approx(4, abs=1)
    stop = predicted((time_s < start_s) | (time_s >= start_s + 2))
    (rest,) = [bout for bout in stop.bouts if bout.activity == "still"]
    assert (rest.start_s, rest.end_s) == pytest.approx((start_s, start_s + 2), abs=0.9)


def test_the_smoother_keeps_brief_stops_and_walks_but_not_brief_stairs():
    names = ["still", "walking", "upstairs", "biking", "waving"]
    smoother = HiddenMarkovSmoother().fit_daily_life(names)

    def smoothed(lasting, brief):
        codes = [names.index(name) for name in [lasting] * 20 + [brief] * 2 + [lasting] * 20]
        chances = smoother.smooth(0.85 * np.eye(5)[codes] + 0.03)
        np.testing.assert_allclose(chances.sum(axis=1), 1)
        return names[chances[20].argmax()]

    assert smoothed("walking", "still") == smoothed("upstairs", "still") == "still"
    assert smoothed("still", "walking") == smoothed("walking", "upstairs") == "walking"
    assert smoothed("still", "waving") == "waving"
    assert smoothed("still", "biking") != "biking"
    assert smoothed("biking", "still") == smoothed("biking", "walking") == "biking"
