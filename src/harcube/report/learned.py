"""Sections on what the recipes learned: selected features, prototypes, components and codewords."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from harcube.analysis import cells
from harcube.analysis.best import Answer
from harcube.analysis.words import duration_words
from harcube.evaluation.metrics import ratio
from harcube.report.charts import alignment_plot, bar_chart, gallery
from harcube.report.markup import Figure, Section, figure
from harcube.report.scores import ranked, short_name, varied_levels
from harcube.report.tables import HeatMap

_SELECT_APART = ("selector", "target", "recipe", "frame")
_MAX_RATE_TABLES = 6
_MAX_FEATURES = 25
_MAX_COMPONENTS = 5
_MAX_CHANNELS = 12
_MAX_WORDS = 8


def details_by_rank(cube: xr.Dataset, key: str) -> Iterator[tuple[Any, cells.Index]]:
    """What the cells' details hold under `key`, the best cell first."""
    details = cells.texts(cube, "details")
    for index in ranked(cube):
        if f'"{key}"' in details[index] and (value := json.loads(details[index]).get(key)):
            yield value, index


def _best_detail(cube: xr.Dataset, found: Answer, key: str) -> tuple[Any, str]:
    for source in (found.cube, cube):
        for value, index in details_by_rank(source, key):
            return value, f"From the first fold of {short_name(varied_levels(source), index)}."
    return None, ""


def _selection_rates(cube: xr.Dataset) -> list[Figure]:
    if "selection_rate" not in cube:
        return []
    rates = cells.grid(cube, "selection_rate")
    varied = varied_levels(cube)
    # The best cell of each selector and target: they select for different ends.
    apart = {axis: entry for axis, entry in varied.items() if entry[0] in _SELECT_APART}
    protocol = {axis: entry for axis, entry in varied.items() if entry[0] in ("protocol", "position")}
    # With several protocols or positions, those are the columns, as in Appendix A of Üstev (2015).
    tables, columns = (apart, protocol) if protocol else ({}, apart)
    best: dict[str, dict[str, cells.Index]] = {}
    for index in ranked(cube):
        if np.isfinite(rates[index]).any():
            title = "Selection rates" + (f" of {short_name(tables, index)}" if tables else "")
            best.setdefault(title, {}).setdefault(short_name(columns, index) if columns else "kept", index)
    return [
        _rates_figure(cube, title, best[title], list(columns), with_mean=bool(protocol))
        for title in list(best)[:_MAX_RATE_TABLES]
    ]


def _rates_figure(
    cube: xr.Dataset, title: str, best: dict[str, cells.Index], apart: list[int], *, with_mean: bool
) -> Figure:
    """`best` holds the cell of each column, and `apart` the axes in which the columns differ."""
    rates = cells.grid(cube, "selection_rate")
    shown = sorted(best, key=lambda name: [best[name][axis] for axis in apart])
    values = np.array([rates[best[name]] for name in shown]).T
    features = cells.level_texts(cube, "feature")
    what = "feature"
    if all(cells.document(cube, "settings", index).get("by_type") for index in best.values()):
        types = np.array([name.split(".")[:2][-1] for name in features])
        what = "feature type"
        features = list(dict.fromkeys(types.tolist()))
        values = np.array([cells.mean(values[types == name], 0) for name in features])
    totals = np.nansum(values, axis=1)
    top = [i for i in np.argsort(-totals, kind="stable")[:_MAX_FEATURES] if totals[i] > 0]
    if with_mean and len(shown) > 1:
        values = np.column_stack([values, cells.mean(values, 1)])
        shown.append("mean")
    axes = (what, " and ".join(cells.factors(cube)[axis] for axis in apart) or "best cell")
    drawn = HeatMap(values[top], [features[i] for i in top], shown, axes, "folds that kept it", ".0%", (0, 1))
    note = (
        f"The share of folds that kept each {what}, in {'each column’s' if apart else 'the'} best cell. "
        f"{len(top)} of the {int((totals > 0).sum())} {what}s that were ever kept."
    )
    return figure(title, drawn, note=note, wide=len(shown) > 6)


def _ranking(cube: xr.Dataset) -> list[Figure]:
    votes = cube.attrs.get("feature_ranking") or {}
    types = list(dict.fromkeys(name for own in votes.values() for name in own))
    if not types:
        return []
    values = np.array([[own.get(name, np.nan) for own in votes.values()] for name in types], float)
    order = np.argsort(-np.nansum(values, axis=1), kind="stable")
    drawn = HeatMap(
        values[order], [types[i] for i in order], list(votes), ("type", "position"), "votes", ".0f"
    )
    note = "Votes of recursive elimination, chi-squared and permutation importance, for each position."
    return [figure("Feature ranking", drawn, note=note, wide=len(votes) > 8)]


def _feature_costs(cube: xr.Dataset) -> list[Figure]:
    timed = list(details_by_rank(cube, "feature_costs_us"))
    if not timed:
        return []
    costs, index = max(timed, key=lambda entry: len(entry[0]))
    names = sorted(costs, key=lambda name: -costs[name])
    values = [costs[name] for name in names]
    drawn = bar_chart(names, values, [duration_words(value) for value in values], "time a window")
    sensors = cells.document(cube, "settings", index).get("sensors")
    return [figure("Feature costs", drawn, note=f"Each type alone, for one window of {sensors}.")]


def features(cube: xr.Dataset) -> Section:
    return Section(
        "Features",
        "Which features count",
        "",
        [*_selection_rates(cube), *_ranking(cube), *_feature_costs(cube)],
    )


def prototypes(cube: xr.Dataset, found: Answer) -> Section:
    blocks = []
    chosen, source = _best_detail(cube, found, "prototypes")
    if chosen:
        drawn = gallery(
            [(f"{one['label']} · {one['channel']}", [one["values"]]) for one in chosen], one_scale=True
        )
        blocks.append(figure("Prototypes", drawn, note=f"{source} All on one scale.", wide=True))
    match, source = _best_detail(cube, found, "alignment")
    if match and match["path"]:
        drawn = alignment_plot(match["query"], match["window"], match["path"])
        note = f"{source} Label: {match['label']}. Grey lines join the samples that time warping matches."
        blocks.append(figure("One alignment", drawn, note=note, wide=True))
    return Section(
        "Shapes", "The shapes that it looks for", "A window is described by its distances to these.", blocks
    )


def _codewords(book: dict[str, Any], own: np.ndarray, whose: str, source: str) -> list[Figure]:
    """One sensor's, since sensors differ in unit."""
    use = np.asarray(book["use"], float)[:, own]
    use = np.nan_to_num(ratio(use, use.sum(axis=1, keepdims=True)))
    # Words that serve the same class stand together.
    order = np.lexsort((-use.max(axis=0), use.argmax(axis=0)))
    numbers = [f"{word + 1:02d}" for word in order]
    labels = [str(label) for label in book["labels"]]
    measure = "square root of the share of use; darker is more"
    drawn = HeatMap(np.sqrt(use[:, order]), labels, numbers, ("class", "codeword"), measure, form="")
    note = f"{source} Darker where a class uses a word more."
    blocks = [figure(f"Codeword use{whose}", drawn, note=note, wide=True)]
    if len(book.get("words", [])) == len(book["use"][0]):
        # The most used words alone would all be flat: they are the postures at rest.
        ranks = np.linspace(0, len(own) - 1, min(len(own), _MAX_WORDS)).round().astype(int)
        shown = {w + 1: book["words"][own[w]] for w in np.argsort(-use.sum(axis=0), kind="stable")[ranks]}
        words = gallery([(f"word {w:02d}", [word]) for w, word in shown.items()], one_scale=True)
        note = f"{len(shown)} of {len(own)}, from the most to the least used, on one scale."
        blocks.append(figure(f"Codewords{whose}", words, note=note, wide=True))
    return blocks


def components(cube: xr.Dataset, found: Answer) -> Section:
    blocks = []
    learned, source = _best_detail(cube, found, "components")
    if learned := {channel: own[:_MAX_COMPONENTS] for channel, own in (learned or {}).items() if own}:
        real_first = sorted(learned, key=lambda name: name.count("_"))
        pictures = [(name, learned[name]) for name in real_first]
        key = [f"component {order + 1}" for order in range(max(map(len, learned.values())))]
        if len(pictures) > _MAX_CHANNELS:
            source += f" The first {_MAX_CHANNELS} of {len(pictures)} channels."
        drawn = gallery(pictures[:_MAX_CHANNELS], one_scale=False, legend=key)
        blocks.append(figure("Learned components", drawn, note=source, wide=True))
    book, source = _best_detail(cube, found, "codewords")
    if book:
        owners = np.array(book.get("sensors") or [""] * len(book["use"][0]))
        for sensor in dict.fromkeys(owners.tolist()):
            blocks += _codewords(book, np.flatnonzero(owners == sensor), sensor and f" of {sensor}", source)
    return Section("Learned", "What the representation learned", "", blocks)


def cell_notes(cube: xr.Dataset) -> list[str]:
    return list(dict.fromkeys(str(note) for notes, _ in details_by_rank(cube, "notes") for note in notes))
