"""Groups cells that share fits, and packs the groups into batches worth a task each."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby

from harcube.pipeline.chain import front_key
from harcube.recipes.recipe import Cell, digest
from harcube.studies.costs import Costs
from harcube.studies.plan import Plan, PlannedCell

_SHORTEST_BATCH_S = 0.7
_LONGEST_BATCH_S = 20.0


@dataclass(frozen=True)
class Group:
    """Cells with the same windows and labels, evaluated together."""

    cells: list[PlannedCell]
    seconds: float
    """A rough estimate."""


def group_cells(plan: Plan, cells: Iterable[PlannedCell]) -> list[Group]:
    """Groups the cells that share fits. Neighbouring groups read the same data."""
    by_key: dict[tuple[str, ...], list[PlannedCell]] = {}
    for planned in {planned.key: planned for planned in cells}.values():
        by_key.setdefault(_sharing_key(planned.cell), []).append(planned)
    costs = Costs(plan.scope)
    groups = []
    for _, keys in groupby(sorted(by_key), key=lambda key: key[:-1]):
        groups += _quick_ones_joined(Group(by_key[key], costs.seconds(by_key[key])) for key in keys)
    return groups


def _quick_ones_joined(groups: Iterable[Group]) -> list[Group]:
    """Joins quick groups that differ only in their classifiers, so that they share the scaling."""
    joined: list[Group] = []
    for group in sorted(groups, key=lambda group: group.seconds):
        both = [*joined[-1:], group]
        cells = [planned for one in both for planned in one.cells]
        seconds = sum(one.seconds for one in both)
        # A user's own classifier might alter its input.
        is_own = any(part.is_custom for planned in cells for part in planned.cell.recipe.parts())
        if seconds < 2 * _SHORTEST_BATCH_S and not is_own:
            joined[-1:] = [Group(cells, seconds)]
        else:
            joined.append(group)
    return joined


def _sharing_key(cell: Cell) -> tuple[str, ...]:
    recipe = cell.recipe
    split = cell.split
    worth_sharing = recipe.representation or recipe.selector or recipe.rejection
    back = None if worth_sharing else recipe.members or (recipe.classifier, recipe.backend)
    training = (cell.labelling, split.protocol, split.folds, split.transfer, split.train_on)
    return digest(split.positions_read, recipe.signal), front_key(recipe), digest(training), digest(back)


def pack(groups: list[Group], workers: int) -> list[list[Group]]:
    """Packs groups into ever shorter batches, so that the workers finish together."""
    left_s = sum(group.seconds for group in groups)
    batches: list[list[Group]] = []
    room_s = 0.0
    for group in sorted(groups, key=lambda group: -max(group.seconds, _SHORTEST_BATCH_S)):
        # A short group may overfill a batch, which spares many tasks that would be half empty.
        if room_s <= 0 or group.seconds > room_s + _SHORTEST_BATCH_S:
            batches.append([])
            room_s = min(max(left_s / (4 * workers), _SHORTEST_BATCH_S), _LONGEST_BATCH_S)
        batches[-1].append(group)
        room_s = room_s - group.seconds
        left_s = left_s - group.seconds
    return batches


def pack_in_order(plan: Plan, cells: Iterable[PlannedCell]) -> list[list[Group]]:
    """Short batches that keep the cells' order, for a run that may stop at any time."""
    costs = Costs(plan.scope)
    batches: list[list[Group]] = []
    room_s = 0.0
    for planned in {planned.key: planned for planned in cells}.values():
        group = Group([planned], costs.seconds([planned]))
        if room_s <= 0:
            batches.append([])
            room_s = _SHORTEST_BATCH_S
        batches[-1].append(group)
        room_s -= group.seconds
    return batches
