"""Hands jobs to workers, and gives back their results as they end."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from harcube.recipes.recipe import Part
from harcube.storage.workspace import Workspace
from harcube.tasks.job import Job, perform

AnyJob = TypeVar("AnyJob", bound=Job)


@dataclass(frozen=True)
class Lost:
    """The result of a job that killed every worker that tried it."""

    reason: str


@dataclass
class Runner:
    """Runs them one by one in this process."""

    workspace: Workspace
    import_paths: list[str]
    """Where the user's own classes are."""
    say: Callable[[str], None]
    parts: Sequence[Part] = field(default=(), kw_only=True)
    """Of the recipes, for the checks on an existing cluster."""

    @property
    def slots(self) -> int:
        return 1

    def map(self, jobs: Iterable[AnyJob]) -> Iterator[tuple[AnyJob, Any]]:
        """A job is drawn only when a worker is free for it."""
        from threadpoolctl import threadpool_limits

        for job in jobs:
            with threadpool_limits(1):
                answer = perform(job.packed(self.workspace, self.import_paths))
            yield job, self._unpacked(answer)

    def _unpacked(self, answer: str) -> Any:
        document = json.loads(answer)
        for message in document["messages"]:
            self.say(message)
        return document["result"]
