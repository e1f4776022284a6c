"""Runs the main commands with the lowest or the newest dependencies that pyproject.toml allows.

    python .ci/bounds.py lowest|newest [ARGUMENTS OF smoke.py]

Each has an environment of its own in build/. Indirect dependencies are the newest that fit in both.
"""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
RESOLUTIONS = {"lowest": "lowest-direct", "newest": "highest"}
EXTRAS = "cnn,matlab,onnx,rar,s3,wearables"
_UV = (sys.executable, "-m", "uv", "--quiet", "--system-certs", "--no-python-downloads")


def check(bound: str, *smoke_arguments: str) -> None:
    environment = ROOT / "build" / f"{bound}-dependencies"
    python = environment / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
    pins = environment / "pins.txt"
    extras = [f"--extra={extra}" for extra in EXTRAS.split(",")]
    resolution = ("--resolution", RESOLUTIONS[bound], "--upgrade", "--only-binary", ":all:", "--no-annotate")
    for command in (
        (*_UV, "venv", "--clear", "--python", sys.executable, environment),
        (*_UV, "pip", "compile", "--python", python, "pyproject.toml", *extras, *resolution, "-o", pins),
        (*_UV, "pip", "install", "--python", python, "--reinstall-package", "harcube", "-r", pins, "."),
        (python, ".ci/smoke.py", *smoke_arguments),
    ):
        if subprocess.run(command, cwd=ROOT, check=False).returncode:
            sys.exit(f"The {bound} dependencies fail. Their versions are in {pins}.")
    print(f"The {bound} dependencies pass. Their versions are in {pins}.")


if __name__ == "__main__":
    if not RESOLUTIONS.keys() & sys.argv[1:2]:
        sys.exit(__doc__)
    check(*sys.argv[1:])
