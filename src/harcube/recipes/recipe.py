"""A cell with every name resolved. It holds only what changes its result, so it can serve as its own key."""

import hashlib
import json
from collections.abc import Iterator
from typing import Any, Literal

from pydantic import BaseModel

from harcube.recipes.parts import KINDS, Kind
from harcube.recipes.protocol_names import ACROSS_POSITIONS
from harcube.signals.spec import Frozen, SignalSpec

UNKNOWN = "unknown"
"""The label of a window that is none of the known activities."""


class Part(Frozen):
    role: str
    kind: str
    """A built-in name, or the dotted path of the user's own class or function."""
    options: dict[str, Any] = {}
    grid: dict[str, list[Any]] = {}
    """Options to choose among inside the fold."""
    learned: bool = False
    """Whether the user's own class learns from windows: a transformer as features, or a network."""
    top: "Part | None" = None
    """Of a stack: the classifier on its members' probabilities."""

    @property
    def is_custom(self) -> bool:
        return self.kind not in KINDS[self.role]

    @property
    def entry(self) -> Kind:
        if not self.is_custom:
            return KINDS[self.role][self.kind]
        otherwise: Literal["channels", "table"] = "channels" if self.role == "features" else "table"
        return Kind(self.kind, takes="windows" if self.learned else otherwise)


class Recipe(Frozen):
    """One way from signals to labels."""

    signal: SignalSpec
    sensors: tuple[str, ...]
    features: tuple[Part, ...]
    """Fixed sets side by side, or one learned representation; none for a classifier that takes windows."""
    scaling: str = "minmax"
    selector: Part | None = None
    classifier: Part
    members: dict[str, "Recipe"] = {}
    rejection: Part | None = None
    augment: int = 0
    balance: str = "none"
    smoothing: str = "none"
    backend: str = "auto"
    seed: int = 0

    @property
    def representation(self) -> Part | None:
        """The features, where they are learned."""
        return next((part for part in self.features if part.entry.takes == "windows"), None)

    @property
    def takes_windows(self) -> bool:
        return self.representation is not None or not self.features

    @property
    def reads_signals(self) -> bool:
        """An ensemble leaves that to its members, unless it needs features to reject by."""
        return not self.members or self.rejection is not None

    def readers(self) -> Iterator["Recipe"]:
        """Itself and its members, as far as they read signals."""
        if self.reads_signals:
            yield self
        for member in self.members.values():
            yield from member.readers()

    def parts(self) -> Iterator[Part]:
        own = (*self.features, self.selector, self.classifier, self.classifier.top, self.rejection)
        yield from filter(None, own)
        for member in self.members.values():
            yield from member.parts()


class Labelling(Frozen):
    """Which windows count, and under which class."""

    target: str = "activity"
    merges: tuple[dict[str, tuple[str, ...]], ...] = ()
    """Applied in turn. A member `*` is every activity that the table does not name."""
    purity: float = 1.0
    activity: tuple[str, ...] = ()
    unknown: tuple[str, ...] = ()
    outliers: tuple[str, ...] = ()
    union: bool = False
    """Whether training weighs the sources and classes, so that none dominates."""
    weights: dict[str, float] = {}
    coarse: dict[str, tuple[str, ...]] = {}
    """Labels that say only which classes a window may be. They train, and are never scored."""

    def merged(self, activity: str) -> str:
        for merge in self.merges:
            named = [name for name, members in merge.items() if activity in members or activity == name]
            rest = [name for name, members in merge.items() if "*" in members]
            activity = (named or rest or [activity])[0]
        return activity


class Split(Frozen):
    """Who and what is on each side."""

    protocol: str = "loso"
    folds: int | None = None
    position: tuple[str, ...] = ()
    """Left empty, all are pooled."""
    test_rotation: str = "none"
    transfer: str = "position"
    train_on: tuple[str, ...] = ()
    test_on: tuple[str, ...] = ()

    @property
    def positions_read(self) -> tuple[str, ...]:
        return () if self.protocol in ACROSS_POSITIONS else self.position


class Cell(Frozen):
    recipe: Recipe
    labelling: Labelling = Labelling()
    split: Split = Split()


class Selection(Frozen):
    """The samples of a recording that a study uses."""

    activities: tuple[str, ...] = ()
    """Left empty, all."""
    first_seconds: float | None = None
    trim_seconds: float = 0.0
    labels: tuple[tuple[str, str, str], ...] = ()
    """A source, one of its activities, and the name to use. An empty name leaves the activity out."""
    optional_sensors: tuple[str, ...] = ()
    """They read zero where a recording lacks them."""

    def renames(self, source: str) -> dict[str, str]:
        return {activity: name for own, activity, name in self.labels if own == source}


def digest(*content: Any) -> str:
    """A key that changes whenever any of the content does."""
    text = json.dumps(content, sort_keys=True, default=_plain)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _plain(value: Any) -> Any:
    return value.model_dump(mode="json") if isinstance(value, BaseModel) else str(value)
