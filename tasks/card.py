"""A model's card: what it learned from, and how it scores on subjects that it has not seen."""

import platform
from datetime import UTC, datetime
from typing import Any

import numpy as np

from harcube.evaluation.metrics import recalls, scores
from harcube.evaluation.mistakes import mislabelled_notes
from harcube.evaluation.outcome import Outcome
from harcube.fingerprint import installed_version
from harcube.pipeline.trained import Trained
from harcube.recipes.recipe import digest
from harcube.signals.catalogue import Catalogue
from harcube.studies.plan import Plan
from harcube.studies.study import Study
from harcube.tasks.training import Seen, TrainingJob


def model_card(
    study: Study,
    plan: Plan,
    fit: TrainingJob,
    fitted: tuple[Trained, Seen],
    scored: tuple[str, Outcome] | None,
    notes: list[str],
) -> dict[str, Any]:
    """Builds the card. `scored` is the held-out cell's protocol and outcome, unless the fit scored."""
    trained, seen = fitted
    score = _held_out_score(*scored, notes) if scored else None
    if fit.calibration and seen.held_out:
        score = _calibrated_score(fit.calibration.protocol, seen, list(trained.classes))
    elif fit.cell.recipe.classifier.entry.guided:
        notes.append("Nothing was held out, so the confidence is not calibrated.")
    predictions = scored[1].predictions if scored else seen.predictions
    mistakes = predictions.mistakes() if score and predictions else None
    if score and (unscored := [name for name in trained.classes if name not in score["recall"]]):
        notes.append(f"The score leaves out {', '.join(unscored)}, which only one fold has.")
    spec = fit.cell.recipe.signal
    simulated = any(catalogue.format == "simulated" for catalogue in plan.catalogues)
    caveats = ["The data is simulated: the score is no evidence of accuracy on real people."] * simulated
    packages = ("harcube", "numpy", "scikit-learn")
    table = study.model_dump(mode="json", exclude_none=True)
    card = {
        "name": study.name,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "recipe": {key: value for key, value in table.items() if value != {} or key == "data"},
        "rate_hz": spec.rate_hz,
        "window_s": spec.window_s,
        "data": [_described(catalogue, study) for catalogue in plan.catalogues],
        "simulated": simulated,
        "subjects": seen.subjects,
        "positions": seen.positions,
        "windows": seen.windows,
        "score": score,
        "mistakes": mistakes,
        "notes": list(
            dict.fromkeys([*caveats, *notes, *seen.notes, *mislabelled_notes(mistakes or {}), *plan.notes()])
        ),
        "versions": {"python": platform.python_version()} | {p: installed_version(p) for p in packages},
        "sensors": trained.for_sensors(set(fit.recorded)).required(set(fit.recorded)),
    }
    if trained.sensor_sets:
        card["sensor_sets"] = [list(sensors) for sensors in trained.sensor_sets]
    return card


def _held_out_score(protocol: str, outcome: Outcome, notes: list[str]) -> dict[str, Any] | None:
    if outcome.status != "ok" or outcome.flatters:
        reason = outcome.reason or "The sources share people: set recipe.protocol=group_kfold."
        notes.append(f"There is no score on held-out subjects. {reason}")
        return None
    notes += outcome.details.get("notes", [])
    how = {"protocol": protocol, "folds": len(outcome.by_fold)}
    return how | _score(outcome.labels, outcome.confusion, subjects=len(outcome.by_subject))


def _calibrated_score(protocol: str, seen: Seen, labels: list[str]) -> dict[str, Any]:
    """The held-out score with the best set of sensors. `by_fold` has every set."""
    best = [table for table in seen.held_out if table["sensors"] == seen.held_out[0]["sensors"]]
    confusion = np.sum([table["confusion"] for table in best], axis=0)
    how = {"protocol": protocol, "folds": len({table["fold"] for table in best})}
    return how | _score(labels, confusion, subjects=len(seen.subjects)) | {"by_fold": seen.held_out}


def _score(labels: list[str], confusion: np.ndarray, *, subjects: int) -> dict[str, Any]:
    by_label = zip(labels, recalls(confusion).tolist(), strict=True)
    return scores(confusion, labels) | {
        "subjects": subjects,
        "windows": int(confusion.sum()),
        "recall": {label: recall for label, recall in by_label if np.isfinite(recall)},
        "labels": labels,
        "confusion": confusion.tolist(),
    }


def _described(catalogue: Catalogue, study: Study) -> dict[str, str]:
    credits = study.data.public.credits if study.data.public else {}
    credit = catalogue.credit or credits.get(catalogue.name, "")
    return {
        "name": catalogue.name,
        "format": catalogue.format,
        "credit": credit,
        "fingerprint": digest(catalogue.stores),
    }
