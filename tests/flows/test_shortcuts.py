"""Each shortcut gives way to the public route if Prefect changes. These tests then fail, so that it is seen.

That the cluster is a fork is tested with the demo, in test_processes.py.
"""

import sys

from tests.processes import Program

_SCRIPT = """
from contextlib import nullcontext

from prefect.events.clients import NullEventsClient
from prefect.events.worker import EventsWorker

from harcube.flows.runtime import shortcuts

assert shortcuts.server_for_one_run() is not None
assert not isinstance(shortcuts.unserialised_settings(), nullcontext)
with shortcuts.without_events():
    assert EventsWorker.instance().client_type is NullEventsClient
"""


def test_the_installed_prefect_takes_each_shortcut(tmp_path):
    (tmp_path / "shortcuts.py").write_text(_SCRIPT)
    env = {"PYTHONPATH": tmp_path, "PREFECT_API_BLOCKS_REGISTER_ON_START": "false"}
    with Program(sys.executable, tmp_path, ["shortcuts"], env) as program:
        program.ended()
