"""The only code that relies on Prefect's internals. Each shortcut saves seconds on a run's own processes, and
gives way to the public route if the installed Prefect differs. docs/architecture.md has the savings.
"""

import asyncio
import pickle
import traceback
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from typing import Any


def server_for_one_run() -> Any:
    """An ASGI app in place of `prefect server start`, or None.

    A new database needs none of the hundred migrations, and one flow run none of the services.
    The app must take a flow run through its states before it is trusted.
    """
    try:
        return asyncio.run(_tested_app())
    except Exception:
        traceback.print_exc()
        return None


async def _tested_app() -> Any:
    import httpx
    from prefect.server.api.server import create_app
    from prefect.server.database import provide_database_interface
    from sqlalchemy.schema import CreateIndex, CreateTable

    app = create_app(ephemeral=True)
    engine = await provide_database_interface().engine()
    async with engine.begin() as connection:
        for table in provide_database_interface().Base.metadata.tables.values():
            await connection.execute(CreateTable(table))
            for index in (index for index in table.indexes if index.unique):
                await connection.execute(CreateIndex(index, if_not_exists=True))
    async with httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://trial/api") as client:

        async def post(path: str, **body: Any) -> Any:
            return (await client.post(path, json=body)).raise_for_status().json()

        flow = await post("/flows/", name="trial")
        run = await post("/flow_runs/", flow_id=flow["id"], state={"type": "PENDING"})
        for state in ("RUNNING", "COMPLETED"):
            await post(f"/flow_runs/{run['id']}/set_state", state={"type": state})
    await engine.dispose()
    return app


def without_events() -> AbstractContextManager[Any]:
    """Turns off the events of task runs, which nobody reads on a server that ends with its run."""
    restore = ExitStack()
    with suppress(ImportError, AttributeError, TypeError):
        from prefect.events.clients import NullEventsClient
        from prefect.events.worker import EventsWorker

        EventsWorker.set_client_override(NullEventsClient)
        restore.callback(EventsWorker.set_client_override, None)
    return restore


def unserialised_settings() -> AbstractContextManager[Any]:
    """Sends Prefect's settings whole to local workers, which would rebuild them for every task."""
    try:
        from prefect.context import SettingsContext, get_settings_context

        class Whole(SettingsContext):
            def serialize(self, include_secrets: bool = True) -> dict[str, Any]:
                return dict(self)

        current = get_settings_context()
        whole = Whole(**dict(current))
        arrived = SettingsContext(**pickle.loads(pickle.dumps(whole.serialize())))
        if current.serialize().keys() == whole.serialize().keys() and arrived.settings == current.settings:
            return whole
    except Exception:  # Whatever differs, the usual way works.
        pass
    return nullcontext()
