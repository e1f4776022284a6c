"""A cube as rows that are ready for JSON, a terminal table or a spreadsheet."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from harcube.analysis import cells
from harcube.analysis.anova import anova_table, subset_table
from harcube.analysis.question import question_factors
from harcube.errors import InputError

Row = dict[str, Any]
Where = Mapping[str, Sequence[cells.Level] | cells.Level] | None


def query(
    cube: xr.Dataset,
    *,
    by: Sequence[str] = (),
    where: Where = None,
    metric: str | None = None,
    top: int | None = None,
) -> list[Row]:
    """The rows of `harcube query`: the best first, and those without a score last.

    Parameters
    ----------
    cube : xarray.Dataset
        A study's cube, from `harcube.run` or `harcube.open_cube`.
    by : sequence of str, optional
        Factors to keep, with the mean over the others. A condition such as the protocol is always kept. The
        means of a partial cube come from its balanced part. By default there is one row a cell.
    where : mapping, optional
        For some factors, the level or the list of levels to keep.
    metric : str, optional
        A score such as "accuracy", or a cost such as "cost_us". By default the study's own metric.
    top : int, optional
        The most rows to give.

    Returns
    -------
    list of dict
        Each row has its levels, every score and cost (None where there is none), and `flatters`, which is
        true if one person was on both sides of a split. A cell adds `status` and `reason`, and a mean the
        number of its `cells`.

    Raises
    ------
    harcube.InputError
        For a factor, level or metric that the cube lacks.

    Examples
    --------
    >>> import harcube
    >>> from harcube.analysis.query import query
    >>> factors = {"sensors": ["acc", "mag"], "features": ["fs1", "fs5"]}
    >>> study = {"recipe": {"classifier": "gnb", "position": "belt"}, "factors": factors}
    >>> cube = harcube.run(study, "simulated", inline=True, progress=False)
    >>> [(row["sensors"], row["cells"]) for row in query(cube, by=["sensors"])]
    [('acc', 2), ('mag', 2)]
    """
    if top is not None and top < 1:
        raise InputError(f"top is {top}: ask for at least one row.")
    metric = cells.metric_name(cube, metric)
    by = [by] if isinstance(by, str) else list(dict.fromkeys(by))
    for name in by:
        cells.check_factor(cube, name)
    cube = cells.select(cube, where)
    columns = [metric, *(name for name in cells.metrics(cube) if name != metric)]
    kept = list(dict.fromkeys([*by, *question_factors(cube)]))
    rows = _mean_rows(cube, kept, columns) if by else _cell_rows(cube, columns)
    sign = 1 if metric in cells.LOWER_IS_BETTER else -1
    return sorted(rows, key=lambda row: np.inf if row[metric] is None else sign * row[metric])[:top]


def _rows(cube: xr.Dataset, names: Sequence[str], columns: Mapping[str, np.ndarray]) -> list[Row]:
    combinations = product(*(cells.levels(cube, name) for name in names))
    lists = {name: np.reshape(values, -1).tolist() for name, values in columns.items()}
    return [
        dict(zip(names, combination, strict=True))
        | {name: _plain(name, values[flat]) for name, values in lists.items()}
        for flat, combination in enumerate(combinations)
    ]


def _plain(name: str, value: Any) -> Any:
    if not isinstance(value, float):
        return value
    if not np.isfinite(value):
        return None
    return int(value) if name.startswith("n_") and value.is_integer() else value


def _cell_rows(cube: xr.Dataset, metrics: Sequence[str]) -> list[Row]:
    columns = {"status": cells.texts(cube, "status")}
    columns |= {name: cells.numbers(cube, name) for name in metrics}
    columns |= {"flatters": cells.subjects_overlap(cube), "reason": cells.texts(cube, "reason")}
    return _rows(cube, cells.factors(cube), columns)


def _mean_rows(cube: xr.Dataset, by: Sequence[str], metrics: Sequence[str]) -> list[Row]:
    names = cells.factors(cube)
    order = [names.index(name) for name in [*by, *(name for name in names if name not in by)]]
    others = tuple(range(len(by), len(names)))
    counted = cells.is_ok(cube)
    if any(cube.sizes[name] > 1 for name in names if name not in by):
        counted = counted & cells.is_balanced(cube)
    columns = {
        name: cells.mean(np.where(counted, cells.numbers(cube, name), np.nan).transpose(order), others)
        for name in metrics
    }
    columns["cells"] = counted.transpose(order).sum(axis=others)
    columns["flatters"] = (counted & cells.subjects_overlap(cube)).transpose(order).any(axis=others)
    return _rows(cube, by, columns)


def anova_rows(cube: xr.Dataset, *, where: Where = None, metric: str | None = None) -> list[Row]:
    """The analysis of variance of a cube's scores, with type II sums of squares.

    Parameters
    ----------
    cube : xarray.Dataset
        A study's cube, from `harcube.run` or `harcube.open_cube`.
    where : mapping, optional
        For some factors, the level or the list of levels to keep.
    metric : str, optional
        A score such as "accuracy", or a cost such as "cost_us". By default the study's own metric.

    Returns
    -------
    list of dict
        A row for each factor, for each pair where enough cells remain, and for the residual: `term`, `df`,
        `sum_of_squares`, `F`, `p`, `share` (of the total sum of squares), `partial_eta_squared` and
        `flatters`. Empty unless at least two cells differ in a factor and in their scores.

    Raises
    ------
    harcube.InputError
        For a factor, level or metric that the cube lacks.

    Examples
    --------
    >>> import harcube
    >>> from harcube.analysis.query import anova_rows
    >>> factors = {"sensors": ["acc", "mag"], "features": ["fs1", "fs5"]}
    >>> study = {"recipe": {"classifier": "gnb", "position": "belt"}, "factors": factors}
    >>> cube = harcube.run(study, "simulated", inline=True, progress=False)
    >>> anova_rows(cube)[0]["term"]
    'sensors'
    """
    cube = cells.select(cube, where)
    return _flagged(cube, anova_table(*_replicates_last(cube, metric)))


def subset_rows(cube: xr.Dataset, *, where: Where = None, metric: str | None = None) -> list[Row]:
    """How much of the variance in the scores each subset of the factors explains, with all its interactions.

    Parameters
    ----------
    cube : xarray.Dataset
        A study's cube, from `harcube.run` or `harcube.open_cube`.
    where : mapping, optional
        For some factors, the level or the list of levels to keep.
    metric : str, optional
        A score such as "accuracy", or a cost such as "cost_us". By default the study's own metric.

    Returns
    -------
    list of dict
        A row for each subset: `factors`, `r2_adjusted`, `r2_predicted` (from the PRESS statistic) and
        `flatters`. Without seeds as replicates, the set of all factors leaves out its highest interaction.

    Raises
    ------
    harcube.InputError
        For a factor, level or metric that the cube lacks.

    References
    ----------
    Saylam, Shoaib and Durmaz İncel (2020). Exploring the parameter space of human activity recognition with
    mobile devices. Turkish Journal of Electrical Engineering and Computer Sciences, Table 9.

    Examples
    --------
    >>> import harcube
    >>> from harcube.analysis.query import subset_rows
    >>> factors = {"sensors": ["acc", "mag"], "features": ["fs1", "fs5"]}
    >>> study = {"recipe": {"classifier": "gnb", "position": "belt"}, "factors": factors}
    >>> cube = harcube.run(study, "simulated", inline=True, progress=False)
    >>> len(subset_rows(cube))
    3
    """
    cube = cells.select(cube, where)
    return _flagged(cube, subset_table(*_replicates_last(cube, metric)))


def ordinal_rows(cube: xr.Dataset, *, where: Where = None, metric: str | None = None) -> list[Row]:
    """A test of each factor in a proportional-odds regression on six bands of the score.

    The bands are cut at 0.5, 0.6, 0.7, 0.8 and 0.9.

    Parameters
    ----------
    cube : xarray.Dataset
        A study's cube, from `harcube.run` or `harcube.open_cube`.
    where : mapping, optional
        For some factors, the level or the list of levels to keep.
    metric : str, optional
        A score such as "accuracy". By default the study's own metric.

    Returns
    -------
    list of dict
        A row for each factor: `factor`, `df`, `likelihood_ratio`, `p` and `flatters`. Empty if all the scores
        lie in one band, or there are too few cells.

    Raises
    ------
    harcube.InputError
        For a factor, level or metric that the cube lacks, and for a cost as the metric.

    References
    ----------
    Saylam, Shoaib and Durmaz İncel (2020). Exploring the parameter space of human activity recognition with
    mobile devices. Turkish Journal of Electrical Engineering and Computer Sciences, section 4.4.

    Examples
    --------
    >>> import harcube
    >>> from harcube.analysis.query import ordinal_rows
    >>> factors = {"sensors": ["acc", "mag"], "seed": list(range(6))}
    >>> study = {"recipe": {"classifier": "gnb", "position": "belt"}, "factors": factors}
    >>> cube = harcube.run(study, "simulated", inline=True, progress=False)
    >>> [row["factor"] for row in ordinal_rows(cube)]
    ['sensors']
    """
    from harcube.analysis.ordinal import ordinal_table

    if cells.metric_name(cube, metric) in cells.COSTS:
        raise InputError(f"The bands run from 0 to 1, and {metric} does not: choose a score as the metric.")
    cube = cells.select(cube, where)
    return _flagged(cube, ordinal_table(*_replicates_last(cube, metric)))


def _replicates_last(cube: xr.Dataset, metric: str | None) -> tuple[np.ndarray, list[str]]:
    scores = cells.effect_scores(cube, metric)
    names = cells.factors(cube)
    if cells.REPLICATE in names:
        scores = np.moveaxis(scores, names.index(cells.REPLICATE), -1)
        names.remove(cells.REPLICATE)
    return scores, names


def _flagged(cube: xr.Dataset, rows: list[Row]) -> list[Row]:
    is_optimistic = bool((cells.subjects_overlap(cube) & cells.is_balanced(cube)).any())
    return [row | {"flatters": is_optimistic} for row in rows]
