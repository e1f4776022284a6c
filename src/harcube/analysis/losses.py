"""What is lost on a new person, orientation, position or dataset, where a cube has both sides."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from harcube.analysis import cells
from harcube.analysis.question import (
    NEW_PERSON_PROTOCOLS,
    choices,
    conditions,
    main_question,
    pool_replicates,
)
from harcube.analysis.words import cell_words, counted, metric_words
from harcube.recipes.protocol_names import WITHIN_PERSON, held_out_attribute

SIDES = ("train_on", "test_on")
_SAME_PERSON_PROTOCOLS = (
    "blocked",
    "kfold",
    "random_split",
    "balanced_split",
    "position_kfold",
    "person_blocked",
)
_ATTRIBUTE_WORDS = {"subject": "person", "model": "phone model"}
_NEGLIGIBLE = 0.005


@dataclass(frozen=True)
class Loss:
    """The same choices scored in a familiar and in a new situation."""

    new: str
    familiar_words: str
    new_words: str
    familiar_score: float
    new_score: float
    choices: int
    best_choice: dict[str, cells.Level]
    best_score: float
    worst_choice: dict[str, cells.Level]
    """The one that loses most, and its familiar and new scores."""
    worst_scores: tuple[float, float]
    is_optimistic: bool

    def sentence(self, metric: str) -> str:
        lost = self.familiar_score - self.new_score
        cost = f"costs {lost:.3f}" if lost >= _NEGLIGIBLE else "costs next to nothing"
        if lost <= -_NEGLIGIBLE:
            cost = "costs nothing"
        text = (
            f"A new {self.new} {cost}: {metric_words(metric)} goes from {self.familiar_score:.3f} "
            f"({self.familiar_words}) to {self.new_score:.3f} ({self.new_words})"
        )
        if self.choices > 1:
            text += f", as a mean over {counted(self.choices, 'choice')}. "
            before, after = self.worst_scores
            if before - after >= _NEGLIGIBLE:
                text += f"It hits {cell_words(self.worst_choice)} hardest: {before:.3f} to {after:.3f}. "
            text += f"On the new side, {cell_words(self.best_choice)} does best, with {self.best_score:.3f}"
        return text + (
            ". The same people are on both sides, so it is optimistic." if self.is_optimistic else "."
        )


def losses(cube: xr.Dataset) -> list[Loss]:
    scores = pool_replicates(_scores_only(cube))
    matrix = transfer_matrix(cube)
    found = [*_protocol_losses(scores), *_rotation_losses(scores)]
    return [loss for loss in (*found, None if matrix is None else _transfer_loss(matrix)) if loss]


def _scores_only(cube: xr.Dataset) -> xr.Dataset:
    kept = ("status", "flatters", "settings", cells.metric_name(cube))
    return cube[[name for name in kept if name in cube]]


def _compare(
    cube: xr.Dataset, familiar: np.ndarray, new: np.ndarray, is_optimistic: bool, words: tuple[str, str, str]
) -> Loss | None:
    """The loss over the choices that have both scores. The arrays have the cube's axes."""
    both = np.isfinite(familiar) & np.isfinite(new)
    if not both.any():
        return None
    best, worst = (cells.index_of(cube, np.nanargmax(values)) for values in (new, familiar - new))

    def choice(index: cells.Index) -> dict[str, cells.Level]:
        levels = cells.cell_levels(cube, index)
        return {name: levels[name] for name in choices(cube)}

    return Loss(
        *words,
        familiar_score=float(familiar[both].mean()),
        new_score=float(new[both].mean()),
        choices=int(both.sum()),
        best_choice=choice(best),
        best_score=float(new[best]),
        worst_choice=choice(worst),
        worst_scores=(float(familiar[worst]), float(new[worst])),
        is_optimistic=is_optimistic,
    )


def _between(cube: xr.Dataset, factor: str, familiar: str, new: str, what: str) -> Loss | None:
    before, after = (cells.select(cube, {factor: level}) for level in (familiar, new))
    metric = cells.metric_name(cube)
    words = (what, f"{factor} = {familiar}", f"{factor} = {new}")
    is_optimistic = bool(cells.subjects_overlap(after).any())
    return _compare(after, cells.numbers(before, metric), cells.numbers(after, metric), is_optimistic, words)


def _protocol_losses(cube: xr.Dataset) -> Iterator[Loss | None]:
    if "protocol" not in cells.factors(cube):
        return
    cube = main_question(cube, free=["protocol"])
    parts = {name: cells.select(cube, {"protocol": name}) for name in cells.level_texts(cube, "protocol")}
    scored = [name for name, part in parts.items() if cells.is_ok(part).any()]
    same_person = [name for name in _SAME_PERSON_PROTOCOLS if name in scored]
    new_person = [name for name in NEW_PERSON_PROTOCOLS if name in scored]
    if same_person and new_person:
        # Like with like: both of these train one model a position.
        specific = same_person[0] == "position_kfold" and "position_specific" in scored
        yield _between(
            cube, "protocol", same_person[0], "position_specific" if specific else new_person[0], "person"
        )
    for name in scored:
        if what := _held_out(name):
            # The baseline should differ in the held-out attribute alone, not also in knowing the person.
            knows_person = cells.subjects_overlap(parts[name]).any()
            baselines = [*same_person, *new_person] if knows_person else [*new_person, *same_person]
            if name in WITHIN_PERSON and "person_blocked" in scored:
                baselines = ["person_blocked"]
            if baselines:
                if not knows_person and not new_person:
                    what = f"person and {what}"
                yield _between(cube, "protocol", baselines[0], name, what)


def _held_out(protocol: str) -> str | None:
    if protocol == "new_subject_and_position":
        return "position"
    attribute = WITHIN_PERSON.get(protocol) or held_out_attribute(protocol)
    if attribute is None or protocol in NEW_PERSON_PROTOCOLS:
        return None
    return _ATTRIBUTE_WORDS.get(attribute, attribute)


def _rotation_losses(cube: xr.Dataset) -> Iterator[Loss | None]:
    if "test_rotation" not in cells.factors(cube):
        return
    cube = main_question(cube, free=["test_rotation"])
    rotations = cells.level_texts(cube, "test_rotation")
    for name in rotations:
        if name != "none" and "none" in rotations:
            yield _between(
                cube, "test_rotation", "none", name, "heading" if name == "heading" else "orientation"
            )


def transfer_attribute(cube: xr.Dataset) -> str:
    """What `train_on` and `test_on` are values of."""
    first = cells.index_of(cube, cells.is_ok(cube).argmax())
    return str(cells.document(cube, "settings", first).get("transfer", "position"))


def transfer_matrix(cube: xr.Dataset) -> xr.Dataset | None:
    """The main question's scores with both `train_on` and `test_on` as factors, if the cube has them."""
    if "train_on" not in conditions(cube):
        return None
    cube = main_question(cube, free=SIDES)
    if "test_on" not in cells.factors(cube):
        if transfer_attribute(cube) != "position":
            return None
        cube = _by_tested_position(cube)
    return pool_replicates(_scores_only(cube))


def _by_tested_position(cube: xr.Dataset) -> xr.Dataset:
    metric = cells.metric_name(cube)
    names = [*cells.factors(cube), "test_on"]
    tested = cells.levels(cube, "test_position")
    # In the rows' order, so that the same position lies on the diagonal.
    order = dict.fromkeys([*(level for level in cells.levels(cube, "train_on") if level in tested), *tested])
    scores = cells.scorer(cube, metric)(cells.grid(cube.sel(test_position=list(order)), "position_confusion"))
    own = _scores_only(cube).expand_dims(test_on=list(order))
    own.attrs = {**cube.attrs, "factors": names}
    if cube.attrs.get("balanced_cells") is not None:
        balanced = np.broadcast_to(cells.is_balanced(cube)[..., None], scores.shape)
        own.attrs["balanced_cells"] = np.flatnonzero(balanced).tolist()
    return own.assign({metric: (names, scores)})


def _transfer_loss(cube: xr.Dataset) -> Loss | None:
    names = cells.factors(cube)
    trained, tested = ([set(text.split("+")) for text in cells.level_texts(cube, side)] for side in SIDES)
    axes = (names.index("train_on"), names.index("test_on"))
    scores = np.moveaxis(cells.numbers(cube, cells.metric_name(cube)), axes, (-2, -1))
    same = np.array([[one == other for other in tested] for one in trained])
    apart = np.array([[not one & other and "all" not in one | other for other in tested] for one in trained])
    # Only where a test set has both scores: some are harder than others.
    familiar, new = (cells.mean(np.where(pairs, scores, np.nan), -2) for pairs in (same, apart))
    both = np.isfinite(familiar) & np.isfinite(new)
    familiar, new = (np.expand_dims(cells.mean(np.where(both, s, np.nan), -1), axes) for s in (familiar, new))
    attribute = transfer_attribute(cube)
    what = _ATTRIBUTE_WORDS.get(attribute, attribute)
    words = (what, f"trained on the same {what}", "trained on another")
    corner = cells.restrict(cube, {side: [0] for side in SIDES})
    return _compare(corner, familiar, new, bool(cells.subjects_overlap(cube).any()), words)
