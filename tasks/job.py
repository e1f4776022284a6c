"""What all tasks share: the data that they refer to, and how they travel."""

import json
import sys
from typing import Any, ClassVar

from harcube.recipes.parts import load
from harcube.recipes.recipe import Selection
from harcube.signals.spec import Frozen
from harcube.storage.cache import Cache
from harcube.storage.workspace import Workspace
from harcube.studies.scope import Unit


class Sample(Frozen):
    """Some subjects and positions, and the part of their recordings that counts."""

    units: tuple[Unit, ...]
    selection: Selection


class Job(Frozen):
    """It travels as JSON text, which Prefect does not search for futures and any worker can read."""

    stage: ClassVar[str]
    """The name of its Prefect task."""
    label: str
    sample: Sample

    def run(self, cache: Cache) -> Any:
        raise NotImplementedError

    def packed(self, workspace: Workspace, import_paths: list[str]) -> str:
        kind = f"{type(self).__module__}.{type(self).__name__}"
        fields = self.model_dump_json()
        return json.dumps({"kind": kind, "job": fields, "workspace": workspace.url, "paths": import_paths})


def perform(job: str) -> str:
    """Runs a packed job. Gives JSON with its `result` and its `messages` for the user."""
    order = json.loads(job)
    sys.path += [path for path in order["paths"] if path not in sys.path]
    cache = Cache(Workspace(order["workspace"]))
    result = load(order["kind"]).model_validate_json(order["job"]).run(cache)
    return json.dumps({"result": result, "messages": cache.messages})
