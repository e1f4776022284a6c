"""Which of a model's labels mean that the person is on foot, judged by their words."""

import re
from collections.abc import Iterable

_WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_ON_FOOT = re.compile(
    r"\w*(walk(s|ing)?|stairs?|jog(ging)?)(up|down|fast|slow)?"
    r"|run(s|ning)?|sprint(s|ing)?|hik(e|ing)|stroll(ing)?|march(ing)?|treadmill|gait|foot|steps|wlk"
)
_DENIALS = {"no", "non", "not", "nonwalk", "nonwalking", "notwalking", "nowalk", "nowalking", "without"}


def on_foot_labels(labels: Iterable[str]) -> list[str]:
    """Such as `walking`, `WALKING_UPSTAIRS`, `fastRun` and `stairs`, but not `not_walking`."""
    return [label for label in labels if is_on_foot(label)]


def is_on_foot(label: str) -> bool:
    words = [word.lower() for word in _WORDS.findall(label)]
    return _DENIALS.isdisjoint(words) and any(map(_ON_FOOT.fullmatch, words))
