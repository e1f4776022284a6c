"""The examples of the docs run, and their links lead somewhere."""

import inspect
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main

import harcube
import harcube.estimators
import harcube.flows
from harcube.cli.main import app
from harcube.recipes.parts import load
from harcube.studies.builtins import builtin_names

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SMALL = ("--set", "data.first_seconds=6", "--inline", "--json")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_flags_exist(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (path, anchor)
    commands = typer.main.get_command(app).commands
    for block in blocks(page, "sh"):
        for line in re.findall(r"^harcube (.*)", block.replace("\\\n", " "), re.MULTILINE):
            name, *words = shlex.split(line, comments=True)
            flags = {
                flag for option in commands[name].params for flag in (*option.opts, *option.secondary_opts)
            }
            assert {word.partition("=")[0] for word in words if word.startswith("--")} <= flags, line
            assert (
                name != "run" or words[0] in builtin_names("study") or re.search(r"\.toml|[A-Z$]", words[0])
            )


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


@pytest.mark.parametrize(("number", "cells"), [(0, 36), (1, 4)])
def test_the_study_files_run(cli, number, cells):
    Path("study.toml").write_text(blocks(ROOT / "docs/studies.md", "toml")[number], encoding="utf-8")
    assert cli("run", "study.toml", *SMALL).json["cells"]["computed"] == cells


def test_the_own_parts_run(cli, monkeypatch):
    page = ROOT / "docs/extending.md"
    monkeypatch.delitem(sys.modules, "my_parts", raising=False)
    Path("elsewhere").mkdir()
    Path("elsewhere/my_parts.py").write_text(blocks(page, "python")[0], encoding="utf-8")
    Path("elsewhere/study.toml").write_text(blocks(page, "toml")[0], encoding="utf-8")
    assert cli("run", "elsewhere/study.toml", *SMALL).json["cells"]["computed"] == 4
    assert {row["n_inputs"] for row in cli("query", "my-parts", "--json").json["rows"]} == {8, 12}


def test_the_python_page_runs(cli):
    got = {}
    for block in blocks(ROOT / "docs/python.md", "python"):
        exec(block, got)
    assert got["cube"].f1_macro.notnull().all() and got["recording"].acc.size and got["accuracy"] == 1


def test_the_first_study_runs_to_a_model(cli):
    Path("gyroscope.toml").write_text(blocks(ROOT / "docs/first-study.md", "toml")[0], encoding="utf-8")
    assert cli("run", "gyroscope.toml", *SMALL).json["cells"]["computed"] == 6
    assert len(cli("query", "gyroscope", "--by", "sensors", "--json").json["rows"]) == 2
    cli("train", "gyroscope:best", "--out", "best.harcube")
    assert harcube.load_model("best.harcube").labels


def public_names():
    return re.findall(r"^::: (\S+)", (ROOT / "docs/api.md").read_text(encoding="utf-8"), re.MULTILINE)


def test_the_reference_lists_every_exported_name():
    modules = (harcube, harcube.estimators, harcube.flows)
    assert {f"{module.__name__}.{name}" for module in modules for name in module.__all__} <= {*public_names()}


@pytest.mark.parametrize("name", public_names())
def test_a_public_name_describes_each_parameter(name):
    public = load(name)
    if isinstance(public, type) and (issubclass(public, Exception) or name.startswith("harcube.inference")):
        assert inspect.getdoc(public)  # Users never call these constructors.
        return
    described = re.findall(r"^([\w*, ]+?)(?: :.*)?\n    ", inspect.getdoc(public), re.MULTILINE)
    assert set(inspect.signature(public).parameters) <= set(re.findall(r"\w+", " ".join(described)))


def test_the_site_builds_strictly(tmp_path):
    pytest.importorskip("mkdocstrings", reason="needs the dev extra")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    finished = subprocess.run(command, cwd=ROOT, capture_output=True, encoding="utf-8")
    assert finished.returncode == 0, finished.stderr
    assert "n_prototypes" in (tmp_path / "api.html").read_text(encoding="utf-8")
    assert 'href="studies.html"' in (tmp_path / "index.html").read_text(encoding="utf-8")
