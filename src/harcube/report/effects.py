"""Sections on what each factor does: effects, interactions, ANOVA, and what a new situation costs."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import xarray as xr

from harcube.analysis import cells
from harcube.analysis.anova import level_means
from harcube.analysis.best import Answer
from harcube.analysis.losses import SIDES, transfer_attribute, transfer_matrix
from harcube.analysis.query import anova_rows, ordinal_rows, subset_rows
from harcube.analysis.question import choices, conditions, main_question
from harcube.analysis.words import cell_words, metric_words
from harcube.report.charts import Dot, dot_plot, score_ticks
from harcube.report.markup import Figure, Section, figure
from harcube.report.tables import HeatMap, number, table

_MAX_MAPS = 10
_MAX_SUBSETS = 31


def scope(found: Answer) -> str:
    """The sentence that says which cells a section draws on."""
    return f" Under {cell_words(found.conditions)}." if found.conditions else ""


def mean_words(found: Answer) -> str:
    return f"mean {metric_words(found.metric)}"


def gaps(cube: xr.Dataset) -> str:
    """The sentence that says how means allow for cells without a score."""
    if not cells.is_balanced(cube).all():
        return " Only the balanced part of this partial run counts, adjusted for its gaps."
    return "" if cells.is_ok(cube).all() else " Means are adjusted for the cells without a score."


def _labels(cube: xr.Dataset, name: str) -> list[str]:
    """A factor's levels, with a star on those whose subjects overlap."""
    others = tuple(axis for axis, factor in enumerate(cells.factors(cube)) if factor != name)
    starred = np.ravel(cells.subjects_overlap(cube).any(axis=others)) & (name == "protocol")
    return [
        text + "*" * bool(star) for text, star in zip(cells.level_texts(cube, name), starred, strict=True)
    ]


def _dots(cube: xr.Dataset, name: str, chosen: int | None) -> list[Dot]:
    scores = cells.effect_scores(cube)
    axis = cells.factors(cube).index(name)
    means = np.clip(level_means(scores, [axis]), 0, 1)
    by_level = np.moveaxis(scores, axis, 0).reshape(len(means), -1)
    lows = np.fmin.reduce(by_level, axis=1)
    highs = np.fmax.reduce(by_level, axis=1)
    dots = [Dot(text, means[i], lows[i], highs[i], i == chosen) for i, text in enumerate(_labels(cube, name))]
    if cube[name].dtype.kind in "iuf":
        return dots
    return sorted(dots, key=lambda dot: -np.nan_to_num(dot.value))


def ranked_choices(found: Answer) -> list[str]:
    """The factors to choose among, the one that matters most first."""
    return sorted(choices(found.cube), key=lambda name: -found.shares.get(name, 0))


def effects(found: Answer) -> Section:
    cube = found.cube
    blocks = []
    if np.isfinite(cells.effect_scores(cube)).sum() > 1:
        dots = {n: _dots(cube, n, found.best[cells.factors(cube).index(n)]) for n in ranked_choices(found)}
        ticks = score_ticks(
            [v for own in dots.values() for dot in own for v in (dot.value, dot.low, dot.high)]
        )
        for name, own in dots.items():
            note = (
                f"{found.shares[name]:.1%} of the variance" if name in found.shares and len(dots) > 1 else ""
            )
            blocks.append(figure(name, dot_plot(own, mean_words(found), name, ticks=ticks), note=note))
    lead = (
        f"A dot is a level's mean {metric_words(found.metric)} over the other factors. Its band runs from "
        "the level's worst cell to its best. The levels of the best choice are orange."
    )
    return Section("Effects", "What each factor does", lead + scope(found) + gaps(cube), blocks)


def pair_means(cube: xr.Dataset, rows: str, columns: str) -> np.ndarray:
    """The mean score at each pair of levels of two factors."""
    axes = [cells.factors(cube).index(name) for name in (rows, columns)]
    means = np.clip(level_means(cells.effect_scores(cube), sorted(axes)), 0, 1)
    return means if axes[0] < axes[1] else means.T


def _pair_maps(pairs: Sequence[tuple[xr.Dataset, str, str]], measure: str) -> list[Figure]:
    """Heat maps on one colour scale, each with its longer factor running down."""
    turned = [(cube, a, b) if cube.sizes[a] >= cube.sizes[b] else (cube, b, a) for cube, a, b in pairs]
    drawn = [(cube, rows, columns, pair_means(cube, rows, columns)) for cube, rows, columns in turned]
    drawn = [entry for entry in drawn if np.isfinite(entry[-1]).sum() > 1]
    if not drawn:
        return []
    limits = min(np.nanmin(entry[-1]) for entry in drawn), max(np.nanmax(entry[-1]) for entry in drawn)
    form = ".3f" if limits[1] - limits[0] < 0.15 else ".2f"
    return [
        figure(
            f"{rows} × {columns}",
            HeatMap(
                means, _labels(cube, rows), _labels(cube, columns), (rows, columns), measure, form, limits
            ),
            wide=cube.sizes[columns] > 8,
        )
        for cube, rows, columns, means in drawn
    ]


def interactions(found: Answer) -> Section:
    pairs = [(found.cube, *pair) for pair in combinations(ranked_choices(found)[:5], 2)]
    lead = (
        f"Mean {metric_words(found.metric)} for each pair of levels. Where the rows' patterns differ, "
        "the best level of one factor depends on the other."
    )
    lead += scope(found) + gaps(found.cube)
    return Section("Interactions", "How the factors combine", lead, _pair_maps(pairs, mean_words(found)))


def _p(value: float | None) -> str:
    return number(value, text="< 0.001" if value is not None and value < 0.001 else None)


def anova(cube: xr.Dataset, found: Answer) -> Section:
    question = main_question(cube)
    blocks = []
    rows = anova_rows(question)
    if rows and rows[-1]["df"]:
        header = ["term", "df", "sum of squares", "F", "p", "share of variance", "partial η²"]
        lines = [
            [
                row["term"],
                row["df"],
                number(row["sum_of_squares"], ".4f"),
                number(row["F"], ",.1f"),
                _p(row["p"]),
                number(row["share"], ".1%"),
                number(row["partial_eta_squared"], ".2f"),
            ]
            for row in rows
        ]
        note = "Type II sums of squares. The residual holds the interactions that are not listed."
        blocks.append(figure("Analysis of variance", table(header, lines), note=note, wide=True))
        lines = [
            [row["factors"], number(row["r2_adjusted"], ".1%"), number(row["r2_predicted"], ".1%")]
            for row in subset_rows(question)[:_MAX_SUBSETS]
        ]
        note = "Variance explained by knowing only these factors."
        blocks.append(
            figure("Subsets of factors", table(["factors", "adjusted R²", "predicted R²"], lines), note=note)
        )
    if bands := ordinal_rows(question):
        lines = [
            [row["factor"], row["df"], number(row["likelihood_ratio"], ",.1f"), _p(row["p"])] for row in bands
        ]
        note = "On six bands of the score, cut at 0.5, 0.6, 0.7, 0.8 and 0.9."
        blocks.append(
            figure("Ordinal regression", table(["factor", "df", "likelihood ratio", "p"], lines), note=note)
        )
    lead = (
        "The shares describe this grid of levels on this data. All cells are scored on the same people, so "
        "a small p does not promise the same effect for others: for that, see the intervals over subjects."
    )
    return Section("ANOVA", "Which factor matters most", lead + scope(found), blocks)


def _without_unscored_conditions(cube: xr.Dataset) -> xr.Dataset:
    scored = dict(zip(cells.factors(cube), np.nonzero(np.atleast_1d(cells.is_ok(cube))), strict=False))
    return cells.restrict(cube, {name: np.unique(scored[name]).tolist() for name in conditions(cube)})


def situations(cube: xr.Dataset, found: Answer) -> Section:
    cube = _without_unscored_conditions(cube)
    varied = conditions(cube)
    if transfer_matrix(cube) is not None:
        varied = [name for name in varied if name not in SIDES]
    parts = {name: main_question(cube, free=[name]) for name in varied}
    parts = {name: part for name, part in parts.items() if np.isfinite(cells.effect_scores(part)).any()}
    blocks = [
        figure(name, dot_plot(_dots(part, name, None), mean_words(found), name))
        for name, part in parts.items()
    ]
    if "protocol" in parts and (alone := f"activity_{found.metric}") in cube:
        dots = _dots(parts["protocol"].assign_attrs(metric=alone), "protocol", None)
        note = "A joint label counts as right here if its activity is."
        blocks.append(
            figure("protocol, on activity alone", dot_plot(dots, metric_words(alone), "protocol"), note=note)
        )
    pairs = [(parts[name], choice, name) for choice in ranked_choices(found) for name in parts]
    pairs += [(main_question(cube, free=pair), *pair) for pair in combinations(parts, 2)]
    lead = (
        "These factors change the question, so the best choice is never picked across them. "
        f"Each figure shows mean {metric_words(found.metric)} over the choices that it does not name."
    )
    if len(found.conditions) > 1:
        lead += f" Conditions that it does not name stay at {cell_words(found.conditions)}."
    if "protocol" in parts and cells.subjects_overlap(parts["protocol"]).any():
        lead += " A protocol with a star is optimistic: it has the same people in training and test."
    return Section(
        "Conditions", "Will it hold?", lead, [*blocks, *_pair_maps(pairs[:_MAX_MAPS], mean_words(found))]
    )


def transfer(cube: xr.Dataset, found: Answer) -> Section:
    blocks = []
    attribute = transfer_attribute(cube)
    if (matrix := transfer_matrix(cube)) is not None:
        parts = {f"From one {attribute} to another": matrix}
        for name in ranked_choices(found)[:1]:
            texts = cells.level_texts(matrix, name)[:_MAX_MAPS]
            parts = {f"{name} = {text}": cells.restrict(matrix, {name: [i]}) for i, text in enumerate(texts)}
        for title, part in parts.items():
            means = pair_means(part, *SIDES)
            if np.isfinite(means).any():
                names = [cells.level_texts(part, side) for side in SIDES]
                drawn = HeatMap(
                    means, names[0], names[1], ("trained", "tested"), mean_words(found), limits=(0, 1)
                )
                note = (
                    "Optimistic: the same people are on both sides."
                    if cells.subjects_overlap(part).any()
                    else ""
                )
                blocks.append(figure(title, drawn, note=note, wide=len(names[1]) > 8))
    lead = (
        f"Mean {metric_words(found.metric)} of a model that is trained on the row's {attribute} "
        "and tested on the column's."
    )
    return Section("Transfer", "Transfer matrix", lead, blocks)
