"""What a path says, by `--pattern`. A name is taken whole, or the path is refused."""

import re
from collections.abc import Iterator
from itertools import pairwise

from harcube.errors import InputError, unknown_name
from harcube.readers.spelling import is_shared_activity

FIELDS = ("subject", "position", "device", "activity")
MORE_FIELDS = ("model", "orientation", "session", "trial")
_WILDCARDS = {"**/": "(?:.*/)?", "*": "[^/]*", "?": "[^/]"}
# Not \w, which leaves out vowel marks and emoji.
_LETTER = r"[^\x00-@\[-`{-\x7f]"
_DATE = re.compile(r"(\d\S*)?\d{4}|\d\d?\D\d\d?\D\d{4}")
_COUNTED = re.compile(r"(?i)(trial|take|rep|rec|recording|session|sample|part|no|nr) \d+$")
_NUMBERED = re.compile(r"(?i)(p|s|id|sub|subj|subject|user|participant)[\W_]\d+")

_Split = tuple[str, ...]
"""The text of each of the pattern's tokens."""


class PathPattern:
    """It fits the end of a path."""

    def __init__(self, pattern: str) -> None:
        tokens = re.split(
            r"(\{[^{}]*\}|\*\*/|\*|\?)", pattern.replace("\\", "/").removeprefix("./").strip("/")
        )
        self._tokens = list(filter(None, tokens))
        self._fields = {
            place: {"label": "activity"}.get(token[1:-1].lower(), token[1:-1].lower())
            for place, token in enumerate(self._tokens)
            if token.startswith("{") and token.endswith("}")
        }
        for name in set(self._fields.values()) - {*FIELDS, *MORE_FIELDS}:
            raise unknown_name("field in --pattern", name, FIELDS + MORE_FIELDS)
        if not self._fields:
            raise InputError(
                f"--pattern {pattern!r} has no field. Write it as '{{subject}}/{{activity}}_*.zip'."
            )
        self._pieces = [re.compile(self._regex(place), re.IGNORECASE) for place in range(len(self._tokens))]
        # Neighbours: fields and stars that share one part of the path, and so can take each other's words.
        free = [place for place, token in enumerate(self._tokens) if place in self._fields or token == "*"]
        between = {pair: "".join(self._tokens[pair[0] + 1 : pair[1]]) for pair in pairwise(free)}
        self._neighbours = [pair for pair, text in between.items() if "/" not in text]
        marks = "".join(re.sub(r"[^\W_]", "", between[pair]) or " _-" for pair in self._neighbours)
        self._separator = re.compile(f"[/{re.escape(marks)}]+")

    def fields(self, path: str, top: int = 0) -> dict[str, str] | None:
        """None if the path does not fit. With `**/`, it is tried first from the slash at `top`."""
        starts = [place + 1 for place, char in enumerate(path) if char == "/"]
        for start in sorted(starts, key=lambda start: (start <= top, abs(start - top))):
            splits = [split for split in self._splits(path, start, 0) if self._named(split)]
            if not splits:
                continue
            for candidates in (splits, list(filter(self._is_clear, splits))):
                if candidates and all(self._named(one) == self._named(candidates[0]) for one in candidates):
                    return self._named(candidates[0])
            first = self._named(splits[0])
            other = next(named for named in map(self._named, splits) if named != first)
            name = next(name for name in first if first[name] != other[name])
            raise InputError(
                f"by --pattern, its {name} could be {first[name]!r} or {other[name]!r}. Spell out more in "
                "the pattern, join a name's words by another sign, or list the files in --manifest."
            )
        return None

    def _regex(self, place: int) -> str:
        token = self._tokens[place]
        if place not in self._fields:
            return _WILDCARDS.get(token, re.escape(token))
        if self._tokens[place + 1 : place + 2] != ["*"]:
            return "[^/]+"
        # Right before a star, a field ends with a word: `{activity}*` takes walk from walk2.zip.
        char = _LETTER if self._fields[place] == "activity" else rf"(?:{_LETTER}|\d)"
        return f"{char}+(?:[ _-]{char}+)*"

    def _splits(self, path: str, start: int, place: int) -> Iterator[_Split]:
        """Every way in which the tokens from `place` on fit the rest of the path."""
        if place == len(self._tokens):
            yield from [()] * (start == len(path))
            return
        piece = self._pieces[place]
        if not (longest := piece.match(path, start)):
            return
        is_before_star = place in self._fields and self._tokens[place + 1 : place + 2] == ["*"]
        for stop in range(start, longest.end() + 1):
            is_mid_word = is_before_star and stop < longest.end() and path[stop] not in " _-"
            if not is_mid_word and piece.fullmatch(path, start, stop):
                yield from ((path[start:stop], *rest) for rest in self._splits(path, stop, place + 1))

    def _named(self, split: _Split) -> dict[str, str]:
        """Empty if a field that occurs twice has two values."""
        named = {name: split[place] for place, name in reversed(self._fields.items())}
        agree = all(split[place].lower() == named[name].lower() for place, name in self._fields.items())
        return dict(reversed(named.items())) if agree else {}

    def _is_clear(self, split: _Split) -> bool:
        """Whether each piece with a neighbour is one word, or several that plainly belong together."""
        words = [list(filter(None, self._separator.split(text))) or ["0"] for text in split]
        texts = [" ".join(own) for own in words]
        shared = [
            p for p, name in self._fields.items() if name == "activity" and is_shared_activity(split[p])
        ]
        for place in {place for pair in self._neighbours for place in pair if len(words[place]) > 1}:
            name = self._fields.get(place)
            before = [left for left, right in self._neighbours if right == place]
            after = [right for left, right in self._neighbours if left == place]
            if name in (None, "session", "trial"):  # a date, a count, or what follows stairs_up
                is_clear = bool(_DATE.match(texts[place]) or _COUNTED.match(texts[place]))
                is_clear |= any(left in shared and len(words[left]) > 1 for left in before)
            elif place in shared or (name == "subject" and _NUMBERED.fullmatch(texts[place])):
                is_clear = True
            else:  # words between numbers
                is_clear = (
                    not _has_digit(texts[place])
                    and all(_has_digit(words[left][-1]) for left in before)
                    and all(_has_digit(words[right][0]) or _COUNTED.match(texts[right]) for right in after)
                    and not any(_COUNTED.match(f"{words[place][-1]} {texts[right]}") for right in after)
                )
            if not is_clear:
                return False
        return True


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))
