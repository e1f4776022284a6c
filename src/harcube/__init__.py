"""Activity recognition from a phone's motion sensors.

The names here are public, with those that docs/python.md lists. Everything else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from harcube.errors import HarcubeError, InputError
    from harcube.flows.api import open_cube, open_predictions, open_signals, read, run
    from harcube.inference.steps import StepCounter, find_steps
    from harcube.storage.bundles import load_model

__all__ = [
    "HarcubeError",
    "InputError",
    "StepCounter",
    "find_steps",
    "load_model",
    "open_cube",
    "open_predictions",
    "open_signals",
    "read",
    "run",
]
_MODULES = {
    "HarcubeError": "errors",
    "InputError": "errors",
    "StepCounter": "inference.steps",
    "find_steps": "inference.steps",
    "load_model": "storage.bundles",
    "open_cube": "flows.api",
    "open_predictions": "flows.api",
    "open_signals": "flows.api",
    "read": "flows.api",
    "run": "flows.api",
}


def __getattr__(name: str) -> Any:
    # Lazily, so that the command line starts at once.
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name == "shape":
        return import_module(f"{__name__}.shape")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "shape"]
