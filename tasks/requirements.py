"""Checks on the workers of an existing cluster, which may be older than the code and have many threads."""

import hashlib
import importlib
import os
import sys
import threading
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from pathlib import Path
from typing import Self

from threadpoolctl import threadpool_limits

import harcube
from harcube.errors import HarcubeError, one_line
from harcube.fingerprint import installed_version
from harcube.recipes.parts import load, target_digest
from harcube.recipes.recipe import Part
from harcube.signals.spec import Frozen
from harcube.tasks.threads import ONE_THREAD

_SHARED_PACKAGES = ("numpy", "scipy", "scikit-learn", "prefect")
# liblinear and libsvm's probabilities draw from one generator a process, and a user's class may as well.
_ON_GLOBAL_STATE = ("linear_svm", "logistic")
_ADOPTING = threading.Lock()
_ALONE = threading.Lock()
_adopted_runs: set[str] = set()
_loaded_classes: dict[str, str] = {}


class Requirements(Frozen):
    """What a worker must share with the driver for its results to be right."""

    run: str
    code: str
    versions: dict[str, str]
    classes: dict[str, str]
    """The digests of the source of the user's own classes and functions."""
    import_paths: list[str]
    alone: bool
    """Whether jobs would disturb each other in one process."""

    @classmethod
    def of(cls, parts: Iterable[Part], import_paths: list[str]) -> Self:
        parts = list(parts)
        return cls(
            run=uuid.uuid4().hex,
            code=install_digest(),
            versions={package: installed_version(package) for package in _SHARED_PACKAGES},
            classes={kind: target_digest(kind) for kind in {part.kind for part in parts if part.is_custom}},
            import_paths=import_paths,
            alone=any(p.is_custom or p.kind in _ON_GLOBAL_STATE or "probability" in p.options for p in parts),
        )


@cache
def install_digest() -> str:
    """As it was when first asked, since a process keeps what it imported whatever is installed later."""
    root = Path(harcube.__file__).parent
    total = hashlib.sha256()
    files = (Path(folder, name) for folder, _, names in os.walk(root, followlinks=True) for name in names)
    for name in sorted(path.relative_to(root).as_posix() for path in files if path.suffix == ".py"):
        total.update(name.encode() + (root / name).read_bytes().replace(b"\r\n", b"\n"))
    return total.hexdigest()[:12]


def code_fault(required: Requirements) -> str | None:
    """Takes on the run's classes, once, and says what differs from the driver."""
    with _ADOPTING:
        if required.run in _adopted_runs:
            return None
        fault = _install_fault(required) or _classes_fault(required)
        if not fault:
            _adopted_runs.add(required.run)
        return fault


def _install_fault(required: Requirements) -> str | None:
    if install_digest() != required.code:
        return (
            f"runs another harcube ({installed_version('harcube')}, code {install_digest()}; here "
            f"{required.code}). Install the same one, and restart it."
        )
    for package, version in required.versions.items():
        if (own := installed_version(package)) != version:
            return f"has {package} {own}, and this machine has {version}. Install the same, and restart it."
    return None


def _classes_fault(required: Requirements) -> str | None:
    loose = [path for path in required.import_paths if not path.endswith(("site-packages", "dist-packages"))]
    _forget_modules(loose, {target.partition(".")[0] for target in required.classes})
    sys.path[:] = [*loose, *(path for path in sys.path if path not in loose)]
    importlib.invalidate_caches()
    for target, wanted in required.classes.items():
        try:
            load(target)
            on_disk = target_digest(target)
        except Exception as error:
            cause = one_line(error.__cause__ or error)
            return f"cannot import {target} ({cause}). Install it there, or share its folder."
        if _loaded_classes.setdefault(target, on_disk) != wanted or on_disk != wanted:
            return f"has another version of {target}. Install the same one, and restart it."
    return None


def _forget_modules(folders: list[str], packages: set[str]) -> None:
    """Modules beside a study file are edited between runs, so each run imports them anew."""
    stale = set()
    for name, module in list(sys.modules.items()):
        if "." in name or name in ("harcube", "__main__"):
            continue
        own = getattr(module, "__dict__", {})
        place = next(iter(own.get("__path__") or [own.get("__file__")]), None)
        folder = str(Path(place).resolve().parent) if isinstance(place, str) else ""
        is_installed = folder.endswith(("site-packages", "dist-packages"))
        if folder in folders or (name in packages and not is_installed):
            stale.add(name)
    for table in (sys.modules, _loaded_classes):
        for name in [name for name in list(table) if name.partition(".")[0] in stale]:
            del table[name]


@contextmanager
def meeting(required: Requirements) -> Iterator[None]:
    """Around each task. The check is repeated here for a worker that joined after the run began."""
    if fault := code_fault(required):
        raise HarcubeError(f"A worker that joined the cluster {fault}")
    _keep_to_one_thread()
    with _ALONE if required.alone else nullcontext():
        yield


def _keep_to_one_thread() -> None:
    """For good: restoring the limits would lift them under the jobs of other threads."""
    numba = sys.modules.get("numba")
    # Numba refuses a change of its variable once it has threads.
    os.environ |= {name: value for name, value in ONE_THREAD.items() if not (numba and "NUMBA" in name)}
    if numba and hasattr(numba, "set_num_threads") and numba.config.NUMBA_NUM_THREADS > 1:
        numba.set_num_threads(1)
    threadpool_limits(1)
