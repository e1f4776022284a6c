"""Runs the benchmarks one after the other, each in its own process, and tables their verdicts."""

import subprocess
import sys
import time
from pathlib import Path

from benchmarks.common import options

_FOLDER = Path(__file__).parent
_NOT_BENCHMARKS = {"__main__", "common", "plain_script", "program"}


def run(name: str, quick: bool) -> tuple[int, str]:
    """The exit code and the last line printed. Everything is shown as it comes."""
    command = [sys.executable, "-u", "-m", f"benchmarks.{name}", *["--quick"] * quick]
    last = ""
    with subprocess.Popen(command, cwd=_FOLDER.parent, stdout=subprocess.PIPE, encoding="utf-8") as process:
        for line in process.stdout or ():
            print(line, end="", flush=True)
            last = line.strip() or last
    return process.returncode, last


def main() -> int:
    known = sorted({path.stem for path in _FOLDER.glob("*.py")} - _NOT_BENCHMARKS)
    parser = options(__doc__)
    parser.prog = "python -m benchmarks"
    parser.add_argument("names", nargs="*", help=f"all by default: {', '.join(known)}")
    arguments = parser.parse_intermixed_args()
    for name in set(arguments.names) - set(known):
        parser.error(f"There is no benchmark {name}. Choose from {', '.join(known)}.")
    rows = []
    failed = False
    for name in arguments.names or known:
        print(f"\n== {name}", flush=True)
        started = time.monotonic()
        code, last = run(name, arguments.quick)
        failed |= code != 0
        rows.append(f"{name:<21}{'FAILED' if code else 'ok':<8}{time.monotonic() - started:>7.0f}  {last}")
    print(f"\n{'Benchmark':<21}{'Status':<8}Seconds  Result", *rows, sep="\n")
    return int(failed)


if __name__ == "__main__":
    raise SystemExit(main())
