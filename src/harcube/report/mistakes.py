"""The section on where the best cell goes wrong."""

import xarray as xr

from harcube.analysis.words import cell_words
from harcube.report.markup import Section, figure
from harcube.report.tables import number, table

_WHERE = ("subject", "position", "recording")


def mistakes(cube: xr.Dataset) -> Section:
    """The best cell's mistakes, from the cube's attributes. A cube of release 0.1 has none."""
    best = cube.attrs.get("best", {})
    found = best.get("mistakes", {})
    names = (*_WHERE, "true", "predicted")
    header = [*_WHERE, "label", "taken for"]
    blocks = []
    if rows := found.get("mislabelled"):
        lines = [
            [*map(row.get, names), number(row["share"], ".0%"), number(row["share_elsewhere"], ".0%")]
            for row in rows
        ]
        drawn = table([*header, "here", "elsewhere"], lines, text_columns=len(names))
        note = (
            "The share of the label's time that is taken so. Check the label, and how the phone was carried."
        )
        blocks.append(figure("Recordings that look mislabelled", drawn, note=note, wide=True))
    if rows := found.get("recordings"):
        lines = [[*map(row.get, names), f"{row['wrong_s']:,.0f}", f"{row['seconds']:,.0f}"] for row in rows]
        drawn = table([*header, "wrong (s)", "scored (s)"], lines, text_columns=len(names))
        blocks.append(figure("The worst recordings", drawn, wide=True))
    if rows := found.get("stretches"):
        lines = [[*map(row.get, names), f"{row['start_s']:,.1f}", f"{row['end_s']:,.1f}"] for row in rows]
        drawn = table([*header, "from (s)", "to (s)"], lines, text_columns=len(names))
        blocks.append(figure("The longest wrong stretches", drawn, wide=True))
    cell = f"the best cell ({cell_words(best['levels'])})" if best.get("levels") else "the recipe"
    lead = f"From the held-out predictions of {cell}. The command harcube predictions gives them all."
    return Section("Mistakes", "Where it goes wrong", lead, blocks)
