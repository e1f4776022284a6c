"""The process of `harcube serve` that starts the flow runs. It ends with them when its standard input closes.

Its first line of input names the jobs, and its only output names their deployments.
"""

import asyncio
import json
import multiprocessing
import os
import shutil
import sys
import threading
from typing import Any

from harcube.flows.runtime.lifeline import read_from_driver

_MOST_QUERY_S = 5.0


def _end(leftovers: str) -> None:
    # A study's workers follow their flow, and what it has stored is whole.
    for run in multiprocessing.active_children():
        run.kill()
    shutil.rmtree(leftovers, ignore_errors=True)
    os._exit(0)


def _exit_with_driver(runners: list[Any], grace_s: float, leftovers: str) -> None:
    while read_from_driver():
        pass
    threading.Timer(grace_s if runners else 0, _end, [leftovers]).start()
    for runner in runners:
        runner.execute_in_background(runner.astop)


async def _run(order: dict[str, Any], runners: list[Any]) -> None:
    from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
    from prefect.runner import Runner
    from prefect.types.entrypoint import EntrypointType

    from harcube.deployments import scheduled

    flows: dict[str, Any] = {"ingest": scheduled.ingest_inbox, "refresh": scheduled.refresh_study}
    flows |= {"retrain": scheduled.retrain_model, "cohort": scheduled.refresh_cohort}
    intervals = [job["schedule"].get("interval", _MOST_QUERY_S) for job in order["jobs"].values()]
    runner = Runner(order["name"], query_seconds=max(1, min(_MOST_QUERY_S, *intervals)), prefetch_seconds=0)
    # A run that comes due during the last is dropped, so that a slow one builds up no queue.
    alone = ConcurrencyLimitConfig(limit=1, collision_strategy=ConcurrencyLimitStrategy.CANCEL_NEW)
    ids = {
        name: await runner.aadd_flow(
            flows[name],
            name=order["name"],
            parameters=job["parameters"],
            concurrency_limit=alone,
            entrypoint_type=EntrypointType.MODULE_PATH,
            **job["schedule"],
        )
        for name, job in order["jobs"].items()
    }
    print(json.dumps(ids, default=str), flush=True)
    os.dup2(2, 1)
    runners.append(runner)
    await runner.start()


def _main(leftovers: str) -> None:
    order = json.loads(sys.stdin.readline())
    runners: list[Any] = []
    arguments = (runners, order["grace_s"], leftovers)
    threading.Thread(target=_exit_with_driver, args=arguments, daemon=True).start()
    asyncio.run(_run(order, runners))
    _end(leftovers)


if __name__ == "__main__":
    _main(sys.argv[2])
