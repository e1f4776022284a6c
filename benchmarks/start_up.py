"""How long the first commands take: `python -m benchmarks.start_up`."""

import harcube
from benchmarks.common import options, verdict
from benchmarks.program import scratch, timed

MOST_HELP_S = 1
MOST_DEMO_S = 60


def main() -> int:
    quick = options(__doc__).parse_args().quick
    with scratch() as folder:

        def demo_s(workspace: str, *flags: str, **environment: str) -> float:
            command = ("run", "demo", *flags, "--workspace", folder / workspace)
            return timed(*command, environment=environment).seconds

        seconds = {
            "--help, the slowest of five": max(timed("--help").seconds for _ in range(5)),
            "list": timed("list", "--workspace", folder / "new").seconds,
            "run demo": demo_s("new"),
            "run demo, a second time": demo_s("new"),
            "query demo": timed("query", "demo", "--workspace", folder / "new").seconds,
            "run demo --inline": demo_s("inline", "--inline"),
        }
        if not quick:
            seconds["run demo, compiling the kernels"] = demo_s("cold", NUMBA_CACHE_DIR=str(folder / "numba"))
        cubes = [harcube.open_cube("demo", workspace=folder / name) for name in ("new", "inline")]
    for name, taken in seconds.items():
        print(f"{name:<34}{taken:>6.2f} s")
    help_s, *_ = seconds.values()
    return verdict(
        measured=f"--help {help_s:.2f} s, demo {seconds['run demo']:.1f} s",
        agree=cubes[0].confusion.equals(cubes[1].confusion),
        met=help_s <= MOST_HELP_S and max(seconds.values()) <= MOST_DEMO_S,
        target=f"{MOST_HELP_S} s and {MOST_DEMO_S} s",
        quick=quick,
    )


if __name__ == "__main__":
    raise SystemExit(main())
