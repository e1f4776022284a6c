"""Runs the main commands of the harcube that this Python has, on simulated data in a temporary folder.

    python .ci/smoke.py [--inline]

It needs no test tools and no network. With `--inline` the study runs without Prefect and Dask.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import urllib.request
from importlib.util import find_spec
from pathlib import Path
from typing import Any

HARCUBE = (sys.executable, "-m", "harcube")
RECORDING = str(Path(__file__).resolve().parents[1] / "tests/bundles/format-1/simulated.csv")
RELEASED_MODEL = str(Path(RECORDING).with_name("model.harcube"))
LITTLE_DATA = ("--set", "data.first_seconds=10", "--set", "data.subjects=['01','02','03']")
STUDY = """
name = "smoke"
[recipe]
features = "fs3"
[factors]
sensors = ["acc", "acc+gyro"]
classifier = ["gnb", "svm", "rf"]
"""
_LIMIT_S = 1200


def harcube(*arguments: str) -> Any:
    started = time.monotonic()
    command = [*HARCUBE, *arguments, "--json"]
    done = subprocess.run(
        command, capture_output=True, stdin=subprocess.DEVNULL, timeout=_LIMIT_S, check=False
    )
    if done.returncode:
        sys.exit(
            f"harcube {' '.join(arguments)} failed:\n{(done.stdout + done.stderr).decode(errors='replace')}"
        )
    print(f"ok {time.monotonic() - started:5.1f} s  harcube {arguments[0]}", flush=True)
    return json.loads(done.stdout)


def check_study(*where: str) -> None:
    assert "demo" in harcube("list")["studies"]
    assert "walking" in harcube("ingest", "simulated")["activities"]
    Path("smoke.toml").write_text(STUDY, encoding="utf-8")
    run = harcube("run", "smoke.toml", *LITTLE_DATA, *where)
    assert run["cells"]["computed"] == 6, run
    rows = harcube("query", run["cube"])["rows"]
    assert len(rows) == 6 and rows[0]["f1_macro"] > 0.5, rows
    assert harcube("query", "smoke", "--anova")["rows"]
    assert Path(harcube("report", "smoke", "--out", "report é.html")["report"]).stat().st_size
    harcube("clean")
    assert harcube("run", "smoke.toml", *LITTLE_DATA, *where)["cells"]["reused"] == 6


def check_models() -> None:
    assert "acc" in harcube("inspect", RECORDING)["sensors"]
    harcube("train", "robust-acc", "--data", "simulated", *LITTLE_DATA, "--out", "own.harcube")
    for model in ("own.harcube", RELEASED_MODEL):
        assert harcube("predict", model, RECORDING, "--out", "windows.csv", "--plot", "plot.png")["bouts"]
    if find_spec("onnxruntime"):
        assert harcube("export", "own.harcube", "--out", "own.onnx")["parity"]["same_label"]


def check_phone() -> None:
    assert harcube("predict", RECORDING, "--report", "walk.html")["bouts"]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with subprocess.Popen([*HARCUBE, "live", "--port", "0", "--json"], stdout=subprocess.PIPE) as server:
        try:
            assert server.stdout
            with direct.open(json.loads(server.stdout.readline())["state_url"], timeout=60) as answer:
                assert json.load(answer)["phones"] == []
        finally:
            server.terminate()
    print("ok          harcube live")


def main() -> None:
    if sys.argv[1:] not in ([], ["--inline"]):
        sys.exit(__doc__)
    for name in [name for name in os.environ if name.startswith(("HARCUBE_", "PREFECT_"))]:
        del os.environ[name]
    with tempfile.TemporaryDirectory(prefix="harcube smoke é ", ignore_cleanup_errors=True) as folder:
        os.environ |= {"HARCUBE_TRACEBACK": "1", "PREFECT_HOME": str(Path(folder, "prefect"))}
        os.chdir(folder)
        try:
            check_study(*sys.argv[1:] or ("--workers", "1"))
            check_models()
            check_phone()
        finally:
            os.chdir(Path(folder).parent)  # Windows cannot remove the current folder.


if __name__ == "__main__":
    main()
