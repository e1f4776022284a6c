"""harcube's workflows, and the Prefect flows that run them: see docs/flows.md.

`study`, `training`, `cohort` and `ingest` each hold one function that says what runs in which order. It
hands its tasks to an executor: `executor` has the one that works in this process, and `prefect_flows` makes
the same functions Prefect flows over Dask. `engine` chooses between the two for a command.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from harcube.flows.prefect_flows import cohort_flow, ingest_flow, study_flow, training_flow

__all__ = ["cohort_flow", "ingest_flow", "study_flow", "training_flow"]


def __getattr__(name: str) -> Any:
    # Lazily, since `--inline` uses this package and never imports Prefect.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.prefect_flows"), name)
