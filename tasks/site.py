"""Where a task finds the workspace and the user's code, and what it hands back."""

import sys
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Generic, TypeVar

from harcube.storage.cache import Cache
from harcube.storage.workspace import Workspace
from harcube.tasks.job import AnyJob
from harcube.tasks.requirements import Requirements, meeting

Value = TypeVar("Value")


class Done(Generic[Value]):
    """No dataclass, since Prefect would search its fields for futures in every task that waits for it."""

    def __init__(self, value: Value, messages: list[str]) -> None:
        self.value = value
        self.messages = messages


@dataclass(frozen=True)
class Site:
    workspace: str
    scratch: str | None = None
    """Where signals go until the plan is valid, for workers on the driver's machine."""
    import_paths: tuple[str, ...] = ()
    """Where the user's own classes are."""
    requirements: Requirements | None = None
    """On a cluster that is not the run's own."""

    def run(self, stage: Callable[[Cache, AnyJob], Value], job: AnyJob) -> Done[Value]:
        with meeting(self.requirements) if self.requirements else nullcontext():
            sys.path += [path for path in self.import_paths if path not in sys.path]
            cache = Cache(Workspace(self.workspace))
            return Done(stage(cache, job), cache.messages)
