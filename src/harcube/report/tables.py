"""Tables and heat maps, each written as HTML, as CSV and for LaTeX's booktabs."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup, escape

from harcube.analysis.spreadsheet import lines_to_csv
from harcube.report.drawing import CHARACTER, COLUMN, PAGE, Drawing

MISSING = "–"
# Neither dark nor white digits read well on a mid-tone, so cells with numbers stay light and change in hue.
_BEHIND_NUMBERS = ((255, 253, 238), (184, 228, 190), (104, 192, 226))
_WITHOUT_NUMBERS = ((244, 249, 248), (126, 196, 188), (10, 79, 92))
_TEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {sign: f"${sign}$" for sign in "<>|"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", '"': "''"}
    | {"[": "{[}", "*": "{*}"}  # At the start of a row, LaTeX would read them as part of the line break.
    | {"−": "$-$", "η": r"$\eta$", "χ": r"$\chi$", "≤": r"$\le$", "≥": r"$\ge$", "\n": " "}
    | {"µ": r"$\mu$", "²": "$^2$", "±": r"$\pm$", "×": r"$\times$", "·": r"$\cdot$"}
)
_TEX_LAYOUTS = ((54, "table", "small"), (108, "table*", "small"), (120, "table*", "scriptsize"))
"""The characters that fit in a line, the float, and the size of type."""
_TEX_LINES = 45


class Number(str):
    """A number's text. CSV gets its `value`, unrounded."""

    value: float | None = None


def number(value: float | None, form: str = ".3f", text: str | None = None) -> Number:
    if value is None or not np.isfinite(value):
        return Number(MISSING)
    shown = Number(format(value, form).replace("-", "−") if text is None else text)
    shown.value = float(value)
    return shown


def _plain(cell: object) -> str:
    return cell.striptags() if isinstance(cell, Markup) else str(cell)


@dataclass
class ReportTable:
    header: Sequence[str]
    rows: list[Sequence[object]]
    text_columns: int
    """So many are aligned left. The next holds the main number, which stays in view on a narrow screen."""

    def __html__(self) -> Markup:
        kinds = [' class="text"'] * self.text_columns + [' class="key"'] + [""] * len(self.header)

        def line(tag: str, cells: Sequence[object]) -> str:
            fields = (f"<{tag}{kind}>{escape(c)}</{tag}>" for kind, c in zip(kinds, cells, strict=False))
            return f"<tr>{''.join(fields)}</tr>"

        return _scrolling(line("th", self.header), (line("td", row) for row in self.rows), "")

    def files(self, caption: str = "") -> dict[str, bytes]:
        """What can be saved from the page, by suffix."""
        values = ([c.value if isinstance(c, Number) else _plain(c) for c in row] for row in self.rows)
        texts = {".csv": lines_to_csv([self.header, *values]), ".tex": _tex(self, caption)}
        return {suffix: text.encode(errors="replace") for suffix, text in texts.items()}


def _tex(table: ReportTable, caption: str) -> str:
    """A float for one column, or for both if it is wide. A long table goes on in further floats."""
    rows = [[_plain(cell) for cell in row] for row in table.rows]
    widths = [max(map(len, column)) for column in zip([""] * len(table.header), *rows, strict=True)]
    heads = [
        textwrap.wrap(name, max(width, 8), break_long_words=False) or [""]
        for name, width in zip(table.header, widths, strict=True)
    ]
    widths = [max(width, *map(len, head)) for width, head in zip(widths, heads, strict=True)]

    def length(limit: int) -> int:
        return sum(min(width, limit) + 2 for width in widths)

    # The widest columns wrap, as little as lets the table fit.
    limit = next((limit for limit in range(80, 10, -1) if length(limit) <= _TEX_LAYOUTS[-1][0]), 10)
    _, kind, size = next((own for own in _TEX_LAYOUTS if length(limit) <= own[0]), _TEX_LAYOUTS[-1])
    sides = ["l" if place < table.text_columns else "r" for place in range(len(widths))]
    columns = (f"p{{{0.5 * limit}em}}" if w > limit else side for side, w in zip(sides, widths, strict=True))
    start = [f"\\begin{{tabular}}{{{''.join(columns)}}}", r"\toprule"]
    start += [" & ".join(map(_tex_heading, heads, sides)) + r" \\", r"\midrule"]
    tallest = max((len(cell) // (limit + 1) + 1 for row in rows for cell in row), default=1)
    count = max(1, _TEX_LINES // tallest)
    lines = [r"% Needs \usepackage{booktabs}."]
    for part, first in enumerate(range(0, max(1, len(rows)), count)):
        title = (
            r"\addtocounter{table}{-1}\caption{Continued.}" if part else f"\\caption{{{_escaped(caption)}}}"
        )
        lines += [r"\clearpage"] * (part % 10 == 9)  # LaTeX holds only so many floats.
        lines += [
            f"\\begin{{{kind}}}",
            title,
            f"\\smallskip\\centering\\{size}\\setlength{{\\tabcolsep}}{{3.5pt}}",
            *start,
        ]
        lines += [" & ".join(map(_escaped, row)) + r" \\" for row in rows[first : first + count]]
        lines += [r"\bottomrule", r"\end{tabular}", f"\\end{{{kind}}}"]
    return "\n".join(lines) + "\n"


def _tex_heading(lines: Sequence[str], side: str) -> str:
    stack = r"\\".join(map(_escaped, lines))
    return f"\\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{stack}\\end{{tabular}}" if len(lines) > 1 else stack


def _escaped(text: str) -> str:
    return text.translate(_TEX)


def table(header: Sequence[str], rows: Iterable[Sequence[object]], *, text_columns: int = 1) -> ReportTable:
    return ReportTable(header, list(rows), text_columns)


def _scrolling(head: str, rows: Iterable[str], kind: str) -> Markup:
    body = f'<table class="{kind}"><thead>{head}</thead><tbody>{"".join(rows)}</tbody></table>'
    return Markup(f'<div class="scroll" tabindex="0">{body}</div>')


@dataclass
class HeatMap:
    """A table of numbers, darker where larger. It is saved both as a table and as a figure."""

    values: np.ndarray
    rows: Sequence[str]
    columns: Sequence[str]
    axes: tuple[str, str]
    """What the rows are, and what the columns are."""
    measure: str
    """What the values are."""
    form: str = ".2f"
    """Empty for colours alone."""
    limits: tuple[float, float] | None = None

    def _cells(self) -> list[list[tuple[Number, str]]]:
        """Each with its colour."""
        known = self.values[np.isfinite(self.values)]
        low, high = self.limits or ((known.min(), known.max()) if known.size else (0, 1))
        depths = (self.values - low) / (high - low) if high > low else self.values * 0 + 0.5
        ramp = np.transpose(_BEHIND_NUMBERS if self.form else _WITHOUT_NUMBERS)
        channels = np.stack([np.interp(depths, (0, 0.55, 1), channel) for channel in ramp], axis=-1)
        colours = np.nan_to_num(channels, nan=255).astype(np.uint8)
        return [
            [(number(v, self.form or ".2f"), f"#{bytes(c).hex()}") for v, c in zip(*row, strict=True)]
            for row in zip(self.values, colours, strict=True)
        ]

    def __html__(self) -> Markup:
        def field(text: Number, colour: str) -> str:
            return f'<td style="background:{colour}"' + (
                f">{text}</td>" if self.form else f' title="{text}"></td>'
            )

        corner = f"{self.axes[0]}\xa0↓ {self.axes[1]}\xa0→"
        names = (f"<th><span>{escape(name)}</span></th>" for name in self._shown_columns())
        rows = (
            f"<tr><th>{escape(name)}</th>{''.join(field(*cell) for cell in cells)}</tr>"
            for name, cells in zip(self.rows, self._cells(), strict=True)
        )
        # Long names stand upright where they would not fit side by side.
        upright = len(self.columns) > 3 and sum(max(len(name), 5) for name in self.columns) > 44
        kind = "heat dense" if not self.form else "heat upright" if upright else "heat"
        return _scrolling(f"<tr><th>{escape(corner)}</th>{''.join(names)}</tr>", rows, kind)

    def _shown_columns(self) -> Sequence[str]:
        return self.columns if self.form or len(self.columns) <= 40 else [""] * len(self.columns)

    def files(self, caption: str = "") -> dict[str, bytes]:
        """What can be saved from the page, by suffix."""
        rows = (
            [name, *(text for text, _ in own)] for name, own in zip(self.rows, self._cells(), strict=True)
        )
        caption += f" Columns: {self.axes[1]}. Values: {self.measure}."
        files = table([self.axes[0], *self.columns], rows).files(caption)
        return self.drawing().files() | (files if self.form else {".csv": files[".csv"]})

    def drawing(self) -> Drawing:
        cells = self._cells()
        names = [textwrap.wrap(name, 24) or [""] for name in self.rows]
        left = 30 + CHARACTER * max(len(line) for lines in names for line in lines)
        needed = 6 + CHARACTER * max(len(text) for own in cells for text, _ in own) if self.form else 16
        least = left + needed * len(self.columns)
        drawing = Drawing(self.measure, COLUMN if least <= COLUMN else max(PAGE, least if self.form else 0))
        width = (drawing.width - left) / len(self.columns)
        longest = 0.9 * CHARACTER * max(map(len, self._shown_columns()))
        upright = longest > width - 2
        middle = left + width * len(self.columns) / 2
        drawing.text(middle, 12, self.axes[1], "middle")
        top = drawing.height = 24 + (longest if upright else 12)
        for column, name in enumerate(self._shown_columns()):
            x = left + (column + 0.5) * width + 4 * upright
            drawing.text(x, top - 5, name, "start" if upright else "middle", small=True, upright=upright)
        for lines, own in zip(names, cells, strict=True):
            y, height = drawing.height, 8 + 15 * len(lines)
            for place, line in enumerate(lines):
                drawing.text(left - 6, y + 16 + 15 * place, line, "end")
            for column, (text, colour) in enumerate(own):
                drawing.box(left + column * width, y, width - bool(self.form), height - 1, colour)
                if self.form:
                    drawing.text(
                        left + (column + 0.5) * width, y + height / 2 + 4, text, "middle", small=True
                    )
            drawing.height += height
        drawing.text(11, (top + drawing.height) / 2, self.axes[0], "middle", upright=True)
        drawing.height += 22
        drawing.text(drawing.width / 2, drawing.height - 6, self.measure, "middle", small=True)
        return drawing


def file_stem(title: str) -> str:
    """A name that is safe on every system and in LaTeX."""
    return re.sub(r"[^a-z0-9]+", "-", title.lower().replace("×", "by"))[:70].strip("-") or "figure"
