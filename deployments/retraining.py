"""Trains a candidate, and makes it the current model only if it is no worse for people it has not seen.

Both models have learned from most subjects, so neither can be scored as it is. Each is refitted, by its own
recipe on its own recordings, without the same subjects, and scored on those subjects' present recordings.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from harcube.errors import UnavailableError
from harcube.evaluation.evaluate import evaluate
from harcube.evaluation.index import joined
from harcube.evaluation.metrics import scorer
from harcube.evaluation.outcome import Outcome
from harcube.flows.preparation import sample_at
from harcube.flows.recipes import BEST
from harcube.flows.staging import Ingested
from harcube.flows.training import train_model
from harcube.inference.prediction import Model
from harcube.recipes.recipe import Cell, Split, digest
from harcube.signals.catalogue import Catalogue
from harcube.storage import bundles, cubes
from harcube.storage.cache import Cache
from harcube.storage.models import ModelStore
from harcube.storage.workspace import Workspace
from harcube.studies.plan import Plan, make_plan
from harcube.studies.scope import Unit
from harcube.studies.study import load_study
from harcube.tasks.inputs import CachedSource
from harcube.tasks.job import Sample
from harcube.tasks.preprocessing import window_index

_FOLDS = 5


@dataclass(frozen=True)
class _Comparison:
    metric: str
    current: float
    candidate: float
    folds: int


def retrain(models: ModelStore, recipe: str | None, catalogues: Sequence[Catalogue]) -> str:
    """Trains a candidate and keeps the better model. Gives what it decided, and why."""
    workspace = models.workspace
    stored = models.current()
    has_gyro = all("gyro" in block.sensors for catalogue in catalogues for block in catalogue.blocks)
    recipe = recipe or ("robust" if has_gyro else "robust-acc")
    key = digest(_recipe_key(recipe, workspace), [c.stores for c in catalogues])
    if stored is not None and models.last_tried() == key:
        return "Neither the data nor the recipe has changed: the current model stays."
    current = None if stored is None else bundles.from_bytes(stored, models.location)
    sources = [Ingested(catalogue) for catalogue in catalogues]
    candidate = train_model(recipe, sources, workspace)
    files = _files_by_class(candidate.model, catalogues)
    known = _activities_of(current) if current else set()
    doubtful = {name: min(own)[0] for name, own in files.items() if len(own) == 1 and name not in known}
    note = ""
    if doubtful:
        listed = ", ".join(f"{name} ({file})" for name, file in sorted(doubtful.items()))
        note = f" Left out, as each rests on one file: {listed}. Fix a misspelt name, or add a recording."
        if len(kept := sorted(files.keys() - doubtful.keys())) < 2:
            return f"No model was trained: fewer than two classes remain.{note}"
        candidate = train_model(recipe, sources, workspace, overrides={"data.activities": kept})
    card = candidate.model.card
    wins = True
    verdict = f"Trained the first model, on {len(card['subjects'])} subject(s)."
    if current is not None:
        try:
            found = compare(workspace, current.card, _data_of(current.card, models), card, catalogues)
        except UnavailableError as error:
            raise UnavailableError(
                f"The current model stays, since it cannot be compared with the new one. {error} "
                f"To start anew, move {models.location} away."
            ) from error
        wins = found.candidate >= found.current
        verdict = (
            f"{'Replaced' if wins else 'Kept'} the current model: it has {found.metric} {found.current:.4f} "
            f"and the new one {found.candidate:.4f}, on the same {found.folds} folds of held-out subjects."
        )
    if wins:
        fingerprints = [source["fingerprint"] for source in card["data"]]
        models.promote(candidate.content, zip(fingerprints, catalogues, strict=True))
    models.note_tried(key)
    return verdict + note


def _activities_of(model: Model) -> set[str]:
    return {label.partition("@")[0] for label in model.labels}


def _files_by_class(model: Model, catalogues: Sequence[Catalogue]) -> dict[str, set[tuple[str, str]]]:
    """The files and subjects behind each activity of a model: a table of several people counts for each."""
    labelling = _plan(model.card, catalogues).cells[0].cell.labelling
    learned = _activities_of(model)
    files = defaultdict(set)
    for file, part in (item for catalogue in catalogues for item in catalogue.parts.items()):
        for block in part.blocks:
            for activity in {name for recording in block.recordings for name in recording.activity_seconds}:
                files[labelling.merged(activity)].add((file, block.subject))
    return {name: own for name, own in files.items() if name in learned}


def _recipe_key(recipe: str, workspace: Workspace) -> Any:
    if not recipe.endswith(BEST):
        return load_study(recipe, kind="recipe")
    study = recipe.removesuffix(BEST)
    return cubes.open_cube(workspace, study).encoding["source"]


def _data_of(card: dict[str, Any], models: ModelStore) -> list[Catalogue]:
    catalogues = [models.catalogue(source["fingerprint"]) for source in card["data"]]
    if None in catalogues:
        raise UnavailableError("It was not trained here, so its recordings are not known.")
    return list(filter(None, catalogues))


def compare(
    workspace: Workspace,
    old_card: dict[str, Any],
    old_data: Sequence[Catalogue],
    new_card: dict[str, Any],
    new_data: Sequence[Catalogue],
) -> _Comparison:
    """Scores both models on the same folds, by the new recipe's labels and metric, unsmoothed."""
    (old, before) = _planned(old_card, old_data)
    (new, now) = _planned(new_card, new_data)
    sides = [
        Sample(units=tuple(_as(side, unit) for unit in own.units), selection=now.selection)
        for side, own in (("before", before), ("now", now))
    ]
    sample = Sample(units=sides[0].units + sides[1].units, selection=now.selection)
    cache = Cache(workspace)

    def scored(cell: Cell, learning_from: str) -> Outcome:
        split = Split(
            protocol="group_kfold",
            folds=_FOLDS,
            transfer="dataset",
            train_on=(learning_from,),
            test_on=("now",),
        )
        # The seed deals the subjects into folds, so it must be one for both.
        recipe = cell.recipe.model_copy(update={"smoothing": "none", "seed": new.recipe.seed})
        # Side by side, since the recordings that both have must not be dropped as copies.
        index = joined([window_index(cache, side, recipe.signal) for side in sides], recipe.signal)
        source = CachedSource(cache, sample)
        with threadpool_limits(1):
            (outcome,) = evaluate(
                [Cell(recipe=recipe, labelling=new.labelling, split=split)], index, lambda _: source
            )
        if outcome.status != "ok":
            raise UnavailableError(outcome.reason)
        return outcome

    outcomes = scored(old, "before"), scored(new, "now")
    if not (folds := outcomes[0].by_fold.keys() & outcomes[1].by_fold.keys()):
        raise UnavailableError("No subject can be held out from both.")
    metric = new_card["recipe"]["metric"]
    scores = [
        float(scorer(metric, o.labels)(np.sum([o.by_fold[f] for f in folds], axis=0))) for o in outcomes
    ]
    return _Comparison(metric, scores[0], scores[1], len(folds))


def _plan(card: dict[str, Any], catalogues: Sequence[Catalogue]) -> Plan:
    # Any data can serve this protocol, and the comparison has its own.
    return make_plan(load_study(card["recipe"], {"recipe.protocol": "kfold", "recipe.folds": 2}), catalogues)


def _planned(card: dict[str, Any], catalogues: Sequence[Catalogue]) -> tuple[Cell, Sample]:
    plan = _plan(card, catalogues)
    cell = plan.cells[0].cell
    if cell.split.train_on:
        raise UnavailableError("A recipe with train_on cannot be refitted on folds of its own.")
    return cell, sample_at(plan, cell.split.positions_read)


def _as(side: str, unit: Unit) -> Unit:
    """The unit on one side, with its subject named alike on both whatever the source is called."""
    return unit.model_copy(update={"dataset": side, "subject": unit.subject.removeprefix(f"{unit.dataset}/")})
