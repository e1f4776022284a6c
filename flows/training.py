"""From a recipe and its sources to a bundle with its card. It starts workers only for long work."""

import platform
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from harcube.errors import HarcubeError, InputError, one_line
from harcube.evaluation.metrics import METRICS, recalls
from harcube.export.portable.codec import check_portable
from harcube.fingerprint import installed_version
from harcube.flows.computation import Computation
from harcube.flows.ingest import SIMULATED, Ingested, staged
from harcube.flows.preparation import sample_at
from harcube.flows.runner import Runner
from harcube.flows.runtime.processes import Processes, usable_cores
from harcube.flows.runtime.progress import Progress
from harcube.flows.study import Execution, execute
from harcube.inference.prediction import Model
from harcube.readers.options import ReadOptions
from harcube.recipes.protocol_names import ACROSS_POSITIONS, check_protocol
from harcube.recipes.recipe import digest
from harcube.signals.catalogue import Catalogue
from harcube.storage import bundles
from harcube.storage.cache import Cache
from harcube.storage.signals import find_catalogue
from harcube.storage.workspace import Workspace
from harcube.studies.builtins import builtin_names
from harcube.studies.plan import Plan, make_plan
from harcube.studies.resolve import cell_settings
from harcube.studies.scope import LEFT_OUT
from harcube.studies.settings import Settings
from harcube.studies.study import Study, load_study
from harcube.tasks.training import Seen, fit_whole

BEST = ":best"
_FOLDS = 3
_TRIAL_S = 2.0
_WORTH_WORKERS_S = 30.0
_HOLDING_OUT_PEOPLE = ("loso", "group_kfold", "leave_subject_out", "leave_dataset_out")
_NO_OPTIONS = ReadOptions()


@dataclass(frozen=True)
class Bundle:
    content: bytes
    """The file."""
    model: Model
    """As it loads from `content`."""
    messages: list[str]


def train_model(
    recipe: str | Path | Mapping[str, Any],
    sources: Sequence[str | Path],
    workspace: Workspace,
    options: ReadOptions = _NO_OPTIONS,
    overrides: Mapping[str, Any] | None = None,
    *,
    score: bool = True,
    progress: bool = False,
    may_start_workers: bool = False,
) -> Bundle:
    """`recipe` is a built-in name, a TOML file, its table or `STUDY:best`, whose own data is the default."""
    notes: list[str] = []
    if isinstance(recipe, str) and recipe.endswith(BEST):
        recipe, own_data = _best_of(recipe.removesuffix(BEST), workspace, notes)
        if not sources:
            # By name: a folder of that name, read afresh, would lack the options that the study had.
            found = {name: find_catalogue(workspace, name) for name in own_data}
            sources = [Ingested(own) if own and options == _NO_OPTIONS else n for n, own in found.items()]
    elif (
        str(recipe) in set(builtin_names("study")) - set(builtin_names("recipe"))
        and not Path(str(recipe)).is_file()
    ):
        raise InputError(f"{recipe} is a study, not a recipe. Run it, and then train {recipe}{BEST}.")
    study = _one_cell(load_study(recipe, overrides, shelf="recipe"), notes)
    with Progress(visible=progress) as shown:
        with staged(workspace, shown.reading) as staging:
            # Any data can serve this protocol, and the final fit does not read it.
            plan = make_plan(_with(study, protocol="kfold", folds=None), staging.add_all(sources, options))
            cell = plan.cells[0].cell
            check_portable(cell.recipe)
            scoring = _scoring_plan(study, plan, notes) if score else None
            staging.commit()
        for note in plan.scope.notes:
            if note.startswith(LEFT_OUT):
                shown.say(note)
        # Such a classifier is calibrated on the folds that score it, so its fit does both.
        calibration = scoring.cells[0].cell.split if scoring and cell.recipe.classifier.entry.guided else None
        scoring = None if calibration else scoring
        cache = Cache(workspace)
        messages = list(staging.messages)
        runner = Runner(workspace, [], messages.append)
        _prepare(Computation(plan, cache, shown, None, None), runner, shown, may_start_workers)
        held_out = (
            _held_out(Computation(scoring, cache, shown, None, None), runner, notes) if scoring else None
        )
        shown.show("Training on all the data")
        sample = sample_at(plan, cell.split.positions_read)
        recorded = {sensor for block in plan.scope.blocks_of(sample.units) for sensor in block.sensors}
        try:
            with threadpool_limits(1):
                trained, seen = fit_whole(
                    cache, sample, cell, tuple(sorted(recorded)), calibration, partial(shown.show, "Training")
                )
        except HarcubeError:
            raise
        except Exception as error:  # An estimator's own complaint, mostly about its options.
            raise HarcubeError(f"Training failed. {one_line(error)}") from error
    if calibration and seen.held_out:
        held_out = _calibrated_score(calibration.protocol, seen, list(trained.classes))
    elif cell.recipe.classifier.entry.guided:
        notes.append("Nothing was held out, so the confidence is not calibrated.")
    card = _card(study, plan, seen, held_out, notes)
    card["sensors"] = trained.for_sensors(recorded).required(recorded)
    if trained.sensor_sets:
        card["sensor_sets"] = [list(sensors) for sensors in trained.sensor_sets]
    content = bundles.to_bytes(trained, card)
    return Bundle(content, bundles.from_bytes(content), [*messages, *cache.messages])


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
    return _table(study) | {"recipe": settings, "factors": {}}, list(cube.attrs["data"])


def _one_cell(study: Study, notes: list[str]) -> Study:
    """With its recipe spelled out, and a protocol that holds out people."""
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
        settings |= {"protocol": "group_kfold", "folds": _FOLDS}
    if settings["protocol"] == "group_kfold":
        settings.setdefault("folds", _FOLDS)
    return study.model_copy(update={"recipe": settings, "factors": {}, "feature_ranking": False})


def _pooled(settings: dict[str, Any]) -> dict[str, Any]:
    """What a protocol across positions implies for training, said without that protocol."""
    protocol = settings.get("protocol")
    settings = settings | ({"position": "all"} if protocol in ACROSS_POSITIONS else {})
    return settings | ({"target": "both"} if protocol == "joint" else {})


def _with(study: Study, **settings: Any) -> Study:
    return study.model_copy(update={"recipe": study.recipe | settings})


def _table(study: Study) -> dict[str, Any]:
    return study.model_dump(mode="json", exclude_none=True)


def _scoring_plan(study: Study, plan: Plan, notes: list[str]) -> Plan | None:
    """Without smoothing, which recordings of one activity would flatter."""
    units = plan.scope.at(plan.cells[0].cell.split.positions_read)
    is_alone = len({unit.dataset for unit in units}) == 1
    if is_alone and study.recipe["protocol"] == "leave_dataset_out":
        notes.append("One source cannot be left out, so the score holds out its subjects.")
        study = _with(study, protocol="group_kfold", folds=_FOLDS)
    if len({unit.subject for unit in units}) > 1:
        return make_plan(_with(study, smoothing="none"), plan.catalogues)
    notes.append(
        "The data has one subject, so there is no score on held-out subjects. If several people made it, "
        "name them with a subject column, --pattern or --manifest."
    )
    return None


def _prepare(computation: Computation, runner: Runner, progress: Progress, may_start_workers: bool) -> None:
    """Features start in this process, and go to workers once their pace shows that it pays."""
    jobs = computation.stages().get("Features", [])
    started = time.process_time()
    for done, _ in enumerate(runner.map(jobs), 1):
        progress.show("Features", done / len(jobs), f"{done} of {len(jobs)}")
        spent_s = time.process_time() - started
        left = len(jobs) - done
        pays = spent_s >= _TRIAL_S and spent_s / done * left > _WORTH_WORKERS_S
        if may_start_workers and pays and (workers := min(usable_cores(), left)) > 1:
            with Processes() as processes:
                how = Execution(workers=workers)
                execute(
                    computation.plan,
                    computation.prepare,
                    runner.workspace,
                    how,
                    processes,
                    progress,
                    runner.say,
                )
            return


def _held_out(computation: Computation, runner: Runner, notes: list[str]) -> dict[str, Any] | None:
    computation.run(runner)
    (outcome,) = computation.by_cell()
    if outcome.status != "ok":
        notes.append(f"There is no score on held-out subjects. {outcome.reason}")
        return None
    notes += outcome.details.get("notes", [])
    how = {"protocol": computation.plan.cells[0].cell.split.protocol, "folds": len(outcome.by_fold)}
    return how | _score(outcome.labels, outcome.confusion, subjects=len(outcome.by_subject))


def _calibrated_score(protocol: str, seen: Seen, labels: list[str]) -> dict[str, Any]:
    """With the best set of sensors. `by_fold` has every set."""
    best = [table for table in seen.held_out if table["sensors"] == seen.held_out[0]["sensors"]]
    confusion = np.sum([table["confusion"] for table in best], axis=0)
    how = {"protocol": protocol, "folds": len({table["fold"] for table in best})}
    return how | _score(labels, confusion, subjects=len(seen.subjects)) | {"by_fold": seen.held_out}


def _score(labels: list[str], confusion: np.ndarray, *, subjects: int) -> dict[str, Any]:
    by_label = zip(labels, recalls(confusion).tolist(), strict=True)
    return {name: float(metric(confusion)) for name, metric in METRICS.items()} | {
        "subjects": subjects,
        "windows": int(confusion.sum()),
        "recall": {label: recall for label, recall in by_label if np.isfinite(recall)},
        "labels": labels,
        "confusion": confusion.tolist(),
    }


def _card(
    study: Study, plan: Plan, seen: Seen, score: dict[str, Any] | None, notes: list[str]
) -> dict[str, Any]:
    spec = plan.cells[0].cell.recipe.signal
    simulated = any(catalogue.format == SIMULATED for catalogue in plan.catalogues)
    caveats = ["The data is simulated: the score is no evidence of accuracy on real people."] * simulated
    packages = ("harcube", "numpy", "scikit-learn")
    return {
        "name": study.name,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "recipe": {key: value for key, value in _table(study).items() if value != {} or key == "data"},
        "rate_hz": spec.rate_hz,
        "window_s": spec.window_s,
        "data": [_described(catalogue) for catalogue in plan.catalogues],
        "simulated": simulated,
        "subjects": seen.subjects,
        "positions": seen.positions,
        "windows": seen.windows,
        "score": score,
        "notes": [*caveats, *notes, *plan.notes()],
        "versions": {"python": platform.python_version()} | {p: installed_version(p) for p in packages},
    }


def _described(catalogue: Catalogue) -> dict[str, str]:
    fingerprint = digest(catalogue.stores)
    return catalogue.model_dump(include={"name", "format", "credit"}) | {"fingerprint": fingerprint}
