import numpy as np
import pytest
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from harcube.pipeline.scaling import Scaler


@pytest.mark.parametrize("rows", [1, 63, 64, 65, 1000])
@pytest.mark.parametrize(("method", "peer"), [("minmax", MinMaxScaler), ("standard", StandardScaler)])
def test_it_scales_as_scikit_learn_does(rows, method, peer):
    table = np.random.default_rng(rows).normal(size=(rows, 5))
    table[:, 2] = 4
    table[-1, 0] = 9
    np.testing.assert_allclose(
        Scaler(method).fit(table).transform(table), peer().fit_transform(table), atol=1e-12
    )
