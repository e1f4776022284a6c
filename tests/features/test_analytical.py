import json

import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline

from harcube.errors import InputError
from harcube.features.analytical import AnalyticalTransform
from tests.contracts import CHANNELS, RepresentationContract, toy_windows


class TestPca(RepresentationContract):
    def make(self):
        return AnalyticalTransform(channels=CHANNELS)


class TestLda(RepresentationContract):
    def make(self):
        return AnalyticalTransform(reduction="lda", channels=CHANNELS)

    def data(self, seed=0):
        return toy_windows(n=300, samples=40, seed=seed)


def test_pca_is_the_singular_value_decomposition_of_each_channel():
    values, _ = toy_windows()
    table = AnalyticalTransform(dimensions=3, virtual=False, channels=CHANNELS).fit_transform(values)
    gyro_x = values[:, 4].astype(float)
    left, strengths, _ = np.linalg.svd(gyro_x - gyro_x.mean(axis=0), full_matrices=False)
    np.testing.assert_allclose(np.abs(table[:, 9:12]), np.abs(left * strengths)[:, :3], atol=1e-4)


@pytest.mark.parametrize(
    ("settings", "columns"),
    [
        ({}, 21 * 5),
        ({"virtual": False}, 6 * 5),
        ({"virtual": "inclination"}, 8 * 5),
        ({"virtual": "magnitude+std"}, 13 * 5),
        ({"reduction": "lda"}, 21 * 2),
    ],
)
def test_columns_and_their_names(settings, columns):
    transform = AnalyticalTransform(channels=CHANNELS, **settings)
    assert transform.fit_transform(*toy_windows(30)).shape == (30, columns)
    assert len(set(transform.get_feature_names_out())) == columns


@pytest.mark.parametrize("reduction", ["pca", "lda"])
def test_a_channel_that_is_flat_in_training_gives_zeros(reduction):
    values, labels = toy_windows(30)
    values[:, 0] = 9.81
    transform = AnalyticalTransform(reduction=reduction, dimensions=2, channels=CHANNELS).fit(values, labels)
    assert not transform.transform(toy_windows(5)[0])[:, :6].any()


def test_works_without_channel_names_and_on_many_windows():
    pipeline = make_pipeline(AnalyticalTransform(), GaussianNB()).fit(*toy_windows())
    assert pipeline.score(*toy_windows(600, seed=1)) > 0.9


def test_describes_its_shapes_as_json():
    values, labels = toy_windows(30)
    details = AnalyticalTransform(channels=CHANNELS).fit(values).describe(values, labels, "abc")
    shapes = np.array(json.loads(json.dumps(details))["components"]["acc_x"])
    np.testing.assert_allclose(shapes @ shapes.T, np.eye(5), atol=1e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"reduction": "pcb"}, "'pca'"),
        ({"dimensions": 0}, "at least 1"),
        ({"virtual": "magnitdue"}, "'magnitude'"),
        ({"channels": ["acc_x"]}, "8 channels"),
        ({"reduction": "lda"}, "label"),
    ],
)
def test_refuses_bad_settings(settings, message):
    with pytest.raises(InputError, match=message):
        AnalyticalTransform(**settings).fit(toy_windows(9)[0])


def test_refuses_bad_windows():
    values, _ = toy_windows(9)
    transform = AnalyticalTransform().fit(values)
    for bad, message in [
        (values[:, :, :50], "50 samples"),
        (values[0], "shape"),
        (values * np.nan, "finite"),
    ]:
        with pytest.raises(InputError, match=message):
            transform.transform(bad)


@pytest.mark.parametrize("reduction", ["pca", "lda"])
def test_the_scree_plot_has_scikit_learns_shares_for_the_real_channels(reduction):
    values, labels = toy_windows(200, 20)
    fitted = AnalyticalTransform(reduction=reduction, dimensions=2, channels=CHANNELS).fit(values, labels)
    scree = fitted.describe(values, labels)["scree"]
    peer = PCA(10) if reduction == "pca" else LinearDiscriminantAnalysis()
    expected = peer.fit(values[:, 2].astype(float), labels).explained_variance_ratio_
    assert list(scree["shares"]) == [name for name in CHANNELS if "magnitude" not in name]
    assert scree["kept"] == 2
    np.testing.assert_allclose(scree["shares"]["acc_z"], expected, atol=1e-4)
