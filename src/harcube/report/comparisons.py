"""Sections after Saylam, Shoaib and Durmaz İncel (2020): rank sums, and scores by activity."""

import numpy as np
import xarray as xr

from harcube.analysis import cells
from harcube.analysis.anova import level_means
from harcube.analysis.best import Answer
from harcube.analysis.ranking import rank_sums
from harcube.analysis.words import metric_words
from harcube.evaluation.metrics import f1_scores
from harcube.report.effects import gaps, pair_means, ranked_choices, scope
from harcube.report.markup import Figure, Section, figure
from harcube.report.tables import HeatMap, table

_PAIR_OF_THE_PAPER = ["sensors", "features"]
_MAX_FACTORS = 5


def ranks(found: Answer) -> Section:
    """Of sensors and features where both vary, as in Tables 7 and 8, or else of the two leading factors."""
    leading = ranked_choices(found)
    pair = _PAIR_OF_THE_PAPER if set(_PAIR_OF_THE_PAPER) <= set(leading) else leading[:2]
    blocks = [*_rank_table(found.cube, *pair), *_rank_table(found.cube, *pair[::-1])] if len(pair) > 1 else []
    lead = (
        f"Each column ranks the rows by mean {metric_words(found.metric)}, to two decimals, and equal scores "
        "share the better rank. The lowest sum marks the level that does well most consistently."
    )
    return Section("Ranks", "Rank sums", lead + scope(found) + gaps(found.cube), blocks)


def _rank_table(cube: xr.Dataset, ranked: str, within: str) -> list[Figure]:
    means = pair_means(cube, ranked, within)
    rows = np.flatnonzero(np.isfinite(means).any(axis=1))
    columns = np.flatnonzero(np.isfinite(means[rows]).all(axis=0))  # A column with a gap would rank too few.
    if len(rows) < 2 or len(columns) < 2:
        return []
    found = rank_sums(means[np.ix_(rows, columns)])
    names = np.array(cells.level_texts(cube, ranked), object)[rows]
    lines = [
        [names[row], *found.ranks[row], found.sums[row], found.final[row]]
        for row in np.argsort(found.final, kind="stable")
    ]
    header = [ranked, *np.array(cells.level_texts(cube, within), object)[columns], "sum", "rank"]
    return [figure(f"{ranked}, ranked for each level of {within}", table(header, lines), wide=True)]


def activities(found: Answer) -> Section:
    """Each class's F1 at each level of each factor, as in Figure 1."""
    cube = found.cube
    confusion = np.nansum(cells.grid(cube, "confusion"), axis=-3)
    tested = confusion.sum(axis=-1) > 0
    counted = (cells.is_ok(cube) & cells.is_balanced(cube))[..., None] & tested
    scores = np.where(counted, f1_scores(confusion), np.nan)
    classes = np.flatnonzero(counted.reshape(-1, counted.shape[-1]).any(axis=0))
    labels = [cells.level_texts(cube, "true")[number] for number in classes]
    means = {}
    for name in ranked_choices(found)[:_MAX_FACTORS] if len(classes) else ():
        axis = cells.factors(cube).index(name)
        by_class = [level_means(scores[..., number], [axis]) for number in classes]
        means[name] = np.clip(np.column_stack(by_class), 0, 1)
    lowest = min((float(np.nanmin(own)) for own in means.values()), default=0.0)
    blocks = [
        figure(
            name,
            HeatMap(
                own, cells.level_texts(cube, name), labels, (name, "class"), "mean F1", limits=(lowest, 1)
            ),
            wide=len(labels) > 8,
        )
        for name, own in means.items()
    ]
    lead = "The F1 of each class at each level, as a mean over the other factors."
    return Section("Activities", "Scores by activity", lead + scope(found) + gaps(cube), blocks)
