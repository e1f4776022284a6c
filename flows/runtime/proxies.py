"""Keeps calls to a private server on this machine away from the user's HTTP proxy."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.request import getproxies

from harcube.flows.runtime.child import LOOPBACK


def loopback_exempted() -> dict[str, str]:
    """The variables that say so; none where there is no proxy."""
    proxies = getproxies()
    direct = proxies.pop("no", "")
    if not proxies or {LOOPBACK, "*"} & {host.strip() for host in direct.split(",")}:
        return {}
    # On macOS and Windows, any such variable hides the system's settings, so those are spelled out too.
    spelled = {f"{scheme}_proxy": url for scheme, url in proxies.items()}
    return spelled | dict.fromkeys(("no_proxy", "NO_PROXY"), f"{direct},{LOOPBACK}".lstrip(","))


@contextmanager
def exempting_loopback() -> Iterator[None]:
    variables = loopback_exempted()
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
