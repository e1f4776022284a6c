"""The norm of Casado et al. and the two channels of Ebner et al., as a study resolves them."""

from collections import Counter

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from harcube.features.analytical import AnalyticalTransform
from harcube.features.codebook import Codebook
from harcube.features.extract import as_windows, extract
from harcube.signals.stream import WindowStream
from harcube.studies.resolve import resolve
from harcube.studies.study import load_study
from tests.features.test_walking import as_the_paper_filters

TIME_S = np.arange(1000) / 100
BOUNCE = 2 * np.sin(2 * np.pi * 1.6 * TIME_S)
# The top of the phone is raised by 30°, and it turns about no axis.
TILT = Rotation.from_euler("x", 30, degrees=True).inv()
WALK = {"acc": TILT.apply(np.outer(9.81 + BOUNCE, [0, 0, 1])), "gyro": np.zeros((1000, 3))}


def recipe_of(**settings):
    return resolve(load_study({}), settings, 100.0).recipe


def windows_of(recorded, chunk=1000, **settings):
    recipe = recipe_of(**settings)
    stream = WindowStream(recipe.signal, recipe.sensors, 100, recorded)
    pushed = [
        stream.push({name: values[start : start + chunk] for name, values in recorded.items()})
        for start in range(0, 1000, chunk)
    ]
    return as_windows(recipe.signal, {s: np.concatenate([own[s] for own in pushed]) for s in recipe.sensors})


@pytest.mark.parametrize("frame", ["device", "device_and_earth", "vertical_horizontal"])
@pytest.mark.parametrize("chunk", [1000, 37])
def test_the_norm_of_a_bouncing_phone_is_its_filtered_and_centred_bounce(frame, chunk):
    norm = windows_of(WALK, chunk, filter="walking", frame=frame, window_s=2.5).channel("acc_magnitude")
    expected = as_the_paper_filters(BOUNCE[:, None])[:, 0]
    np.testing.assert_allclose(norm[::2].ravel(), expected, atol=1e-4)
    assert norm.min() < -1.9


def test_the_gyroscopes_norm_stays_positive_as_in_equation_14():
    recorded = WALK | {"gyro": np.outer(BOUNCE, [0.6, 0, 0.8])}
    windows = windows_of(recorded, filter="walking", sensors="gyro", window_s=2.5)
    expected = np.abs(as_the_paper_filters(BOUNCE[:, None])[:, 0])
    np.testing.assert_allclose(windows.channel("gyro_magnitude")[::2].ravel(), expected, atol=1e-4)


TWO_CHANNEL = {"frame": "two_channel", "sensors": "acc+gyro"}


def test_two_channels_keep_gravity_the_inclination_and_the_gyroscope():
    recorded = WALK | {"gyro": np.outer(np.ones(1000), TILT.apply([0, 0, 0.5]))}
    windows = windows_of(recorded, features="transform", **TWO_CHANNEL)
    expected = {
        **{"acc_vertical": 9.81 + BOUNCE[:200], "acc_horizontal": 0},
        **{"acc_inclination_td": np.pi / 6, "acc_inclination_lr": 0},
        **{"gyro_x": 0, "gyro_y": 0.25, "gyro_z": 0.75**0.5 / 2, "gyro_magnitude": 0.5},
    }
    assert windows.channels == tuple(expected)
    for name, values in expected.items():
        np.testing.assert_allclose(windows.channel(name)[0], values, atol=0.05 if "horiz" in name else 1e-3)


def test_the_statistical_features_are_the_108_of_table_2():
    settings = {"features": "statistical", **TWO_CHANNEL}
    names = extract(recipe_of(**settings).features[0], windows_of(WALK, **settings)).names
    assert Counter(name.split(".")[1] for name in names) == {
        **{"cepstrum": 70, "autoregression": 10, "sma": 2, "integral": 3, "variance": 4, "max": 4, "min": 4},
        **{"histogram_entropy": 5, "correlation": 4, "percentile_75": 2},
    }


@pytest.mark.parametrize(
    ("virtual", "channels"), [("none", 5), ("magnitude", 6), ("inclination", 7), ("std", 10), ("all", 18)]
)
def test_each_virtual_sensor_adds_the_channels_of_table_1(virtual, channels):
    windows = windows_of(WALK, features="transform", **TWO_CHANNEL)
    fitted = AnalyticalTransform(virtual=virtual, channels=windows.channels).fit(windows.values)
    assert len(fitted.components_) == channels


def test_the_codebook_reads_no_inclination():
    windows = windows_of(WALK, features="codebook", **TWO_CHANNEL)
    assert len(Codebook(words=2, channels=windows.channels).fit(windows.values).get_feature_names_out()) == 10


@pytest.mark.parametrize(
    "settings", [{"features": "fs3"}, {"features": "statistical", "channels": "vertical+horizontal"}]
)
def test_otherwise_two_channel_reduces_every_sensor(settings):
    channels = windows_of(WALK, **TWO_CHANNEL, **settings).channels
    assert channels == ("acc_vertical", "acc_horizontal", "gyro_vertical", "gyro_horizontal")
