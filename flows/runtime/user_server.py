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


def may_have_user_server() -> bool:
    """False if that is certain without importing Prefect."""
    return (
        "prefect" in sys.modules
        or bool(os.environ.get(_VARIABLE))
        or _VARIABLE in _text(_profiles()) + _text(Path(".env")).upper()
        or "url" in _text(Path("prefect.toml"))
        or "tool.prefect" in _text(Path("pyproject.toml"))
    )


def user_server() -> UserServer | None:
    if not may_have_user_server():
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
    for name in _PROJECT_FILES:
        if url in _text(Path(name)):
            return UserServer(url, str(Path(name).absolute()), "take its address out there", has_credentials)
    if url in context.profile.settings.values():
        source = f"the Prefect profile {context.profile.name!r} in {_profiles()}"
        return UserServer(url, source, "set PREFECT_PROFILE to a profile without one", has_credentials)
    return UserServer(url, "Prefect's settings in this process", "clear their api.url", has_credentials)


def _profiles() -> Path:
    usual = Path(os.environ.get("PREFECT_HOME", "~/.prefect"), "profiles.toml")
    return Path(os.environ.get("PREFECT_PROFILES_PATH", usual)).expanduser()


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""
