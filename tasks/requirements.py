"""Checks on the workers of an existing cluster, which may be older than the code and have many threads."""

import os
import sys
import threading
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from importlib import import_module
from pathlib import Path
from typing import Self

from threadpoolctl import threadpool_limits

from harcube.errors import HarcubeError, one_line
from harcube.fingerprint import installed_version, let_import, reachable_code
from harcube.numerics.threads import ONE_THREAD
from harcube.recipes.parts import load, target_digest
from harcube.recipes.recipe import Part
from harcube.signals.spec import Frozen

_TASKS = tuple(f"harcube.tasks.{name}" for name in ("ingest", "evaluation", "ranking", "training", "cohort"))
# liblinear and libsvm's probabilities draw from one generator a process, and a user's class may as well.
_ON_GLOBAL_STATE = ("linear_svm", "logistic")
_CHECKING = threading.Lock()
_ALONE = threading.Lock()
_checked_runs: set[str] = set()


class Requirements(Frozen):
    """What a worker must share with the driver for its results to be right."""

    run: str
    modules: tuple[str, ...]
    code: dict[str, str]
    """What `shared_code` gives for those modules."""
    classes: dict[str, str]
    """The digests of the user's own classes and functions."""
    import_paths: tuple[str, ...]
    alone: bool
    """Whether jobs would disturb each other in one process."""

    @classmethod
    def of(cls, parts: Iterable[Part]) -> Self:
        parts = list(parts)
        kinds = [part.entry for part in parts if not part.is_custom]
        modules = {name for kind in kinds for name in (kind.target.rpartition(".")[0], *kind.also_runs)}
        return cls(
            run=uuid.uuid4().hex,
            modules=(*_TASKS, *modules),
            code=shared_code(*_TASKS, *modules),
            classes={kind: target_digest(kind) for kind in {part.kind for part in parts if part.is_custom}},
            import_paths=import_paths(parts),
            alone=any(p.is_custom or p.kind in _ON_GLOBAL_STATE or "probability" in p.options for p in parts),
        )


def shared_code(*modules: str) -> dict[str, str]:
    """What the cache's keys would hold, and the versions of what sends and receives the tasks."""
    return reachable_code(*modules) | {f"{p} version": installed_version(p) for p in ("harcube", "prefect")}


def import_paths(parts: Iterable[Part]) -> tuple[str, ...]:
    """Where the user's own classes are."""
    modules = map(import_module, {part.kind.partition(".")[0] for part in parts if part.is_custom})
    places = (place for module in modules for place in getattr(module, "__path__", None) or [module.__file__])
    return tuple(sorted({str(Path(place).resolve().parent) for place in places if place}))


def code_fault(required: Requirements) -> str | None:
    """Imports the run's classes, once, and says what differs from the driver."""
    with _CHECKING:
        if required.run in _checked_runs:
            return None
        if not (fault := _install_fault(required) or _classes_fault(required)):
            _checked_runs.add(required.run)
        return fault


def _install_fault(required: Requirements) -> str | None:
    own = shared_code(*required.modules)
    for name, wanted in sorted(required.code.items(), key=lambda item: not item[0].endswith(" version")):
        if own.get(name) != wanted:
            package = name.removesuffix(" version")
            has = f"has {package} {own.get(name, 'not installed')}, and this machine has {wanted}"
            fault = has if package != name else f"runs another harcube ({name} differs)"
            return f"{fault}. Install the same, and restart it."
    return None


def _classes_fault(required: Requirements) -> str | None:
    let_import([target.partition(".")[0] for target in required.classes], map(Path, required.import_paths))
    for target, wanted in required.classes.items():
        try:
            found = target_digest(target)  # It first forgets the modules that were edited since the last run.
            load(target)
        except Exception as error:
            cause = one_line(error.__cause__ or error)
            return f"cannot import {target} ({cause}). Install it there, or share its folder."
        if found != wanted:
            return f"has another version of {target}. Install the same one, and restart it."
    return None


@contextmanager
def checked_worker(required: Requirements) -> Iterator[None]:
    """Checks the worker before a task, as it may have joined after the run began."""
    if fault := code_fault(required):
        raise HarcubeError(f"A worker that joined the cluster {fault}")
    _keep_to_one_thread()
    with _ALONE if required.alone else nullcontext():
        yield


def _keep_to_one_thread() -> None:
    """Limits the libraries to one thread, and never restores them: other threads' jobs rely on it."""
    numba = sys.modules.get("numba")
    # Numba refuses a change of its variable once it has threads.
    os.environ |= {name: value for name, value in ONE_THREAD.items() if not (numba and "NUMBA" in name)}
    if numba and hasattr(numba, "set_num_threads") and numba.config.NUMBA_NUM_THREADS > 1:
        numba.set_num_threads(1)
    threadpool_limits(1)
