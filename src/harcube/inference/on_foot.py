"""Which of a model's labels mean that the person is on foot, judged by their words."""

import re
from collections.abc import Collection, Iterable, Sequence

from harcube.errors import unknown_name

_WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_ON_FOOT = re.compile(
    r"(up|down|fast|slow)?(walk(s|ing)?|stairs?|jog(ging)?|run(s|ning)?)(up|down|fast|slow)?(stairs)?"
    r"|sprint(s|ing)?|hik(e|ing)|stroll(ing)?|march(ing)?|treadmill|gait"
)
_DENIALS = {"no", "non", "not", "without"}


def on_foot_labels(labels: Iterable[str]) -> list[str]:
    """The labels that mean walking or running: `WALKING_UPSTAIRS`, `fastRun`, but not `not_walking`."""
    return [label for label in labels if is_on_foot(label)]


def chosen_on_foot(labels: Sequence[str], named: Collection[str] | None) -> list[str]:
    """The labels that the user has named, or else those whose words say so."""
    if named is None:
        return on_foot_labels(labels)
    named = [named] if isinstance(named, str) else named
    for name in named:
        if name not in labels:
            raise unknown_name("label", name, labels)
    return [label for label in labels if label in named]


def is_on_foot(label: str) -> bool:
    words = [word.lower() for word in _WORDS.findall(label)]
    says_so = words == ["on", "foot"] or any(map(_ON_FOOT.fullmatch, words))
    return says_so and _DENIALS.isdisjoint(words)
