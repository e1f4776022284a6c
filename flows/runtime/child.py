"""The Prefect server and the Dask workers that a run starts for itself, as `python -m` programs.

Each ends when its standard input closes, so none outlives the driver, however that ends.
"""

import asyncio
import gc
import logging
import os
import queue
import shutil
import socket
import sys
import threading

LOOPBACK = "127.0.0.1"
UNWATCHED = "HARCUBE_UNWATCHED"
"""Set for the workers of a server that ends with its run, where nobody would read their events."""


def _follow_driver(lines: "queue.SimpleQueue[bytes]", leftovers: str) -> None:
    # Unbuffered, since Python aborts if it ends while a thread holds the lock of sys.stdin.
    while line := os.read(0, 4096):
        lines.put(line)
    if leftovers:
        shutil.rmtree(leftovers, ignore_errors=True)
    os._exit(0)


def _serve(*, with_schedules: bool) -> None:
    listener = socket.create_server((LOOPBACK, 0), backlog=128)
    print(listener.getsockname()[1], flush=True)
    os.dup2(2, 1)

    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=not with_schedules)
    if not with_schedules:
        asyncio.run(_create_tables())
    _end_start_up()
    # The lifespan is the migrations and the services, which fire schedules and record events for the UI.
    config = uvicorn.Config(app, log_level="error", lifespan="on" if with_schedules else "off")
    uvicorn.Server(config).run([listener])


async def _create_tables() -> None:
    """A new database needs no history: its hundred migrations would take longer than all the imports."""
    from prefect.server.database import provide_database_interface
    from sqlalchemy.schema import CreateIndex, CreateTable

    database = provide_database_interface()
    engine = await database.engine()
    async with engine.begin() as connection:
        for table in database.Base.metadata.tables.values():
            await connection.execute(CreateTable(table))
            for index in (index for index in table.indexes if index.unique):
                await connection.execute(CreateIndex(index, if_not_exists=True))
    await engine.dispose()


def _end_start_up() -> None:
    """What was imported stays for good, so the collector need not walk through it again and again."""
    gc.freeze()
    gc.enable()


def _work(lines: "queue.SimpleQueue[bytes]", *, with_events: bool) -> None:
    import prefect_dask  # noqa: F401 - while the server starts, not during the first task
    from distributed import Worker
    from prefect.events.clients import NullEventsClient
    from prefect.events.worker import EventsWorker

    import harcube.classifiers.fast.choose
    import harcube.tasks.prefect_tasks  # noqa: F401

    if not with_events:
        EventsWorker.set_client_override(NullEventsClient)
    _end_start_up()

    async def work(scheduler: str) -> None:
        options = {"nthreads": 1, "memory_limit": 0, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
        async with Worker(scheduler, host=LOOPBACK, silence_logs=logging.ERROR, **options) as worker:  # type: ignore[arg-type]
            await worker.finished()

    asyncio.run(work(lines.get().decode().strip()))


def _main(role: str, leftovers: str) -> None:
    gc.disable()
    lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_follow_driver, args=(lines, leftovers), daemon=True).start()
    if role == "worker":
        _work(lines, with_events=not os.environ.get(UNWATCHED))
    else:
        _serve(with_schedules=role == "scheduling-server")


if __name__ == "__main__":
    _main(*sys.argv[1:])
