import numpy as np
import pytest
from scipy.stats import rankdata

from harcube.analysis.ranking import rank_features, rank_sums
from harcube.errors import InputError, UnavailableError

NAMES = [f"acc_x.{kind}.{axis}" for kind in ("noise", "flat", "signal", "more_noise") for axis in "xyz"]


def planted():
    random = np.random.default_rng(0)
    codes = np.arange(300) % 3
    table = random.normal(size=(300, 12))
    table[:, 3:6] = 1
    table[:, 6:9] += 2 * np.eye(3)[codes]
    return table, np.array(["sit", "walk", "run"])[codes]


def test_all_three_selectors_vote_for_the_planted_type():
    votes = rank_features(*planted(), NAMES, seed=0)
    assert list(votes.items()) == [("signal", 9), ("noise", 0), ("flat", 0), ("more_noise", 0)]


def test_each_selector_has_fifty_votes_and_the_seed_fixes_them():
    table, labels = np.random.default_rng(0).normal(size=(60, 160)), np.arange(60) % 2
    names = [f"c{column}.type{column % 8}" for column in range(160)]
    votes = rank_features(table, labels, names, seed=3)
    assert sum(votes.values()) == 150
    assert votes == rank_features(table, labels, names, seed=3)


def test_flat_columns_get_no_votes():
    assert rank_features(np.ones((4, 2)), [0, 1, 0, 1], ["a.x", "a.y"], seed=0) == {"x": 0, "y": 0}


def test_bad_input_is_refused():
    table, labels = planted()
    with pytest.raises(UnavailableError, match="two classes"):
        rank_features(table, np.zeros(300), NAMES, seed=0)
    with pytest.raises(InputError, match="shape"):
        rank_features(table, labels, NAMES[1:], seed=0)
    with pytest.raises(InputError, match="NaN"):
        rank_features(table * np.nan, labels, NAMES, seed=0)


def test_rank_sums_equal_scipy_s_ranks_with_ties_at_two_decimals():
    hundredths = np.random.default_rng(0).integers(80, 86, (11, 7))
    found = rank_sums(hundredths / 100 + np.random.default_rng(1).uniform(-0.004, 0.004, (11, 7)))
    ranks = rankdata(-hundredths, "min", axis=0)
    np.testing.assert_array_equal(found.ranks, ranks)
    np.testing.assert_array_equal(found.final, rankdata(ranks.sum(axis=1), "min"))
