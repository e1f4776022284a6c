"""harcube's Prefect flows, to call on their own or inside a flow of yours: see docs/flows.md.

`prefect_flows` holds the dataflow, and `runtime` the servers and workers that it runs on.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from harcube.flows.prefect_flows import ingest_flow, study_flow, training_flow

__all__ = ["ingest_flow", "study_flow", "training_flow"]


def __getattr__(name: str) -> Any:
    # Lazily, since `--inline` uses this package and never imports Prefect.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.prefect_flows"), name)
