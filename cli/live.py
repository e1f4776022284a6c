"""`live`."""

import io
import json
import math
import sys
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from harcube.cli.flags import NoSmoothFlag, OnFootFlag, WorkspaceFlag, comma_separated
from harcube.cli.output import warn
from harcube.errors import InputError
from harcube.readers.options import ReadOptions
from harcube.storage.workspace import DEFAULT_WORKSPACE

if TYPE_CHECKING:
    from harcube.live.server import Listener, Source
    from harcube.pipeline.trained import Trained

_PORT = 8000


def live(
    model: Annotated[str, Argument(help="A file from `harcube train`, or the built-in model.")] = "phone",
    *,
    port: Annotated[int, Option(min=0, max=65535, help="0 takes a free one.")] = _PORT,
    host: Annotated[
        str | None,
        Option(help="Listen here, with a token in each address. 0.0.0.0 lets phones on the network in."),
    ] = None,
    token: Annotated[
        str | None,
        Option(
            metavar="TEXT",
            envvar="HARCUBE_LIVE_TOKEN",
            help="Use this token, or with `new` replace the one that is kept between starts.",
        ),
    ] = None,
    phyphox: Annotated[
        list[str] | None,
        Option(metavar="URL", help="Poll phyphox's remote access. Repeat it for each phone."),
    ] = None,
    replay: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="Feed a recording in, or simulated. May be repeated."),
    ] = None,
    speed: Annotated[float | None, Option(help="How many times faster than life to replay.")] = None,
    record: Annotated[Path | None, Option(metavar="DIR", help="Save the motion that arrives here.")] = None,
    no_smooth: NoSmoothFlag = False,
    on_foot: OnFootFlag = None,
    workspace: WorkspaceFlag = DEFAULT_WORKSPACE,
    as_json: Annotated[bool, Option("--json", help="Print the addresses as one line of JSON.")] = False,
    options: ReadOptions,
) -> None:
    """Label phones as they move: take Sensor Logger's push or poll phyphox, and show a page."""
    from harcube.inference.on_foot import chosen_on_foot
    from harcube.live import app, recorder, server
    from harcube.live.labeller import LiveSettings
    from harcube.live.phones import Phones
    from harcube.report.colours import activity_colours
    from harcube.storage.bundles import load_model

    loaded = load_model(model)
    labels = comma_separated(on_foot)
    settings = LiveSettings(loaded._trained, chosen_on_foot(loaded.labels, labels), not no_smooth)
    sources = [*_polled(phyphox or []), *_replayed(replay or [], speed, options, settings.trained)]
    record = record and record.expanduser()
    if record:
        recorder.check_folder(record)
    if loaded.card["simulated"]:
        warn(["Warning: The model learned from simulated data: do not trust it on real people."])
    listener = server.listen(host, port, _token(host, token))
    urls = {
        "push_url": listener.url(app.PUSH_PATH),
        "state_url": listener.url(app.STATE_PATH),
        "page_url": listener.url("/"),
    }
    about = {"model": loaded.card["name"], "colours": activity_colours(loaded.labels)}
    about["push_urls"] = [listener.url(app.PUSH_PATH, own) for own in listener.phone_hosts]
    phones = Phones(settings, record, on_notice=lambda text: warn([text]))
    routes = app.make_app(phones, about, token=listener.token, is_ios=options.platform == "ios")
    with listener.socket, suppress(KeyboardInterrupt):
        print(json.dumps(urls) if as_json else _welcome(urls, listener, has_source=bool(sources)), flush=True)
        server.serve(routes, listener, phones, sources)


def _token(host: str | None, given: str | None) -> str | None:
    """The token that each address needs, if any."""
    # Any host that is named gets one, loopback included: a tunnel may lead there.
    from harcube.live import server

    if given not in (None, "new"):
        return server.check_token(given or "")
    if host is None and given is None:
        return None
    try:
        return server.kept_token(renew=given == "new")
    except OSError as error:
        warn([f"Warning: The token cannot be kept ({error.strerror}). For a lasting one, pass --token."])
        return server.new_token()


def _polled(addresses: list[str]) -> list["Source"]:
    if not addresses:
        return []
    from harcube.live.phyphox import address_of, poll

    return [partial(poll, address) for address in dict.fromkeys(map(address_of, addresses))]


def _replayed(
    paths: list[str], speed: float | None, options: ReadOptions, trained: "Trained"
) -> list["Source"]:
    if not paths:
        if speed is not None or options != ReadOptions(platform=options.platform):
            raise InputError("--speed and the flags for reading files, but for --platform, need --replay.")
        return []
    if speed is not None and not 0 < speed < math.inf:
        raise InputError(f"--speed is {speed:g}. Give a number above 0.")
    from harcube.live.replay import read_one, replay

    sources: list[Source] = []
    for path in dict.fromkeys(paths):
        recording = read_one(path, options, trained)
        warn(f"Warning: {path}: {warning}" for warning in recording.warnings)
        name = path if len(paths) > 1 else Path(path).resolve().name
        sources.append(partial(replay, replace(recording, name=name), speed or 1.0))
    return sources


def _welcome(urls: dict[str, str], listener: "Listener", *, has_source: bool) -> str:
    lines = [f"Page:     {urls['page_url']}"]
    if listener.token:
        lines.append(f"Push URL: {urls['push_url']}")
        if len(listener.hosts) > 1:
            others = " or ".join(listener.hosts[1:])
            lines.append(f"If the phone cannot reach {listener.hosts[0]}, try {others}.")
        lines.append("Whoever has these addresses can see the page and send to it. They are not encrypted.")
    if listener.phone_hosts and not has_source:
        lines.append(
            "Install Sensor Logger on a phone on this network. Scan the QR code, here or on the page."
        )
        if sys.stdout.isatty() and sys.stdout.encoding.lower() == "utf-8":
            lines.append(_qr_text(urls["push_url"]))
    elif not has_source:
        lines.append("No phone can reach this address. For one, start `harcube live --host 0.0.0.0`.")
        lines.append("To try it without a phone, add --replay simulated.")
    return "\n".join([*lines, "Ctrl-C stops it."])


def _qr_text(address: str) -> str:
    import segno

    segno.make_qr(address).terminal(text := io.StringIO(), compact=True)
    return text.getvalue().rstrip("\n")
