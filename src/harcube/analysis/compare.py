"""Compares the levels of a factor, or two cubes, subject by subject."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from harcube.analysis import cells, paired
from harcube.analysis.best import best_cell, caveats
from harcube.analysis.query import Where
from harcube.analysis.question import CONDITIONS, conditions, main_question
from harcube.analysis.words import cell_words, counted, listing
from harcube.errors import InputError, unknown_name
from harcube.evaluation.metrics import METRICS


def compare_levels(
    cube: xr.Dataset, by: str, *, where: Where = None, metric: str | None = None
) -> dict[str, Any]:
    """Tests each level of a factor against each other, on the subjects' scores.

    A subject's score is the mean over the other factors, in the cells that every level has. Each other
    condition, such as the protocol, is held at one level.

    Parameters
    ----------
    cube : xarray.Dataset
        A study's cube, from `harcube.run` or `harcube.open_cube`.
    by : str
        The factor.
    where : mapping, optional
        For some factors, the level or the list of levels to keep.
    metric : str, optional
        "f1_macro", "accuracy", "balanced_accuracy" or "f_measure". By default the study's own metric.

    Returns
    -------
    dict
        As ``harcube compare --by`` prints it with ``--json``: `levels`, `pairs`, `friedman` and `notes`.

    Raises
    ------
    harcube.InputError
        For a factor, level or metric that the cube lacks, or fewer than two levels with a score.

    Examples
    --------
    >>> compare_levels(harcube.open_cube("demo"), "sensors")["pairs"][0]["p_holm"]  # doctest: +SKIP
    """
    metric = _metric(cube, metric)
    cells.check_factor(cube, by)
    cube = cells.select(cube, where)
    part = main_question(cube, free=[by] if by in CONDITIONS else ())
    by_level = np.moveaxis(_subject_scores(part, metric), cells.factors(part).index(by), 0)
    by_level = by_level.reshape(len(by_level), -1, part.sizes["subject"])
    scored = {
        level: own
        for level, own in zip(cells.levels(part, by), by_level, strict=True)
        if _has_score(own).any()
    }
    shared = np.all([_has_score(own) for own in scored.values()], axis=0)
    if len(scored) < 2 or not shared.any():
        raise InputError(
            f"The levels of {by} have too few cells with a score in common to compare. See `harcube query`, "
            "and choose levels with --where."
        )
    scores = {level: cells.mean(own[shared], axis=0) for level, own in scored.items()}
    held = {name: cells.levels(part, name)[0] for name in conditions(cube) if name != by}
    notes = [f"Held fixed: {cell_words(held)}."] * bool(held)
    if shared.sum() > 1:
        notes.append(
            f"Each subject's score is a mean of {shared.sum():,} cells. Choose among them with --where."
        )
    if missing := [cells.level_text(level) for level in cells.levels(part, by) if level not in scored]:
        notes.append(f"Left out, with no score under the same conditions: {listing(missing)}.")
    result = _tests(scores, cells.level_texts(part, "subject"))
    return {"by": by, "metric": metric, **result, "notes": [*notes, *_too_few(result), *caveats(part, None)]}


def compare_cubes(
    a: xr.Dataset, b: xr.Dataset, *, where: Where = None, metric: str | None = None
) -> dict[str, Any]:
    """Tests one cube against another on the subjects' scores, and lists what differs between them.

    A subject's score is the mean over the cells that both have, with each condition held at one level.
    Cubes with no such cell are compared by their best cells.

    Parameters
    ----------
    a, b : xarray.Dataset
        Two studies' cubes, or two versions of one study's.
    where : mapping, optional
        For some factors of either, the level or the list of levels to keep.
    metric : str, optional
        As for `compare_levels`. By default that of `a`.

    Returns
    -------
    dict
        As ``harcube compare A B`` prints it with ``--json``: `levels`, `pairs`, `best`, `cells`,
        `differences` and `notes`.

    Examples
    --------
    >>> old, new = harcube.open_cube("demo@previous"), harcube.open_cube("demo")  # doctest: +SKIP
    >>> compare_cubes(old, new)["differences"]["data"]  # doctest: +SKIP
    """
    metric = _metric(b, _metric(a, metric))
    differences = {name: _differences(facts(a), facts(b)) for name, facts in _FACTS.items()}
    if "subjects" not in a.attrs.keys() & b.attrs.keys():  # Release 0.1 kept no fingerprint of a subject.
        differences["data"] = [row for row in differences["data"] if not row["what"].startswith("subject ")]
    for name in (where or {}).keys() - {*cells.factors(a), *cells.factors(b)}:
        raise unknown_name("factor", name, [*cells.factors(a), *cells.factors(b)])
    cubes = {
        side: cells.select(cube, {k: v for k, v in (where or {}).items() if k in cells.factors(cube)})
        for side, cube in (("A", a), ("B", b))
    }
    best = {side: best_cell(cube.assign_attrs(metric=metric)) for side, cube in cubes.items()}
    parts = _shared_cells(cubes)
    if parts:
        count = int(cells.is_ok(parts["A"]).sum())
        notes = [f"Each subject's score is a mean of the {count:,} cells that both have."] * (count > 1)
    else:
        parts = {side: cells.with_seeds(cube, best[side]) for side, cube in cubes.items()}
        notes = ["The cubes have no cell in common, so their best cells are compared."]
    subjects = list(
        dict.fromkeys(name for cube in cubes.values() for name in cells.level_texts(cube, "subject"))
    )
    scores: dict[cells.Level, np.ndarray] = {}
    for side, part in parts.items():
        own = _subject_scores(part.reindex(subject=subjects), metric)
        scores[side] = cells.mean(own.reshape(-1, len(subjects)), axis=0)
        notes += [f"{side}: {note}" for note in caveats(part, None)]
    result = _tests(scores, subjects)
    if (count := result["pairs"][0]["subjects"]) < len(subjects):
        notes.append(
            f"Of {counted(len(subjects), 'subject')}, {count:,} are in both cubes, and only they are paired."
        )
    best_scores = {
        side: cells.mean(cells.numbers(cells.with_seeds(cubes[side], best[side]), metric)) for side in cubes
    }
    return {
        "metric": metric,
        **result,
        "best": [{"cube": side, "levels": best[side], "score": float(best_scores[side])} for side in cubes],
        "cells": _changed_cells(cubes, metric),
        "differences": differences,
        "notes": [*notes, *_too_few(result)],
    }


def _metric(cube: xr.Dataset, metric: str | None) -> str:
    if "subject_confusion" not in cube:
        raise InputError(f"{cube.attrs.get('name')} is not a study's cube, so it has no scores to compare.")
    if (name := metric or cube.attrs["metric"]) not in METRICS:
        raise unknown_name("score of a subject", name, METRICS)
    return str(name)


def _subject_scores(cube: xr.Dataset, metric: str) -> np.ndarray:
    """Factors × subjects; NaN where there is no test."""
    scores = cells.scorer(cube, metric)(np.nan_to_num(cells.grid(cube, "subject_confusion")))
    return np.where(cells.is_ok(cube)[..., None], scores, np.nan)


def _has_score(scores: np.ndarray) -> np.ndarray:
    return np.asarray(np.isfinite(scores).any(axis=-1))


def _tests(scores: paired.Scores, subjects: list[str]) -> dict[str, Any]:
    levels = []
    for level, own in scores.items():
        by_subject = {
            name: score for name, score in zip(subjects, own.tolist(), strict=True) if np.isfinite(score)
        }
        levels.append({"level": level, "mean": float(cells.mean(own)), "by_subject": by_subject})
    pairs = paired.pairs(scores)
    return {"levels": levels, "pairs": pairs, "friedman": paired.friedman(scores, pairs)}


def _too_few(result: Mapping[str, Any]) -> Iterator[str]:
    subjects = max(pair["subjects"] for pair in result["pairs"])
    if (least := len(result["pairs"]) * 2.0 ** (1 - subjects)) > paired.ALPHA:
        yield (
            f"With {counted(subjects, 'subject')}, no corrected p can fall below {min(least, 1):.2g}, "
            "however large the difference. Read the intervals, or add subjects."
        )


def _aligned(cubes: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Both cubes at the levels that they share, in one order. Empty if their factors differ."""
    a, b = cubes.values()
    if set(cells.factors(a)) != set(cells.factors(b)):
        return {}
    shared = {
        name: [level for level in cells.level_texts(a, name) if level in cells.level_texts(b, name)]
        for name in cells.factors(a)
    }
    return {
        side: cells.restrict(
            cube, {name: [*map(cells.level_texts(cube, name).index, own)] for name, own in shared.items()}
        ).assign_attrs(factors=list(shared), balanced_cells=None)
        for side, cube in cubes.items()
    }


def _shared_cells(cubes: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Both with a score only in the cells that each has under its main question. Empty if there is none."""
    parts = _aligned({side: main_question(cube) for side, cube in cubes.items()})
    both = np.all([cells.is_ok(part) for part in parts.values()], axis=0)
    if not parts or not both.any():
        return {}
    status = np.where(both, "ok", "")
    return {side: part.assign(status=(cells.factors(part), status)) for side, part in parts.items()}


def _changed_cells(cubes: Mapping[str, xr.Dataset], metric: str) -> list[dict[str, Any]]:
    """The shared cells whose pooled scores differ, the largest change first."""
    if not (parts := _aligned(cubes)):
        return []
    a, b = (cells.numbers(part, metric).reshape(-1) for part in parts.values())
    return [
        {"levels": cells.cell_levels(parts["A"], cells.index_of(parts["A"], flat))}
        | {"a": float(a[flat]), "b": float(b[flat]), "difference": float(a[flat] - b[flat])}
        for flat in sorted(np.flatnonzero(np.abs(a - b) > 0), key=lambda flat: -abs(a[flat] - b[flat]))
    ]


def _data_facts(cube: xr.Dataset) -> dict[str, Any]:
    """Fingerprints, which change with any sample or label."""
    marks = {"source": cube.attrs.get("data", {}), "subject": cube.attrs.get("subjects", {})}
    facts = {f"{kind} {name}": mark[:8] for kind, own in marks.items() for name, mark in own.items()}
    return facts | {"subjects": cells.level_texts(cube, "subject"), "labels": cells.level_texts(cube, "true")}


def _flattened(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """A nested table as a flat one, with keys as `--set` takes them."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= _flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return flat


def _settings_facts(cube: xr.Dataset) -> dict[str, Any]:
    facts = _flattened(cube.attrs.get("study", {}))
    return {key: value for key, value in facts.items() if key not in ("name", "description")}


_FACTS = {
    "data": _data_facts,
    "settings": _settings_facts,
    "versions": lambda cube: cube.attrs.get("versions", {}),
}


def _differences(a: Mapping[str, Any], b: Mapping[str, Any]) -> list[dict[str, Any]]:
    return [{"what": key, "a": a.get(key), "b": b.get(key)} for key in {**a, **b} if a.get(key) != b.get(key)]
