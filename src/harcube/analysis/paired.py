"""Tests of scores that are paired by subject (Demšar 2006; Benavoli, Corani and Mangili 2016)."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from harcube.analysis.cells import Level
from harcube.analysis.uncertainty import CONFIDENCE

ALPHA = 1 - CONFIDENCE
Scores = Mapping[Level, np.ndarray]
"""By level, a score for each subject; NaN for one who was not tested."""


def pairs(scores: Scores) -> list[dict[str, Any]]:
    """For each two levels: the mean of a − b with its t interval, and Wilcoxon's p, raw and after Holm."""
    rows = [{"a": a, "b": b} | _test(scores[a] - scores[b]) for a, b in combinations(scores, 2)]
    tested = sorted((row for row in rows if row["p"] is not None), key=lambda row: row["p"])
    adjusted = np.maximum.accumulate([row["p"] * (len(tested) - rank) for rank, row in enumerate(tested)])
    for row, p_holm in zip(tested, adjusted.tolist(), strict=True):
        row["p_holm"] = min(p_holm, 1.0)
    return rows


def _test(differences: np.ndarray) -> dict[str, Any]:
    from scipy import stats

    differences = differences[np.isfinite(differences)]
    count = len(differences)
    row: dict[str, Any] = {"subjects": count, "difference": float(differences.mean()) if count else None}
    row |= dict.fromkeys(("interval", "p", "p_holm"))
    if count > 1:
        margin = float(stats.t.ppf((1 + CONFIDENCE) / 2, count - 1) * stats.sem(differences))
        row["interval"] = [row["difference"] - margin, row["difference"] + margin]
        row["p"] = float(stats.wilcoxon(differences).pvalue) if differences.any() else 1.0
    return row


def friedman(scores: Scores, tested: Sequence[Mapping[str, Any]]) -> dict[str, Any] | None:
    """Friedman's test, mean ranks, Nemenyi's critical difference, and the groups that `tested` cannot part.

    None without three levels and two subjects who have them all.
    """
    from scipy import stats

    table = np.array(list(scores.values()))
    table = table[:, np.isfinite(table).all(axis=0)]
    levels, subjects = table.shape
    if levels < 3 or subjects < 2:
        return None
    statistic, p = stats.friedmanchisquare(*table) if np.ptp(table, axis=0).any() else (0.0, 1.0)
    ranks = dict(zip(scores, stats.rankdata(-table, axis=0).mean(axis=1).tolist(), strict=True))
    order = sorted(ranks, key=ranks.__getitem__)
    spread = np.sqrt(levels * (levels + 1) / (12 * subjects))
    return {
        "subjects": subjects,
        "statistic": float(statistic),
        "p": float(p),
        "ranks": [{"level": level, "rank": ranks[level]} for level in order],
        "critical_difference": float(stats.studentized_range.ppf(CONFIDENCE, levels, np.inf) * spread),
        "groups": _groups(order, {frozenset((row["a"], row["b"])) for row in tested if differs(row)}),
    }


def differs(pair: Mapping[str, Any]) -> bool:
    return pair["p_holm"] is not None and bool(pair["p_holm"] <= ALPHA)


def _groups(order: list[Level], apart: set[frozenset[Level]]) -> list[list[Level]]:
    """The longest runs of neighbours in rank that hold no pair that differs."""
    groups = []
    reached = 0
    for start in range(len(order)):
        stop = start + 1
        while stop < len(order) and all({order[stop], other} not in apart for other in order[start:stop]):
            stop += 1
        if stop > max(reached, start + 1):
            groups.append(order[start:stop])
        reached = stop
    return groups
