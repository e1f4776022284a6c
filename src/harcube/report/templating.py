"""The templates, style sheets and scripts that the reports are made from."""

from importlib.resources import files

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup


def asset(name: str) -> Markup:
    return Markup((files("harcube.report") / "templates" / name).read_text(encoding="utf-8"))


def fill(template: str, **values: object) -> str:
    """Renders a template. Every value is escaped, unless it is `Markup`."""
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(str(asset(template))).render(**values)
