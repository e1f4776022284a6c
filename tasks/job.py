"""What a task is given: references to data in the workspace, never the data."""

from dataclasses import dataclass
from typing import ClassVar, TypeVar

from harcube.recipes.recipe import Selection
from harcube.signals.spec import Frozen
from harcube.studies.scope import Unit


class Sample(Frozen):
    """Some subjects and positions, and the part of their recordings that counts."""

    units: tuple[Unit, ...]
    selection: Selection

    @property
    def stores(self) -> frozenset[str]:
        return frozenset(store for unit in self.units for store in unit.stores)

    @property
    def unit_keys(self) -> list[str]:
        return [unit.key(self.selection) for unit in self.units]


@dataclass(frozen=True, kw_only=True)
class Job:
    """A task's input. The task waits for earlier ones whose `writes` overlap its `reads`."""

    stage: ClassVar[str]
    """As the progress bar names it."""
    may_kill_workers: ClassVar[bool] = False
    """Whether the workflow goes on if the task kills every worker that tries it."""
    label: str
    """Its subject and position, for the task run's name."""

    @property
    def reads(self) -> frozenset[str]:
        return frozenset()

    @property
    def writes(self) -> frozenset[str]:
        return self.reads


AnyJob = TypeVar("AnyJob", bound=Job)


@dataclass(frozen=True, kw_only=True)
class SampleJob(Job):
    sample: Sample

    @property
    def reads(self) -> frozenset[str]:
        return self.sample.stores
