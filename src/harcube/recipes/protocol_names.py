"""The protocols' names, apart from their code so that checking a study imports little."""

import re

from harcube.errors import unknown_name

PROTOCOLS = (
    *("loso", "group_kfold", "kfold", "blocked", "random_split", "balanced_split"),
    *("new_subject_and_position", "person_other_positions", "position_kfold", "general"),
    *("position_specific", "joint", "person_blocked"),
    *("person_other_orientations", "person_other_devices", "person_other_models"),
)
WITHIN_PERSON = {f"person_other_{name}s": name for name in ("position", "orientation", "device", "model")}
"""They test one person at one value of an attribute, and train on that person at the others."""
HELD_FIXED: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "position": ((), ()),
    "orientation": (("model",), ("position", "device")),
    "device": (("model", "orientation"), ("position",)),
    "model": (("orientation",), ("position",)),
}
"""What else is the same on both sides of such a test: always, and where the data allows."""
REPEATED = ("random_split", "balanced_split")
"""Their `folds` are separate draws, which may test a window again."""
ATTRIBUTES = ("subject", "position", "dataset", "device", "model", "orientation")
HOLD_OUT = tuple(f"leave_{attribute}_out" for attribute in ATTRIBUTES)
ACROSS_POSITIONS = (
    *("new_subject_and_position", "person_other_positions", "general", "joint", "leave_position_out"),
)
"""They train on other positions by definition, so `position` narrows only their test side."""
DEFAULT_FOLDS = {"kfold": 10, "blocked": 10, "person_blocked": 10, "position_kfold": 10, "group_kfold": 5}
BY_SUBJECT = ("loso", "group_kfold", "new_subject_and_position", "general", "position_specific", "joint")


def held_out_attribute(protocol: str) -> str | None:
    found = re.fullmatch(r"leave_(\w+)_out", protocol)
    return found[1] if found else None


def check_protocol(protocol: str) -> None:
    if protocol not in PROTOCOLS and not held_out_attribute(protocol):
        raise unknown_name("protocol", protocol, PROTOCOLS + HOLD_OUT)
