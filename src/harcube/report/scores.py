"""Sections on single cells: their costs, errors, subjects, positions and rejections, and the table of all."""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr
from markupsafe import Markup

from harcube.analysis import cells, uncertainty
from harcube.analysis.best import Answer
from harcube.analysis.words import cell_words, counted, metric_words
from harcube.evaluation.metrics import METRICS, ratio
from harcube.report.charts import Dot, cost_plot, dot_plot
from harcube.report.effects import scope
from harcube.report.markup import Figure, Section, element, figure
from harcube.report.tables import HeatMap, number, table

_MAX_ROWS = 2000
_MAX_LEADERS = 10
_MAX_SUBJECTS = 30


def ranked(cube: xr.Dataset) -> Iterator[cells.Index]:
    """The cells that have a score: the best first, and those whose subjects overlap last."""
    scores = cells.numbers(cube, cells.metric_name(cube)).reshape(-1)
    widths = cells.numbers(cube, "n_inputs").reshape(-1)
    order = np.lexsort((widths, -scores, cells.subjects_overlap(cube).reshape(-1)))
    return (cells.index_of(cube, flat) for flat in order[np.isfinite(scores[order])])


def varied_levels(cube: xr.Dataset) -> dict[int, tuple[str, list[str]]]:
    """For each axis that has several levels, its factor and their texts."""
    names = cells.factors(cube)
    return {a: (name, cells.level_texts(cube, name)) for a, name in enumerate(names) if cube.sizes[name] > 1}


def short_name(varied: Mapping[int, tuple[str, list[str]]], index: cells.Index) -> str:
    """A cell's levels alone; a number keeps its factor's name."""
    named = ((name, texts[index[axis]]) for axis, (name, texts) in varied.items())
    return (
        " · ".join(f"{name} {text}" if text[:1].isdigit() else text for name, text in named) or "the recipe"
    )


def costs(found: Answer) -> Section:
    timed = [index for index in ranked(found.cube) if np.isfinite(found.costs_us[index])][:_MAX_ROWS]
    blocks = []
    if len(timed) > 1 and found.best in timed:
        varied = varied_levels(found.cube)
        names = [short_name(varied, index) for index in timed]
        scores, costs_us = (np.array([values[i] for i in timed]) for values in (found.scores, found.costs_us))
        front: list[int] = []
        for i in np.argsort(costs_us, kind="stable"):
            if not front or scores[i] > scores[front[-1]]:
                front.append(int(i))
        plot = cost_plot(costs_us, scores, names, front, timed.index(found.best), metric_words(found.metric))
        rows = [
            [names[i], number(scores[i]), number(costs_us[i], ",.1f")] for i in front[::-1][:_MAX_LEADERS]
        ]
        blocks = [
            figure("Score against cost", plot, note="Each dot is a choice."),
            figure(
                "Unbeaten for their cost",
                table(["choice", metric_words(found.metric), "µs a window"], rows),
            ),
        ]
    lead = (
        "The time to label one window, features included, on the computer that ran the study. "
        "It ranks the choices; a phone's times will differ."
    )
    return Section("Cost", "What a prediction costs", lead + scope(found), blocks)


def _confusion(found: Answer, index: cells.Index, title: str) -> Figure:
    counts = np.nansum(cells.grid(found.cube, "confusion")[index], axis=0)
    labels = np.array(cells.level_texts(found.cube, "true"), object)
    tested = counts.sum(axis=1) > 0
    named = tested | (counts.sum(axis=0) > 0)
    shares = ratio(counts, counts.sum(axis=1, keepdims=True))
    errors = np.nan_to_num(shares) * (1 - np.eye(len(labels)))
    true, predicted = np.unravel_index(errors.argmax(), errors.shape)
    note = f"{cell_words(found.choice(index))}. " if found.choice(index) else ""
    if errors.max() >= 0.005:
        note += f"The largest error: {errors.max():.0%} of {labels[true]} is taken for {labels[predicted]}."
    drawn = HeatMap(
        100 * shares[np.ix_(tested, named)],
        list(labels[tested]),
        list(labels[named]),
        ("true", "predicted"),
        "% of the true class’s windows",
        form=".0f",
        limits=(0, 100),
    )
    return figure(title, drawn, note=note, wide=named.sum() > 9)


def confusions(found: Answer) -> Section:
    blocks = [_confusion(found, found.best, "The best choice" if found.choice(found.best) else "The recipe")]
    if found.cheapest is not None:
        blocks.append(_confusion(found, found.cheapest, "The cheapest nearly as good"))
    lead = "Each row shows where the windows of one class went, in percent."
    return Section("Errors", "What is taken for what", lead + scope(found), blocks)


def _scores_by(found: Answer, variable: str) -> np.ndarray:
    return cells.scorer(found.cube, found.metric if found.metric in METRICS else "f1_macro")(
        np.nan_to_num(cells.grid(found.cube, variable))
    )


def subjects(found: Answer) -> Section:
    blocks = []
    lead = ""
    if found.subjects > 1:
        own = _scores_by(found, "subject_confusion")[found.best]
        named = zip(cells.level_texts(found.cube, "subject"), own, strict=True)
        dots = sorted(
            (Dot(name, score) for name, score in named if np.isfinite(score)), key=lambda d: -d.value
        )
        lead = (
            f"From person to person, {metric_words(found.metric)} runs from {dots[-1].value:.3f} to "
            f"{dots[0].value:.3f}, with a median of {np.nanmedian(own):.3f}."
        )
        note = ""
        if len(dots) > _MAX_SUBJECTS:
            note = f"{_MAX_SUBJECTS} of {len(dots)}, evenly spaced from the best to the worst."
            dots = [dots[i] for i in np.linspace(0, len(dots) - 1, _MAX_SUBJECTS).round().astype(int)]
        title = "Each subject under the best choice" if found.choice(found.best) else "Each subject"
        blocks.append(figure(title, dot_plot(dots, metric_words(found.metric), "subject"), note=note))
    leaders = [index for index in ranked(found.cube) if np.isfinite(found.margins[index])][:_MAX_LEADERS]
    if len(leaders) > 1:
        varied = varied_levels(found.cube)
        dots = [
            Dot(short_name(varied, i), found.scores[i], low, high, i == found.best)
            for i in leaders
            for low, high in [found.interval(i) or (0, 1)]
        ]
        plot = dot_plot(dots, metric_words(found.metric), "choice")
        blocks.append(figure("The leading choices", plot, note="With 95% intervals over subjects."))
    return Section("Subjects", "Spread over people", lead + scope(found), blocks)


def positions(found: Answer) -> Section:
    blocks = []
    if found.cube.sizes.get("test_position", 0) > 1:
        scores = _scores_by(found, "position_confusion")
        leaders = [index for index in ranked(found.cube) if np.isfinite(scores[index]).sum() > 1][
            :_MAX_LEADERS
        ]
        if leaders:
            varied = varied_levels(found.cube)
            values = np.array([scores[index] for index in leaders])
            names = [short_name(varied, index) for index in leaders]
            places = cells.level_texts(found.cube, "test_position")
            drawn = HeatMap(values, names, places, ("choice", "position"), metric_words(found.metric), ".3f")
            blocks.append(figure(f"The {metric_words(found.metric)} at each position", drawn, wide=True))
    lead = "The leading choices that are tested on several positions, scored on each."
    return Section("Positions", "Where the phone is carried", lead + scope(found), blocks)


def rejection(cube: xr.Dataset) -> Section:
    known, unknown = (cells.numbers(cube, name) for name in ("known_rejected", "unknown_rejected"))
    scores = cells.numbers(cube, cells.metric_name(cube))
    varied = varied_levels(cube)
    is_optimistic = cells.subjects_overlap(cube)
    rows = [
        [
            short_name(varied, i) + " (optimistic)" * bool(is_optimistic[i]),
            number(known[i], ".1%"),
            number(unknown[i], ".1%"),
            number(scores[i]),
        ]
        for i in ranked(cube)
        if np.isfinite(known[i]) or np.isfinite(unknown[i])
    ]
    header = ["cell", "known rejected", "unknown rejected", metric_words(cells.metric_name(cube))]
    note = f"The best 40 of {len(rows):,} cells." if len(rows) > 40 else ""
    blocks = (
        [figure("Windows labelled unknown", table(header, rows[:40]), note=note, wide=True)] if rows else []
    )
    lead = (
        "A good recipe rejects few windows of the activities that it was trained on, and most of the others."
    )
    return Section("Rejection", "None of these", lead, blocks)


def _badges(cube: xr.Dataset, found: Answer) -> np.ndarray:
    """Each cell's standing in the answer. Every seed of a choice shares it."""
    own = np.where(found.tied, "tied", "").astype(object)
    if found.cheapest is not None:
        own[found.cheapest] = "cheapest"
    own[found.best] = "best" if found.choice(found.best) else ""
    badges = np.full(cells.shape(cube), "", object)
    fixed = {name: cells.levels(cube, name).index(level) for name, level in found.conditions.items()}
    where = [slice(fixed[n], fixed[n] + 1) if n in fixed else slice(None) for n in cells.factors(cube)]
    badges[(*where, ...)] = own
    return badges


def all_cells(cube: xr.Dataset, found: Answer) -> Section:
    metric = found.metric
    varied = varied_levels(cube)
    shown = [metric, *METRICS, "activity_f1_macro"]
    if int(np.nansum(cells.grid(found.cube, "confusion")[found.best], axis=(0, 2)).astype(bool).sum()) == 2:
        shown += ["sensitivity", "specificity"]
    columns = {metric_words(name): (cells.numbers(cube, name), ".3f") for name in shown if name in cube}
    if metric in METRICS and "subject_confusion" in cube:
        margins = uncertainty.margins(cells.grid(cube, "subject_confusion"), cells.scorer(cube, metric))
        first, *rest = columns.items()
        columns = dict([first, ("± 95%", (margins, ".3f")), *rest])
    if "n_inputs" in cube.data_vars:
        columns["inputs"] = (cells.numbers(cube, "n_inputs"), ",.0f")
    columns["µs a window"] = (cells.numbers(cube, "cost_us"), ",.1f")
    is_optimistic = cells.subjects_overlap(cube)
    badges = _badges(cube, found)
    order = list(ranked(cube))
    rows = []
    for index in order[:_MAX_ROWS]:
        marks = [mark for mark in (badges[index], "optimistic" if is_optimistic[index] else "") if mark]
        rows.append(
            [
                *(texts[index[axis]] for axis, (_, texts) in varied.items()),
                Markup(" ").join(element("span", mark, class_=f"badge {mark}") for mark in marks),
                *(number(values[index], form) for values, form in columns.values()),
            ]
        )
    header = [*(name for name, _ in varied.values()), "note", *columns]
    drawn = table(header, rows, text_columns=len(varied) + 1)
    note = counted(len(order), "cell") + "."
    if len(order) > _MAX_ROWS:
        note = f"The best {_MAX_ROWS:,} of {note} `harcube query --csv` lists all."
    lead = "Choose a heading to sort. A tied cell cannot be told from the best with these subjects."
    if is_optimistic.any():
        lead += " An optimistic cell had the same people in training and test."
    return Section("Cells", "Every score", lead, [figure("All cells", drawn, note=note, wide=True)])
