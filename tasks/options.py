"""Options of flows and tasks. A task tries again after a fault of storage that may pass, and no other."""

import tempfile
from pathlib import Path
from typing import Any

from prefect.cache_policies import NO_CACHE

from harcube.errors import DamagedError, StorageError

OWN_RESULTS: dict[str, Any] = {
    "retries": 0,
    "log_prints": False,
    "persist_result": False,
    # Nothing is written there. Without a folder, Prefect loads the profile's storage block, on every worker.
    "result_storage": Path(tempfile.gettempdir()),
}
"""Options of `@flow` that hold whatever the user's profile says: the results are in the workspace."""


def retried(delays_s: list[float]) -> dict[str, Any]:
    """Options of `@task`. Results go to harcube's cache, since Prefect's key ignores helper code."""
    return {
        "cache_policy": NO_CACHE,
        "persist_result": False,
        "retries": len(delays_s),
        "retry_delay_seconds": delays_s,
        "retry_condition_fn": _may_pass,
    }


def _may_pass(_task: Any, _run: Any, state: Any) -> bool:
    error = state.result(raise_on_failure=False)
    return isinstance(error, StorageError) and not isinstance(error, DamagedError)
