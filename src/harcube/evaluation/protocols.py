"""Who and what is on each side of each split."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from harcube.errors import UnavailableError
from harcube.evaluation.index import WindowIndex
from harcube.evaluation.labels import UNSCORED, Labels
from harcube.recipes.protocol_names import DEFAULT_FOLDS, HELD_FIXED, WITHIN_PERSON, held_out_attribute
from harcube.recipes.recipe import Split

_TRAINING_SHARE = 0.7
_Masks = Iterator[tuple[str, np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Fold:
    """Rows of the index. Folds may share a name, as a subject's positions do."""

    name: str
    train: np.ndarray
    test: np.ndarray
    outliers: np.ndarray
    coarse: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    """Further training rows, whose labels are coarse."""


def whole_fold(index: WindowIndex, labels: Labels, split: Split) -> Fold:
    """Every row that may be on each side, before the protocol parts them."""
    may_train = (labels.codes != UNSCORED) | labels.is_coarse
    may_test = (labels.codes != UNSCORED) & ~labels.is_outlier
    if split.position:
        may_test &= np.isin(index.attribute("position"), split.position)
    if split.train_on:
        may_train &= np.isin(index.attribute(split.transfer), split.train_on)
    if split.test_on:
        may_test &= np.isin(index.attribute(split.transfer), split.test_on)
    sides = (
        may_train & labels.is_known,
        may_test,
        may_train & labels.is_outlier,
        may_train & labels.is_coarse,
    )
    return Fold("all", *map(np.flatnonzero, sides))


def make_folds(index: WindowIndex, labels: Labels, split: Split, seed: int) -> list[Fold]:
    whole = whole_fold(index, labels, split)
    known = whole.train
    tested = whole.test
    outliers = whole.outliers
    coarse = whole.coarse
    folds = [
        Fold(
            name, known[train[known]], tested[test[tested]], outliers[train[outliers]], coarse[train[coarse]]
        )
        for name, train, test in _masks(index, labels, split, np.random.default_rng(seed))
    ]
    if len(index.repeats):
        folds = _without_repeats(folds, index)
    folds = [fold for fold in folds if len(fold.test)]
    if not any(len(fold.train) for fold in folds):
        problem = (
            f"{split.protocol} leaves no windows to train and test on. Add subjects or positions, "
            "or choose another protocol."
        )
        raise UnavailableError(" ".join([problem, *index.notes]))
    return folds


def _without_repeats(folds: list[Fold], index: WindowIndex) -> list[Fold]:
    """Keeps a recording and its copy off opposite sides."""
    # Where a person is on both sides, so could be a recording and its copy.
    person = _strata(index.attribute("subject"))
    is_first = ~np.isin(np.arange(len(index)), index.repeats)
    kept = []
    for fold in folds:
        sides = (fold.train, fold.test, fold.outliers, fold.coarse)
        is_shared = np.isin(person[fold.test], person[fold.train]).any()
        kept.append(Fold(fold.name, *(rows[is_first[rows]] for rows in sides)) if is_shared else fold)
    return kept


def _masks(index: WindowIndex, labels: Labels, split: Split, rng: np.random.Generator) -> _Masks:
    codes = labels.codes
    protocol = split.protocol
    count = split.folds or DEFAULT_FOLDS.get(split.protocol, 1)
    subject = index.attribute("subject")
    position = index.attribute("position")
    if attribute := held_out_attribute(protocol):
        return _hold_out(index.attribute(attribute))
    if attribute := WITHIN_PERSON.get(protocol):
        return _for_each_person(subject, _other_values(index, attribute))
    match protocol:
        case "loso" | "general" | "joint":
            return _hold_out(subject)
        case "group_kfold":
            people, person = np.unique(subject, return_inverse=True)
            return _hold_out(rng.permutation(len(people))[person] % count + 1)
        case "kfold":
            return _hold_out(_dealt(codes, count, rng))
        case "position_kfold":
            return _within_positions(position, _dealt(_strata(position, codes), count, rng))
        case "position_specific":
            return _within_positions(position, subject)
        case "blocked" | "person_blocked":
            blocks = _blocked(index, _strata(subject, position, codes), codes != UNSCORED, count)
            return blocks if protocol == "blocked" else _for_each_person(subject, blocks)
        case "random_split" | "balanced_split":
            return _random_splits(labels, count, rng, balanced=protocol == "balanced_split")
        case _:
            return _new_subject_and_position(subject, position)


def _strata(*columns: np.ndarray) -> np.ndarray:
    strata = np.zeros(len(columns[0]), int)
    for column in columns:
        values, codes = np.unique(column, return_inverse=True)
        strata = strata * len(values) + codes
    return strata


def _rows_by_value(values: np.ndarray) -> list[np.ndarray]:
    order = np.argsort(values, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(values[order])) + 1)


def _hold_out(values: np.ndarray) -> _Masks:
    for value in np.unique(values):
        test = values == value
        yield str(value), ~test, test


def _dealt(strata: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Fold numbers from 1, shuffled, with each stratum spread evenly."""
    fold = np.empty(len(strata), int)
    fold[np.lexsort((rng.random(len(strata)), strata))] = np.arange(len(strata)) % count + 1
    return fold


def _within_positions(position: np.ndarray, values: np.ndarray) -> _Masks:
    for _, _, here in _hold_out(position):
        for name, train, test in _hold_out(values):
            yield name, train & here, test & here


def _new_subject_and_position(subject: np.ndarray, position: np.ndarray) -> _Masks:
    for _, elsewhere, here in _hold_out(position):
        for name, others, person in _hold_out(subject):
            yield name, others & elsewhere, person & here


def _for_each_person(subject: np.ndarray, masks: _Masks) -> _Masks:
    """Each split once a person, with only that person on both sides."""
    for _, train, test in masks:
        for name, _, person in _hold_out(subject):
            yield name, train & person, test & person


def _other_values(index: WindowIndex, attribute: str) -> _Masks:
    """Holds out each value among recordings that are otherwise alike, so that only `attribute` differs.

    The position and the device are held fixed too, unless that leaves nobody with two values to compare.
    """
    values = index.attribute(attribute)
    subject = index.attribute("subject")
    always, if_possible = HELD_FIXED[attribute]
    for count in range(len(if_possible), -1, -1):
        fixed = [
            repr([own.get(name) for name in (*always, *if_possible[:count])]) for own in index.recordings
        ]
        situation = np.array(fixed)[index.recording]
        if len(np.unique(_strata(subject, situation, values))) > len(np.unique(_strata(subject, situation))):
            break
    for _, _, alike in _hold_out(situation):
        for name, train, test in _hold_out(values):
            yield name, train & alike, test & alike


def _blocked(index: WindowIndex, strata: np.ndarray, scored: np.ndarray, count: int) -> _Masks:
    fold = np.empty(len(index), int)
    for rows in _rows_by_value(strata):
        fold[rows] = np.arange(len(rows)) * count // len(rows) + 1
    for name, train, test in _hold_out(fold):
        test &= scored
        yield name, train & ~index.sharing_samples(test), test


def _random_splits(labels: Labels, count: int, rng: np.random.Generator, *, balanced: bool) -> _Masks:
    classes = [rows for rows in _rows_by_value(labels.codes) if labels.codes[rows[0]] != UNSCORED]
    smallest = np.bincount(labels.codes[labels.is_known]).min()
    for repeat in range(count):
        train = np.zeros(len(labels.codes), bool)
        for rows in classes:
            size = smallest if balanced and labels.codes[rows[0]] != labels.unknown_code else len(rows)
            train[rng.permutation(rows)[: round(_TRAINING_SHARE * size)]] = True
        yield str(repeat + 1), train | labels.is_coarse, ~train


def balanced(rows: np.ndarray, index: WindowIndex, labels: Labels, how: str, seed: int) -> np.ndarray:
    """Training rows with every class, or class and position, equally often."""
    if how == "none":
        return rows
    rng = np.random.default_rng(seed)
    by_position = [index.attribute("position")[rows]] if how == "classes_and_positions" else []
    groups = [rows[own] for own in _rows_by_value(_strata(labels.codes[rows], *by_position))]
    size = (max if how == "oversample" else min)(map(len, groups))
    return np.sort(np.concatenate([np.resize(rng.permutation(group), size) for group in groups]))
