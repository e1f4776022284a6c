"""A cube's answer: the best choice, how sure it is, and the same in plain sentences."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from harcube.analysis import cells, uncertainty
from harcube.analysis.losses import losses
from harcube.analysis.query import anova_rows
from harcube.analysis.question import choices, conditions, main_question, pool_replicates
from harcube.analysis.words import cell_words, counted, duration_words, listing, metric_words
from harcube.errors import InputError
from harcube.evaluation.metrics import METRICS
from harcube.evaluation.mistakes import mislabelled_notes

NEARLY_AS_GOOD = 0.01
# Costs are timings: a smaller saving may be noise.
_CHEAPER = 0.8
_NAMED_TIES = 5


@dataclass(frozen=True)
class Answer:
    """The best choice and how sure it is. Indices refer to `cube`: comparable cells, pooled over seeds."""

    cube: xr.Dataset
    metric: str
    scores: np.ndarray
    costs_us: np.ndarray
    best: cells.Index
    cheapest: cells.Index | None
    margins: np.ndarray
    tied: np.ndarray
    subjects: int
    score_of_choosing: float | None
    shares: dict[str, float]
    conditions: dict[str, cells.Level]

    def choice(self, index: cells.Index) -> dict[str, cells.Level]:
        levels = cells.cell_levels(self.cube, index)
        return {name: levels[name] for name in choices(self.cube)}

    def ties(self) -> list[cells.Index]:
        """The other cells that cannot be told from the best, the highest score first."""
        tied = [tuple(index) for index in np.argwhere(self.tied).tolist()]
        return sorted((index for index in tied if index != self.best), key=lambda index: -self.scores[index])

    def interval(self, index: cells.Index) -> tuple[float, float] | None:
        score = float(self.scores[index])
        margin = float(self.margins[index])
        return (max(score - margin, 0.0), min(score + margin, 1.0)) if np.isfinite(margin) else None


def best_index(cube: xr.Dataset) -> cells.Index | None:
    """The best cell's index. Ties go to the fewest features, never to a timing, which varies."""
    metric = cells.metric_name(cube)
    scores = cells.numbers(cube, metric).reshape(-1)
    if not np.isfinite(scores).any():
        return None
    sign = 1 if metric in cells.LOWER_IS_BETTER else -1
    return cells.index_of(cube, np.lexsort((cells.numbers(cube, "n_inputs").reshape(-1), sign * scores))[0])


def best_cell(cube: xr.Dataset) -> dict[str, cells.Level]:
    """The level of every factor in the best cell of a cube.

    Each condition, such as the protocol, is held at its first level that has a score without subjects on both
    sides of a split. Scores are averaged over seeds, and equal scores go to the fewest features.

    Parameters
    ----------
    cube : xarray.Dataset
        A study's cube, from `harcube.run` or `harcube.open_cube`.

    Returns
    -------
    dict
        The level of each factor, ready for `cube.sel`.

    Raises
    ------
    harcube.InputError
        If no cell has a score.

    Examples
    --------
    >>> import harcube
    >>> from harcube.analysis.best import best_cell
    >>> factors = {"sensors": ["acc", "mag"], "features": ["fs1", "fs5"]}
    >>> study = {"recipe": {"classifier": "gnb", "position": "belt"}, "factors": factors}
    >>> cube = harcube.run(study, "simulated", inline=True, progress=False)
    >>> best_cell(cube)["sensors"]
    'acc'
    """
    comparable = pool_replicates(main_question(cube))
    index = best_index(comparable)
    if index is None:
        raise InputError("No cell of this study has a score, so none is best: query it to see the reasons.")
    return cells.cell_levels(comparable, index)


def cell_at(cube: xr.Dataset, levels: Mapping[str, cells.Level]) -> tuple[int, dict[str, cells.Level]]:
    """The flat index and the levels of the best cell among those that have these levels."""
    part = cells.select(cube, levels)
    if several := [name for name in levels if part.sizes[name] != 1]:
        raise InputError(f"Predictions are those of one cell. Give one level of {several[0]}.")
    if not (ok := cells.is_ok(part)).any():
        raise InputError(f"No such cell has a score. {cells.texts(part, 'reason').flat[0]}")
    chosen = best_cell(part) if ok.size > 1 else cells.cell_levels(part, cells.index_of(part, 0))
    index = tuple(cells.levels(cube, name).index(level) for name, level in chosen.items())
    numbers = np.arange(cells.is_ok(cube).size).reshape(cells.shape(cube))
    return int(numbers[index]), chosen


def answer(cube: xr.Dataset) -> Answer | None:
    """The cube's answer, or None if no cell has a score."""
    question = main_question(cube).compute()
    pooled = pool_replicates(question)
    best = best_index(pooled)
    if best is None:
        return None
    metric = cells.metric_name(cube)
    scores = cells.numbers(pooled, metric)
    costs = cells.numbers(pooled, "cost_us")
    margins = np.full(scores.shape, np.nan)
    tied = np.zeros(scores.shape, bool)
    subjects = 0
    choosing = None
    if metric in METRICS and "subject_confusion" in pooled:
        score = cells.scorer(cube, metric)
        ok = cells.is_ok(pooled)[..., None, None, None]
        by_subject = np.where(ok, cells.grid(pooled, "subject_confusion"), 0)
        by_fold = np.where(ok, cells.grid(pooled, "confusion"), 0)
        subjects = int(np.nan_to_num(by_subject[best]).any(axis=(1, 2)).sum())
        margins = uncertainty.margins(by_subject, score)
        tied = uncertainty.tied_with(by_subject, by_subject[best], score)
        choosing = uncertainty.score_of_choosing(by_fold, by_fold[best], score)
        if choosing is None:  # a single split: its subjects stand in for folds
            choosing = uncertainty.score_of_choosing(by_subject, by_subject[best], score)
    eligible = (np.abs(scores - scores[best]) <= NEARLY_AS_GOOD) & (costs < _CHEAPER * costs[best])
    cheapest = cells.index_of(pooled, np.where(eligible, costs, np.inf).argmin()) if eligible.any() else None
    table = anova_rows(question)
    # Without residual degrees of freedom, too few cells are there to tell the factors apart.
    shares = {row["term"]: row["share"] for row in table if row["term"] in choices(cube) and table[-1]["df"]}
    fixed = {name: cells.levels(pooled, name)[0] for name in conditions(cube)}
    return Answer(
        pooled, metric, scores, costs, best, cheapest, margins, tied, subjects, choosing, shares, fixed
    )


def summary(cube: xr.Dataset) -> list[str]:
    """The answer in plain sentences, then what limits it."""
    found = answer(cube)
    if found is None:
        return ["No cell has a score.", *caveats(cube, None)]
    sentences = [
        best_sentence(found),
        *certainty_sentences(found),
        cheapest_sentence(found),
        factor_sentence(found),
        *(loss.sentence(found.metric) for loss in losses(cube)),
        *caveats(cube, found),
    ]
    return [sentence for sentence in sentences if sentence]


def best_sentence(found: Answer) -> str:
    text = f"{metric_words(found.metric)} {found.scores[found.best]:.3f}"
    if interval := found.interval(found.best):
        text += f" (95% interval {interval[0]:.3f} to {interval[1]:.3f} over {found.subjects} subjects)"
    under = f", under {cell_words(found.conditions)}" if found.conditions else ""
    if choice := found.choice(found.best):
        return f"The best choice is {cell_words(choice)}: {text}{under}."
    return f"The recipe scores {text}{under}."


def certainty_sentences(found: Answer) -> list[str]:
    count = int(np.isfinite(found.scores).sum())
    sentences = []
    if count > 1 and found.interval(found.best):
        ties = found.ties()
        named = "; ".join(
            f"{cell_words(found.choice(index))} ({found.scores[index]:.3f})" for index in ties[:_NAMED_TIES]
        )
        more = f"; and {len(ties) - _NAMED_TIES:,} more" * (len(ties) > _NAMED_TIES)
        sentences.append(
            f"{counted(len(ties), 'other choice')} cannot be told from it with these subjects: {named}{more}."
            if ties
            else "It is clearly ahead of every other choice."
        )
    if found.score_of_choosing is not None:
        sentences.append(
            f"The best of {count:,} scores tends to be optimistic: choosing without the data that scores "
            f"the choice gives {found.score_of_choosing:.3f}."
        )
    return sentences


def cheapest_sentence(found: Answer) -> str:
    if np.isfinite(found.scores).sum() < 2 or not np.isfinite(found.costs_us[found.best]):
        return ""
    cost = duration_words(found.costs_us[found.best])
    if found.cheapest is None:
        return (
            f"No clearly cheaper choice is within {NEARLY_AS_GOOD} of the best, which takes {cost} a window."
        )
    choice = cell_words(found.choice(found.cheapest))
    return (
        f"The cheapest choice within {NEARLY_AS_GOOD} of the best is {choice}: "
        f"{found.scores[found.cheapest]:.3f} at {duration_words(found.costs_us[found.cheapest])} a window, "
        f"against {cost}."
    )


def factor_sentence(found: Answer) -> str:
    if len(found.shares) < 2:
        return ""
    (first, share), *rest = found.shares.items()
    others = listing([f"{name} ({value:.0%})" for name, value in rest])
    return f"The factor that matters most is {first}, with {share:.0%} of the variance, then {others}."


def caveats(cube: xr.Dataset, found: Answer | None) -> list[str]:
    sentences = []
    if cube.attrs.get("simulated"):
        sentences.append("The data is simulated: these scores say nothing about real recordings.")
    overlapping = int(cells.subjects_overlap(cube).sum())
    if found and cells.subjects_overlap(found.cube)[found.best]:
        sentences.append(
            "These scores are optimistic: the same people are in training and test (`flatters` in the cube). "
            "The protocol loso shows what to expect for a new person."
        )
    elif overlapping:
        sentences.append(
            f"The same people are in training and test in {counted(overlapping, 'cell')}, so their scores "
            "are optimistic (`flatters` in the cube)." + " The best choice is not among them." * bool(found)
        )
    if found:
        sentences += mislabelled_notes(cube.attrs.get("best", {}).get("mistakes", {}))
    if found and "mag" in cells.document(found.cube, "settings", found.best).get("sensors", ""):
        sentences.append(
            "The best choice uses the magnetometer, which also tells where and facing which way an activity "
            "was recorded. Trust it only if each activity was recorded in many places."
        )
    status = cells.texts(cube, "status").reshape(-1)
    reasons = cells.texts(cube, "reason").reshape(-1)
    for state, verb in (("skipped", "Skipped"), ("failed", "Failed")):
        if causes := Counter(reasons[status == state]):
            lead = ", most often" if len(causes) > 1 else ""
            cause = str(causes.most_common(1)[0][0]).strip().partition("\n")[0].rstrip(".")
            sentences.append(
                f"{verb} in {causes.total():,} of {counted(status.size, 'cell')}{lead}: {cause}."
            )
    if pending := int((status == "pending").sum()):
        sentences.append(
            f"This is an early answer: {pending:,} of {counted(status.size, 'cell')} "
            f"{'is' if pending == 1 else 'are'} pending. Run the study without a budget to fill them in."
        )
    return sentences
