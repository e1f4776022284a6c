"""The fields of a `[recipe]` table. Each can be a factor."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from harcube.errors import InputError, unknown_name
from harcube.signals.spec import Filter, Frame


def _joined(value: Any) -> Any:
    is_names = isinstance(value, list | tuple) and all(isinstance(name, str) for name in value)
    return "+".join(value) if is_names else value


Names = Annotated[str, BeforeValidator(_joined)]
"""Several names, as "a+b" or as a list."""
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Count = Annotated[int, Field(ge=1)]
Prototypes = Literal[
    "support_vectors",
    "support_vectors_filtered",
    "support_vectors_eliminated",
    "pam",
    "pam_silhouette",
    "exhaustive",
    "breadth_first",
    "annealing",
    "random",
]


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class Settings(Strict):
    recipe: str | None = None

    rate_hz: Annotated[float, Field(ge=1, le=2000)] | None = None
    frame: Frame = "device"
    filter: Filter = "none"
    cutoff_hz: Positive | None = None
    sensors: Names = "acc"
    channels: Names = "default"
    window_s: Positive = 2.0
    overlap: float = Field(0.5, ge=0, lt=1)

    features: Names = "fs3"
    scaling: Literal["minmax", "standard", "none"] = "minmax"
    selector: str = "none"
    classifier: str = "rf"
    members: Names = ""
    rejection: str = "none"
    augment: int = Field(0, ge=0, le=20)
    balance: Literal["none", "classes", "classes_and_positions", "oversample"] = "none"
    smoothing: Literal["none", "majority", "hmm"] = "none"
    backend: Literal["auto", "sklearn"] = "auto"
    seed: int | None = Field(None, ge=0, lt=2**32)

    target: Literal["activity", "position", "both"] = "activity"
    merge: str = "none"
    purity: float = Field(1.0, gt=0.5, le=1)
    activity: Names = "all"
    unknown: Names = "none"
    outliers: Names = "none"

    protocol: str = "loso"
    folds: int | None = Field(None, ge=1)
    position: Names = "all"
    test_rotation: Literal["none", "random", "heading", "sideways"] = "none"
    transfer: str = "position"
    train_on: Names = "all"
    test_on: Names = "all"

    # Each of these is read by the parts that list it, and left to the part's own default when unset.
    n_features: Count | None = None
    by_type: bool | None = None
    reduction: Literal["pca", "lda"] | None = None
    dimensions: Count | None = None
    virtual: Names | bool | None = None
    words: Count | None = None
    sigma: Positive | None = None
    subsequence: Count | None = None
    step: Count | None = None
    strategy: Literal["separate", "appended"] | None = None
    filters: Count | None = None
    growth: Positive | None = None
    order: Count | None = None
    subset: Literal["all", "cepstral", "autoregressive"] | None = None
    prototypes: Prototypes | None = None
    n_prototypes: Count | None = None
    step_pattern: Literal["asymmetric", "symmetric"] | None = None
    max_candidates: Count | None = None
    false_rejection: float | None = Field(None, gt=0, lt=1)


def fixed_levels(model: type[BaseModel], name: str) -> tuple[Any, ...]:
    """The values that a field allows, where its type lists them."""
    annotation = model.model_fields[name].annotation
    options = (annotation, *get_args(annotation))
    if bool in options:
        return (False, True)
    return next((get_args(option) for option in options if get_origin(option) is Literal), ())


Model = TypeVar("Model", bound=BaseModel)


def checked(model: type[Model], table: Mapping[str, Any], where: str) -> Model:
    """The table as `model`, or one line on its first fault."""
    for key in table:
        if key not in model.model_fields:
            raise unknown_name(f"key in {where}:", key, model.model_fields)
    try:
        return model.model_validate(dict(table))
    except ValidationError as error:
        fault = error.errors()[0]
    key = str(fault["loc"][0])
    if fault["type"] == "literal_error":
        raise unknown_name(key, fault["input"], fixed_levels(model, key))
    demand = fault["msg"].removeprefix("Input ").removeprefix("Value error, ")
    is_varied = where == "[recipe]" and (isinstance(fault["input"], list) or fault["input"] == "*")
    raise InputError(
        f"In {where}, {key} = {fault['input']!r} is wrong: it {demand[0].lower()}{demand[1:]}."
        + " Several levels go in [factors]." * is_varied
    )
