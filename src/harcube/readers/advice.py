"""Refusals that flags can fix. The flags are tried on the file before they are advised."""

import re
import shlex
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, TypeVar

from harcube.errors import InputError
from harcube.readers.options import ReadOptions, parse_pairs

T = TypeVar("T")
_RATE = "HZ"
_TRIAL_RATE_HZ = 50.0
_MOST_TRIALS = 16


@dataclass(frozen=True)
class Remedy:
    """Flags by their names in `ReadOptions`, and what the user should check about them."""

    flags: Mapping[str, str]
    remark: str = ""

    def added_to(self, other: "Remedy") -> "Remedy":
        flags = dict(other.flags)
        for name, value in self.flags.items():
            flags[name] = _merged(name, flags.get(name), value)
        return Remedy(flags, " ".join(dict.fromkeys(filter(None, (other.remark, self.remark)))))

    def __str__(self) -> str:
        flags = (f"--{name.replace('_', '-')} {_quoted(value)}" for name, value in self.flags.items())
        return f"Pass {' '.join(flags)}. {self.remark}".strip()


GIVE_RATE = Remedy({"rate_hz": _RATE}, f"{_RATE} is its number of rows a second.")


class UnsettledError(InputError):
    """The file leaves something open. The remedies are in order of likelihood."""

    def __init__(self, cause: str, *remedies: Remedy) -> None:
        super().__init__(cause)
        self.remedies = remedies

    def __str__(self) -> str:
        return " ".join(map(str, (self.args[0], *self.remedies[:1])))


def advised(read: Callable[[], T], trial: Callable[[ReadOptions], object], options: ReadOptions) -> T:
    """What `read` gives. If it is unsettled, the refusal names all the flags with which `trial` passes."""
    try:
        return read()
    except UnsettledError as error:
        if not error.remedies:
            raise
        cause = error.args[0]
        pending = list(error.remedies)
    # Outside the handler, whose traceback holds on to the file's samples.
    obstacle = ""
    tried: list[Mapping[str, str]] = []
    while pending and len(tried) < _MOST_TRIALS:
        remedy = _with_given(pending.pop(0), options)
        if remedy.flags in tried:
            continue
        tried.append(remedy.flags)
        try:
            trial(_applied(remedy, options))
        except InputError as error:
            further = getattr(error, "remedies", ())
            pending[:0] = [step.added_to(remedy) for step in further]
            if not further:
                obstacle = obstacle or str(error).removeprefix(f"{cause.partition(': ')[0]}: ")
        else:
            raise InputError(f"{cause} {remedy}")
    raise InputError(f"{cause} No flag fixes that{f': {obstacle}' if obstacle else '. Export it again.'}")


def _with_given(remedy: Remedy, options: ReadOptions) -> Remedy:
    """Adds the user's own pairs to the advice, since a flag that is given twice counts once."""
    given = asdict(options)
    return replace(remedy, flags={name: _merged(name, given[name], v) for name, v in remedy.flags.items()})


def _merged(name: str, before: str | None, value: str) -> str:
    if name not in ("columns", "units"):
        return value
    pairs = parse_pairs(f"--{name}", before, "") | parse_pairs(f"--{name}", value, "")
    return ",".join(f"{key}={item}" for key, item in pairs.items())


def _applied(remedy: Remedy, options: ReadOptions) -> ReadOptions:
    flags: dict[str, Any] = asdict(options) | dict(remedy.flags)
    if isinstance(flags["rate_hz"], str):
        flags["rate_hz"] = _TRIAL_RATE_HZ if flags["rate_hz"] == _RATE else float(flags["rate_hz"])
    return ReadOptions(**flags)


def _quoted(value: str) -> str:
    return value if re.fullmatch(r"[\w=,./^+-]+", value) else shlex.quote(value)
