"""The `harcube` program. A command imports what it needs only when it runs."""

import gc
import glob
import json
import os
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

import typer

from harcube.cli import (
    cohort,
    comparison,
    evaluation,
    export,
    live,
    operations,
    prediction,
    recordings,
    results,
    studies,
    training,
)
from harcube.cli.flags import with_read_options
from harcube.errors import HarcubeError, InputError, one_line

_INTERRUPTED = 130
_IS_WINDOWS = sys.platform == "win32"
_SWITCHES = ("--json", "--inline", "--dry-run")

app = typer.Typer(
    help="Find the sensors, features, classifier and position that recognise activity from a phone.",
    epilog="Start with: harcube run demo",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)

app.command("list")(studies.list_builtins)
app.command("inspect")(with_read_options(recordings.inspect))
app.command("ingest")(with_read_options(recordings.ingest))
app.command("calibrate")(with_read_options(recordings.calibrate))
app.command("run")(with_read_options(studies.run))
app.command("query")(results.query)
app.command("compare")(comparison.compare)
app.command("predictions")(results.predictions)
app.command("report")(results.report)
app.command("train")(with_read_options(training.train))
app.command("predict")(with_read_options(prediction.predict))
app.command("evaluate")(with_read_options(evaluation.evaluate))
app.command("cohort")(with_read_options(cohort.cohort))
app.command("live")(with_read_options(live.live))
app.command("export")(export.export)
app.command("serve")(with_read_options(operations.serve))
app.command("forget")(cohort.forget)
app.command("clean")(operations.clean)


def _print_version(wanted: bool) -> None:
    if wanted:
        from harcube import __version__

        print(f"harcube {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, help="Show the version and exit."
    ),
) -> None:
    pass


def execute(arguments: Sequence[str]) -> int:
    """Runs a command line, and gives its exit code."""
    try:
        code = int(app(_with_data_repeated(arguments) or ["--help"], "harcube", standalone_mode=False) or 0)
        if code == _INTERRUPTED:  # Typer has swallowed it.
            raise KeyboardInterrupt
        return code
    except HarcubeError as error:
        message = one_line(error)
        code = 2 if isinstance(error, InputError) else 1
    except (KeyboardInterrupt, typer.Abort):
        message = "Interrupted. Finished work is kept: run the same command to go on."
        code = _INTERRUPTED
    except MemoryError:
        message = "There is not enough memory. Close other programs, or use less data or fewer workers."
        code = 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except Exception as error:
        if hasattr(error, "format_message"):  # Of the command line's parser.
            message = f"{' '.join(error.format_message().split())} See --help."
            code = 2
        elif os.environ.get("HARCUBE_TRACEBACK"):
            raise
        else:
            message = f"{one_line(error)} (set HARCUBE_TRACEBACK=1 to see where)"
            code = 1
    print(f"Error: {message}", file=sys.stderr)
    if "--json" in arguments:
        print(json.dumps({"error": message}))
    return code


def _with_data_repeated(arguments: Sequence[str]) -> list[str]:
    """`--data a b` as `--data a --data b`, which the parser takes, unless b may be the study."""
    spelled: list[str] = []
    listing = False
    is_named = "serve" in arguments[:1]
    for argument in arguments:
        if argument.startswith("-"):
            listing = is_named and argument.partition("=")[0] == "--data"
        elif listing and spelled[-1] != "--data":
            spelled.append("--data")
        elif spelled and (spelled[-1] in _SWITCHES or "=" in spelled[-1] or not spelled[-1].startswith("-")):
            is_named = True
        spelled.append(argument)
    return spelled


def _with_wildcards_expanded(arguments: Sequence[str]) -> list[str]:
    """The sources after `--data`, as a Unix shell would give them. Windows leaves that to the program."""
    expanded: list[str] = []
    is_source = False
    for argument in arguments:
        is_source = argument == "--data" or (is_source and not argument.startswith("-"))
        # Brackets are common in names, and no wildcard there.
        pattern = argument.replace("[", "[[]")
        has_wildcard = is_source and ("*" in argument or "?" in argument)
        expanded += (has_wildcard and sorted(glob.glob(pattern))) or [argument]  # noqa: PTH207
    return expanded


def main() -> NoReturn:
    gc.set_threshold(50_000)  # At the usual 700, collecting takes a fifth of the time of the imports.
    # SIGINT too, which a program started in a script's background inherits as ignored.
    for name in ("SIGINT", "SIGTERM", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.default_int_handler)
    # Redirected on Windows, a stream has the local code page, which would turn most scripts into "?".
    encoding = "utf-8" if _IS_WINDOWS and "PYTHONIOENCODING" not in os.environ else None
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding=encoding, errors="replace")
    code = execute(_with_wildcards_expanded(sys.argv[1:]) if _IS_WINDOWS else sys.argv[1:])
    gc.freeze()  # Or Python ends with several walks through everything imported.
    sys.exit(code)
