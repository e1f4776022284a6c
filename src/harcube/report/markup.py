"""The report's building blocks. Text is escaped unless it is `Markup`, which only `element` makes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup, escape

MISSING = "–"
# Neither dark nor white digits read well on a mid-tone, so cells with numbers stay light and change in hue.
_BEHIND_NUMBERS = ((255, 253, 238), (184, 228, 190), (104, 192, 226))
_WITHOUT_NUMBERS = ((244, 249, 248), (126, 196, 188), (10, 79, 92))


@dataclass(frozen=True)
class Section:
    """A section without blocks is left out."""

    name: str
    title: str
    lead: str
    blocks: Sequence[Markup]


def element(tag: str, *children: object, **attributes: object) -> Markup:
    """`class_` is written `class`, and `data_value` `data-value`; attributes that are None are left out."""
    written = "".join(
        f' {name.rstrip("_").replace("_", "-")}="{escape(_attribute(value))}"'
        for name, value in attributes.items()
        if value is not None
    )
    closing = "" if tag == "input" else f"</{tag}>"
    return Markup(f"<{tag}{written}>{''.join(map(escape, children))}{closing}")


def _attribute(value: object) -> object:
    return f"{value:.1f}" if isinstance(value, float) else value


def number(value: float | None, form: str = ".3f") -> str:
    return MISSING if value is None or not np.isfinite(value) else format(value, form).replace("-", "−")


def figure(title: str, *content: Markup, note: str = "", wide: bool = False) -> Markup:
    caption = element("figcaption", element("b", title), element("span", note) if note else "")
    return element("figure", caption, *content, class_="wide" if wide else None)


def table(header: Sequence[str], rows: Iterable[Sequence[object]], *, text_columns: int = 1) -> Markup:
    """The first `text_columns` are aligned left, and the numbers after them right."""

    def line(tag: str, values: Sequence[object]) -> Markup:
        fields = (element(tag, v, class_="text" if i < text_columns else None) for i, v in enumerate(values))
        return element("tr", *fields)

    body = element("tbody", *(line("td", row) for row in rows))
    return element("div", element("table", element("thead", line("th", header)), body), class_="scroll")


def heat_map(
    values: np.ndarray,
    rows: Sequence[str],
    columns: Sequence[str],
    *,
    form: str = ".2f",
    limits: tuple[float, float] | None = None,
    corner: str = "",
) -> Markup:
    """A table of numbers, darker where larger."""
    known = values[np.isfinite(values)]
    low, high = limits or ((known.min(), known.max()) if known.size else (0, 1))

    def field(value: float) -> Markup:
        if not np.isfinite(value):
            return element("td", MISSING)
        depth = float(np.clip((value - low) / (high - low), 0, 1)) if high > low else 0.5
        ramp = np.transpose(_BEHIND_NUMBERS if form else _WITHOUT_NUMBERS)
        red, green, blue = (int(np.interp(depth, (0, 0.55, 1), channel)) for channel in ramp)
        style = f"background:#{red:02x}{green:02x}{blue:02x}"
        return element(
            "td", number(value, form) if form else "", style=style, title=None if form else f"{value:.3g}"
        )

    # Long names stand upright where they would not fit side by side.
    upright = bool(form) and len(columns) > 3 and sum(max(len(name), 5) for name in columns) > 44
    head = element("tr", element("th", corner), *(element("th", element("span", name)) for name in columns))
    body = (
        element("tr", element("th", name), *map(field, row)) for name, row in zip(rows, values, strict=True)
    )
    kind = "heat" + (" upright" if upright else "") + ("" if form else " dense")
    drawn = element("table", element("thead", head), element("tbody", *body), class_=kind)
    return element("div", drawn, class_="scroll")
