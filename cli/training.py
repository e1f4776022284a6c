"""`train`."""

import sys
from collections.abc import Mapping
from contextlib import redirect_stdout
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from harcube.cli.flags import DataFlag, JsonFlag, SetFlag, WorkspaceFlag
from harcube.cli.output import print_facts, print_json, print_lines, print_table
from harcube.cli.results import print_mistakes
from harcube.readers.options import ReadOptions
from harcube.storage.workspace import DEFAULT_WORKSPACE


def train(
    recipe: Annotated[
        str, Argument(help="A built-in recipe such as phone or robust, a TOML file, or STUDY:best.")
    ],
    *,
    out: Annotated[Path, Option(metavar="MODEL", help="The file to write, such as model.harcube.")],
    data: DataFlag = None,
    overrides: SetFlag = None,
    workspace: WorkspaceFlag = DEFAULT_WORKSPACE,
    as_json: JsonFlag = False,
    options: ReadOptions,
) -> None:
    """Train a recipe on labelled recordings, score it on held-out subjects, and write the model."""
    from harcube.flows.engine import Engine
    from harcube.flows.training import run_training
    from harcube.studies.study import parse_overrides

    with Engine(prefer_workers=False) as engine, redirect_stdout(sys.stderr):  # An estimator may print.
        model = engine.run(
            run_training,
            recipe=recipe,
            data=data,
            out=out,
            workspace=workspace,
            overrides=parse_overrides(overrides or []),
            options=asdict(options),
        )
    path = str(out.expanduser().absolute())
    card = model.card
    if as_json:
        print_json(
            {"model": path, "labels": model.labels, "card": card, "warnings": engine.progress.warnings}
        )
    else:
        _print_card(card)
        print(f"\nModel: {path}")


def _print_card(card: Mapping[str, Any]) -> None:
    from harcube.analysis.words import counted

    score = card["score"]
    sources = ", ".join(source["name"] for source in card["data"])
    facts = {
        "recipe": card["name"],
        "data": f"{sources}: {counted(len(card['subjects']), 'subject')}; {', '.join(card['positions'])}",
        "needs": ", or ".join(map(" and ".join, card.get("sensor_sets", [card["sensors"]]))),
        "windows": f"{card['window_s']:g} s at {card['rate_hz']:g} Hz",
    }
    if score:
        held_out = "datasets" if score["protocol"] == "leave_dataset_out" else "subjects"
        facts["score"] = (
            f"macro F1 {score['f1_macro']:.3f}, accuracy {score['accuracy']:.3f} on held-out {held_out} "
            f"({score['folds']} folds, no smoothing)"
        )
    print_facts(facts)
    print()
    print_table(
        [
            {"label": label, "windows": count}
            | ({"held-out recall": score["recall"].get(label)} if score else {})
            for label, count in card["windows"].items()
        ]
    )
    if card["mistakes"]:  # The notes name those that look mislabelled.
        print_mistakes(card["mistakes"] | {"mislabelled": []})
    print()
    print_lines([*card["notes"], *filter(None, (source["credit"] for source in card["data"]))])
