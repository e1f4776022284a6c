"""From the names in a study file to a cell."""

import inspect
from collections.abc import Collection, Mapping
from functools import cache
from typing import Any

from harcube.errors import InputError, unknown_name
from harcube.features.virtual import virtual_sensors
from harcube.recipes.parts import KINDS, PARAMETER_OF_FIELD, load
from harcube.recipes.protocol_names import check_protocol
from harcube.recipes.recipe import Cell, Labelling, Part, Recipe, Split
from harcube.signals.spec import CHANNELS, SENSORS, SignalSpec
from harcube.studies.builtins import builtin_file, builtin_names
from harcube.studies.study import Study, Table, check_settings, is_option, read_toml

MERGES: dict[str, dict[str, list[str]]] = {
    "none": {},
    "still": {"still": ["sitting", "standing"]},
    "walking": {
        "walking": ["walking", "upstairs", "downstairs", "treadmill_flat", "treadmill_inclined"],
        "other": ["*"],
    },
}
_OF_EBNER = ("transform", "codebook", "statistical")
_SHARED_WITH_MEMBERS = ("rate_hz", "window_s", "overlap")
_OF_THE_ENSEMBLE = ("recipe", "classifier", "members", "rejection", "smoothing", "balance")


def names(joined: str, *, empty: str = "") -> tuple[str, ...]:
    return () if joined in ("", empty) else tuple(dict.fromkeys(name.strip() for name in joined.split("+")))


def named_tables(study: Study, role: str) -> dict[str, Table]:
    tables = {"features": study.features, "selector": study.selectors, "classifier": study.classifiers}
    return tables.get(role, {})


def cell_settings(study: Study, levels: Mapping[str, Any]) -> Table:
    """In rising precedence: a built-in recipe, `[recipe]`, the study's own named recipe, the factors."""
    name = levels.get("recipe", study.recipe.get("recipe"))
    return {**_layered(study, study.recipe, name, ()), **levels}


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
    return read_toml(builtin_file("recipe", name))["recipe"]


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
    )
    if set(labelling.unknown) & set(labelling.outliers):
        raise InputError(
            "An activity cannot be both in `outliers`, which tune, and in `unknown`, which test."
        )
    split = Split(
        protocol=settings.protocol,
        folds=settings.folds,
        position=names(settings.position, empty="all"),
        test_rotation=settings.test_rotation,
        transfer=settings.transfer,
        train_on=names(settings.train_on, empty="all"),
        test_on=names(settings.test_on, empty="all"),
    )
    return Cell(recipe=_recipe(study, table, data_rate_hz, ()), labelling=labelling, split=split)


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
        backend=settings.backend,
        seed=study.seed if settings.seed is None else settings.seed,
    )


def _members(study: Study, table: Table, signal: SignalSpec, inside: tuple[str, ...]) -> dict[str, Recipe]:
    listed = names(check_settings(table, "[recipe]").members)
    if len(listed) < 2:
        raise InputError('An ensemble needs two recipes or more: add members = ["first", "second"].')
    inherited = {key: value for key, value in table.items() if key.partition(".")[0] not in _OF_THE_ENSEMBLE}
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
    own_tables = named_tables(study, role)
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
    entry = Part(role=role, kind=kind, learned=learned).entry
    grid = options.pop("grid", {}) if role == "classifier" else {}
    if not isinstance(grid, dict) or not all(isinstance(values, list) and values for values in grid.values()):
        raise InputError(f"The grid of {name!r} must hold lists, such as grid = {{ C = [1, 10] }}.")
    options |= {
        key.partition(".")[2]: v for key, v in table.items() if is_option(key) and key.startswith(role)
    }
    if options or grid or target:
        _check_options(entry.target, name, [*options, *grid])
    if entry.target.startswith("sklearn."):
        options = {key: _or_none(value) for key, value in options.items()}
        grid = {key: list(map(_or_none, values)) for key, values in grid.items()}
    fields = {PARAMETER_OF_FIELD.get(key, key): table[key] for key in entry.fields if key in table}
    if "virtual" in fields:
        chosen = check_settings(table, "[recipe]").virtual or False
        fields["virtual"] = "+".join(sorted(set(virtual_sensors(chosen)))) or "none"
    return Part(
        role=role, kind=kind, options={**entry.defaults, **fields, **options}, grid=grid, learned=learned
    )


def _or_none(value: Any) -> Any:
    """TOML has no None, which scikit-learn takes for "no limit"."""
    return None if value in ("none", "None") else value


def _check_options(target: str, name: str, keys: list[str]) -> None:
    parameters = inspect.signature(load(target)).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        _among(f"option of {name}:", tuple(keys), parameters)
