"""Groups cells that share fits, and packs the groups into batches worth a task each."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from itertools import product

from harcube.pipeline.chain import front_key
from harcube.recipes.protocol_names import DEFAULT_FOLDS, held_out_attribute
from harcube.recipes.recipe import Cell, Part, Recipe, Split, digest
from harcube.studies.plan import Plan, PlannedCell

_SHORTEST_BATCH_S = 0.7
_LONGEST_BATCH_S = 20.0
_FOLD_OVERHEAD_S = 0.003
_FEATURES_A_CHANNEL = 12
_SKLEARN_SLOWDOWN = 18
_LEARNED_FEATURES = 50


@dataclass(frozen=True)
class Group:
    """Cells with the same windows and labels, evaluated together."""

    cells: list[PlannedCell]
    seconds: float
    """A rough estimate."""


def group_cells(plan: Plan, cells: Iterable[PlannedCell]) -> list[Group]:
    """Neighbours in the result read the same data."""
    by_key: dict[tuple[str, ...], list[PlannedCell]] = {}
    for planned in {planned.key: planned for planned in cells}.values():
        by_key.setdefault(_sharing_key(planned.cell), []).append(planned)
    estimate = _Estimate(plan)
    return [Group(by_key[key], estimate.seconds(by_key[key])) for key in sorted(by_key)]


def _sharing_key(cell: Cell) -> tuple[str, ...]:
    recipe = cell.recipe
    split = cell.split
    worth_sharing = recipe.representation or recipe.selector or recipe.rejection
    back = None if worth_sharing else recipe.members or (recipe.classifier, recipe.backend)
    training = (cell.labelling, split.protocol, split.folds, split.transfer, split.train_on)
    return digest(split.positions_read, recipe.signal), front_key(recipe), digest(training, back)


def pack(groups: list[Group], workers: int) -> list[list[Group]]:
    """Long batches first and ever shorter ones after, so that the workers finish together."""
    left_s = sum(group.seconds for group in groups)
    batches: list[list[Group]] = []
    room_s = 0.0
    for group in sorted(groups, key=lambda group: -max(group.seconds, _SHORTEST_BATCH_S)):
        if group.seconds > room_s:
            batches.append([])
            room_s = min(max(left_s / (6 * workers), _SHORTEST_BATCH_S), _LONGEST_BATCH_S)
        batches[-1].append(group)
        room_s = room_s - group.seconds
        left_s = left_s - group.seconds
    return batches


def pack_in_order(plan: Plan, cells: Iterable[PlannedCell]) -> list[list[Group]]:
    """Short batches that keep the cells' order, for a run that may stop at any time."""
    estimate = _Estimate(plan)
    batches: list[list[Group]] = []
    room_s = 0.0
    for planned in {planned.key: planned for planned in cells}.values():
        group = Group([planned], estimate.seconds([planned]))
        if room_s <= 0:
            batches.append([])
            room_s = _SHORTEST_BATCH_S
        batches[-1].append(group)
        room_s -= group.seconds
    return batches


def feature_seconds(plan: Plan, cells: Iterable[PlannedCell]) -> float:
    """Roughly, to compute the fixed features that the cells read, each once."""
    blocks: dict[tuple[object, ...], float] = {}
    duration_s = cache(lambda positions: sum(map(plan.scope.seconds, plan.scope.at(positions))))
    for cell in (planned.cell for planned in cells):
        positions = cell.split.positions_read
        for recipe in (reader for reader in cell.recipe.readers() if not reader.takes_windows):
            signal = recipe.signal
            samples = (
                (1 + recipe.augment) * duration_s(positions) * signal.rate_hz * signal.size / signal.step
            )
            for sensor, part in product(recipe.sensors, recipe.features):
                micros = samples * len(signal.axes(sensor)) * part.entry.cost
                blocks[positions, signal, sensor, part.kind, recipe.augment] = micros / 1e6
    return sum(blocks.values())


class _Estimate:
    def __init__(self, plan: Plan) -> None:
        self._scope = plan.scope
        self._size = cache(self._folds_and_seconds)

    def seconds(self, cells: list[PlannedCell]) -> float:
        first = cells[0].cell
        folds, data_s = self._size(first.split)
        windows = data_s * first.recipe.signal.rate_hz / first.recipe.signal.step
        fits = {
            digest(p.cell.recipe.members or p.cell.recipe.classifier): p.cell.recipe for p in cells
        }.values()
        each_us = _front_us(first.recipe) + sum(_classifier_us(recipe, windows) for recipe in fits)
        return folds * (len(cells) * _FOLD_OVERHEAD_S + windows * each_us / 1e6)

    def _folds_and_seconds(self, split: Split) -> tuple[int, float]:
        units = self._scope.at(split.positions_read)
        folds = len(self._scope.values(held_out_attribute(split.protocol) or "subject", units))
        if split.protocol in DEFAULT_FOLDS or split.protocol.endswith("_split"):
            folds = split.folds or DEFAULT_FOLDS.get(split.protocol, 1)
        elif split.protocol == "new_subject_and_position":
            folds = len(units)
        share = 1 / max(1, len(self._scope.values(split.transfer, units))) if split.train_on else 1
        return folds, share * sum(map(self._scope.seconds, units))


def _input_width(recipe: Recipe) -> int:
    channels = sum(len(recipe.signal.axes(sensor)) for sensor in recipe.sensors)
    if recipe.takes_windows:
        return channels * recipe.signal.size

    def per_channel(part: Part) -> int:
        return len(part.entry.options.get("types", ())) or _FEATURES_A_CHANNEL * (
            1 + 2 * (part.kind == "robust")
        )

    return channels * sum(map(per_channel, recipe.features))


def _table_width(recipe: Recipe) -> int:
    return _LEARNED_FEATURES if recipe.representation else _input_width(recipe)


def _front_us(recipe: Recipe) -> float:
    first = recipe.representation.entry.cost if recipe.representation else 0
    later = sum(part.entry.cost for part in (recipe.selector, recipe.rejection) if part)
    return (1 + recipe.augment) * (_input_width(recipe) * (0.005 + first) + _table_width(recipe) * later)


def _classifier_us(recipe: Recipe, windows: float) -> float:
    part = recipe.classifier
    if recipe.members:
        members = recipe.members.values()
        return part.entry.cost * sum(
            _front_us(member) + _classifier_us(member, windows) for member in members
        )
    cost = part.entry.cost * (1 + recipe.augment) * (_table_width(recipe) + 30)
    trees = part.options.get("n_estimators")
    if isinstance(trees, int) and trees > 0:
        cost *= (trees + 5) / 105
    if part.kind in ("svm", "knn"):
        cost *= max(0.4, windows / 15_000)
    if recipe.backend == "sklearn" and part.kind in ("svm", "dt", "rf"):
        cost *= _SKLEARN_SLOWDOWN
    for values in part.grid.values():
        cost *= 2 * len(values)
    return cost
