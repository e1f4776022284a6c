"""The report's building blocks. Text is escaped unless it is `Markup`."""

from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass

from markupsafe import Markup, escape

from harcube.report.drawing import Drawing
from harcube.report.tables import HeatMap, ReportTable, file_stem

_MEDIA_TYPES = {".svg": "image/svg+xml", ".csv": "text/csv", ".tex": "application/x-tex"}


@dataclass(frozen=True)
class Figure:
    """A chart or a table under its caption. The page and `report --figures` both write it from this."""

    title: str
    content: Sequence[Markup | Drawing | ReportTable | HeatMap]
    note: str
    wide: bool

    @property
    def saved(self) -> Drawing | ReportTable | HeatMap | None:
        """The part that can leave the page."""
        return next((part for part in self.content if not isinstance(part, Markup)), None)

    def files(self) -> dict[str, bytes]:
        if isinstance(saved := self.saved, ReportTable | HeatMap):
            return saved.files(f"{self.title}. {self.note}".strip())
        return saved.files() if saved else {}

    def __html__(self) -> Markup:
        links = (
            element(
                "a",
                suffix[1:].upper(),
                href=f"data:{_MEDIA_TYPES[suffix]};base64,{b64encode(content).decode()}",
                download=file_stem(self.title) + suffix,
                title=f"Save as {suffix}",
            )
            for suffix, content in self.files().items()
        )
        note = element("span", self.note) if self.note else ""
        caption = element("figcaption", element("small", *links), element("b", self.title), note)
        return element("figure", caption, *self.content, class_="wide" if self.wide else None)


@dataclass(frozen=True)
class Section:
    """A titled part of a page. One without blocks is left out."""

    name: str
    title: str
    lead: str
    blocks: Sequence[Figure | Markup]


def figure(
    title: str, *content: Markup | Drawing | ReportTable | HeatMap, note: str = "", wide: bool = False
) -> Figure:
    return Figure(title, content, note, wide)


def element(tag: str, *children: object, **attributes: object) -> Markup:
    """An HTML element. `class_` gives `class`, `data_value` `data-value`, and None no attribute."""
    written = "".join(
        f' {name.rstrip("_").replace("_", "-")}="{escape(_attribute(value))}"'
        for name, value in attributes.items()
        if value is not None
    )
    closing = "" if tag == "input" else f"</{tag}>"
    return Markup(f"<{tag}{written}>{''.join(map(escape, children))}{closing}")


def _attribute(value: object) -> object:
    return f"{value:.1f}" if isinstance(value, float) else value


def card(title: str, *content: object, kind: str = "") -> Markup:
    """One of the boxes at the top of a page."""
    return element("article", element("h3", title), *content, class_=kind or None)


def key_figure(value: str, caption: str) -> Markup:
    return element("p", value, class_="big") + element("p", caption, class_="small")
