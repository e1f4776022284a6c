"""The processes that a run starts for itself: the Prefect server, the Dask cluster, or one function call.

Each is `python -m` of this module, or a fork of the driver. None outlives the driver.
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
import tempfile
import threading
from pathlib import Path
from typing import Any

from harcube.flows.runtime.lifeline import read_from_driver
from harcube.numerics.threads import keep_freed_memory

LOOPBACK = "127.0.0.1"
CALL = "call.pickle"
ANSWER = "answer.pickle"
PRIVATE_SERVER = "HARCUBE_PRIVATE_SERVER"
"""Set for workers whose server ends with the run."""
_LAST_EVENTS_S = 20
_DASK_SETTINGS = {
    # Nobody watches a dashboard, and Dask's monitors take the workers' cores.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "1h",
    # A compiled fit can hold the interpreter for minutes; a dead worker is noticed by its closed socket.
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.allowed-failures": 2,
    # Dask sends a task to the worker that ran its inputs, where it should not wait while another is idle.
    "distributed.scheduler.work-stealing-interval": "50ms",
    # A fork needs no imports of its own. Elsewhere than on Linux, system libraries do not survive one.
    "distributed.worker.multiprocessing-method": "fork" if sys.platform == "linux" else "spawn",
    "distributed.worker.daemon": False,  # A user's classifier may start processes.
}


def _exit_with_driver(home: Path) -> None:
    while read_from_driver():
        pass
    os.chdir(home.anchor)  # Windows removes no folder that is in use.
    shutil.rmtree(home, ignore_errors=True)
    if sys.platform != "win32" and os.getpgrp() == os.getpid():
        os.killpg(0, signal.SIGKILL)  # With whatever it started itself.
    os._exit(0)


def _announce(home: Path, role: str, address: str) -> None:
    (draft := home / f"{role}.draft").write_text(address, encoding="utf-8")
    draft.rename(home / f"{role}.address")


def _end_start_up() -> None:
    """Turns the garbage collector on again, and exempts all that was imported from it."""
    gc.freeze()
    gc.enable()


def _serve(home: Path, *, with_schedules: bool) -> None:
    listener = socket.create_server((LOOPBACK, 0), backlog=128)
    port = listener.getsockname()[1]
    _announce(home, "server", f"http://{LOOPBACK}:{port}/api")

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
    """Imports what the tasks need, once for all the processes that are forked afterwards."""
    import dask.array  # noqa: F401 - xarray looks for it
    import xarray  # noqa: F401
    import zarr  # noqa: F401

    import harcube.classifiers.fast.choose
    import harcube.evaluation.evaluate
    import harcube.fingerprint
    import harcube.flows.prefect_flows
    import harcube.readers.exports.folder

    harcube.fingerprint.code_digest("harcube.tasks.evaluation")  # It parses the source of every stage.


def dask_setup(worker: Any) -> None:
    """Dask calls this as each worker starts."""
    from harcube.flows.runtime.shortcuts import without_events

    import_for_work()
    _end_start_up()
    keep_freed_memory()
    if PRIVATE_SERVER in os.environ:
        without_events()  # For the rest of its life.


async def _run_cluster(home: Path, workers: int) -> None:
    """Dask starts the workers, and replaces one that dies. It does so here, and not in the driver, whose
    threads would make a fork unsafe and whose script a spawned process would run again.
    """
    import dask
    from distributed import LocalCluster

    if forks := sys.platform == "linux":
        import_for_work()
        import numba
        import sklearn.ensemble  # noqa: F401

        numba.njit(lambda: 0)()  # Numba imports its compiler at the first call.
    _end_start_up()
    dask.config.set(_DASK_SETTINGS | {"temporary-directory": str(home)})
    cluster = await LocalCluster(
        # One worker first: while it is forked, this process must not be in the middle of an import.
        n_workers=1 if forks else workers,
        threads_per_worker=1,
        memory_limit=0,  # Or Dask would pause or kill a worker whose fit needs more than its share.
        host=LOOPBACK,
        # Without a dashboard there is still an HTTP server, whose usual port another run may hold.
        scheduler_kwargs={"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
        preload=["harcube.flows.runtime.child"],
        silence_logs=logging.ERROR,
        asynchronous=True,
    )
    cluster.scale(workers)
    await cluster
    _announce(home, "cluster", cluster.scheduler_address)
    await cluster.scheduler.finished()
    nannies = cluster.workers.values()
    await asyncio.gather(*(nanny.close(timeout=_LAST_EVENTS_S) for nanny in nannies), return_exceptions=True)
    os._exit(0)  # Closing the cluster would wait for its scheduler, which is gone.


def _call(home: Path) -> None:
    gc.enable()
    function = pickle.loads((home / CALL).read_bytes())
    try:
        answer = function()
    except Exception as error:
        answer = error
    (home / ANSWER).write_bytes(pickle.dumps(answer))


def main(role: str, folder: str, argument: str = "") -> None:
    gc.disable()
    home = Path(folder)
    tempfile.tempdir = folder
    threading.Thread(target=_exit_with_driver, args=(home,), daemon=True).start()
    if role == "cluster":
        asyncio.run(_run_cluster(home, int(argument)))
    elif role == "server":
        _serve(home, with_schedules=argument == "schedules")
    else:
        _call(home)


if __name__ == "__main__":
    main(*sys.argv[1:])
