"""From the names in a study file to a cell."""

import inspect
from collections.abc import Collection, Iterator, Mapping
from functools import cache
from typing import Any

from harcube.errors import InputError, unknown_name
from harcube.features.virtual import virtual_sensors
from harcube.recipes.parts import CLASSIFIERS, KINDS, PARAMETER_OF_FIELD, Kind, load
from harcube.recipes.protocol_names import DEFAULT_FOLDS, REPEATED, check_protocol
from harcube.recipes.recipe import Cell, Labelling, Part, Recipe, Split
from harcube.signals.spec import CHANNELS, SENSORS, SignalSpec
from harcube.studies.builtins import builtin_file, builtin_names
from harcube.studies.precedence import fields_set_by, reaches_members
from harcube.studies.settings import Settings
from harcube.studies.study import Study, Table, check_settings, is_option, read_toml

MERGES: dict[str, dict[str, list[str]]] = {
    "none": {},
    "still": {"still": ["sitting", "standing"]},
    "walking": {
        "walking": ["walking", "upstairs", "downstairs", "stairs", "treadmill_flat", "treadmill_inclined"],
        "other": ["*"],
    },
}
_OF_EBNER = ("transform", "codebook", "statistical")
_SHARED_WITH_MEMBERS = ("rate_hz", "window_s", "overlap")
_COMPILED = ("dt", "gradient_boosting", "rf", "svm")
_DEFAULT_TOP = "svm"
_UNREAD = {
    ("shape", "method", "support_vectors"): ("n_prototypes",),
    ("statistical", "subset", "cepstral"): ("order",),
    ("statistical", "subset", "autoregressive"): ("filters", "growth"),
}
"""The options that a part leaves unread when another of its options has this value."""


def names(joined: str, *, empty: str = "") -> tuple[str, ...]:
    return () if joined in ("", empty) else tuple(dict.fromkeys(name.strip() for name in joined.split("+")))


def cell_settings(study: Study, levels: Mapping[str, Any]) -> Table:
    """In rising precedence: a built-in recipe, `[recipe]`, the study's own named recipe, the factors."""
    name = levels.get("recipe", study.recipe.get("recipe"))
    return {**_layered(study, study.recipe, name, ()), **levels}


def overridden_fields(study: Study, settings: Table) -> Iterator[tuple[str, str, str, Any]]:
    """Where a part's named table overrides a cell's settings: its role and name, the field and its value."""
    for role in ("features", "selector"):
        if not (tables := study.part_tables[role]):
            continue
        for name in names(getattr(check_settings(settings, "[recipe]"), role)):
            for field, key in fields_set_by(role, name, tables.get(name, {})).items():
                if (
                    field in settings
                    and settings[field] != tables[name][key]
                    and f"{role}.{key}" not in settings
                ):
                    yield role, name, field, tables[name][key]


def _layered(study: Study, fixed: Table, name: str | None, seen: tuple[str, ...]) -> Table:
    if name is None:
        return dict(fixed)
    if name in study.recipes and name not in seen:
        own = study.recipes[name]
        return {**_layered(study, fixed, own.get("recipe"), (*seen, name)), **own}
    if name in builtin_names("recipe"):
        return {**_builtin_recipe(name), **fixed}
    if name in seen:
        raise InputError(f"The recipe {name!r} builds on itself. Remove its `recipe` key.")
    raise unknown_name("recipe", name, [*study.recipes, *builtin_names("recipe")])


@cache
def _builtin_recipe(name: str) -> Table:
    """Without its protocol, which is for `train`. A study compares recipes under its own."""
    settings = read_toml(builtin_file("recipe", name))["recipe"]
    return {key: value for key, value in settings.items() if key != "protocol"}


def resolve(study: Study, table: Table, data_rate_hz: float) -> Cell:
    settings = check_settings(table, "[recipe]")
    check_protocol(settings.protocol)
    merges = {**MERGES, **study.merges}
    if settings.merge not in merges:
        raise unknown_name("merge", settings.merge, merges)
    labelling = Labelling(
        target="both" if settings.protocol == "joint" else settings.target,
        merges=tuple(_checked_merge(merge) for merge in (study.data.merge, merges[settings.merge]) if merge),
        purity=settings.purity,
        activity=names(settings.activity, empty="all"),
        unknown=names(settings.unknown, empty="none"),
        outliers=names(settings.outliers, empty="none"),
        union=study.data.union,
        weights=study.data.weights,
        coarse={name: tuple(members) for name, members in study.data.coarse.items()},
    )
    if set(labelling.unknown) & set(labelling.outliers):
        raise InputError(
            "An activity cannot be both in `outliers`, which tune, and in `unknown`, which test."
        )
    return Cell(recipe=_recipe(study, table, data_rate_hz, ()), labelling=labelling, split=_split(settings))


def _split(settings: Settings) -> Split:
    train_on = names(settings.train_on, empty="all")
    test_on = names(settings.test_on, empty="all")
    return Split(
        protocol=settings.protocol,
        folds=settings.folds if settings.protocol in (*DEFAULT_FOLDS, *REPEATED) else None,
        position=names(settings.position, empty="all"),
        test_rotation=settings.test_rotation,
        transfer=settings.transfer if train_on or test_on else "position",
        train_on=train_on,
        test_on=test_on,
    )


def _checked_merge(merge: dict[str, list[str]]) -> dict[str, tuple[str, ...]]:
    members = [member for group in merge.values() for member in set(group)]
    if twice := sorted({member for member in members if members.count(member) > 1}):
        raise InputError(f"{twice[0]!r} is merged into two classes. Keep it in one.")
    return {name: tuple(group) for name, group in merge.items()}


def _recipe(study: Study, table: Table, data_rate_hz: float, inside: tuple[str, ...]) -> Recipe:
    settings = check_settings(table, "[recipe]")
    features = tuple(_part(study, "features", name, table) for name in names(settings.features) or ("",))
    follows_ebner = settings.channels == "default" and any(part.kind in _OF_EBNER for part in features)
    signal = SignalSpec(
        rate_hz=settings.rate_hz or data_rate_hz,
        frame=settings.frame,
        filter=settings.filter,
        cutoff_hz=settings.cutoff_hz if settings.filter != "none" else None,
        channels=_among("channel", names(settings.channels, empty="default"), CHANNELS),
        window_s=settings.window_s,
        overlap=settings.overlap,
        norm_first=settings.filter == "walking",
        acc_only=settings.frame == "two_channel" and follows_ebner,
    )
    sensors = _among("sensor", names(settings.sensors) or ("",), SENSORS)
    classifier = _part(study, "classifier", settings.classifier, table)
    if classifier.kind == "stacking":
        classifier = _with_top(study, classifier)
    if len(features) > 1 and any(part.entry.takes == "windows" for part in features):
        raise InputError(f"features = {settings.features!r}: only fixed sets can be joined. Use an ensemble.")
    selector_name = settings.selector
    if selector_name == "none" and any(part.kind == "statistical" for part in features):
        selector_name = "reduction"
    selector = None if selector_name == "none" else _part(study, "selector", selector_name, table)
    on_windows = classifier.entry.takes == "windows"
    is_ensemble = classifier.entry.takes == "members"
    return Recipe(
        signal=signal,
        sensors=tuple(sorted(sensors)),
        features=() if on_windows else features,
        scaling="none" if on_windows else settings.scaling,
        selector=None if on_windows else selector,
        classifier=classifier,
        members=_members(study, table, signal, inside) if is_ensemble else {},
        rejection=None
        if settings.rejection == "none"
        else _part(study, "rejection", settings.rejection, table),
        augment=settings.augment,
        balance=settings.balance,
        smoothing=settings.smoothing,
        backend=settings.backend if classifier.kind in _COMPILED else "auto",
        seed=study.seed if settings.seed is None else settings.seed,
    )


def _with_top(study: Study, stack: Part) -> Part:
    """The top of a stack is a classifier like any other, with the options of its named table."""
    if "top" in stack.grid:
        if named := [name for name in map(str, stack.grid["top"]) if name in study.classifiers]:
            raise InputError(
                f'A grid of tops cannot use [classifiers.{named[0]}]. Make "classifier.top" a factor.'
            )
        return stack
    name = str(stack.options.get("top", _DEFAULT_TOP))
    valid = [*(kind for kind, entry in CLASSIFIERS.items() if entry.takes == "table"), *study.classifiers]
    top = _part(study, "classifier", _among("top classifier", (name,), valid)[0], {})
    if top.entry.takes != "table":
        raise InputError(f"{name!r} cannot top a stack: choose a classifier that takes a table of features.")
    return stack.model_copy(update={"top": top})


def _members(study: Study, table: Table, signal: SignalSpec, inside: tuple[str, ...]) -> dict[str, Recipe]:
    listed = names(check_settings(table, "[recipe]").members)
    if len(listed) < 2:
        raise InputError('An ensemble needs two recipes or more: add members = ["first", "second"].')
    inherited = {key: value for key, value in table.items() if reaches_members(key)}
    shared = {name: getattr(signal, name) for name in _SHARED_WITH_MEMBERS}
    members = {}
    for name in sorted(listed):  # A cell's key does not hold their order, so its result must not.
        if name in inside:
            raise InputError(f"The ensemble {name!r} is a member of itself. Remove it from `members`.")
        own = _layered(study, inherited | shared, name, ())
        if differs := [key for key in shared if own[key] != shared[key]]:
            raise InputError(
                f"Members vote on the same windows: set {differs[0]} on the ensemble, not {name!r}."
            )
        alone = own | {"smoothing": "none", "rejection": "none", "balance": "none"}
        members[name] = _recipe(study, alone, signal.rate_hz, (*inside, name))
    return members


def _among(what: str, chosen: tuple[str, ...], valid: Collection[str]) -> tuple[str, ...]:
    for name in chosen:
        if name not in valid:
            raise unknown_name(what, name, valid)
    return chosen


def _part(study: Study, role: str, name: str, table: Table) -> Part:
    own_tables = study.part_tables.get(role, {})
    options = dict(own_tables.get(name, {}))
    target = options.pop("class", None) or options.pop("function", None)
    if target is not None and "kind" in options:
        raise InputError(f"The {role} {name!r} has both a kind and a class. Keep one.")
    kind = str(target or options.pop("kind", name))
    if target is None and kind not in KINDS[role]:
        if kind in own_tables:
            raise InputError(
                f'The {role} {name!r} needs kind = "a built-in name" or class = "my.module.Class".'
            )
        none = ["none"] if role in ("selector", "rejection") else []
        raise unknown_name(role, kind, [*KINDS[role], *own_tables, *none])
    learned = role == "features" and target is not None and inspect.isclass(load(kind))
    if role == "classifier" and target is not None:
        takes = options.pop("takes", _usual_input(kind, options))
        learned = _among(f"takes of {name}:", (takes,), ("table", "windows")) == ("windows",)
    entry = Part(role=role, kind=kind, learned=learned).entry
    grid = options.pop("grid", {}) if role == "classifier" else {}
    if not isinstance(grid, dict) or not all(isinstance(values, list) and values for values in grid.values()):
        raise InputError(f"The grid of {name!r} must hold lists, such as grid = {{ C = [1, 10] }}.")
    given = {key.partition(".")[2]: v for key, v in table.items() if is_option(key) and key.startswith(role)}
    options |= given
    grid = {key: values for key, values in grid.items() if key not in given}
    if options or grid or target:
        _check_options(entry.target, name, [*options, *grid])
    _check_set_once(study, role, name, entry, given, options.keys() & grid.keys())
    if entry.target.startswith("sklearn."):
        options = {key: _or_none(value) for key, value in options.items()}
        grid = {key: list(map(_or_none, values)) for key, values in grid.items()}
    fields = {PARAMETER_OF_FIELD.get(key, key): table[key] for key in entry.fields if key in table}
    options = _as_read(kind, entry, {**entry.defaults, **fields, **options})
    return Part(role=role, kind=kind, options=options, grid=grid, learned=learned)


def _usual_input(target: str, options: Collection[str]) -> str:
    """A class that asks for the names of the channels, and not of the features, takes windows."""
    asked = (inspect.signature(load(target)).parameters.keys() - options) & {"channels", "feature_names"}
    return "windows" if asked == {"channels"} else "table"


def _check_set_once(
    study: Study, role: str, name: str, entry: Kind, given: Collection[str], fixed_and_searched: set[str]
) -> None:
    if fixed_and_searched:
        raise InputError(f"The {role} {name!r} both fixes {min(fixed_and_searched)} and tunes it. Keep one.")
    keys = {field: PARAMETER_OF_FIELD.get(field, field) for field in entry.fields} | {"seed": "random_state"}
    for field, key in keys.items():
        if field in study.factors and key in given:
            raise InputError(f"{field} is a factor, and {role}.{key} sets the same option. Keep one.")


def _as_read(kind: str, entry: Kind, options: Table) -> Table:
    """In one spelling and without what the part leaves unread, so that equal parts have equal keys."""
    if "virtual" in entry.fields and "virtual" in options:
        chosen = check_settings({"virtual": options["virtual"]}, "[recipe]").virtual or False
        options["virtual"] = "+".join(sorted(set(virtual_sensors(chosen)))) or "none"
    for (own, key, value), unread in _UNREAD.items():
        if own == kind and options.get(key) == value:
            options = {name: setting for name, setting in options.items() if name not in unread}
    return options


def _or_none(value: Any) -> Any:
    """Gives None where it is meant: TOML has none, and scikit-learn takes it for "no limit"."""
    return None if value in ("none", "None") else value


def _check_options(target: str, name: str, keys: list[str]) -> None:
    parameters = inspect.signature(load(target)).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        _among(f"option of {name}:", tuple(keys), parameters)
