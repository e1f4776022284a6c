"""Study and recipe files: finding, reading, overriding and checking them."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from harcube.documents import TooDeepError, check_depth, parse_toml, text_of
from harcube.errors import InputError, unknown_name
from harcube.fingerprint import let_import
from harcube.studies.builtins import builtin_file, builtin_names
from harcube.studies.precedence import drop_overridden
from harcube.studies.settings import Positive, Settings, Strict, checked

Table = dict[str, Any]
Names = Annotated[list[str], Field(min_length=1)]
_SAFE_NAME = re.compile(r"\w[\w.+-]{0,99}")
_LISTS_OF_DATA = ("activities", "subjects", "positions", "optional_sensors", "public.sources")
OPTION_ROLES = ("features", "selector", "classifier", "rejection")
"""A key such as "classifier.C" sets one option of that part."""


class Classes(Strict):
    """The tables that make classes of activities, and weigh them."""

    merge: dict[str, Names] = {}
    coarse: dict[str, Annotated[list[str], Field(min_length=2)]] = {}
    weights: dict[str, Positive] = {}


class Public(Classes):
    sources: list[str] = []
    """Further sources to treat as public datasets."""
    credits: dict[str, str] = {}
    """By source: the authors and licence that a model's card names, where no reader knows them."""


class Data(Classes):
    activities: Names | None = None
    subjects: Annotated[list[str | int], Field(min_length=1)] | None = None
    positions: Names | None = None
    first_seconds: Positive | None = None
    trim_seconds: float = Field(default=0.0, ge=0, allow_inf_nan=False)
    union: bool = False
    shared_subjects: bool = True
    labels: dict[str, dict[str, str]] = {}
    optional_sensors: list[Literal["acc", "gyro", "linacc", "mag"]] = []
    public: Public | None = None


class Study(Strict):
    name: str
    description: str = ""
    seed: int = Field(0, ge=0, lt=2**32)
    metric: Literal["f1_macro", "accuracy", "balanced_accuracy", "f_measure"] = "f1_macro"
    feature_ranking: bool = False
    data: Data = Data()
    recipe: Table = {}
    factors: Table = {}
    recipes: dict[str, Table] = {}
    classifiers: dict[str, Table] = {}
    selectors: dict[str, Table] = {}
    features: dict[str, Table] = {}
    merges: dict[str, dict[str, Names]] = {}

    @property
    def part_tables(self) -> dict[str, dict[str, Table]]:
        """The named tables of each role."""
        return {"features": self.features, "selector": self.selectors, "classifier": self.classifiers}


def safe_name(name: str, what: str) -> str:
    """Refuses a name that, as a path, could leave the workspace."""
    if not _SAFE_NAME.fullmatch(name) or name.endswith("."):
        raise InputError(f"{name!r} cannot name {what}: use up to 100 letters, digits, '-', '_' and '.'.")
    return name


def name_from(path: Path) -> str:
    """A safe name that recalls a file or folder."""
    stem = re.sub(r"(\.tar)?\.\w{1,7}$", "", path.name) if path.is_file() else path.name
    return re.sub(r"[^\w.+-]+", "-", stem)[:80].strip(".+-") or "recordings"


def read_toml(path: Path) -> Table:
    try:
        return parse_toml(text_of(path), path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except UnicodeError as error:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from error
    except TooDeepError:
        raise
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Fix that line.") from error


def load_study(
    study: str | Path | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    *,
    kind: str = "study",
) -> Study:
    """Loads a built-in name, a TOML file or its table. `kind` says which built-in names count."""
    check_depth(dict(overrides or {}), "An override")
    folder = None
    if isinstance(study, Mapping):
        check_depth(dict(study), "The study")
        table = {"name": "study", **_plain(study)}
    else:
        path = _find(str(study), kind)
        table = {"name": name_from(path), **read_toml(path)}
        folder = path.resolve().parent
    _join_option_keys(table)
    for key, value in (overrides or {}).items():
        _override(table, key, _plain(value))
    check_depth(table, "An override")
    if packages := re.findall(r"'(?:class|function)': '(\w+)", repr(table)):
        let_import(packages, filter(None, [folder, Path.cwd().resolve()]))
    return _checked_study(table)


def _plain(value: Any) -> Any:
    """A copy that a TOML file could have given, from Python's tuples and ranges and NumPy's values."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {key: _plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(inner) for inner in value]
    if value is not None and not isinstance(value, str | int | float):
        raise InputError(
            f"A study holds text, numbers and lists, not {value!r}. "
            'Name your own code as text: class = "my.module.Class".'
        )
    return value


def parse_overrides(assignments: Iterable[str]) -> Table:
    """Parses `key=value` texts. A value that is not TOML is a string."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {assignment!r} is not key=value. Try --set data.first_seconds=60.")
        overrides[key.strip()] = _value(text.strip())
    return overrides


def _value(text: str) -> Any:
    try:
        return parse_toml(f"value = {text}", "A value of --set")["value"]
    except TooDeepError:
        raise
    except ValueError:
        if "," in text or text.startswith("["):
            return [_value(item.strip()) for item in text.strip("[]").split(",") if item.strip()]
        return text


def _find(name: str, kind: str) -> Path:
    path = Path(name).expanduser()
    if name in builtin_names(kind):
        return builtin_file(kind, name)
    if path.is_file():
        return path
    if path.suffix == ".toml" or len(path.parts) > 1:
        raise InputError(f"There is no {kind} file {name}. Check the path.")
    raise unknown_name(kind, name, builtin_names(kind))


def _join_option_keys(table: Table) -> None:
    """Joins dotted keys again: without quotes, TOML reads `classifier.C = 1` as a table."""
    named = table.get("recipes")
    for settings in (
        table.get("recipe"),
        table.get("factors"),
        *(named.values() if isinstance(named, dict) else ()),
    ):
        for role in OPTION_ROLES:
            if isinstance(settings, dict) and isinstance(settings.get(role), dict):
                settings |= {f"{role}.{option}": value for option, value in settings.pop(role).items()}


def _override(table: Table, key: str, value: Any) -> None:
    path = key.split(".", 1) if key.startswith(("recipe.", "factors.")) else key.split(".")
    inner = table
    for step in path[:-1]:
        inner = inner.setdefault(step, {})
        if not isinstance(inner, dict):
            raise InputError(f"Cannot set {key}: {step} is not a table.")
    listed = (path[0] == "factors" and len(path) == 2) or key.removeprefix("data.") in _LISTS_OF_DATA
    single = listed and len(path) > 1 and value != "*" and not isinstance(value, list)
    inner[path[-1]] = [value] if single else value
    # Fixing a field ends its turn as a factor, and the other way round.
    other = table.get({"recipe": "factors", "factors": "recipe"}.get(path[0], ""))
    if len(path) == 2 and isinstance(other, dict):
        other.pop(path[1], None)


def _check_places(table: Table) -> None:
    """Refuses a valid key in the wrong table, where the nearest name would mislead."""
    for key, value in table.items():
        if key in Settings.model_fields and key != "seed" and not isinstance(value, dict):
            raise InputError(f"Say where {key} goes: recipe.{key} fixes it, factors.{key} varies it.")
    for inner in (table, table.get("recipe"), table.get("factors")):
        for key in ("activities", "subjects", "first_seconds", "trim_seconds"):
            if isinstance(inner, dict) and key in inner:
                raise InputError(
                    f"{key} chooses the data of the whole study. Put it in [data], as data.{key}."
                )


def _checked_study(table: Table) -> Study:
    _check_places(table)
    if isinstance(table.get("data"), dict):
        if isinstance(table["data"].get("public"), dict):
            table["data"]["public"] = checked(Public, table["data"]["public"], "[data.public]")
        table["data"] = checked(Data, table["data"], "[data]")
    study = checked(Study, table, "the study")
    safe_name(study.name, "a study")
    study.factors |= {factor: "*" for factor, levels in study.factors.items() if levels == ["*"]}
    check_settings(study.recipe, "[recipe]")
    for name, recipe in study.recipes.items():
        check_settings(recipe, f"[recipes.{name}]")
    for factor, levels in study.factors.items():
        if levels != "*" and not (isinstance(levels, list) and levels):
            check_settings({factor: levels}, "[factors]")
            raise InputError(f'In [factors], {factor} needs a list of levels, or "*".')
        for level in levels:
            if level != "*":
                check_settings({factor: level}, "[factors]")
            elif factor not in Settings.model_fields:
                raise unknown_name("key in [factors]:", factor, Settings.model_fields)
    drop_overridden(study.factors, study.recipes, study.part_tables)
    return study


def check_settings(table: Mapping[str, Any], where: str) -> Settings:
    fields = {key: value for key, value in table.items() if not is_option(key)}
    return checked(Settings, fields, where)


def is_option(key: str) -> bool:
    return "." in key and key.partition(".")[0] in OPTION_ROLES
