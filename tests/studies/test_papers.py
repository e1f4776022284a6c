"""The commands that the papers' pages give for their experiments, and the tutorial for a paper."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

import harcube
from harcube.studies.builtins import builtin_names
from tests.tables import write_subject
from tests.test_docs import ROOT, blocks

SMALL = ["data.first_seconds=8", "data.subjects=01,02"]


def experiments():
    """Each study that a table of experiments names with settings, by the first words of its row."""
    for page in ("independence", "representations", "placement"):
        text = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
        for title, cell in re.findall(r"^\| ([^|`]+) \| (`[^|]+) \|", text, re.MULTILINE):
            study, *words = " ".join(re.match(r"(?:`[^`]+` ?)+", cell)[0].split("`")).split()
            if study in builtin_names("study") and words:
                yield title, (study, [word for word in words if word != "--set"])


EXPERIMENTS = dict(experiments())


def arguments(title):
    study, settings = EXPERIMENTS[title]
    return ["run", study, *(word for setting in (*settings, *SMALL) for word in ("--set", setting))]


@pytest.mark.parametrize("title", EXPERIMENTS)
def test_each_experiment_has_cells_and_no_idle_setting(cli, title):
    preview = cli(*arguments(title), "--dry-run", "--json").json
    assert preview["cells"]["to_compute"]
    for setting in EXPERIMENTS[title][1]:
        assert f"The setting {setting.partition('=')[0].partition('.')[2]} =" not in " ".join(
            preview["notes"]
        )


def test_selection_rates_are_shown_by_position(cli):
    title = next(title for title in EXPERIMENTS if "A.5" in title)
    cli(*arguments(title), "--set", "recipe.recipe=dt", "--set", "recipe.frame=earth", "--inline")
    cli("report", "selection-rates", "--figures", "figures")
    (rates,) = Path("figures").glob("*selection-rates*.csv")
    assert list(pd.read_csv(rates))[1:] == ["pocket", "wrist", "belt", "mean"]


def test_the_chain_of_lda_and_pca_leaves_five_dimensions(cli):
    title = next(title for title in EXPERIMENTS if "chain" in title)
    fixed = ["recipe.position=pocket", "recipe.window_s=2.0", "recipe.frame=device"]
    cli(*arguments(title), *(word for setting in fixed for word in ("--set", setting)), "--inline")
    assert harcube.open_cube("transform-sweep").n_inputs == 5


def test_the_tutorial_leads_to_the_files_that_its_paper_includes(cli):
    page = ROOT / "docs/first-paper.md"
    for subject in "abcdefg":
        for activity, swing in {"sitting": 0.3, "walking": 1.0}.items():
            write_subject(Path("raw"), subject, seconds=6, activities={activity: swing}, take=activity)
            Path("recordings", subject).mkdir(parents=True, exist_ok=True)
            table = pd.read_csv(f"raw/{subject}-pocket.csv").drop(columns=["subject", "position", "label"])
            table.to_csv(f"recordings/{subject}/{activity}_1.csv", index=False)
    Path("paper.toml").write_text(blocks(page, "toml")[0], encoding="utf-8")
    for line in "".join(blocks(page, "sh")).splitlines():
        words = shlex.split(line)[1:]
        cli(*words, *["--inline"] * (words[0] == "run"))
    included = re.findall(r"\{(figures/.*)\}", blocks(page, "latex")[0])
    assert len(included) == 2 and all(Path(name).stat().st_size for name in included)
