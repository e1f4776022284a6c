"""The shipped weights, on made-up motion."""

import numpy as np
import pytest
import xarray as xr

import harcube
from harcube.errors import InputError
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
    assert model.card["recipe"]["data"]["weights"] == study["data"]["weights"]
    assert (model.card["score"]["protocol"], model.card["score"]["folds"]) == ("leave_dataset_out", 6)
    assert all("CC BY" in source["credit"] or "MIT" in source["credit"] for source in model.card["data"])


@pytest.mark.parametrize("rate_hz", [15, 100])
@pytest.mark.parametrize("noise", [0, 0.01, 0.1])
def test_a_phone_on_a_table_is_still(model, rate_hz, noise):
    acc = table(12, rate_hz, noise)
    for sensors in ({"acc": acc, "gyro": (acc - UP) / 10}, {"acc": acc}, {"linacc": acc - UP}):
        timeline = model.predict(recording(rate_hz, **sensors))
        assert list(timeline.activities_s) == ["still"]
        assert timeline.recordings[0].sensors == tuple(sensors)
        assert not timeline.warnings


@pytest.mark.parametrize("seconds", [2.5, 3.02, 4.9])
def test_half_a_window_gets_one_label_in_a_file_and_in_a_stream(model, seconds):
    acc = UP + gait(seconds, 110, 50)
    (window,) = model.predict(recording(50, acc=acc)).windows
    assert (window.start_s, window.end_s) == (0, seconds)
    assert window.activity in ("walking", "upstairs", "downstairs")
    stream = model.stream(50)
    assert not any(stream.push(acc=piece) for piece in np.array_split(acc, 7))
    assert stream.finish() == [window]


def test_less_is_refused_and_a_longer_recording_has_whole_windows(model):
    with pytest.raises(InputError, match=r"at most 2\.4 s .* needs 2\.5 s"):
        model.predict(recording(50, acc=table(2.4, 50)))
    for seconds in (5, 6.9):
        (window,) = model.predict(recording(50, acc=table(seconds, 50))).windows
        assert window.end_s == 5
