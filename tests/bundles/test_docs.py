"""The commands of docs/first-model.md and the Python of docs/models.md, on exports like phyphox's."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np

from harcube.readers.datasets.simulated import simulate
from tests.readers.exports.written import text, write

DOCS = Path(__file__).parents[2] / "docs"
OUTING = ("sitting", "walking", "running", "walking")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


def write_export(path, recordings):
    files = {"meta/device.csv": '"property","value"\n"version","1.1.16"\n'}
    for sensor, file, name, unit in (
        ("acc", "Accelerometer.csv", "Acceleration", "m/s^2"),
        ("gyro", "Gyroscope.csv", "Gyroscope", "rad/s"),
    ):
        values = np.vstack([recording.sensors[sensor] for recording in recordings]).astype(float)
        header = ",".join(['"Time (s)"', *(f'"{name} {axis} ({unit})"' for axis in "xyz")])
        files[file] = text(header, np.arange(len(values)) / recordings[0].rate_hz, values, number="{:.9E}")
    write(path, files)


def test_from_phyphox_to_a_page(cli):
    people = {
        f"p{number}": {r.name: r for r in part.read() if r.position == "pocket"}
        for number, part in enumerate(simulate(3, 15), 1)
    }
    *files, outing = map(Path, blocks("first-model.md", "text")[0].split())
    for file in files:
        write_export(file, [people[file.parent.name][file.stem.partition("_")[0]]])
    write_export(outing, [people["p3"][activity] for activity in OUTING])

    commands = [shlex.split(line) for block in blocks("first-model.md", "sh") for line in block.splitlines()]
    inspected, trained, _, scored, predicted, exported = (cli(*arguments).out for _, *arguments in commands)
    assert all(word in inspected for word in ("p1, p2", "walking (30 s)", "gyro", "50 Hz"))
    assert "on held-out subjects" in trained
    assert "running" in scored and "steps in them" in exported and Path("site/index.html").is_file()
    assert tuple(re.findall(r"^\d:\d\d +\d:\d\d +(\w+)", predicted, re.MULTILINE)) == OUTING
    assert Path("outing.png").read_bytes().startswith(b"\x89PNG")

    shutil.copy(outing, "walk.zip")
    names = {}
    exec("".join(blocks("first-model.md", "python")), names)
    assert len(Path("outing.csv").read_text().splitlines()) == len(names["timeline"].windows) + 1
    exec("".join(blocks("models.md", "python")), names)
    assert [window.activity for window in names["live"]] == names["windows"].activity.tolist()
