"""The forms that users' names take in file names: ASCII letters and digits, and nothing else."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import combinations

from bids_lhmrpf.errors import DataError
from bids_lhmrpf.limits import MAX_LABEL_LENGTH

_SPELT = str.maketrans(
    {"ß": "ss", "æ": "ae", "Æ": "Ae", "œ": "oe", "Œ": "Oe", "ø": "o", "Ø": "O", "ł": "l", "Ł": "L", "đ": "d", "Đ": "D"}
)


def file_label(name: str) -> str:
    """Accents go, words join in camel case, and a letter of another script is spelt by its code point.

    >>> file_label("left index"), file_label("café_2"), file_label("手")
    ('leftIndex', 'cafe2', 'u624b')
    """
    letters = (
        char for char in unicodedata.normalize("NFKD", name.translate(_SPELT)) if not unicodedata.combining(char)
    )
    spelt = "".join(f"u{ord(char):04x}" if char.isalnum() and not char.isascii() else char for char in letters)
    words = re.findall("[A-Za-z0-9]+", spelt)
    return "".join([*words[:1], *map(_capital, words[1:])])


def pair_label(first: str, second: str) -> str:
    """Such as "faceVsHouse", from two levels' labels."""
    return f"{first}Vs{_capital(second)}"


def file_labels(names: Sequence[str], kind: str, remedy: str) -> tuple[str, ...]:
    """The label of each name. They must be usable, and differ even where file names ignore case."""
    labels = tuple(map(file_label, names))
    for name, label in zip(names, labels, strict=True):
        if not 0 < len(label) <= MAX_LABEL_LENGTH:
            fault = f"is longer than {MAX_LABEL_LENGTH} characters in" if label else "has no letter or digit for"
            raise DataError(f"The {kind} {name[:80]!r} {fault} a file name. {remedy}")
    _refuse_collisions(zip(map(repr, names), labels, strict=True), kind, remedy)
    return labels


def check_pair_labels(levels: Sequence[str], remedy: str) -> None:
    """Distinct levels can still give two pairs one name: a with bVsC, and aVsB with c."""
    pairs = list(combinations(levels, 2))
    labels = tuple(pair_label(file_label(first), file_label(second)) for first, second in pairs)
    _refuse_collisions(zip(map(repr, pairs), labels, strict=True), "pair", remedy)


def _refuse_collisions(labelled: Iterable[tuple[str, str]], kind: str, remedy: str) -> None:
    seen: dict[str, str] = {}
    for name, label in labelled:
        if label.lower() in seen:
            raise DataError(
                f"The {kind}s {seen[label.lower()]} and {name} would both be {label!r} in file names, "
                f"which keep only letters and digits and may ignore case. {remedy}"
            )
        seen[label.lower()] = name


def _capital(word: str) -> str:
    return word[:1].upper() + word[1:]
