"""Which Prefect server the user has configured, and where they did so."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

_VARIABLE = "PREFECT_API_URL"
_PROJECT_FILES = (".env", "prefect.toml", "pyproject.toml")


@dataclass(frozen=True)
class UserServer:
    url: str
    source: str
    """Such as "the Prefect profile 'lab'"."""
    undo: str
    """How to do without it."""
    has_credentials: bool

    @property
    def words(self) -> str:
        address = urlsplit(self.url)
        shown = address._replace(netloc=address.netloc.rpartition("@")[2]).geturl()
        credentials = ", with your credentials" if self.has_credentials else ""
        return f"{shown} (from {self.source}{credentials})"


def user_server() -> UserServer | None:
    """Prefect is imported only where a file of the user's might name a server."""
    profiles = Path(os.environ.get("PREFECT_HOME", "~/.prefect"), "profiles.toml")
    profiles = Path(os.environ.get("PREFECT_PROFILES_PATH", profiles)).expanduser()
    texts = {name: _text(Path(name)) for name in _PROJECT_FILES}
    may_name_one = (
        os.environ.get(_VARIABLE)
        or _VARIABLE in _text(profiles) + texts[".env"].upper()
        or "url" in texts["prefect.toml"]
        or "tool.prefect" in texts["pyproject.toml"]
    )
    if not may_name_one and "prefect" not in sys.modules:
        return None

    os.environ.setdefault("DO_NOT_TRACK", "1")  # Prefect reads it when it is imported.
    from prefect.context import FlowRunContext, TaskRunContext, get_settings_context

    context = get_settings_context()
    api = context.settings.api
    has_credentials = bool(api.key or api.auth_string)
    if caller := FlowRunContext.get() or TaskRunContext.get():  # It may be on Prefect's temporary server.
        return UserServer(str(caller.client.api_url).rstrip("/"), "the calling flow", "", has_credentials)
    if not (url := api.url or os.environ.get(_VARIABLE)):
        return None
    if os.environ.get(_VARIABLE) == url:
        return UserServer(url, _VARIABLE, f"unset {_VARIABLE}", has_credentials)
    for name, text in texts.items():
        if url in text:
            return UserServer(url, str(Path(name).absolute()), "take its address out there", has_credentials)
    if url in context.profile.settings.values():
        source = f"the Prefect profile {context.profile.name!r} in {profiles}"
        return UserServer(url, source, "set PREFECT_PROFILE to a profile without one", has_credentials)
    return UserServer(url, "Prefect's settings in this process", "clear their api.url", has_credentials)


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""
