"""From what `train` is given to the plans that it runs: the final fit, and the score on held-out subjects."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from harcube.errors import InputError
from harcube.flows.staging import Ingested
from harcube.readers.options import ReadOptions
from harcube.recipes.protocol_names import ACROSS_POSITIONS, check_protocol
from harcube.signals.catalogue import Catalogue
from harcube.storage.bundles.codec import check_portable
from harcube.storage.signals import find_catalogue
from harcube.storage.workspace import Workspace
from harcube.studies.builtins import builtin_names
from harcube.studies.plan import Plan, make_plan
from harcube.studies.resolve import cell_settings
from harcube.studies.settings import Settings
from harcube.studies.study import Study, load_study

BEST = ":best"
FOLDS = 3
_HOLDING_OUT_PEOPLE = ("loso", "group_kfold", "leave_subject_out", "leave_dataset_out")


def recipe_and_sources(
    recipe: str | Path | Mapping[str, Any],
    sources: Sequence[str | Path],
    workspace: Workspace,
    options: ReadOptions,
    overrides: Mapping[str, Any] | None,
    notes: list[str],
) -> tuple[Study, Sequence[str | Path]]:
    if isinstance(recipe, str) and recipe.endswith(BEST):
        recipe, own_data = _best_of(recipe.removesuffix(BEST), workspace, notes)
        if not sources:
            # By name: a folder of that name, read afresh, would lack the options that the study had.
            found = {name: find_catalogue(workspace, name) for name in own_data}
            sources = [Ingested(own) if own and options == ReadOptions() else n for n, own in found.items()]
    elif (
        str(recipe) in set(builtin_names("study")) - set(builtin_names("recipe"))
        and not Path(str(recipe)).is_file()
    ):
        raise InputError(f"{recipe} is a study, not a recipe. Run it, and then train {recipe}{BEST}.")
    return _one_cell(load_study(recipe, overrides, kind="recipe"), notes), sources


def _best_of(name: str, workspace: Workspace, notes: list[str]) -> tuple[dict[str, Any], list[str]]:
    """The best cell as a recipe's table, and the names of the study's data."""
    from harcube.analysis import cells
    from harcube.analysis.best import best_cell
    from harcube.analysis.words import cell_words
    from harcube.storage.cubes import open_cube

    cube = open_cube(workspace, name)
    study = load_study(cube.attrs["study"])
    best = best_cell(cube)
    chosen = cells.select(cube, best)
    # A coordinate may hold a level as text. The settings hold it as it was given, unless it is the default.
    given = {key: field.default for key, field in Settings.model_fields.items()}
    given |= cells.document(chosen, "settings", cells.index_of(chosen, 0))
    settings = _pooled(cell_settings(study, {factor: given[factor] for factor in best}))
    settings = {key: value for key, value in settings.items() if key not in ("recipe", "protocol", "folds")}
    if best:
        notes.append(
            f"It is the best cell of {study.name} ({cell_words(best)}). On that study's subjects, the choice "
            "makes the score a little high."
        )
    table = study.model_dump(mode="json", exclude_none=True)
    return table | {"recipe": settings, "factors": {}}, list(cube.attrs["data"])


def _one_cell(study: Study, notes: list[str]) -> Study:
    """The study as one cell, with its recipe spelled out and a protocol that holds out people."""
    if varied := [name for name, levels in study.factors.items() if levels == "*" or len(levels) > 1]:
        raise InputError(
            f"{study.name} varies {varied[0]}, and a model has one recipe. Fix it with --set "
            f"recipe.{varied[0]}=LEVEL, or run the study and train {study.name}{BEST}."
        )
    settings = _pooled(cell_settings(study, {name: levels[0] for name, levels in study.factors.items()}))
    settings.pop("recipe", None)
    if (protocol := settings.setdefault("protocol", "group_kfold")) not in _HOLDING_OUT_PEOPLE:
        check_protocol(protocol)
        notes.append(f"A card is scored on held-out subjects, so group_kfold takes the place of {protocol}.")
        settings |= {"protocol": "group_kfold", "folds": FOLDS}
    if settings["protocol"] == "group_kfold":
        settings.setdefault("folds", FOLDS)
    return study.model_copy(update={"recipe": settings, "factors": {}, "feature_ranking": False})


def _pooled(settings: dict[str, Any]) -> dict[str, Any]:
    """What a protocol across positions implies for training, said without that protocol."""
    protocol = settings.get("protocol")
    settings = settings | ({"position": "all"} if protocol in ACROSS_POSITIONS else {})
    return settings | ({"target": "both"} if protocol == "joint" else {})


def _with(study: Study, **settings: Any) -> Study:
    return study.model_copy(update={"recipe": study.recipe | settings})


def fitting_plan(study: Study, catalogues: Sequence[Catalogue]) -> Plan:
    """The plan whose one cell is the model. Its protocol suits any data, and is never run."""
    plan = make_plan(_with(study, protocol="kfold", folds=None), catalogues)
    check_portable(plan.cells[0].cell.recipe)
    return plan


def scoring_plan(study: Study, plan: Plan, notes: list[str]) -> Plan | None:
    """The plan of the card's score. It does not smooth, which is optimistic on one activity."""
    units = plan.scope.at(plan.cells[0].cell.split.positions_read)
    calibrated = plan.cells[0].cell.recipe.classifier.entry.guided
    reason = plan.scope.against_leaving_sources_out(units, calibrated=calibrated)
    if reason and study.recipe["protocol"] == "leave_dataset_out":
        notes.append(f"{reason}, so the score holds out subjects.")
        study = _with(study, protocol="group_kfold", folds=FOLDS)
    if len({unit.subject for unit in units}) > 1:
        return make_plan(_with(study, smoothing="none"), plan.catalogues)
    notes.append(
        "The data has one subject, so there is no score on held-out subjects. If several people made it, "
        "name them with a subject column, --pattern or --manifest."
    )
    return None
