"""The rankings of Saylam, Shoaib and Durmaz İncel (2020): a vote on feature types, and rank sums."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harcube.errors import InputError, UnavailableError

_VOTES = 50
_MAX_WINDOWS = 5000
_TREES = 40


@dataclass(frozen=True)
class RankSums:
    ranks: np.ndarray
    """Levels × conditions; 1 is the best in its column."""
    sums: np.ndarray
    final: np.ndarray
    """The rank of each level's sum."""


def rank_sums(scores: np.ndarray) -> RankSums:
    """Of levels × conditions, as in Tables 7 and 8: scores equal to two decimals share the better rank."""
    rounded = np.round(scores, 2)
    ranks = 1 + (rounded[None] > rounded[:, None]).sum(axis=1)
    sums = ranks.sum(axis=1)
    return RankSums(ranks, sums, 1 + (sums[None] < sums[:, None]).sum(axis=1))


def rank_features(
    table: np.ndarray, labels: np.ndarray, feature_names: Sequence[str], *, seed: int
) -> dict[str, int]:
    """Votes for each feature type (`mean` in `acc_x.mean`), most first.

    Recursive elimination, chi-squared and permutation importance each vote for their top 50 columns, or for
    the top third of a narrower table. It is the paper's Table 3, and no score depends on it.
    """
    from sklearn.feature_selection import RFE, chi2
    from sklearn.linear_model import RidgeClassifier
    from sklearn.preprocessing import minmax_scale

    table = np.asarray(table)
    labels = np.asarray(labels)
    if table.shape != (len(labels), len(feature_names)):
        raise InputError(
            f"The table's shape is {table.shape}: give a row for each of the {len(labels)} labels "
            f"and a column for each of the {len(feature_names)} names."
        )
    if not np.isfinite(table).all():
        raise InputError("The feature table holds NaN or infinity: drop or fill those windows.")
    random = np.random.default_rng(seed)
    rows = random.permutation(len(table))[:_MAX_WINDOWS]
    classes, codes = np.unique(labels[rows], return_inverse=True)
    if len(classes) < 2:
        raise UnavailableError("Ranking features needs at least two classes: use more activities.")
    types = [name.split(".")[:2][-1] for name in feature_names]
    # Shuffled, so that ties do not go to the types that come first.
    columns = random.permutation(np.flatnonzero(np.ptp(table[rows], axis=0) > 0))
    count = min(_VOTES, max(len(columns) // 3, 1))
    elected = [columns] * 3
    if len(columns) > 1:
        scaled = minmax_scale(table[np.ix_(rows, columns)].astype(float))
        kept = RFE(RidgeClassifier(), n_features_to_select=count, step=0.02).fit(scaled, codes).support_
        merits = (chi2(scaled, codes)[0], _permutation_importance(scaled, codes, random))
        elected = [columns[kept], *(columns[np.argsort(-merit, kind="stable")[:count]] for merit in merits)]
    votes = dict.fromkeys(types, 0)
    for column in np.concatenate(elected):
        votes[types[column]] += 1
    return dict(sorted(votes.items(), key=lambda item: -item[1]))


def _permutation_importance(table: np.ndarray, codes: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Breiman's mean decrease in accuracy, tree by tree on the windows that each did not see.

    A whole forest hardly notices one of many redundant columns; a single tree does.
    """
    from sklearn.ensemble import RandomForestClassifier

    table = table.astype(np.float32)
    forest = RandomForestClassifier(_TREES, random_state=int(random.integers(2**31))).fit(table, codes)
    decrease = np.zeros(table.shape[1])
    for tree, seen in zip(forest.estimators_, forest.estimators_samples_, strict=True):
        unseen = np.setdiff1d(np.arange(len(table)), seen)
        if not len(unseen):
            continue
        windows = np.ascontiguousarray(table[unseen])
        truth = codes[unseen]
        accuracy = np.mean(tree.predict(windows, check_input=False) == truth)
        for column in np.flatnonzero(tree.feature_importances_):
            windows[:, column] = random.permutation(windows[:, column])
            decrease[column] += accuracy - np.mean(tree.predict(windows, check_input=False) == truth)
            windows[:, column] = table[unseen, column]
    return decrease
