"""`evaluate`."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from harcube.cli.flags import JsonFlag, NoSmoothFlag, WorkspaceFlag
from harcube.cli.output import print_json, print_lines, print_table, warn
from harcube.cli.prediction import ModelArgument, PathArgument, model_and_path, print_warnings
from harcube.cli.results import print_mistakes
from harcube.readers.options import ReadOptions, parse_pairs
from harcube.storage.workspace import DEFAULT_WORKSPACE

if TYPE_CHECKING:
    from harcube.inference.scoring import Evaluation


def evaluate(
    first: ModelArgument = None,
    second: PathArgument = None,
    *,
    no_smooth: NoSmoothFlag = False,
    accept: Annotated[
        list[str] | None,
        Option(metavar="YOURS=ITS", help="The model's labels that are right for yours: bus=still,other."),
    ] = None,
    workspace: WorkspaceFlag = DEFAULT_WORKSPACE,
    as_json: JsonFlag = False,
    options: ReadOptions,
) -> None:
    """Score a model on labelled recordings: by activity, by person and by length of bout."""
    from harcube.storage.bundles import BUILT_IN_FILE, load_model

    model_name, path = model_and_path("evaluate", first, second)
    pairs = parse_pairs("--accept", ",".join(accept or ()), "gehen=walking,bus=still,other")
    accepted = {yours: [label.strip() for label in its.split(",")] for yours, its in pairs.items()}
    model = load_model(BUILT_IN_FILE if model_name is None else model_name)
    result = model.evaluate(path, smooth=not no_smooth, accept=accepted, **asdict(options))
    warn(f"Left out {error}" for error in result.errors.values())
    if as_json:
        print_json({"model": model.card["name"], **result.to_dict()})
    else:
        print_warnings(result.warnings)
        _print_scores(result, model.card["name"])


def _print_scores(result: "Evaluation", model: str) -> None:
    from harcube.inference.timeline import clock

    def row(scores: dict[str, Any], *names: str) -> dict[str, Any]:
        return {"time": clock(scores["scored_s"])} | {name: scores[name] for name in names}

    headline = (
        f"Model {model} on {clock(result.scored_s)} of labelled time: accuracy {result.accuracy:.3f}, "
        f"macro F1 {result.f1_macro:.3f}, mean confidence {result.confidence:.3f}."
    )
    print_lines([headline, "", "Each activity, and the seconds that the model gave each label:"])
    rows = zip(result.recall.items(), result.confusion.round().astype(int).tolist(), strict=False)
    # The space keeps a label such as `recall` from taking another column's place.
    names = [f" {label}" for label in result.labels]
    print_table(
        [
            {"activity": true, "recall": recall, **dict(zip(names, own, strict=True))}
            for (true, recall), own in rows
        ]
    )
    print()
    print_table(
        [{"subject": name} | row(own, "accuracy", "f1_macro") for name, own in result.by_subject.items()]
    )
    print()
    lengths = result.by_bout_length.items()
    print_table([{"bout length": name} | row(own, "accuracy", "bouts", "found") for name, own in lengths])
    print_mistakes(result.mistakes)
    if result.left_out:
        print("\nLabelled time that is not scored:")
        print_table(result.left_out)
