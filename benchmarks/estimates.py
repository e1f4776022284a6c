"""Holds the time that `--dry-run` foretells against the processor time of the run."""

import json
import resource
import subprocess
import sys

from benchmarks.common import options, real_data, verdict
from benchmarks.program import scratch

_STUDIES = ["demo", "walking-features", "walking-shape", "walking-ensemble", "walking-cnn"]
_WORST_RATIO = 3


def harcube(*arguments: object) -> tuple[dict, float]:
    """The command's JSON, and its processor seconds."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, "-m", "harcube", *map(str, arguments), "--json"]
    printed = subprocess.run(command, check=True, capture_output=True, encoding="utf-8").stdout
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return json.loads(printed), after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> int:
    parser = options(__doc__)
    parser.add_argument("--data", default="hapt", help="a folder in HARCUBE_REAL_DATA")
    parser.add_argument("--studies", nargs="+", default=_STUDIES)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    settings = [f"--set={own}" for own in (*arguments.set, *["data.first_seconds=6"] * arguments.quick)]
    ratios = []
    failed = 0
    with scratch() as folder:
        name = harcube("ingest", real_data(arguments.data), "--workspace", folder)[0]["name"]
        for study in arguments.studies[: 1 if arguments.quick else None]:
            run = ("run", study, "--data", name, "--workspace", folder, "--inline", *settings)
            foretold_s = harcube(*run, "--dry-run")[0]["estimate_s"]
            result, spent_s = harcube(*run)
            failed += result["cells"]["failed"]
            ratios.append(foretold_s / spent_s)
            print(f"{study:<22}foretold {foretold_s:>6.0f} s, took {spent_s:>6.0f} s", flush=True)
    return verdict(
        agree=not failed,
        met=min(ratios) >= 1 / _WORST_RATIO and max(ratios) <= _WORST_RATIO,
        target=f"within a factor of {_WORST_RATIO}",
        quick=arguments.quick,
        measured=f"Estimates are {min(ratios):.1f} to {max(ratios):.1f} times the time taken",
    )


if __name__ == "__main__":
    raise SystemExit(main())
