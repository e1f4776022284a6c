"""Informative features planted among noise and duplicates, and the tests that column selectors inherit."""

import numpy as np
import pandas as pd
import pytest

from harcube.errors import InputError
from tests.contracts import SelectorContract

SOURCES = {4: "a", 17: "a", 9: "b", 2: "b", 13: "c"}


def planted(n=900, seed=0):
    """Eight classes whose three bits show in columns 4, 9 and 13; 17 and 2 repeat the first two."""
    rng = np.random.default_rng(seed)
    labels = rng.integers(0, 8, n)
    table = rng.normal(size=(n, 20))
    for bit, column in enumerate((4, 9, 13)):
        table[:, column] += (6 - bit) * (labels >> bit & 1)
    table[:, 17], table[:, 2] = table[:, 4], 100 * table[:, 9] + 7
    table[:, 0] = 1.0
    return table, labels


class ColumnSelectorContract(SelectorContract):
    """Subclasses name their `selector` class."""

    def make(self, **parameters):
        return self.selector(**parameters)

    def sources(self, selector):
        return sorted(SOURCES.get(column, "noise") for column in selector.get_support(indices=True))

    @pytest.mark.parametrize("seed", range(3))
    def test_finds_each_planted_feature_once(self, seed):
        assert self.sources(self.make(n_features=3).fit(*planted(seed=seed))) == ["a", "b", "c"]

    def test_stops_by_itself_before_the_noise(self):
        table, labels = planted()
        selector = self.make().fit(table, labels, groups=np.arange(len(table)) % 6)
        assert set(self.sources(selector)) == {"a", "b", "c"}

    def test_counts_feature_types(self):
        table, labels = planted(400)
        names = [f"acc_{axis}.{kind}" for kind in ("rms", "mean", "fft.1") for axis in "xyz"]
        frame = pd.DataFrame(table[:, [1, 3, 5, 4, 9, 13, 6, 7, 8]], columns=names)
        selector = self.make(n_features=1, by_type=True, feature_names=names).fit(frame.to_numpy(), labels)
        assert list(selector.get_feature_names_out()) == names[3:6]
        assert list(self.make(n_features=1, by_type=True).fit(frame, labels).get_support(True)) == [3, 4, 5]

    def test_keeps_all_when_asked_for_more_than_there_are(self):
        assert self.make(n_features=99).fit(*planted(50)).get_support().all()

    def test_keeps_something_when_nothing_helps(self):
        for table, labels in [(np.ones((30, 4)), np.arange(30) % 2), (planted(30)[0], np.zeros(30))]:
            assert self.make().fit(table, labels).get_support().any()

    def test_refuses_bad_input(self):
        table, labels = planted(50)
        with pytest.raises(InputError, match="whole number"):
            self.make(n_features=0).fit(table, labels)
        with pytest.raises(InputError, match="feature_names"):
            self.make(by_type=True).fit(table, labels)
        with pytest.raises(InputError, match="NaN"):
            self.make().fit(table * np.nan, labels)
        with pytest.raises(InputError, match=r"19 features, but .* is expecting 20"):
            self.make(n_features=20).fit(table, labels).transform(table[:, 1:])
