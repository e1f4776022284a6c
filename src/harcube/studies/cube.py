"""A study's outcomes as one labelled dataset. `VARIABLES` says what each variable is."""

import json
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
import xarray as xr

from harcube.analysis import cells
from harcube.analysis.best import cell_at
from harcube.evaluation.metrics import METRICS, ratio, scores, sensitivity_and_specificity
from harcube.evaluation.outcome import Outcome
from harcube.recipes.recipe import UNKNOWN, digest
from harcube.signals.catalogue import natural
from harcube.studies.ignored import result_notes
from harcube.studies.plan import Plan
from harcube.studies.resolve import overridden_fields
from harcube.studies.settings import Settings
from harcube.studies.study import Study
from harcube.studies.versions import library_versions

VARIABLES = {
    "confusion": "Test windows by fold, true and predicted label",
    "subject_confusion": "Test windows by their subject",
    "position_confusion": "Test windows by their position",
    "f1_macro": "Mean F1 over the classes, from the confusion summed over folds",
    "accuracy": "Share of the test windows labelled rightly",
    "balanced_accuracy": "Mean recall over the classes",
    "f_measure": "Harmonic mean of the classes' mean precision and mean recall",
    "sensitivity": "Recall of the class against `other`, or the mean over the classes",
    "specificity": "Recall of `other`, or the mean over the classes",
    "activity_f1_macro": "Mean F1 of joint labels, judged on the activity alone",
    "activity_accuracy": "Accuracy of joint labels, judged on the activity alone",
    "known_rejected": "Share of the known test windows labelled unknown",
    "unknown_rejected": "Share of the unknown test windows labelled unknown",
    "status": "ok, skipped, failed or pending",
    "reason": "Why the cell is not ok",
    "backend": "Whose code fitted the classifier",
    "flatters": "Whether one person was on both sides of a split",
    "fit_s": "Processor seconds to fit, over all folds",
    "predict_s": "Processor seconds to predict, over all folds",
    "cost_us": "Processor microseconds to label one window of a batch, features included",
    "n_windows": "Windows tested",
    "n_inputs": "Inputs of the classifier, as a mean over the folds",
    "selection_rate": "Share of the folds whose selector kept the feature",
    "settings": "The cell's recipe fields that differ from the defaults, as JSON",
    "details": "Prototypes, components, codewords and notes of the first fold, as JSON",
}
_ALWAYS = (*METRICS, "sensitivity", "specificity", "fit_s", "predict_s", "cost_us", "n_windows", "n_inputs")
_MATRICES = {
    "confusion": ("fold", "by_fold"),
    "subject_confusion": ("subject", "by_subject"),
    "position_confusion": ("test_position", "by_position"),
}
_MOST_CELL_NOTES = 8


def build_cube(plan: Plan, outcomes: Sequence[Outcome], extra_attrs: dict[str, Any]) -> xr.Dataset:
    """Builds a study's cube from its cells' outcomes."""
    # Text has a fixed width: any other opens as NumPy's StringDType, on which `where` and `idxmax` fail.
    coords = {name: _coordinate(levels) for name, levels in plan.factors.items()}
    variables: dict[str, xr.Variable] = {}

    def add(name: str, by_cell: np.ndarray, *dims: str) -> None:
        values = by_cell.reshape(plan.shape + by_cell.shape[1:])
        own = f"{name}_used" if name in plan.factors else name  # A variable cannot share a dimension's name.
        variables[own] = xr.Variable((*plan.factors, *dims), values, {"description": VARIABLES[name]})

    labels = sorted({label for o in outcomes for label in o.labels}, key=lambda x: (x == UNKNOWN, x))
    coords["true"] = coords["predicted"] = np.array(labels, str)
    for name, (dim, field) in _MATRICES.items():
        names = sorted({key for outcome in outcomes for key in getattr(outcome, field)}, key=natural)
        coords[dim] = np.array(names, str)
        add(name, _matrices(outcomes, field, names, labels), dim, "true", "predicted")

    targets = [planned.cell.labelling.target for planned in plan.cells]
    joint = "both" in targets
    numbers = [
        _numbers(o, joint and target != "position") for o, target in zip(outcomes, targets, strict=True)
    ]
    for name in dict.fromkeys([*_ALWAYS, *(name for own in numbers for name in own)]):
        add(name, np.array([own.get(name, np.nan) for own in numbers], float))
    for name in ("status", "reason", "backend"):
        add(name, np.array([getattr(outcome, name) for outcome in outcomes], str))
    add("flatters", np.array([outcome.flatters for outcome in outcomes]))
    add("settings", np.array([_settings(plan.study, planned.settings) for planned in plan.cells], str))
    add("details", np.array([json.dumps(o.details) if o.details else "" for o in outcomes], str))
    if features := list(dict.fromkeys(name for outcome in outcomes for name in outcome.selection_rate)):
        coords["feature"] = np.array(features, str)
        rates = [[outcome.selection_rate.get(name, np.nan) for name in features] for outcome in outcomes]
        add("selection_rate", np.array(rates), "feature")
    cube = xr.Dataset(variables, coords, _attributes(plan, outcomes) | extra_attrs)
    return cube.assign_attrs(best=_best(cube, outcomes)) if cells.is_ok(cube).any() else cube


def _best(cube: xr.Dataset, outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """The best cell's levels, score and mistakes, for the report and the study's history."""
    number, levels = cell_at(cube, {})
    score = float(cells.mean(cells.numbers(cells.with_seeds(cube, levels), cube.attrs["metric"])))
    predictions = outcomes[number].predictions
    mistakes = predictions.mistakes() if predictions else {}
    return {"levels": levels, "score": score, "mistakes": mistakes}


def _coordinate(levels: list[Any]) -> np.ndarray:
    if {type(level) for level in levels} in ({int}, {float}, {int, float}, {bool}):
        return np.array(levels)
    return np.array([level if isinstance(level, str) else json.dumps(level) for level in levels], str)


def _matrices(outcomes: Sequence[Outcome], field: str, names: list[str], labels: list[str]) -> np.ndarray:
    counts = np.full((len(outcomes), len(names), len(labels), len(labels)), np.nan)
    place = {name: number for number, name in enumerate(names)}
    for cell, outcome in zip(counts, outcomes, strict=True):
        if matrices := getattr(outcome, field):
            rows = [place[name] for name in matrices]
            own = [labels.index(x) for x in outcome.labels]
            cell[rows] = 0
            cell[np.ix_(rows, own, own)] = list(matrices.values())
    return counts


def _numbers(outcome: Outcome, joint: bool) -> dict[str, float]:
    if outcome.status != "ok":
        return {}
    confusion = outcome.confusion
    numbers = scores(confusion, outcome.labels) | outcome.measures
    numbers["sensitivity"], numbers["specificity"] = sensitivity_and_specificity(confusion, outcome.labels)
    if joint:
        activity = np.array([label.rpartition("@")[0] or label for label in outcome.labels])
        activities = np.unique(activity)
        belongs = (activity[:, None] == activities).astype(int)
        alone = scores(belongs.T @ confusion @ belongs, activities.tolist())
        numbers |= {f"activity_{name}": alone[name] for name in ("f1_macro", "accuracy")}
    if outcome.labels[-1] == UNKNOWN:
        numbers["known_rejected"] = float(ratio(confusion[:-1, -1].sum(), confusion[:-1].sum()))
        numbers["unknown_rejected"] = float(ratio(confusion[-1, -1], confusion[-1].sum()))
    return numbers


def _settings(study: Study, settings: dict[str, Any]) -> str:
    settings = settings | {field: value for _, _, field, value in overridden_fields(study, settings)}
    defaults = {name: field.default for name, field in Settings.model_fields.items()}
    changed = {name: value for name, value in settings.items() if value != defaults.get(name)}
    return json.dumps({name: defaults[name] for name in ("protocol", "sensors")} | changed, default=str)


def _notes(plan: Plan, outcomes: Sequence[Outcome]) -> list[str]:
    """The plan's notes, then those that only the results can show."""
    of_cells = list(dict.fromkeys(note for outcome in outcomes for note in outcome.notes))
    results = np.reshape([str(hash(repr(o.by_fold))) if o.by_fold else "" for o in outcomes], plan.shape)
    return [*plan.notes(), *of_cells[:_MOST_CELL_NOTES], *result_notes(plan.factors, plan.keys, results)]


def _attributes(plan: Plan, outcomes: Sequence[Outcome]) -> dict[str, Any]:
    study = plan.study
    stores: dict[str, list[str]] = {}
    for unit in plan.scope.units:
        stores.setdefault(unit.subject, []).extend(unit.stores)
    return {
        "name": study.name,
        "description": study.description,
        "study": study.model_dump(mode="json", exclude_none=True),
        "factors": list(plan.factors),
        "metric": study.metric,
        "seed": study.seed,
        "data": {c.name: digest(c.stores) for c in plan.catalogues},
        "subjects": {subject: digest(own) for subject, own in stores.items()},
        "simulated": any(catalogue.format == "simulated" for catalogue in plan.catalogues),
        "credits": [catalogue.credit for catalogue in plan.catalogues if catalogue.credit],
        "notes": _notes(plan, outcomes),
        "versions": library_versions(plan),
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
    }
