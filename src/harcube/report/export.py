"""A report's figures and tables as files for a paper."""

from collections.abc import Iterable
from itertools import count
from pathlib import Path

from harcube.outputs import OutputKind, check_outputs, write_output
from harcube.report.drawing import Drawing
from harcube.report.markup import Figure, Section
from harcube.report.tables import HeatMap, file_stem

FIGURE = OutputKind("a figure or table from harcube", (".pdf", ".svg", ".tex", ".csv"))


def write_figures(sections: Iterable[Section], folder: Path) -> list[str]:
    """Writes the sections' figures and gives their paths; none, if one would replace a user's file."""
    files: dict[Path, bytes] = {}
    stems = set()
    for section in sections:
        for figure in (block for block in section.blocks if isinstance(block, Figure) and block.saved):
            name = file_stem(f"{section.name} {figure.title}")
            stem = next(s for s in (name if n == 1 else f"{name}-{n}" for n in count(1)) if s not in stems)
            stems.add(stem)
            own = figure.files()
            if isinstance(saved := figure.saved, Drawing | HeatMap):
                own[".pdf"] = (saved if isinstance(saved, Drawing) else saved.drawing()).pdf()
            files |= {folder / f"{stem}{suffix}": content for suffix, content in own.items()}
    check_outputs(*((path, FIGURE) for path in files))
    return [write_output(path, content, FIGURE) for path, content in files.items()]
