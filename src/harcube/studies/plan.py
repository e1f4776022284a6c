"""A study on its data: every cell, its key, and why it is skipped if it is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from harcube.errors import InputError, UnavailableError
from harcube.fingerprint import code_digest
from harcube.recipes.parts import AUGMENTER, target_digest
from harcube.recipes.recipe import Cell, digest
from harcube.signals.catalogue import Catalogue
from harcube.studies.factors import factor_levels
from harcube.studies.feasibility import Feasibility
from harcube.studies.ignored import factor_notes, setting_notes
from harcube.studies.public import with_public_tables
from harcube.studies.resolve import cell_settings, resolve
from harcube.studies.scope import Scope, scope_of
from harcube.studies.study import Study, Table

_EVALUATION_STAGE = "harcube.tasks.evaluation"
_MOST_CELLS = 200_000


@dataclass(frozen=True)
class PlannedCell:
    levels: dict[str, Any]
    settings: Table
    cell: Cell
    key: str
    skipped: str
    """The reason, or empty."""


@dataclass(frozen=True)
class Plan:
    study: Study
    catalogues: Sequence[Catalogue]
    scope: Scope
    factors: dict[str, list[Any]]
    cells: list[PlannedCell]
    """In C order over the factors."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.factors.values()))

    @property
    def runnable(self) -> list[int]:
        return [number for number, planned in enumerate(self.cells) if not planned.skipped]

    @property
    def keys(self) -> np.ndarray:
        """With an axis for each factor; empty where the cell is skipped."""
        return np.reshape([planned.key for planned in self.cells], self.shape)

    def notes(self) -> list[str]:
        kinds = {block.sensors for block in self.scope.blocks.values()}
        readers = [reader for number in self.runnable for reader in self.cells[number].cell.recipe.readers()]
        chains = dict.fromkeys((reader.signal, sensor) for reader in readers for sensor in reader.sensors)
        notes = {
            note for spec, sensor in chains for available in kinds for note in spec.notes(sensor, available)
        }
        rates = {block.rate_hz for block in self.scope.blocks.values()}
        if len(rates) > 1 and any(spec.rate_hz == min(rates) for spec, _ in chains):
            notes.add(f"The recordings differ in rate, and are brought to the lowest: {min(rates):g} Hz.")
        if any(spec.rate_hz > 1.05 * min(rates) for spec, _ in chains):
            notes.add(f"Rates above the recorded {min(rates):g} Hz are interpolated and hold nothing new.")
        notes |= {*setting_notes(self.study, self.scope, [self.cells[number] for number in self.runnable])}
        notes |= {*factor_notes(self.factors, self.keys)}
        return [*self.scope.notes, *sorted(notes)]


def make_plan(study: Study, catalogues: Sequence[Catalogue]) -> Plan:
    study = study.model_copy(update={"data": with_public_tables(study.data, catalogues)})
    scope = scope_of(catalogues, study.data)
    factors = factor_levels(study, scope)
    if (count := math.prod(map(len, factors.values()))) > _MOST_CELLS:
        raise InputError(f"The study has {count:,} cells, and the limit is {_MOST_CELLS:,}. Split it.")
    feasibility = Feasibility(scope)
    rate_hz = scope.rate_hz

    @cache
    def data_key(positions: tuple[str, ...]) -> str:
        return digest(
            [(unit.subject, unit.position, unit.key(scope.selection)) for unit in scope.at(positions)]
        )

    stage_code = code_digest(_EVALUATION_STAGE)
    part_code: dict[tuple[str, str], list[str]] = {}
    cells = []
    for combination in product(*factors.values()):
        levels = dict(zip(factors, combination, strict=True))
        settings = cell_settings(study, levels)
        cell = resolve(study, settings, rate_hz)
        try:
            feasibility.check(cell)
        except UnavailableError as reason:
            cells.append(PlannedCell(levels, settings, cell, "", str(reason)))
            continue
        code: list[object] = [stage_code]
        for part in cell.recipe.parts():
            if (part.role, part.kind) not in part_code:
                part_code[part.role, part.kind] = part.entry.code
            code.append(part_code[part.role, part.kind])
        code += [target_digest(AUGMENTER) for reader in cell.recipe.readers() if reader.augment]
        key = digest(data_key(cell.split.positions_read), cell, code)
        cells.append(PlannedCell(levels, settings, cell, key, ""))
    plan = Plan(study, catalogues, scope, factors, cells)
    if not plan.runnable:
        raise InputError(cells[0].skipped)
    return plan
