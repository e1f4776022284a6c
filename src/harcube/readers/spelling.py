"""Names of people and activities: which spellings are one name, and which must stay apart."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from functools import lru_cache

_GOING = "(walk(ing)?|going|climb(ing)?)?"
_ACTIVITIES = {
    "walking": "walk(ing)?|wlk|wal",
    "upstairs": f"{_GOING}(up(stairs?)?|stairs?up)|ups|ascendingstairs|stairs?ascent",
    "downstairs": f"{_GOING}(down(stairs?)?|stairs?down)|dws|descendingstairs|stairs?descent",
    "running": "run(ning)?|jog(ging)?",
    "biking": "bike|biking|(bi)?cycl(e|ing)",
    "sitting": "sit(ting)?|seated",
    "standing": "stand(ing)?|std",
    "lying": "(lie|lying|lay|laying)(down)?",
    "": "unlabell?ed|unknown|nolabel|null|none|nan",
}
# Signs become words, so that a name is safe in a flag or a file's name. Between words, they only separate.
_SIGNS = (
    (r"(?<![^\s(+-])\.(?=\d)", "0."),
    (r"<[-=]+>", " "),
    (r"<-(?!\d)|←", " from "),
    (r"[-=]+>(?!\s*\d)|→", " "),
    (r"<=|≤", " at most "),
    (r">=|≥", " at least "),
    (r"<", " under "),
    (r"(?<=[^\W\d_])>(?=[^\W\d_])", " "),
    (r">", " over "),
    (r"(?<=[^\W\d_]) ?\+ ?(?=[^\W\d_])", " "),
    (r"\+", " plus "),
    (r"(?<![^\W_])-(?=[.,]?\d)(?<!\d -)|-(?=-*[)\]]?$)", " minus "),
    (r"±", " plus minus "),
)
_EMOJI_JOINERS = "\u200d\u20e3"


def identifier(text: str) -> str:
    """A cell as a name, without the `.0` that a spreadsheet adds to a whole number."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", unicodedata.normalize("NFC", text).strip())


@lru_cache(4096)
def snake_case(text: str) -> str:
    """Lower case, with all that tells names apart: vowel marks, emoji, and signs as words."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", "_", identifier(text)).lower()
    words = words.translate(str.maketrans("−–＋＜＞", "--+<>", "\ufe0e\ufe0f"))
    for sign, word in _SIGNS:
        words = re.sub(sign, word, words)
    name = "_".join("".join(char if _tells_apart(char) else " " for char in words).split())
    return name or "_".join(unicodedata.name(char, "") for char in words.strip()).lower().replace(" ", "_")


@lru_cache(4096)
def activity_name(text: str) -> str:
    """The shared name of an activity, or its own in snake_case; empty for no label."""
    name = snake_case(text)
    squashed = unicodedata.normalize("NFKC", name).replace("_", "")
    return next((shared for shared, pattern in _ACTIVITIES.items() if re.fullmatch(pattern, squashed)), name)


def is_shared_activity(text: str) -> bool:
    return bool(name := activity_name(text)) and name in _ACTIVITIES


def merged_spellings(names: Iterable[str]) -> dict[str, str]:
    """For each name that is another but for case, spacing or leading zeros, the shortest such spelling."""
    return {name: group[0] for group in _alike(names, _key) for name in group[1:]}


def lookalike_warnings(subjects: Iterable[str]) -> list[str]:
    """Warns of people who are kept apart, although their names differ only by an accent or a prefix."""

    def loose_key(name: str) -> Hashable:
        bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", name))
        return _key(re.sub(r"(?i)^(p|s|id|sub|subj|subject|user|participant)[\W_]*(?=\d)", "", bare))

    subjects = set(subjects)
    return [
        f"The subjects {' and '.join(map(repr, group))} are kept apart. If they are one person, a score on "
        "held-out people is optimistic: spell them alike."
        for group in _alike(subjects - merged_spellings(subjects).keys(), loose_key)
    ]


def merged_label_warnings(labels: Iterable[str]) -> list[str]:
    """Warns of labels that get one name although more than their spelling differs, as `jog` and `run`."""
    found = []
    for group in _alike(filter(activity_name, labels), activity_name):
        plain = [re.sub(r"[\s_]+|(?<=\D)-(?=\D)", "", identifier(label)) for label in group]
        plain = [text.casefold() if len(text) > 1 else text for text in plain]
        if len({text[:3] if text.isalpha() and is_shared_activity(text) else text for text in plain}) > 1:
            found.append(
                f"The labels {' and '.join(map(repr, group[:4]))} are both read as "
                f"{activity_name(group[0])!r}. If they are different activities, rename one."
            )
    return found


def _alike(names: Iterable[str], key: Callable[[str], Hashable]) -> list[list[str]]:
    groups = defaultdict(list)
    for name in sorted(set(names), key=lambda name: (len(name), name)):
        groups[key(name)].append(name)
    return [group for group in groups.values() if len(group) > 1]


@lru_cache(4096)
def _key(name: str) -> Hashable:
    text = unicodedata.normalize("NFKC", name).casefold()
    text = "".join(
        str(unicodedata.decimal(c, c)) for c in text if unicodedata.category(c) != "Cf"
    )  # invisible
    text = re.sub("^'|['’`](?=.)", "", text).replace("i\u0307", "i")
    text = re.sub(r"(?<=\d)[\s_.,-]+(?=\d)", "\0", text)  # 1.5 is not 15, nor 1.05
    text = re.sub(r"(?<![\d\0])0+(?=\d)", "", text)
    return re.sub(r"[\s_.#]+|(?<=.)-(?=.)", "", text)


def _tells_apart(char: str) -> bool:
    category = unicodedata.category(char)
    return category[0] in "LMN" or (category[0] == "S" and char >= "←") or char in _EMOJI_JOINERS
