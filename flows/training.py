"""From a recipe and its sources to a bundle with its card. It starts workers only for long work."""

import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from harcube.errors import InputError
from harcube.evaluation.metrics import METRICS, recalls
from harcube.fingerprint import installed_version
from harcube.flows import inline
from harcube.flows.cells import Computation
from harcube.flows.preparation import InputJobs, Preparation, positions_label, sample_at
from harcube.flows.run import Execution, Run
from harcube.flows.staging import SIMULATED, Ingested
from harcube.inference.prediction import Model
from harcube.pipeline.trained import Trained
from harcube.readers.options import ReadOptions
from harcube.recipes.protocol_names import ACROSS_POSITIONS, check_protocol
from harcube.recipes.recipe import digest
from harcube.signals.catalogue import Catalogue
from harcube.storage import bundles
from harcube.storage.bundles.codec import check_portable
from harcube.storage.signals import find_catalogue
from harcube.storage.workspace import Workspace
from harcube.studies.batches import group_cells
from harcube.studies.builtins import builtin_names
from harcube.studies.costs import feature_seconds
from harcube.studies.plan import Plan, make_plan
from harcube.studies.resolve import cell_settings
from harcube.studies.scope import LEFT_OUT, UNION_HINT
from harcube.studies.settings import Settings
from harcube.studies.study import Study, load_study
from harcube.tasks.training import Seen, TrainingJob, fit_final_model

BEST = ":best"
_FOLDS = 3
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


class TrainingRun(Run):
    """The steps of training, which `training_flow` gives to workers and `train_model` may take itself."""

    says_at_once = False
    result: Bundle

    def open(
        self,
        recipe: str | Path | Mapping[str, Any],
        sources: Sequence[str | Path],
        options: ReadOptions,
        overrides: Mapping[str, Any] | None,
        *,
        score: bool = True,
    ) -> None:
        self._notes: list[str] = []
        self._score = score
        self.study, sources = _recipe_and_sources(
            recipe, sources, self.workspace, options, overrides, self._notes
        )
        self.open_sources(sources, options)

    @cached_property
    def work(self) -> "TrainingWork":
        """Only a valid plan moves the signals into the workspace."""
        # Any data can serve this protocol, and the final fit does not read it.
        plan = make_plan(_with(self.study, protocol="kfold", folds=None), self.catalogues())
        cell = plan.cells[0].cell
        check_portable(cell.recipe)
        scoring = _scoring_plan(self.study, plan, self._notes) if self._score else None
        self.commit(plan)
        for note in plan.scope.notes:
            if note.startswith((LEFT_OUT, UNION_HINT)):
                self.progress.say(note)
        # Such a classifier is calibrated on the folds that score it, so its fit does both.
        calibration = scoring.cells[0].cell.split if scoring and cell.recipe.classifier.entry.guided else None
        scoring = None if calibration else scoring
        sample = sample_at(plan, cell.split.positions_read)
        recorded = {sensor for block in plan.scope.blocks_of(sample.units) for sensor in block.sensors}
        label = f"{self.study.name}, {positions_label(cell.split.positions_read)}"
        return TrainingWork(
            plan=plan,
            inputs=Preparation(plan, plan.cells).jobs(self.cache),
            scoring=Computation(scoring, self.cache, self.progress) if scoring else None,
            final_fit=TrainingJob(
                label=label,
                sample=sample,
                cell=cell,
                recorded=tuple(sorted(recorded)),
                calibration=calibration,
            ),
        )

    def is_long(self) -> bool:
        """Whether workers would pay for their start. The final fit costs about as much as a fold."""
        if self.has_much_to_read():
            return True
        work = self.work
        seconds = feature_seconds(work.plan, work.plan.cells) if work.inputs.features else 0
        if work.scoring:
            groups = group_cells(work.scoring.plan, work.scoring.missing())
            seconds += sum(group.seconds for group in groups) / _FOLDS
        return seconds > _WORTH_WORKERS_S

    def bundle(self, trained: Trained, seen: Seen) -> Bundle:
        work = self.work
        fit = work.final_fit
        held_out = _held_out(work.scoring, self._notes) if work.scoring else None
        if fit.calibration and seen.held_out:
            held_out = _calibrated_score(fit.calibration.protocol, seen, list(trained.classes))
        elif fit.cell.recipe.classifier.entry.guided:
            self._notes.append("Nothing was held out, so the confidence is not calibrated.")
        card = _card(self.study, work.plan, seen, held_out, self._notes)
        card["sensors"] = trained.for_sensors(set(fit.recorded)).required(set(fit.recorded))
        if trained.sensor_sets:
            card["sensor_sets"] = [list(sensors) for sensors in trained.sensor_sets]
        content = bundles.to_bytes(trained, card)
        self.result = Bundle(content, bundles.from_bytes(content), self.messages)
        return self.result


@dataclass(frozen=True)
class TrainingWork:
    plan: Plan
    inputs: InputJobs
    scoring: Computation | None
    """On held-out subjects."""
    final_fit: TrainingJob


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
    with TrainingRun(workspace, Execution(progress=progress)) as run:
        run.open(recipe, sources, options, overrides, score=score)
        if may_start_workers and run.wants_a_flow(run.is_long):
            run.as_flow("training_flow", recipe=run.study.name, data=run.source_names)
            return run.result
        work = run.work
        inline.prepare(work.inputs, run.cache, run.progress)
        if work.scoring:
            inline.evaluate(work.scoring, run.cache)
        if not work.final_fit.calibration:  # Its folds come first, and announce themselves.
            run.progress.show(work.final_fit.stage)
        show = partial(run.progress.show, "Training")
        with threadpool_limits(1):
            return run.bundle(*fit_final_model(run.cache, work.final_fit, show))


def _recipe_and_sources(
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
            sources = [Ingested(own) if own and options == _NO_OPTIONS else n for n, own in found.items()]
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
    """Without smoothing, whose score is optimistic on recordings of one activity."""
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


def _held_out(computation: Computation, notes: list[str]) -> dict[str, Any] | None:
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
