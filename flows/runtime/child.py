"""The processes that a run starts for itself: the Prefect server, a Dask worker, or one function call.

Each is a `python -m` program, or a fork of the driver. None outlives the driver.
"""

import asyncio
import gc
import logging
import os
import pickle
import runpy
import shutil
import signal
import socket
import sys
import threading
from contextlib import nullcontext
from pathlib import Path
from queue import SimpleQueue

from harcube.flows.runtime.lifeline import read_from_driver
from harcube.numerics.threads import keep_freed_memory

LOOPBACK = "127.0.0.1"
# Nobody watches a dashboard, and Dask's monitors take the workers' cores.
LITTLE_MONITORING = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "1h",
}
CALL = "call.pickle"
ANSWER = "answer.pickle"


def _follow_driver(messages: "SimpleQueue[bytes]", home: str) -> None:
    while message := read_from_driver():
        messages.put(message)
    os.chdir(Path(home).anchor)  # Windows removes no folder that is in use.
    shutil.rmtree(home, ignore_errors=True)
    if sys.platform != "win32" and os.getpgrp() == os.getpid():
        os.killpg(0, signal.SIGKILL)  # With whatever it started itself.
    os._exit(0)


def _end_start_up() -> None:
    """What was imported stays for good, so the collector need not walk through it again and again."""
    gc.freeze()
    gc.enable()


def _serve(*, with_schedules: bool) -> None:
    listener = socket.create_server((LOOPBACK, 0), backlog=128)
    port = listener.getsockname()[1]
    print(port, flush=True)
    os.dup2(2, 1)

    from harcube.flows.runtime.shortcuts import server_for_one_run

    app = None if with_schedules else server_for_one_run()
    if app is None:
        listener.close()
        gc.enable()
        sys.argv = ["prefect", "server", "start", "--host", LOOPBACK, "--port", str(port)]
        sys.argv += [] if with_schedules else ["--no-services"]
        runpy.run_module("prefect", run_name="__main__")
        return

    import uvicorn

    _end_start_up()
    uvicorn.Server(uvicorn.Config(app, log_level="error", lifespan="off")).run([listener])


def import_for_work() -> None:
    """While the server starts, and not during the first task."""
    import dask.array  # noqa: F401 - xarray looks for it
    import prefect_dask  # noqa: F401
    import xarray  # noqa: F401
    import zarr  # noqa: F401

    import harcube.classifiers.fast.choose
    import harcube.evaluation.evaluate
    import harcube.tasks.prefect_tasks  # noqa: F401


def _work(messages: "SimpleQueue[bytes]", *, is_watched: bool) -> None:
    import_for_work()
    import dask
    import numba  # noqa: F401 - while the driver starts the flow
    import sklearn.ensemble  # noqa: F401
    from distributed import Worker

    from harcube.flows.runtime.shortcuts import without_events

    async def work(scheduler: str) -> None:
        # With a memory limit, Dask would pause or kill a worker whose fit needs more than its share.
        options = {"nthreads": 1, "memory_limit": 0, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
        async with Worker(scheduler, host=LOOPBACK, silence_logs=logging.ERROR, **options) as worker:  # type: ignore[arg-type]
            await worker.finished()

    _end_start_up()
    keep_freed_memory()
    dask.config.refresh()  # A fork has the driver's.
    dask.config.set(LITTLE_MONITORING)
    with nullcontext() if is_watched else without_events():
        asyncio.run(work(messages.get().decode().strip()))


def _call(home: Path) -> None:
    gc.enable()
    function = pickle.loads((home / CALL).read_bytes())
    try:
        answer = function()
    except Exception as error:
        answer = error
    (home / ANSWER).write_bytes(pickle.dumps(answer))


def main(role: str, home: str) -> None:
    gc.disable()
    messages: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_follow_driver, args=(messages, home), daemon=True).start()
    if role.endswith("worker"):
        _work(messages, is_watched=role == "watched-worker")
    elif role.endswith("server"):
        _serve(with_schedules=role == "scheduling-server")
    else:
        _call(Path(home))


if __name__ == "__main__":
    main(*sys.argv[1:])
