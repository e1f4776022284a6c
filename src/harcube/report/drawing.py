"""A chart as a list of shapes, which is written as SVG for the page and for files, and as PDF.

Matplotlib is used for the PDF alone: importing it would add half a second to every run's report.
"""

import io
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from markupsafe import Markup, escape

COLUMN = 400
"""The width of a journal's column, 88 mm, in a drawing's units. Text is then 8 pt."""
PAGE = 820
"""The width of both columns, 180 mm."""
CHARACTER = 7.4
INK = "#1b2a30"
FAINT = "#5b6b72"
RULE = "#e1e7e8"
_POINTS_A_UNIT = 0.625
_TEXT_SIZE = 13.0
_SMALL_SIZE = 11.5
_ALIGNMENTS = {"start": "left", "middle": "center", "end": "right"}

Anchor = Literal["start", "middle", "end"]


class _Line(NamedTuple):
    points: list[tuple[float, float]]
    colour: str
    width: float

    def svg(self) -> str:
        points = " ".join(f"{x:.1f},{y:.1f}" for x, y in self.points)
        return f'<polyline points="{points}" fill="none" stroke="{self.colour}" stroke-width="{self.width}"/>'

    def plot(self, axes: Any) -> None:
        width = self.width * _POINTS_A_UNIT
        axes.plot(*zip(*self.points, strict=True), color=self.colour, linewidth=width, zorder=1)


class _Box(NamedTuple):
    x: float
    y: float
    width: float
    height: float
    colour: str
    tip: str
    radius: float

    def svg(self) -> str:
        place = f'x="{self.x:.1f}" y="{self.y:.1f}" width="{self.width:.1f}" height="{self.height:.1f}"'
        tip = self.tip and f"<title>{escape(self.tip)}</title>"
        return f'<rect {place} rx="{self.radius}" fill="{self.colour}">{tip}</rect>'

    def plot(self, axes: Any) -> None:
        from matplotlib.patches import Circle, Rectangle

        style: Any = {"facecolor": self.colour, "linewidth": 0}
        if self.radius:
            axes.add_artist(Circle((self.x + self.radius, self.y + self.radius), self.radius, **style))
        else:
            axes.add_artist(Rectangle((self.x, self.y), self.width, self.height, **style))


class _Text(NamedTuple):
    x: float
    y: float
    words: str
    anchor: Anchor
    size: float
    colour: str
    is_bold: bool
    is_upright: bool

    def svg(self) -> str:
        style = f'text-anchor="{self.anchor}" font-size="{self.size:g}" fill="{self.colour}"'
        style += ' font-weight="bold"' * self.is_bold
        style += f' transform="rotate(-90 {self.x:.1f} {self.y:.1f})"' * self.is_upright
        return f'<text x="{self.x:.1f}" y="{self.y:.1f}" {style}>{escape(self.words)}</text>'

    def plot(self, axes: Any) -> None:
        style = {"size": self.size * _POINTS_A_UNIT, "weight": "bold" if self.is_bold else "normal"}
        turn = {"rotation": 90 * self.is_upright, "rotation_mode": "anchor", "ha": _ALIGNMENTS[self.anchor]}
        axes.text(self.x, self.y, self.words, color=self.colour, parse_math=False, **style, **turn)


@dataclass
class Drawing:
    """A chart as shapes. The origin is at the top left, and later shapes cover earlier ones."""

    description: str
    width: float = COLUMN
    height: float = 0
    shapes: list[_Line | _Box | _Text] = field(default_factory=list)

    def line(self, points: Iterable[tuple[float, float]], colour: str, width: float = 1) -> None:
        """Points without a value are left out."""
        if known := [(x, y) for x, y in points if x == x and y == y]:
            self.shapes.append(_Line(known, colour, width))

    def box(self, x: float, y: float, width: float, height: float, colour: str, tip: str = "") -> None:
        self.shapes.append(_Box(x, y, width, height, colour, tip, 0))

    def dot(self, x: float, y: float, radius: float, colour: str, tip: str = "") -> None:
        self.shapes.append(_Box(x - radius, y - radius, 2 * radius, 2 * radius, colour, tip, radius))

    def text(
        self,
        x: float,
        y: float,
        words: str,
        anchor: Anchor = "start",
        *,
        small: bool = False,
        colour: str = INK,
        bold: bool = False,
        upright: bool = False,
    ) -> None:
        """`y` is the baseline."""
        size = _SMALL_SIZE if small else _TEXT_SIZE
        if words:
            self.shapes.append(_Text(x, y, " ".join(words.split()), anchor, size, colour, bold, upright))

    def __html__(self) -> Markup:
        """The SVG for a page. It shrinks to a phone's width, and scrolls before its text is too small."""
        sizes = f"max-width:{1.15 * self.width:.0f}px;min-width:{0.75 * self.width:.0f}px"
        return Markup(f'<div class="scroll">{self._svg(f"style={sizes!r}")}</div>')

    def files(self) -> dict[str, bytes]:
        """What can be saved from the page, by suffix."""
        size = f'width="{self.width * _POINTS_A_UNIT:.1f}pt" height="{self.height * _POINTS_A_UNIT:.1f}pt"'
        font = 'font-family="Helvetica, Arial, sans-serif"'
        return {
            ".svg": self._svg(f'xmlns="http://www.w3.org/2000/svg" {size} {font}').encode(errors="replace")
        }

    def _svg(self, attributes: str) -> str:
        attributes += f' viewBox="0 0 {self.width:.0f} {self.height:.0f}" stroke-linejoin="round"'
        shapes = "".join(shape.svg() for shape in self.shapes)
        return f'<svg {attributes} role="img" aria-label="{escape(self.description)}">{shapes}</svg>'

    def pdf(self) -> bytes:
        from matplotlib import style
        from matplotlib.figure import Figure

        # Journals refuse Type 3 fonts. Matplotlib warns of labels in a script that its font lacks.
        settings = {"pdf.fonttype": 42, "lines.solid_capstyle": "butt"}
        with style.context(["default", settings]), warnings.catch_warnings(action="ignore"):
            figure = Figure((self.width * _POINTS_A_UNIT / 72, self.height * _POINTS_A_UNIT / 72))
            axes = figure.add_axes((0, 0, 1, 1), xlim=(0, self.width), ylim=(self.height, 0))
            axes.set_axis_off()
            for shape in self.shapes:
                shape.plot(axes)
            figure.savefig(file := io.BytesIO(), format="pdf", metadata={"CreationDate": None})
        return file.getvalue()
