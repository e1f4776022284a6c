"""Sections that account for a run: the cells without a score, and where the results come from."""

import json
from collections import defaultdict

import numpy as np
import xarray as xr

from harcube.analysis import cells
from harcube.analysis.words import counted
from harcube.report.learned import cell_notes
from harcube.report.markup import Section, element, figure
from harcube.report.scores import varied_levels
from harcube.report.tables import number, table

_MAX_REASONS = 30
_MAX_NOTES = 20


def unfinished(cube: xr.Dataset) -> Section:
    status = cells.texts(cube, "status")
    reasons = cells.texts(cube, "reason")
    varied = varied_levels(cube)
    groups = defaultdict(list)
    for index in np.ndindex(status.shape):
        if status[index] != "ok":
            groups[status[index], reasons[index]].append(index)
    rows = []
    for (state, reason), members in sorted(groups.items(), key=lambda item: (item[0][0], -len(item[1]))):
        used = {axis: sorted({index[axis] for index in members}) for axis in varied}
        where = "; ".join(
            f"{name} = {', '.join(texts[i] for i in used[axis])}"
            for axis, (name, texts) in varied.items()
            if len(used[axis]) < len(texts)
        )
        why = reason or ("Not computed yet." if state == "pending" else "")
        rows.append(
            [
                element("span", state, class_=f"badge {state}"),
                why,
                where or "any level",
                number(len(members), ","),
            ]
        )
    note = f"The first {_MAX_REASONS} of {len(rows)} reasons." if len(rows) > _MAX_REASONS else ""
    drawn = table(["status", "reason", "where", "cells"], rows[:_MAX_REASONS], text_columns=3)
    note = f"{int((~cells.is_ok(cube)).sum()):,} of {counted(status.size, 'cell')}. {note}"
    lead = (
        "The data or the installation cannot serve a skipped cell. A failed one raised an error. "
        "A later run fills in the pending ones."
    )
    return Section(
        "Gaps",
        "Cells without a score",
        lead,
        [figure("Reasons", drawn, note=note, wide=True)] if rows else [],
    )


def provenance(cube: xr.Dataset) -> Section:
    attrs = cube.attrs
    ok = cells.is_ok(cube)
    notes = list(dict.fromkeys([*attrs.get("notes", []), *cell_notes(cube)]))
    seconds = np.nansum(cells.numbers(cube, "fit_s")) + np.nansum(cells.numbers(cube, "predict_s"))
    facts = {
        "Data": [f"{name} (fingerprint {str(mark)[:16]})" for name, mark in attrs.get("data", {}).items()],
        "Credit": attrs.get("credits", []),
        "Notes": notes[:_MAX_NOTES] + [f"And {len(notes) - _MAX_NOTES} more."] * (len(notes) > _MAX_NOTES),
        "Seed": [attrs["seed"]] if "seed" in attrs else [],
        "Created": [attrs["created"]] if "created" in attrs else [],
        "Fitting and predicting": [f"{seconds:,.1f} s over all cells"] if seconds else [],
        "Back ends": [", ".join(sorted(set(cells.texts(cube, "backend")[ok]) - {""}))],
        "Versions": [", ".join(f"{name} {version}" for name, version in attrs.get("versions", {}).items())],
    }
    entries = [
        element("dt", name) + element("dd", *(element("p", line) for line in lines))
        for name, lines in facts.items()
        if any(line != "" for line in lines)
    ]
    study = json.dumps(attrs.get("study", {}), indent=2, ensure_ascii=False, default=str)
    folded = element("details", element("summary", "The study's settings"), element("pre", study))
    return Section(
        "Provenance", "Provenance", "", [element("figure", element("dl", *entries), folded, class_="wide")]
    )
